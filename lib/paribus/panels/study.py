"""An event study, from a long table to the record of its result."""

from collections import Counter
from collections.abc import Iterator, Sequence

from paribus.data.table import Table
from paribus.engines.progress import Progress
from paribus.errors import counted, quoted
from paribus.estimator.record import Record, gravest_first
from paribus.panels.averages import Cells, average
from paribus.panels.comparisons import Compared, compare, plan_comparisons
from paribus.panels.histories import Panel, read_panel
from paribus.panels.settings import NO_COVARIATE, PanelSettings

_FEW = 5  # units or clusters of a cohort, and degrees of freedom
_OF_SIZE = ("few-clusters", "small-arm", "few-events", "heavy-weights")  # an average pools these away
# Shares of the treated. Past the first, the cohorts' bias is the average's too. Their skewness takes more.
_SMALL_SHARE, _MOST = 0.1, 0.5


def run(table: Table, settings: PanelSettings, progress: Progress) -> Record:
    progress.stage("bringing each unit's rows together")
    panel = read_panel(table, settings)
    compared = [compare(each, panel, settings, table.decimal, progress) for each in plan_comparisons(panel, settings)]
    progress.stage("averaging over the cohorts")
    units = panel.counts.cohorts
    record = average(Cells.of(compared, int(units.sum())), panel.times, settings.method)
    record |= {
        "rows": {"read": panel.rows_read, "dropped": panel.rows_read - panel.counts.rows, "used": panel.counts.rows},
        "units": {
            "treated": int(units[1:-1].sum()),
            "never_treated": int(units[-1]),
            "treated_from_the_outset": int(units[0]),
        },
        "columns": {"times": len(panel.times), "are_dates": panel.times.are_dates},
        "balance": [
            {"cohort": panel.times.label(cohort)} | row
            for cohort, own in _at_the_start(compared).items()
            for row in own.record["balance"]
        ],
        "settings": settings.to_keys(),
    }
    warnings = [*_of_the_panel(record, panel, settings), *_of_cohorts(compared, panel, settings)]
    return record | {"warnings": gravest_first(warnings)}


def _at_the_start(compared: Sequence[Compared]) -> dict[int, Compared]:
    """Each cohort's comparison at its first treated time that has one."""
    first: dict[int, Compared] = {}
    for own in compared:
        if max(own.comparison.times) >= own.comparison.cohort:
            first.setdefault(own.comparison.cohort, own)
    return first


def _warning(code: str, message: str, *, serious: bool = False, cohort: object = None) -> Record:
    return {"code": code, "message": message, "serious": serious, "group": None if cohort is None else str(cohort)}


def _of_the_panel(record: Record, panel: Panel, settings: PanelSettings) -> Iterator[Record]:
    counts, p, df = panel.counts, record["pre_trend_p_value"], record["overall"]["df"]
    if p is not None and p < 1 - settings.method.level:
        said = f"The cohorts already drifted from their comparison units before they started (p = {p:.2g})."
        yield _warning(
            "pre-trend", f"{said} So the effects may be such drift too. Add the covariates that drive it.", serious=True
        )
    if df < _FEW:
        said = f"Too few treated units or clusters carry the average, so its interval has {df:.1f} degrees of freedom."
        yield _warning("few-clusters", f"{said} It is widened to allow for that, but may still miss.", serious=True)
    left_out = max(row["left_out"] for row in record["effects"])
    dropped = {
        f"{counted(record['rows']['dropped'], 'row')} without a unit, a time or an outcome": record["rows"]["dropped"],
        f"{counted(counts.cohorts[0], 'unit')} treated from the outset, with no time before the start": counts.cohorts[
            0
        ],
        f"up to {counted(left_out, 'unit')} in a comparison, for lacking one of its two times (see left_out)": left_out,
    }
    if causes := [cause for cause, count in dropped.items() if count]:
        yield _warning("dropped-rows", f"Dropped {'; '.join(causes)}. The effects hold for the units that remain.")
    answered = {row["cohort"] for row in record["by_cohort"]}
    label = panel.times.label
    if lost := [
        place for place in range(1, len(panel.times)) if counts.cohorts[place] and label(place) not in answered
    ]:
        said = f"A cohort must be seen at the time before its start, here {label(lost[0] - 1)}, and after it"
        said += ", beside 2 or more untreated units."
        yield _warning("dropped-groups", f"No effect is given for cohort {quoted(map(label, lost))}. {said}")
    if counts.moved:
        said = f"{counted(counts.moved, 'unit')} started between two times, and count as treated from the later one."
        yield _warning(
            "moved-starts", f"{said} If the earlier time already includes some treatment, give that as the start."
        )


def _of_cohorts(compared: Sequence[Compared], panel: Panel, settings: PanelSettings) -> Iterator[Record]:
    """Each cohort's first warning of each code, or its first serious one."""
    found: dict[tuple[int, str], Record] = {}
    for own in compared:
        warnings = [
            each
            for each in own.record["warnings"]
            if each["code"] != "repeated-rows" and repr(NO_COVARIATE) not in each["message"]
        ]
        if own.clusters < _FEW:
            size = counted(own.clusters, "cluster" if settings.method.cluster else "unit")
            said = f"It has only {size}. Its intervals are widened to allow for that, but may still miss."
            warnings = [
                _warning("few-clusters", said, serious=True),
                *(each for each in warnings if each["code"] not in _OF_SIZE),
            ]
        for warning in warnings:
            key = own.comparison.cohort, warning["code"]
            if key not in found or warning["serious"] > found[key]["serious"]:
                found[key] = warning
    sizes, flagged = panel.counts.cohorts, Counter[tuple[str, bool]]()
    for (cohort, code), warning in found.items():
        flagged[code, warning["serious"]] += sizes[cohort]
    for (cohort, code), warning in found.items():
        label, share = panel.times.label(cohort), flagged[code, warning["serious"]] / sizes[1:-1].sum()
        is_of_all = code not in _OF_SIZE and share > (_MOST if code == "outliers" else _SMALL_SHARE)
        message = f"Cohort {label}: {warning['message']}"
        yield _warning(code, message, serious=warning["serious"], cohort=None if is_of_all else label)
