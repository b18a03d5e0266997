"""Intervals and p-values that hold for a whole family of estimates at once.

They come from the largest absolute t among Gaussian draws with the estimates' correlations. Each estimate then takes
the same tail of its own t distribution. Šidák's correction, which is for independent estimates, bounds them.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from paribus.inference.intervals import Interval, t_quantile
from paribus.numerics.arrays import Array, quotient

_DRAWS = 10_000  # at a time
_MOST_ROUNDS = 10
_NUMBERS = 10_000_000  # in all the draws, which makes them fewer for a large family


@dataclass(frozen=True)
class Joint:
    lower_joint: float
    upper_joint: float
    p_adjusted: float


def adjust_for_family(
    family: Sequence[Interval], covariance: Array | None, level: float, seed: int, share: float = 1
) -> list[Joint]:
    """Without a covariance, the estimates count as independent.

    They may be only a share of the family. Its parts then count as independent, which errs wide (Royen 2014).
    """
    from scipy.special import ndtr, ndtri

    level **= share
    if not family or (len(family) == 1 and share == 1):
        return [Joint(own.lower, own.upper, own.p_value) for own in family]
    estimate, error, df, p = np.array([(own.estimate, own.std_error, own.df, own.p_value) for own in family]).T
    tail = 1 - level ** (1 / len(family))
    adjusted = sidak(p, len(family))
    if covariance is not None:
        # The order and the signs follow from the figures, so that naming outcomes or groups otherwise changes no digit.
        order = np.argsort(-quotient(np.abs(estimate), error), kind="stable")
        scale = quotient(np.copysign(1, estimate), error)
        largest = _largest_t((covariance * np.outer(scale, scale))[order][:, order], seed)
        tail = np.clip(2 * ndtr(-np.quantile(largest, level)), tail, 1 - level)
        beyond = len(largest) - np.searchsorted(largest, -ndtri(p / 2))
        adjusted = np.minimum((beyond + 1) / (len(largest) + 1), adjusted)
    if share < 1:
        adjusted = sidak(adjusted, 1 / share)
    half = -t_quantile(df, tail / 2) * error
    rows = np.column_stack([estimate - half, estimate + half, np.maximum(adjusted, p)])
    return [Joint(*row) for row in rows.tolist()]


def adjust_reported(family: Sequence[Interval], level: float) -> list[Joint]:
    """From the reported figures alone, by Šidák's correction. That holds whatever the correlations are.

    An interval holds each departure δ from its estimate with  δ² ≤ t² (se² + 2 g δ + h δ²).  Only a quotient's has a g
    and an h, and its two ends show what they are.
    """
    if len(family) < 2:
        return [Joint(own.lower, own.upper, own.p_value) for own in family]
    estimate, error, lower, upper, p, df = np.array([astuple(own) for own in family]).T
    alone, joint = (t_quantile(df, (1 + own) / 2) ** 2 for own in (level, level ** (1 / len(family))))
    with np.errstate(all="ignore"):  # an unbounded interval stays so, and so does one of no width
        below, above = lower - estimate, upper - estimate
        shrunk = -alone * error**2 / (below * above)  # 1 − t² h
        g, h = (below + above) * shrunk / (2 * alone), (1 - shrunk) / alone
        square = 1 - joint * h
        root = np.sqrt((joint * g) ** 2 + square * joint * error**2)
        ends = [np.where(square > 0, estimate + (joint * g + sign * root) / square, sign * np.inf) for sign in (-1, 1)]
    rows = np.column_stack([*np.where(below * above == 0, [lower, upper], ends), sidak(p, len(family))])
    return [Joint(*row) for row in rows.tolist()]


def sidak(p: Array | float, tests: float) -> Array:
    """1 − (1 − p)^tests."""
    return np.asarray(-np.expm1(tests * np.log1p(-np.minimum(p, 1 - 1e-16))))


def _largest_t(shared: Array, seed: int) -> Array:
    """Sorted draws. Whatever part of an estimate's variance `shared` leaves out is its own."""
    scale = np.maximum(shared.diagonal(), 1) ** -0.5
    correlation = shared * np.outer(scale, scale)
    np.fill_diagonal(correlation, 1 + 1e-6)  # the overall effect is a mean of the groups', so it adds no dimension
    root, random = np.linalg.cholesky(correlation), np.random.default_rng(seed)
    rounds = np.clip(_NUMBERS // (_DRAWS * len(root)), 2, _MOST_ROUNDS)
    draws = [np.abs(root @ random.standard_normal((len(root), _DRAWS))).max(axis=0) for _ in range(rounds)]
    return np.sort(np.hstack(draws))
