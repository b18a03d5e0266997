"""A Delta table as the Parquet files of its latest version, where Spark's own Delta reader isn't at hand."""

from itertools import chain
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from paribus.data.names import folded
from paribus.errors import InputError, cause, quoted
from paribus.io.readers.columns import TIME, partition_values, plain_type
from paribus.io.readers.dataset import Dataset, Partitions
from paribus.io.readers.files import reading
from paribus.io.readers.listing import Listing, partitions_of
from paribus.io.stores.base import Entry, Source, is_uri, local_path, split_origin

# Features that leave the files' rows and columns as they are.
_HARMLESS = {"timestampNtz", "v2Checkpoint", "vacuumProtocolCheck", "variantType", "columnMapping"}
_ADVICE = "Run on a Spark that has Delta Lake, with --engine spark."
_MISSING = "Put it back if it was deleted. If it lies in another file system, run on a Spark that has Delta Lake."


def delta_dataset(source: Source, listing: Listing, root: str, where: str | None) -> tuple[Dataset, int]:
    """Those of the listed files that the log of the table at `root` counts, and its version."""
    try:
        from deltalake import DeltaTable
        from deltalake.exceptions import DeltaError
    except ImportError:
        raise InputError(f"{root} is a Delta table. Install paribus[delta], or use a Spark with Delta Lake.") from None
    try:
        table = DeltaTable(root)
        metadata, declared = table.metadata(), pa.schema(table.schema().to_arrow())
        features = set(table.protocol().reader_features or ()) - _HARMLESS
        if metadata.configuration.get("delta.columnMapping.mode", "none") != "none":
            features.add("columnMapping")
        if "deletionVectors" in features and metadata.configuration.get("delta.enableDeletionVectors") != "true":
            features -= set() if any(batch.num_rows for batch in table.deletion_vectors()) else {"deletionVectors"}
        if features:
            raise InputError(f"The Delta table {root} uses {quoted(sorted(features))}. {_ADVICE}")
        added = pa.table(table.get_add_actions(flatten=True))
    except (DeltaError, OSError, AttributeError) as error:
        raise InputError(f"Can't read the Delta table {root}: {cause(error)}. {_ADVICE}") from None
    # The log has the partitions' true values. Writers differ in how they spell them in folders' names, if at all.
    values = {key: _as_text(added[f"partition.{key}"]) for key in metadata.partition_columns}
    paths = added["path"].to_pylist()
    above, wanted = partitions_of(root, f"{listing.root}/")
    if listing.is_folder and above == root:
        chosen = _in_partitions(wanted, values, declared, len(paths), root)
        entries = _logged_files(source, root, listing, {at: paths[at] for at in chosen})
    else:
        entries = _listed_files(root, listing, paths, list(values))
    if not entries:
        raise InputError(f"The input has 0 rows in the latest version of the Delta table {root}. Check the input.")
    logged = {entry: {key: values[key][at] for key in values} for at, entry in entries.items()}
    return Dataset.of(source, Listing(root, list(logged)), (), where, logged, declared), table.version()


def _in_partitions(
    wanted: Partitions, values: dict[str, list[str | None]], declared: pa.Schema, files: int, root: str
) -> list[int]:
    chosen, keys = np.ones(files, dtype=bool), {folded(key): key for key in values}
    for name, value in wanted.items():
        if (key := keys.get(folded(name))) is None:
            raise InputError(f"The Delta table {root} isn't partitioned by {name!r}. Name it whole, with --where.")
        with reading(f"{root}/{name}={value}"):
            own, *others = partition_values([value, *values[key]], plain_type(declared.field(key).type)).to_pylist()
        chosen &= [other == own for other in others]
    return list(np.flatnonzero(chosen).tolist())


def _logged_files(source: Source, root: str, listing: Listing, paths: dict[int, str]) -> dict[int, Entry]:
    """Wherever they lie: under a random prefix, or in the table that this one is a shallow clone of."""
    listed, entries = {entry.path: entry for entry in listing.files}, {}
    for at, path in paths.items():
        places = [own if is_uri(own) or own.startswith("/") else f"{root}/{own}" for own in (unquote(path), path)]
        places = [
            own for place in places if split_origin(own := local_path(place) or place)[0] == split_origin(root)[0]
        ]
        with reading(root):
            found = next(filter(None, chain(map(listed.get, places), map(source.find, places))), None)
        if found is None:
            raise InputError(f"The Delta table {root} lists {path}, which can't be found. {_MISSING}")
        entries[at] = found
    return entries


def _listed_files(root: str, listing: Listing, paths: list[str], keys: list[str]) -> dict[int, Entry]:
    """A glob or a file chooses by path, which says something only if files lie in their partitions' folders."""
    if any(is_uri(path) or path.startswith("/") or list(partitions_of("", f"/{path}")[1]) != keys for path in paths):
        raise InputError(
            f"The files of the Delta table {root} don't lie in their partitions' folders. Name the table whole, and "
            "choose rows with --where."
        )
    listed = {entry.path[len(root) + 1 :]: entry for entry in listing.files}
    return {at: entry for at, path in enumerate(paths) if (entry := listed.get(unquote(path)) or listed.get(path))}


def _as_text(values: pa.ChunkedArray) -> list[str | None]:
    plain = values.cast(TIME) if pa.types.is_timestamp(values.type) else values
    return list(plain.cast(pa.string()).to_pylist())
