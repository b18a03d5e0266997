"""What did a staggered launch do? The effects by cohort and time, and their averages.

`event_study` puts this question to all of its comparisons at once, so it is no `Question` of a single run.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from paribus.data.places import EVERYONE
from paribus.inference.averages import Averages, Estimates
from paribus.inference.family import Joint, adjust_for_family
from paribus.inference.intervals import Interval, t_intervals
from paribus.numerics.arrays import Array, Columns, run_starts
from paribus.settings import Settings

Label = int | float | str  # of a time
_MOST_CORRELATED_CURVES = 30  # outcomes times groups. Past them, the groups' bands are Šidák's, which take no draws.


class Kind(IntEnum):
    OVERALL, COHORT, EVENT_TIME, EFFECT = range(4)


@dataclass(frozen=True)
class Cells(Columns):
    """Each is one cohort of one group at one time, for one outcome. Cohorts and times are places among the times."""

    outcome: Array
    group: Array
    cohort: Array
    time: Array
    event_time: Array
    n: Array
    controls: Array
    left_out: Array

    @property
    def population(self) -> Array:
        keys = self.outcome, self.group, self.cohort
        return np.unique(np.ravel_multi_index(keys, [own.max() + 1 for own in keys]), return_inverse=True)[1]


@dataclass(frozen=True)
class Reported:
    """What each average is of. Place 0 is all groups together, and a key that doesn't apply is 0."""

    outcome: Array
    place: Array
    kind: Array
    cohort: Array
    time: Array
    event_time: Array
    averages: Averages

    @classmethod
    def of(cls, cells: Cells, has_groups: bool, most_correlated: int) -> "Reported":
        from scipy.sparse import csr_matrix

        population, is_after, none = cells.population, cells.time >= cells.cohort, np.zeros(len(cells))
        of_cohort = is_after / np.bincount(population, is_after)[population].clip(1)
        kinds = {  # each cell's part in its population's effect, and the keys of the average that it goes to
            Kind.OVERALL: (of_cohort, none, none, none),
            Kind.COHORT: (of_cohort, cells.cohort, none, none),
            Kind.EVENT_TIME: (none + 1, none, none, cells.event_time),
            Kind.EFFECT: (none + 1, cells.cohort, cells.time, cells.event_time),
        }
        entries = np.hstack([
            np.array([np.arange(len(cells)), part, cells.outcome, place, none + kind, *keys])[:, part > 0]
            for place in ([none, cells.group + 1] if has_groups else [none])
            for kind, (part, *keys) in kinds.items()
        ])  # fmt: skip
        entries = entries[:, np.lexsort(entries[:1:-1])]
        (cell, part), starts = entries[:2], run_starts(*entries[2:])
        parts = csr_matrix((part, cell.astype(np.intp), np.append(starts, len(cell))), shape=(len(starts), len(cells)))
        outcome, place, kind, cohort, time = entries[2:-1, starts].astype(np.intp)
        first = run_starts(outcome, place, kind)
        sizes = np.diff(first, append=len(starts))
        correlated = (sizes <= most_correlated) & ((place[first] == 0) | (place.max() <= _MOST_CORRELATED_CURVES))
        families = [slice(start, start + size) for start, size in zip(first.tolist(), sizes.tolist(), strict=True)]
        averages = Averages(parts, population, families, correlated)
        return cls(outcome, place, kind, cohort, time, entries[-1, starts], averages)

    def of_cohorts(self) -> dict[tuple[int, int, int], int]:
        """Where each cohort's own mean is, by outcome, group and cohort."""
        rows = np.flatnonzero((self.kind == Kind.COHORT) & ((self.place > 0) | (self.place.max() == 0))).tolist()
        return {(self.outcome[at], max(self.place[at] - 1, 0), self.cohort[at]): at for at in rows}


@dataclass(frozen=True, kw_only=True)
class Average:
    outcome: str
    group: str
    cohort: Label | None = None
    time: Label | None = None
    event_time: int | float | None = None
    interval: Interval
    n: int
    joint: Joint
    controls: int | None = None
    left_out: int | None = None


@dataclass(frozen=True, kw_only=True)
class Overall(Average):
    pre_trend_p_value: float | None = None


@dataclass(frozen=True)
class CohortEffects:
    overall: Average  # of the first outcome, over all groups
    overall_effects: list[Overall]
    effects: list[Average]
    by_cohort: list[Average]
    by_event_time: list[Average]
    pre_trend_p_value: float | None  # likewise


def tabulate(
    cells: Cells,
    reported: Reported,
    estimates: Estimates,
    is_unmoved: Array,
    label: Callable[[int], Label],
    groups: Sequence[str],
    settings: Settings,
) -> CohortEffects:
    """`is_unmoved` says whether a cell lies before any reaction to the start. Those test the trends."""
    averages, errors = reported.averages, np.sqrt(estimates.variance)
    intervals = t_intervals(estimates.estimate, errors, estimates.df, settings.level)
    counts = np.round(averages.parts @ np.column_stack([cells.n, cells.controls, cells.left_out])).astype(int).tolist()
    tests_trends = (reported.kind == Kind.EVENT_TIME) & (averages.parts @ ~is_unmoved == 0)
    labels = {place: label(place) for place in np.union1d(reported.cohort, reported.time).tolist()}

    def jointly(rows: Array, correlation: Array | None) -> list[Joint]:
        covariance = None if correlation is None else correlation * np.outer(errors[rows], errors[rows])
        return adjust_for_family([intervals[at] for at in rows], covariance, settings.level, settings.seed)

    def row(at: int, joint: Joint) -> Average:
        kind, since, (n, controls, left_out) = reported.kind[at], float(reported.event_time[at]), counts[at]
        return Average(
            outcome=settings.outcome[reported.outcome[at]],
            group=groups[reported.place[at] - 1] if reported.place[at] else EVERYONE,
            cohort=labels[reported.cohort[at]] if kind in (Kind.COHORT, Kind.EFFECT) else None,
            time=labels[reported.time[at]] if kind == Kind.EFFECT else None,
            event_time=(int(since) if since.is_integer() else since) if kind >= Kind.EVENT_TIME else None,
            interval=intervals[at],
            n=n,
            joint=joint,
            controls=controls if kind == Kind.EFFECT else None,
            left_out=left_out if kind == Kind.EFFECT else None,
        )

    tables: dict[Kind, list[Average]] = {kind: [] for kind in Kind}
    trends: dict[tuple[str, str], float] = {}
    for family, correlation in zip(averages.families, estimates.correlations, strict=True):
        rows = np.arange(family.start, family.stop)
        table = tables[Kind(reported.kind[family.start])]
        table += map(row, rows.tolist(), jointly(rows, correlation))
        if (early := tests_trends[rows]).any():
            joints = jointly(rows[early], None if correlation is None else correlation[np.ix_(early, early)])
            trends[table[-1].outcome, table[-1].group] = min(joint.p_adjusted for joint in joints)
    overall = zip(tables[Kind.OVERALL], jointly(np.flatnonzero(reported.kind == Kind.OVERALL), None), strict=True)
    return CohortEffects(
        overall=tables[Kind.OVERALL][0],
        overall_effects=[
            Overall(**vars(replace(own, joint=joint)), pre_trend_p_value=trends.get((own.outcome, own.group)))
            for own, joint in overall
        ],
        effects=tables[Kind.EFFECT],
        by_cohort=tables[Kind.COHORT],
        by_event_time=tables[Kind.EVENT_TIME],
        pre_trend_p_value=trends.get((settings.outcome[0], EVERYONE)),
    )
