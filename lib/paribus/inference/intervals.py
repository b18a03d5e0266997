"""Intervals and p-values, from Student's t."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from paribus.numerics.arrays import Array, quotient


@dataclass(frozen=True)
class Interval:
    estimate: float
    std_error: float
    lower: float
    upper: float
    p_value: float  # of the test that the truth is zero
    df: float

    def exponentiated(self) -> "Interval":
        """From the log scale. The standard error is the delta method's."""
        with np.errstate(over="ignore"):
            estimate, lower, upper = np.exp([self.estimate, self.lower, self.upper]).tolist()
        return replace(self, estimate=estimate, std_error=estimate * self.std_error, lower=lower, upper=upper)


def t_intervals(estimate: Array, std_error: Array, df: Array, level: float) -> list[Interval]:
    from scipy.special import stdtr

    half = t_quantile(df, (1 + level) / 2) * std_error
    p_value = np.where(std_error > 0, 2 * stdtr(df, -quotient(np.abs(estimate), std_error)), estimate == 0)
    rows = np.column_stack([estimate, std_error, estimate - half, estimate + half, p_value, df])
    return [Interval(*row) for row in rows.tolist()]


def t_quantile(df: Array | float, probability: Array | float) -> Array:
    from scipy.special import stdtrit

    return np.asarray(stdtrit(df, probability))


def median_of_repeats(estimates: Array, variances: Array, df: Array) -> Sequence[Array]:
    """One estimate, standard error and df from each repeat's, which are NaN where it has none.

    estimate = median(estimates)          variance = median(variance + (its estimate − the median)²)

    That is the rule of Chernozhukov and others (2018).
    """
    if len(estimates) == 1:
        return estimates[0], np.sqrt(variances[0]), df[0]
    estimate = np.nanmedian(estimates, axis=0)
    variance = np.nanmedian(variances + (estimates - estimate) ** 2, axis=0)
    return estimate, np.sqrt(variance), np.nanmedian(np.where(np.isnan(estimates), np.nan, df), axis=0)
