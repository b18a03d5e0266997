"""A crowd is a set of units that are equal in covariates, stratum and arm, and too many for one task.

Its units are dealt in turn round several pieces. Each piece gets a key of its own, and so goes to a partition of its
own. Every piece is a fair sample of the crowd, and is the same for any order of the table.
"""

from dataclasses import dataclass, replace

import numpy as np

from paribus.data.rows import Rows
from paribus.engines.base import Blocks
from paribus.engines.routing import Addressed, Parcel
from paribus.numerics.arrays import Array, Columns, position_in_run, run_starts
from paribus.numerics.hashing import bucket, hash_rows, mix

_PIECES_IN_TASK = 8  # Pieces fall on partitions at random. Small ones fill them evenly.


@dataclass(frozen=True)
class Crowds(Columns):
    key: Array  # ascending
    units: Array

    @classmethod
    def find(cls, rows: Blocks[Rows], most_units: int, tasks: int) -> "Crowds":
        """Those of more units than a task should hold."""

        def counted(own: Rows) -> Parcel:
            sizes = cls(*np.unique(own.hashes, return_counts=True))
            return [Addressed(bucket(sizes.key, tasks), sizes)]

        def too_large(kinds: list[Crowds]) -> Crowds:
            keys, place = np.unique(kinds[0].key, return_inverse=True)
            sizes = cls(keys, np.bincount(place, kinds[0].units).astype(np.int64))
            return sizes.take(sizes.units > most_units)

        return cls.concat(rows.exchange(counted, tasks).map(too_large).collect())

    def pieces(self, keys: Array, most_units: int) -> Array:
        """How many pieces the units of each key are dealt round: one, unless they are a crowd."""
        place = np.searchsorted(self.key, keys).clip(max=len(self) - 1)
        return np.where(self.key[place] == keys, -(-self.units[place] * _PIECES_IN_TASK // most_units), 1)


@dataclass(frozen=True)
class Copies(Columns):
    """Rows that stand for several units, which are equal in their outcomes and in all else."""

    content: Array  # a hash of all that the estimate uses
    count: Array
    rows: Rows

    @classmethod
    def of(cls, rows: Rows) -> "Copies":
        event = None if rows.follow_up is None else rows.follow_up.event
        numbers = [part for part in (rows.outcomes, rows.weight, rows.fold, event) if part is not None]
        values = np.nan_to_num(np.column_stack(numbers), nan=np.inf)
        start = rows.hashes if rows.cluster is None else mix(rows.hashes) ^ rows.cluster
        return cls(hash_rows(values, start, 0), np.ones(len(rows), dtype=np.int64), rows)

    def merged(self) -> "Copies":
        """In the order of their content. Equal rows become one, unless labels tell them apart."""
        identity = self.rows.identity
        order = np.argsort(self.content, kind="stable") if identity is None else np.lexsort([identity, self.content])
        if self.rows.labels is not None or not len(self):
            return self.take(order)
        starts = run_starts(self.content[order])
        return replace(self.take(order[starts]), count=np.add.reduceat(self.count[order], starts))

    def dealt(self, pieces: Array) -> "Copies":
        """Each with the key of its piece. The copies must be merged, and all those of a content must be here."""
        parts = np.minimum(self.count, pieces)
        source = np.repeat(np.arange(len(self)), parts)
        part = position_in_run(np.cumsum(parts) - parts, len(source))
        split, pieces = self.take(source), pieces[source]
        turn = position_in_run(run_starts(split.content), len(split))
        piece = (split.content // np.uint64(2) % pieces.astype(np.uint64)).astype(np.int64) + turn
        key = np.where(pieces > 1, mix(split.rows.hashes + (piece % pieces).astype(np.uint64)), split.rows.hashes)
        count = split.count // pieces + (part < split.count % pieces)
        return Copies(split.content, count, replace(split.rows, key=key))

    def units(self) -> Rows:
        return self.rows.take(np.repeat(np.arange(len(self)), self.count))


def spread_crowds(rows: Blocks[Rows], crowds: Crowds, most_units: int, partitions: int) -> Blocks[Rows]:
    """Equal copies meet first, as one row with a count, to be dealt. Then each piece goes to its partition."""

    def by_content(own: Rows) -> Parcel:
        copies = Copies.of(own).merged()
        return [Addressed(bucket(copies.content, partitions), copies)]

    def by_piece(kinds: list[Copies]) -> Parcel:
        copies = kinds[0].merged()
        dealt = copies.dealt(crowds.pieces(copies.rows.hashes, most_units))
        return [Addressed(bucket(dealt.rows.hashes, partitions), dealt)]

    pieces = rows.exchange(by_content, partitions).exchange(by_piece, partitions, reused=True)
    return pieces.map(lambda kinds: kinds[0].units())
