"""The columns that are asked of a set of files, each in one type that both engines can hold."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import pyarrow as pa

from paribus.data import cells, dates, text

TIME, INSTANT = pa.timestamp("us"), pa.timestamp("us", "UTC")
READING_TYPES = {"whole": pa.int64(), ".": pa.float64(), ",": pa.float64(), "boolean": pa.bool_()}
READING_TYPES |= dict.fromkeys(dates.ORDERS, TIME)


class Column(NamedTuple):
    name: str
    type: pa.DataType
    reading: str | None = None  # of text that is to become `type`

    def conform(self, values: Any) -> Any:
        """One file's values in the column's type."""
        if pa.types.is_dictionary(values.type):
            values = values.cast(values.type.value_type)
        if self.reading:
            return _typed(cells.decoded(values), self.reading).cast(self.type)
        if values.type == self.type:
            return values
        if pa.types.is_floating(self.type) and cells.storage(values.type) in ("number", "time"):
            return pa.array(cells.typed_numbers(cells.decoded(values)), self.type, from_pandas=True)
        return values.cast(self.type, safe=not pa.types.is_timestamp(self.type))  # nanoseconds are cut, as in Spark


def schema_of(columns: Sequence[Column]) -> pa.Schema:
    """Columns go by their position, so that no name has to be quoted or can clash."""
    return pa.schema([(f"c{position}", column.type) for position, column in enumerate(columns)])


def plain_type(kind: pa.DataType) -> pa.DataType:
    """The nearest type that Spark has too."""
    types = pa.types
    if types.is_dictionary(kind):
        return plain_type(kind.value_type)
    if types.is_timestamp(kind):
        return INSTANT if kind.tz else TIME
    if types.is_date(kind):
        return pa.date32()
    if types.is_unsigned_integer(kind):
        return pa.int64() if kind.bit_width < 64 else pa.decimal128(20, 0)
    if types.is_float16(kind) or types.is_time(kind) or types.is_duration(kind):
        return pa.float64()
    if types.is_large_binary(kind) or types.is_fixed_size_binary(kind):
        return pa.binary()
    return pa.string() if cells.storage(kind) == "text" else kind


def common_type(kinds: Iterable[pa.DataType]) -> pa.DataType:
    """A type that holds them all. Failing a closer one it is text, which is then judged like a text file's."""
    plain = {plain_type(kind) for kind in kinds if kind != pa.null()}
    held = {cells.storage(kind) for kind in plain}
    if len(plain) == 1:
        return plain.pop()
    if plain and all(pa.types.is_integer(kind) or kind == pa.bool_() for kind in plain):
        return pa.int64()
    if plain and held <= {"number", "boolean"}:
        return pa.float64()
    if held == {"time"}:
        return INSTANT if INSTANT in plain else TIME
    return pa.string()


def partition_type(values: Sequence[str | None]) -> pa.DataType:
    """As in Spark, unless that would make one value of two folders, such as 1.1 and 1.10."""
    written = pa.array(values, pa.string()).unique()
    for kind in (pa.int64(), pa.float64(), pa.date32()):
        with suppress(pa.ArrowInvalid):
            if len(written.cast(kind).unique()) == len(written):
                return kind
    return pa.string()


def partition_values(values: Sequence[str | None], kind: pa.DataType, reading: str | None = None) -> pa.Array:
    written = pa.array(values, pa.string())
    return Column("", kind, reading).conform(written.cast(TIME) if kind == INSTANT else written)


def _typed(values: pa.Array, reading: str) -> pa.Array:
    if reading == "whole":
        return text.without_marks(values).cast(pa.int64())
    if reading in dates.ORDERS:
        return dates.instants(text.without_marks(values), reading).cast(TIME, safe=False)
    return pa.array(text.read_as(values, reading), from_pandas=True).cast(READING_TYPES[reading])
