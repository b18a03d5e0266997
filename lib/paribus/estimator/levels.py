"""Sums within the levels of a stratum or a category, which may be as many as the rows. The driver sees none of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from paribus.engines.base import Blocks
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


def map_with_level_sums(
    blocks: Blocks[V], levels: Callable[[V], Array], values: Callable[[V], Array], then: Callable[[V, Array], W]
) -> Blocks[W]:
    """Call `then` on each block and, for each of its rows, the sum of `values` over that row's level in all blocks.

    Each block travels along with the sums, instead of being joined to them. Otherwise each call would double the plan
    of a Spark Connect query.
    """
    tasks = blocks.keys
    assert tasks is not None

    def own_sums(number: int, block: V) -> _Sums:
        own, level = np.unique(levels(block), return_inverse=True)
        return _Sums(own, sum_by(level, values(block), len(own)), np.full(len(own), number), np.arange(len(own)))

    def send(number: int, block: V) -> list[tuple[int, Any]]:
        own = own_sums(number, block)
        return [(number, block), *own.split(bucket(mix(own.level), tasks))]

    def send_back(number: int, pieces: list[Any]) -> list[tuple[int, Any]]:
        own, sums = _sorted_out(pieces)
        pooled = _Sums.concat(sums).pooled() if sums else None
        return [*((number, block) for block in own), *(pooled.split(pooled.partition) if pooled else ())]

    def finish(pieces: list[Any]) -> W:
        (block,), sums = _sorted_out(pieces)
        found = _Sums.concat(sums)
        return then(block, found.sums[np.argsort(found.place)][np.unique(levels(block), return_inverse=True)[1]])

    if tasks == 1:
        return blocks.map(lambda block: finish([block, own_sums(0, block)]))
    return blocks.map_with_key(send).regroup(iter, tasks).map_with_key(send_back).regroup(iter, tasks).map(finish)


def map_each_with_level_sums(
    blocks: Blocks[Several[V]],
    levels: Callable[[V], Array],
    values: Callable[[V], Array],
    then: Callable[[V, Array], W],
) -> Blocks[Several[W]]:
    """The same in one pass, for several views of each block that have the same levels."""
    return map_with_level_sums(
        blocks,
        lambda views: levels(views[0]),
        lambda views: np.stack(views.map(values), axis=1),
        lambda views, sums: Several(then(view, sums[:, place]) for place, view in enumerate(views)),
    )


def _sorted_out(pieces: list[Any]) -> tuple[list[Any], list[_Sums]]:
    return [each for each in pieces if not isinstance(each, _Sums)], [
        each for each in pieces if isinstance(each, _Sums)
    ]
