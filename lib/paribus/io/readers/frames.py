"""A set of files as a Spark data frame. Spark reads what it reads rightly; PyArrow reads the rest, on executors."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import reduce
from typing import Any

import pyarrow as pa

from paribus.data.table import SparkTable
from paribus.engines.base import Blocks
from paribus.engines.catalog import sql_name
from paribus.engines.spark import FrameEngine
from paribus.errors import InputError, cause
from paribus.io.readers.columns import INSTANT, TIME, Column, plain_type, schema_of
from paribus.io.readers.dataset import Dataset
from paribus.io.readers.files import DataFile
from paribus.io.readers.formats import OrcFile, ParquetFile
from paribus.io.readers.listing import partitions_of
from paribus.io.readers.pieces import Pieces, literal_paths
from paribus.io.stores.base import spark_path

Layout = tuple[tuple[pa.Field | None, ...], tuple[str, ...]]  # the field behind each column, and the partition keys
_FORMATS = {ParquetFile: "parquet", OrcFile: "orc"}


class SparkFiles(SparkTable):
    """Some columns of the files, under the names of `schema_of`."""

    def __init__(self, engine: FrameEngine, dataset: Dataset, columns: Sequence[Column]) -> None:
        alike: dict[tuple[str, Layout], list[DataFile]] = defaultdict(list)
        others: list[DataFile] = []
        for file in dataset.files:
            layout = _native_layout(file, columns)
            (alike[file.base, layout] if layout else others).append(file)
        frames = [_native_frame(engine.session, files, layout, columns) for (_, layout), files in alike.items()]
        pieces = Pieces.of(engine.session, others, columns) if others else None
        if pieces:
            frames.append(pieces.mapInArrow(iter, spark_schema(schema_of(columns))))
        self._only_pieces = None if alike else pieces
        super().__init__(reduce(lambda one, other: one.union(other), frames), engine)

    def read(self, columns: Mapping[str, int], limit: int | None = None) -> Blocks[pa.Table]:
        if self._only_pieces is None or limit is not None:
            return super().read(columns, limit)
        names, positions = list(columns), list(columns.values())
        return self.engine.read(self._only_pieces).map(lambda block: block.select(positions).rename_columns(names))

    def filtered(self, sql: str, names: Collection[str]) -> SparkTable:
        """The rows that meet a condition on the last columns, which it knows by these names, and without those."""
        own = [f"paribus_column_{position}" for position in range(len(self.names) - len(names))]
        return SparkTable(where(self._frame.toDF(*own, *names), sql).select(*own), self.engine)


def as_spark_types_them(columns: list[Column], dataset: Dataset) -> list[Column]:
    """ORC's times have no zone. Spark takes them for instants on its machine's clock."""
    file = dataset.files[0]

    def is_orcs_time(column: Column) -> bool:
        return isinstance(file, OrcFile) and column.type == TIME and file.position(column.name) is not None

    return [column._replace(type=INSTANT) if is_orcs_time(column) else column for column in columns]


def spark_schema(schema: pa.Schema) -> Any:
    from pyspark.sql.pandas.types import from_arrow_schema

    try:
        return from_arrow_schema(schema, prefer_timestamp_ntz=True)
    except TypeError as error:
        raise InputError(f"Spark can't hold a column that is used: {error} Convert it, or leave it out.") from None


def _native_layout(file: DataFile, columns: Sequence[Column]) -> Layout | None:
    """How Spark can read the file, if it would get what PyArrow gets."""
    if type(file) not in _FORMATS or file.partitions != partitions_of(file.base, file.entry.path)[1]:
        return None
    fields: list[pa.Field | None] = []
    spellings = Counter(name.lower() for name in (*file.schema.names, *file.partitions))  # Spark ignores case
    for column in columns:
        at, key = file.position(column.name), file.partition_key(column.name)
        if key and not (file.partitions[key] or "").isascii() and re.search("%[89A-Fa-f]", file.entry.path):
            return None  # Spark takes each escaped byte of UTF-8 for a letter
        if at is None:
            fields.append(pa.field(key, column.type) if key else None)
            continue
        name, kind = file.schema.field(at).name, file.schema.field(at).type
        if spellings[name.lower()] > 1 or not _is_native(file, kind, column.type):
            return None
        fields.append(pa.field(name, column.type if pa.types.is_timestamp(kind) else plain_type(kind)))
    return tuple(fields), tuple(file.partitions)


def _is_native(file: DataFile, kind: pa.DataType, wanted: pa.DataType) -> bool:
    types = pa.types
    if types.is_timestamp(kind) and isinstance(file, OrcFile):
        return bool(kind.tz is None and wanted == INSTANT)
    if types.is_timestamp(kind):  # Spark refuses Parquet's nanoseconds
        return bool(kind.unit != "ns" and plain_type(kind) == wanted)
    if types.is_signed_integer(kind) or kind in (pa.float32(), pa.float64()):
        return bool(types.is_integer(wanted) or types.is_floating(wanted))
    is_text = plain_type(kind) == pa.string() and kind != pa.null()
    return bool(wanted == (pa.string() if is_text else kind))


def _native_frame(spark: Any, files: list[DataFile], layout: Layout, columns: Sequence[Column]) -> Any:
    from pyspark.sql import functions

    fields, keys = layout
    reader = spark.read.schema(spark_schema(pa.schema(list(dict.fromkeys(filter(None, fields))))))
    reader = reader.options(ignoreCorruptFiles=False, ignoreMissingFiles=False)
    reader = reader.option("basePath", spark_path(files[0].base)) if keys else reader
    frame = reader.format(_FORMATS[type(files[0])]).load(literal_paths(files))
    values = [frame[sql_name([field.name])] if field else functions.lit(None) for field in fields]
    targets = spark_schema(schema_of(columns))
    return frame.select(*(value.cast(to.dataType).alias(to.name) for value, to in zip(values, targets, strict=True)))


def where(frame: Any, sql: str) -> Any:
    from pyspark.errors import AnalysisException

    try:
        chosen = frame.where(sql)
        _ = chosen.schema  # Spark Connect checks nothing until it is asked
    except AnalysisException as error:
        raise InputError(f"--where can't be used: {cause(error)}.") from None
    return chosen
