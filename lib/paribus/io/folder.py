"""The folder of a result or a prediction. It is written complete or not at all, and only over an earlier one."""

import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import pyarrow as pa

from paribus.data.table import to_arrow
from paribus.errors import InputError, cause, quoted
from paribus.io.readers.files import reading
from paribus.io.staging import is_litter, recover, side_folder, swap_in
from paribus.io.stores import store_at
from paribus.io.stores.base import (
    PREDICTION_RECORD,
    RECORD,
    Entry,
    Store,
    is_uri,
    literal,
    local_path,
    spark_path,
    split_origin,
)
from paribus.io.stores.hadoop import HadoopStore, has_own_file_system

FORMAT = 1
DISTRIBUTED = ("units", "matches")  # the tables of a result that stay with its engine, and are saved as Parquet
_PARTS = r"part-.*\.parquet|_SUCCESS|_(started|committed)_.*"
_PART_ROWS = 1 << 21


class Layout(NamedTuple):
    noun: str
    record: str  # the name of its JSON file
    key: str  # that this file must have
    files: str  # a pattern for all the names at its top
    rows: str  # where its Parquet files lie


RESULT = Layout("result", RECORD, "effects", r"result\.json|report\.html", "/units")
PREDICTION = Layout("prediction", PREDICTION_RECORD, "unseen", rf"_prediction\.json|{_PARTS}", "")


def check_target(folder: str, session: Any, layout: Layout = RESULT, *, overwrite: bool) -> None:
    """Refuse now what `write_folder` would refuse after the work."""
    with _writing(folder):
        store, target = _locate(folder, session)
        _check(store, target, layout, overwrite=overwrite)
        while not (parent := store.find(target.rpartition("/")[0])) and split_origin(target)[1].count("/") > 1:
            target = target.rpartition("/")[0]
        if parent and not parent.is_folder:
            raise InputError(f"Can't write {folder}: {parent.path} is a file. Name another folder.")
        with _staging(store, target) as probe:
            store.write(f"{probe}/{RECORD}", b"")


def write_folder(
    folder: str,
    files: Mapping[str, str],
    units: Any,
    session: Any,
    layout: Layout = RESULT,
    *,
    overwrite: bool,
    tables: Iterable[tuple[str, Any]] = (),
) -> None:
    """`tables` are further ones, each with its path in the folder. They are asked for one at a time."""
    with _writing(folder):
        store, target = _locate(folder, session)
        _check(store, target, layout, overwrite=overwrite)
        with _staging(store, target) as staged:
            if units is not None:
                _write_units(store, staged + layout.rows, units)
            for path, rows in tables:
                _write_units(store, f"{staged}/{path}", rows)
            for name, text in files.items():
                if "/" in name:
                    store.make_folder(f"{staged}/{name.rpartition('/')[0]}")
                store.write(f"{staged}/{name}", text.encode())
            _check(store, target, layout, overwrite=overwrite)  # the units may have taken long
            try:
                swap_in(store, staged, target, overwrite)
            except OSError:
                _check(store, target, layout, overwrite=overwrite)  # another run may have been quicker
                raise


def locate_result(folder: str, session: Any) -> str:
    """A path without a scheme is looked for in the cluster's default file system, and then on this machine."""
    if not is_uri(folder) and has_own_file_system(session):
        with reading(folder):
            store = HadoopStore(session, folder)
            if store.find(f"{store.qualified(folder)}/{RECORD}"):
                return store.qualified(folder)
    return local_path(folder) or folder


def read_record(folder: str, session: Any) -> dict[str, Any]:
    with reading(folder):
        store, path = store_at(folder, session)
        record = _record_in(store, path, RESULT)
    if record is None:
        raise InputError(f"{folder} holds no result: it lacks a whole {RECORD}. Name the folder that a run wrote.")
    if record["format"] > FORMAT:
        raise InputError(
            f"The result in {folder} is of a later release, in format {record['format']}. Upgrade paribus."
        )
    return record


