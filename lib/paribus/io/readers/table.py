"""Files as a table of the pipeline. Nothing is read until the columns are known."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

import pyarrow as pa

from paribus.data.survey import Notation
from paribus.data.table import ArrowTable, Compute, Table
from paribus.data.zones import has_zone, in_zone, machine_zone
from paribus.engines.base import Blocks
from paribus.engines.local import LocalEngine
from paribus.engines.spark import FrameEngine
from paribus.io.readers.columns import Column
from paribus.io.readers.dataset import Dataset
from paribus.io.readers.frames import SparkFiles, as_spark_types_them
from paribus.io.readers.row_groups import RowGroups

if TYPE_CHECKING:
    from paribus.io.readers.condition import Condition


class Reading(Protocol):
    """What a reader needs of the settings."""

    @property
    def columns(self) -> list[str]: ...

    @property
    def decimal(self) -> str | None: ...

    @property
    def dates(self) -> str | None: ...


class FileTable(Table):
    engine: LocalEngine | FrameEngine

    def __init__(self, dataset: Dataset, engine: LocalEngine | FrameEngine, settings: Reading) -> None:
        self.engine, self.names, self.decimal = engine, dataset.names, dataset.decimal
        self._dataset, self._notation = dataset, Notation(settings.decimal, settings.dates, dataset.decimal)
        self._condition: Condition | None = None
        if dataset.where is not None:
            from paribus.io.readers import condition

            self._condition = condition.Condition.parse(dataset.where, self.names)

    def read(self, columns: Mapping[str, int], limit: int | None = None) -> Blocks[pa.Table]:
        self._positions = list(dict.fromkeys(columns.values()))
        used = self._columns([self.names[position] for position in self._positions])
        self._narrowed = self._table(used, self._condition)
        blocks = self._narrowed.read(self._among_read(columns), limit)
        if not any(has_zone(column.type) for column in used):
            return blocks
        zone = self.engine.session.conf.get("spark.sql.session.timeZone") if self.engine.session else machine_zone()
        return blocks.map(partial(in_zone, zone=zone))

    def assemble(self, units: Blocks[pa.Table], labels: Mapping[str, int], computed: pa.Schema) -> Any:
        return self._narrowed.assemble(units, self._among_read(labels), computed)

    def assemble_pairs(self, pairs: Blocks[pa.Table], name: int | None, computed: pa.Schema) -> Any:
        return self._narrowed.assemble_pairs(pairs, None if name is None else self._positions.index(name), computed)

    def extended(self, columns: Mapping[str, int], compute: Compute, computed: pa.Schema) -> Any:
        whole = self._table(self._dataset.columns(self.names), self._condition)
        whole.names = self.names
        return whole.extended(columns, compute, computed)

    def _columns(self, names: list[str]) -> list[Column]:
        columns = self._dataset.columns(names)
        return as_spark_types_them(columns, self._dataset) if isinstance(self.engine, FrameEngine) else columns

    def _among_read(self, columns: Mapping[str, int]) -> dict[str, int]:
        return {name: self._positions.index(position) for name, position in columns.items()}

    def _table(self, columns: Sequence[Column], condition: "Condition | None") -> Table:
        tested = self._tested(condition) if condition else []
        if not condition and (direct := RowGroups.of(self.engine, self._dataset, columns)):
            return direct
        if isinstance(self.engine, FrameEngine):
            files = SparkFiles(self.engine, self._dataset, [*columns, *tested])
            return files.filtered(condition.sql, condition.names) if condition else files
        data = self._dataset.read([*columns, *tested])
        if condition:
            from paribus.io.readers.evaluate import rows_where

            evidence = data.select(range(len(columns), data.num_columns)).rename_columns(list(condition.names))
            data = data.select(range(len(columns))).filter(rows_where(condition.tree, evidence))
        table = ArrowTable(data)
        table.engine = self.engine
        return table

    def _tested(self, condition: "Condition") -> list[Column]:
        def blocks_of(columns: Sequence[Column]) -> Blocks[pa.Table]:
            return self._table(columns, None).read({str(position): position for position in range(len(columns))})

        columns = self._columns(list(condition.names.values()))
        read = blocks_of if self._dataset.is_text else None
        return condition.typed(columns, read, self._notation)
