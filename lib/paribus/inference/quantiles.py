"""The difference of two quantiles, with an interval that needs no density.

Each side's distribution function misses the share τ by some error u at its true quantile, and the two errors are
jointly normal. The interval holds every Q₁(τ + u₁) − Q₀(τ + u₀) whose errors lie within a radius r:

    uᵀ Σ⁻¹ u ≤ r²

Where a quantile function is flat, as it is at an outcome of zero that most units share, it adds no width. Where it
jumps, the interval ends at a difference of values that occur. Where both are smooth, a search of the ellipse would also
pick up their noise. So there each is taken as straight on either side of τ (Woodruff 1952; Zou and Donner 2008).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paribus.inference.bands import correlations
from paribus.inference.family import Joint, adjust_for_family
from paribus.inference.intervals import Interval, t_intervals, t_quantile
from paribus.numerics.arrays import Array, quotient

_ANGLES = np.linspace(0, 2 * np.pi, 128, endpoint=False)
_NEAR = 3  # standard errors
_LARGEST_RADIUS = 40.0
_HALVINGS = 20
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Distribution:
    values: Array  # ascending
    shares: Array  # at or below each

    def place_of(self, share: Array) -> Array:
        return np.minimum(np.searchsorted(self.shares, share - _ROUNDING), len(self.values) - 1)

    def quantile(self, share: Array) -> Array:
        """The least value that has this share at or below it."""
        return np.asarray(self.values[self.place_of(share)])

    def largest_step(self, shares: Array, within: Array) -> Array:
        """The most that one value holds, near each of these shares."""
        steps, ends = np.diff(self.shares, prepend=0), self.place_of(np.array([shares - within, shares + within]))
        return np.array([steps[first : last + 1].max() for first, last in ends.T])

    def nearest(self, share: Array) -> Array:
        """The value whose own share is nearest to this one: the quantile, or the value before it."""
        place = self.place_of(share)
        before = np.maximum(place - 1, 0)
        is_nearer = (share - self.shares[before] < self.shares[place] - share) | (place == len(self.values) - 1)
        return np.asarray(self.values[np.where(is_nearer, before, place)])


@dataclass(frozen=True)
class QuantilePair:
    """Of one place, in one repeat."""

    shares: Array  # τ
    sides: tuple[Distribution, Distribution]
    covariance: Array  # of the errors u, twice by side and quantile

    @property
    def quantiles(self) -> Array:
        """By side."""
        return np.array([side.quantile(self.shares) for side in self.sides])

    @cached_property
    def errors(self) -> Array:
        return np.asarray(np.sqrt(np.einsum("sqsq->sq", self.covariance)))

    @cached_property
    def correlation(self) -> Array:
        """Of the two sides' errors, by quantile."""
        return quotient(self.covariance[0, :, 1].diagonal(), self.errors.prod(axis=0)).clip(-1, 1)

    @cached_property
    def is_smooth(self) -> Array:
        """Whether no value near either side's quantile holds as much as a standard error of its distribution."""
        steps = [side.largest_step(self.shares, _NEAR * own) for side, own in zip(self.sides, self.errors, strict=True)]
        return np.asarray((steps < self.errors).all(axis=0))

    def reach(self, radius: Array) -> Array:
        """How far the difference can fall, and how far it can rise, by quantile."""
        return np.where(self.is_smooth, self._reach_if_straight(radius), self._reach_on_ellipse(radius))

    def _changes(self, side: int, errors: Array) -> Array:
        """Q(τ + u) − Q(τ), for errors u that are given in standard errors."""
        own = self.sides[side]
        return np.asarray(own.quantile(self.shares + errors * self.errors[side]) - own.quantile(self.shares))

    def _reach_on_ellipse(self, radius: Array) -> Array:
        control, treated = np.cos(_ANGLES[:, None]), np.cos(_ANGLES[:, None] - np.arccos(self.correlation))
        changes = self._changes(1, radius * treated) - self._changes(0, radius * control)
        return np.asarray(np.maximum([-changes.min(axis=0), changes.max(axis=0)], 0))

    def _reach_if_straight(self, radius: Array) -> Array:
        """√(a² + b² − 2 ρ a b), where one side's quantile can rise by a, and the other's can fall by b."""
        control, treated = np.abs([self._changes(0, radius * [[1], [-1]]), self._changes(1, radius * [[-1], [1]])])
        return np.asarray(np.sqrt((control**2 + treated**2 - 2 * self.correlation * control * treated).clip(0)))

    def correlations(self) -> Array:
        """Of the differences. Each quantile function is taken as straight, over two standard errors either way."""
        steps = 2 * self.errors
        rises = [
            own.quantile(self.shares + step) - own.quantile(self.shares - step)
            for own, step in zip(self.sides, steps, strict=True)
        ]
        slopes = quotient(np.array(rises), steps) * [[-1], [1]]
        return correlations(np.einsum("sq,sqtr,tr->qr", slopes, self.covariance, slopes))


def compare_quantiles(
    repeats: Sequence[QuantilePair], df: float, level: float, seed: int, family_share: float
) -> list[tuple[Interval, Joint]]:
    """The estimate is the repeats' median, and each end allows for their spread. The first lends its correlations."""
    from scipy.special import stdtr

    each = np.array([np.diff(own.quantiles, axis=0)[0] for own in repeats])
    estimate, ones = np.median(each, axis=0), np.ones(each.shape[1])

    def ends(radius: Array) -> Array:
        reaches = [np.hypot(own.reach(radius), gap) for own, gap in zip(repeats, each - estimate, strict=True)]
        return np.asarray(estimate + np.median(reaches, axis=0) * [[-1], [1]])

    # The test's statistic is the least radius at which the interval holds zero.
    statistic, step = 0 * ones, _LARGEST_RADIUS
    for _ in range(_HALVINGS):
        step /= 2
        lower, upper = ends(statistic + step)
        statistic = statistic + step * ((lower > 0) | (upper < 0))
    radius, tests = t_quantile(df, (1 + level) / 2) * ones, t_intervals(statistic, ones, df * ones, level)
    joint = adjust_for_family(tests, repeats[0].correlations(), level, seed, family_share)
    (lower, upper), widest = ends(radius), ends(np.array([own.upper_joint for own in joint]) - statistic)
    alone = np.column_stack(
        [estimate, (upper - lower) / (2 * radius), lower, upper, 2 * stdtr(df, -statistic), df * ones]
    )
    together = np.column_stack(
        [np.minimum(widest[0], lower), np.maximum(widest[1], upper), [own.p_adjusted for own in joint]]
    )
    return [(Interval(*one), Joint(*other)) for one, other in zip(alone.tolist(), together.tolist(), strict=True)]
