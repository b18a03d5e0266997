"""The test that several groups have one effect.

It is Welch's F test, which allows for each group's own degrees of freedom. Clusters that span groups correlate their
effects. Box's correction allows for that, and needs no inverse of a covariance matrix that few clusters can't give.
"""

from dataclasses import dataclass

from paribus.inference import degrees_of_freedom
from paribus.numerics.arrays import Array


@dataclass(frozen=True)
class EqualityTest:
    statistic: float  # Σ (effect − their weighted mean)² / variance
    degrees_of_freedom: int
    f: float
    numerator_df: float
    denominator_df: float
    p_value: float


def compare_groups(effects: Array, variances: Array, df: Array, between: Array | None) -> EqualityTest:
    from scipy.special import fdtrc

    groups, shares = len(effects), 1 / variances / (1 / variances).sum()
    statistic = float(((effects - shares @ effects) ** 2 / variances).sum())
    expected, numerator, denominator = degrees_of_freedom.of_equality_test(shares, variances, df, between)
    f = statistic / expected / (1 + 2 * (groups - 2) / (3 * denominator))
    return EqualityTest(statistic, groups - 1, f, numerator, denominator, float(fdtrc(numerator, denominator, f)))
