"""From points to times used: an index builds tiles, a smoother weighs them, and partial K is summed at home."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from paribus.arrays import Array, rows_by_key
from paribus.engines.base import Blocks
from paribus.indices import Index
from paribus.indices.audit import Audit
from paribus.indices.base import Work
from paribus.smoothers.base import DistanceSmoother, Smoother
from paribus.tile import Imputation, Pilot, Points, Tile, Weighing


@dataclass(frozen=True)
class Matches:
    """For each point of a home block: how much each of its units is used as a donor, and what it gets."""

    times_used: Array
    imputation: Imputation


@dataclass
class Partial:
    """Some tiles' results for one home block.

    K is held in fixed point. Sums of whole numbers don't depend on their order, so neither does any digit.
    """

    rows: Array | None  # None once `times_used` has an entry for every row so far
    times_used: Array
    imputations: list[tuple[int, Array, Imputation]]  # each with its table and its rows

    def add(self, other: "Partial") -> "Partial":
        """The sum. Once it is dense it is its own copy, and grows in place, so a part costs only its own size."""
        total, length = self, other._length()
        if self.rows is not None or len(self.times_used) < length:
            total = Partial(None, np.zeros(max(self._length(), length), dtype=np.int64), [])
            total._take_in(self)
        total._take_in(other)
        return total

    def _take_in(self, part: "Partial") -> None:
        self.times_used[slice(len(part.times_used)) if part.rows is None else part.rows] += part.times_used
        self.imputations += part.imputations

    def _length(self) -> int:
        return len(self.times_used) if self.rows is None else int(self.rows.max(initial=0)) + 1


@dataclass(frozen=True)
class Matching:
    """The sums for each home block, and how to read them."""

    partials: Blocks[Partial]
    reader: "Reader"
    facts: dict[str, float]  # of the tiles, and from the audit of an approximate index


@dataclass(frozen=True)
class Reader:
    tables: int
    unit: float  # of the fixed point

    def read(self, partial: Partial | None, shape: tuple[int, int]) -> Matches:
        points, outcomes = shape
        nothing = Partial(None, np.zeros(points, dtype=np.int64), [])
        whole = nothing if partial is None else nothing.add(partial)
        got = Imputation.empty(points, outcomes)
        farther = np.zeros(points)
        for _, rows, part in sorted(whole.imputations, key=lambda entry: entry[0]):
            got.matched[rows] = True
            got.fell_back[rows] |= part.fell_back
            got.residuals[rows] += part.residuals / self.tables
            got.distances[rows, 0] = np.fmin(got.distances[rows, 0], part.distances[:, 0])
            farther[rows] += part.distances[:, 1] / self.tables
        got.distances[got.matched, 1] = farther[got.matched]
        return Matches(whole.times_used * (self.unit / self.tables), got)


def match(
    arms: Blocks[Sequence[Points]], smoother: Smoother, index: Index, pilot: Pilot, *, audited: bool = True
) -> Matching:
    assert arms.keys is not None
    layout, audit = index._layout(pilot), Audit.draw(pilot) if audited and index.approximate else None
    reach = [smoother._reach(arm, pilot) for arm in (0, 1)] if isinstance(smoother, DistanceSmoother) else []
    # K is at most n in each table, but for negative weights, which get a thousandfold room.
    unit = 2.0 ** (math.ceil(math.log2(sum(pilot.units) * index._tables)) + 10 - 63)
    facts = pilot.without_samples()

    def report(tile: Tile, weighing: Weighing) -> tuple[list[tuple[int, Partial]], Any]:
        return list(_send_home(tile, weighing, unit)), audit.found_in(tile) if audit else None

    reports = index._run(arms, layout, Work(facts, lambda tile: smoother._weigh(tile, facts), reach), report)
    measured = {}
    if audit:
        reports = reports.keep()
        found = reports.map(lambda visits: [found for _, found in visits]).collect()
        measured = audit.measure(arms, [each for tile in found for each in tile])
    partials = reports.sum_by_key(
        lambda visits: (sent for visit, _ in visits for sent in visit), Partial.add, arms.keys
    )
    return Matching(partials, Reader(index._tables, unit), layout.facts(pilot.units) | measured)


def _send_home(tile: Tile, weighing: Weighing, unit: float) -> Iterator[tuple[int, Partial]]:
    donors, recipients = tile.donors, tile.recipients
    amounts = np.round(weighing.times_used / unit).astype(np.int64)
    used, served = np.flatnonzero(amounts), np.flatnonzero(weighing.imputation.matched)
    used_at, served_at = dict(rows_by_key(donors.home[used])), dict(rows_by_key(recipients.home[served]))
    none = np.empty(0, dtype=np.intp)
    for home in used_at.keys() | served_at.keys():
        given, taken = used[used_at.get(home, none)], served[served_at.get(home, none)]
        imputation = (tile.place[0], recipients.row[taken], weighing.imputation.take(taken))
        yield home, Partial(donors.row[given], amounts[given], [imputation])
