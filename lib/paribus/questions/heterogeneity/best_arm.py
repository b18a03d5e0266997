"""The best arm for each unit: the one whose predicted effect exceeds its cost by the most, or else the control.

    value = Σ (ψ_a − cost_a · S) / Σ S,  where a is the unit's best arm, and the control's term is zero

As for the rule, each part of the units is judged by the models of the parts before it. They also choose the best single
arm, or it would have the luck of the very units that judge it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from paribus.engines.base import Blocks
from paribus.inference.intervals import Interval
from paribus.inference.own_outcome import UnitEffects
from paribus.inference.sums import Summands, add_up
from paribus.numerics.arrays import Array, Columns, rows_by_key, slices
from paribus.questions.heterogeneity.training import Fit, Problem

_PIECE = 1 << 14  # units


@dataclass(frozen=True)
class Learned:
    """Of one treated arm."""

    problem: Problem
    scores: Blocks[UnitEffects]
    fits: list[Fit]  # on the first part, the first two, and so on to all


@dataclass(frozen=True)
class Allotted:
    arm: str
    cost: float  # beyond the control's
    share: float  # of the population, for which it is the best


@dataclass(frozen=True)
class Choice:
    """Its values are for each unit of the population, net of the costs, over giving everyone the control."""

    outcome: str
    arms: list[Allotted]
    value: Interval
    single_arm: str
    single_value: Interval
    advantage: Interval


def best_of(net_effects: Array) -> Array:
    """From the treated arms' along the first axis, the best arm's number. The control is 0, and wins a tie."""
    return np.asarray(np.where(net_effects.max(axis=0) > 0, net_effects.argmax(axis=0) + 1, 0))


@dataclass(frozen=True)
class _Chosen(Columns):
    share: Array
    is_judged: Array
    held_out: Array  # the unit's best arm and the best single one, by the parts before its own
    final: Array  # its best arm by all the parts
    outcome: Array
    side: Array
    cluster: Array | None


def choose_arms(arms: Sequence[Learned], inflation: float) -> Choice:
    problems, fits = [own.problem for own in arms], [own.fits for own in arms]
    study = problems[0].study
    blocks = arms[0].scores.map(lambda effects: (_choose(effects, problems, fits), list[Array]()))
    for own, cost in zip(arms, [problem.cost for problem in problems], strict=True):
        gains = own.scores.map(lambda effects, cost=cost: _gains_and_weights(effects, cost))  # type: ignore[misc]
        blocks = blocks.join(gains).map(lambda pair: (pair[0][0], [*pair[0][1], pair[1]]))  # type: ignore[list-item]
    sums = add_up(blocks, lambda block: _summands(*block), ("sum", "over"), problems[0].is_clustered)
    value, single_value, advantage, *shares = sums.ratios("sum", "over", study.settings.level, inflation)
    costs = [0.0, *(problem.cost for problem in problems)]
    return Choice(
        outcome=study.settings.outcome[0],
        arms=list(map(Allotted, study.arm_names, costs, (own.estimate for own in shares))),
        value=value,
        single_arm=study.arm_names[int(best_of(np.array([problem.net_effect for problem in problems])))],
        single_value=single_value,
        advantage=advantage,
    )


def _choose(effects: UnitEffects, problems: list[Problem], fits: list[list[Fit]]) -> _Chosen:
    units, net_effects = problems[0].units(effects), np.array([problem.net_effect for problem in problems])
    held_out, final = np.zeros((len(units), 2), dtype=np.uint8), np.zeros(len(units), dtype=np.uint8)
    for part, rows in rows_by_key(units.part):
        described = problems[0].described(units.take(rows))
        final[rows] = best_of(net_effects[:, None] + [own[-1].model.predict(described) for own in fits])
        if part:
            earlier = [own[part - 1] for own in fits]
            held_out[rows, 0] = best_of(net_effects[:, None] + [fit.model.predict(described) for fit in earlier])
            held_out[rows, 1] = best_of(net_effects + [fit.mean for fit in earlier])
    scored = effects.scored
    outcome, side = scored.partition.units.outcomes[:, 0], np.minimum(scored.side, 1)
    return _Chosen(units.share, units.part > 0, held_out, final, outcome, side, units.cluster)


def _gains_and_weights(effects: UnitEffects, cost: float) -> Array:
    """ψ − cost · S, and the weight that it gives to the unit's own outcome."""
    scored = effects.scored
    return np.column_stack([effects.scores - cost * scored.share, np.where(scored.side == 0, -1, 1) * scored.weight])


def _summands(chosen: _Chosen, by_arm: list[Array]) -> Iterator[Summands]:
    """The two values, their difference, and each arm's share."""
    for rows in slices(len(chosen), _PIECE):
        units = chosen.take(np.arange(rows.start, rows.stop))
        of_arms = np.stack([np.zeros((len(units), 2)), *(own[rows] for own in by_arm)], axis=1)
        picked = np.take_along_axis(of_arms, units.held_out[:, :, None].astype(np.intp), axis=1)
        gains, weights = np.concatenate([picked, picked[:, :1] - picked[:, 1:]], axis=1).transpose(2, 0, 1)
        share, is_best = units.share[:, None], units.final[:, None] == np.arange(len(by_arm) + 1)
        judged, everyone = (
            np.broadcast_to(share * units.is_judged[:, None], gains.shape),
            share * np.ones(is_best.shape),
        )
        terms = {"sum": np.hstack([gains, share * is_best]), "over": np.hstack([judged, everyone])}
        yield Summands(terms, np.hstack([weights, everyone]), units.outcome, units.side, units.cluster)
