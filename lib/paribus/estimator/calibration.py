"""Move the weights a = S + K as little as it takes to balance what matching left. No step here sees an outcome.

Terms of the covariates are balanced in `term_balance.py`.
The levels of a stratum or an absorbed category are balanced exactly, by scaling the weights within each.
"""

from collections.abc import Callable
from dataclasses import replace
from operator import add
from typing import NamedTuple

import numpy as np

from paribus.data.partitions import DistinctRows
from paribus.data.study import Study
from paribus.estimator.levels import map_each_with_level_sums
from paribus.estimator.scores import NEITHER, Scored
from paribus.estimator.term_balance import Scores, balance_terms
from paribus.numerics.arrays import Array, quotient, sum_by
from paribus.numerics.hashing import mix

_SWEEPS = 3  # over several sets of levels, each of which upsets the others


class _Levels(NamedTuple):
    of: Callable[[DistinctRows], Array]
    together: bool = False  # whether each lies whole in one partition


def calibrate_weights(scores: Scores, cross_fitted: bool, study: Study) -> Scores:
    """The scores with their final weights."""
    categories = [_category(place) for place in range(len(study.schema.absorbed))]
    strata = [_Levels(lambda rows: rows.stratum, study.strata_together)] if study.settings.strata else []
    on_terms = study.settings.calibrates
    if on_terms and study.mean_weights is not None:
        scores = _with_group_sums(scores, len(study.groups), _scale_times_used)
        for levels in categories if cross_fitted else categories + strata:
            scores = _with_level_sums(scores, levels, _redistribute_within_levels).keep_in_place_of(scores)
    if categories:
        scores = _balance_levels(scores, categories, strata, study)
    if on_terms:
        scores = balance_terms(scores, study)
    if on_terms and (categories or (strata and not cross_fitted)):
        scores = _balance_levels(scores, categories, strata, study)
    return scores


def _category(place: int) -> _Levels:
    """Each group has its own effect, so it balances its own part of a level."""
    return _Levels(lambda rows: mix(rows.levels[:, place]) + rows.group)


class _SideSums(NamedTuple):
    """Sums over each unit's group or level, by unit and side."""

    weight: Array  # Σ a
    absolute_weight: Array  # Σ |a|
    own_share: Array  # Σ S over the side's own units
    units: Array
    comparable: Array  # Σ v over the side's comparable units
    share: Array  # Σ S over the units of every arm

    @staticmethod
    def summands(scored: Scored) -> Array:
        """By unit, field and side."""
        comparable = scored.partition.units.weighted(scored.comparable)
        own = scored.weight, np.abs(scored.weight), scored.share, np.ones(len(scored.share)), comparable
        return np.stack([*map(scored.on_own_side, own), np.column_stack([scored.share, scored.share])], axis=1)

    @classmethod
    def of(cls, sums: Array) -> "_SideSums":
        return cls(*sums.swapaxes(0, 1))

    def of_own_side(self, scored: Scored) -> "_SideSums":
        """Each is then by unit alone."""
        return _SideSums(*(np.where(scored.side == 0, by_side[:, 0], by_side[:, 1]) for by_side in self))

    @property
    def times_used(self) -> Array:
        return self.weight - self.own_share


def _with_group_sums(scores: Scores, groups: int, then: Callable[[Scored, _SideSums], Scored]) -> Scores:
    def sums_of(scored: Scored) -> Array:
        return sum_by(scored.group, _SideSums.summands(scored), groups)

    sums = scores.map(lambda each: np.array(each.map(sums_of))).total(add)
    return scores.map(lambda each: each.map(lambda own: then(own, _SideSums.of(sums[own.arm - 1][own.group]))))


def _with_level_sums(scores: Scores, levels: _Levels, then: Callable[[Scored, _SideSums], Scored]) -> Scores:
    return map_each_with_level_sums(
        scores,
        lambda scored: levels.of(scored.partition.rows)[scored.partition.units.row],
        _SideSums.summands,
        lambda scored, sums: then(scored, _SideSums.of(sums)),
        levels.together,
    )


def _scale_times_used(scored: Scored, group: _SideSums) -> Scored:
    """Sampling weights may depend on the outcome, so each donor's K was multiplied by its own. That moved its sum."""
    own = group.of_own_side(scored)
    times_used = (scored.weight - scored.share) * quotient(own.share - own.own_share, own.times_used)
    return replace(scored, weight=(scored.share + times_used) * (scored.side != NEITHER))


def _redistribute_within_levels(scored: Scored, level: _SideSums) -> Scored:
    """Balance each level without undoing the donors' sampling weights, as scaling would in a small one.

    Each unit leaves a gap S − [D = a] (S + K) on each side. It is shared among that side's other units in the level.
    """
    own, times_used = level.of_own_side(scored), scored.weight - scored.share
    is_alone = own.units == 1
    from_other_arms = quotient(own.share - own.own_share, own.units)
    from_own_arm = np.where(is_alone, -times_used, quotient(times_used - own.times_used, own.units - 1))
    weight = (scored.weight + from_other_arms + from_own_arm) * (scored.side != NEITHER)
    return replace(scored, weight=weight, alone=is_alone if scored.alone is None else is_alone | scored.alone)


def _scale_within_levels(scored: Scored, level: _SideSums) -> Scored:
    """Make each side's weights add up to Σ S in each level. A level that lacks a side says nothing, and gets none.

    A level with too much weight is scaled down, which keeps the weights positive. One with too little shares the rest
    among all its units, so that unused donors get some.
    """
    own, comparable = level.of_own_side(scored), scored.comparable & (level.comparable > 0).all(axis=1)
    even_part = np.where(own.share > own.weight, quotient(np.maximum(own.share, 0), own.comparable), 0)
    room = np.abs(scored.weight) + scored.partition.units.weighted(even_part)
    change = quotient(room * (own.share - own.weight), own.absolute_weight + even_part * own.comparable)
    weight = (scored.weight + change) * (comparable & (scored.side != NEITHER))
    return replace(scored, weight=weight, comparable=comparable)


def _scale_groups(scored: Scored, group: _SideSums) -> Scored:
    """The levels that hold both sides stand in for those that don't."""
    own = group.of_own_side(scored)
    return replace(scored, weight=scored.weight * quotient(own.share, own.weight))


def _balance_levels(scores: Scores, categories: list[_Levels], strata: list[_Levels], study: Study) -> Scores:
    for _ in range(_SWEEPS if len(categories) + len(strata) > 1 else 1):
        for levels in categories + strata:
            scores = _with_level_sums(scores, levels, _scale_within_levels).keep_in_place_of(scores)
    return _with_group_sums(scores, len(study.groups), _scale_groups).keep_in_place_of(scores) if categories else scores
