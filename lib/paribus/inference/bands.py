"""What curves share in their intervals: the run's degrees of freedom and allowance for bias, and bands for shares."""

from dataclasses import dataclass

import numpy as np

from paribus.inference.family import adjust_for_family
from paribus.inference.influence import EFFECT
from paribus.inference.intervals import t_intervals
from paribus.inference.means import Means
from paribus.numerics.arrays import Array, quotient

_MOST_ALLOWED = 0.99  # of a variance


@dataclass(frozen=True)
class Place:
    """What a curve takes over from the effect on its outcome's mean."""

    number: int
    group: str
    n: int
    df: float
    inflation: float  # of a variance, by the allowance for bias


def places_with_answers(means: Means, arm: int, outcome: str, allowance: Array) -> list[Place]:
    """`allowance` is the comparison's, by place, part and column."""
    bias, places = allowance[:, EFFECT, means.study.roles.column_of(outcome)], []
    for row in means.intervals(means.effect(arm, outcome)):
        allowed = min(float(quotient(bias[row.place] ** 2, row.interval.std_error**2)), _MOST_ALLOWED)
        places.append(Place(row.place, row.group, row.n, row.interval.df, 1 / (1 - allowed)))
    return places


def correlations(covariance: Array) -> Array:
    errors = np.sqrt(covariance.diagonal().clip(0))
    return quotient(covariance, np.outer(errors, errors))


def joint_radius(covariance: Array, df: float, level: float, seed: int) -> float:
    """The number of standard errors within which all these estimates lie at once. Those that don't vary need none."""
    varies = covariance.diagonal() > 1e-20
    ones = np.ones(max(varies.sum(), 1))
    family = t_intervals(0 * ones, ones, df * ones, level)
    return adjust_for_family(family, correlations(covariance[varies][:, varies]), level, seed)[0].upper_joint


def band_of_shares(shares: Array, variances: Array, sizes: Array, radius: float) -> tuple[Array, Array]:
    """Wilson's interval, with the number of units that would give each share its variance (Korn and Graubard 1998).

    A share of 0 or 1 has no variance to go by, so it takes its side's effective size. No share takes much more.
    """
    shares = shares.clip(0, 1)
    spread = shares * (1 - shares)
    units = np.where(spread * sizes > 1, quotient(spread, np.maximum(variances, 1e-20)), sizes)
    pull = quotient(radius**2, units)
    middle, half = (shares + pull / 2) / (1 + pull), np.sqrt(pull * spread + pull**2 / 4) / (1 + pull)
    return (middle - half).clip(0, shares), (middle + half).clip(shares, 1)
