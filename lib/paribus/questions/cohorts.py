"""What did a staggered launch do? The effects by cohort and time, and their averages.

`event_study` puts this question to one run for each comparison of a cohort, so it is no `Question` of a single run.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from paribus.inference.family import Joint
from paribus.inference.intervals import Interval
from paribus.inference.linked import LinkedEffects
from paribus.numerics.arrays import Array
from paribus.settings import Settings

Label = int | float | str  # of a time


@dataclass(frozen=True)
class Cell:
    """One cohort at one time."""

    cohort: int  # the position of its first treated time
    time: int
    cohort_label: Label
    time_label: Label
    event_time: int | float
    n: int
    controls: int
    left_out: int


@dataclass(frozen=True, kw_only=True)
class Average:
    cohort: Label | None = None
    time: Label | None = None
    event_time: int | float | None = None
    interval: Interval
    n: int
    joint: Joint
    controls: int | None = None
    left_out: int | None = None


@dataclass(frozen=True)
class CohortEffects:
    overall: Average
    effects: list[Average]
    by_cohort: list[Average]
    by_event_time: list[Average]
    pre_trend_p_value: float | None


def average_cohorts(cells: Sequence[Cell], effects: LinkedEffects, settings: Settings) -> CohortEffects:
    """`cells` are in the order of the effects."""
    cohort, time, since, units = (
        np.array([getattr(cell, key) for cell in cells]) for key in ("cohort", "time", "event_time", "n")
    )

    def averages(parts: Array) -> list[Average]:
        found, sizes = effects.averages(parts, settings), np.round(parts @ units).astype(int).tolist()
        return [Average(interval=interval, n=n, joint=joint) for (interval, joint), n in zip(found, sizes, strict=True)]

    order, event_times, cohorts = np.lexsort([time, cohort]), np.unique(since), np.unique(cohort[time >= cohort])
    of_cohorts = (cohort == cohorts[:, None]) & (time >= cohort)
    of_cohorts = of_cohorts / of_cohorts.sum(axis=1, keepdims=True)
    at_event_times = 1.0 * (since == event_times[:, None])
    earlier = averages(at_event_times[event_times < 0]) if event_times[0] < 0 else []
    labels = {cell.cohort: cell.cohort_label for cell in cells}
    return CohortEffects(
        overall=averages(of_cohorts.sum(axis=0, keepdims=True))[0],
        effects=[_of_cell(row, cells[at]) for at, row in zip(order, averages(np.eye(len(cells))[order]), strict=True)],
        by_cohort=[replace(row, cohort=labels[own]) for own, row in zip(cohorts, averages(of_cohorts), strict=True)],
        by_event_time=[
            replace(row, event_time=at) for at, row in zip(event_times.tolist(), averages(at_event_times), strict=True)
        ],
        pre_trend_p_value=min((row.joint.p_adjusted for row in earlier), default=None),
    )


def _of_cell(row: Average, cell: Cell) -> Average:
    return replace(
        row,
        cohort=cell.cohort_label,
        time=cell.time_label,
        event_time=cell.event_time,
        controls=cell.controls,
        left_out=cell.left_out,
    )
