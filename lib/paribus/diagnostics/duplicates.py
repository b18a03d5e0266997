"""Rows that stand in the table more than once, as after a bad join. They make the interval too narrow."""

from dataclasses import dataclass
from operator import add

import numpy as np
import pyarrow as pa

from paribus.data import cells
from paribus.data.partitions import Partition
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.engines.routing import Addressed, Parcel
from paribus.numerics.arrays import Array, Columns, distinct_hashes
from paribus.numerics.hashing import bucket, hash_rows

_EXAMPLES = 3
_COMMON = 0.02  # of the units


@dataclass(frozen=True)
class RepeatedIds:
    ids: int = 0
    rows: int = 0  # beyond the first of each id
    examples: tuple[str, ...] = ()

    def __add__(self, other: "RepeatedIds") -> "RepeatedIds":
        examples = sorted(self.examples + other.examples)[:_EXAMPLES]
        return RepeatedIds(self.ids + other.ids, self.rows + other.rows, tuple(examples))


@dataclass(frozen=True)
class _Ids(Columns):
    hashes: Array
    text: pa.Table


def find_repeated_ids(table: Blocks[pa.Table], study: Study) -> RepeatedIds:
    name, tasks = study.settings.id, -(-study.schema.rows // study.cell_size)
    if name is None or name == study.settings.cluster:
        return RepeatedIds()

    def address(block: pa.Table) -> Parcel:
        column = cells.decoded(block[name])
        (hashes, missing), (places, text) = cells.level_hashes(column), cells.levels_of(column)
        ids = _Ids(hashes, pa.table({"id": text.take(places).cast(pa.large_string())})).take(~missing)
        return [Addressed(bucket(ids.hashes, tasks), ids)]

    def count(ids: _Ids) -> RepeatedIds:
        _, first, counts = np.unique(ids.hashes, return_index=True, return_counts=True)
        examples = ids.text.take(first[counts > 1]).sort_by("id")["id"][:_EXAMPLES]
        return RepeatedIds(int((counts > 1).sum()), len(ids) - len(first), tuple(examples.to_pylist()))

    return table.exchange(address, tasks).map(lambda kinds: count(*kinds)).total_if_any(add) or RepeatedIds()


def count_repeated_rows(partition: Partition) -> Array:
    """The units with an outcome off its median; those that repeat an earlier one; and those that would by chance.

    Chance is measured by shuffling the outcomes. It is high where they are discrete.
    """
    units, alike = partition.units, np.cumsum(partition.rows.is_first)
    off_median = units.outcomes.any(axis=1)
    if alike[-1] == len(units):
        return np.array([off_median.sum(), 0, 0])
    # A common value, such as a ceiling, may go with the covariates, and so repeats more than shuffling shows.
    value = np.unique(hash_rows(units.outcomes, np.asarray(off_median), 0), return_inverse=True)[1]
    telling = off_median & (np.bincount(value)[value] <= max(_COMMON * len(units), 50))
    alike, outcomes = alike[units.row[telling]], units.outcomes[telling]
    shuffled = outcomes[np.argsort(units.chance[telling])]
    return np.array(
        [off_median.sum(), *(len(alike) - len(distinct_hashes(hash_rows(y, alike, 0))) for y in (outcomes, shuffled))]
    )
