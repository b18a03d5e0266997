"""Balance the terms of a series of the covariates, by moving the weights a = S + K as little as it takes.

a + q · xᵀλ,  where  (Σ q x xᵀ + ridge) λ = Σ S x − Σ a x  in each arm
"""

from dataclasses import replace
from operator import add

import numpy as np

from paribus.data.partitions import Covariates
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.estimator.scores import NEITHER, Scored
from paribus.learners.basis import Basis, affordable_terms
from paribus.numerics.arrays import Array, Several, rows_by_key

_WORK = 1e9  # rows times the square of the terms: a large table has little left to balance, and gets few
_RIDGE = 1.0  # times Σ S, for all but the linear terms
Scores = Blocks[Several[Scored]]


def balance_terms(scores: Scores, study: Study) -> Scores:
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
        partition = comparisons[0].partition
        sums = np.zeros((len(comparisons), NEITHER + 1, len(basis) + 2, len(basis)))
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
