"""Each effect from its sums.

A donor arm's regression imputes the mean outcome that the population would have had in that arm:

    mean = ȳ + gap · β        β = H⁻¹ Σ v (φ − φ̄) y        H = Σ v (φ − φ̄)(φ − φ̄)' + penalties

Here gap is the population's mean of the terms φ, less the donors' own mean φ̄. That is a linear smoother, Σ a y, whose
weights a = v (1 / Σ v + gap' H⁻¹ (φ − φ̄)) balance every term. So it is right if the terms can follow either the trend
or the odds of being in the cohort (Kline 2011). The terms and the penalties depend on no outcome.
"""

from dataclasses import dataclass

import numpy as np

from paribus.learners.basis import Basis
from paribus.numerics.arrays import Array
from paribus.panels.regression.arms import COHORT, SIGNS
from paribus.panels.regression.covariates import UNITS_PER_TERM
from paribus.panels.regression.sums import Sums

# Penalties are counted in units. The first only defines a slope that rests on one donor, when that one is left out.
_LINEAR_PENALTY, _CURVED_PENALTY = 0.01, 1.0
_DONORS_PER_SLOPE = 2  # with fewer, the linear terms are shrunk too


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
    def of(cls, sums: Sums, basis: Basis, used: Array) -> "Fits":
        """`used` says which terms but the constant each donor arm has."""
        terms, mass, units = slice(1, len(basis)), sums.mass[:, 1:, None], sums.units[:, 1:, None]
        means, outcomes = sums.terms[:, :, terms] / sums.mass[:, :, None], sums.cross[:, :, 0] / sums.mass
        centre, gap = means[:, 1:], means[:, [COHORT]] - means[:, 1:]
        gram = sums.gram[:, :, terms, terms] - mass[..., None] * centre[..., None] * centre[..., None, :]
        cross = sums.cross[:, 1:, terms] - mass * centre * outcomes[:, 1:, None]

        diagonal, is_linear = np.arange(len(basis) - 1), basis.family == 0
        variances = gram[..., diagonal, diagonal].clip(0) / mass
        lacking = np.maximum(_DONORS_PER_SLOPE * is_linear.sum() + 1 - units, 0)
        penalties = np.where(is_linear, _LINEAR_PENALTY * variances + lacking * (variances + gap**2), _CURVED_PENALTY)
        gram[..., diagonal, diagonal] += mass * (penalties / units + 1e-10)
        both = used[..., None] & used[..., None, :]
        inverse = np.linalg.inv(np.where(both, gram, np.eye(len(diagonal)))) * both

        slopes, tilt = (np.einsum("erij,erj->eri", inverse, own) for own in (cross, gap))
        imputed = outcomes[:, 1:] + (gap * slopes).sum(axis=2)
        estimate = outcomes[:, COHORT] + imputed @ SIGNS[1 : sums.units.shape[1]]
        return cls(estimate, centre, outcomes[:, 1:], slopes, tilt, inverse)

    def weighted_means(self, sums: Sums) -> Array:
        """Σ a φ of every summed term, by effect and donor arm."""
        means = sums.terms[:, 1:] / sums.mass[:, 1:, None]
        products = sums.gram[..., 1 : self.tilt.shape[2] + 1] - sums.terms[:, 1:, :, None] * self.centre[:, :, None]
        return means + np.einsum("erij,erj->eri", products, self.tilt)

    def effective_sizes(self, sums: Sums) -> Array:
        """1 / Σ a², by effect and donor arm. It is exact if the sampling weights are equal."""
        terms = slice(1, self.tilt.shape[2] + 1)
        spread = ((self.weighted_means(sums)[:, :, terms] - self.centre) * self.tilt).sum(axis=2)
        mass = sums.mass[:, 1:]
        return mass**2 / sums.squared_weights[:, 1:] / (1 + mass * spread.clip(0))


def choose_terms(basis: Basis, units: Array, clusters: Array, between: Array) -> Array:
    """The linear terms, and then each family of curved ones that an arm has the units for.

    `between` is the share of each term's variance that lies between clusters. That part is learned from those alone.
    """
    used = np.zeros((*units.shape, len(basis) - 1), dtype=bool) | (basis.family == 0)
    for family in np.unique(basis.family)[1:]:
        widened = used | (basis.family == family)
        fits = (UNITS_PER_TERM * widened.sum(axis=2) <= units) & (UNITS_PER_TERM * (widened @ between) <= clusters)
        used = np.where(fits[..., None], widened, used)
    return used
