"""Fit the outcome model of each arm, fold and outcome."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from paribus import limits
from paribus.arrays import Array
from paribus.engines.base import Blocks
from paribus.outcomes.basis import Basis
from paribus.outcomes.learned import Boosted, Regressor
from paribus.outcomes.models import Fit, OutcomeModels
from paribus.outcomes.summed import Inputs, Means, Regression, SummedModel, Sums
from paribus.tables.homes import Home
from paribus.tables.intake import Study
from paribus.tables.sample import Sample

_MOST_TERMS = 800
_UNITS_PER_TERM = 4  # of the smaller arm, whose model has to extrapolate
_BORROWED_UNITS = 400  # a smaller arm than this leans on the slopes that it shares with the other
_SUMS_IN_TASK = 1 << 24
_REFITTED_UNITS = 15_000  # times the refits
_WORTH_REFITTING = 0.03  # the share of the residuals that the trees explain


def fit_outcome_models(homes: Blocks[Home], sample: Sample, study: Study) -> OutcomeModels:
    model, folds, outcomes = _summed_model(study), study.folds, len(study.settings.outcome)
    sums = homes.map(lambda home: model.sums(home, Inputs(home.sites, study.encoding), folds)).total(
        lambda a, b: tuple(map(np.add, a, b)), fan_in=int(np.clip(_SUMS_IN_TASK // (2 * folds * model.size), 2, 64))
    )
    assert sums is not None
    needed = None if study.settings.outcome_model in ("none", "linear", "series") else sample
    tasks = homes.engine.spread(list(product(range(folds), range(outcomes))))
    fits = tasks.map(lambda task: _fit(*task, model, sums, needed, study)).collect()
    return OutcomeModels(model, [fits[fold * outcomes : (fold + 1) * outcomes] for fold in range(folds)])


def _summed_model(study: Study) -> SummedModel:
    name, features = study.settings.outcome_model, study.encoding.features
    if name == "linear":
        return Regression(Basis.linear(features), penalised=False)
    if name in ("series", "auto"):
        supported = max(min(study.arms), min(sum(study.arms) // 4, _BORROWED_UNITS)) // _UNITS_PER_TERM
        budget = min(supported, _MOST_TERMS, int((limits.SUMS / study.folds) ** 0.5))
        return Regression(Basis.series(features, budget), penalised=True)
    return Means(len(study.groups))


def _fit(fold: int, outcome: int, model: SummedModel, sums: Sums, sample: Sample | None, study: Study) -> Fit:
    """The models of one fold and outcome, from the units outside the fold."""
    outside = np.arange(study.folds) != fold if study.folds > 1 else np.ones(1, dtype=bool)
    sums = tuple(part[outside].sum(axis=0) for part in sums)
    coefficients = model.solve(sums, outcome)
    if sample is None or not study.encoding.features:
        return Fit(coefficients, (None, None))
    rows = np.flatnonzero(outside[sample.sites.fold])
    inputs = Inputs(sample.sites.take(rows), study.encoding)
    training = _Training(inputs, sample.units.outcomes[rows, outcome], study.settings.seed)
    if isinstance(model, Regression):
        refits = min(2, _REFITTED_UNITS // len(rows)) if sample.shares.min() == 1 else 0
        return training.boost_series(model, sums, coefficients, refits)
    if study.settings.outcome_model == "boosting":
        control, treated = (training.boost(model, coefficients, arm) for arm in training.arms)
        return Fit(coefficients, (control, treated))
    cloned = training.clones(study.settings.outcome_model, float(study.middles[outcome]))
    return Fit(np.zeros_like(coefficients), cloned)


@dataclass(frozen=True)
class _Training:
    """The sampled units outside a fold, with one outcome."""

    inputs: Inputs
    observed: Array
    seed: int

    @property
    def arms(self) -> tuple[Array, Array]:
        return ~self.inputs.sites.treated, self.inputs.sites.treated

    def clones(self, regressor: object, middle: float) -> tuple[Regressor, Regressor]:
        features, order = self.inputs.features.T, self.inputs.encoding.as_given
        control, treated = (
            Regressor.fit(regressor, features[arm], self.observed[arm], order, middle, self.seed) for arm in self.arms
        )
        return control, treated

    def boost(self, model: SummedModel, coefficients: Array, among: Array | slice = slice(None)) -> Boosted | None:
        """Trees for what a summed model leaves."""
        features, treated = self.inputs.features.T, self.inputs.sites.treated
        predicted = model.predict(coefficients, self.inputs, np.arange(len(treated)))
        residuals = self.observed - np.where(treated, predicted[:, 1], predicted[:, 0])
        rounding = 1e-10 * float(self.observed.var())  # residuals this small are left by arithmetic, not by the model
        return Boosted.fit(features[among], treated[among], residuals[among], rounding, self.seed)

    def boost_series(self, series: Regression, sums: Sums, coefficients: Array, refits: int) -> Fit:
        """In a small table, what the series can't express is noise that spoils it. So it is refitted without that."""
        trees, refitted = self.boost(series, coefficients), None
        for _ in range(refits):
            if trees and trees.gain > _WORTH_REFITTING:
                rest = self.observed - trees.predict(self.inputs.features.T, self.inputs.sites.treated)
                refitted = series.solve_anew(sums, self.inputs, rest)
                trees = self.boost(series, refitted)
        return Fit(coefficients, (trees, trees), refitted)
