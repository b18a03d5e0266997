"""Estimates beyond the arms' means, such as a slope. Each is a function of some named sums over the units."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import TypeVar

import numpy as np

from paribus.engines.base import Blocks
from paribus.inference import degrees_of_freedom
from paribus.inference.clusters import Clustered, shuffle_by_cluster, sum_within_clusters
from paribus.inference.estimates import Estimate
from paribus.inference.events import Events
from paribus.inference.intervals import Interval, t_intervals
from paribus.numerics.arrays import Additive, Array, quotient

V = TypeVar("V")


@dataclass(frozen=True)
class Summands:
    """Some units' parts in the sums of several quantities."""

    terms: Mapping[str, Array]  # by unit and quantity, or by unit alone with one column
    noise_weights: Array  # on the unit's outcome, likewise
    outcome: Array
    side: Array
    cluster: Array | None


@dataclass(frozen=True)
class _Rows(Clustered):
    values: Array  # by quantity and term. The last term is the noise v.


@dataclass(frozen=True)
class _Products(Additive):
    totals: Array  # by quantity and term
    products: Array  # of every two of a quantity's terms, over units or else over clusters
    count: int  # of those units or clusters

    @classmethod
    def of(cls, rows: _Rows) -> "_Products":
        by_quantity = np.ascontiguousarray(rows.values.transpose(1, 2, 0))
        return cls(by_quantity.sum(axis=2), by_quantity @ by_quantity.swapaxes(1, 2), len(rows))


@dataclass(frozen=True)
class Sums:
    """Its estimates have a value for each quantity. Covariances hold for what scaling all sums leaves alone."""

    names: tuple[str, ...]
    products: _Products
    events: Events

    def __getitem__(self, name: str) -> Estimate:
        total = self.products.totals[:, self.names.index(name)]
        return Estimate(total, {name: np.ones_like(total)})

    def covariance(self, one: Estimate, other: Estimate) -> Array:
        count, products = self.products.count, self.products.products[:, :-1, :-1]
        covariance = np.einsum("qi,qij,qj->q", self._gradient(one), products, self._gradient(other))
        return np.asarray(covariance * count / max(count - 1, 1))

    def std_error(self, estimate: Estimate) -> Array:
        return np.sqrt(np.maximum(self.covariance(estimate, estimate), 0))

    def ratios(self, numerator: str, denominator: str, level: float, inflation: float) -> list[Interval]:
        """The noise weights must be the numerator's. `inflation` multiplies the variance."""
        ratio = self[numerator] / self[denominator]
        pseudo_events = quotient(self.events.added_squares.sum(axis=(1, 2)), self[denominator].value ** 2)
        error = np.sqrt(self.std_error(ratio) ** 2 * inflation + pseudo_events)
        df = degrees_of_freedom.satterthwaite(self.products.totals[:, -1], self.products.products[:, -1, -1])
        return t_intervals(np.nan_to_num(ratio.value), error, df, level)

    def _gradient(self, estimate: Estimate) -> Array:
        absent = np.zeros(len(estimate.value))
        return np.nan_to_num(np.column_stack([estimate.gradient.get(name, absent) for name in self.names]))


def add_up(
    blocks: Blocks[V], summands: Callable[[V], Iterable[Summands]], names: tuple[str, ...], is_clustered: bool
) -> Sums:
    """A block may give its summands in several pieces, to bound its memory."""

    def rows_and_events(piece: Summands) -> tuple[_Rows, Events]:
        *terms, weights = np.broadcast_arrays(*(piece.terms[name] for name in names), piece.noise_weights)
        rows = _Rows(np.zeros(len(weights), dtype=np.uint8), piece.cluster, np.stack([*terms, weights**2], axis=2))
        return rows, Events.of(piece.outcome, weights, piece.side)

    def over_units(block: V) -> tuple[_Products, Events]:
        pieces = [(_Products.of(rows), events) for rows, events in map(rows_and_events, summands(block))]
        return reduce(add, (products for products, _ in pieces)), reduce(add, (events for _, events in pieces))

    def by_cluster(block: V) -> tuple[_Rows, Events]:
        pieces = [(sum_within_clusters(rows), events) for rows, events in map(rows_and_events, summands(block))]
        return _Rows.concat([rows for rows, _ in pieces]), reduce(add, (events for _, events in pieces))

    if not is_clustered:
        return Sums(names, *blocks.totals(over_units, fan_in=64))
    summed = blocks.map(by_cluster).keep()
    products = shuffle_by_cluster(summed.map(lambda pair: pair[0]), blocks.keys or 1).map(_Products.of).total(add)
    events = summed.map(lambda pair: pair[1]).total(add)
    summed.release()
    return Sums(names, products, events)