@contextmanager
def refusing_damage(folder: str | None) -> Iterator[None]:
    """Round whatever uses the record that was read from a folder. It may have been edited."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        if folder is None:
            raise
        fault = f"it lacks {error}" if isinstance(error, KeyError) else cause(error)
        raise InputError(f"The {RECORD} in {folder} is damaged ({fault}). Restore it, or estimate again.") from None


def read_rows(folder: str, name: str, session: Any) -> Any:
    """A Spark data frame if there is a session, and else a pandas one."""
    from pyarrow import parquet

    with reading(folder):
        store, path = store_at(f"{folder.rstrip('/')}/{name}", session)
        if not store.find(path):
            raise InputError(f"The result in {folder} was saved without its {name}. Estimate again, with --{name}.")
        if session:
            return session.read.parquet(literal(path))
        parts = sorted(part for part in store.children(path) if part.name.endswith(".parquet"))
        return pa.concat_tables(parquet.ParquetFile(store.open(part)).read() for part in parts).to_pandas()


def replace_report(folder: str, page: str, session: Any) -> str:
    with _writing(folder):
        store, path = _locate(folder, session)
        with _staging(store, path) as staged:  # a full disk must not cut the earlier report short
            store.write(f"{staged}/report.html", page.encode())
            store.replace(f"{staged}/report.html", f"{path}/report.html")
    return f"{path}/report.html"


@contextmanager
def _writing(folder: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Can't write {folder}: {cause(error)}. Name a place that can be written.") from None


@contextmanager
def _staging(store: Store, target: str) -> Iterator[str]:
    staged = side_folder(target)
    try:
        store.make_folder(staged)
        yield staged
    finally:
        with suppress(OSError):
            store.delete(staged)


def _locate(folder: str, session: Any) -> tuple[Store, str]:
    store, target = store_at(folder, session)
    if not is_uri(target):
        target = os.path.realpath(target).replace(os.sep, "/")  # a link stays, and leads to the new result
    if not folder or not split_origin(target)[1] or (not is_uri(target) and os.path.ismount(target)):
        raise InputError(f"A result is a folder of its own, and {folder!r} can't be replaced. Name one inside it.")
    return store, target


def _check(store: Store, target: str, layout: Layout, *, overwrite: bool) -> None:
    recover(
        store,
        target,
        lambda path: _record_in(store, path, layout) is not None,
        "|".join([layout.files, *DISTRIBUTED, "treatments"]),
    )
    entry = store.find(target)
    if entry and not entry.is_folder:
        raise InputError(f"{target} is a file, and a {layout.noun} is a folder. Name another place.")
    if not entry or not (contents := _contents(store, target)):
        return
    if _record_in(store, target, layout) is None:
        raise InputError(
            f"{target} isn't empty and isn't a {layout.noun}, so it is never replaced. Name another folder. "
            f"If it is a damaged {layout.noun}, delete it."
        )
    if foreign := sorted(_foreign(store, contents, layout)):
        raise InputError(
            f"{target} holds {quoted(foreign, 3)} beside a {layout.noun}, so it isn't replaced. Move that away, "
            "or name another folder."
        )
    if not overwrite:
        raise InputError(f"{target} holds an earlier {layout.noun}. Pass --overwrite (overwrite=True) to replace it.")


def _contents(store: Store, folder: str) -> list[Entry]:
    return [entry for entry in store.children(folder) if not is_litter(entry)]


def _record_in(store: Store, folder: str, layout: Layout) -> dict[str, Any] | None:
    entry = store.find(f"{folder}/{layout.record}")
    if entry is None or entry.is_folder:
        return None
    with store.open(entry) as stream, suppress(ValueError):
        record = json.loads(stream.read(entry.size), parse_constant=lambda _: None)
        if isinstance(record, dict) and type(record.get("format")) is int and layout.key in record:
            return record
    return None


def _foreign(store: Store, contents: list[Entry], layout: Layout) -> Iterator[str]:
    for entry in contents:
        if entry.is_folder and layout is RESULT and entry.name in (*DISTRIBUTED, "treatments"):
            for part in _contents(store, entry.path):
                path = f"{entry.name}/{part.name}"
                if part.is_folder and entry.name == "treatments":
                    yield from (f"{path}/{name}" for name in _foreign(store, _contents(store, part.path), layout))
                elif part.is_folder or not re.fullmatch(_PARTS, part.name):
                    yield path
        elif entry.is_folder or not re.fullmatch(layout.files, entry.name):
            yield entry.name


def _write_units(store: Store, folder: str, units: Any) -> None:
    units = units.to_spark() if hasattr(type(units), "to_spark") else units
    if hasattr(type(units), "mapInArrow"):
        units.write.parquet(spark_path(folder), mode="append")  # the folder is new, but may have been made
        if not store.find(folder) or not any(part.name.endswith(".parquet") for part in store.children(folder)):
            raise OSError("Spark wrote the units on other machines, which don't share this folder")
        return
    from pyarrow import parquet

    table = to_arrow(units)
    store.make_folder(folder)
    for number, first in enumerate(range(0, max(len(table), 1), _PART_ROWS)):
        sink, part = pa.BufferOutputStream(), table.slice(first, _PART_ROWS)
        parquet.write_table(part, sink, coerce_timestamps="us", allow_truncated_timestamps=True)  # for Spark to read
        store.write(f"{folder}/part-{number:05}.parquet", sink.getvalue().to_pybytes())
