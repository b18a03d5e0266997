"""What every format of file can do: say which columns it has, and read some of them as Arrow."""

import struct
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar

import pyarrow as pa

from paribus.data import cells
from paribus.data.names import positions_of
from paribus.errors import InputError, cause
from paribus.io.readers.columns import Column, partition_values, schema_of
from paribus.io.stores.base import Entry

BATCH_ROWS = 1 << 17
_FIRST_SAME_DAY, _FIRST_SAME_TIME = -141_427, -25_567  # 1582-10-15 and 1900-01-01, in days from 1970


@contextmanager
def reading(path: str) -> Iterator[None]:
    """Turn what the libraries raise for a damaged file into a refusal."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, EOFError, LookupError, struct.error, zlib.error, pa.ArrowException) as error:
        raise InputError(f"Can't read {path}: {cause(error)}. Check that it is whole and may be read.") from None


@dataclass(frozen=True)
class DataFile(ABC):
    format: ClassVar[str]
    holds_text: ClassVar[bool] = False  # in place of typed columns
    entry: Entry
    base: str  # the folder above its partitions
    partitions: dict[str, str | None]
    schema: pa.Schema

    @abstractmethod
    def _read(self, stream: Any, positions: list[int]) -> Iterable[Any]:
        """Tables or batches with these columns, in this order."""

    def tables(self, stream: Any, columns: Sequence[Column]) -> Iterator[pa.Table]:
        with reading(self.entry.path):
            yield from self.conform(self._read(stream, self.positions(columns)), columns)

    def position(self, name: str) -> int | None:
        exact: int = self.schema.get_field_index(name)
        return exact if exact >= 0 else next(iter(positions_of(name, self.schema.names)), None)

    def partition_key(self, name: str) -> str | None:
        keys = list(self.partitions)
        return next((keys[at] for at in positions_of(name, keys) if self.position(name) is None), None)

    def positions(self, columns: Sequence[Column]) -> list[int]:
        return sorted({at for column in columns if (at := self.position(column.name)) is not None}) or [0]

    def conform(self, tables: Iterable[Any], columns: Sequence[Column]) -> Iterator[pa.Table]:
        """Tables of the file's own `positions` as tables of the columns."""
        held, sources = self.positions(columns), [self.position(column.name) for column in columns]
        for table in tables:
            arrays = [
                pa.repeat(self._constant(column), len(table)) if at is None else column.conform(table[held.index(at)])
                for column, at in zip(columns, sources, strict=True)
            ]
            for column, values in zip(columns, arrays, strict=True) if self.has_old_calendar else ():
                self._check_calendar(column.name, values)
            yield pa.table(arrays, schema=schema_of(columns))

    @property
    def has_old_calendar(self) -> bool:
        """Whether early dates may be in the Julian calendar. Spark converts them, and PyArrow doesn't."""
        return False

    def _check_calendar(self, name: str, values: Any) -> None:
        first_day = _FIRST_SAME_DAY if pa.types.is_date(values.type) else _FIRST_SAME_TIME
        if cells.storage(values.type) == "time" and (cells.typed_numbers(cells.decoded(values)) < first_day).any():
            raise InputError(
                f"Column {name!r} of {self.entry.path} has very early dates, such as 0001-01-01, in an old calendar "
                "that only Spark's own reader converts. Use --engine spark, or write the file anew with Spark 3."
            )

    def _constant(self, column: Column) -> pa.Scalar:
        key = self.partition_key(column.name)
        if key is None or self.partitions[key] is None:
            return pa.scalar(None, column.type)
        return partition_values([self.partitions[key]], column.type, column.reading)[0]
