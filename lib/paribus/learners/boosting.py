"""Histogram gradient boosting with early stopping.

It is our own because scikit-learn's grows each node from Python, and takes seconds to import in every worker.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from paribus.learners.losses import Loss, SquaredError
from paribus.numerics.arrays import Array, transposed
from paribus.numerics.compiling import compiled
from paribus.numerics.hashing import mix
from paribus.numerics.searching import count_up_to
from paribus.numerics.trees import descend

_MOST_TREES = 500
_RATE = 0.1
_DEPTH = 8
_NODES = 2 ** (_DEPTH + 1)
_MIN_LEAF = 5
_ROWS = 0.7  # the share that each tree sees
_ANY_FEATURES = 10  # each tree sees about this many, besides those that earlier trees found useful
_CHANCE_GAIN = 12  # in variances of the residuals: what the best of many splits gains from noise alone
_HELD_OUT = 0.15
_PATIENCE = 20
_MOST_BINS = 256
_LEAST_GAIN = 1e-3


class Trees(NamedTuple):
    """The nodes of some trees. `numerics.trees` gives their form."""

    child: Array
    axis: Array
    cut: Array
    value: Array
    roots: Array

    def predict(self, points: Array) -> Array:
        sums = np.zeros(len(points))
        _add_leaves(tuple(self), np.ascontiguousarray(points), np.empty(256, dtype=np.uintp), sums)
        return sums


class Boost(NamedTuple):
    trees: Trees
    gain: float  # the share of the held-out loss that they remove


@dataclass(frozen=True)
class _Binned:
    bins: Array  # by point and feature
    counts: Array  # of each feature's bins
    ends: Array  # by feature, the value at which each bin ends

    @classmethod
    def of(cls, points: Array) -> "_Binned":
        most, columns = min(max(len(points) // 16, 16), _MOST_BINS), transposed(points)
        edges = [_bin_edges(column[:20_000], most) for column in columns]
        bins = np.array([count_up_to(own, column).astype(np.uint8) for own, column in zip(edges, columns, strict=True)])
        ends = np.array([np.append(own, np.full(most - len(own), np.inf)) for own in edges])
        return cls(bins.T.copy(), np.array([len(own) + 1 for own in edges]), ends)


def _bin_edges(values: Array, most: int) -> Array:
    distinct = np.unique(values)
    if len(distinct) > most:
        distinct = np.unique(np.sort(values)[np.arange(most) * len(values) // most])
    return distinct[1:]


def boost_if_it_gains(points: Array, loss: Loss, seed: int, cluster: Array | None, fewest: int) -> Boost | None:
    """Trees for what a series leaves, unless there are too few points or the trees explain next to nothing."""
    if len(points) < fewest or not points.shape[1]:
        return None
    boosted = boost(points, loss, seed, cluster)
    return boosted if boosted.gain > _LEAST_GAIN else None


def boost(points: Array, loss: Loss, seed: int, cluster: Array | None = None, most: int = _MOST_TREES) -> Boost:
    """The points must be in a random order."""
    random, binned = np.random.default_rng(seed), _Binned.of(points)
    held, room = int(_HELD_OUT * len(points)), most * _NODES
    if cluster is not None:  # whole clusters are held out, since trees could predict a cluster from its other units
        clusters, place = np.unique(mix(cluster, seed + 1), return_inverse=True)
        is_held = place < max(1, round(2 * _HELD_OUT * len(clusters)))
        order, held = np.argsort(~is_held, kind="stable"), int(is_held.sum())
        points, loss, binned = points[order], loss.take(order), replace(binned, bins=binned.bins[order])
    nodes = (np.empty(room, np.uint32), np.empty(room, np.uint16), np.empty(room), np.empty(room))
    roots = np.zeros(most + 1, dtype=np.intp)
    use = np.zeros(points.shape[1])
    scratch = (np.empty((_DEPTH + 1, *binned.ends.shape, 2)), np.empty(_DEPTH + 1), np.empty((_DEPTH + 1, 4), np.intp))
    losses = [loss.mean(held)]
    for tree in range(most):
        rows = held + np.flatnonzero(random.random(len(points) - held) < _ROWS)
        chances = _ANY_FEATURES / len(use) + 20 * use / use.max() if use.any() else 1
        features = np.flatnonzero(random.random(len(use)) < chances)
        data = (binned.bins, binned.counts, binned.ends, loss.residuals, rows, features)
        chance_gain = _CHANCE_GAIN * float(np.mean(loss.residuals[:held] ** 2))
        roots[tree + 1] = _grow(nodes, roots[tree], data, scratch, (chance_gain, chance_gain * loss.cautious), use)
        loss = _after_tree(loss, Trees(*nodes, roots[tree : tree + 1]), points, rows)
        losses.append(loss.mean(held))
        if tree >= _PATIENCE // 4 and losses[-1] >= (1 - 1e-4) * losses[-_PATIENCE:][0]:
            break
    count = int(np.argmin(losses)) if loss.cautious or cluster is not None else len(losses) - 1
    child, axis, cut, value = (part[: roots[count]].copy() for part in nodes)
    return Boost(Trees(child, axis, cut, value, roots[:count]), 1 - losses[count] / max(losses[0], 1e-300))


def _after_tree(loss: Loss, tree: Trees, points: Array, rows: Array) -> Loss:
    """The tree's leaves get Newton's step, from the rows that it was grown on."""
    if isinstance(loss, SquaredError):  # it was grown with those steps
        return loss.moved(tree.predict(points))
    root = tree.roots[0]
    leaves = np.full(len(points), root, dtype=np.uintp)
    descend(tree.child, tree.axis, tree.cut, points, leaves)
    leaf = leaves.astype(np.intp) - root
    slopes, bends = (np.bincount(leaf[rows], each[rows], _NODES) for each in (loss.residuals, loss.curvature))
    tree.value[root : root + _NODES] = steps = _RATE * slopes / (bends + 1)
    return loss.moved(steps[leaf])


@compiled
def _grow(nodes: Any, root: int, data: Any, scratch: Any, gains: Any, use: Array) -> int:
    """Grow one tree from the node `root` on, and return the next free node.

    Nodes wait on a stack, each with its sums. Only the smaller child's are counted: the larger keeps the parent's rest.
    """
    child, axis, cut, value = nodes
    bins, counts, ends, residuals, rows, features = data
    histograms, totals, waiting = scratch
    chance_gain, least_gain = gains
    waiting[0, 0], waiting[0, 1], waiting[0, 2], waiting[0, 3] = root, 0, len(rows), 0
    top, counted, free = 0, False, root + 1
    while top >= 0:
        node, start, end, depth = waiting[top, 0], waiting[top, 1], waiting[top, 2], waiting[top, 3]
        size, histogram, tried = end - start, histograms[top], len(features) if depth < _DEPTH else 0
        if not counted:
            for f in range(tried):
                for b in range(counts[features[f]]):
                    histogram[f, b, 0] = histogram[f, b, 1] = 0.0
            total = 0.0
            for place in range(start, end):
                row = np.uintp(rows[place])
                residual = residuals[row]
                total += residual
                for f in range(tried):
                    slot = bins[row, np.uintp(features[f])]
                    histogram[f, slot, 0] += residual
                    histogram[f, slot, 1] += 1
            totals[top] = total
            if top:
                totals[top - 1] -= total
                sibling = histograms[top - 1]
                for f in range(tried):
                    for b in range(counts[features[f]]):
                        sibling[f, b, 0] -= histogram[f, b, 0]
                        sibling[f, b, 1] -= histogram[f, b, 1]
        total = totals[top]
        best = unsplit = total * total / (size + 1)
        best_slot = best_feature = 0
        child[node], cut[node], value[node] = node, np.inf, _RATE * total / (size + 1)
        for f in range(tried if size >= 2 * _MIN_LEAF else 0):
            left = count = 0.0
            for b in range(counts[features[f]]):
                left, count = left + histogram[f, b, 0], count + histogram[f, b, 1]
                if _MIN_LEAF <= count <= size - _MIN_LEAF:
                    fit = left * left / (count + 1) + (total - left) * (total - left) / (size - count + 1)
                    if fit > best * (1 + 1e-7):  # so that rounding doesn't choose between equal splits
                        best, best_slot, best_feature = fit, b, features[f]
        axis[node] = best_feature
        if not best > unsplit + least_gain:  # a leaf
            top, counted = top - 1, True
            continue
        middle = start
        for place in range(start, end):
            at, to = np.uintp(place), np.uintp(middle)
            moved = rows[at]
            rows[at], rows[to] = rows[to], moved
            middle += bins[np.uintp(moved), np.uintp(best_feature)] <= best_slot
        child[node], cut[node] = free, ends[best_feature, best_slot]
        low, high = (top, top + 1) if middle - start > end - middle else (top + 1, top)
        waiting[low, 0], waiting[low, 1], waiting[low, 2], waiting[low, 3] = free, start, middle, depth + 1
        waiting[high, 0], waiting[high, 1], waiting[high, 2], waiting[high, 3] = free + 1, middle, end, depth + 1
        top, counted, free = top + 1, False, free + 2
        use[best_feature] += max(best - unsplit - chance_gain, 0.0)
    return free


@compiled
def _add_leaves(trees: Any, points: Array, nodes: Array, sums: Array) -> None:
    """A few points go through all the trees at a time, so that they stay in the processor's cache."""
    child, axis, cut, value, roots = trees
    for first in range(0, len(points), len(nodes)):
        some, into = points[first : first + len(nodes)], sums[first : first + len(nodes)]
        for tree in range(len(roots)):
            for i in range(len(some)):
                nodes[i] = roots[tree]
            descend(child, axis, cut, some, nodes)
            for i in range(len(some)):
                into[i] += value[nodes[i]]
