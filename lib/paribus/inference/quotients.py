"""The quotient of two estimates whose denominator may be near zero, so that the delta method would mislead.

Its interval holds each θ for which  numerator − θ · denominator  can't be told from zero (Fieller; Anderson and Rubin).
That stays valid however small the denominator is, since it is then wide or unbounded.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from paribus.inference.estimates import Estimate
from paribus.inference.family import Joint
from paribus.inference.intervals import Interval
from paribus.inference.means import GroupInterval, Means


class ConfidenceSet(NamedTuple):
    lower: float = -math.inf
    upper: float = math.inf
    excluded: tuple[float, float] | None = None  # a gap in an unbounded set


@dataclass(frozen=True)
class Quotient:
    estimate: float | None  # None where the denominator is zero
    std_error: float | None  # by the delta method
    alone: ConfidenceSet
    joint: ConfidenceSet


class _Pair(NamedTuple):
    """A numerator a and a denominator b."""

    a: float
    b: float
    variance_a: float
    covariance: float
    variance_b: float


def is_zero(denominator: Interval) -> bool:
    return abs(denominator.estimate) <= 1e-9 * denominator.std_error


def divide(
    means: Means, numerator: Estimate, rows: list[tuple[GroupInterval, Joint]], denominator: Estimate
) -> list[Quotient]:
    """A quotient for each of the numerator's rows.

    The denominator's pseudo-events are left out. Each would move the numerator by θ too, and so cancel.
    """
    denominators = {row.place: row.interval for row in means.intervals(denominator)}
    correlation, pseudo = means.correlation(numerator, denominator), means.share_of_pseudo_events(denominator)
    quotients = []
    for row, joint in rows:
        a, b = row.interval, denominators[row.place]
        if is_zero(b):
            quotients.append(Quotient(None, None, ConfidenceSet(), ConfidenceSet()))
            continue
        covariance = correlation[row.place] * a.std_error * b.std_error
        pair = _Pair(a.estimate, b.estimate, a.std_error**2, covariance, b.std_error**2 * (1 - pseudo[row.place]))
        critical, joint_critical = ((end - a.estimate) / (a.std_error or 1) for end in (a.upper, joint.upper_joint))
        sets = _not_rejected(pair, critical), _not_rejected(pair, joint_critical)
        quotients.append(Quotient(pair.a / pair.b, _std_error(pair), *sets))
    return quotients


def _std_error(pair: _Pair) -> float:
    theta = pair.a / pair.b
    return math.sqrt(max(pair.variance_a - 2 * theta * pair.covariance + theta**2 * pair.variance_b, 0)) / abs(pair.b)


def _not_rejected(pair: _Pair, critical: float) -> ConfidenceSet:
    """The θ with (a − θ b)² ≤ critical² · variance(a − θ b), which is  constant − 2 linear θ + square θ² ≤ 0."""
    constant = pair.a**2 - critical**2 * pair.variance_a
    linear = pair.a * pair.b - critical**2 * pair.covariance
    square = pair.b**2 - critical**2 * pair.variance_b
    discriminant = linear**2 - square * constant
    if square == 0 or (square < 0 and discriminant <= 0):
        return ConfidenceSet()
    low, high = sorted(float((linear + sign * math.sqrt(max(discriminant, 0))) / square) for sign in (-1, 1))
    return ConfidenceSet(low, high) if square > 0 else ConfidenceSet(excluded=(low, high))
