"""Which tiles there are, and which points go to each.

A recipient goes to the cell of each other arm's donors that it lies in, so it always meets donors. A cell with
many more recipients than donors, as when an arm is rare, has several tiles, and each gets all the cell's donors.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from paribus.engines.routing import Addressed, Parcel
from paribus.neighbors.cells import Cells
from paribus.neighbors.spacing import Spacing
from paribus.neighbors.tile import PlanningSample, Points, Tile
from paribus.numerics.arrays import Array, position_in_run


@dataclass(frozen=True)
class ArmTiling:
    """The tiles for the donors of one arm, in one repetition of an index."""

    repetition: int
    arm: int
    served: list[int]  # the recipients' arms
    cells: Cells
    margin: float  # donors within this distance of a cell are copied to it
    first_tiles: Array  # of each cell, and after them the next arm's
    copies: float  # the tiles that a donor goes to, on average in the sample

    @classmethod
    def plan(
        cls, sample: PlanningSample, repetition: int, arm: int, cells: Cells, overlap: float, first_tile: int
    ) -> "ArmTiling":
        recipients = np.zeros(len(cells))
        for other in sample.served_by(arm):
            recipients += np.bincount(cells.locate(sample.points[other])[1], sample.stands_for[other], len(cells))
        tiles = np.maximum(1, np.ceil(recipients / (1.25 * sample.cell_size))).astype(np.intp)
        margin = _margin(sample, arm, cells, overlap) if cells.cut_space and overlap > 1 else 0.0
        donors = _some_donors(sample, arm)
        copies = int(tiles[cells.locate(donors, margin**2)[1]].sum()) / len(donors)
        first_tiles = first_tile + np.append(0, np.cumsum(tiles))
        return cls(repetition, arm, sample.served_by(arm), cells, margin, first_tiles, copies)

    def tile_in(self, cells: Array, turn: Array | int) -> Array:
        """One of each cell's tiles."""
        tiles: Array = self.first_tiles[cells] + turn % np.diff(self.first_tiles)[cells]
        return tiles

    def of_donors(self, points: Points) -> tuple[Array, Array]:
        """Pairs of a tile and a point that is one of its donors."""
        own = np.flatnonzero(points.arm == self.arm)
        rows, cells = self.cells.locate(points.take(own), self.margin**2)
        copies = np.diff(self.first_tiles)[cells]
        turn = position_in_run(np.cumsum(copies) - copies, int(copies.sum()))
        return self.first_tiles[cells].repeat(copies) + turn, own[rows].repeat(copies)

    def of_recipients(self, points: Points) -> tuple[Array, Array]:
        receives = True if points.receives is None else points.receives
        own = np.concatenate([np.flatnonzero((points.arm == arm) & receives) for arm in self.served])
        return self.tile_in(self.cells.locate(points.take(own))[1], points.row[own]), own


def _some_donors(sample: PlanningSample, arm: int) -> Points:
    return sample.points[arm].take(np.arange(min(2000, len(sample.points[arm]))))


def _margin(sample: PlanningSample, arm: int, cells: Cells, overlap: float) -> float:
    """A typical recipient's radius, or less if a donor would then lie in more than `overlap` cells on average."""
    donors, margin = _some_donors(sample, arm), Spacing.measure(sample, arm).radius
    for _ in range(40):
        if len(cells.locate(donors, margin**2)[0]) <= overlap * len(donors):
            return margin
        margin *= 0.85
    return 0.0


@dataclass(frozen=True)
class Tiling:
    parts: Sequence[ArmTiling]

    @property
    def tiles(self) -> int:
        return int(self.parts[-1].first_tiles[-1])

    def donor_copies(self, units: tuple[int, ...]) -> float:
        return round(sum(part.copies * units[part.arm] for part in self.parts) / sum(units), 2)

    def address(self, points: Points) -> Parcel:
        """The donors and the recipients of each tile."""

        def to_tiles(rows: Points, pairs: Iterable[tuple[Array, Array]]) -> Addressed:
            tiles, chosen = map(np.concatenate, zip(*pairs, strict=True))
            return Addressed(tiles, rows, chosen)

        donors, recipients = replace(points, receives=None, share=None), replace(points, receives=None, residuals=None)
        return [
            to_tiles(donors, (part.of_donors(points) for part in self.parts)),
            to_tiles(recipients, (part.of_recipients(points) for part in self.parts)),
        ]

    def place(self, tile: int) -> tuple[ArmTiling, int]:
        part = next(part for part in self.parts if tile < part.first_tiles[-1])
        return part, int(np.searchsorted(part.first_tiles, tile, side="right")) - 1

    def assemble(self, number: int, donors: Points, recipients: Points) -> Tile | None:
        """The tile, unless it lacks donors or recipients."""
        part, cell = self.place(number)
        if not (len(donors) and len(recipients)):
            return None
        return Tile.by_stratum(part.arm, recipients, donors, (part.repetition, cell))
