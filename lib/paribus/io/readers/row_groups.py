"""Parquet on a file system that the executors share, read by PyArrow where it is needed.

The rows never pass through the JVM as rows, and Spark SQL, which takes many seconds to warm up, is never started.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from paribus.data.table import Table, units_schema
from paribus.engines.base import Blocks, Engine
from paribus.engines.serialization import table_blocks
from paribus.engines.spark import SparkEngine
from paribus.io.readers.columns import Column, schema_of
from paribus.io.readers.dataset import Dataset
from paribus.io.readers.files import reading
from paribus.io.readers.formats import ParquetFile
from paribus.io.readers.frames import spark_schema
from paribus.io.stores.base import is_uri

_TASK_BYTES = 32 << 20


class Share(NamedTuple):
    """Every `of`-th row group of a file."""

    file: ParquetFile
    number: int
    of: int


class RowGroups(Table):
    engine: SparkEngine

    def __init__(self, engine: SparkEngine, files: Sequence[ParquetFile], columns: Sequence[Column]) -> None:
        self.engine, self.names, self._files, self._columns = engine, schema_of(columns).names, files, columns

    @classmethod
    def of(cls, engine: Engine, dataset: Dataset, columns: Sequence[Column]) -> "RowGroups | None":
        """None unless all the files can be read this way. Spark's settings have a say in dates, times and bytes."""
        files = [file for file in dataset.files if isinstance(file, ParquetFile) and not is_uri(file.entry.path)]
        is_plain = not any(pa.types.is_temporal(column.type) or column.type == pa.binary() for column in columns)
        fits = files and len(files) == len(dataset.files) and is_plain
        return cls(engine, files, columns) if fits and isinstance(engine, SparkEngine) else None

    def read(self, columns: Mapping[str, int], limit: int | None = None) -> Blocks[pa.Table]:
        wanted, names = [self._columns[position] for position in columns.values()], list(columns)

        def blocks_of(shares: list[Share]) -> Iterator[pa.Table]:
            for _, block in table_blocks(batch for share in shares for batch in _batches(share, wanted)):
                yield block.rename_columns(names)
                if limit is not None:
                    return

        return self.engine.tasks_for(self._tasks()[: None if limit is None else 1]).flat_map(blocks_of)

    def assemble(self, units: Blocks[pa.Table], labels: Mapping[str, int], computed: pa.Schema) -> Any:
        return self.engine.frame(units, units_schema(spark_schema(schema_of(self._columns)), labels, computed))

    def _tasks(self) -> list[list[Share]]:
        tasks, passed = defaultdict(list), 0
        for file in self._files:
            shares = max(1, -(-file.entry.size // _TASK_BYTES))
            for number in range(shares):
                tasks[passed // _TASK_BYTES].append(Share(file, number, shares))
                passed += file.entry.size if shares == 1 else _TASK_BYTES
        return list(tasks.values())


def _batches(share: Share, columns: Sequence[Column]) -> Iterator[pa.RecordBatch]:
    file = share.file
    with reading(file.entry.path), pa.OSFile(file.entry.path) as stream:
        parts = file.row_groups(stream, file.positions(columns), slice(share.number, None, share.of))
        for table in file.conform(parts, columns):
            yield from table.to_batches()
