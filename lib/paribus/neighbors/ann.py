"""The approximate nearest-neighbour index: overlapping cells, with inverted lists inside each."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from paribus.neighbors.index import Index
from paribus.neighbors.search.searcher import Reach
from paribus.neighbors.tile import PlanningSample
from paribus.numerics.arrays import Array, slices, sum_by
from paribus.options import check_number, check_whole, option

_DIRECTIONS = 12
_ROUNDS = 4  # of k-means
_TRAINING = 48  # donors for each centre


@dataclass(frozen=True)
class Ann(Index):
    """An approximate index. It cuts cells along the principal components, and sorts their donors into lists by k-means.

    Raising either parameter finds more of the true neighbours, and takes longer.

    Parameters
    ----------
    probes : int, default 6
        The number of lists that a recipient searches. Each holds about 500 donors.
    overlap : float, default 1.5
        Donors near the edge of a cell are copied across it, until they lie in this many cells on average.

    Examples
    --------
    >>> paribus.estimate(table, "coupon", "spend", ["age"], index=paribus.Ann(probes=12))
    No check found a reason to distrust this interval...
    """

    name: ClassVar[str] = "ann"
    approximate: ClassVar[bool] = True
    probes: int = option(6, "lists that each recipient searches", int)
    overlap: float = option(1.5, "cells that a donor lies in, on average", float)

    def __post_init__(self) -> None:
        check_whole("probes", self.probes, 1, 256)
        check_number("overlap", self.overlap, 1, 16, ends="[]")

    @property
    def most_copies(self) -> float:
        return self.overlap

    def _projection(self, sample: PlanningSample, repetition: int, arm: int) -> Array:
        donors = sample.points[arm].coordinates[:10_000]
        centred = donors - donors.mean(axis=0)
        return np.linalg.eigh(centred.T @ centred)[1][:, -_DIRECTIONS:]

    def _list_size(self, reach: Reach) -> float:
        return max(512, 4 * reach.least)

    def _divide(
        self, donors: Array, recipients: Array, size: float, random: np.random.Generator
    ) -> tuple[Array, Array]:
        number = int(len(donors) // size)
        training = donors[random.permutation(len(donors))[: _TRAINING * number]]
        centres = training[:number]
        for _ in range(_ROUNDS):
            centres, nearest = _assign(training, centres)
            centres = sum_by(nearest, training, len(centres)) / np.bincount(nearest)[:, None]
        centres, lists = _assign(donors, centres)
        return lists, _nearest(recipients, centres, min(self.probes, len(centres)))


def _assign(points: Array, centres: Array) -> tuple[Array, Array]:
    """The centres that are nearest to some point, and each point's among them."""
    used, nearest = np.unique(_nearest(points, centres, 1)[:, 0], return_inverse=True)
    return centres[used], nearest


def _nearest(points: Array, centres: Array, count: int) -> Array:
    """Each point's nearest centres, in order. In many dimensions a product of matrices is faster than a tree.

    Single precision would be faster still, but can't tell the centres of a far-off group apart.
    """
    middle, nearest = centres.mean(axis=0), np.empty((len(points), count), dtype=np.intp)
    centres = centres - middle
    halves = (centres**2).sum(axis=1) / 2
    for rows in slices(len(points), 256):
        closeness = (points[rows] - middle) @ centres.T
        closeness -= halves
        for rank in range(count):
            nearest[rows, rank] = found = closeness.argmax(axis=1)
            closeness[np.arange(len(found)), found] = -np.inf
    return nearest
