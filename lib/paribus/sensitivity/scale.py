"""Measure σν, the scale of the bias that a missing confounder can cause.

    σ² = mean(R²)          ν² = mean(2 m − α²)

α = s(X) · (D / e − (1 − D) / (1 − e)) is the effect's Riesz representer, where s(X) is the mean share given X, and
m = S · s(X) · (1 / e + 1 / (1 − e)). They use the propensity model, since K alone understates ν².
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from paribus.data.partitions import Partition
from paribus.data.sample import draw_sample
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.estimator.nuisances import fit_nuisances
from paribus.estimator.propensity import PropensityModel, predict_propensities
from paribus.estimator.ratios_of_sums import Summands, Sums, add_up
from paribus.estimator.scores import NEITHER, Scored
from paribus.estimator.tilting import Tilting, overlap_shares
from paribus.numerics.arrays import Array, Several, quotient, slices

_LEAST_PROPENSITY = 0.02  # of the arm's share of the table. One unit beyond it would decide ν².
_SCORE, _SHARE, _WEIGHT, _SQUARES, _RIESZ, _PLUG_IN = range(6)
_VALUES = 1 << 21  # in one piece of summands
Nuisances = tuple[Array, Array]  # the predictions and the propensities of each distinct row


@dataclass(frozen=True)
class Scale:
    """Each is by comparison and outcome."""

    outcome_variance: Array  # σ²
    riesz_variance: Array  # ν²
    relative_error: Array  # the standard error of σν, over σν
    correlation: Array  # of σν with the estimate

    @classmethod
    def of(cls, sums: Sums, comparisons: int) -> "Scale":
        totals, rows = sums.totals, np.arange(len(sums.totals))
        # A propensity model that is far off lowers the debiased ν², even below zero.
        riesz = np.where(totals[:, _RIESZ] > totals[:, _PLUG_IN] / 2, _RIESZ, _PLUG_IN)
        inverse, of_effect, of_scale = quotient(1, totals), np.zeros_like(totals), np.zeros_like(totals)
        of_effect[:, _SCORE], of_effect[:, _SHARE] = 1, -totals[:, _SCORE] * inverse[:, _SHARE]
        of_scale[:, _SQUARES], of_scale[:, _WEIGHT] = inverse[:, _SQUARES] / 2, -inverse[:, _WEIGHT]
        of_scale[rows, riesz] = inverse[rows, riesz] / 2
        effect_error, error = (np.sqrt(np.maximum(sums.covariance(own, own), 0)) for own in (of_effect, of_scale))
        figures = (
            totals[:, _SQUARES] * inverse[:, _WEIGHT],
            totals[rows, riesz] * totals[:, _WEIGHT] * inverse[:, _SHARE] ** 2,
            error,
            quotient(sums.covariance(of_effect, of_scale), effect_error * error).clip(-1, 1),
        )
        return cls(*(each.reshape(comparisons, -1) for each in figures))


def measure_scale(scores: Blocks[Several[Scored]], tilting: Tilting, study: Study) -> Scale:
    return _measure(scores.map(lambda comparisons: (comparisons, None)), tilting, study)


def measure_without(covariate: str, scores: Blocks[Several[Scored]], tilting: Tilting, study: Study) -> Scale:
    """With both models fitted anew, as if the table lacked this covariate."""
    variables, held = study.elements.get(covariate, (covariate,)), list(scores.engine.kept)
    sources = [feature.source for feature in study.encoding.features if feature.variable in variables]

    def blanked(partition: Partition) -> Partition:
        values = partition.rows.values.copy()
        values[:, sources] = np.nan
        levels = partition.rows.levels * np.array([name != covariate for name in study.schema.absorbed], dtype=bool)
        rows = replace(partition.rows, values=values, levels=levels, log_odds=None)
        return Partition(partition.number, rows, replace(partition.units, labels=None))

    partitions = scores.map(lambda each: blanked(each[0].partition)).keep()
    sample = draw_sample(partitions, study)
    nuisances, partitions = fit_nuisances(partitions, sample, study)
    units, sample = partitions.map(nuisances.predict), nuisances.with_log_odds(sample)
    refitted = predict_propensities(units, PropensityModel.fit(sample, study, scores.engine), study)
    scale = _measure(scores.join(refitted.map(lambda pair: (pair[0].final, pair[1]))), tilting, study)
    scores.engine.release(but=held)
    return scale


def _measure(blocks: Blocks[tuple[Several[Scored], Nuisances | None]], tilting: Tilting, study: Study) -> Scale:
    outcomes = len(study.given.outcome)

    def summands(block: tuple[Several[Scored], Nuisances | None]) -> Iterator[Summands]:
        (comparisons, nuisances), units = block, block[0][0].partition.units
        parts = [_parts(scored, nuisances, tilting, study) for scored in comparisons]
        for rows in slices(len(units), _VALUES // (6 * outcomes * len(parts)) + 1):
            values = [np.stack(np.broadcast_arrays(*(each[rows] for each in own)), axis=2) for own in parts]
            yield Summands(np.concatenate(values, axis=1), None if units.cluster is None else units.cluster[rows])

    return Scale.of(add_up(blocks, summands, study), len(study.treated_arms))


def _parts(scored: Scored, nuisances: Nuisances | None, tilting: Tilting, study: Study) -> list[Array]:
    """The summands, in the order of their names above. Each is by unit, and by outcome if it differs for them."""
    population, units, side = scored.population, scored.partition.units, scored.side
    assert population.propensities is not None
    predictions, propensities = nuisances or (scored.predicted.final, population.propensities)
    least = _LEAST_PROPENSITY * study.weight_totals[[0, scored.arm]] / study.weight_totals.sum()
    chances = np.maximum(scored.both_sides(propensities), least)
    inside = (population.left_out == 0) & ~tilting.trims(population.propensities)
    tilt = (inside * (overlap_shares(population.propensities) if tilting.overlap else 1.0))[units.row]
    sides = study.settings.population_sides
    mean_share = tilt * (chances[:, sides[0]] if len(sides) == 1 else 1)
    m = population.members(scored.arm)[units.row] * tilt * mean_share * (1 / chances).sum(axis=1)
    squared_representer = (scored.on_own_side(mean_share) ** 2 / chances**2).sum(axis=1)
    weight, outcomes = units.weighted(np.ones(len(units))), range(len(study.given.outcome))
    residuals = scored.predicted.residuals(predictions)[:, outcomes]
    return [
        np.column_stack([scored.effect_scores(outcome) for outcome in outcomes]),
        scored.share[:, None],
        weight[:, None],
        (weight * inside[units.row] * (side != NEITHER))[:, None] * residuals**2,
        (weight * (2 * m - squared_representer))[:, None],
        (weight * m)[:, None],
    ]
