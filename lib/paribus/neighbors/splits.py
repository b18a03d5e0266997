"""K-d trees that cut space into cells of about equal weight. They are small: two nodes for each cell."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from paribus.numerics.arrays import Array
from paribus.numerics.compiling import compiled
from paribus.numerics.trees import descend

_EVEN_ENOUGH = 0.2  # of the weight on the lighter side of a cut


@dataclass(frozen=True)
class Splits:
    """Node t is the root of tree t. `numerics.trees` gives the form of the nodes."""

    child: Array
    axis: Array
    cut: Array
    boxes: Array  # each node's low and high walls
    leaves: Array  # the node of each cell

    @classmethod
    def grow(cls, points: Array, weights: Array, trees: Sequence[Array], size: float) -> "Splits":
        """A tree for each set of rows, split until each cell weighs at most `size`."""
        everywhere = np.repeat([[-np.inf], [np.inf]], points.shape[1], axis=1)
        boxes, nodes, leaves = [everywhere] * len(trees), {}, []
        waiting = list(enumerate(trees))[::-1]
        while waiting:
            node, rows = waiting.pop()
            cells = math.ceil(weights[rows].sum() / size)
            choice = _choose_cut(points, rows, weights[rows], (cells // 2) / cells) if cells > 1 else None
            if choice is None:
                nodes[node] = node, 0, np.inf
                leaves.append(node)
                continue
            axis, cut = choice
            below, above, is_below = boxes[node].copy(), boxes[node].copy(), points[rows, axis] < cut
            below[1, axis] = above[0, axis] = cut
            nodes[node] = len(boxes), axis, cut
            waiting += [(len(boxes) + 1, rows[~is_below]), (len(boxes), rows[is_below])]
            boxes += [below, above]
        child, axes, cuts = map(np.array, zip(*(nodes[node] for node in range(len(boxes))), strict=True))
        return cls(child, axes, cuts, np.array(boxes), np.array(leaves))

    def __len__(self) -> int:
        return len(self.leaves)

    def _cells(self, leaves: Array) -> Array:
        numbers = np.empty(len(self.child), dtype=np.intp)
        numbers[self.leaves] = np.arange(len(self))
        return numbers[leaves]

    def cell_of(self, points: Array, trees: Array) -> Array:
        nodes = trees.astype(np.intp)
        if len(self.child) > len(self):
            descend(self.child, self.axis, self.cut, np.ascontiguousarray(points), nodes)
        return self._cells(nodes)

    def cells_near(self, points: Array, trees: Array, squared_reach: Array | float) -> tuple[Array, Array]:
        """Pairs of a row and a cell of its tree that it lies in or reaches, in the order of the rows."""
        if len(self.child) == len(self) or not np.any(squared_reach):
            return np.arange(len(points)), self.cell_of(points, trees)
        given = np.ascontiguousarray(points), trees.astype(np.intp), np.full(len(points), squared_reach, dtype=float)
        stack, pairs = (np.empty(len(self), dtype=np.intp), np.empty(len(self))), 3 * len(points)
        while True:
            rows, leaves = np.empty((2, pairs), dtype=np.intp)
            pairs = _reach(self.child, self.axis, self.cut, self.boxes, *given, *stack, rows, leaves)
            if pairs <= len(rows):
                return rows[:pairs], self._cells(leaves[:pairs])


def _choose_cut(points: Array, rows: Array, weights: Array, share: float) -> tuple[int, float] | None:
    """The widest axis with a fairly even cut between two values, near this share of the weight."""
    best, evenest = None, 0.0
    spread = points[rows[:: 1 + len(rows) // 1024]].std(axis=0)
    for axis in np.argsort(-np.round(spread / max(spread.max(), 1e-300), 6), kind="stable"):
        values = points[rows, axis]
        order = np.argsort(values)
        values, before = values[order], np.cumsum(weights[order]) / weights.sum()
        gaps = np.flatnonzero(values[1:] > values[:-1])
        if not len(gaps):
            continue
        gap = gaps[np.argmin(np.abs(before[gaps] - share))]
        if min(before[gap], 1 - before[gap]) > evenest:
            evenest = min(before[gap], 1 - before[gap])
            best = int(axis), float(max((values[gap] + values[gap + 1]) / 2, np.nextafter(values[gap], np.inf)))
        if evenest >= _EVEN_ENOUGH:
            break
    return best


@compiled
def _reach(
    child: Array, axis: Array, cut: Array, boxes: Array, points: Array, roots: Array, squared_reach: Array,
    nodes: Array, slacks: Array, rows: Array, leaves: Array,
) -> int:  # fmt: skip
    """Fill `rows` and `leaves` with as many pairs as they hold, and return how many there are."""
    pairs = 0
    for row in range(len(points)):
        nodes[0], slacks[0], depth = roots[row], squared_reach[row], 1
        while depth:
            depth -= 1
            node, slack = nodes[depth], slacks[depth]
            while child[node] != node:
                value = points[row, axis[node]]
                outside = value - min(max(value, boxes[node, 0, axis[node]]), boxes[node, 1, axis[node]])
                side, gap = value >= cut[node], value - cut[node]
                nodes[depth], slacks[depth] = child[node] + 1 - side, slack + outside * outside - gap * gap
                depth += slacks[depth] >= 0
                node = child[node] + side
            if pairs < len(rows):
                rows[pairs], leaves[pairs] = row, node
            pairs += 1
    return pairs
