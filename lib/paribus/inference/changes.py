"""The change from one estimate to another whose error is independent of its own. The test is Welch's."""

from collections.abc import Sequence

import numpy as np

from paribus.inference import degrees_of_freedom
from paribus.inference.intervals import Interval, t_intervals

_ROUNDING = 1e-9


def changes(earlier: Sequence[Interval], later: Sequence[Interval], level: float) -> list[Interval]:
    """change = later − earlier          variance = the sum of theirs"""
    if not earlier:
        return []
    figures = [[(own.estimate, own.std_error**2, own.df) for own in side] for side in (earlier, later)]
    estimates, variances, dfs = np.moveaxis(np.array(figures), 2, 0)
    change = estimates[1] - estimates[0]
    change[np.abs(change) <= _ROUNDING * np.abs(estimates).max(axis=0)] = 0
    df = np.maximum(degrees_of_freedom.of_sum(variances, dfs, dfs.sum(axis=0)), dfs.min(axis=0))
    return t_intervals(change, np.sqrt(variances.sum(axis=0)), df, level)
