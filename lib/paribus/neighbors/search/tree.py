"""One k-d tree for each list of donors, over blocks of 64 points stored column by column in float32.

The search takes five levels of the tree in one step: a fan holds the boxes of up to 32 nodes side by side.
"""

from typing import NamedTuple

import numpy as np

from paribus.neighbors.search.ordering import select
from paribus.neighbors.search.simd import BOXES, LANES
from paribus.numerics.arrays import Array
from paribus.numerics.compiling import compiled


class Nodes(NamedTuple):
    """Node l is the root of list l. `numerics.trees` gives the form of the nodes."""

    start: Array
    end: Array
    child: Array
    axis: Array
    cut: Array


class Fans(NamedTuple):
    of_node: Array  # -1 for a leaf
    members: Array  # by fan and lane; -1 is none
    boxes: Array  # by fan, column, low or high end, and lane; NaN is none


def plant(columns: Array, lists: Array) -> tuple[Nodes, Fans, Array, Array]:
    """The tree, the order that it puts the points in, and the blocks of points in that order."""
    width, count = columns.shape
    sizes = np.bincount(lists)
    most = len(sizes) + 6 * count // LANES + 2
    start, end, axis = np.zeros((3, most), dtype=np.intp)
    nodes = Nodes(start, end, np.arange(most), axis, np.full(most, np.inf))
    end[: len(sizes)] = np.cumsum(sizes)
    start[: len(sizes)] = end[: len(sizes)] - sizes
    order = np.argsort(lists, kind="stable")
    grown = len(sizes)
    if sizes.max() > LANES:
        grown = _grow(columns, order.view(np.uintp), np.empty(count), grown, *nodes)
    nodes = Nodes(*(part[:grown] for part in nodes))
    ordered = columns.take(np.append(order, order[-1:].repeat(-count % LANES)), axis=1)
    blocks = ordered.reshape(width, -1, LANES).transpose(1, 0, 2).copy()
    return nodes, _fans(nodes, len(sizes), ordered), order, blocks


def _fans(nodes: Nodes, roots: int, columns: Array) -> Fans:
    is_leaf = np.append(nodes.child == np.arange(len(nodes.child)), True)  # the last entry is for no node
    size, child = np.append(nodes.end - nodes.start, 0), np.append(nodes.child, -1)
    heads, levels = np.flatnonzero(~is_leaf[:roots]), []
    while len(heads):
        # The root takes what is left over, so that the many fans at the bottom are full.
        small = LANES * BOXES ** np.floor(np.log((size[heads] - 1) / LANES) / np.log(BOXES) + 1e-9)
        members = heads[:, None]
        while members.shape[1] < BOXES:
            opens = ~is_leaf[members] & (size[members] > small[:, None])
            halves = np.where(opens, child[members], members), np.where(opens, child[members] + 1, -1)
            members = np.stack(halves, axis=2).reshape(len(heads), -1)
        levels.append((heads, members))
        heads = members[~is_leaf[members]]

    leaves = np.flatnonzero(is_leaf & (size > 0))
    leaves = leaves[np.argsort(nodes.start[leaves])]
    ends = np.full((2, len(columns), len(size)), np.nan, dtype=np.float32)
    for end, extreme in zip(ends, (np.minimum, np.maximum), strict=True):
        end[:, leaves] = extreme.reduceat(columns, nodes.start[leaves], axis=1)
    for heads, members in reversed(levels):
        for end, extreme in zip(ends, (np.fmin, np.fmax), strict=True):
            end[:, heads] = extreme.reduce(end[:, members], axis=2)
    none = np.empty(0, dtype=np.intp), np.empty((0, BOXES), dtype=np.intp)
    heads, members = map(np.concatenate, zip(none, *levels, strict=True))
    of_node = np.full(len(nodes.child), -1)
    of_node[heads] = np.arange(len(heads))
    return Fans(of_node, members, np.ascontiguousarray(ends[:, :, members].transpose(2, 1, 0, 3)))


@compiled
def _grow(
    columns: Array, order: Array, keys: Array, count: int,
    start: Array, end: Array, child: Array, axis: Array, cut: Array,
) -> int:  # fmt: skip
    """Split each node along its widest axis. Returns the number of nodes."""
    node = 0
    while node < count:
        first, last = start[node], end[node]
        if last - first > LANES:
            widest, most, step = 0, -1.0, (last - first) // 32
            for column in range(len(columns)):
                seen = total = squares = 0.0
                for i in range(first, last, step):
                    value = float(columns[column, order[i]]) - columns[column, order[first]]
                    seen, total, squares = seen + 1, total + value, squares + value * value
                if squares - total * total / seen > most:
                    widest, most = column, squares - total * total / seen
            for i in range(first, last):
                keys[i] = columns[widest, order[i]]
            middle = ((first + last) // 2 + LANES // 2) // LANES * LANES  # so that leaves fill whole blocks
            below, above = select(keys, order, first, last, middle)
            child[node], axis[node], cut[node] = count, widest, keys[middle]
            least = max(LANES // 2, step)
            if above - below > 2:  # keep equal values together, or the children's boxes overlap
                if below - first >= least and (middle - below <= above - middle or last - above < least):
                    middle = below
                elif last - above >= least:
                    middle = above
                    cut[node] += abs(cut[node]) * 1e-12 + 1e-300
            start[count], end[count], start[count + 1], end[count + 1] = first, middle, middle, last
            count += 2
        node += 1
    return count
