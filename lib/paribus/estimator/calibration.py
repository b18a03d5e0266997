"""Move the weights a = S + K as little as it takes to balance what matching left. No step here sees an outcome.

Terms of the covariates are balanced by a + q · xᵀλ, where (Σ q x xᵀ + ridge) λ = Σ S x − Σ a x in each arm.
The levels of a stratum or an absorbed category are balanced exactly, by scaling the weights within each.
"""

from collections.abc import Callable
from dataclasses import replace
from operator import add

import numpy as np

from paribus.data.partitions import Covariates, DistinctRows
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.estimator.levels import map_each_with_level_sums
from paribus.estimator.scores import NEITHER, Scored
from paribus.learners.basis import Basis, affordable_terms
from paribus.numerics.arrays import Array, Several, quotient, rows_by_key, sum_by
from paribus.numerics.hashing import mix

_WORK = 1e9  # rows times the square of the terms: a large table has little left to balance, and gets few
_RIDGE = 1.0  # times Σ S, for all but the linear terms
_SWEEPS = 3  # over several sets of levels, each of which upsets the others
Levels = Callable[[DistinctRows], Array]
Scores = Blocks[Several[Scored]]


def calibrate_weights(scores: Scores, cross_fitted: bool, study: Study) -> Scores:
    """The scores with their final weights."""
    categories = [_category(place) for place in range(len(study.schema.absorbed))]
    strata: list[Levels] = [lambda rows: rows.stratum] if study.settings.strata else []
    on_terms = study.settings.calibrates
    if on_terms and study.mean_weights is not None:
        scores = _scale_times_used(scores, len(study.groups))
        for levels in categories + strata * (not cross_fitted):
            scores = _pass_gaps_on(scores, levels).keep_in_place_of(scores)
    if categories:
        scores = _balance_levels(scores, categories, strata, study)
    if on_terms:
        scores = _balance_terms(scores, study)
    if on_terms and (categories or (strata and not cross_fitted)):
        scores = _balance_levels(scores, categories, strata, study)
    return scores


def _category(place: int) -> Levels:
    """Each group has its own effect, so it balances its own part of a level."""
    return lambda rows: mix(rows.levels[:, place]) + rows.group


def _scale_times_used(scores: Scores, groups: int) -> Scores:
    """Sampling weights may depend on the outcome, so each donor's K was multiplied by its own. That moved its sum."""

    def sums_of(scored: Scored) -> Array:
        return sum_by(scored.group, _by_side(scored, scored.weight - scored.share, scored.share), groups)

    sums = scores.map(lambda each: np.array(each.map(sums_of))).total(add)
    scale = quotient(sums[:, :, 2] - sums[:, :, 1], sums[:, :, 0])

    def scaled(scored: Scored) -> Scored:
        used = (scored.weight - scored.share) * _of_own_side(scale[scored.arm - 1], scored)
        return replace(scored, weight=(scored.share + used) * (scored.side != NEITHER))

    return scores.map(lambda each: each.map(scaled))


def _pass_gaps_on(scores: Scores, levels: Levels) -> Scores:
    """Balance each level without undoing the donors' sampling weights, as scaling would in a small one.

    Each unit leaves a gap S − [D = a] (S + K) on each side. It is shared among that side's other units in the level.
    """

    def values(scored: Scored) -> Array:
        return _by_side(scored, scored.weight - scored.share, np.ones(len(scored.share)), scored.share)

    def balanced(scored: Scored, sums: Array) -> Scored:
        used, units, own_share, share = sums[np.arange(len(sums)), :, np.minimum(scored.side, 1)].T
        own_used, is_alone = scored.weight - scored.share, units == 1
        from_others = np.where(is_alone, -own_used, quotient(own_used - used, units - 1))
        weight = (scored.weight + quotient(share - own_share, units) + from_others) * (scored.side != NEITHER)
        return replace(scored, weight=weight, alone=is_alone if scored.alone is None else is_alone | scored.alone)

    return map_each_with_level_sums(scores, lambda s: levels(s.partition.rows)[s.partition.units.row], values, balanced)


