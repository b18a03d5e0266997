"""A user's table, as the pipeline sees it: named columns, read in blocks of Arrow."""

import os
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from paribus.data.cells import from_pandas
from paribus.data.conversion import simplify
from paribus.data.names import out_of_the_way
from paribus.data.source import TableSource
from paribus.engines.base import BLOCK_VALUES, Blocks, Engine
from paribus.engines.connect import ConnectEngine
from paribus.engines.connect_stores import open_scratch
from paribus.engines.local import LocalEngine
from paribus.engines.session import has_jvm
from paribus.engines.spark import FrameEngine, SparkEngine
from paribus.errors import InputError, cause
from paribus.numerics.arrays import Array, slices

POSITION = "\0position"  # a column that this process's tables add, to give units back in their rows' order
CONTENT = "\0content"  # a hash of a row's used cells, by which the units of several studies are brought together
PAIR = ("recipient", "donor")
Compute = Callable[[pa.Table], list[Array]]


class Table(ABC):
    engine: Engine
    names: Sequence[str]
    decimal: str | None = "."  # the mark that numbers in text have, where nothing shows otherwise; None is unknown
    on_cluster = False  # whether Spark found it: at a URI, in a catalog or in the cluster's default file system
    source = TableSource(None)

    @abstractmethod
    def read(self, columns: Mapping[str, int], limit: int | None = None) -> Blocks[pa.Table]:
        """The columns at these positions, under these names. No other column is touched."""

    @abstractmethod
    def assemble(self, units: Blocks[pa.Table], labels: Mapping[str, int], computed: pa.Schema) -> Any:
        """A table of the user's own kind, from blocks with some of this table's columns and then computed ones."""

    def assemble_pairs(self, pairs: Blocks[pa.Table], name: int | None, computed: pa.Schema) -> Any:
        """Likewise, from blocks that begin with two units. `name` is the position of the column that names them."""
        assert name is not None
        return self.assemble(pairs, dict.fromkeys(PAIR, name), computed)

    def extended(self, columns: Mapping[str, int], compute: Compute, computed: pa.Schema) -> Any:
        """The whole table, with more columns that are computed from some of its own."""
        labels = {name: position for position, name in enumerate(out_of_the_way(self.names, computed.names))}
        blocks = self.read(labels).map(lambda block: _appended(block, _computed(block, columns, compute, computed)))
        return self.assemble(blocks, labels, computed)

    def use_scratch(self, scratch: str | os.PathLike[str] | None) -> None:
        """Keep blocks there instead of in Spark's cache. Only Spark Connect can need that."""
        if not isinstance(scratch, str | os.PathLike | None):
            raise InputError(f"scratch must be a folder or the start of a table's name, not {scratch!r}.")
        if scratch and isinstance(self.engine, ConnectEngine):
            self.engine.store = open_scratch(self.engine.session, os.fspath(scratch))


