"""The table of units of a run whose outcomes have different rows. A row's studies are joined by its content."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from paribus.data import cells
from paribus.data.table import CONTENT, POSITION, Table
from paribus.engines.base import Blocks
from paribus.engines.routing import Addressed
from paribus.errors import InputError
from paribus.estimator.scores import Scored
from paribus.io.units import CHANGED, Column, UnitColumns, compute
from paribus.numerics.arrays import Array, Columns, Several, position_in_run, run_starts
from paribus.numerics.hashing import bucket, mix


@dataclass(frozen=True)
class _Keyed(Columns):
    key: Array
    columns: pa.Table


def with_content_hash(block: pa.Table) -> pa.Table:
    hashes: Array = np.zeros(len(block), dtype=np.uint64)
    for name in sorted(set(block.column_names) - {POSITION}):
        if pa.types.is_floating(block[name].type):
            hashes = mix(
                hashes
                ^ np.nan_to_num(cells.typed_numbers(cells.decoded(block[name])) + 0.0, nan=np.inf).view(np.uint64)
            )
        elif cells.is_flat(block[name].type):
            hashes = mix(hashes ^ cells.level_hashes(cells.decoded(block[name]))[0])
    return block.append_column(CONTENT, pa.array(hashes))


def computed_part(columns: dict[str, Column], comparisons: Several[Scored]) -> _Keyed:
    labels = comparisons[0].partition.units.labels
    assert labels is not None
    return _Keyed(labels[CONTENT].to_numpy(), pa.table(compute(columns, comparisons)))


def join_units(table: Table, blocks: Blocks[pa.Table], parts: list[Blocks[_Keyed]], columns: UnitColumns) -> Any:
    """A row is a unit if any study has it. The other studies' columns are null there."""
    labels, computed, study = columns.labels, columns.computed, columns.study
    tasks = -(-study.schema.rows // study.cell_size)

    def labelled(block: pa.Table) -> _Keyed:
        own = {label: block[name] for label, name in labels.items()}
        return _Keyed(
            block[CONTENT].to_numpy(),
            pa.table(own | ({POSITION: block[POSITION]} if POSITION in block.column_names else {})),
        )

    def by_key(rows: Blocks[_Keyed]) -> Blocks[_Keyed]:
        sent = rows.exchange(lambda own: [Addressed(bucket(own.key, tasks), own)], tasks)
        return sent.map(lambda kinds: kinds[0].take(np.argsort(kinds[0].key, kind="stable")))

    joined = by_key(blocks.map(labelled)).map(lambda rows: (rows, np.zeros(len(rows), dtype=bool)))
    for own, part in zip(columns.studies, parts, strict=True):
        fields = [computed.field(name) for name in columns.of_study(own)]
        joined = joined.join(by_key(part)).map(partial(_with_part, pa.schema(fields)))
    return table.assemble(joined.map(partial(_units, [*labels, *computed.names])), columns.positions, computed)


def _with_part(schema: pa.Schema, pair: tuple[tuple[_Keyed, Array], _Keyed | None]) -> tuple[_Keyed, Array]:
    """Rows with one key are equal, so they are paired in turn."""
    (rows, is_unit), part = pair
    part = _Keyed(rows.key[:0], schema.empty_table()) if part is None else part
    place = np.searchsorted(rows.key, part.key) + position_in_run(run_starts(part.key), len(part))
    if not np.array_equal(rows.key[place.clip(0, len(rows) - 1)], part.key) or (place >= len(rows)).any():
        raise InputError(CHANGED)
    source = np.full(len(rows), -1)
    source[place] = np.arange(len(part))
    added = part.columns.take(pa.array(source, mask=source < 0))
    both = pa.table([*rows.columns.columns, *added.columns], names=[*rows.columns.column_names, *added.column_names])
    return _Keyed(rows.key, both), is_unit | (source >= 0)


def _units(names: list[str], joined: tuple[_Keyed, Array]) -> pa.Table:
    rows = joined[0].take(joined[1]).columns
    return rows.select(names + [POSITION] * (POSITION in rows.column_names))
