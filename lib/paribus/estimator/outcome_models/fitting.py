"""Fit the outcome model of each arm, fold and outcome."""

from dataclasses import dataclass, replace
from itertools import product, zip_longest

import numpy as np

from paribus.data.partitions import Covariates, Partition
from paribus.data.sample import Sample
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.estimator.learning.stages import stacks_outcomes, training_sets
from paribus.estimator.outcome_models.learned import Boosted, Regressor
from paribus.estimator.outcome_models.models import Fit, OutcomeModels
from paribus.learners.basis import Basis, Term, affordable_terms, holds_all_pairs
from paribus.learners.random_effects import fit_with_clusters
from paribus.learners.screening import screen_terms
from paribus.learners.summed import Means, Regression, SummedModel, Sums, own_arm
from paribus.numerics.arrays import Array

_SUMS_IN_TASK = 1 << 24
# The designs that are named here are those of benchmarks/constants.py.
_REFITTED_UNITS = 15_000  # times the refits. Without any, `competition` has 3% more error and covers less.
_WORTH_REFITTING = 0.03  # the share of the residuals that the trees explain. Without it, `competition` is 9% slower.
Task = tuple[int, int]  # a training set and an outcome
_SCREENED_UNITS = 20_000
# Terms, over all folds and outcomes. Without any, `wide` has two thirds more error.
_MOST_SCREENED = 200
_SERIES_WORK = 4e10  # units times the square of the terms, where the stacks learn what a smaller series leaves
_FEWEST_TERMS = 200
_LEAST_SPREAD = 0.2  # see `ridge`. Without it, a prediction can run far beyond every outcome.
_MARGIN = 0.25  # of an outcome's range


