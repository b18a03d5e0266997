"""Intervals for quantities beyond the arms' means, each of which is a function of some sums over the units."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import TypeVar

import numpy as np

from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.engines.routing import Addressed, Parcel
from paribus.estimator.variance import Interval
from paribus.numerics.arrays import Additive, Array, Columns, quotient, sum_by
from paribus.numerics.hashing import bucket

V = TypeVar("V")


@dataclass(frozen=True)
class Summands(Columns):
    values: Array  # by unit, quantity and sum
    cluster: Array | None

    def by_cluster(self) -> "Summands":
        assert self.cluster is not None
        clusters, place = np.unique(self.cluster, return_inverse=True)
        return Summands(sum_by(place, self.values, len(clusters)), clusters)


@dataclass(frozen=True)
class Sums(Additive):
    totals: Array  # by quantity and sum
    products: Array  # of every two of a quantity's summands, over units or else over clusters
    count: int  # of those units or clusters

    @classmethod
    def of(cls, summands: Summands) -> "Sums":
        by_quantity = np.ascontiguousarray(summands.values.transpose(1, 2, 0))
        return cls(by_quantity.sum(axis=2), by_quantity @ by_quantity.swapaxes(1, 2), len(summands))

    def covariance(self, one: Array, other: Array) -> Array:
        """Of two functions of the totals, from their gradients. Scaling all the totals must change neither."""
        return np.einsum("qi,qij,qj->q", one, self.products, other) * self.count / max(self.count - 1, 1)

    def ratios(self, level: float, inflation: Array | float = 1.0) -> Interval:
        """Of each quantity's first sum over its second. The third has the squared weights, for Satterthwaite's df."""
        numerator, denominator, noise = self.totals.T
        estimate = quotient(numerator, denominator)
        gradient = quotient(np.column_stack([np.ones_like(estimate), -estimate, 0 * estimate]), denominator[:, None])
        error = np.sqrt(np.maximum(self.covariance(gradient, gradient), 0) * inflation)
        return Interval.of(estimate, error, np.maximum(quotient(noise**2, self.products[:, 2, 2]) - 1, 1), level)


def add_up(blocks: Blocks[V], summands: Callable[[V], Iterable[Summands]], study: Study) -> Sums:
    """A block may give its summands in several pieces, to bound its memory."""
    if not study.clusters:
        return blocks.map(lambda block: reduce(add, map(Sums.of, summands(block)))).total(add)
    tasks = blocks.keys or 1

    def address(block: V) -> Parcel:
        own = Summands.concat([piece.by_cluster() for piece in summands(block)]).by_cluster()
        assert own.cluster is not None
        return [Addressed(bucket(own.cluster, tasks), own)]

    return blocks.exchange(address, tasks).map(lambda kinds: Sums.of(kinds[0].by_cluster())).total(add)
