"""Whether one arm lacks a needed value more often than another, beyond what the covariates explain.

That is the arm's slope in a regression of "lacks one" on a series of the covariates, within any levels.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from paribus.data.partitions import Covariates, Partition, partition_units
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.estimator.folds import assign_folds
from paribus.estimator.outcome_models.fixed_effects import Columns, within_levels
from paribus.inference.intervals import Interval
from paribus.inference.sums import Summands, add_up
from paribus.learners.basis import Basis, affordable_terms
from paribus.learners.summed import arm_indicators
from paribus.numerics.arrays import slices

_TERMS = 60
_MOST_GROUPS = 200
_VALUES = 1 << 20  # in one piece of summands


def measure_excess_loss(table: Blocks[pa.Table], study: Study) -> list[list[Interval]]:
    """Of each treated arm over the control. It is by place if those are few, and empty if no row is lost."""
    if not study.losses.incomplete.any():
        return []
    engine, held, study = table.engine, list(table.engine.kept), _with_the_lost(study)
    arms, basis = len(study.donors), Basis.series(study.encoding.matched, min(_TERMS, affordable_terms(study)))

    def with_columns(partition: Partition) -> Columns:
        """The terms, the treated arms, and whether the outcome is missing."""
        terms, arm = basis.values(Covariates(partition.rows, study.encoding)).T, partition.arm
        return partition, np.column_stack([terms, arm_indicators(study.assigned[arm], arms), arm >= arms])

    partitions = assign_folds(partition_units(table, study, []), study).keep()
    within, sums = within_levels(partitions.map(with_columns), bool(study.settings.strata), len(study.arms), study)
    inverse = np.linalg.pinv(sums[:-1, :-1] / sums[0, 0], 1e-10, hermitian=True)
    slopes = inverse @ sums[:-1, -1] / sums[0, 0]

    is_few = 1 < len(study.groups) <= _MOST_GROUPS
    in_places = study.places.sums(np.eye(len(study.groups))).T if is_few else np.ones((len(study.groups), 1))
    places = in_places.shape[1]

    def summands(block: Columns) -> Iterator[Summands]:
        """With the arm's column d and its loading Σ⁻¹ x, the slope is Σ loading · (β d + residual) / Σ loading · d."""
        (partition, columns), of_arms = block, slice(len(basis), -1)
        loadings = columns[:, :-1] @ inverse[:, len(basis) :]
        residuals, arm_columns = columns[:, -1] - columns[:, :-1] @ slopes, columns[:, of_arms]
        explained = slopes[len(basis) :] * arm_columns + residuals[:, None]
        for piece in slices(len(partition.units), _VALUES // (arms * places)):
            row, cluster = partition.units.row[piece], partition.units.cluster
            own = loadings[row, :, None] * in_places[partition.rows.group[row], None]
            parts = own * explained[row, :, None], own * arm_columns[row, :, None], own
            summed, over, noise_weights = (part.reshape(len(row), -1) for part in parts)
            is_lost, side = 1.0 * (partition.arm[row] >= arms), np.minimum(study.assigned[partition.arm[row]], 1)
            yield Summands(
                {"sum": summed, "over": over}, noise_weights, is_lost, side, None if cluster is None else cluster[piece]
            )

    sums_by_place = add_up(within, summands, ("sum", "over"), bool(study.clusters))
    engine.release(but=held)
    found = sums_by_place.ratios("sum", "over", study.settings.level, 1 / max(1 - len(slopes) / sums[0, 0], 0.5))
    return [found[at : at + places] for at in range(0, len(found), places)]


def _with_the_lost(study: Study) -> Study:
    """In one fold, whatever a column says, and with the incomplete rows as further arms."""
    lost = study.losses.incomplete.tolist()
    imputed = tuple(np.flatnonzero(lost).tolist())
    return replace(
        study,
        settings=replace(study.settings, folds=2, repeats=1),
        schema=replace(study.schema, imputed_arms=imputed, keeps_incomplete=True),
        arms=(*study.donors, *(lost[arm] for arm in imputed)),
        mean_weights=None,
        folds=1,
    )
