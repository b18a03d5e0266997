"""The population: whom the effect is averaged over. It gives each unit a share S ≥ 0.

The estimand, sampling weights, trimming, the caliper and a stratum without donors do nothing but set S.
"""

from dataclasses import dataclass, replace

import numpy as np

from paribus.data.partitions import Partition
from paribus.data.sample import Sample
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.estimator.levels import map_with_level_sums
from paribus.estimator.matcher import Matcher
from paribus.estimator.outcome_models.models import Predicted
from paribus.estimator.propensity import PropensityModel, predict_propensities
from paribus.estimator.tilting import Tilting
from paribus.estimator.times_used import Matches, Recipients, count_times_used
from paribus.numerics.arrays import Array

CAUSES = ("no_donor", "trim", "caliper")  # for which a unit is left out. They are numbered from 1.


@dataclass(frozen=True)
class Population:
    """The part of it that lies in one partition. Arrays have an entry for each distinct row."""

    units: Predicted
    membership: Array  # by comparison and arm
    weighs_donors: bool  # whether K takes the donor's sampling weight, in place of its recipients'
    left_out: Array
    propensities: Array | None = None  # by arm, if a model was fitted
    tilt: Array | None = None

    @classmethod
    def everyone(cls, units: Predicted, study: Study) -> "Population":
        weighs_donors = study.mean_weights is not None and study.settings.calibrates
        return cls(units, study.membership, weighs_donors, np.zeros(len(units.partition.rows), dtype=np.uint8))

    @property
    def partition(self) -> Partition:
        return self.units.partition

    def without(self, rows: Array | np.bool_, cause: str) -> "Population":
        """Those that are left out are still donors."""
        leaving = rows & (self.left_out == 0) & self.membership[:, self.partition.rows.arm].any(axis=0)
        return replace(self, left_out=np.where(leaving, np.uint8(CAUSES.index(cause) + 1), self.left_out))

    def left_out_for(self, cause: str) -> Array:
        return self.left_out == CAUSES.index(cause) + 1

    def with_donors(self, matches: Matches, study: Study) -> "Population":
        """A unit needs donors of each arm that its population is compared under."""
        by_slot = np.array([np.delete(needed, own) for own, needed in enumerate(study.needed_donors)])
        return self.without((by_slot[self.partition.arm] & ~matches.imputation.matched).any(axis=1), "no_donor")

    @property
    def recipients(self) -> Recipients:
        """Arms outside the population are given donors too, for the diagnostics of overlap."""
        partition, share = self.partition, None
        if partition.units.weight is not None and not self.weighs_donors:
            share = partition.row_weights
        if self.tilt is not None:
            share = self.tilt * (partition.rows.count if share is None else share)
        return Recipients(self.units, self.left_out == 0, share)

    @property
    def full_shares(self) -> Array:
        """The share that each unit has if it is in the population."""
        units = self.partition.units
        return units.weighted(np.ones(len(units)) if self.tilt is None else self.tilt[units.row])

    def members(self, arm: int) -> Array:
        """The rows that the comparison of this arm with the control is averaged over."""
        return self.membership[arm - 1][self.partition.rows.arm] & (self.left_out == 0)

    def share(self, arm: int) -> Array:
        """S, by unit."""
        return self.members(arm)[self.partition.units.row] * self.full_shares

    def times_used(self, arm: int, matches: Matches) -> Array:
        """K = Σ_j S_j w[j←i] by unit, which counts only the recipients in the population."""
        inside, units = self.membership[arm - 1], self.partition.units
        by_slot = np.array([np.delete(inside, own) for own in range(len(inside))])[self.partition.rows.arm]
        used = (matches.times_used[:, :, -1] * by_slot).sum(axis=1)[units.row]
        return units.weighted(used) if self.weighs_donors else used


def choose_population(
    units: Blocks[Predicted], sample: Sample, matcher: Matcher, study: Study
) -> tuple[Blocks[Population], Tilting | None]:
    population, tilting = units.map(lambda part: Population.everyone(part, study)), None
    if study.settings.needs_propensities:
        population, tilting = _tilted(units, sample, study)
    if study.settings.strata and (study.needed_donors & ~np.eye(len(study.arms), dtype=bool)).sum(axis=1).max() > 1:
        population = _in_strata_with_every_arm(population, study).keep()
    if matcher.nearest and study.settings.caliper is not None:
        population = _within_caliper(population, matcher.nearest, study.settings.caliper).keep()
    return population, tilting


def _tilted(units: Blocks[Predicted], sample: Sample, study: Study) -> tuple[Blocks[Population], Tilting]:
    model = PropensityModel.fit(sample, study, units.engine)
    predicted = predict_propensities(units, model, study).keep()
    tilting = Tilting.choose(model, predicted, study)

    def tilted(part: Predicted, propensities: Array) -> Population:
        kept = Population.everyone(part, study).without(tilting.trims(propensities), "trim")
        return replace(kept, propensities=propensities, tilt=tilting.tilt(propensities, part.partition.rows.arm))

    return predicted.map(lambda pair: tilted(*pair)), tilting


def _in_strata_with_every_arm(population: Blocks[Population], study: Study) -> Blocks[Population]:
    """A unit that lacks the donors of one arm must not add to the K of another."""
    needed_donors = study.needed_donors
    return map_with_level_sums(
        population,
        lambda part: part.partition.rows.stratum,
        lambda part: part.partition.arm[:, None] == np.arange(len(needed_donors)),
        lambda part, sums: part.without((needed_donors[part.partition.arm] & (sums == 0)).any(axis=1), "no_donor"),
        study.strata_together,
    )


def _within_caliper(population: Blocks[Population], nearest: Matcher, caliper: float) -> Blocks[Population]:
    """K must not count those whom the caliper drops, so the nearest donors take a search of their own."""

    def narrowed(part: Population, matches: Matches) -> Population:
        return part.without((matches.imputation.distances[:, :, 0] > caliper * (1 + 1e-9)).any(axis=1), "caliper")

    return count_times_used(population, nearest)[0].map(lambda matched: narrowed(*matched))
