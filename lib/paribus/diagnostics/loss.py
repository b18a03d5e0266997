"""Whether one arm lacks the outcome more often than another, beyond what the covariates explain.

That is the arm's slope in a regression of "lacks the outcome" on a series of the covariates, within any levels.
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
from paribus.numerics.arrays import Array

_TERMS = 60


def measure_excess_loss(table: Blocks[pa.Table], study: Study) -> list[Interval]:
    """Of each treated arm over the control. There are none if no outcome is missing."""
    if not any(study.lost):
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

    def summands(block: Columns) -> Iterator[Summands]:
        """β + Σ⁻¹ x (L − xᵀβ), whose mean is β."""
        (partition, columns), of_arms = block, slice(len(basis), None)
        loadings, residuals = columns[:, :-1] @ inverse[:, of_arms], columns[:, -1] - columns[:, :-1] @ slopes
        row, arm = partition.units.row, partition.arm[partition.units.row]
        terms: dict[str, Array] = {
            "sum": (slopes[of_arms] + loadings * residuals[:, None])[row],
            "units": np.ones((1, 1)),
        }
        is_lost, side = (arm >= arms).astype(float), np.minimum(study.assigned[arm], 1)
        yield Summands(terms, loadings[row], is_lost, side, partition.units.cluster)

    found = add_up(within, summands, ("sum", "units"), bool(study.clusters))
    engine.release(but=held)
    return found.ratios("sum", "units", study.settings.level, 1 / max(1 - len(slopes) / sums[0, 0], 0.5))


def _with_the_lost(study: Study) -> Study:
    """In one fold, whatever a column says, and with the rows that lack an outcome as further arms."""
    imputed = tuple(np.flatnonzero(study.lost).tolist())
    return replace(
        study,
        settings=replace(study.settings, folds=2, repeats=1),
        schema=replace(study.schema, imputed_arms=imputed),
        arms=(*study.donors, *(study.lost[arm] for arm in imputed)),
        mean_weights=None,
        folds=1,
    )
