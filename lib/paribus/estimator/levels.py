"""Sums within the levels of a stratum or a category, which may be as many as the rows. The driver sees none of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from paribus.engines.base import Blocks
from paribus.engines.routing import Addressed, Parcel
from paribus.numerics.arrays import Array, Columns, Several, sum_by
from paribus.numerics.hashing import bucket, mix

V = TypeVar("V")
W = TypeVar("W")


@dataclass(frozen=True)
class _Sums(Columns):
    """One partition's sums for some of its levels."""

    level: Array
    sums: Array
    partition: Array
    place: Array  # of the level among that partition's

    def pooled(self) -> "_Sums":
        levels, level = np.unique(self.level, return_inverse=True)
        return _Sums(self.level, sum_by(level, self.sums, len(levels))[level], self.partition, self.place)


@dataclass(frozen=True)
class _Carried(Columns):
    """A whole block as one row."""

    blocks: Array

    @classmethod
    def of(cls, block: Any) -> "_Carried":
        blocks = np.empty(1, dtype=object)
        blocks[0] = block
        return cls(blocks)


def map_with_level_sums(
    blocks: Blocks[V],
    levels: Callable[[V], Array],
    values: Callable[[V], Array],
    then: Callable[[V, Array], W],
    together: bool = False,
) -> Blocks[W]:
    """Call `then` on each block and, for each of its rows, the sum of `values` over that row's level in all blocks.

    `together` says that each level lies whole in one block, so that nothing has to move.
    Else each block travels along with the sums, instead of being joined to them, which would double the plan
    of a Spark Connect query.
    """
    tasks = blocks.keys
    assert tasks is not None

    def summed(block: V) -> tuple[Array, Array, Array]:
        """The block's levels, their sums, and each row's place among them."""
        distinct, place = np.unique(levels(block), return_inverse=True)
        return distinct, sum_by(place, values(block), len(distinct)), place

    def send(number: int, block: V) -> Parcel:
        distinct, sums, _ = summed(block)
        own = _Sums(distinct, sums, np.full(len(distinct), number), np.arange(len(distinct)))
        return [Addressed(np.array([number]), _Carried.of(block)), Addressed(bucket(mix(own.level), tasks), own)]

    def send_back(number: int, kinds: list[Any]) -> Parcel:
        carried, sums = kinds
        return [Addressed(np.full(len(carried), number), carried), Addressed(sums.partition, sums.pooled())]

    def finish(block: V, found: _Sums) -> W:
        return then(block, found.sums[np.argsort(found.place)][np.unique(levels(block), return_inverse=True)[1]])

    def alone(block: V) -> W:
        _, sums, place = summed(block)
        return then(block, sums.take(place, axis=0))

    if together or tasks == 1:
        return blocks.map(alone)
    pooled = blocks.map_with_key(send).exchange(tuple, tasks).map_with_key(send_back).exchange(tuple, tasks)
    return pooled.map(lambda kinds: finish(kinds[0].blocks[0], kinds[1]))


def map_each_with_level_sums(
    blocks: Blocks[Several[V]],
    levels: Callable[[V], Array],
    values: Callable[[V], Array],
    then: Callable[[V, Array], W],
    together: bool = False,
) -> Blocks[Several[W]]:
    """The same in one pass, for several views of each block that have the same levels."""
    return map_with_level_sums(
        blocks,
        lambda views: levels(views[0]),
        lambda views: np.stack(views.map(values), axis=1),
        lambda views, sums: Several(then(view, sums[:, place]) for place, view in enumerate(views)),
        together,
    )
