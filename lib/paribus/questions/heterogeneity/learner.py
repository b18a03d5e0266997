"""Predict a unit's effect, by regressing ψ on the modifiers (Kennedy's DR-learner): a series, and then trees.

Both lower Σ S f² − 2 ψ f, which is least squares where every unit has S = 1.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from paribus.learners.basis import Basis
from paribus.learners.boosting import Trees, boost_if_it_gains
from paribus.learners.losses import Loss
from paribus.learners.ridge import Equations, shrunken_slopes
from paribus.numerics.arrays import Additive, Array, Columns
from paribus.questions.heterogeneity.modifiers import Described

_FEWEST_TO_BOOST = 200


@dataclass(frozen=True)
class ScoredUnits(Columns):
    """Sampled units. Their scores and shares are divided by their chance of being drawn."""

    chance: Array
    features: Array  # one row for each unit
    scores: Array
    share: Array
    part: Array
    cluster: Array | None


@dataclass(frozen=True)
class SeriesSums(Additive):
    gram: Array  # Σ S x xᵀ
    cross: Array  # Σ ψ x
    squares: float  # Σ ψ²
    units: int

    @classmethod
    def of(cls, basis: Basis, described: Described, rows: Array, scores: Array, share: Array) -> "SeriesSums":
        gram, cross = np.zeros((len(basis), len(basis))), np.zeros(len(basis))
        for chosen, values in basis.chunks(described, rows):
            cross += values @ scores[chosen]
            values *= np.sqrt(share[chosen])
            gram += values @ values.T
        return cls(gram, cross, float(scores[rows] @ scores[rows]), len(rows))


@dataclass(frozen=True)
class _ScoreLoss(Loss):
    scores: Array
    share: Array
    fitted: Array

    @property
    def residuals(self) -> Array:
        return self.scores - self.share * self.fitted

    @property
    def curvature(self) -> Array:
        return self.share

    def mean(self, held: int) -> float:
        scores, fitted = self.scores[:held], self.fitted[:held]
        return float(np.mean(scores**2 - 2 * scores * fitted + self.share[:held] * fitted**2))

    def moved(self, steps: Array) -> Self:
        return replace(self, fitted=self.fitted + steps)


@dataclass(frozen=True)
class EffectModel:
    basis: Basis
    coefficients: Array
    trees: Trees | None = None

    @classmethod
    def fit(cls, basis: Basis, sums: SeriesSums, units: ScoredUnits, described: Described, seed: int) -> "EffectModel":
        """The series is fitted from the sums over all the training units, and the trees on a sample of them."""
        if not sums.gram[0, 0]:
            return cls(basis, np.zeros(len(basis)))
        scale = sums.units / sums.gram[0, 0]  # to shares with a mean of 1
        sums_about_means = Equations.centred(scale * sums.gram, scale * sums.cross, scale**2 * sums.squares)
        gram, cross, squares = sums_about_means.gram, sums_about_means.cross, sums_about_means.squares
        slopes = shrunken_slopes(gram, cross, squares, sums.units, basis.family, np.zeros(len(cross)))
        series = cls(basis, sums_about_means.with_intercept(slopes))
        if not units.share.any():
            return series
        left = units.scores - units.share * series.predict(described)
        loss = _ScoreLoss(left / units.share.mean(), units.share / units.share.mean(), np.zeros(len(units)))
        boosted = boost_if_it_gains(units.features, loss, seed, units.cluster, _FEWEST_TO_BOOST)
        return replace(series, trees=boosted.trees) if boosted else series

    def predict(self, described: Described) -> Array:
        rows = np.arange(described.features.shape[1])
        effects = np.concatenate(
            [[], *(self.coefficients @ values for _, values in self.basis.chunks(described, rows))]
        )
        return effects + self.trees.predict(described.features.T) if self.trees else effects
