"""What an index must do: lay out tiles, and have each one weighed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, TypeVar

import numpy as np

from paribus.engines.base import Blocks
from paribus.neighbors.cells import Cells
from paribus.neighbors.search.searcher import Reach
from paribus.neighbors.tile import PlanningSample, Points, Tile, Weighing
from paribus.neighbors.tiling import ArmTiling, Tiling
from paribus.numerics.arrays import Array, rows_by_key

Report = TypeVar("Report")


@dataclass(frozen=True)
class Work:
    """What is to be done with each tile."""

    sample: PlanningSample
    weigh: Callable[[Tile], Weighing]
    reach: Sequence[Reach]  # for each arm's donors


@dataclass(frozen=True)
class Index:
    """The base index: a recipient's donors come only from its own cell. A forest needs no more."""

    name: ClassVar[str] = "cells"
    approximate: ClassVar[bool] = False

    @property
    def repetitions(self) -> int:
        """The weights are averaged over this many tilings. A mean of smoothers is a smoother."""
        return 1

    @property
    def most_copies(self) -> float:
        """The most cells that a donor may be copied to, on average."""
        return 1.0

    def _projection(self, sample: PlanningSample, repetition: int, arm: int) -> Array | None:
        """The directions along which cells are cut, if not the coordinates."""
        return None

    def _list_size(self, reach: Reach) -> float:
        """A stratum with more than twice this many donors in a tile is divided into lists."""
        return np.inf

    def _divide(
        self, donors: Array, recipients: Array, size: float, random: np.random.Generator
    ) -> tuple[Array, Array]:
        """Each donor's list, and the lists that each recipient probes. No list may be empty."""
        raise NotImplementedError

    def plan_tiling(self, sample: PlanningSample) -> Tiling:
        parts: list[ArmTiling] = []
        for repetition in range(self.repetitions):
            for arm in sample.arms:
                cells = Cells.plan(sample, arm, self._projection(sample, repetition, arm))
                parts.append(
                    ArmTiling.plan(
                        sample, repetition, arm, cells, self.most_copies, Tiling(parts).tiles if parts else 0
                    )
                )
        return Tiling(parts)

    def weigh_tiles(
        self, points: Blocks[Points], tiling: Tiling, work: Work, report: Callable[[Tile, Weighing], Report]
    ) -> Blocks[list[Report]]:
        """Weigh every tile, and report on it. Each recipient is settled in one tile of each repetition."""

        def visit(number: int, kinds: list[Points]) -> list[Report]:
            tile = tiling.assemble(number, *kinds)
            if tile is None:
                return []
            tile = self._with_lists(tile, work)
            return [report(tile, work.weigh(tile))]

        return points.exchange(tiling.address, tiling.tiles).map_with_key(visit)

    def _with_lists(self, tile: Tile, work: Work) -> Tile:
        size = self._list_size(work.reach[tile.arm]) if work.reach else np.inf
        large = np.bincount(tile.lists) > 2 * size
        if not large.any():
            return tile
        lists, probes, taken = tile.lists.copy(), tile.probes, len(large)
        recipients_of = dict(rows_by_key(tile.probes[:, 0] + 1))
        for stratum in np.flatnonzero(large):
            donors, recipients = np.flatnonzero(tile.lists == stratum), recipients_of.get(int(stratum) + 1)
            if recipients is None:
                continue
            random = tile.random(work.sample.seed)
            own, probed = self._divide(
                tile.donors.coordinates[donors], tile.recipients.coordinates[recipients], size, random
            )
            numbers = np.append(stratum, taken + np.arange(own.max()))  # the first list keeps the stratum's number
            probes = np.pad(probes, ((0, 0), (0, max(0, probed.shape[1] - probes.shape[1]))), constant_values=-1)
            lists[donors], probes[recipients, : probed.shape[1]] = numbers[own], numbers[probed]
            taken += int(own.max())
        return replace(tile, lists=lists, probes=probes)
