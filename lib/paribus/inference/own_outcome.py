"""Undo what a level's fixed effect has seen of a unit's own outcome.

A fixed effect is a mean over the m units of its level, so it takes 1 / m of each unit's noise and of its own effect.
That cancels from the arms' means. It doesn't from the residuals' variance, nor from how effects vary between units.
So where levels are many, a regression within them gives back to each arm its slopes on some covariates. What is then
left of the residuals is scaled up.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from paribus.data.encoding import Encoding
from paribus.data.partitions import Partition
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.estimator.levels import map_with_level_sums
from paribus.estimator.outcome_models.models import Predicted
from paribus.estimator.scores import Scored
from paribus.learners.summed import arm_indicators
from paribus.numerics.arrays import Array, quotient
from paribus.numerics.hashing import bucket, mix

V = TypeVar("V")
Levels = Callable[[Partition], Array]  # each unit's
_MANY_LEVELS = 0.25  # times √n. With fewer, 1 / m is under a quarter of a typical relative standard error.
_MOST_TERMS = 400  # of the regression
_SMALL_LEVEL = 50  # units, whose residuals are then correlated enough to be summed before squaring


def many_levels(cross_fitted_weights: bool, study: Study) -> Levels | None:
    """The most numerous of the levels that have fixed effects, if they are enough to matter."""
    has_strata = not cross_fitted_weights and study.settings.outcome_model != "none"
    counts = [*study.absorbed_levels, study.strata if has_strata else 1]
    if max(counts) <= max(_MANY_LEVELS * sum(study.arms) ** 0.5, 1):
        return None
    place, arms = counts.index(max(counts)), len(study.donors)
    category = place if place < len(study.absorbed_levels) else None

    def levels(partition: Partition) -> Array:
        """A unit without an outcome is in no fixed effect, so it is a level of its own."""
        rows, units = partition.rows, partition.units
        return np.where(rows.arm[units.row] < arms, rows.level(category)[units.row], units.chance.view(np.uint64))

    return levels


@dataclass(frozen=True)
class _Within:
    """Each is by unit."""

    size: Array  # m
    residuals: Array  # less their level's mean and the regression, by column
    effects: Array  # what the regression adds to each treated arm's effect on the first column


def _regress_within(
    blocks: Blocks[V], predicted_of: Callable[[V], Predicted], levels: Levels, covariates: Encoding, study: Study
) -> tuple[Blocks[tuple[V, _Within]], float]:
    """Of the residuals on 1 and the covariates, for each arm. Also the share of the degrees of freedom that is left."""
    arms, measures = len(study.arms), len(study.roles.measures)
    covariates = replace(covariates, features=covariates.features[: _MOST_TERMS // arms])

    def terms(block: V) -> Array:
        partition = predicted_of(block).partition
        features = zip(covariates.expand(partition.rows.values), covariates.features, strict=True)
        standardized = [(values - feature.mean) / feature.spread for values, feature in features]
        return np.column_stack([np.ones(len(partition.rows)), *standardized])[partition.units.row]

    def columns(block: V) -> Array:
        """The terms, the terms in each treated arm, and the residuals."""
        predicted, shared = predicted_of(block), terms(block)
        in_arm = arm_indicators(predicted.partition.rows.arm[predicted.partition.units.row], arms)
        return np.hstack([shared, *(shared * own[:, None] for own in in_arm.T), predicted.residuals(predicted.final)])

    def demeaned(block: V, sums: Array) -> tuple[V, Array, Array]:
        size = sums[:, 0]
        return block, size, columns(block) - sums / size[:, None]

    within = map_with_level_sums(blocks, lambda block: levels(predicted_of(block).partition), columns, demeaned).keep()
    products, df = within.totals(lambda own: (own[2].T @ own[2], float((1 - 1 / own[1]).sum())), fan_in=16)
    gram, cross = products[:-measures, :-measures], products[:-measures, -measures:]
    inverse = np.linalg.pinv(gram, 1e-9, hermitian=True)
    slopes = inverse @ cross

    def regressed(own: tuple[V, Array, Array]) -> tuple[V, _Within]:
        block, size, values = own
        residuals = values[:, -measures:] - values[:, :-measures] @ slopes
        return block, _Within(size, residuals, terms(block) @ slopes[:, 0].reshape(arms, -1)[1:].T)

    return within.map(regressed), max(1 - float(np.trace(inverse @ gram)) / max(df, 1), 0.5)


def with_noise_variances(
    blocks: Blocks[V], predicted_of: Callable[[V], Predicted], levels: Levels | None, study: Study
) -> Blocks[tuple[V, Array]]:
    """Each block with R² / (1 − 1 / m), by unit and column. It is NaN for a unit that is alone in its level."""
    if levels is None:
        return blocks.map(lambda block: (block, predicted_of(block).residuals(predicted_of(block).final) ** 2))
    within, left = _regress_within(blocks, predicted_of, levels, study.encoding, study)

    def variances(own: _Within) -> Array:
        return own.residuals**2 / np.where(own.size > 1, 1 - 1 / own.size, np.nan)[:, None] / left

    return within.map(lambda pair: (pair[0], variances(pair[1])))


@dataclass(frozen=True)
class UnitEffects:
    """Scores whose mean, given the modifiers, is the effect on the first outcome. Arrays are by unit."""

    scored: Scored
    scores: Array
    cluster: Array | None  # within which they may be correlated
    fold: Array  # which holds whole clusters


def unit_effects(scores: Blocks[Scored], levels: Levels | None, study: Study) -> Blocks[UnitEffects]:
    """With many levels, each residual is measured from the level's other units alone: R · m / (m − 1)."""
    if levels is None:
        return scores.map(_as_they_are)

    def corrected(pair: tuple[Scored, _Within]) -> UnitEffects:
        scored, within = pair
        residuals = within.residuals[:, 0] * quotient(within.size, within.size - 1)
        control, treated = scored.both_sides(scored.predicted.final[:, :, 0]).T
        effects = treated - control + within.effects[:, scored.arm - 1]
        scores = scored.share * effects + np.where(scored.side == 0, -1, 1) * scored.weight * residuals
        units = scored.partition.units
        if units.cluster is not None:
            return UnitEffects(scored, scores, units.cluster, scored.partition.rows.fold[units.row])
        cluster = mix(np.where(within.size <= _SMALL_LEVEL, levels(scored.partition), units.chance.view(np.uint64)))
        return UnitEffects(scored, scores, cluster, bucket(mix(cluster, study.settings.seed), study.folds))

    return _regress_within(scores, lambda scored: scored.predicted, levels, study.modifiers, study)[0].map(corrected)


def inflation(terms: int, units: int, levels: Levels | None, study: Study) -> float:
    """Residuals are too small by what was fitted to them: so many terms, and the levels that weren't corrected for."""
    fixed_effects = 0 if levels else study.strata - 1 + sum(study.absorbed_levels)
    return 1 / max(1 - terms / units - fixed_effects / sum(study.arms), 0.5)


def _as_they_are(scored: Scored) -> UnitEffects:
    rows, units = scored.partition.rows, scored.partition.units
    return UnitEffects(scored, scored.effect_scores(0), units.cluster, rows.fold[units.row])
