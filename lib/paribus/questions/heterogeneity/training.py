"""Fit the effect model and the rule: once on all the units, and once for each part on the parts before it.

The latter are what is judged. Plain cross-validation would find differences too often where there are none, since
every two folds would be trained on each other (Wager 2024).
"""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.inference.intervals import Interval
from paribus.inference.own_outcome import UnitEffects
from paribus.learners.basis import Basis, affordable_terms
from paribus.numerics.arrays import Array, Several, quotient
from paribus.numerics.hashing import fraction, mix
from paribus.questions.heterogeneity.learner import EffectModel, ScoredUnits, SeriesSums
from paribus.questions.heterogeneity.modifiers import Described, Modifier, describe_modifiers
from paribus.questions.heterogeneity.rule import Grid, Rule

STEPS = 10  # of the curve
_MOST_PARTS = 5
_MOST_TERMS = 120
_MOST_UNITS = 100_000
_MOST_VALUES = 4_000_000


@dataclass(frozen=True)
class Problem:
    """One treated arm's effect on the first outcome, as a function of the modifiers."""

    study: Study
    effect: float  # over the whole population
    std_error: float
    cost: float
    is_clustered: bool  # whether the units' scores are correlated
    modifiers: list[Modifier]
    basis: Basis

    @classmethod
    def of(cls, effect: Interval, cost: float, is_clustered: bool, study: Study) -> "Problem":
        basis = Basis.series(study.modifiers.features, min(_MOST_TERMS, affordable_terms(study)))
        return cls(study, effect.estimate, effect.std_error, cost, is_clustered, describe_modifiers(study), basis)

    @property
    def parts(self) -> int:
        return min(self.study.folds, _MOST_PARTS)

    @property
    def net_effect(self) -> float:
        return self.effect - self.cost

    def units(self, effects: UnitEffects) -> ScoredUnits:
        """Their scores are less the overall effect, so they say how far each unit's differs from it."""
        rows, units, share = effects.scored.partition.rows, effects.scored.partition.units, effects.scored.share
        return ScoredUnits(
            chance=units.chance,
            features=self.study.modifiers.expand(rows.values[units.row]).T,
            scores=effects.scores - self.effect * share,
            share=share,
            part=effects.fold.astype(np.intp) * self.parts // self.study.folds,
            cluster=effects.cluster,
        )

    def described(self, units: ScoredUnits) -> Described:
        return Described(units.features.T, self.modifiers)


@dataclass(frozen=True)
class Fit:
    model: EffectModel  # of the departure from the overall effect
    rule: Rule
    mean: float  # of that departure, among the units that it was trained on
    jitter: float = 0.0  # breaks ties in the ranking
    cuts: Array | None = None  # between the steps of the ranking, in the part that is judged

    def ranking(self, units: ScoredUnits, described: Described) -> Array:
        return self.model.predict(described) + self.jitter * fraction(mix(units.chance.view(np.uint64)))


def train(scores: Blocks[UnitEffects], problem: Problem) -> tuple[list[Fit], SeriesSums]:
    """The fits on the first part, the first two, and so on to all. Then the sums over all."""
    grid, parts, sizes = Grid.of(problem.modifiers), range(problem.parts), np.array(problem.study.arms)
    drawn = np.minimum(1, min(_MOST_UNITS, _MOST_VALUES // len(problem.modifiers)) / len(sizes) / sizes)

    def gather(effects: UnitEffects) -> tuple[Several[SeriesSums], Array, list[ScoredUnits]]:
        partition = effects.scored.partition
        units, rate = problem.units(effects), drawn[partition.arm[partition.units.row]]
        described, gains = problem.described(units), units.scores + problem.net_effect * units.share
        members = [np.flatnonzero(units.part == part) for part in parts]
        sums = Several(SeriesSums.of(problem.basis, described, rows, units.scores, units.share) for rows in members)
        histograms = np.array([grid.histogram(described.features[:, rows], gains[rows]) for rows in members])
        weighed = replace(units, chance=units.chance / rate, scores=units.scores / rate, share=units.share / rate)
        return sums, histograms, [weighed.take((weighed.chance < 1) & ((units.share > 0) | (units.scores != 0)))]

    sums, histograms, pieces = scores.map(gather).total(lambda a, b: (a[0] + b[0], a[1] + b[1], a[2] + b[2]), fan_in=8)
    whole = reduce(add, sums)
    if problem.is_clustered:  # their units share luck, so there is more of it than the squares show
        design_effect = max(1.0, (problem.std_error * whole.gram[0, 0]) ** 2 / (whole.squares or 1))
        sums = sums.map(lambda own: replace(own, squares=own.squares * design_effect))
        histograms[:, 1] *= design_effect
    sample = ScoredUnits.concat(pieces)
    sample = sample.take(np.argsort(sample.chance, kind="stable"))

    def fit(task: tuple[int, SeriesSums, Rule]) -> Fit:
        last, own, rule = task
        training, judged = sample.take(sample.part <= last), sample.take(sample.part == last + 1)
        model = EffectModel.fit(problem.basis, own, training, problem.described(training), problem.study.settings.seed)
        mean = float(quotient(own.cross[0], own.gram[0, 0]))
        return _with_cuts(Fit(model, rule, mean), judged, problem.described(judged))

    tasks = [
        (last, reduce(add, sums[: last + 1]), grid.best_rule(histograms[: last + 1].sum(axis=0))) for last in parts
    ]
    return scores.engine.spread(tasks).map(fit).collect(), whole


def _with_cuts(fit: Fit, judged: ScoredUnits, described: Described) -> Fit:
    """The cuts see the judged units' modifiers and shares, but not their scores."""
    if not judged.share.any():
        return replace(fit, cuts=np.zeros(STEPS - 1))
    predicted = fit.model.predict(described)
    fit = replace(fit, jitter=float(1e-6 * predicted.std() + 1e-10 * np.abs(predicted).max()) or 1.0)
    ranking = fit.ranking(judged, described)
    order = np.argsort(ranking)
    shares, ranking = np.cumsum(judged.share[order]), np.append(ranking[order], np.inf)
    at = np.searchsorted(shares, (np.arange(1, STEPS) / STEPS - 1e-9) * shares[-1])
    return replace(fit, cuts=(ranking[at] + ranking[at + 1]) / 2)
