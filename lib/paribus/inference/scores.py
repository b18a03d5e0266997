"""Each unit's score.

With S = 1 for the units of the population, and K counting only those as recipients, arm a's mean has the score

    ψ_a = S · μ_a(X) + [D = a] · (S + K) · R

and the estimate Σ ψ_a / Σ S. The effect's score is ψ_1 − ψ_0. With everyone in the population this is the
paper's Lemma 3.1. With the treated alone it is the ATT, and a caliper or a stratum without donors zeroes more S.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paribus.arrays import Array, narrow, sum_by
from paribus.matching import Matches
from paribus.outcomes.models import OutcomeModels, Predictions
from paribus.outcomes.summed import Inputs
from paribus.tables.encoding import Encoding
from paribus.tables.homes import Home
from paribus.tables.metric import Metric
from paribus.tile import Points


@dataclass(frozen=True)
class Predicted:
    """A home block with its outcome models' predictions."""

    home: Home
    predictions: Predictions
    too_far: Array  # the points that the caliper drops

    @classmethod
    def by(cls, models: OutcomeModels, home: Home, encoding: Encoding) -> "Predicted":
        return cls(home, models.predict(Inputs(home.sites, encoding)), np.zeros(len(home.sites), dtype=bool))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of points and of outcomes."""
        return len(self.home.sites), self.home.units.outcomes.shape[1]

    def own(self, predictions: Array) -> Array:
        """Of predictions by point and arm, those for the point's own arm."""
        return np.where(self.home.sites.treated[:, None], predictions[:, 1], predictions[:, 0])

    def points(self, metric: Metric) -> Sequence[Points]:
        """Each arm's points."""
        sites, units = self.home.sites, self.home.units
        means = sum_by(units.point, units.outcomes, len(sites)) / sites.count[:, None]
        points = Points(
            metric.coordinates(metric.encoding.expand(sites.values)),
            sites.stratum,
            sites.fold,
            sites.count,
            narrow(np.full(len(sites), self.home.number)),
            np.arange(len(sites), dtype=np.int32),
            means - self.own(self.predictions.final),
            ~self.too_far,
        )
        return points.take(~sites.treated), points.take(sites.treated)


@dataclass(frozen=True)
class Scored:
    block: Predicted
    matches: Matches
    population_arms: Sequence[int]

    @cached_property
    def eligible(self) -> Array:
        """The points of the arms that the effect is averaged over."""
        return np.isin(self.block.home.sites.treated, self.population_arms)

    @cached_property
    def in_population(self) -> Array:
        in_population: Array = self.eligible & self.matches.imputation.matched
        return in_population

    @cached_property
    def weight(self) -> Array:
        """S + K for each point: how many units of the population each of its units stands for."""
        serves = np.isin(~self.block.home.sites.treated, self.population_arms)
        weight: Array = self.in_population + serves * self.matches.times_used
        return weight

    @property
    def propensity(self) -> Array:
        odds = np.maximum(self.matches.times_used, 0)  # local linear weights can be negative
        return np.where(self.block.home.sites.treated, 1, odds) / (1 + odds)

    def arm_scores(self, predictions: Array) -> Array:
        """ψ_a by unit, arm and outcome."""
        point, treated = self.block.home.units.point, self.block.home.sites.treated
        residuals = self.block.home.units.outcomes - self.block.own(predictions)[point]
        scores = (predictions * self.in_population[:, None, None]).take(point, axis=0)
        scores[np.arange(len(point)), treated[point].astype(np.intp)] += self.weight[point, None] * residuals
        return scores

    @property
    def imputed(self) -> Array:
        """The missing potential outcome by point and outcome, or NaN for a point without donors."""
        got, predictions = self.matches.imputation, self.block.predictions.final
        return np.where(got.matched[:, None], self.block.own(predictions[:, ::-1]) + got.residuals, np.nan)
