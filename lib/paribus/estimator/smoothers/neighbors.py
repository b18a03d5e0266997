"""Weighted nearest neighbours."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from paribus.errors import InputError
from paribus.estimator.smoothers.base import DistanceSmoother, PairWeights
from paribus.neighbors.search.scan import TIE
from paribus.neighbors.search.searcher import Neighborhoods, Reach
from paribus.neighbors.tile import PlanningSample, Tile
from paribus.numerics.arrays import Array
from paribus.numerics.compiling import compiled
from paribus.options import check_choice, check_whole, numbers, option

_MOST = 1_000
_DEFAULT_MOST = 16  # the error is flat beyond this, and the search is not


def _parse_weights(text: str) -> Any:
    return text if text[:1].isalpha() else np.atleast_1d(numbers(text)).tolist()


@dataclass(frozen=True)
class Neighbors(DistanceSmoother):
    """Weighted nearest neighbours: a recipient's m-th nearest donor gets the m-th weight.

    Donors that are equally far share equally: one with c donors strictly nearer gets weight number c + 1, and the
    weights are then scaled to sum to 1.

    Parameters
    ----------
    count : int, optional
        The number of donors, M. By default it grows with the smaller arm, up to 16.
    weights : "uniform", "samworth" or sequence of float, default "uniform"
        The weights γ, from the nearest donor to the farthest.

    Examples
    --------
    >>> paribus.estimate(table, "coupon", "spend", ["age"], smoother=paribus.Neighbors(8, "samworth"))
    No check found a reason to distrust this interval...
    """

    name: ClassVar[str] = "neighbors"
    count: int | None = option(None, "donors for each recipient (default: up to 16, by the size)", int, "neighbors")
    weights: str | Sequence[float] = option(
        "uniform", "uniform, samworth, or one number for each neighbour", _parse_weights, "neighbor_weights"
    )

    def __post_init__(self) -> None:
        if self.count is not None:
            check_whole("The number of neighbors", self.count, 1, _MOST)
        if isinstance(self.weights, str):
            check_choice("The neighbors' weights", self.weights, ("uniform", "samworth"))
            return
        try:
            given = tuple(float(weight) for weight in self.weights)
        except (TypeError, ValueError):
            given = ()
        if not given or not all(0 <= weight < math.inf for weight in given) or given[0] == 0:
            raise InputError(
                f"The neighbors' weights must be numbers of zero or more, the first above zero, not {self.weights!r}."
            )
        check_whole("The number of neighbors' weights", len(given), 1, _MOST)
        if self.count not in (None, len(given)):
            raise InputError(f"There are {len(given)} weights for {self.count} neighbors. Give one for each.")
        object.__setattr__(self, "weights", given)

    def with_defaults(self, sample: PlanningSample) -> Self:
        if not isinstance(self.weights, str):
            return replace(self, count=len(self.weights))
        # The theory's rate n^(2/(2+d)) is near 1 for many columns, where so few donors would only add noise.
        smaller_arm = sample.fewest_donors
        rate = 2 * smaller_arm ** (2 / (2 + min(sample.width, 3)))
        return replace(self, count=self.count or max(1, min(_DEFAULT_MOST, round(rate), smaller_arm // 4)))

    def usual_donors(self, units: int) -> int:
        return self.count or (_DEFAULT_MOST if isinstance(self.weights, str) else len(self.weights))

    def _by_rank(self, width: int) -> Array:
        assert self.count is not None
        if self.weights == "samworth":
            power = np.arange(self.count + 1.0) ** (1 + 2 / width)
            return np.maximum(1 + width / 2 - width / (2 * self.count ** (2 / width)) * np.diff(power), 0) / self.count
        return np.ones(self.count) if isinstance(self.weights, str) else np.array(self.weights)

    def reach(self, arm: int, sample: PlanningSample) -> Reach:
        assert self.count is not None
        return Reach(self.count, self.count, folds=sample.folds)

    def _weights(self, found: Neighborhoods, tile: Tile, sample: PlanningSample) -> PairWeights:
        whole, held_out, sums = np.empty((3, len(found.donors)))
        by_rank, is_irregular = np.append(self._by_rank(sample.width), 0.0), np.empty(len(found.recipients), bool)
        pairs = (found.offsets, found.donors, found.squares, tile.searcher.fold, tile.searcher.count)
        nearer, tied = np.zeros((2, sample.folds), dtype=np.intp)
        _weigh_by_rank(pairs, by_rank / by_rank.sum(), nearer, whole, held_out, is_irregular)
        if is_irregular.any():
            scratch = (nearer, tied, *np.empty((2, sample.folds)), sums)
            _weigh_ties(np.flatnonzero(is_irregular), pairs, by_rank, scratch, whole, held_out)
        return PairWeights(whole, held_out, np.zeros(len(found.recipients), dtype=np.uint8))


@compiled
def _weigh_by_rank(
    pairs: Any, by_rank: Array, nearer: Array, whole: Array, held_out: Array, is_irregular: Array
) -> None:
    """The usual case, in which weights need no scaling. Recipients with ties, or with too few donors, are marked."""
    offsets, donors, squares, fold, count = pairs
    last = len(by_rank) - 1
    for r in range(len(is_irregular)):
        first, size = offsets[r], offsets[r + 1] - offsets[r]
        for k in range(len(nearer)):
            nearer[k] = 0
        irregular, before = size < last, -1.0
        for rank in range(size):
            pair = np.uintp(first + rank)
            donor = np.uintp(donors[pair])
            own = np.uintp(fold[donor])
            irregular |= (squares[pair] * (1 - TIE) <= before) | (count[donor] > 1)
            whole[pair] = by_rank[np.uintp(min(rank, last))]
            held_out[pair], before = by_rank[np.uintp(min(rank - nearer[own], last))], squares[pair]
            nearer[own] += 1
        for k in range(len(nearer)):
            irregular |= len(nearer) > 1 and size - nearer[k] < last
        is_irregular[r] = irregular


@compiled
def _weigh_ties(recipients: Array, pairs: Any, by_rank: Array, scratch: Any, whole: Array, held_out: Array) -> None:
    """Weigh each run of tied donors by the number of donors before it. `by_rank` ends with a zero.

    A unit that joins the donors outside its fold pushes the farther ones back by a rank. The sum that scales its
    weight is therefore the pushed-back sum over all of them, plus its own, plus what those up to its run regain.
    """
    offsets, donors, squares, fold, count = pairs
    nearer, tied, regained, pushed_back, sums = scratch
    last, folds = len(by_rank) - 1, len(nearer)
    for r in recipients:
        first, end = offsets[r], offsets[r + 1]
        for k in range(folds):
            nearer[k], regained[k], pushed_back[k] = 0, 0.0, 0.0
        before, total, start = 0, 0.0, first
        while start < end:
            stop, run = start, 0
            while stop < end and squares[stop] * (1 - TIE) <= squares[start]:
                whole[stop] = by_rank[min(before, last)]
                held_out[stop] = by_rank[min(before - nearer[fold[donors[stop]]], last)]
                tied[fold[donors[stop]]] += count[donors[stop]]
                run, stop = run + count[donors[stop]], stop + 1
            total += run * whole[start]
            for k in range(folds):
                here, behind = by_rank[min(before - nearer[k], last)], by_rank[min(before - nearer[k] + 1, last)]
                regained[k] += (run - tied[k]) * (here - behind)
                pushed_back[k] += (run - tied[k]) * behind
                nearer[k], tied[k] = nearer[k] + tied[k], 0
            for pair in range(start, stop):
                sums[pair] = held_out[pair] + regained[fold[donors[pair]]]
            before, start = before + run, stop
        for pair in range(first, end):
            whole[pair] /= total
            held_out[pair] /= max(sums[pair] + pushed_back[fold[donors[pair]]], 1e-300)
