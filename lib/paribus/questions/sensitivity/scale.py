"""Measure σν, the scale of the bias that a missing confounder can cause.

    σ² = mean(R²)          ν² = mean(2 m − α²)

α = s(X) · (D / e − (1 − D) / (1 − e)) is the effect's Riesz representer, where s(X) is the mean share given X, and
m = S · s(X) · (1 / e + 1 / (1 − e)). They use the propensity model, since K alone understates ν².
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from paribus.data.partitions import Partition
from paribus.data.roles import Kind
from paribus.data.sample import draw_sample
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.estimator.nuisances import fit_nuisances
from paribus.estimator.propensity import PropensityModel, predict_propensities
from paribus.estimator.scores import NEITHER, Scored
from paribus.estimator.tilting import Tilting, of_treatments
from paribus.inference.own_outcome import many_levels, with_noise_variances
from paribus.inference.sums import Summands, Sums, add_up
from paribus.numerics.arrays import Array, Several, quotient, slices
from paribus.questions.question import UnitScores

_LEAST_PROPENSITY = 0.02  # of the arm's share of the table. One unit beyond it would decide ν².
_SUMS = ("score", "share", "weight", "squared_residual", "debiased_riesz", "plug_in_riesz")
_VALUES = 1 << 21  # in one piece of summands


class _Fit(NamedTuple):
    propensities: Array  # by distinct row
    noise_variances: Array  # by unit, or NaN where it has no residual


@dataclass(frozen=True)
class Scale:
    """Each has an entry for every comparison and outcome, in that order. `Exposure` says what they are."""

    outcome_variance: Array
    riesz_variance: Array
    relative_error: Array
    correlation: Array

    @classmethod
    def of(cls, sums: Sums, has_many_levels: bool) -> "Scale":
        """A propensity model that is far off lowers the debiased ν², even below zero. So do small levels."""
        debiased, plug_in, weight, share = sums["debiased_riesz"], sums["plug_in_riesz"], sums["weight"], sums["share"]
        is_sound = 0.0 if has_many_levels else 1.0 * (debiased.value > plug_in.value / 2)
        riesz, outcome_variance = debiased * is_sound + plug_in * (1 - is_sound), sums["squared_residual"] / weight
        effect, log_scale = sums["score"] / share, (outcome_variance.log() + (riesz / weight).log()) / 2
        errors = sums.std_error(effect) * sums.std_error(log_scale)
        return cls(
            outcome_variance=np.nan_to_num(outcome_variance.value),
            riesz_variance=quotient(riesz.value * weight.value, share.value**2),
            relative_error=sums.std_error(log_scale),
            correlation=quotient(sums.covariance(effect, log_scale), errors).clip(-1, 1),
        )


def measure_scale(units: UnitScores, study: Study) -> Scale:
    def with_fit(block: tuple[Several[Scored], Array]) -> tuple[Several[Scored], _Fit | None]:
        comparisons, variances = block
        return comparisons, _Fit(np.asarray(comparisons[0].population.propensities), variances)

    levels = many_levels(units.cross_fitted_weights, study)
    blocks = with_noise_variances(units.blocks, lambda comparisons: comparisons[0].predicted, levels, study)
    return _measure(blocks.map(with_fit), units, study)


def measure_without(covariate: str, units: UnitScores, study: Study) -> Scale:
    """With both models fitted anew, as if the table lacked this covariate."""
    variables, engine = study.elements.get(covariate, (covariate,)), units.blocks.engine
    sources, held = [own.source for own in study.encoding.features if own.variable in variables], list(engine.kept)

    def blanked(partition: Partition) -> Partition:
        values = partition.rows.values.copy()
        values[:, sources] = np.nan
        levels = partition.rows.levels * np.array([name != covariate for name in study.schema.absorbed], dtype=bool)
        rows = replace(partition.rows, values=values, levels=levels, log_odds=None)
        return Partition(partition.number, rows, replace(partition.units, labels=None))

    partitions = units.blocks.map(lambda each: blanked(each[0].partition)).keep()
    sample = draw_sample(partitions, study)
    nuisances, partitions = fit_nuisances(partitions, sample, study)
    model = PropensityModel.fit(nuisances.with_log_odds(sample), study, engine)
    refitted = predict_propensities(partitions.map(nuisances.predict), model, study)
    with_variances = with_noise_variances(
        refitted, itemgetter(0), many_levels(units.cross_fitted_weights, study), study
    )
    fits = with_variances.map(lambda block: _Fit(propensities=block[0][1], noise_variances=block[1]))
    scale = _measure(units.blocks.join(fits), units, study)
    engine.release(but=held)
    return scale


def _measure(blocks: Blocks[tuple[Several[Scored], _Fit | None]], scores: UnitScores, study: Study) -> Scale:
    outcomes, tilting = len(study.roles.named(Kind.OUTCOME)), scores.tilting

    def summands(block: tuple[Several[Scored], _Fit | None]) -> Iterator[Summands]:
        comparisons, fit = block
        assert fit and tilting
        units, terms = comparisons[0].partition.units, [_terms(own, fit, tilting, study) for own in comparisons]
        for rows in slices(len(units), _VALUES // (len(_SUMS) * outcomes * len(terms)) + 1):
            shape, cluster = (rows.stop - rows.start, outcomes), None if units.cluster is None else units.cluster[rows]
            columns = {name: np.hstack([np.broadcast_to(own[name][rows], shape) for own in terms]) for name in _SUMS}
            yield Summands(
                columns, np.zeros((shape[0], 1)), units.outcomes[rows, 0], comparisons[0].side[rows], cluster
            )

    sums = add_up(blocks, summands, _SUMS, bool(study.clusters))
    return Scale.of(sums, has_many_levels=many_levels(scores.cross_fitted_weights, study) is not None)


def _terms(scored: Scored, fit: _Fit, tilting: Tilting, study: Study) -> dict[str, Array]:
    """Each is by unit, and by outcome if it differs for them."""
    population, units, sides = scored.population, scored.partition.units, study.settings.population_sides
    assert population.propensities is not None
    least = _LEAST_PROPENSITY * study.weight_totals[[0, scored.arm]] / study.weight_totals.sum()
    chances = np.maximum(scored.both_sides(fit.propensities), least)
    inside = (population.left_out == 0) & ~tilting.trims(population.propensities)
    tilt = (inside * (tilting.overlap_shares(population.propensities) if tilting.overlap else 1.0))[units.row]
    of_sides = np.maximum(scored.both_sides(of_treatments(fit.propensities, study.assigned)), least)
    mean_share = tilt * (of_sides[:, sides[0]] if len(sides) == 1 else 1)
    m = population.members(scored.arm)[units.row] * tilt * mean_share * (1 / chances).sum(axis=1)
    squared_representer = (scored.on_own_side(mean_share) ** 2 / chances**2).sum(axis=1)

    weight, outcomes = units.weighted(np.ones(len(units))), range(len(study.roles.named(Kind.OUTCOME)))
    # A unit without donors takes no part in the study, and one that is alone in its level has no residual.
    takes_part = ~population.left_out_for("no_donor")[units.row] & ~np.isnan(fit.noise_variances[:, 0])
    has_residual = inside[units.row] & (scored.side != NEITHER)
    return {
        "score": np.column_stack([scored.effect_scores(outcome) for outcome in outcomes]),
        "share": scored.share[:, None],
        "weight": (weight * takes_part)[:, None],
        "squared_residual": (weight * has_residual)[:, None] * np.nan_to_num(fit.noise_variances[:, outcomes]),
        "debiased_riesz": (weight * (2 * m - squared_representer))[:, None],
        "plug_in_riesz": (weight * m)[:, None],
    }
