"""The exact index: its donors are those of a search through the whole table.

Each cell comes with a margin of its neighbours' donors, which settles most recipients at once. The others now
have a bound on their radius. They ask every cell within it for its nearest donors, and are weighed among those.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Generic

import numpy as np

from paribus.engines.base import Blocks
from paribus.neighbors.index import Index, Report, Work
from paribus.neighbors.tile import Points, Tile, Weighing
from paribus.neighbors.tiling import Tiling
from paribus.numerics.arrays import Array, Columns, rows_by_key


@dataclass(frozen=True)
class Requests(Columns):
    tile: Array  # that asks
    recipients: Points
    squared_radius: Array


@dataclass(frozen=True)
class Visit(Generic[Report]):
    """What the first round leaves of a tile."""

    reports: list[Report]
    requests: Requests | None
    extent: Array  # the box around its cell's own donors; NaN if there are none


@dataclass(frozen=True)
class Exact(Index):
    name: ClassVar[str] = "exact"

    @property
    def most_copies(self) -> float:
        return 2.5

    def weigh_tiles(
        self, points: Blocks[Points], tiling: Tiling, work: Work, report: Callable[[Tile, Weighing], Report]
    ) -> Blocks[list[Report]]:
        if not any(part.cells.cut_space for part in tiling.parts):
            return super().weigh_tiles(points, tiling, work, report)

        def first_round(number: int, kinds: list[Points]) -> Visit[Report]:
            tile = tiling.assemble(number, *kinds)
            extent = _extent(kinds[0].coordinates[_is_own(kinds[0], number, tiling)])
            if tile is None:
                return Visit([], None, extent)
            part, cell = tiling.place(number)
            tile = replace(tile, horizon=part.cells.distance_to_walls(cell, tile.recipients.coordinates) + part.margin)
            weighing = work.weigh(tile)
            left = tile.recipients.take(weighing.unsettled)
            requests = Requests(np.full(len(left), number), left, weighing.squared_radius)
            return Visit([report(tile, weighing)], requests if len(left) else None, extent)

        def offer(number: int, joined: tuple[list[Requests], list[Points] | None]) -> Iterator[tuple[int, Points]]:
            assert joined[1] is not None
            donors = joined[1][0].take(_is_own(joined[1][0], number, tiling))
            return _offer(Requests.concat(joined[0]), donors, tiling.place(number)[0].arm, work)

        def second_round(visit: Visit[Report], offers: list[Points] | None) -> list[Report]:
            if visit.requests is None or offers is None:
                return visit.reports
            donors = Points.concat(offers)
            donors = donors.take(np.unique(donors.address, return_index=True)[1])  # one on a wall comes twice
            tile = Tile.by_stratum(tiling.place(visit.requests.tile[0])[0].arm, visit.requests.recipients, donors)
            return [*visit.reports, report(tile, work.weigh(tile))]

        tiles = points.exchange(tiling.address, tiling.tiles, reused=True)
        visits = tiles.map_with_key(first_round).keep()
        extents = np.full((tiling.tiles, 2, work.sample.width), np.nan)
        for number, extent in visits.map_with_key(lambda number, visit: (number, visit.extent)).collect():
            extents[number] = extent
        requests = visits.regroup(lambda visit: _ask(visit.requests, tiling, extents), tiling.tiles)
        offers = requests.join(tiles).map_with_key(offer).regroup(iter, tiling.tiles)
        return visits.join(offers).map(lambda joined: second_round(*joined))


def _is_own(donors: Points, tile: int, tiling: Tiling) -> Array:
    """False in the margin, which other cells answer for."""
    part, cell = tiling.place(tile)
    return part.cells.distance_to_walls(cell, donors.coordinates) >= 0


def _extent(coordinates: Array) -> Array:
    return np.array([[end.reduce(axis, initial=np.nan) for axis in coordinates.T] for end in (np.fmin, np.fmax)])


def _ask(requests: Requests | None, tiling: Tiling, extents: Array) -> Iterator[tuple[int, Requests]]:
    if requests is None:
        return
    part, _ = tiling.place(requests.tile[0])
    reach = requests.squared_radius * (1 + 1e-7) + 1e-300
    rows, cells = part.cells.locate(requests.recipients, reach)
    for tile, pairs in rows_by_key(part.tile_in(cells, requests.tile[0])):
        # Outer cells have no outer walls, so a recipient far from all donors would ask them all.
        centres = requests.recipients.coordinates[rows[pairs]]
        gaps = centres - np.minimum(np.maximum(centres, extents[tile, 0]), extents[tile, 1])
        if len(within := rows[pairs[(gaps**2).sum(axis=1) <= reach[rows[pairs]]]]):
            yield tile, requests.take(within)


def _offer(requests: Requests, donors: Points, arm: int, work: Work) -> Iterator[tuple[int, Points]]:
    """The donors of one cell that each asking tile may need."""
    tile = Tile.by_stratum(arm, requests.recipients, donors)
    needed: dict[int, Array] = defaultdict(lambda: np.zeros(len(donors), dtype=bool))
    for found in tile.searcher.search(
        tile.recipients.coordinates, work.reach[arm], tile.probes, requests.squared_radius
    ):
        for asking, pairs in rows_by_key(requests.tile[found.recipients].repeat(np.diff(found.offsets))):
            needed[asking][found.donors[pairs]] = True
    return ((asking, donors.take(tile.searcher.order[chosen])) for asking, chosen in needed.items())
