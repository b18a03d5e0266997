"""Each arm's score: a number for each unit, whose sum estimates that arm's mean outcome.

    ψ_a = S · μ_a(X) + [D = a] · (S + K) · R          mean outcome under a = Σ ψ_a / Σ S

With S = 1 for everyone, ψ_1 − ψ_0 is the score of the paper's Lemma 3.1. Each treated arm is compared with the
control. From here on, a comparison has two sides, whatever the number of arms: the control is 0, and the treated 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from paribus.data.partitions import Partition
from paribus.data.study import Study
from paribus.estimator.outcome_models.models import Predicted
from paribus.estimator.population import Population
from paribus.estimator.times_used import Matches
from paribus.neighbors.tile import Imputation
from paribus.numerics.arrays import Array, Several, sum_by

NEITHER = 2  # the side of a third arm's units. They may be in the population, but their outcomes don't count.


def sides_of(arms: Array, treated: int) -> Array:
    return np.where(arms == 0, np.int8(0), np.where(arms == treated, np.int8(1), np.int8(NEITHER)))


@dataclass(frozen=True)
class Scored:
    """A partition with all that one comparison's scores are made from. Arrays have an entry for each unit."""

    population: Population
    matches: Matches
    arm: int  # that is compared with the control
    share: Array  # S
    weight: Array  # S + K, calibrated: how many units of the population each unit stands for
    comparable: Array  # False in an absorbed level that lacks one side
    alone: Array | None = None  # whether it is its side's only unit in a level; known only with sampling weights

    @classmethod
    def of(cls, population: Population, matches: Matches, arm: int) -> "Scored":
        partition, share = population.partition, population.share(arm)
        compared = np.isin(partition.rows.arm, (0, arm))[partition.units.row]
        weight = (share + population.times_used(arm, matches)) * compared
        return cls(population, matches, arm, share, weight, np.ones(len(share), dtype=bool))

    @property
    def predicted(self) -> Predicted:
        return self.population.units

    @property
    def partition(self) -> Partition:
        return self.population.partition

    @cached_property
    def side(self) -> Array:
        return sides_of(self.partition.rows.arm, self.arm)[self.partition.units.row]

    @cached_property
    def group(self) -> Array:
        return self.partition.rows.group[self.partition.units.row]

    def on_own_side(self, values: Array) -> Array:
        """[D = a] · values, by unit and side."""
        return np.column_stack([(self.side == side) * values for side in (0, 1)])

    def both_sides(self, predictions: Array) -> Array:
        """From predictions by distinct row and arm, those by unit and side."""
        return predictions[:, : self.arm + 1 : self.arm].take(self.partition.units.row, axis=0)

    def modelled(self, predictions: Array) -> Array:
        """S · μ_a, by unit, side and outcome."""
        return self.both_sides(predictions) * self.share[:, None, None]

    def weighted_residuals(self, predictions: Array) -> Array:
        """[D = a] · (S + K) · R, likewise."""
        return self.on_own_side(self.weight)[:, :, None] * self.predicted.residuals(predictions)[:, None]

    def arm_scores(self, predictions: Array | None = None) -> Array:
        """ψ_a by unit, side and outcome. `predictions` stand in for the outcome model's."""
        predictions = self.predicted.final if predictions is None else predictions
        return self.modelled(predictions) + self.weighted_residuals(predictions)

    def effect_scores(self, outcome: int) -> Array:
        """ψ_1 − ψ_0 of one outcome."""
        units, predictions = self.partition.units, self.predicted.final[:, :, outcome]
        control, treated = self.both_sides(predictions).T
        residuals = units.outcomes[:, outcome] - self.predicted.own(predictions)[units.row]
        return self.share * (treated - control) + np.where(self.side == 0, -1, 1) * self.weight * residuals

    @property
    def unadjusted_weight(self) -> Array:
        """The part of each unit's weight that its own sampling weight doesn't multiply."""
        if not self.population.weighs_donors:
            return self.weight - self.share
        return (self.weight - self.share) * (False if self.alone is None else self.alone)

    def across(self, by_slot: Array) -> Array:
        """From what each distinct row has for every other arm, what each unit has for the other side."""
        row = self.partition.units.row
        return by_slot[row, np.where(self.partition.rows.arm[row] == 0, self.arm - 1, 0)]

    @property
    def imputation(self) -> Imputation:
        return Imputation(*map(self.across, vars(self.matches.imputation).values()))

    @property
    def propensity(self) -> Array:
        """Of the treated side rather than the control: the model's if there is one, and else the one that K implies."""
        if self.population.propensities is not None:
            control, treated = self.both_sides(self.population.propensities).T
            return treated / (control + treated)
        odds = np.maximum(self.across(self.matches.times_used[:, :, 0]), 0)  # local linear weights can be negative
        return np.choose(self.side, [odds, 1, np.nan]) / (1 + odds)


def score_comparisons(population: Population, matches: Matches, study: Study) -> Several[Scored]:
    rows = population.partition.rows
    if not (study.settings.fold_column or rows.is_first.all()):
        # Only their outcomes could say which of some equal rows is in which fold, so they share their K.
        run, count = np.cumsum(rows.is_first) - 1, rows.count[:, None, None]
        means = sum_by(run, matches.times_used * count, run[-1] + 1) / sum_by(run, count, run[-1] + 1)
        matches = replace(matches, times_used=means[run])
    population = population.with_donors(matches, study)
    return Several(Scored.of(population, matches, arm) for arm in study.treated_arms)
