"""The files that a path, a folder or a glob stands for."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from urllib.parse import unquote

from paribus.errors import InputError
from paribus.io.readers.logs import (
    COPYING,
    DELTA,
    SINK,
    committed,
    logs_above,
    refuse_other_logs,
    refuse_uncommitted,
    without_uncommitted,
)
from paribus.io.stores.base import Entry, Source, split_origin

_WILD = re.compile(r"[*?\[{]")
_NO_VALUE = ("__HIVE_DEFAULT_PARTITION__", "")


@dataclass(frozen=True)
class Listing:
    root: str  # partitions are the folders named key=value below it
    files: list[Entry]
    is_folder: bool = False  # whether they are all the files below the root
    delta: str | None = None  # the Delta table that they lie in. Its log says which of them count.


def list_files(source: Source, path: str) -> Listing | None:
    """None if there is nothing at the path."""
    table, partitions = partitions_of("", f"{path}/")
    if partitions and not _WILD.search(path[len(table) :]) and source.find(f"{table}/{DELTA}"):
        own = source.find(path)  # a partition of a Delta table need not have a folder
        return Listing(path, _walk(source, own) if own else [], True, table)
    entry = source.find(path)
    listing = (
        _matching(source, path) if entry is None else Listing(path, _walk(source, entry, is_top=True), entry.is_folder)
    )
    if listing is None:
        return None
    if entry and not entry.is_folder:
        listing = replace(listing, root=path.rpartition("/")[0])
        refuse_uncommitted(source, entry, listing.root)
    for folder, logs in logs_above(source, listing.root):
        refuse_other_logs(source, folder, logs)
        if DELTA in logs and (folder == path or any(file.name.endswith(".parquet") for file in listing.files)):
            return replace(listing, delta=folder)
        if SINK in logs:
            return replace(listing, files=committed(source, folder, listing.files, whole=folder == path))
    return listing


def _matching(source: Source, path: str) -> Listing | None:
    origin, rest = split_origin(path)
    if not (wild := _WILD.search(rest)):
        return None
    root = origin + rest[: wild.start()].rpartition("/")[0]
    top = source.find(root)
    patterns = _without_braces(path[len(root) + 1 :]) if top else []
    matches = {match for pattern in patterns if top for match in _glob(source, top, pattern.split("/"), is_top=True)}
    files = sorted({file for match in matches for file in _walk(source, match, is_top=match == top)})
    return Listing(root, files) if files else None


def partitions_of(root: str, path: str) -> tuple[str, dict[str, str | None]]:
    """The folder above a file's partitions, and their values."""
    folders, values = path[len(root) :].split("/")[:-1], list[tuple[str, str | None]]()
    while folders and "=" in folders[-1][1:]:
        key, _, value = folders.pop().partition("=")
        values.insert(0, (unquote(key), None if value in _NO_VALUE else unquote(value)))
    return root + "/".join(folders), dict(values)


def _visible(source: Source, folder: Entry, *, is_top: bool) -> list[Entry]:
    """The logs of the top folder and of those above it are read later."""
    entries = sorted(source.children(folder.path))
    names = {entry.name for entry in entries}
    refuse_other_logs(source, folder.path, names)
    if DELTA in names and not is_top:
        raise InputError(
            f"{folder.path} is a Delta table, whose files include deleted rows. Name that folder alone as the input, "
            "and choose rows with --where."
        )
    visible = [entry for entry in without_uncommitted(source, entries) if not _is_hidden(entry)]
    if SINK not in names or is_top:
        return visible
    files = [file for entry in visible for file in _walk(source, entry)]
    uncommitted = set(files) - set(committed(source, folder.path, files, whole=True))
    if uncommitted:
        raise InputError(
            f"{folder.path} is written by a stream, and holds files that it never committed. Name that folder alone as "
            "the input."
        )
    return visible


def _is_hidden(entry: Entry) -> bool:
    """As in Spark."""
    is_partition = entry.is_folder and re.match("_.*=", entry.name)
    return (entry.name.startswith((".", "_")) and not is_partition) or entry.name.endswith(COPYING)


def _walk(source: Source, entry: Entry, *, is_top: bool = False) -> list[Entry]:
    if not entry.is_folder:
        return [entry]
    return [file for child in _visible(source, entry, is_top=is_top) for file in _walk(source, child)]


def _glob(source: Source, entry: Entry, parts: list[str], *, is_top: bool = False) -> Iterator[Entry]:
    if not parts:
        yield entry
    elif entry.is_folder:
        if parts[0] == "**":
            yield from _glob(source, entry, parts[1:], is_top=is_top)
        for child in _visible(source, entry, is_top=is_top):
            if fnmatchcase(child.name, parts[0].replace("[^", "[!")):
                yield from _glob(source, child, parts if parts[0] == "**" else parts[1:])


def _without_braces(pattern: str) -> list[str]:
    found = re.search(r"\{([^{}]*)\}", pattern)
    if not found:
        return [pattern]
    before, after = pattern[: found.start()], pattern[found.end() :]
    return [whole for choice in found[1].split(",") for whole in _without_braces(before + choice + after)]
