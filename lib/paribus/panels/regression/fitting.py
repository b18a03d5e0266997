"""Each effect from its sums.

A donor arm's regression imputes the mean outcome that the population would have had in that arm:

    mean = ȳ + gap · β        β = H⁻¹ Σ v (φ − φ̄) y        H = Σ v (φ − φ̄)(φ − φ̄)' + penalties

Here gap is the population's mean of the terms φ, less the donors' own mean φ̄. That is a linear smoother, Σ a y, whose
weights a = v (1 / Σ v + gap' H⁻¹ (φ − φ̄)) balance every term. So it is right if the terms can follow either the trend
or the odds of being in the cohort (Kline 2011). The terms and the penalties depend on no outcome.

A group may have too few donors for the terms that the average over all groups needs, whose error is far smaller. So
each group's regression is of what is left by slopes that all the groups share.
"""

from dataclasses import dataclass, replace

import numpy as np

from paribus.learners.basis import Basis
from paribus.numerics.arrays import Array, rows_by_key
from paribus.panels.regression.arms import COHORT, SIGNS
from paribus.panels.regression.covariates import UNITS_PER_TERM
from paribus.panels.regression.sums import Sums

# Penalties are counted in units. The first only defines a slope that rests on one donor, when that one is left out.
_LINEAR_PENALTY, _CURVED_PENALTY = 0.01, 1.0
_DONORS_PER_SLOPE = 2  # with fewer, the linear terms are shrunk too


@dataclass(frozen=True)
class Terms:
    """Which of the basis's terms, but the constant, each donor arm has."""

    basis: Basis
    own: Array  # by effect and donor arm
    pool: Array | None  # with groups, a number for each effect that the other groups' like ones have too
    shared: Array | None  # by pool and donor arm

    @classmethod
    def choose(cls, basis: Basis, units: Array, clusters: Array, between: Array, pool: Array | None) -> "Terms":
        """`between` is the share of each term's variance that lies between clusters, which only they can teach."""
        own = _affordable(basis, units, clusters, between)
        if pool is None:
            return cls(basis, own, None, None)
        pooled_units, pooled_clusters = (_pooled(pool, count - 1) for count in (units, clusters))
        return cls(basis, own, pool, _affordable(basis, pooled_units, pooled_clusters, between))

    def coarser(self) -> "Terms":
        """Without the finer half of each arm's terms, as far as those lie beyond the first curved family."""

        def halved(used: Array) -> Array:
            return used & ((self.basis.family <= 1) | (2 * used.cumsum(axis=2) <= used.sum(axis=2, keepdims=True)))

        return replace(self, own=halved(self.own), shared=None if self.shared is None else halved(self.shared))


@dataclass(frozen=True)
class Fits:
    """By effect and donor arm, but for the first."""

    estimate: Array
    centre: Array  # φ̄
    mean: Array  # ȳ
    slopes: Array  # β
    tilt: Array  # H⁻¹ gap
    inverse: Array  # H⁻¹, which is zero for the terms that the arm doesn't use

    @classmethod
    def of(cls, sums: Sums, terms: Terms) -> "Fits":
        basis, mass, units = terms.basis, sums.mass[:, 1:, None], sums.units[:, 1:, None]
        fitted = slice(1, len(basis))
        means, outcomes = sums.terms[:, :, fitted] / sums.mass[:, :, None], sums.cross[:, :, 0] / sums.mass
        centre, gap = means[:, 1:], means[:, [COHORT]] - means[:, 1:]
        gram = sums.gram[:, :, fitted, fitted] - mass[..., None] * centre[..., None] * centre[..., None, :]
        cross = sums.cross[:, 1:, fitted] - mass * centre * outcomes[:, 1:, None]

        shared = np.zeros_like(cross)
        if terms.pool is not None and terms.shared is not None:
            pooled = [_pooled(terms.pool, own) for own in (gram, cross, mass, units)]
            inverse = _inverse(pooled[0], pooled[2], pooled[3], 0, basis, terms.shared)
            shared = _times(inverse, pooled[1])[terms.pool]
        inverse = _inverse(gram, mass, units, gap, basis, terms.own)
        slopes, tilt = shared + _times(inverse, cross - _times(gram, shared)), _times(inverse, gap)
        imputed = outcomes[:, 1:] + (gap * slopes).sum(axis=2)
        estimate = outcomes[:, COHORT] + imputed @ SIGNS[1 : sums.units.shape[1]]
        return cls(estimate, centre, outcomes[:, 1:], slopes, tilt, inverse)

    def weighted_means(self, sums: Sums) -> Array:
        """Σ a φ of every summed term, by effect and donor arm."""
        means = sums.terms[:, 1:] / sums.mass[:, 1:, None]
        products = sums.gram[..., 1 : self.tilt.shape[2] + 1] - sums.terms[:, 1:, :, None] * self.centre[:, :, None]
        return means + _times(products, self.tilt)

    def effective_sizes(self, sums: Sums) -> Array:
        """1 / Σ a², by effect and donor arm. It is exact if the sampling weights are equal."""
        terms = slice(1, self.tilt.shape[2] + 1)
        spread = ((self.weighted_means(sums)[:, :, terms] - self.centre) * self.tilt).sum(axis=2)
        mass = sums.mass[:, 1:]
        return mass**2 / sums.squared_weights[:, 1:] / (1 + mass * spread.clip(0))


def _inverse(gram: Array, mass: Array, units: Array, gap: Array | float, basis: Basis, used: Array) -> Array:
    """H⁻¹, over the used terms."""
    identity, is_linear = np.eye(len(basis) - 1), basis.family == 0
    variances = gram.diagonal(axis1=2, axis2=3).clip(0) / mass
    lacking = np.maximum(_DONORS_PER_SLOPE * is_linear.sum() + 1 - units, 0)
    penalties = np.where(is_linear, _LINEAR_PENALTY * variances + lacking * (variances + gap**2), _CURVED_PENALTY)
    penalized = gram + identity * (mass * (penalties / units + 1e-10))[..., None]
    both = used[..., None] & used[..., None, :]
    return np.asarray(np.linalg.inv(np.where(both, penalized, identity)) * both)


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("erij,erj->eri", matrices, vectors)


def _pooled(pool: Array, values: Array) -> Array:
    return np.array([values[members].sum(axis=0) for _, members in rows_by_key(pool)])


def _affordable(basis: Basis, units: Array, clusters: Array, between: Array) -> Array:
    """The linear terms, and then each family of curved ones that an arm has the units and the clusters for."""
    used = np.zeros((*units.shape, len(basis) - 1), dtype=bool) | (basis.family == 0)
    for family in np.unique(basis.family)[1:]:
        widened = used | (basis.family == family)
        fits = (UNITS_PER_TERM * widened.sum(axis=2) <= units) & (UNITS_PER_TERM * (widened @ between) <= clusters)
        used = np.where(fits[..., None], widened, used)
    return used
