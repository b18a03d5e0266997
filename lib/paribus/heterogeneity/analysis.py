"""The record's `heterogeneity`: for each treated arm, the test, slopes, fifths, curve and rule, and the model."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.estimator.ratios_of_sums import Summands, add_up
from paribus.estimator.record import Record
from paribus.estimator.scores import Scored
from paribus.heterogeneity.learner import ScoredUnits, SeriesSums
from paribus.heterogeneity.predictor import Predictor
from paribus.heterogeneity.rule import in_words, treats
from paribus.heterogeneity.training import STEPS, Fit, Problem, train
from paribus.numerics.arrays import Array, Several, rows_by_key, slices

_FIFTHS = 5
_PIECE = 1 << 18  # units times quantities


def analyse_heterogeneity(effects: list[Record], scores: Blocks[Several[Scored]], study: Study) -> list[Record]:
    """`effects` has each treated arm's overall effect on the first outcome, as these scores give it."""
    return [_of_arm(arm, effect, scores, study) for arm, effect in zip(study.treated_arms, effects, strict=True)]


def _of_arm(arm: int, effect: Record, comparisons: Blocks[Several[Scored]], study: Study) -> Record:
    scores, problem = (
        comparisons.map(lambda each: each[arm - 1]),
        Problem.of(effect["estimate"], effect["std_error"], study),
    )
    (*fits, final), series = train(scores, problem)
    slopes = _Slopes.fit(series, problem)
    sums = add_up(scores, lambda scored: _summands(scored, fits, final, slopes, problem), study)
    rows = iter(sums.ratios(study.settings.level, _inflation(slopes, effect["n"], study)).rows())
    fifths, curve = [next(rows) for _ in range(_FIFTHS)], [next(rows) for _ in range(STEPS)]
    area, value, advantage, share, *of_terms = rows
    terms = dict(zip(slopes.terms, of_terms, strict=True))
    order = study.settings.modifiers
    return {
        "arm": study.schema.arms.names[arm],
        "outcome": effect["outcome"],
        "cost": study.settings.cost or 0.0,
        "p_value": area["p_value"] / 2 if area["estimate"] > 0 else 1 - area["p_value"] / 2 * bool(area["std_error"]),
        "area": area,
        "slopes": [
            {"modifier": problem.modifiers[place].name} | terms[place]
            for place in sorted(terms, key=lambda place: order.index(problem.modifiers[place].column))
        ],
        "groups": [{"fifth": number} | row for number, row in enumerate(fifths, 1)],
        "curve": [{"share": step / STEPS} | row for step, row in enumerate(curve, 1)],
        "rule": {
            "text": in_words(final.rule, problem.modifiers),
            "share": share["estimate"],
            "value": value,
            "advantage": advantage,
        },
        "model": Predictor.of(final, problem).to_record(),
    }


@dataclass(frozen=True)
class _Slopes:
    """Least squares of ψ on the modifiers (Semenova and Chernozhukov 2021)."""

    terms: list[int]  # a category's commonest level is its reference, and what repeats earlier terms is left out
    centre: Array
    slopes: Array
    inverse: Array  # of the terms' covariance

    @classmethod
    def fit(cls, sums: SeriesSums, problem: Problem) -> "_Slopes":
        modifiers, linear = problem.modifiers, slice(1, len(problem.modifiers) + 1)
        offset, scale = problem.basis.atoms[: len(modifiers), 2:4].T
        means = sums.gram[0, linear] / sums.gram[0, 0]
        covariance, terms = sums.gram[linear, linear] / sums.gram[0, 0] - np.outer(means, means), []
        left = covariance.copy()
        for place, modifier in enumerate(modifiers):
            is_reference = modifier.level is not None and (not place or modifiers[place - 1].column != modifier.column)
            if not is_reference and left[place, place] > 1e-9 * max(covariance[place, place], 1e-3):
                left -= np.outer(left[place], left[place]) / left[place, place]
                terms.append(place)
        inverse = np.linalg.inv(covariance[np.ix_(terms, terms)]) / np.outer(scale[terms], scale[terms])
        cross = (sums.cross[linear] - means * sums.cross[0]) / sums.gram[0, 0] * scale
        return cls(terms, (offset + means * scale)[terms], inverse @ cross[terms], inverse)

    def summands(self, units: ScoredUnits, weight: Array) -> Array:
        centred = units.features[:, self.terms] - self.centre
        loads, residuals = centred @ self.inverse, units.scores - units.share * (centred @ self.slopes)
        numerators = units.share[:, None] * self.slopes + loads * residuals[:, None]
        return np.stack(np.broadcast_arrays(numerators, units.share[:, None], (loads * weight[:, None]) ** 2), axis=2)


def _summands(scored: Scored, fits: list[Fit], final: Fit, slopes: _Slopes, problem: Problem) -> Iterator[Summands]:
    everyone = problem.units(scored)
    for part, members in rows_by_key(everyone.part):
        for some in slices(len(members), _PIECE // (STEPS + _FIFTHS + len(slopes.terms))):
            units, weight = everyone.take(members[some]), scored.weight[members[some]]
            held_out = _held_out(units, weight, fits[max(part - 1, 0)], problem) * (part > 0)
            treated = units.share * treats(final.rule, units.features.T)
            share = np.column_stack([treated, units.share, weight**2])[:, None]
            yield Summands(np.concatenate([held_out, share, slopes.summands(units, weight)], axis=1), units.cluster)


def _held_out(units: ScoredUnits, weight: Array, fit: Fit, problem: Problem) -> Array:
    """For the fifths, the curve, its area, and the rule's value and its advantage over treating everyone."""
    described, share = problem.described(units), units.share[:, None]
    step = np.searchsorted(np.asarray(fit.cuts), fit.ranking(units, described))[:, None]
    fifths, top = step * _FIFTHS // STEPS == np.arange(_FIFTHS), STEPS - step <= np.arange(1, STEPS + 1)
    centred_rank, treated = (step + 0.5) / STEPS - 0.5, treats(fit.rule, described.features)[:, None]
    departures = units.scores[:, None]
    effects, gains = departures + problem.effect * share, departures + problem.net_effect * share
    quantities = [  # what picks the units, what is summed over them, and the shares that this is divided by
        (fifths, effects, fifths * share),
        (top, gains, share),
        (centred_rank, departures, share),
        (treated, gains, share),
        (treated - 1.0, gains, share),
    ]
    columns = [
        np.broadcast_arrays(picks * summed, over, (picks * weight[:, None]) ** 2) for picks, summed, over in quantities
    ]
    return np.stack([np.hstack(each) for each in zip(*columns, strict=True)], axis=2)


def _inflation(slopes: _Slopes, units: int, study: Study) -> float:
    """Residuals are too small by what was fitted to them: the slopes, and the fixed effects of strata and levels."""
    levels = study.strata - 1 + sum(study.absorbed_levels)
    return 1 / max(1 - len(slopes.terms) / units - levels / sum(study.arms), 0.5)
