"""The sums behind the diagnostics. They ride along with the totals, and their size doesn't grow with the table."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from paribus.data.study import Study
from paribus.diagnostics.duplicates import Repeats
from paribus.diagnostics.outliers import Extremes
from paribus.estimator.population import CAUSES
from paribus.estimator.scores import Scored
from paribus.neighbors.tile import Fallback
from paribus.numerics.arrays import Additive, Array, Several, quotient, sum_by
from paribus.numerics.histogram import Histogram

ARMS = ("control", "treated")
PROPENSITY_BINS = 40
_BINS = 1 << 11
# A donor is strained if it stands in for this many recipients, and for this many times the average donor's.
_STRAINED = 10
_STRAINED_RELATIVE = 4


@dataclass(frozen=True)
class Moments(Additive):
    """Σ v, Σ v x and Σ v x² of some columns under the sampling weights v, and the same under the final weights."""

    mass: float
    total: Array
    squares: Array
    weight: float
    weighted: Array
    weighted_squares: Array

    @classmethod
    def of(cls, columns: Array, mass: Array, weight: Array) -> "Moments":
        squares = columns**2
        return cls(mass.sum(), columns @ mass, squares @ mass, weight.sum(), columns @ weight, squares @ weight)

    @property
    def weighted_means(self) -> Array:
        return self.weighted / (self.weight or 1)

    @property
    def means(self) -> Array:
        return quotient(self.total, self.mass)

    @property
    def variation(self) -> Array:
        """Σ v (x − mean)²."""
        return self.squares - self.total * self.means


@dataclass(frozen=True)
class ArmTally(Additive):
    units: float
    widened: float
    singular: float
    weight: float
    squared_weight: float
    cubed_weight: float
    used: float  # Σ K, where it is positive
    strained: float  # Σ K of the strained donors
    propensity: float
    features: Moments  # about their means
    outcomes: Moments
    matched: float  # Σ (S + K), before calibration
    matched_outcomes: Array  # Σ (S + K) Y, likewise
    unexplained: Array  # Σ v R²
    unexplained_by_summed: Array  # had the outcome model no learned part
    cubed_residuals: Array
    residual_sums: Array  # Σ v R
    feature_products: Array  # Σ v x R, by feature and outcome
    unadjusted_weight: float  # the part that its units' own sampling weights don't multiply
    informative: Array  # Σ (v − 1) R, and the sum of its squares
    propensities: Array
    weights: Histogram
    nearest: Histogram
    distance: Array  # the sum of the recipients' mean distances to their donors, and their number

    @property
    def residual_products(self) -> Array:
        """About the features' means."""
        return self.feature_products - np.outer(self.features.means, self.residual_sums)

    @classmethod
    def of_both(cls, scored: Scored, features: Array, study: Study) -> Iterator["ArmTally"]:
        """`study` is the comparison's. Each side's sampling weights are scaled to a mean of 1."""
        predicted, partition, units, side = scored.predicted, scored.partition, scored.partition.units, scored.side
        times_used = scored.across(scored.matches.times_used[:, :, 0 if scored.population.tilt is None else -1])
        imputation, propensities = scored.imputation, scored.propensity
        matched = scored.share + scored.population.times_used(scored.arm, scored.matches)
        for own_side, arm in enumerate((0, scored.arm)):
            own = np.flatnonzero(side == own_side)
            row, observed, weight, used = units.row[own], units.outcomes[own], scored.weight[own], times_used[own]
            mass = np.ones(len(own)) if units.weight is None else units.weight[own]
            mass = mass * (study.arms[own_side] / study.weight_totals[own_side])
            residuals, got = observed - predicted.final[row, arm], imputation.take(own[scored.share[own] > 0])
            unexplained = mass @ residuals**2
            learned = predicted.summed is not predicted.final
            strained = used > max(_STRAINED, _STRAINED_RELATIVE * study.arms[1 - own_side] / study.arms[own_side])
            bins = np.minimum((propensities[own] * PROPENSITY_BINS).astype(np.intp), PROPENSITY_BINS - 1)
            yield cls(
                len(own),
                (got.fell_back & Fallback.WIDENED > 0).sum(),
                (got.fell_back & Fallback.SINGULAR > 0).sum(),
                weight.sum(),
                float(weight @ weight),
                weight**2 @ weight,
                np.maximum(used, 0).sum(),
                used[strained].sum(),
                propensities[own].sum(),
                Moments.of(features, *(np.bincount(row, each, len(partition.rows)) for each in (mass, weight))),
                Moments.of(observed.T, mass, weight),
                matched[own].sum(),
                matched[own] @ observed,
                unexplained,
                mass @ (observed - predicted.summed[row, arm]) ** 2 if learned else unexplained,
                mass @ (residuals**2 * residuals),
                mass @ residuals,
                features @ sum_by(row, mass[:, None] * residuals, len(partition.rows)),
                scored.unadjusted_weight[own].sum(),
                np.array([(mass - 1) @ residuals, (mass - 1) ** 2 @ residuals**2]),
                np.bincount(bins, minlength=PROPENSITY_BINS),
                Histogram.of(np.round(weight, 9), _BINS),
                Histogram.of(got.distances[:, 0], _BINS),
                np.array([np.nansum(got.distances[:, 1]), np.isfinite(got.distances[:, 1]).sum()]),
            )


