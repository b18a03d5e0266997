"""Folders that have a log. Only the log knows which of their files count, so they are never read as plain files."""

import json
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from urllib.parse import unquote

from paribus.errors import InputError
from paribus.io.stores.base import Entry, Source, split_origin

DELTA, SINK, _HUDI = "_delta_log", "_spark_metadata", ".hoodie"
COPYING = "._COPYING_"  # Hadoop's shell gives a file this ending until it is whole
_BATCH = re.compile(r"(\d+)(\.compact)?")
_ACID = re.compile(r"(base_\d{7,}|(delete_)?delta_\d{7,}_\d{7,}(_\d+)?)(_v\d+)?")
_MARKER, _OF_A_JOB = re.compile(r"_(started|committed)_(.+)"), re.compile(r"-tid-(\d+)-")


def logs_above(source: Source, folder: str) -> Iterator[tuple[str, set[str]]]:
    """The folder and each one above it, with the names in it that may be logs."""
    below = "data"
    while True:
        names = set()
        with suppress(OSError):  # a user may have rights to a folder and not to its parents
            candidates = (DELTA, SINK, _HUDI, *["metadata"] * (below == "data"))
            names = {name for name in candidates if source.find(f"{folder}/{name}")}
        yield folder, names | {below} if _ACID.fullmatch(below) else names
        if not split_origin(folder)[1].strip("/"):
            return
        folder, _, below = folder.rpartition("/")


def refuse_other_logs(source: Source, folder: str, names: Collection[str]) -> None:
    """With UniForm, a Delta table has the others' logs too, and its own is the one that counts."""
    if DELTA in names:
        return
    if acid := min(filter(_ACID.fullmatch, names), default=None):
        raise InputError(
            f"{folder} holds {acid}, so it is a transactional table of Hive, whose files include replaced and aborted "
            "rows. Only Hive can read it: export it from there to Parquet."
        )
    kind = "a Hudi" if _HUDI in names else None
    if "metadata" in names and (metadata := source.find(f"{folder}/metadata")) and metadata.is_folder:
        is_iceberg = any(".metadata.json" in entry.name for entry in source.children(metadata.path))
        kind = "an Iceberg" if is_iceberg else kind
    if kind:
        raise InputError(
            f"{folder} is {kind} table, whose files include replaced rows. Give its name in Spark's catalog as the "
            "input, or pass a data frame to paribus.estimate."
        )


def committed(source: Source, sink: str, files: list[Entry], *, whole: bool) -> list[Entry]:
    """Those of a streaming sink's files that its log lists. With `whole`, they must be all that it lists."""
    logs = source.children(f"{sink}/{SINK}")
    batches = sorted((int(found[1]), bool(found[2]), log) for log in logs if (found := _BATCH.fullmatch(log.name)))
    start = max((number for number, is_compact, _ in batches if is_compact), default=0)
    listed: set[str] = set()
    for log in (log for number, _, log in batches if number >= start):
        with source.open(log) as stream:
            actions = [json.loads(line) for line in stream.read(log.size).splitlines()[1:]]
        # A file's name holds a UUID, and unlike its path it stays right when the folder is moved.
        listed |= {unquote(action["path"].rpartition("/")[2]) for action in actions if action["action"] == "add"}
    if whole and (lost := listed - {file.name for file in files}):
        raise InputError(f"The log of the stream in {sink} lists {min(lost)}, which isn't there. Put it back.")
    return [file for file in files if file.name in listed]


def without_uncommitted(source: Source, entries: list[Entry]) -> list[Entry]:
    """Of one folder. Databricks marks each job that writes there, and lists the files that it added and removed."""
    markers = {(found[1], found[2]): entry for entry in entries if (found := _MARKER.fullmatch(entry.name))}
    added, removed = dict[str, set[str]](), set[str]()
    for (kind, job), marker in markers.items():
        if kind == "committed":
            with source.open(marker) as stream:
                try:
                    listed = json.loads(stream.read(marker.size))
                    added[job], removed = set(listed["added"]), removed | set(listed.get("removed", ()))
                except (ValueError, KeyError, TypeError):
                    raise InputError(
                        f"{marker.path} can't be read, so a job may be writing there. Try again after it."
                    ) from None

    def counts(entry: Entry) -> bool:
        job = named[1] if (named := _OF_A_JOB.search(entry.name)) else ""
        return entry.name not in removed and (
            entry.name in added[job] if job in added else ("started", job) not in markers
        )

    return [entry for entry in entries if counts(entry)]


def refuse_uncommitted(source: Source, file: Entry, folder: str) -> None:
    """For a file that is named alone."""
    if file.name.endswith(COPYING):
        raise InputError(f"{file.path} is still being copied. Try again when it has its own name.")
    if _OF_A_JOB.search(file.name) and file not in without_uncommitted(source, source.children(folder)):
        raise InputError(f"{file.path} was never committed, or a later job removed it. Name its folder instead.")
