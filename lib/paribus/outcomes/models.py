"""Fit the outcome model of each arm, fold and outcome, and predict with the models that didn't see a unit."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from paribus import limits
from paribus.arrays import Array, rows_by_key
from paribus.engines.base import Blocks
from paribus.outcomes.basis import Basis
from paribus.outcomes.learned import Boosted, Correction, Regressor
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


@dataclass(frozen=True)
class Fit:
    coefficients: Array
    corrections: tuple[Correction | None, Correction | None]  # for each arm
    refitted: Array | None = None

    @property
    def beneath(self) -> Array:
        """The coefficients that the corrections add to."""
        return self.coefficients if self.refitted is None else self.refitted


@dataclass(frozen=True)
class Predictions:
    """By point, arm and outcome."""

    final: Array
    summed: Array  # of the summed model alone


@dataclass(frozen=True)
class OutcomeModels:
    summed: SummedModel
    fits: list[list[Fit]]  # by fold and outcome

    def predict(self, inputs: Inputs) -> Predictions:
        summed = self._summed(inputs, [[fit.coefficients for fit in fits] for fits in self.fits])
        every = [fit for fits in self.fits for fit in fits]
        if any(fit.refitted is not None for fit in every):
            final = self._summed(inputs, [[fit.beneath for fit in fits] for fits in self.fits])
        elif any(any(fit.corrections) for fit in every):
            final = summed.copy()
        else:
            return Predictions(summed, summed)
        for fold, rows in rows_by_key(inputs.sites.fold):
            for (outcome, fit), arm in product(enumerate(self.fits[fold]), (0, 1)):
                if correction := fit.corrections[arm]:
                    final[rows, arm, outcome] += correction.predict(inputs.features[:, rows].T, arm)
        return Predictions(final, summed)

    def _summed(self, inputs: Inputs, coefficients: list[list[Array]]) -> Array:
        predicted = np.empty((len(inputs.sites), 2, len(coefficients[0])))
        for fold, rows in rows_by_key(inputs.sites.fold):
            flat = np.stack(coefficients[fold], axis=1).reshape(2 * predicted.shape[2], -1)
            predicted[rows] = self.summed.predict(flat, inputs, rows).reshape(len(rows), 2, -1)
        return predicted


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
    coefficients, choice, seed = model.solve(sums, outcome), study.settings.outcome_model, study.settings.seed
    if sample is None or not study.encoding.features:
        return Fit(coefficients, (None, None))
    rows = np.flatnonzero(outside[sample.sites.fold])
    inputs, observed = Inputs(sample.sites.take(rows), study.encoding), sample.units.outcomes[rows, outcome]
    features, treated = inputs.features.T, inputs.sites.treated
    arms = (~treated, treated)
    if not isinstance(choice, str):
        order, middle = study.encoding.as_given, float(study.middles[outcome])
        control, exposed = (Regressor.fit(choice, features[arm], observed[arm], order, middle, seed) for arm in arms)
        return Fit(np.zeros_like(coefficients), (control, exposed))

    def boosted(coefficients: Array, among: Array | slice = slice(None)) -> Boosted | None:
        predicted = model.predict(coefficients, inputs, np.arange(len(rows)))
        residuals = observed - np.where(treated, predicted[:, 1], predicted[:, 0])
        rounding = 1e-10 * float(observed.var())  # residuals this small are left by arithmetic, not by the model
        return Boosted.fit(features[among], treated[among], residuals[among], rounding, seed)

    if not isinstance(model, Regression):
        return Fit(coefficients, (boosted(coefficients, arms[0]), boosted(coefficients, arms[1])))
    # In a small table, what the series can't express is noise that spoils it. So it is refitted without that.
    trees, refitted = boosted(coefficients), None
    for _ in range(min(2, _REFITTED_UNITS // len(rows)) if sample.shares.min() == 1 else 0):
        if trees and trees.gain > _WORTH_REFITTING:
            refitted = model.solve_anew(sums, inputs, observed - trees.predict(features, treated))
            trees = boosted(refitted)
    return Fit(coefficients, (trees, trees), refitted)
