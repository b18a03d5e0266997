"""Each side's distribution function, F(t) = Σ w [Y ≤ t] / Σ w.

The weights are summed in cells of the outcome. A cell near a quantile that is asked for is split, until it holds one
value or next to no weight. So every quantile is a value that occurs, and the driver's state stays bounded.
"""

from dataclasses import dataclass
from operator import add

import numpy as np

from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.estimator.curves.regression import Regression
from paribus.estimator.curves.units import CurveUnits
from paribus.estimator.scores import NEITHER
from paribus.inference.curves import places_of
from paribus.inference.quantiles import Distribution
from paribus.numerics.arrays import Array, Several, quotient
from paribus.numerics.searching import count_up_to

_MOST_EDGES = 1024  # at first
# In standard errors of F: how far from a quantile the cells are split, and how much weight one may then hold.
_NEAR, _FINE = 5, 0.1
_MOST_PARTS = 256
_MOST_PASSES = 8
Key = tuple[int, int]  # a place and a side


@dataclass(frozen=True)
class _Cells:
    """Cell k ends at edge k, and the last has no end."""

    weight: Array
    low: Array  # of the values in it
    high: Array

    @classmethod
    def empty(cls, edges: Array) -> "_Cells":
        return cls(*(np.full(len(edges) + 1, start) for start in (0.0, np.inf, -np.inf)))

    def __add__(self, other: "_Cells") -> "_Cells":
        return _Cells(self.weight + other.weight, np.minimum(self.low, other.low), np.maximum(self.high, other.high))

    def fill(self, edges: Array, values: Array, weights: Array) -> None:
        cell = count_up_to(np.nextafter(edges, np.inf), values).astype(np.intp)
        self.weight[:] += np.bincount(cell, weights, len(self.weight))
        np.minimum.at(self.low, cell, values)
        np.maximum.at(self.high, cell, values)

    def distribution(self) -> Distribution:
        """A weight can be negative. Sorting the shares makes them rise (Chernozhukov and others 2010)."""
        used = self.low <= self.high
        return Distribution(
            self.high[used], np.sort(quotient(self.weight[used].cumsum(), self.weight.sum())).clip(0, 1)
        )

    def further_edges(self, shares: Array, size: float) -> Array:
        """For the cells that are still too coarse."""
        mass, errors = quotient(self.weight, self.weight.sum()), np.sqrt(shares * (1 - shares) / max(size, 1))
        is_near = np.abs((mass.cumsum() - mass / 2)[:, None] - shares) <= np.abs(mass)[:, None] / 2 + _NEAR * errors
        excess = (np.abs(mass)[:, None] / (_FINE * errors) * is_near).max(axis=1)
        edges = [np.empty(0)]
        for cell in np.flatnonzero((excess > 1) & (self.low < self.high)):
            parts = int(min(8 * excess[cell], _MOST_PARTS))
            edges += [np.linspace(self.low[cell], self.high[cell], parts), np.nextafter(self.high[[cell]], -np.inf)]
        return np.concatenate(edges)


def estimate_distributions(
    blocks: Blocks[CurveUnits], regression: Regression, sample: CurveUnits, shares: Array, study: Study
) -> dict[Key, Distribution]:
    holds = study.places.sums(np.eye(len(study.groups))) > 0  # by place and group
    edges = {
        (place, side): _first_edges(sample.observed[(sample.side == side) & holds[place, sample.group]])
        for place in range(1 + len(study.group_names))
        for side in (0, 1)
    }
    for _ in range(_MOST_PASSES):
        cells = _sum_in_cells(blocks, regression, edges, study)
        further = {key: own.further_edges(shares, regression.sizes[key]) for key, own in cells.items()}
        if not any(map(len, further.values())):
            break
        edges = {key: np.union1d(edges[key], further[key]) for key in edges}
    return {key: own.distribution() for key, own in cells.items()}


def _first_edges(sampled: Array) -> Array:
    """A value that repeats gets a cell of its own."""
    values, counts = np.unique(np.sort(sampled)[:: 1 + (len(sampled) - 1) // _MOST_EDGES or 1], return_counts=True)
    return np.union1d(values, np.nextafter(values[counts > 1], -np.inf))


def _sum_in_cells(
    blocks: Blocks[CurveUnits], regression: Regression, edges: dict[Key, Array], study: Study
) -> dict[Key, _Cells]:
    def cells_of(units: CurveUnits) -> Several[_Cells]:
        cells = {key: _Cells.empty(own) for key, own in edges.items()}
        for piece in (own for own in units.pieces() if own.side != NEITHER):
            weights = regression.weights(piece)
            for place in places_of(piece, study):
                cells[place, piece.side].fill(edges[place, piece.side], piece.units.observed, weights)
        return Several(cells.values())

    return dict(zip(edges, blocks.map(cells_of).total(add, fan_in=8), strict=True))
