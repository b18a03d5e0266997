"""Contrasts: the functions of the arms' mean outcomes that are reported.

Each gives its value and its gradient. That is all that `variance.py` needs to make an interval.
"""

from typing import NamedTuple

import numpy as np

from paribus.numerics.arrays import Array


class Contrast(NamedTuple):
    estimate: Array  # by group and outcome
    gradient: Array  # by group, arm and outcome, like the means


def difference(means: Array) -> Contrast:
    """The effect."""
    return Contrast(means[:, 1] - means[:, 0], np.ones_like(means) * np.array([[-1.0], [1.0]]))


def arm_mean(means: Array, arm: int) -> Contrast:
    return Contrast(means[:, arm], np.ones_like(means) * np.eye(2)[:, [arm]])


def lift(means: Array) -> Contrast:
    """The effect over the size of the control mean. It means nothing where that is zero."""
    control, treated = np.where(means[:, 0] == 0, 1, means[:, 0]), means[:, 1]
    gradient = np.stack([-treated / control, np.ones_like(control)], axis=1) / np.abs(control)[:, None]
    return Contrast((treated - control) / np.abs(control), gradient)


def log_ratio(means: Array) -> Contrast:
    """It means nothing unless both means are positive."""
    means = np.where(means > 0, means, 1)
    return _difference_of(np.log(means), 1 / means)


def log_odds_ratio(means: Array) -> Contrast:
    """It means nothing unless both means lie between 0 and 1."""
    means = np.where((means > 0) & (means < 1), means, 0.5)
    return _difference_of(np.log(means / (1 - means)), 1 / (means * (1 - means)))


def _difference_of(transformed: Array, slopes: Array) -> Contrast:
    estimate, gradient = difference(transformed)
    return Contrast(estimate, gradient * slopes)
