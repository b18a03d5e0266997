"""The outcome's level in each stratum, and in each level of an absorbed category, however many there are.

They come from a small regression within the levels, and are not shrunk: shrinking would leave confounding. The outcome
model is then fitted to what they leave. They do see a unit's own outcome, but the weights balance every level, so they
cancel from the estimate. Their job is to keep the levels out of the model's slopes.
"""

from dataclasses import replace
from functools import partial
from operator import add

import numpy as np

from paribus.data.partitions import Covariates, Partition
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.estimator.levels import map_with_level_sums
from paribus.learners.basis import Basis, affordable_terms
from paribus.learners.summed import arm_indicators
from paribus.numerics.arrays import Array, sum_by

_TERMS = 40
_SWEEPS = 4  # over several sets of levels
Columns = tuple[Partition, Array]  # for each distinct row: 1, and then any numbers


def absorb_levels(partitions: Blocks[Partition], cross_fitted_weights: bool, study: Study) -> Blocks[Partition]:
    """The partitions with their fixed effects, or the very same if they need none."""
    name, features = study.settings.outcome_model, study.encoding.matched
    with_strata = bool(study.settings.strata) and not cross_fitted_weights and name != "none"
    if not (with_strata or study.schema.absorbed):
        return partitions
    basis = Basis.series(features, min(_TERMS, affordable_terms(study)) if name not in ("linear", "none") else 0)
    arms = len(study.donors)
    terms = len(basis) + arms - 1

    def columns_of(partition: Partition) -> Array:
        rows, units = partition.rows, partition.units
        means = sum_by(units.row, units.outcomes, len(rows)) / rows.count[:, None]
        columns = np.empty((len(rows), terms + means.shape[1]))
        for chosen, values in basis.chunks(Covariates(rows, study.encoding), np.arange(len(rows))):
            columns[chosen, : len(basis)] = values.T
        columns[:, len(basis) : terms], columns[:, terms:] = arm_indicators(rows.arm, arms), means
        return columns

    columns = partitions.map(lambda partition: (partition, columns_of(partition)))
    within, sums = within_levels(columns, with_strata, arms, study)
    variances, axes = np.linalg.eigh(sums[1:terms, 1:terms])
    kept = variances > 1e-9 * sums[0, 0]
    slopes = axes[:, kept] @ (axes[:, kept].T @ sums[1:terms, terms:] / variances[kept, None])

    def unexplained(columns: Array) -> Array:
        return np.asarray(columns[:, terms:] - columns[:, 1:terms] @ slopes)

    def with_effects(block: Columns) -> Partition:
        return replace(block[0], fixed_effects=unexplained(columns_of(block[0])) - unexplained(block[1]))

    return within.map(with_effects).keep_in_place_of(within)


def within_levels(
    columns: Blocks[Columns], with_strata: bool, arms: int, study: Study
) -> tuple[Blocks[Columns], Array]:
    """The columns less their levels' means, and the sums of their products. Only the first `arms` count in either."""
    places = [*range(len(study.schema.absorbed)), *([None] if with_strata else [])]

    def over_units(block: Columns) -> Array:
        return block[1] * (block[0].rows.count * (block[0].rows.arm < arms))[:, None]

    def demeaned(block: Columns, sums: Array) -> Columns:
        means = sums / np.maximum(sums[:, :1], 1)
        means[:, 0] = 0
        return block[0], np.subtract(block[1], means, out=means)

    for place in places * (_SWEEPS if len(places) > 1 else 1):
        together = place is None and study.strata_together
        within = map_with_level_sums(columns, partial(_levels, place), over_units, demeaned, together)
        is_cheap = together and len(places) == 1  # to compute anew, beside keeping so many columns
        columns = within if is_cheap else within.keep_in_place_of(columns)
    return columns, columns.map(lambda block: over_units(block).T @ block[1]).total(add, fan_in=16)


def _levels(place: int | None, block: Columns) -> Array:
    return block[0].rows.level(place)
