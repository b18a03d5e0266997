"""The sums behind the diagnostics. They ride along with the totals, and their size doesn't grow with the table."""

from dataclasses import dataclass

import numpy as np

from paribus.arrays import Array
from paribus.inference.scores import Scored
from paribus.inference.sums import Additive
from paribus.tables.histogram import Histogram
from paribus.tables.intake import Study
from paribus.tile import Fallback

PROPENSITY_BINS = 40
_BINS = 1 << 11
# A donor is strained if it stands in for this many recipients, and for this many times the average donor's.
_STRAINED = 10
_STRAINED_RELATIVE = 4


@dataclass(frozen=True)
class ArmTally(Additive):
    units: float
    no_donor: float
    too_far: float
    widened: float
    singular: float
    weight: float
    squared_weight: float
    used: float  # Σ K, where it is positive
    strained: float  # Σ K of the strained donors
    propensity: float
    features: Array  # Σ x, Σ x² and Σ weight · x, about the feature's mean
    outcomes: Array  # Σ y, Σ y², Σ weight · y, Σ R², and Σ R² of the summed model alone
    propensities: Array
    weights: Histogram
    nearest: Histogram
    distance: Array  # the sum of the recipients' mean distances to their donors, and their number

    @classmethod
    def of(cls, scored: Scored, arm: int, features: Array, study: Study) -> "ArmTally":
        block, got = scored.block, scored.matches.imputation
        sites, units = block.home.sites, block.home.units
        count = np.where(sites.treated == arm, sites.count, 0).astype(float)
        members, weight, used = count * scored.in_population, scored.weight, scored.matches.times_used
        dropped = count * scored.eligible - members
        rows = np.flatnonzero(sites.treated[units.point] == arm)
        point, observed = units.point[rows], units.outcomes[rows]
        models = (block.predictions.final, block.predictions.summed)
        unexplained = [((observed - predicted[point, arm]) ** 2).sum(axis=0) for predicted in models]
        strained = used > max(_STRAINED, _STRAINED_RELATIVE * study.arms[1 - arm] / study.arms[arm])
        bins = np.minimum((scored.propensity * PROPENSITY_BINS).astype(np.intp), PROPENSITY_BINS - 1)
        measured = members * ~np.isnan(got.distances[:, 1])
        return cls(
            count.sum(),
            dropped @ ~block.too_far,
            dropped @ block.too_far,
            members @ (got.fell_back & Fallback.WIDENED > 0),
            members @ (got.fell_back & Fallback.SINGULAR > 0),
            count @ weight,
            count @ weight**2,
            count @ np.maximum(used, 0),
            count @ (used * strained),
            count @ scored.propensity,
            np.array([features @ count, features**2 @ count, features @ (count * weight)]),
            np.array([observed.sum(axis=0), (observed**2).sum(axis=0), weight[point] @ observed, *unexplained]),
            np.bincount(bins, count, PROPENSITY_BINS),
            Histogram.of(np.round(weight[point], 9), _BINS),
            Histogram.of(got.distances[point[scored.in_population[point]], 0], _BINS),
            np.array([measured @ np.nan_to_num(got.distances[:, 1]), measured.sum()]),
        )


def tally_arms(scored: Scored, study: Study) -> tuple[ArmTally, ArmTally]:
    features = study.encoding.expand(scored.block.home.sites.values)
    features -= np.array([feature.mean for feature in study.encoding.features]).reshape(-1, 1)
    return ArmTally.of(scored, 0, features, study), ArmTally.of(scored, 1, features, study)
