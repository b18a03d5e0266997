"""An index: one number for each unit and arm that sums up what the covariates say of some target.

It is learned from the bounded sample, outside each unit's fold: a ridge on a series, trees for what that leaves, and a
shrunken effect for each level that has no indicator. Only its order has to be right, since a later step scales it.
"""

from dataclasses import dataclass

import numpy as np

from paribus.data.partitions import Covariates, DistinctRows
from paribus.data.sample import Sample
from paribus.data.schema import FEW_LEVELS
from paribus.data.study import Study
from paribus.engines.base import Engine
from paribus.estimator.learning.stages import is_large, training_sets
from paribus.estimator.outcome_models.learned import Boosted
from paribus.learners.basis import Basis, affordable_terms
from paribus.learners.ridge import Equations, ridge
from paribus.learners.summed import own_arm
from paribus.numerics.arrays import Array, quotient, rows_by_key

_MOST_UNITS = 40_000  # in a training set
_MOST_TERMS = 120
_UNITS_PER_TERM = 25
_NEWTON_STEPS = 3
_LARGEST_STEP = 2.0  # in a unit's log rate
_LEAST_SPREAD = 0.2  # see `ridge`


@dataclass(frozen=True)
class Target:
    """By sampled unit. With an exposure, the values are counts, and the index is the logarithm of their rate."""

    values: Array
    exposure: Array | None = None

    def take(self, units: Array) -> "Target":
        return Target(self.values[units], None if self.exposure is None else self.exposure[units])

    def residuals(self, index: Array) -> tuple[Array, Array]:
        """What is left, and the derivative of what is expected."""
        if self.exposure is None:
            return self.values - index, np.ones(len(index))
        expected = self.exposure * np.exp(index.clip(-10, 10))
        return self.values - expected, expected


@dataclass(frozen=True)
class _LevelEffects:
    category: int | None  # an absorbed one, or else the strata
    levels: Array  # in ascending order
    effects: Array

    @classmethod
    def fit(cls, category: int | None, rows: DistinctRows, residuals: Array, slopes: Array) -> "_LevelEffects":
        """Σ residual / (Σ slope + noise / the effects' variance), with that variance by the method of moments."""
        levels, level = np.unique(rows.level(category), return_inverse=True)
        total, size = np.bincount(level, residuals), np.bincount(level, slopes)
        shared = quotient(total @ total - residuals @ residuals, size @ size - slopes @ slopes).clip(0)
        noise = quotient(residuals @ residuals, slopes.sum())
        return cls(category, levels, quotient(shared * total, shared * size + noise))

    def predict(self, rows: DistinctRows) -> Array:
        own = rows.level(self.category)
        place = np.minimum(np.searchsorted(self.levels, own), len(self.levels) - 1)
        return np.where(self.levels[place] == own, self.effects[place], 0)


@dataclass(frozen=True)
class _Fit:
    coefficients: Array  # by arm and term
    trees: Boosted | None
    levels: list[_LevelEffects]


@dataclass(frozen=True)
class Index:
    basis: Basis
    serving: Array  # the fit that predicts each fold
    fits: list[_Fit]

    @classmethod
    def fit(cls, sample: Sample, target: Target, study: Study, engine: Engine) -> "Index":
        """The sample holds only units with an outcome. On a large table, each half of the folds predicts the other."""
        folds, sets, serving = study.folds, training_sets(study.folds), np.arange(study.folds)
        if is_large(study):
            serving = (np.arange(folds) < folds // 2).astype(int)
            sets = np.array([serving != 0, serving != 1])
        budget = min(_MOST_TERMS, affordable_terms(study), len(sample.rows) // _UNITS_PER_TERM)
        basis = Basis.series(study.encoding.features, budget)
        chosen = [np.flatnonzero(own[sample.rows.fold])[:_MOST_UNITS] for own in sets]
        tasks = engine.spread([(sample.take(units), target.take(units)) for units in chosen])
        return cls(basis, serving, tasks.map(lambda task: _fit(*task, basis, study)).collect())

    def predict(self, covariates: Covariates) -> Array:
        """By row and arm."""
        rows, arms = covariates.rows, len(self.fits[0].coefficients)
        index = np.empty((len(rows), arms))
        for number, members in rows_by_key(self.serving[rows.fold]):
            fit = self.fits[number]
            for chosen, values in self.basis.chunks(covariates, members):
                index[chosen] = (fit.coefficients @ values).T
            if fit.trees:
                features = covariates.features[:, members].T
                index[members] += np.column_stack([fit.trees.predict(features, arm) for arm in range(arms)])
            for effects in fit.levels:
                index[members] += effects.predict(rows)[members, None]
        return np.round(index, 9)  # so that equal rows are equal, whatever the order of a sum


def _fit(sample: Sample, target: Target, basis: Basis, study: Study) -> _Fit:
    rows, arms, covariates = sample.rows, len(study.donors), Covariates(sample.rows, study.encoding)
    if not np.bincount(rows.arm, np.abs(target.values), arms).any():
        return _Fit(np.zeros((arms, len(basis))), None, [])
    values = basis.values(covariates)
    weight = np.ones(len(rows)) if sample.units.weight is None else sample.units.weight / sample.units.weight.mean()
    coefficients = _series(values, basis.family, target, weight, rows.arm, arms)
    index, trees = own_arm((coefficients @ values).T, rows.arm), None
    if is_large(study) and study.encoding.features and study.settings.outcome_model not in ("linear", "series"):
        residuals, slopes = target.residuals(index)
        features, steps = covariates.features.T, quotient(residuals, slopes.mean())
        trees = Boosted.fit(features, rows.arm, arms, steps, sample.units.cluster, 1e-10, study.settings.seed)
        index = index + trees.predict(features, rows.arm) if trees else index
    categories: list[int | None] = list(range(len(study.schema.absorbed)))
    levels = []
    for category in [*categories, None] if study.strata > FEW_LEVELS else categories:
        levels.append(_LevelEffects.fit(category, rows, *target.residuals(index)))
        index = index + levels[-1].predict(rows)
    return _Fit(coefficients, trees, levels)


def _series(values: Array, family: Array, target: Target, weight: Array, arm: Array, arms: int) -> Array:
    """Iteratively reweighted least squares, with the outcome model's penalties. Without an exposure, it is one step."""
    coefficients, index = np.zeros((arms, len(values))), np.zeros(len(arm))
    members = dict(rows_by_key(arm))
    of_arms = [values.take(at, axis=1) for at in members.values()]
    for _ in range(1 if target.exposure is None else _NEWTON_STEPS):
        residuals, slopes = target.residuals(index)
        slopes = np.maximum(slopes, 0.05 * slopes.mean())  # a unit with next to no exposure would be all the noise
        root, working = np.sqrt(weight * slopes), index + quotient(residuals, slopes)
        sums = [
            _equations(own * root[at], (root * working)[at]) for own, at in zip(of_arms, members.values(), strict=True)
        ]
        coefficients[list(members)] = ridge(sums if sums[1:] else sums * 2, family, len(arm), _LEAST_SPREAD)[
            : len(sums)
        ]
        index = own_arm((coefficients @ values).T, arm).clip(index - _LARGEST_STEP, index + _LARGEST_STEP)
    return coefficients


def _equations(terms: Array, working: Array) -> Equations:
    return Equations.centred(terms @ terms.T, terms @ working, float(working @ working))