@dataclass(frozen=True)
class Tallies(Additive):
    """Of one comparison."""

    arms: Several[ArmTally]  # the control and the treated
    population: float  # Σ S
    incomparable: float  # the part of it in levels that lack a side
    summed_effect: Array  # Σ ψ_1 − ψ_0 by outcome, had the outcome model no learned part
    trimming: Several[Moments]  # the features of the units that are kept and of those that are trimmed, if any can be
    filled_shares: Array  # Σ S where a covariate is missing, for each that has an indicator of that
    filled_scores: Array  # Σ ψ_1 − ψ_0 likewise, by outcome

    @classmethod
    def of(cls, scored: Scored, features: Array, study: Study) -> "Tallies":
        population, summed, masses = scored.population, scored.arm_scores(scored.predicted.summed), []
        if study.settings.trim:
            trimmed = population.left_out_for("trim") & study.membership[scored.arm - 1][scored.partition.arm]
            masses = [rows * scored.partition.row_weights for rows in (population.members(scored.arm), trimmed)]
        indicators = [(at, own.mean) for at, own in enumerate(study.encoding.features) if own.level == -1]
        is_filled = np.array([features[at] + mean > 0.5 for at, mean in indicators]).reshape(-1, features.shape[1])
        effects, row = summed[:, 1] - summed[:, 0], scored.partition.units.row
        scores = np.diff(scored.arm_scores(), axis=1)[:, 0] if indicators else effects
        return cls(
            Several(ArmTally.of_both(scored, features, study.comparing(scored.arm))),
            scored.share.sum(),
            scored.share[~scored.comparable].sum(),
            effects.sum(axis=0),
            Several(Moments.of(features, mass.astype(float), mass) for mass in masses),
            is_filled[:, row] @ scored.share,
            is_filled[:, row] @ scores,
        )

    @property
    def unexplained(self) -> Array:
        return self.arms[0].unexplained + self.arms[1].unexplained

    @property
    def noise(self) -> Array:
        """The residuals' standard deviation."""
        return np.sqrt(self.unexplained / (self.arms[0].units + self.arms[1].units))


@dataclass(frozen=True)
class TableTallies(Additive):
    comparisons: Several[Tallies]
    left_out: Array  # units, by cause and arm
    unexplained: Array  # Σ R²
    extremes: Extremes
    repeats: Repeats

    @classmethod
    def of(cls, comparisons: Several[Scored], study: Study) -> "TableTallies":
        population, partition = comparisons[0].population, comparisons[0].partition
        features = study.encoding.expand(partition.rows.values)
        features -= np.array([feature.mean for feature in study.encoding.features]).reshape(-1, 1)
        squares = population.units.residuals(population.units.final) ** 2
        left_out = [partition.rows.count * population.left_out_for(cause) for cause in CAUSES]
        return cls(
            comparisons.map(lambda scored: Tallies.of(scored, features, study)),
            np.array([np.bincount(partition.arm, units, len(study.arms)) for units in left_out], dtype=np.int64),
            squares.sum(axis=0),
            Extremes.of(partition.units.outcomes, squares),
            Repeats.of(population.units),
        )

    def left_out_for(self, cause: str) -> Array:
        return self.left_out[CAUSES.index(cause)]
