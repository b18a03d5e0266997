"""The propensity model e_a(X): each unit's chance of each arm, from models that didn't see it.

Trimming and the overlap population need it. A unit's own K won't do for those: K depends on the unit's arm, so
trimming on it would select by treatment. A large table's rows have their log-odds already, from the stack. For a
small one, here are a logistic series and trees.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from paribus.data.encoding import Encoding
from paribus.data.partitions import Covariates, DistinctRows
from paribus.data.sample import Sample
from paribus.data.schema import FEW_LEVELS
from paribus.data.study import Study
from paribus.engines.base import Blocks, Engine
from paribus.estimator.levels import map_with_level_sums
from paribus.estimator.outcome_models.models import Predicted
from paribus.learners.basis import Basis, affordable_terms
from paribus.learners.boosting import Trees, boost_if_it_gains
from paribus.learners.losses import LogLoss
from paribus.learners.ridge import Equations, shrunken_slopes
from paribus.numerics.arrays import Array, rows_by_key

_MOST_UNITS = 50_000
_MOST_TERMS = 150
_NEWTON_STEPS = 7
_FEWEST_TO_BOOST = 200  # Without trees, `corner_without_controls` has a tenth more error in benchmarks/constants.py.
_LARGEST_LOG_ODDS = 15
_PRIOR_UNITS = 2  # of each arm in a level, which hold a small level to the model. A level of one unit needs them.
WithPropensities = tuple[Predicted, Array]  # by distinct row and arm


@dataclass(frozen=True)
class _LogOdds:
    """Of one treated arm against the control: a logistic series, and trees for what it leaves."""

    coefficients: Array
    trees: Trees | None


@dataclass(frozen=True)
class PropensityModel:
    encoding: Encoding
    basis: Basis
    fits: list[list[_LogOdds]]  # by fold and treated arm

    @classmethod
    def fit(cls, sample: Sample, study: Study, engine: Engine) -> "PropensityModel":
        """Log-odds that the rows already have need no more than a correction for sampling weights."""
        if sample.rows.log_odds is not None and study.mean_weights is None:
            return cls(study.encoding, Basis.linear(()), [])
        sample, treated = sample.thinned(_MOST_UNITS), len(study.arms) - 1
        budget = min(_MOST_TERMS, affordable_terms(study), len(sample.rows) // 20)
        basis = Basis.series(study.encoding.features, budget)
        tasks = engine.spread(list(product(range(study.folds), range(1, treated + 1))))
        fits = tasks.map(lambda task: _fit(*task, sample, basis, study)).collect()
        return cls(study.encoding, basis, [fits[at : at + treated] for at in range(0, len(fits), treated)])

    def predict(self, rows: DistinctRows) -> Array:
        """By row and arm."""
        return propensities_of(self.log_odds(rows))

    def log_odds(self, rows: DistinctRows) -> Array:
        """By row and treated arm."""
        covariates = Covariates(rows, self.encoding)
        log_odds = np.zeros((len(rows), len(self.fits[0]))) if rows.log_odds is None else rows.log_odds.copy()
        for fold, members in rows_by_key(rows.fold) if self.fits else ():
            coefficients = np.array([fit.coefficients for fit in self.fits[fold]])
            for chosen, values in self.basis.chunks(covariates, members):
                log_odds[chosen] += (coefficients @ values).T
            for arm, fit in enumerate(self.fits[fold]):
                if fit.trees:
                    log_odds[members, arm] += fit.trees.predict(covariates.features[:, members].T)
        return log_odds


def propensities_of(log_odds: Array) -> Array:
    """By row and arm, from the log-odds of each treated arm against the control."""
    odds = np.exp(log_odds.clip(-_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS))
    return _normalised(np.column_stack([np.ones(len(odds)), odds]))


def predict_propensities(units: Blocks[Predicted], model: PropensityModel, study: Study) -> Blocks[WithPropensities]:
    """Levels that are too many for the model's indicators are allowed for afterwards."""
    blocks = units.map(lambda part: (part, model.predict(part.partition.rows)))
    places: list[int | None] = list(range(len(study.schema.absorbed)))
    if study.settings.strata and (study.strata > FEW_LEVELS or study.clusters):
        places.append(None)
    for place in places:
        together = place is None and study.strata_together
        blocks = map_with_level_sums(blocks, partial(_levels, place), _seen_and_expected, _within_level, together)
    return blocks


