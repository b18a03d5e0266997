"""The table `heterogeneity`: for each treated arm, the test, slopes, fifths, curve and rule, and the model.

With several treated arms, there is also the table `best_arm`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from paribus.data.treatment import costs_by_arm
from paribus.inference.family import sidak
from paribus.inference.intervals import Interval
from paribus.inference.means import Means
from paribus.inference.own_outcome import UnitEffects, inflation, many_levels, unit_effects
from paribus.inference.sums import Summands, add_up
from paribus.numerics.arrays import Array, rows_by_key, slices
from paribus.questions.heterogeneity.best_arm import Learned, choose_arms
from paribus.questions.heterogeneity.learner import ScoredUnits
from paribus.questions.heterogeneity.predictor import Predictor
from paribus.questions.heterogeneity.rule import in_words, treats
from paribus.questions.heterogeneity.slopes import Slopes
from paribus.questions.heterogeneity.training import STEPS, Fit, Problem, train
from paribus.questions.question import Question, UnitScores
from paribus.results.analysis import Tables

_FIFTHS = 5
_PIECE = 1 << 18  # units times quantities


@dataclass(frozen=True)
class Slope:
    modifier: str
    interval: Interval


@dataclass(frozen=True)
class Fifth:
    fifth: int
    interval: Interval


@dataclass(frozen=True)
class CurvePoint:
    share: float
    interval: Interval


@dataclass(frozen=True)
class RuleFound:
    text: str
    share: float
    value: Interval
    advantage: Interval


@dataclass(frozen=True)
class Gains:
    arm: str
    outcome: str
    cost: float
    p_value: float
    area: Interval
    slopes: list[Slope]
    groups: list[Fifth]
    curve: list[CurvePoint]
    rule: RuleFound
    model: Predictor


class WhoGains(Question):
    of_first_outcome = True

    def is_asked(self) -> bool:
        return bool(self.settings.modifiers)

    def answer(self, means: Means, units: UnitScores) -> Tables:
        units.progress.stage("learning who gains")
        study, given_seed = means.study, Means(means.study, means.repeats[:1])
        costs = costs_by_arm(study.settings.cost, study.settings.treatment, study.schema.arms)
        gains, learned = zip(*(_of_arm(arm, costs[arm], given_seed, units) for arm in study.treated_arms), strict=True)
        if len(gains) < 2 or study.settings.estimand == "att":  # there, each arm has a population of its own
            return {"heterogeneity": gains}
        inflated = inflation(0, sum(study.arms), many_levels(units.cross_fitted_weights, study), study)
        return {"heterogeneity": gains, "best_arm": [choose_arms(learned, inflated)]}


def _of_arm(arm: int, cost: float, means: Means, units: UnitScores) -> tuple[Gains, Learned]:
    study, outcome = means.study, means.study.settings.outcome[0]
    overall, levels = means.intervals(means.effect(arm, outcome))[0], many_levels(units.cross_fitted_weights, study)
    scores = unit_effects(units.blocks.map(lambda each: each[arm - 1]), levels, study)
    problem = Problem.of(overall.interval, cost, bool(study.clusters or levels), study)
    (*fits, final), series = train(scores, problem)
    slopes = Slopes.fit(series, problem)

    sums = add_up(
        scores, lambda own: _summands(own, fits, final, slopes, problem), ("sum", "over"), problem.is_clustered
    )
    found = iter(
        sums.ratios("sum", "over", study.settings.level, inflation(len(slopes.terms), overall.n, levels, study))
    )
    fifths = [Fifth(number, next(found)) for number in range(1, _FIFTHS + 1)]
    curve = [CurvePoint(step / STEPS, next(found)) for step in range(1, STEPS + 1)]
    area, value, advantage, share, *of_terms = found
    modifiers = [problem.modifiers[term] for term in slopes.terms]
    as_given = sorted(
        zip(modifiers, of_terms, strict=True), key=lambda pair: study.roles.modifiers.index(pair[0].column)
    )
    gains = Gains(
        arm=study.arm_names[arm],
        outcome=outcome,
        cost=problem.cost,
        p_value=_test_of_one_effect(area, of_terms),
        area=area,
        slopes=[Slope(modifier.name, interval) for modifier, interval in as_given],
        groups=fifths,
        curve=curve,
        rule=RuleFound(in_words(final.rule, problem.modifiers), share.estimate, value, advantage),
        model=Predictor.of(final, problem),
    )
    return gains, Learned(problem, scores, [*fits, final])


def _test_of_one_effect(area: Interval, slopes: Sequence[Interval]) -> float:
    """Half of the level goes to the ranking, and half to the slopes together."""
    if not slopes:
        return _one_sided(area)
    of_slopes = float(sidak(min(slope.p_value for slope in slopes), len(slopes)))
    return float(sidak(min(_one_sided(area), of_slopes), 2))


def _one_sided(area: Interval) -> float:
    """The p-value of the test that the ranking does no better than chance."""
    if area.estimate > 0:
        return area.p_value / 2
    return 1 - area.p_value / 2 if area.std_error else 1.0


class _Ratios(NamedTuple):
    """Each unit's part in some quantities, by unit and quantity."""

    summed: Array
    over: Array
    noise_weights: Array


