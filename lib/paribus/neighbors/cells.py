"""The cells of one arm's donors. A large stratum is cut into cells of its own; small strata share cells."""

import math
from dataclasses import dataclass

import numpy as np

from paribus.neighbors.splits import Splits
from paribus.neighbors.tile import PlanningSample, Points
from paribus.numerics.arrays import Array, project


@dataclass(frozen=True)
class Cells:
    projection: Array | None  # the cuts are along these directions, or else along the coordinates
    large_strata: Array
    shared: int  # cells for the small strata
    splits: Splits  # a tree for each large stratum, and then one without cuts for each shared cell

    @classmethod
    def plan(cls, sample: PlanningSample, arm: int, projection: Array | None) -> "Cells":
        donors, weights = sample.points[arm], sample.stands_for[arm]
        strata, stratum = np.unique(donors.stratum, return_inverse=True)
        sizes = np.bincount(stratum, weights)
        large = (sizes > sample.cell_size / 4) & (np.bincount(stratum) >= 8)
        points = donors.coordinates if projection is None else project(donors.coordinates, projection)
        shared = max(1, math.ceil(sizes[~large].sum() / sample.cell_size))
        trees = [np.flatnonzero(stratum == number) for number in np.flatnonzero(large)] + [stratum[:0]] * shared
        return cls(projection, strata[large], shared, Splits.grow(points, weights, trees, sample.cell_size))

    def __len__(self) -> int:
        return len(self.splits)

    @property
    def cut_space(self) -> bool:
        """Whether a recipient's donors can lie in several cells."""
        return len(self) > len(self.large_strata) + self.shared

    def locate(self, points: Points, squared_reach: Array | float = 0.0) -> tuple[Array, Array]:
        """Pairs of a point and a cell that it lies in or reaches, in the order of the points."""
        coordinates, large = points.coordinates, len(self.large_strata)
        if self.projection is not None and self.cut_space:
            coordinates = project(coordinates, self.projection)
        place = np.searchsorted(self.large_strata, points.stratum)
        is_large = (np.append(self.large_strata, np.uint64(0))[place] == points.stratum) & (place < large)
        trees = np.where(is_large, place, large + (points.stratum % np.uint64(self.shared)).astype(np.intp))
        return self.splits.cells_near(coordinates, trees, squared_reach)

    def distance_to_walls(self, cell: int, coordinates: Array) -> Array:
        """It is negative outside the cell."""
        distance = np.full(len(coordinates), np.inf)
        low, high = self.splits.boxes[self.splits.leaves[cell]]
        for axis in np.flatnonzero(np.isfinite(low) | np.isfinite(high)):
            values = coordinates[:, axis]
            distance = np.minimum(distance, np.minimum(values - low[axis], high[axis] - values))
        return distance
