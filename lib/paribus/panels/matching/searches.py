"""Plan the searches. One serves all of a cohort's times that have the same base time and the same units."""

from collections import defaultdict
from dataclasses import dataclass
from operator import add

import numpy as np

from paribus.errors import InputError
from paribus.numerics.arrays import Array
from paribus.panels.design import Design
from paribus.panels.findings import with_treated_times
from paribus.panels.histories import Histories
from paribus.panels.reading import Panel
from paribus.questions.cohorts import Cells
from paribus.settings.limits import MOST_OUTCOMES

MOST_EFFECTS = 2_500  # of one outcome. Their covariances are all summed.
_LEAST_WORK = 5_000  # A search costs as much as one of so many more units.
_MOST_WORK = 100_000_000  # units in all the searches, unless that is under so many times the table's rows:
_MOST_WORK_PER_ROW = 50


@dataclass(frozen=True)
class Search:
    outcome: int
    group: int
    comparisons: Array  # of the design
    units: int
    left_out: int  # units that lack an outcome at one of the two times


def plan_searches(panel: Panel, design: Design) -> list[Search]:
    treated, controls, fingerprint = panel.histories.map(lambda own: _census(own, design)).total(add).reshape(3, -1)
    outcome, group, comparison = np.unravel_index(np.arange(design.effects), design.shape)
    left_out = design.count_eligible(panel.counts.units)[group, comparison] - treated - controls
    cohort, time, event_time = (own[comparison] for own in (design.cohort, design.time, design.event_time))
    answered = (treated > 0) & (controls > 1)
    cells = Cells(outcome, group, cohort, time, event_time, treated, controls, left_out).take(answered)
    answered[answered] = with_treated_times(cells, design.settings)

    alike = defaultdict(list)
    keys = np.column_stack([outcome, group, treated + controls, left_out, cohort, design.base[comparison], fingerprint])
    for key, own in zip(keys[answered].tolist(), comparison[answered].tolist(), strict=True):
        alike[tuple(key)].append(own)
    searches = [
        Search(outcome, group, np.array(own[at : at + MOST_OUTCOMES]), units, left_out)
        for (outcome, group, units, left_out, *_), own in alike.items()
        for at in range(0, len(own), MOST_OUTCOMES)
    ]
    _check_work(searches, int(np.bincount(outcome[answered]).max()), panel, design)
    return searches


def _census(own: Histories, design: Design) -> Array:
    """For each effect: the usable units of each side, and a fingerprint of them."""
    sums = np.zeros((3, *design.shape), dtype=np.int64)
    cohorts, cohort = np.unique(own.cohort, return_inverse=True)
    is_control, mark = design.is_control(np.arange(len(design)), cohorts), own.key >> np.uint64(40)
    for outcome, values in enumerate(own.outcomes.T):
        seen = np.zeros((design.times, len(own.key)), dtype=bool)
        seen[own.time, own.unit] = ~np.isnan(values)
        for at in range(len(design)):
            usable = seen[design.base[at]] & seen[design.time[at]]
            treated, control = usable & (own.cohort == design.cohort[at]), usable & is_control[at, cohort]
            counted = treated, control, (treated | control) * mark
            sums[:, outcome, :, at] = [np.bincount(own.group, each, design.groups) for each in counted]
    return sums


def _check_work(searches: list[Search], effects: int, panel: Panel, design: Design) -> None:
    work = design.settings.method.repeats * sum(own.units + _LEAST_WORK for own in searches)
    if effects > MOST_EFFECTS:
        size = f"these are {effects:,} effects for one outcome, where the limit is {MOST_EFFECTS:,}"
    elif work > max(_MOST_WORK, _MOST_WORK_PER_ROW * panel.rows_read):
        size = f"this takes {design.settings.method.repeats * len(searches):,} searches, which is too much work"
    else:
        return
    raise InputError(
        f"With matching, {size}. Set a window, or leave the regression to do it: name no setting of the search, the "
        "folds or the models, and no covariate of over 200 levels."
    )