class ArrowTable(Table):
    engine: LocalEngine

    def __init__(self, data: Any) -> None:
        self.engine, self._data = LocalEngine(), data
        self.names = [str(name) for name in self._column_names()]

    def _column_names(self) -> Sequence[Any]:
        return list(self._data.schema.names)

    def _column(self, position: int) -> Any:
        return self._data.column(position)

    def read(self, columns: Mapping[str, int], limit: int | None = None) -> Blocks[pa.Table]:
        table = pa.table({name: self._column(position) for name, position in columns.items()})
        table = table.append_column(POSITION, pa.array(np.arange(len(table)))).slice(0, limit)
        parts = slices(max(len(table), 1), max(1, BLOCK_VALUES // max(table.num_columns, 8)))
        return self.engine.read([table.slice(part.start, part.stop - part.start) for part in parts])

    def assemble(self, units: Blocks[pa.Table], labels: Mapping[str, int], computed: pa.Schema) -> Any:
        return self._native(self._in_order(units).drop_columns([POSITION]))

    def assemble_pairs(self, pairs: Blocks[pa.Table], name: int | None, computed: pa.Schema) -> Any:
        """The blocks name the units by their positions. Each recipient's nearest donor comes first."""
        table = pa.concat_tables(pairs.collect())
        order = np.lexsort([table[column].to_numpy() for column in ("donor", "distance", "recipient")])
        return self._with_names(table.take(order), name)

    def _with_names(self, pairs: pa.Table, name: int | None) -> Any:
        if name is not None:
            names = simplify(pa.concat_tables(self.read({"name": name}).collect()), ["name"])["name"]
            pairs = pa.table(
                dict(zip(pairs.column_names, pairs.columns, strict=True))
                | {end: names.take(pairs[end]) for end in PAIR}
            )
        return self._native(pairs)

    def _native(self, table: pa.Table) -> Any:
        return table

    def extended(self, columns: Mapping[str, int], compute: Compute, computed: pa.Schema) -> Any:
        parts = self.read(columns).map(lambda block: pa.table(compute(block), schema=computed)).collect()
        names = out_of_the_way(self.names, computed.names)
        return self._with(pa.concat_tables([computed.empty_table(), *parts]), names)

    def _with(self, added: pa.Table, names: list[str]) -> Any:
        return _appended(pa.table(self._data.columns, names=names), added)

    def _in_order(self, units: Blocks[pa.Table]) -> pa.Table:
        return pa.concat_tables(units.collect()).sort_by(POSITION)


class PandasTable(ArrowTable):
    def __init__(self, data: Any) -> None:
        super().__init__(data.copy(deep=False))

    def _column_names(self) -> Sequence[Any]:
        return list(self._data.columns)

    def _column(self, position: int) -> Any:
        return from_pandas(self._data.iloc[:, position])

    def assemble(self, units: Blocks[pa.Table], labels: Mapping[str, int], computed: pa.Schema) -> Any:
        table = self._in_order(units)
        frame = self._data.iloc[table[POSITION].to_numpy(), list(labels.values())].set_axis(list(labels), axis=1)
        return _beside(frame, table.select(computed.names))

    def _with_names(self, pairs: pa.Table, name: int | None) -> Any:
        if name is None and not self._data.index.is_unique:
            raise InputError("The table's index repeats, so it can't name the matches. Reset it, or name an id.")
        names = self._data.index.to_flat_index() if name is None else self._data.iloc[:, name]
        return pairs.to_pandas().assign(**{end: names.array.take(pairs[end].to_numpy()) for end in PAIR})

    def _with(self, added: pa.Table, names: list[str]) -> Any:
        renamed = {old: new for old, new in zip(self._data.columns, names, strict=True) if str(old) != new}
        return _beside(self._data.rename(columns=renamed), added)


def _beside(frame: Any, added: pa.Table) -> Any:
    """In one step, since each column that is added to a pandas frame copies the list of the others."""
    import pandas as pd

    columns = pd.DataFrame({name: added[name].to_numpy() for name in added.column_names}, index=frame.index)
    return pd.concat([frame, columns], axis=1)


class OtherTable(ArrowTable):
    """Polars, and the other frames that Narwhals knows. A lazy one is computed once, for the used columns alone."""

    def _column_names(self) -> Sequence[Any]:
        return list(self._data.collect_schema().names())

    def read(self, columns: Mapping[str, int], limit: int | None = None) -> Blocks[pa.Table]:
        import narwhals

        positions = sorted(set(columns.values()))
        chosen = self._data.select(narwhals.nth(positions))
        for name, kind in chosen.collect_schema().items():
            if kind in (narwhals.Object, narwhals.Int128, narwhals.UInt128):
                raise InputError(f"Column {name!r} has the type {kind}, which Arrow lacks. Cast it, or leave it out.")
        used = ArrowTable((chosen.collect() if isinstance(chosen, narwhals.LazyFrame) else chosen).to_arrow())
        used.engine = self.engine
        return used.read({name: positions.index(position) for name, position in columns.items()}, limit)

    def _native(self, table: pa.Table) -> Any:
        import narwhals

        if not self._data.implementation.is_polars() and isinstance(self._data, narwhals.LazyFrame):
            return table
        frame = narwhals.from_arrow(table, backend=self._data.implementation)
        return (frame.lazy() if isinstance(self._data, narwhals.LazyFrame) else frame).to_native()

    def extended(self, columns: Mapping[str, int], compute: Compute, computed: pa.Schema) -> Any:
        import narwhals

        if not isinstance(self._data, narwhals.LazyFrame):
            return super().extended(columns, compute, computed)
        extended = OtherTable(self._data.collect()).extended(columns, compute, computed)  # once, so its order holds
        return extended.lazy() if self._data.implementation.is_polars() else extended

    def _with(self, added: pa.Table, names: list[str]) -> Any:
        import narwhals

        frames = [self._data.rename(dict(zip(self.names, names, strict=True)))]
        frames.append(narwhals.from_arrow(added, backend=self._data.implementation))
        return narwhals.concat(frames, how="horizontal").to_native()


class SparkTable(Table):
    engine: FrameEngine

    def __init__(self, frame: Any, engine: FrameEngine | None = None) -> None:
        if frame.isStreaming:
            raise InputError("The data is a stream. Give a batch data frame, such as one day's rows.")
        self.engine, self._frame = engine or engine_for(frame.sparkSession), frame
        self.names = list(frame.columns)

    def read(self, columns: Mapping[str, int], limit: int | None = None) -> Blocks[pa.Table]:
        # Going by position, no name has to be quoted, and none is ambiguous.
        numbered = self._frame.toDF(*(f"c{position}" for position in range(len(self.names))))
        chosen = numbered.selectExpr(*(f"c{at} AS used{i}" for i, at in enumerate(columns.values())))
        names = list(columns)
        blocks = self.engine.read(chosen if limit is None else chosen.limit(limit))
        return blocks.map(lambda block: block.rename_columns(names))

    def assemble(self, units: Blocks[pa.Table], labels: Mapping[str, int], computed: pa.Schema) -> Any:
        return self.engine.frame(units, units_schema(self._frame.schema, labels, computed))

    def extended(self, columns: Mapping[str, int], compute: Compute, computed: pa.Schema) -> Any:
        def extend(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for block in (pa.Table.from_batches([batch]) for batch in batches):
                yield from _appended(block, _computed(block, columns, compute, computed)).to_batches()

        numbers = {f"c{position}": position for position in range(len(self.names))}
        extended = self._frame.toDF(*numbers).mapInArrow(extend, units_schema(self._frame.schema, numbers, computed))
        return extended.toDF(*out_of_the_way(self.names, computed.names), *computed.names)


class PandasOnSparkTable(SparkTable):
    def extended(self, columns: Mapping[str, int], compute: Compute, computed: pa.Schema) -> Any:
        return super().extended(columns, compute, computed).pandas_api()

    def assemble(self, units: Blocks[pa.Table], labels: Mapping[str, int], computed: pa.Schema) -> Any:
        return super().assemble(units, labels, computed).pandas_api()


def _computed(block: pa.Table, columns: Mapping[str, int], compute: Compute, computed: pa.Schema) -> pa.Table:
    return pa.table(compute(block.select(list(columns.values())).rename_columns(list(columns))), schema=computed)


def _appended(block: pa.Table, added: pa.Table) -> pa.Table:
    return pa.table([*block.columns, *added.columns], names=[*block.column_names, *added.column_names])


def units_schema(source: Any, labels: Mapping[str, int], computed: pa.Schema) -> Any:
    """Spark's schema for some columns of the source's, and then the computed ones."""
    from pyspark.sql.types import BooleanType, DoubleType, IntegerType, StringType, StructField, StructType

    own = [StructField(name, source.fields[position].dataType) for name, position in labels.items()]
    kinds = {
        pa.int32(): IntegerType(),
        pa.float64(): DoubleType(),
        pa.bool_(): BooleanType(),
        pa.string(): StringType(),
    }
    return StructType(own + [StructField(field.name, kinds[field.type]) for field in computed])


def engine_for(session: Any) -> FrameEngine:
    return SparkEngine(session) if has_jvm(session) else ConnectEngine(session)


def as_table(data: Any) -> Table:
    if isinstance(data, Table):
        return data
    if isinstance(data, pa.Table | pa.RecordBatch):
        return ArrowTable(data)
    if "pandas" in sys.modules and isinstance(data, sys.modules["pandas"].DataFrame):
        return PandasTable(data)
    if hasattr(type(data), "isStreaming") and hasattr(type(data), "mapInArrow"):
        return SparkTable(data)
    if type(data).__module__ == "pyspark.pandas.frame":
        return PandasOnSparkTable(data.to_spark())
    import narwhals

    if isinstance(frame := narwhals.from_native(data, pass_through=True), narwhals.DataFrame | narwhals.LazyFrame):
        return OtherTable(frame)
    if hasattr(type(data), "__arrow_c_stream__"):
        try:
            return ArrowTable(pa.RecordBatchReader.from_stream(data).read_all())
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"The data's Arrow stream isn't a table that can be read: {cause(error)}.") from None
    raise InputError(f"The data must be a Spark, pandas, Polars or Arrow table, not {type(data).__name__}.")


def to_arrow(data: Any) -> pa.Table:
    """All of a table that lies in this process, in types that Parquet and Spark have."""
    table = as_table(data)
    blocks = table.read({name: position for position, name in enumerate(table.names)}).collect()
    return simplify(pa.concat_tables(blocks).drop_columns([POSITION]), table.names)
