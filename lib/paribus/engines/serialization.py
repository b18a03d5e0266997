"""Serialize blocks and refusals on their way between Spark's JVM and Python. Both Spark engines share this."""

import base64
import gc
import pickle
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any
from zipimport import zipimporter

import pyarrow as pa

from paribus.engines.base import BLOCK_VALUES, Items, Step
from paribus.engines.executors import OTHER_RELEASE, own_release, unlike_executors
from paribus.errors import InputError
from paribus.numerics.memory import reuse_freed_memory

Batches = Iterable[pa.RecordBatch]
PACKED = "key long, block binary"
_MANY_OBJECTS = 20_000
_REFUSAL = re.compile(r"paribus-refusal:([A-Za-z0-9+/=]+):")


def pack(items: Iterable[tuple[int, Any]]) -> Iterator[pa.RecordBatch]:
    """Each item as one row of a `PACKED` data frame."""
    for key, value in items:
        block = pa.array([pickle.dumps(value, protocol=5)], pa.binary())
        yield pa.RecordBatch.from_arrays([pa.array([key], pa.int64()), block], ["key", "block"])


def unpack(batches: Batches) -> Items:
    for batch in batches:
        for key, block in zip(batch.column(0).to_pylist(), batch.column(1), strict=True):
            yield key, pickle.loads(block.as_buffer())


def table_blocks(batches: Batches) -> Items:
    """Spark's batches as blocks, keyed by the partition."""
    from pyspark import TaskContext

    context = TaskContext.get()
    key, waiting, values = context.partitionId() if context else 0, [], 0
    for batch in (part for whole in batches for part in _within_a_block(whole)):
        waiting.append(batch)
        values += batch.num_rows * max(batch.num_columns, 8)
        if values >= BLOCK_VALUES:
            yield key, pa.Table.from_batches(waiting).combine_chunks()
            waiting, values = [], 0
    if waiting:
        yield key, pa.Table.from_batches(waiting).combine_chunks()


def _within_a_block(batch: pa.RecordBatch) -> Iterator[pa.RecordBatch]:
    """A batch has a fixed number of rows, so that of a wide table is larger than a block."""
    rows = -(-BLOCK_VALUES // max(batch.num_columns, 8))
    return (batch.slice(first, rows) for first in range(0, max(batch.num_rows, 1), rows))


def table_batches(items: Items) -> Iterator[pa.RecordBatch]:
    for _, table in items:
        yield from table.to_batches(max_chunksize=1 << 16)


def on_executor(step: Step) -> Step:
    """The step, with its refusals marked so that the driver can find them in Spark's stack trace."""

    release, mark = own_release(), OTHER_RELEASE

    def guarded(items: Items) -> Items:
        """It travels by value, so another release on the executor runs this very check."""
        if (theirs := sys.modules["paribus"].__version__) != release:
            raise RuntimeError(f"{mark}:{theirs}:")
        try:
            yield from step(items)
        except InputError as error:
            raise RuntimeError(f"paribus-refusal:{base64.b64encode(str(error).encode()).decode()}:") from None
        _lighten_worker()

    return guarded


def _lighten_worker() -> None:
    """Spare a reused worker a third of a second for each task, which Spark spends on things that never change.

    Before a task, it has every importer of its zipped library read that archive again. After a task, it has the
    garbage collector walk all that was ever imported.
    """
    reuse_freed_memory()
    for path, finder in list(sys.path_importer_cache.items()):
        if isinstance(finder, zipimporter):
            del sys.path_importer_cache[path]  # Python makes it again if it is needed
    if len(gc.get_objects()) > _MANY_OBJECTS:  # a task's own are few, so these come from imports
        gc.collect()
        gc.freeze()
    pa.default_memory_pool().release_unused()  # NumPy can't reuse what Arrow's allocator keeps


@contextmanager
def refusals_from_executors() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if found := _REFUSAL.search(str(error)):
            raise InputError(base64.b64decode(found[1]).decode()) from None
        if not isinstance(error, InputError) and (refusal := unlike_executors(f"{type(error).__name__} {error}")):
            raise refusal from None
        raise