def _levels(place: int | None, block: WithPropensities) -> Array:
    return block[0].partition.rows.level(place)


def _seen_and_expected(block: WithPropensities) -> Array:
    partition, expected = block[0].partition, block[1]
    seen = partition.arm[:, None] == np.arange(expected.shape[1])
    return np.stack([seen, expected], axis=1) * partition.row_weights[:, None, None]


def _within_level(block: WithPropensities, sums: Array) -> WithPropensities:
    """Scale each arm's chance by how much commoner than expected it is among the level's other units."""
    others = sums - _seen_and_expected(block) / block[0].partition.rows.count[:, None, None] + _PRIOR_UNITS
    return block[0], _normalised(block[1] * others[:, 0] / others[:, 1])


def _normalised(odds: Array) -> Array:
    return odds / odds.sum(axis=1, keepdims=True)


def _fit(fold: int, arm: int, sample: Sample, basis: Basis, study: Study) -> _LogOdds:
    training = sample.take(np.isin(sample.rows.arm, (0, arm)) & ((sample.rows.fold != fold) | (study.folds == 1)))
    covariates, units, boosted = Covariates(training.rows, study.encoding), training.units, None
    weight = np.ones(len(units)) if units.weight is None else units.weight / units.weight.mean()
    learned = np.zeros(len(units)) if training.rows.log_odds is None else training.rows.log_odds[:, arm - 1]
    loss = LogLoss(training.rows.arm == arm, weight, learned - learned.mean())
    coefficients, loss = _logistic_ridge(basis.values(covariates), basis.family, loss, units.cluster)
    if study.folds > 1:
        boosted = boost_if_it_gains(covariates.features.T, loss, study.settings.seed, units.cluster, _FEWEST_TO_BOOST)
    coefficients[0] -= np.log(sample.shares[arm] / sample.shares[0])  # the arms were sampled at their own rates
    coefficients[0] -= learned.mean()
    return _LogOdds(coefficients, boosted.trees if boosted else None)


def _logistic_ridge(values: Array, family: Array, loss: LogLoss, cluster: Array | None) -> tuple[Array, LogLoss]:
    """Iteratively reweighted least squares, with the outcome model's penalties. It adds to the loss's log-odds."""
    coefficients, offset = np.zeros(len(values)), loss.log_odds
    coefficients[0] = np.log((loss.weight @ loss.happened + 0.5) / (loss.weight @ ~loss.happened + 0.5))
    loss, size = replace(loss, log_odds=offset + coefficients @ values), len(loss)
    if not (loss.weight @ loss.happened and loss.weight @ ~loss.happened):
        return coefficients, loss
    independent = size / _design_effect(loss, cluster)
    for _ in range(_NEWTON_STEPS):
        curvature = np.maximum(loss.chance * (1 - loss.chance), 1e-3)
        root = np.sqrt(loss.weight * curvature)
        terms, working = values * root, root * (loss.log_odds - offset + (loss.happened - loss.chance) / curvature)
        sums = Equations.centred(terms @ terms.T, terms @ working, working @ working)
        slopes = shrunken_slopes(sums.gram, sums.cross, sums.squares, independent, family, np.zeros(len(family)))
        step, before = sums.with_intercept(slopes) - coefficients, loss.mean(size)
        for length in (1, 0.5, 0.25, 0.125, 0):  # a full step can overshoot where the arms are nearly apart
            loss = replace(loss, log_odds=offset + (coefficients + length * step) @ values)
            if loss.mean(size) <= 1.05 * before:
                break
        coefficients = coefficients + length * step
    return coefficients, loss


def _design_effect(loss: LogLoss, cluster: Array | None) -> float:
    """How many units say as much as one would, for their unequal weights and their clusters."""
    sums = (
        loss.residuals if cluster is None else np.bincount(np.unique(cluster, return_inverse=True)[1], loss.residuals)
    )
    return max(1.0, float(sums @ sums / (loss.residuals @ (loss.happened - loss.chance))))
