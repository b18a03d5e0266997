"""All that `dose_response` found."""

from dataclasses import dataclass

from paribus.data.source import TableSource
from paribus.data.study import CovariateRead
from paribus.estimator.times_used import IndexFacts
from paribus.inference.intervals import Interval
from paribus.results.analysis import RunFacts
from paribus.results.record import Record, verdict_of
from paribus.results.warnings import StudyWarning


@dataclass(frozen=True)
class Point:
    dose: float
    estimate: float
    std_error: float
    lower: float
    upper: float
    lower_joint: float
    upper_joint: float
    df: float
    group: str
    stretch: str  # the name of the doses whose overlap it shares
    is_atom: bool  # whether it has a level of its own, apart from the spline


@dataclass(frozen=True)
class Curve:
    """Of the whole population, or of a group. The lists are by point."""

    place: int
    group: str
    n: int
    independent: int  # units, or clusters
    slope: Interval
    points: list[Point]
    terms: int  # of the dose
    needs_knots: bool  # whether a finer curve departs from it by more than chance
    is_rough: list[bool]  # whether it clearly does so at this point
    lacks_events: list[bool]
    slope_lacks_events: bool


@dataclass(frozen=True)
class Stretch:
    """Some neighbouring doses, and how well their units can stand for the population."""

    doses: str
    low: float
    high: float
    units: int
    effective_size: float
    unsupported: float  # the share of the population that is of a kind which doesn't get them


@dataclass(frozen=True)
class RangeBalance:
    """How far a covariate's mean in a range lies from the population's, in standard deviations."""

    doses: str
    covariate: str
    before: float
    after: float


@dataclass(frozen=True)
class Range:
    doses: str
    low: float
    high: float
    units: int


@dataclass(frozen=True)
class RowsUsed:
    read: int
    dropped: int
    used: int
    dropped_for: dict[str, int]


@dataclass(frozen=True)
class DoseColumns:
    covariates: list[CovariateRead]
    terms: int  # of the whole population's curve
    is_stacked: bool  # whether the table was large enough for the stacks


@dataclass(frozen=True)
class DoseAnalysis:
    effects: list[object]  # the slopes
    curve: list[Point]
    ranges: list[Range]
    overlap: list[Stretch]
    balance: list[RangeBalance]
    rows: RowsUsed
    columns: DoseColumns
    settings: object
    index: IndexFacts
    warnings: list[StudyWarning]
    source: TableSource
    run: RunFacts | None = None


def name_of_doses(low: float, high: float, digits: int = 3) -> str:
    ends = (f"{end:,.0f}" if 10**digits <= abs(end) < 1e15 else f"{end:,.{digits}g}" for end in (low, high))
    return " to ".join(dict.fromkeys(ends))


def with_curve_verdicts(record: Record) -> Record:
    """A warning's `arm` names the stretch that it is about. One that names the dose itself is about the slope."""
    points = len(whole_curve(record))

    def judged(row: Record, is_overall: bool) -> Record:
        groups = (None,) if is_overall else (None, row["group"])
        own = (each for each in record["warnings"] if each["group"] in groups and each["arm"] in (None, row["stretch"]))
        return row | verdict_of(own)

    return record | {"curve": [judged(row, at < points) for at, row in enumerate(record["curve"])]}


def split_curves(record: Record) -> list[list[Record]]:
    """The whole population's comes first. A user's group can be called "all" too, so a curve ends where doses fall."""
    curves: list[list[Record]] = []
    for row in record["curve"]:
        if not curves or row["group"] != curves[-1][-1]["group"] or row["dose"] <= curves[-1][-1]["dose"]:
            curves.append([])
        curves[-1].append(row)
    return curves


def whole_curve(record: Record) -> list[Record]:
    return split_curves(record)[0]