def _summands(
    effects: UnitEffects, fits: list[Fit], final: Fit, slopes: Slopes, problem: Problem
) -> Iterator[Summands]:
    """The quantities are in the order in which `_of_arm` reads them."""
    everyone, scored = problem.units(effects), effects.scored
    for part, members in rows_by_key(everyone.part):
        for some in slices(len(members), _PIECE // (STEPS + _FIFTHS + len(slopes.terms))):
            rows = members[some]
            units, weight = everyone.take(rows), scored.weight[rows, None]
            share, (on_slopes, loadings) = units.share[:, None], slopes.summands(units)
            ratios = [
                *_held_out(units, weight, fits[part - 1] if part else None, problem),
                _Ratios(share * treats(final.rule, units.features.T)[:, None], share, weight),
                _Ratios(on_slopes, share, loadings * weight),
            ]
            summed, over, noise_weights = map(
                np.hstack, zip(*(np.broadcast_arrays(*own) for own in ratios), strict=True)
            )
            outcome = scored.partition.units.outcomes[rows, 0]
            yield Summands({"sum": summed, "over": over}, noise_weights, outcome, scored.side[rows], units.cluster)


def _held_out(units: ScoredUnits, weight: Array, fit: Fit | None, problem: Problem) -> list[_Ratios]:
    """The fifths, the curve, its area, and the rule's value and its advantage over treating everyone.

    `fit` was trained on the parts before these units'. The first part has none, and counts for nothing.
    """
    if fit is None:
        return [_Ratios(*np.zeros((3, len(units), _FIFTHS + STEPS + 3)))]
    described, share = problem.described(units), units.share[:, None]
    step = np.searchsorted(np.asarray(fit.cuts), fit.ranking(units, described))[:, None]
    in_fifth, in_top = step * _FIFTHS // STEPS == np.arange(_FIFTHS), STEPS - step <= np.arange(1, STEPS + 1)
    centred_rank, treated = (step + 0.5) / STEPS - 0.5, treats(fit.rule, described.features)[:, None]
    departures = units.scores[:, None]
    effects, gains = departures + problem.effect * share, departures + problem.net_effect * share

    def mean(picks: Array, scores: Array, over: Array) -> _Ratios:
        return _Ratios(picks * scores, over, picks * weight)

    return [
        mean(in_fifth, effects, over=in_fifth * share),
        mean(in_top, gains, over=share),
        mean(centred_rank, departures, over=share),
        mean(treated, gains, over=share),
        mean(treated - 1.0, gains, over=share),
    ]
