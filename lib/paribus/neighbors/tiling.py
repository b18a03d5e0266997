"""Which tiles there are, and which points go to each.

A recipient goes to the cell of each other arm's donors that it lies in, so it always meets donors. A cell with
many more recipients than donors, as when an arm is rare, has several tiles, and each gets all the cell's donors.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from paribus.neighbors.cells import Cells
from paribus.neighbors.spacing import Spacing
from paribus.neighbors.tile import PlanningSample, Points, Tile
from paribus.numerics.arrays import Array, rows_by_key

Piece = tuple[bool, Points]  # whether they are donors, and the points


def points_of(pieces: Sequence[Piece], *, donors: bool) -> list[Points]:
    return [points for are_donors, points in pieces if are_donors == donors]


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
            for cell, rows in cells.locate(sample.points[other]):
                recipients[cell] += sample.stands_for[other][rows].sum()
        tiles = np.maximum(1, np.ceil(recipients / (1.25 * sample.cell_size))).astype(np.intp)
        margin = _margin(sample, arm, cells, overlap) if cells.cut_space and overlap > 1 else 0.0
        donors = _some_donors(sample, arm)
        copies = sum(int(tiles[cell]) * len(rows) for cell, rows in cells.locate(donors, margin**2)) / len(donors)
        first_tiles = first_tile + np.append(0, np.cumsum(tiles))
        return cls(repetition, arm, sample.served_by(arm), cells, margin, first_tiles, copies)

    def tiles_of(self, cell: int) -> range:
        return range(self.first_tiles[cell], self.first_tiles[cell + 1])


def _some_donors(sample: PlanningSample, arm: int) -> Points:
    return sample.points[arm].take(np.arange(min(2000, len(sample.points[arm]))))


def _margin(sample: PlanningSample, arm: int, cells: Cells, overlap: float) -> float:
    """A typical recipient's radius, or less if a donor would then lie in more than `overlap` cells on average."""
    donors, margin = _some_donors(sample, arm), Spacing.measure(sample, arm).radius
    for _ in range(40):
        if sum(len(rows) for _, rows in cells.locate(donors, margin**2)) <= overlap * len(donors):
            return margin
        margin *= 0.85
    return 0.0


def _receiving(points: Points) -> Points:
    recipients = replace(points, residuals=None, receives=None)
    return recipients if points.receives is None or points.receives.all() else recipients.take(points.receives)


@dataclass(frozen=True)
class Tiling:
    parts: Sequence[ArmTiling]

    @property
    def tiles(self) -> int:
        return int(self.parts[-1].first_tiles[-1])

    def facts(self, units: tuple[int, ...]) -> dict[str, float]:
        copies = sum(part.copies * units[part.arm] for part in self.parts) / sum(units)
        return {"tiles": self.tiles, "donor_copies": round(copies, 2)}

    def route(self, arms: Sequence[Points]) -> Iterator[tuple[int, Piece]]:
        receiving = [_receiving(points) for points in arms]
        for part in self.parts:
            donors = replace(arms[part.arm], receives=None, share=None)
            recipients = Points.concat([receiving[arm] for arm in part.served])
            for cell, rows in part.cells.locate(donors, part.margin**2):
                piece = donors.take(rows)
                yield from ((tile, (True, piece)) for tile in part.tiles_of(cell))
            for cell, rows in part.cells.locate(recipients):
                tiles = part.tiles_of(cell)
                for shard, chosen in rows_by_key(recipients.row[rows].astype(np.intp) % len(tiles)):
                    yield tiles[shard], (False, recipients.take(rows[chosen]))

    def place(self, tile: int) -> tuple[ArmTiling, int]:
        part = next(part for part in self.parts if tile < part.first_tiles[-1])
        return part, int(np.searchsorted(part.first_tiles, tile, side="right")) - 1

    def assemble(self, number: int, pieces: Sequence[Piece]) -> Tile | None:
        """The tile, unless it lacks donors or recipients."""
        part, cell = self.place(number)
        donors, recipients = points_of(pieces, donors=True), points_of(pieces, donors=False)
        if not (donors and recipients):
            return None
        return Tile.by_stratum(part.arm, Points.concat(recipients), Points.concat(donors), (part.repetition, cell))
