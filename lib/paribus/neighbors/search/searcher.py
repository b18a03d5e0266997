"""Search a set of donors: the interface to the compiled code."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from paribus.neighbors.search.scan import rounding_slack, scan
from paribus.neighbors.search.simd import BOXES, LANES
from paribus.neighbors.search.tree import plant
from paribus.numerics.arrays import Array, transposed
from paribus.numerics.trees import descend

_BUFFER = 1 << 17  # pairs held at one time


@dataclass(frozen=True)
class Reach:
    """A recipient reaches as far as `radius`, but at least to its `least`-th donor and at most to its `most`-th.

    With several `folds`, the donors are counted outside each fold, and the fold that needs most decides.
    """

    least: int
    most: float
    radius: float = 0.0
    folds: int = 1


@dataclass(frozen=True)
class Neighborhoods:
    """Recipient `recipients[r]` has the donors `donors[offsets[r]:offsets[r + 1]]`, nearest first."""

    recipients: Array
    offsets: Array
    donors: Array
    squares: Array  # the squared distance of each pair
    squared_radius: Array  # infinite where there were too few donors


class Searcher:
    """Donors, sorted into `lists` that recipients probe. `count` equal units of one `fold` share a point.

    Donors are numbered by their place in `order`, so that near ones lie together in memory.
    """

    def __init__(
        self, coordinates: Array, lists: Array | None = None, fold: Array | None = None, count: Array | None = None
    ) -> None:
        zeros = np.zeros(len(coordinates), dtype=np.intp)
        self._centre = np.median(coordinates[:: 1 + len(coordinates) // 256], axis=0)
        largest = max(coordinates.max() - self._centre.min(), self._centre.max() - coordinates.min(), 1e-100)
        self._scale = 2.0 ** (20 - np.ceil(np.log2(largest)))  # far from both ends of float32's range
        columns = transposed(self._coarse(coordinates))
        self._nodes, self._fans, self.order, self._blocks = plant(columns, zeros if lists is None else lists)
        self.coordinates = coordinates.take(self.order, axis=0)
        self.fold = zeros if fold is None else fold[self.order].astype(np.intp)
        self.count = zeros + 1 if count is None else count[self.order].astype(np.intp)

    def _coarse(self, coordinates: Array) -> Array:
        centred = coordinates - self._centre
        centred *= self._scale
        return np.clip(centred, -1e37, 1e37, out=centred).astype(np.float32, order="C")

    def search(
        self, centres: Array, reach: Reach, probes: Array | None = None, caps: Array | None = None
    ) -> Iterator[Neighborhoods]:
        """The neighbourhoods of the centres, a bounded number at a time. Each is valid until the next is made.

        A centre searches the lists in its row of `probes`, where -1 is no list, up to its squared distance in `caps`.
        """
        probes = np.zeros((len(centres), 1), dtype=np.intp) if probes is None else probes.astype(np.intp)
        caps = np.full(len(centres), np.inf) if caps is None else caps
        nodes, coarse, leaves = self._nodes, self._coarse(centres), np.maximum(probes[:, 0], 0)
        if len(self._fans.members):
            descend(nodes.child, nodes.axis, nodes.cut, coarse, leaves)
        order = np.lexsort([nodes.start[leaves], *np.sort(probes, axis=1).T])  # so that donors stay in the cache
        slacks = rounding_slack(coarse)
        queries = tuple(part.take(order, axis=0) for part in (centres, coarse, slacks, probes[:, ::-1], caps))
        tree = (nodes.start, nodes.end, *self._fans, self._blocks)
        limits = (int(reach.least), float(reach.most), float(reach.radius) ** 2, float(self._scale))
        offsets, radii = np.zeros(len(order) + 1, dtype=np.intp), np.empty(len(order))
        first, size = 0, _BUFFER
        while first < len(order):
            donors, squares = np.empty(size, dtype=np.intp), np.empty(size)
            scratch = _scratch(size, probes.shape[1], reach.folds)
            buffers = (offsets, donors, squares, radii)
            while done := scan(
                tree, (self.coordinates, self.fold, self.count), queries, limits, buffers, scratch, first
            ):
                pairs = offsets[done]
                rows = order[first : first + done]
                yield Neighborhoods(rows, offsets[: done + 1], donors[:pairs], squares[:pairs], radii[:done])
                first += done
            size *= 4  # one neighbourhood alone did not fit

    def nearest(self, centres: Array, count: int, probes: Array | None = None) -> tuple[Array, Array]:
        """The `count` nearest donors as positions in the given coordinates, and their distances; else -1 and inf."""
        donors = np.full((len(centres), count), -1)
        distances = np.full((len(centres), count), np.inf)
        for found in self.search(centres, Reach(count, count), probes):
            rows, ranks = np.nonzero(np.arange(count) < np.diff(found.offsets)[:, None])
            pairs = found.offsets[rows] + ranks
            donors[found.recipients[rows], ranks] = self.order[found.donors[pairs]]
            distances[found.recipients[rows], ranks] = np.sqrt(found.squares[pairs])
        return donors, distances


def _scratch(size: int, probes: int, folds: int) -> tuple[Array, ...]:
    deepest = 16 * LANES * BOXES  # a split leaves at least a 32nd on each side
    candidates, slots, stack, by_fold = (np.empty(n, np.intp) for n in (size, 2 * size + 2, probes + deepest, folds))
    return np.empty(size), candidates, slots, np.empty(size, np.uint64), stack, by_fold
