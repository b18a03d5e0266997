"""The honest forest."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from paribus.errors import InputError
from paribus.estimator.smoothers.base import Pairs, Smoother
from paribus.estimator.smoothers.trees import Tree, grow, shuffle_fronts
from paribus.neighbors.tile import Imputation, PlanningSample, Tile, Weighing
from paribus.numerics.arrays import Array, position_in_run, slices
from paribus.numerics.compiling import compiled
from paribus.numerics.trees import descend
from paribus.options import check_choice, check_number, check_whole, option

_MOST_SAMPLED = 1 << 18  # in one tree of one cell; only a cell of many equal rows holds more
_MEASURED = 2048  # recipients of a tile whose distances to donors are measured, for the diagnostics
_PAIRS = 1 << 16  # that are listed at a time


def _parse_size(text: str) -> float:
    return int(text) if text.isdigit() else float(text)


class Grown(NamedTuple):
    tree: Tree
    nodes: int
    counted: Array  # the donor point of each sampled unit
    share: Array  # of each donor's list that was sampled for counting


@dataclass(frozen=True)
class Forest(Smoother):
    """An honest forest: a recipient's weight is spread over the sampled donors in its leaf. No tree sees an outcome.

    Parameters
    ----------
    trees : int, optional
        The number of trees for each arm, B. By default it is 64 to 128.
    subsample : int or float, default 0.5
        The number of an arm's units in each tree, s, or their share.
    min_leaf : int, optional
        The fewest sampled donors in a leaf, θ. By default it grows with the sample.
    splits : {"random", "treatment"}, default "random"
        With "treatment", splits are chosen to separate the arms.
    min_share : float, default 0.05
        The least share of a node on each side of a split, α.
    balance : float, default 0.5
        The share of the splits that take the covariates in turn, φ.

    Examples
    --------
    >>> paribus.estimate(table, "coupon", "spend", ["age"], smoother=paribus.Forest(trees=50))
    No check found a reason to distrust this interval...
    """

    name: ClassVar[str] = "forest"
    trees: int | None = option(None, "trees for each arm (default: 64 to 128, by the size)", int)
    subsample: float | None = option(None, "units of an arm in each tree, or their share (default: 0.5)", _parse_size)
    min_leaf: int | None = option(None, "fewest sampled donors in a leaf (default: grows with the sample)", int)
    splits: str = option("random", "random, or treatment to choose the splits that separate the arms")
    min_share: float = option(0.05, "least share of a node on each side of a split", float)
    balance: float = option(0.5, "share of the splits that take the covariates in turn", float)

    def __post_init__(self) -> None:
        if self.trees is not None:
            check_whole("trees", self.trees, 1, 10_000_000)
        if self.min_leaf is not None:
            check_whole("min_leaf", self.min_leaf, 1, 1_000_000)
        if isinstance(self.subsample, float) and self.subsample < 1:
            check_number("subsample, as a share,", self.subsample, 0, 1)
        elif self.subsample is not None:
            check_whole("subsample, unless it is a share below 1,", self.subsample, 2, 2**62)
        check_choice("splits", self.splits, ("random", "treatment"))
        check_number("min_share", self.min_share, 0, 0.5, ends="(]")
        check_number("balance", self.balance, 0, 1, ends="(]")

    def with_defaults(self, sample: PlanningSample) -> Self:
        subsample = self.subsample or 0.5
        sampled = min(subsample, sample.fewest_donors) if subsample >= 1 else subsample * sample.fewest_donors
        if self.min_leaf and subsample >= 1 and self.min_leaf > subsample:
            raise InputError(f"min_leaf is {self.min_leaf}, but a tree has only {subsample} units. Lower it.")
        return replace(
            self,
            subsample=subsample,
            trees=self.trees or int(np.clip(30_000_000 // sum(sample.units), 64, 128)),
            min_leaf=self.min_leaf or max(1, min(round(0.8 * math.log2(sampled + 1)), int(sampled) // 8)),
        )

    def _grow(self, tile: Tile, sample: PlanningSample) -> Iterator[Grown]:
        """The tile's trees, each valid until the next is grown."""
        assert self.trees and self.subsample and self.min_leaf
        donors = _Urn(tile.lists, tile.donors.count, int(tile.lists.max()) + 1)
        recipients = _Urn(tile.probes[:, 0], tile.recipients.count, len(donors.sizes))
        share = self.subsample if self.subsample < 1 else self.subsample / sample.units[tile.arm]
        guided = self.splits == "treatment"
        wanted = np.minimum(np.round(share * donors.sizes).astype(np.intp), _MOST_SAMPLED)
        counting = np.minimum(np.maximum(wanted - guided * (wanted // 2), self.min_leaf), donors.sizes)
        guiding = guided * np.minimum(wanted // 2, donors.sizes - counting)
        opposing = np.minimum(guiding, recipients.sizes)
        drawing = counting + guiding
        is_counted = position_in_run(_starts(drawing), drawing.sum()) < np.repeat(counting, drawing)
        by_list = np.argsort(np.repeat(np.tile(np.arange(len(wanted)), 2), [*guiding, *opposing]), kind="stable")
        columns = np.vstack([tile.donors.coordinates, tile.recipients.coordinates[: None if guided else 0]]).T.copy()
        tree = Tree.with_room(len(wanted) + 2 * int(counting.sum()) // self.min_leaf)
        for place, sizes in ((0, counting), (2, guiding + opposing)):
            tree.ranges[: len(sizes), place], tree.ranges[: len(sizes), place + 1] = _starts(sizes), np.cumsum(sizes)
        tries = min(sample.width, 20 + math.isqrt(sample.width)) if guided else 1  # covariates that a split compares
        rules = (int(self.min_leaf), float(self.min_share), float(self.balance), tries)
        shares, keys = (counting / donors.sizes)[tile.lists], np.empty(counting.sum())
        for number in range(self.trees):
            random = tile.random(sample.seed, number)
            drawn = donors.draw(drawing, random)
            guides = np.concatenate([drawn[~is_counted], recipients.draw(opposing, random) + len(tile.donors)])
            counted = drawn[is_counted]
            units = (counted, guides[by_list], len(tile.donors), keys)
            chances, cycle = random.random((len(tree.cut), 2)), random.permutation(sample.width)
            yield Grown(tree, grow(tuple(tree), len(wanted), columns, units, rules, chances, cycle), counted, shares)

    def weigh(self, tile: Tile, sample: PlanningSample) -> Weighing:
        assert self.trees and tile.donors.residuals is not None
        got = Imputation.empty(len(tile.recipients), tile.donors.residuals.shape[1])
        got.matched[:] = tile.probes[:, 0] >= 0
        donors, recipients = tile.donors, tile.recipients
        demands = tile.demands * got.matched[:, None]
        shape = (len(sample.units) - 1, demands.shape[1])
        times_used = np.zeros((len(donors), math.prod(shape)))
        whole = (donors.fold, donors.count, recipients.fold, tile.slots * shape[1])
        points = (*(part.astype(np.intp) for part in whole), demands)
        for tree, nodes, counted, share in self._grow(tile, sample):
            leaves = (tile.lists.copy(), np.maximum(tile.probes[:, 0], 0))
            descend(tree.child, tree.axis, tree.cut, recipients.coordinates, leaves[1])
            if sample.folds > 1:
                descend(tree.child, tree.axis, tree.cut, donors.coordinates, leaves[0])
            else:  # only the sampled donors get weight
                leaves[0][counted] = tree.leaf_of_counted(nodes)
            receiving = np.zeros((nodes, times_used.shape[1], sample.folds + 1))
            sums = (np.zeros((nodes, sample.folds + 1)), receiving, np.zeros((nodes, got.residuals.shape[1])))
            _count(leaves, counted, share, points, donors.residuals, sums, times_used, got.residuals)
        got.residuals[:] *= got.matched[:, None] / self.trees
        measured = np.flatnonzero(got.matched)[:: 1 + len(recipients) // _MEASURED]
        _, nearest = tile.searcher.nearest(recipients.coordinates[measured], 1, tile.probes[measured])
        got.distances[measured, 0] = nearest[:, 0]
        return Weighing(times_used.reshape(-1, *shape) / self.trees, got, np.empty(0, dtype=np.intp), np.empty(0))

    def pairs(self, tile: Tile, sample: PlanningSample) -> Iterator[Pairs]:
        """w = (each recipient's leaves) · (each leaf's sampled donors, over their number) / trees."""
        from scipy.sparse import csr_matrix, vstack

        donors, recipients, of_leaves, leaves, passed = tile.donors, tile.recipients, [], [], 0
        served = np.flatnonzero(tile.probes[:, 0] >= 0)
        for tree, nodes, counted, _ in self._grow(tile, sample):
            own, leaf = tile.probes[served, 0], tree.leaf_of_counted(nodes)
            descend(tree.child, tree.axis, tree.cut, recipients.coordinates[served], own)
            weights = 1 / np.bincount(leaf)[leaf] / donors.count[counted] / (self.trees or 1)
            of_leaves.append(csr_matrix((weights, (leaf, counted.copy())), shape=(nodes, len(donors))))
            leaves.append((passed + own).astype(np.int32))
            passed += nodes
        by_leaf = vstack(of_leaves, format="csr")
        for part in slices(len(served), max(1, _PAIRS // self.usual_donors(len(donors)))):
            own = np.column_stack([each[part] for each in leaves])
            in_leaves = np.ones(own.size), own.ravel(), np.arange(len(own) + 1) * own.shape[1]
            found = (csr_matrix(in_leaves, shape=(len(own), passed)) @ by_leaf).tocoo()
            recipient = served[part][found.row]
            distance = np.linalg.norm(recipients.coordinates[recipient] - donors.coordinates[found.col], axis=1)
            yield Pairs(recipient, found.col, found.data, distance)

    def usual_donors(self, units: int) -> int:
        """Different trees' leaves share about half of their donors."""
        return min(units, (self.trees or 128) * (self.min_leaf or round(0.8 * math.log2(units + 1))) * 3 // 4 + 1)


def _starts(sizes: Array) -> Array:
    return np.cumsum(sizes) - sizes


class _Urn:
    """The units of each list, named by their points, to draw from."""

    def __init__(self, lists: Array, count: Array, number: int) -> None:
        order = np.argsort(lists, kind="stable")[(lists < 0).sum() :]
        self.sizes = np.bincount(lists[order], count[order], number).astype(np.intp)
        self._units = np.repeat(order, count[order].astype(np.intp))
        self._starts = np.append(0, np.cumsum(self.sizes))

    def draw(self, sizes: Array, random: np.random.Generator) -> Array:
        total = int(sizes.sum())
        shuffle_fronts(self._units, self._starts, sizes, random.random(total))
        return self._units[np.repeat(self._starts[:-1] - _starts(sizes), sizes) + np.arange(total)]


@compiled
def _count(
    leaves: Any, counted: Array, share: Array, points: Any, residuals: Any, sums: Any, times_used: Array, imputed: Array
) -> None:
    """Add one tree's weights, from each leaf's counts by fold. The last column of the counts is their total."""
    donor_leaf, recipient_leaf = leaves
    donor_fold, donor_count, recipient_fold, first_column, demands = points
    sampled, receiving, leaf_residuals = sums
    every = sampled.shape[1] - 1
    for i in counted:
        sampled[donor_leaf[i], donor_fold[i]] += 1
        sampled[donor_leaf[i], every] += 1
        for outcome in range(residuals.shape[1]):
            leaf_residuals[donor_leaf[i], outcome] += residuals[i, outcome]
    for j in range(len(recipient_leaf)):
        leaf = recipient_leaf[j]
        for demand in range(demands.shape[1]):
            receiving[leaf, first_column[j] + demand, recipient_fold[j]] += demands[j, demand]
            receiving[leaf, first_column[j] + demand, every] += demands[j, demand]
        for outcome in range(residuals.shape[1]):
            imputed[j, outcome] += leaf_residuals[leaf, outcome] / sampled[leaf, every]
    for column in range(times_used.shape[1]):
        if every == 1:
            for i in counted:  # equal units share what any of them gets
                leaf = donor_leaf[i]
                times_used[i, column] += receiving[leaf, column, every] / sampled[leaf, every] / donor_count[i]
            continue
        for i in range(len(donor_leaf)):
            leaf, k = donor_leaf[i], donor_fold[i]
            outside = receiving[leaf, column, every] - receiving[leaf, column, k]
            times_used[i, column] += share[i] * outside / (1 + sampled[leaf, every] - sampled[leaf, k])