def fit_outcome_models(partitions: Blocks[Partition], sample: Sample, study: Study) -> OutcomeModels:
    """Where stacks will correct them, they are only a series, and are fitted to the halves of the folds too."""
    folds, outcomes, sets = study.folds, len(study.roles.measures), len(_sets(study))
    tasks = partitions.engine.spread(list(product(range(sets), range(outcomes))))
    model, own_models = _summed_models(tasks, sample, study)
    sums = partitions.map(lambda part: model.sums(part, Covariates(part.rows, study.encoding), folds)).total(
        lambda a, b: tuple(map(np.add, a, b)),
        fan_in=int(np.clip(_SUMS_IN_TASK // (model.arms * folds * model.size), 2, 64)),
    )
    from_sums = study.settings.outcome_model in ("none", "linear", "series") or stacks_outcomes(study)
    needed = None if from_sums and not study.clusters else sample
    fits = tasks.map(lambda task: _fit(*task, own_models.get(task, model), sums, needed, study)).collect()
    by_fold = [fits[fold * outcomes : (fold + 1) * outcomes] for fold in range(sets)]
    return OutcomeModels(study.encoding, model, by_fold, _limits(study))


def _limits(study: Study) -> Array | None:
    """A missing outcome can lie beyond all that were seen. But far beyond them, a slope has run away."""
    margin = _MARGIN * (study.highest - study.lowest)
    limits = np.array([study.lowest - margin, study.highest + margin]) - study.middles
    return limits if study.settings.outcome_model == "auto" else None


def _summed_models(tasks: Blocks[Task], sample: Sample, study: Study) -> tuple[SummedModel, dict[Task, SummedModel]]:
    """The model whose sums are taken, and its form for each fold and outcome that screened terms of its own."""
    name, features, budget = study.settings.outcome_model, study.encoding.features, affordable_terms(study)
    arms = len(study.arms)
    if stacks_outcomes(study):
        budget = min(budget, max(int((_SERIES_WORK / sum(study.arms)) ** 0.5), _FEWEST_TERMS))
    if name == "linear":
        return Regression(arms, Basis.linear(features), penalised=False), {}
    if name not in ("series", "auto"):
        return Means(arms, len(study.groups)), {}
    if name == "series":
        return Regression(arms, Basis.series(features, budget), penalised=True), {}
    if not features or holds_all_pairs(features, budget):
        return Regression(arms, Basis.series(features, budget), penalised=True, least_spread=_LEAST_SPREAD), {}
    sample = sample.take(np.arange(min(len(sample.rows), _SCREENED_UNITS)))

    def screen(task: Task) -> tuple[Task, list[Term]]:
        training = _Training.outside(*task, sample, study)
        return task, screen_terms(training.covariates, training.observed, arms) if len(training.observed) else []

    chosen = dict(tasks.map(screen).collect())
    strongest_first = (term for turn in zip_longest(*chosen.values()) for term in turn if term)
    screened = list(dict.fromkeys(strongest_first))[:_MOST_SCREENED]
    model = Regression(arms, Basis.series(features, budget, screened), penalised=True, least_spread=_LEAST_SPREAD)
    shared = len(model.basis) - len(screened)
    own = {
        task: [shared + screened.index(term) for term in terms if term in screened] for task, terms in chosen.items()
    }
    return model, {
        task: replace(model, used=np.array([*range(shared), *own[task]]), unscreened=np.arange(shared))
        for task in chosen
    }


def _fit(fold: int, outcome: int, model: SummedModel, sums: Sums, sample: Sample | None, study: Study) -> Fit:
    """The models of one fold and outcome, from the units outside the fold."""
    name, sums = study.settings.outcome_model, tuple(part[_sets(study)[fold]].sum(axis=0) for part in sums)
    if sample is None or name in ("none", "linear") or not study.encoding.features:
        return Fit(model.solve(sums, outcome), (None,) * model.arms)
    training = _Training.outside(fold, outcome, sample, study)
    if isinstance(model, Regression):
        refits = min(2, _REFITTED_UNITS // len(training.observed)) if sample.shares.min() == 1 else 0
        # With thousands of clusters, the series has too few terms to fit their shocks.
        if training.cluster is not None and all(arm.is_whole for arm in study.clusters):
            coefficients, refits = fit_with_clusters(model, training.covariates, training.observed, training.cluster), 0
        else:
            coefficients = model.solve(sums, outcome)
        if name != "auto" or stacks_outcomes(study):
            return Fit(coefficients, (None,) * model.arms)
        fit = training.boost_series(model, sums, coefficients, refits)
        if fit.refitted is None:
            return fit
        # The outcome is hard to fit, and the table small. A second fit stops its trees by other units, and has no
        # screened terms, which extrapolate badly where they only approximate the outcome.
        plain = replace(model, used=model.unscreened)
        return Fit.average([fit, training.boost_series(plain, sums, plain.solve(sums, outcome), refits, turn=1)])
    coefficients = model.solve(sums, outcome)
    if name == "boosting":
        residuals = training.residuals(model, coefficients)
        return Fit(coefficients, tuple(training.boost(residuals, arm) for arm in training.members))
    return Fit(np.zeros_like(coefficients), training.clones(name, float(study.middles[outcome])))


def _sets(study: Study) -> Array:
    return training_sets(study.folds, halves=stacks_outcomes(study))


@dataclass(frozen=True)
class _Training:
    """The sampled units outside a fold, with one outcome."""

    covariates: Covariates
    observed: Array
    cluster: Array | None
    arms: int
    seed: int

    @classmethod
    def outside(cls, fold: int, outcome: int, sample: Sample, study: Study) -> "_Training":
        rows = np.flatnonzero(_sets(study)[fold][sample.rows.fold])
        units, covariates = sample.units.take(rows), Covariates(sample.rows.take(rows), study.encoding)
        return cls(covariates, units.outcomes[:, outcome], units.cluster, len(study.arms), study.settings.seed)

    @property
    def members(self) -> list[Array]:
        return [self.covariates.rows.arm == arm for arm in range(self.arms)]

    def clones(self, regressor: object, middle: float) -> tuple[Regressor, ...]:
        features, order = self.covariates.features.T, self.covariates.encoding.as_given
        return tuple(
            Regressor.fit(regressor, features[arm], self.observed[arm], order, middle, self.seed)
            for arm in self.members
        )

    def residuals(self, model: SummedModel, coefficients: Array) -> Array:
        predicted = model.predict(coefficients, self.covariates, np.arange(len(self.observed)))
        return self.observed - own_arm(predicted, self.covariates.rows.arm)

    def boost(self, residuals: Array, among: Array | slice = slice(None), turn: int = 0) -> Boosted | None:
        features, arm = self.covariates.features.T, self.covariates.rows.arm
        rounding = 1e-10 * float(self.observed.var())  # residuals this small are left by arithmetic, not by the model
        cluster = None if self.cluster is None else self.cluster[among]
        return Boosted.fit(
            features[among], arm[among], self.arms, residuals[among], cluster, rounding, self.seed + turn
        )

    def boost_series(self, series: Regression, sums: Sums, coefficients: Array, refits: int, turn: int = 0) -> Fit:
        """In a small table, what the series can't express is noise that spoils it. So it is refitted without that."""
        units = np.roll(np.arange(len(self.observed)), turn * len(self.observed) // 2) if turn else slice(None)
        trees, refitted = self.boost(self.residuals(series, coefficients), units, turn), None
        for _ in range(refits):
            if trees and trees.gain > _WORTH_REFITTING:
                rest = self.observed - trees.predict(self.covariates.features.T, self.covariates.rows.arm)
                refitted = series.solve_anew(sums, self.covariates, rest)
                trees = self.boost(self.residuals(series, refitted), units, turn)
        return Fit(coefficients, (trees,) * self.arms, refitted)