def _balance_terms(scores: Scores, study: Study) -> Scores:
    budget = min(affordable_terms(study), int((_WORK / sum(study.arms)) ** 0.5))
    basis, encoding = Basis.series(study.encoding.features, budget), study.encoding
    least = np.minimum(1, (study.membership @ study.weight_totals)[:, None] / study.weight_totals)

    def freedom(scored: Scored) -> Array:
        """q. A unit whose level or stratum has nobody to compare it with stays as it is."""
        partition = scored.partition
        movable = scored.across(scored.matches.imputation.matched) | (scored.weight != 0)
        floor = least[scored.arm - 1, partition.arm[partition.units.row]] * scored.population.full_shares
        return np.maximum(scored.weight, floor) * movable * scored.comparable

    def sums_of(comparisons: Several[Scored]) -> Array:
        """For each comparison and side: Σ q x xᵀ, and then rows for Σ a x and for Σ S x."""
        partition, sums = (
            comparisons[0].partition,
            np.zeros((len(comparisons), NEITHER + 1, len(basis) + 2, len(basis))),
        )
        covariates = Covariates(partition.rows, encoding)
        roots = [np.sqrt(partition.by_row(freedom(scored))) for scored in comparisons]
        weights = [np.array([partition.by_row(each.weight), partition.by_row(each.share)]) for each in comparisons]
        for arm, members in rows_by_key(partition.arm):
            sides = [{0: 0, scored.arm: 1}.get(arm, NEITHER) for scored in comparisons]
            for chosen, values in basis.chunks(covariates, members):
                for own, side, weight, root in zip(sums, sides, weights, roots, strict=True):
                    own[side, -2:] += weight[:, chosen] @ values.T
                    if side != NEITHER:
                        scaled = values * root[chosen]
                        own[side, :-2] += scaled @ scaled.T
        return sums

    sums = scores.map(sums_of).total(add, fan_in=16 if len(study.arms) == 2 else 4)
    steps = np.zeros((len(study.arms), len(sums), len(basis)))  # by arm and comparison
    for place, (own, target) in enumerate(zip(sums, sums[:, :, -1].sum(axis=1), strict=True)):
        for side, arm in enumerate((0, place + 1)):
            steps[arm, place] = _step(own[side, :-2], target - own[side, -2], target[0], study.arms[arm], basis)

    def moved(comparisons: Several[Scored]) -> Several[Scored]:
        partition = comparisons[0].partition
        covariates, change = Covariates(partition.rows, encoding), np.zeros((len(comparisons), len(partition.rows)))
        for arm, members in rows_by_key(partition.arm):
            for chosen, values in basis.chunks(covariates, members):
                change[:, chosen] = steps[arm] @ values
        row = partition.units.row
        return comparisons.map(lambda s: replace(s, weight=s.weight + freedom(s) * change[s.arm - 1, row]))

    return scores.map(moved)  # moving them in each later pass costs less than keeping a second copy


def _step(gram: Array, gap: Array, population: float, units: int, basis: Basis) -> Array:
    """λ. The weights' sum is met exactly, and the linear terms nearly so where the arm has many units for each."""
    if not (population and gram[0, 0]):
        return np.zeros(len(gap))
    linear = basis.family == 0
    ridge = population * np.where(linear, min(_RIDGE, 2 * linear.sum() / units), _RIDGE)
    return np.linalg.solve(gram + np.diag(np.append(0, ridge)), gap)


def _balance_levels(scores: Scores, categories: list[Levels], strata: list[Levels], study: Study) -> Scores:
    for _ in range(_SWEEPS if len(categories) + len(strata) > 1 else 1):
        for levels in categories + strata:
            scores = _scale_within(scores, levels).keep_in_place_of(scores)
    return _scale_groups(scores, len(study.groups)).keep_in_place_of(scores) if categories else scores


def _by_side(scored: Scored, *columns: Array) -> Array:
    """By unit, column and side. One more column holds S for both sides."""
    return np.stack([*map(scored.on_own_side, columns), np.column_stack([scored.share] * 2)], axis=1)


def _of_own_side(by_group_and_side: Array, scored: Scored) -> Array:
    return by_group_and_side[scored.group, np.minimum(scored.side, 1)]


def _scale_within(scores: Scores, levels: Levels) -> Scores:
    """Make each side's weights add up to Σ S in each level. A level that lacks a side says nothing, and gets none."""

    def scaled(scored: Scored, sums: Array) -> Scored:
        side = scored.side
        weight, size, units, target = sums[np.arange(len(sums)), :, np.minimum(side, 1)].T
        comparable = scored.comparable & (sums[:, 2] > 0).all(axis=1)
        # Lowering in proportion keeps weights positive. Raising is spread, so that the unused donors take part.
        spread = np.where(target > weight, quotient(np.maximum(target, 0), units), 0)
        room = np.abs(scored.weight) + scored.partition.units.weighted(spread)
        change = quotient(room * (target - weight), size + spread * units)
        return replace(
            scored, weight=(scored.weight + change) * (comparable & (side != NEITHER)), comparable=comparable
        )

    def values(scored: Scored) -> Array:
        return _by_side(
            scored, scored.weight, np.abs(scored.weight), scored.partition.units.weighted(scored.comparable)
        )

    return map_each_with_level_sums(scores, lambda s: levels(s.partition.rows)[s.partition.units.row], values, scaled)


def _scale_groups(scores: Scores, groups: int) -> Scores:
    """The levels that hold both sides stand in for those that don't."""
    sums = scores.map(lambda each: np.array([sum_by(s.group, _by_side(s, s.weight), groups) for s in each])).total(add)
    scale = quotient(sums[:, :, 1], sums[:, :, 0])
    return scores.map(lambda each: each.map(lambda s: replace(s, weight=s.weight * _of_own_side(scale[s.arm - 1], s))))
