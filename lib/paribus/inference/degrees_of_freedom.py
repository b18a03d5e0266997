"""Degrees of freedom. They are Satterthwaite's, as Imbens and Kolesár (2016) use them.

    df = (Σ v)² / Σ v², less what was estimated

Here v is the noise that a unit or a cluster brings to an estimate, as far as the weights tell. So few clusters, a small
group and a few heavy weights all lower them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from paribus.numerics.arrays import Array, quotient

_FEW_CONTROLS = 100  # with more, Student's t is as good as normal


def satterthwaite(noise: Array, squared_noise: Array) -> Array:
    """From Σ v and Σ v², less one for the mean."""
    return np.maximum(quotient(noise**2, squared_noise) - 1, 1)


@dataclass(frozen=True)
class Noise:
    """Of one comparison, by place.

    A cluster's v is (Σ weight)² if its units share one shock, and Σ weight² if they are unrelated. Those two cases are
    mixed. Without clusters there is one case.
    """

    sums: Array  # Σ v, by case and side
    products: Array  # Σ v v', by case and twice by side
    mixture: Array  # the share of the effect's variance that each case explains, by column
    lost: int  # 1 for the mean, or 0 where the leverage allows for it

    def df(self, slopes: Array, column: int) -> Array:
        """Of an estimate with these derivatives for the two sides' means, by place and side."""
        squares = slopes**2 / np.maximum((slopes**2).max(axis=1, keepdims=True), 1e-300)
        total = np.einsum("ps,pcs->pc", squares, self.sums)
        spread = np.sqrt(np.einsum("ps,pcst,pt->pc", squares, self.products, squares))
        concentration = np.divide(spread, total, out=np.ones_like(total), where=total > 0)  # 1 / sqrt(df)
        mixed = (self.mixture[:, :, column] * concentration).sum(axis=1)
        return np.maximum(1 / np.maximum(mixed, 1e-12) ** 2 - self.lost, 1)


def of_smooth_function(dfs: list[Array]) -> Array:
    """Of a function of several estimates whose noise may be shared in any way: the least of theirs."""
    return np.min(dfs, axis=0)


def of_sum(variances: Array, dfs: Array, most: Array) -> Array:
    """Of a sum of independent parts, which lie along the first axis: 1 / Σ (share of the variance)² / df."""
    shares = quotient(variances, variances.sum(axis=0))
    return np.maximum(np.minimum(quotient(1, (shares**2 / dfs).sum(axis=0)), most), 1)


def most_with_control_clusters(clusters: Array) -> Array:
    """The weights don't tell how noisy a cluster is, so a few of the controls' may carry all the variance."""
    return np.where(clusters < _FEW_CONTROLS, np.maximum(clusters - 1, 1), np.inf)


def most_with_shared_controls(weights: Array, covariance: Array, controls: Array, dfs: Array) -> Array:
    """For weighted sums of effects that lean on the same few controls. More effects then add no degrees of freedom.

    The effects with at most c controls make a part of the variance. It has at most c − 1, or the most that one of those
    effects has by itself. The whole has no more than the most controls allow.
    """
    order = np.argsort(controls, kind="stable")
    weights, covariance, controls = weights[:, order], covariance[np.ix_(order, order)], controls[order]
    added = weights * (2 * weights @ np.triu(covariance, 1) + weights * covariance.diagonal())
    variances = added.cumsum(axis=1)  # of the sum over the first so many effects
    ends = np.flatnonzero((np.diff(controls, append=np.inf) > 0) & (controls < _FEW_CONTROLS))
    shares = quotient(variances[:, ends], variances[:, -1:]).clip(1e-9, 1)
    of_part = np.maximum(controls - 1, np.maximum.accumulate(dfs[order]))[ends]
    return np.min(of_part / shares**2, axis=1, initial=controls[-1] - 1 if controls[-1] < _FEW_CONTROLS else np.inf)


class TestDegrees(NamedTuple):
    expected: float  # the statistic's mean, if the effects are equal
    numerator: float
    denominator: float


def of_equality_test(shares: Array, variances: Array, df: Array, between: Array | None) -> TestDegrees:
    """Welch's, for groups with these shares of the precision. Box's correction allows for correlated groups.

    `between` holds Σ z z' and Σ z² z'² over the clusters' parts z and z' of each two groups' effects.
    """
    groups = len(shares)
    denominator = (groups**2 - 1) / (3 * float(((1 - shares) ** 2 / df).sum()))
    if between is None:
        return TestDegrees(groups - 1.0, groups - 1.0, denominator)
    scale = np.outer(variances, variances) * np.where(np.eye(groups), np.inf, 1)
    correlation, root = np.eye(groups) + between[0] / np.sqrt(scale), np.sqrt(shares)
    # The correlations of the departures from the weighted mean: (I − r rᵀ) C (I − r rᵀ).
    towards = correlation @ root
    departures = correlation - np.outer(root, towards) - np.outer(towards, root)
    departures += root @ towards * np.outer(root, root)
    expected = max(float(np.trace(departures)), 1e-12)
    chance = (between[1] / scale).sum() * (1 - 1 / groups) ** 2  # what noise adds to the squared correlations
    numerator = float(np.clip(expected**2 / max((departures**2).sum() - chance, 1e-300), 1, groups - 1))
    return TestDegrees(expected, numerator, denominator)
