"""The stages in which the stacks grow: which units each trains on, and for which folds.

The first two stages train on two halves of the folds, and each half predicts the other. That is cheap, and it is all
that an easy table needs. Later stages train a stack for each fold, on the units outside it. Where those are more than
a task can hold, each stage takes the next so many.
"""

import math
from dataclasses import dataclass

import numpy as np

from paribus.data.study import Study
from paribus.numerics.arrays import Array

OUTCOMES_IN_TASK = 4
_FEWEST_UNITS = 10_000
_FEWEST_IN_ARM = 1_000  # units, or clusters where whole clusters are treated
_FEWEST_CLUSTERS = 20
_FIRST_UNITS = 100  # times √n: what so many can't show is worth about a standard error at most
_MOST_GROWTH = 2.5  # from the first stage to the second
_MOST_RATIO = 8  # of the largest arm's units to the next one's. More would teach little.
_TASK_BYTES = 450e6
_MOST_WINDOWS = 32


def is_large(study: Study) -> bool:
    """Whether the table has enough independent units for the stacks."""
    if study.folds == 1 or not (study.encoding.features or study.schema.absorbed):
        return False
    sizes = list(study.donors)
    if study.clusters:
        counts, together = [arm.count for arm in study.clusters], sum(study.clusters[1:], study.clusters[0]).count
        if min(counts) < _FEWEST_CLUSTERS:
            return False
        sizes = counts if sum(counts) < 1.2 * together else sizes
    return sum(study.donors) >= _FEWEST_UNITS and min(sizes[0], max(sizes[1:])) >= _FEWEST_IN_ARM


def stacks_outcomes(study: Study) -> bool:
    return study.settings.outcome_model == "auto" and is_large(study)


def learns_log_odds(study: Study) -> bool:
    return (
        stacks_outcomes(study) or study.settings.metric == "propensity" or study.settings.propensity_model is not None
    )


def training_sets(folds: int, halves: bool = False) -> Array:
    """Whether each set holds each fold. Set k is outside fold k, and the two halves come last."""
    outside = ~np.eye(folds, dtype=bool) if folds > 1 else np.ones((1, 1), dtype=bool)
    return np.vstack([outside, np.arange(folds) // (folds // 2) == [[0], [1]]]) if halves else outside


def arm_shares(study: Study) -> Array:
    """The share of each arm that is used at all."""
    return np.minimum(1, _MOST_RATIO * sorted(study.arms)[-2] / np.array(study.arms))


@dataclass(frozen=True)
class Stage:
    serving: tuple[int, ...]  # the training set whose stacks predict each fold
    start: float  # it takes the units of a set whose chance, over their arm's share, lies from here
    end: float  # to here
    units: int  # that a stack has seen by then, about

    @property
    def sets(self) -> list[int]:
        return sorted(set(self.serving))


def plan_stages(study: Study, axes: int) -> list[Stage]:
    folds, used = study.folds, float(arm_shares(study) @ study.arms)
    in_half, outside = used * (folds // 2) / folds, used * (folds - 1) / folds
    # Codes are held about three times over, beside the outcomes, their bases, and the learners' working arrays.
    # The room for outcomes is fixed, so that one's figures don't depend on the others.
    most = _TASK_BYTES / (6 * axes + 32 * OUTCOMES_IN_TASK + 150)
    windows = math.ceil(outside / most)
    last = outside / windows
    by_halves = tuple(folds + (fold < folds // 2) for fold in range(folds))
    first = min(_FIRST_UNITS * math.sqrt(used), last / 4)
    sizes = first, min(_MOST_GROWTH * first, last / 2)
    return [Stage(by_halves, 0, size / in_half, round(size)) for size in sizes] + [
        Stage(tuple(range(folds)), window / windows, (window + 1) / windows, round((window + 1) * last))
        for window in range(min(windows, _MOST_WINDOWS))
    ]
