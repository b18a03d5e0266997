"""Many files as one table, with their columns matched by name."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import pyarrow as pa

from paribus.data.names import folded, positions_of
from paribus.errors import InputError, refuse, suggestion
from paribus.io.readers.columns import (
    INSTANT,
    Column,
    common_type,
    partition_type,
    partition_values,
    plain_type,
    schema_of,
)
from paribus.io.readers.files import DataFile, reading
from paribus.io.readers.formats import TextFile
from paribus.io.readers.listing import Listing, partitions_of
from paribus.io.readers.recognising import THREADS, recognise
from paribus.io.stores.base import Entry, Source

Partitions = dict[str, str | None]


@dataclass(frozen=True)
class Dataset:
    source: Source
    files: Sequence[DataFile]
    partition_types: dict[str, pa.DataType]  # from all the folders, also those that were left out
    where: str | None  # the condition, unless the choice of files has settled it
    declared: pa.Schema | None = None  # by a Delta table, whose older files rightly lack its newer columns

    @classmethod
    def of(
        cls,
        source: Source,
        listing: Listing,
        wanted: Collection[str],
        where: str | None,
        logged: Mapping[Entry, Partitions] | None = None,
        declared: pa.Schema | None = None,
    ) -> "Dataset":
        """`logged` has each file's partitions, where a log knows them better than the folders' names do."""
        entries = listing.files
        partitions = logged or {entry: partitions_of(listing.root, entry.path)[1] for entry in entries}
        values = defaultdict(list)
        for key, value in (pair for entry in entries for pair in partitions[entry].items()):
            values[folded(key)].append(value)
        types = {key: partition_type(each) for key, each in values.items()}
        types |= {folded(f.name): plain_type(f.type) for f in declared or () if folded(f.name) in types}
        if where and values:
            from paribus.io.readers.pruning import prune

            # A column of the files themselves wins over a folder of the same name.
            own = {
                folded(name)
                for file in recognise(source, listing.root, entries[:1], wanted)
                for name in file.schema.names
            }
            keys = [
                key for key in values if len(values[key]) == len(entries) and key not in own and types[key] != INSTANT
            ]
            kept, is_settled = prune(where, {key: partition_values(values[key], types[key]) for key in keys})
            if keys:
                where = None if is_settled and any(kept) else where
                entries = list(compress(entries, kept)) or entries[:1]
        found = recognise(source, listing.root, entries, wanted)
        files = [replace(file, partitions=partitions[file.entry]) for file in found]
        if not files:
            empty = listing.files[0].path if len(listing.files) == 1 else listing.root
            raise InputError(f"{empty} is empty: it holds no table. Check the input.")
        if other := next((file for file in files if file.format != files[0].format), None):
            raise InputError(
                f"The input mixes formats: {files[0].entry.path} is taken for {files[0].format}, and "
                f"{other.entry.path} for {other.format}. Choose one kind with a glob, such as '*.parquet'."
            )
        return cls(source, files, types, where, declared)

    @cached_property
    def names(self) -> list[str]:
        if self.declared:
            return list(self.declared.names)
        names = list(self.files[0].schema.names)
        seen = set(map(folded, names))
        for name in dict.fromkeys(name for file in self.files for name in (*file.schema.names, *file.partitions)):
            if folded(name) not in seen:
                seen.add(folded(name))
                names.append(name)
        return names

    @property
    def is_text(self) -> bool:
        return self.files[0].holds_text

    @property
    def decimal(self) -> str | None:
        """Other separators than the comma are what spreadsheets write where the comma is the decimal mark."""
        return None if any(isinstance(f, TextFile) and f.dialect.separator != "," for f in self.files) else "."

    def columns(self, names: Sequence[str]) -> list[Column]:
        """Each with the type that holds its values in every file."""
        if self.declared:
            return [Column(name, plain_type(self.declared.field(name).type)) for name in names]
        layouts = {(tuple(file.schema.names), tuple(file.partitions)): file for file in reversed(self.files)}
        problems = [next(filter(None, (_problem(file, name) for file in layouts.values())), "") for name in names]
        refuse([problem for problem in dict.fromkeys(problems) if problem])
        return [Column(name, self._type(name)) for name in names]

    def _type(self, name: str) -> pa.DataType:
        kinds = [file.schema.field(at).type for file in self.files if (at := file.position(name)) is not None]
        in_folders = any(file.partition_key(name) for file in self.files)
        return common_type([*kinds, self.partition_types[folded(name)]] if in_folders else kinds)

    def read(self, columns: Sequence[Column]) -> pa.Table:
        """The columns, in this process."""

        def tables_of(file: DataFile) -> list[pa.Table]:
            with reading(file.entry.path), self.source.open(file.entry) as stream:
                return list(file.tables(stream, columns))

        with ThreadPoolExecutor(min(THREADS, pa.cpu_count())) as pool:
            tables = [table for tables in pool.map(tables_of, self.files) for table in tables]
        return pa.concat_tables(tables or [schema_of(columns).empty_table()])


def _problem(file: DataFile, name: str) -> str | None:
    found = positions_of(name, file.schema.names)
    if len(found) > 1:
        return f"{file.entry.path} has {len(found)} columns named {name!r}. Rename all but one."
    if not found and not file.partition_key(name):
        return (
            f"{file.entry.path} has no column {name!r}, though other files have. Add it there, or leave that file "
            f"out with a glob. {suggestion(name, file.schema.names)}"
        )
    return None
