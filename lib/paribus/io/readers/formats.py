"""Parquet, ORC and CSV files, and how a file's format is recognised."""

import gzip
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from paribus.data.names import positions_of
from paribus.engines.base import BLOCK_VALUES
from paribus.errors import InputError
from paribus.io.readers.columns import INSTANT
from paribus.io.readers.dialect import Dialect, sniff
from paribus.io.readers.files import BATCH_ROWS, DataFile, reading
from paribus.io.readers.listing import partitions_of
from paribus.io.readers.packages import ExcelFile, SasFile, SasTransportFile, SpssFile, StataFile
from paribus.io.readers.records import Parser, read_lines
from paribus.io.stores.base import Entry, Source

_HEADS = (1 << 16, 1 << 23)  # bytes in which a header is looked for
_KNOWN = "Give CSV or TSV (plain or gzipped), Parquet, ORC, Delta, Excel, Stata, SPSS or SAS."

_SPARK_VERSION, _LEGACY = (
    b"org.apache.spark.version",
    (b"org.apache.spark.legacyDateTime", b"org.apache.spark.legacyINT96"),
)
_SLAB = 48  # columns
_WINDOW = 8  # batches


class ParquetFile(DataFile):
    format = "Parquet"

    @staticmethod
    def schema_in(stream: Any) -> pa.Schema:
        from pyarrow import parquet

        file = parquet.ParquetFile(stream)
        # Spark's own timestamps are instants, though Arrow gives them no zone.
        instants = {leaf.path for leaf in file.schema if leaf.physical_type == "INT96"}
        fields = [(f.name, INSTANT if f.name in instants else f.type) for f in file.schema_arrow]
        keys = (file.metadata.metadata or {}).items()
        return pa.schema(fields, {key: value for key, value in keys if key in (_SPARK_VERSION, *_LEGACY)})

    @property
    def has_old_calendar(self) -> bool:
        keys = self.schema.metadata or {}
        return any(key in keys for key in _LEGACY) or keys.get(_SPARK_VERSION, b"").startswith((b"1.", b"2."))

    def _read(self, stream: Any, positions: list[int]) -> Iterable[Any]:
        return self.row_groups(stream, positions, slice(None))

    def row_groups(self, stream: Any, positions: list[int], chosen: slice) -> Iterable[Any]:
        from pyarrow import parquet

        names = [self.schema.names[position] for position in positions]
        # Without a buffer, a whole row group is held at once.
        file = parquet.ParquetFile(stream, coerce_int96_timestamp_unit="us", buffer_size=1 << 16, pre_buffer=False)
        groups, rows = range(file.num_row_groups)[chosen], min(BATCH_ROWS, BLOCK_VALUES // len(names))
        if len(names) > 2 * _SLAB:
            return (batch for group in groups for batch in _in_slabs(file, group, names, rows))
        return (batch.select(names) for group in groups for batch in file.iter_batches(rows, [group], names))


def _in_slabs(file: Any, group: int, names: list[str], rows: int) -> Iterator[pa.RecordBatch]:
    """A column's reader holds megabytes of pages, so only a few are open at once. That takes a pass for each window."""
    window = _WINDOW * rows
    for first in range(0, file.metadata.row_group(group).num_rows, window):
        columns = []
        for slab in (names[at : at + _SLAB] for at in range(0, len(names), _SLAB)):
            passed, kept = 0, []
            for batch in file.iter_batches(rows, [group], slab):
                kept.append(batch.slice(max(first - passed, 0), first + window - max(first, passed)))
                passed += len(batch)
                kept = kept if passed > first else []
                if passed >= first + window:
                    break
            columns += pa.Table.from_batches(kept).select(slab).columns
        yield from pa.table(columns, names=names).to_batches()


class OrcFile(DataFile):
    format = "ORC"

    @staticmethod
    def schema_in(stream: Any) -> pa.Schema:
        from pyarrow import orc

        return orc.ORCFile(stream).schema

    @property
    def has_old_calendar(self) -> bool:
        return True

    def _read(self, stream: Any, positions: list[int]) -> Iterable[Any]:
        from pyarrow import orc

        file, names = orc.ORCFile(stream), [self.schema.names[position] for position in positions]
        # ORC takes a dot in a name for a path, and then only the whole stripe can be asked for.
        asked = None if any("." in name or "`" in name for name in names) else names
        return (file.read_stripe(stripe, asked).select(names) for stripe in range(file.nstripes))


@dataclass(frozen=True)
class TextFile(DataFile):
    format = "CSV"
    holds_text = True
    dialect: Dialect
    is_gzipped: bool

    def parser(self, positions: list[int]) -> Parser:
        return Parser(self.entry.path, self.dialect, positions)

    def _read(self, stream: Any, positions: list[int]) -> Iterable[Any]:
        lines = read_lines(gzip.GzipFile(fileobj=stream, mode="rb") if self.is_gzipped else stream, self.dialect)
        return self.parser(positions).tables(lines)


_TYPED: list[tuple[Any, bytes, tuple[str, ...]]] = [
    (ParquetFile, b"PAR1", (".parquet", ".parq", ".pq")),
    (OrcFile, b"ORC\n", (".orc",)),
    (StataFile, b"<stata_dta>", (".dta",)),
    (SpssFile, b"$FL2@(#)", (".sav", ".zsav")),
    (SasFile, bytes(12) + b"\xc2\xea\x81\x60", (".sas7bdat",)),
    (SasTransportFile, b"HEADER RECORD***", (".xpt",)),
]
_SHEET_ENDINGS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_TEXT_ENDINGS = (".csv", ".tsv", ".tab", ".txt", ".gz")
_REFUSED = (".json", ".jsonl", ".avro", ".feather", ".zip", ".bz2", ".xz", ".zst")
ENDINGS = (*_TEXT_ENDINGS, *_SHEET_ENDINGS, *_REFUSED, *(ending for _, _, endings in _TYPED for ending in endings))


def describe(source: Source, root: str, entry: Entry, wanted: Collection[str]) -> DataFile | None:
    with reading(entry.path), source.open(entry) as stream:
        return describe_stream(stream, root, entry, wanted)


def describe_stream(stream: Any, root: str, entry: Entry, wanted: Collection[str]) -> DataFile | None:
    """The file, by its first bytes or else its name. None for a text file with nothing in it."""
    (base, partitions), name = partitions_of(root, entry.path), entry.name.lower()
    if name.endswith(_REFUSED):
        raise InputError(f"{entry.path} is in a format that isn't read. {_KNOWN}")
    with reading(entry.path):
        start = stream.read(16)
        stream.seek(0)
        for kind, magic, endings in _TYPED:
            if start.startswith(magic) or name.endswith(endings):
                if not start:
                    raise InputError(f"{entry.path} is empty. Write it again, or take it out.")
                file: DataFile = kind(entry, base, partitions, kind.schema_in(stream))
                return file
        is_gzipped = start.startswith(b"\x1f\x8b")
        in_file = [column for column in wanted if not positions_of(column, list(partitions))]
        if name.endswith(_SHEET_ENDINGS):
            return ExcelFile(entry, base, partitions, *ExcelFile.layout_in(stream, entry.path, in_file))
        dialect = _dialect(gzip.GzipFile(fileobj=stream, mode="rb") if is_gzipped else stream, entry.path, in_file)
    if dialect is None:
        return None
    schema = pa.schema([(column, pa.string()) for column in dialect.names])
    return TextFile(entry, base, partitions, schema, dialect, is_gzipped)


def _dialect(stream: Any, path: str, wanted: Collection[str]) -> Dialect | None:
    head = b""
    for size in _HEADS:
        head += stream.read(size - len(head))
        dialect, is_complete = sniff(head, wanted, is_whole=len(head) < size)
        if is_complete or len(head) < size:
            break
    if dialect is None and head.strip(b" \t\r\n\0\xef\xbb\xbf\xff\xfe"):
        raise InputError(f"{path} isn't text, nor in another format that is read. {_KNOWN}")
    return dialect
