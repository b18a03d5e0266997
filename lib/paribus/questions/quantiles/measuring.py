"""From one repeat's scores to both sides' distributions, and the covariance of their errors."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from paribus.data.partitions import Covariates
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.estimator.curves.index import Index, Target
from paribus.estimator.curves.regression import fit_regression
from paribus.estimator.curves.units import CurveUnits, Piece, indices_of
from paribus.estimator.scores import Scored
from paribus.inference.bands import Place, correlations, places_with_answers
from paribus.inference.curves import Curves, estimate_curves, with_clusters
from paribus.inference.means import Means
from paribus.inference.quantiles import Distribution, QuantilePair
from paribus.learners.summed import own_arm
from paribus.numerics.arrays import Array, quotient
from paribus.questions.quantiles.distributions import estimate_distributions
from paribus.questions.question import UnitScores

_DRAWN = np.linspace(0.025, 0.975, 20)  # the shares, of both sides together, at which the distributions are reported


@dataclass(frozen=True)
class Measured:
    """Of one outcome, comparison and place. Values are measured from the outcome's middle."""

    place: Place
    pair: QuantilePair
    values: Array
    curves: Curves  # the distribution functions at those values
    sizes: Array  # effective, by side


def measure_outcome(means: Means, units: UnitScores, outcome: str) -> Iterator[list[Measured]]:
    """For each treated arm."""
    study, column = means.study, means.study.roles.column_of(outcome)
    learned = _learn_indices(units, column, study)

    def reduced(scored: Scored, cluster: Array | None) -> CurveUnits:
        covariates = Covariates(scored.partition.rows, study.encoding)
        indices = indices_of(scored, column, [scored.both_sides(own.predict(covariates)) for own in learned], study)
        return CurveUnits.of(scored, indices, scored.partition.units.outcomes[:, column], cluster)

    for arm in study.treated_arms:
        scores = with_clusters(units.of_arm(arm), units.cross_fitted_weights, study)
        blocks = scores.map(lambda pair: reduced(*pair)).keep()
        yield _measure(blocks, places_with_answers(means, arm, outcome, units.allowances[arm - 1]), study)
        blocks.release()


def _learn_indices(units: UnitScores, column: int, study: Study) -> list[Index]:
    """Of the outcome's normal score, and of that score's spread. The mean's model may miss both, in a long tail."""
    from scipy.special import ndtri

    if study.settings.outcome_model == "none" or study.settings.is_plain:
        return []
    sample, engine = units.sample.take(units.sample.rows.arm < len(study.donors)), units.blocks.engine
    _, value, counts = np.unique(sample.units.outcomes[:, column], return_inverse=True, return_counts=True)
    scores = ndtri((counts.cumsum() - counts / 2) / counts.sum())[value]
    location = Index.fit(sample, Target(scores), study, engine)
    residuals = scores - own_arm(location.predict(Covariates(sample.rows, study.encoding)), sample.rows.arm)
    return [location, Index.fit(sample, Target(np.abs(residuals)), study, engine)]


def _measure(blocks: Blocks[CurveUnits], places: list[Place], study: Study) -> list[Measured]:
    shares, (regression, sample) = np.array(study.settings.quantiles), fit_regression(blocks, study)
    distributions = estimate_distributions(blocks, regression, sample, shares, study)
    places = [own for own in places if regression.sizes[own.number].all()]
    sides = {own.number: (distributions[own.number, 0], distributions[own.number, 1]) for own in places}
    limits = np.zeros((1 + len(study.group_names), 2, len(shares) + len(_DRAWN)))  # by place, side and column
    for number, both in sides.items():
        limits[number] = [np.append(own.nearest(shares), _pooled(*both).quantile(_DRAWN)) for own in both]

    def at_or_below(piece: Piece, place: int) -> Array:
        return np.asarray(piece.units.observed <= limits[place, piece.side, :, None], dtype=float)

    curves, measured = estimate_curves(blocks, regression, at_or_below, limits.shape[2], study), []
    for place in places:
        own, sizes = curves[place.number].inflated(place.inflation), regression.sizes[place.number]
        covariance = _at_the_quantiles(own.of_columns(np.arange(len(shares))), shares, sizes)
        values, first = np.unique(limits[place.number, 0, len(shares) :], return_index=True)
        pair = QuantilePair(shares, sides[place.number], covariance)
        measured.append(Measured(place, pair, values, own.of_columns(len(shares) + first), sizes))
    return measured


def _pooled(control: Distribution, treated: Distribution) -> Distribution:
    values = np.union1d(control.values, treated.values)
    shares = [np.append(0, own.shares)[np.searchsorted(own.values, values, "right")] for own in (control, treated)]
    return Distribution(values, np.mean(shares, axis=0))


def _at_the_quantiles(curves: Curves, shares: Array, sizes: Array) -> Array:
    """The covariance at the nearest values, carried over to the shares τ as a share's would be: by τ (1 − τ).

    Where hardly a unit lies beyond that value, the effective size stands in for it.
    """
    spread, sizes = curves.means * (1 - curves.means), sizes[:, None]
    per_spread = np.where(spread * sizes > 1, quotient(curves.variances, spread), 1 / sizes)
    errors = np.sqrt(per_spread * shares * (1 - shares)).ravel()
    correlation = correlations(curves.covariance.reshape(len(errors), -1))
    np.fill_diagonal(correlation, 1)
    return np.asarray(correlation * np.outer(errors, errors)).reshape(curves.covariance.shape)
