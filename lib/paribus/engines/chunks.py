"""Blocks as the rows of a data frame, cut into small chunks.

Spark sizes its Arrow batches, Parquet batches and messages by rows, thousands at a time. With a whole block in each
row, one batch could outgrow a task's memory.
"""

import pickle
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from paribus.engines.base import Items

_CHUNK_BYTES = 1 << 13
_BATCH_ROWS = 1 << 11
_WORD = 1 << 32
_COLUMNS = pa.schema(
    {
        "key": pa.int64(),
        "slot": pa.int32(),  # Spark's hash of it is the key
        "sender": pa.int64(),
        "place": pa.int64(),  # among the sender's chunks
        "last": pa.bool_(),  # of its block
        "chunk": pa.binary(),
    }
)


def schema() -> Any:
    from pyspark.sql.pandas.types import from_arrow_schema

    return from_arrow_schema(_COLUMNS)


def cut(step: int, items: Iterable[tuple[int, Any]]) -> Iterator[pa.RecordBatch]:
    """`step` tells these tasks from others whose chunks they may meet. A retried task gives the same rows."""
    from pyspark import TaskContext

    context = TaskContext.get()
    sender, sent = step << 32 | (context.partitionId() if context else 0), 0
    for key, value in items:
        block = pickle.dumps(value, protocol=5)
        for start in range(0, len(block), _CHUNK_BYTES * _BATCH_ROWS):
            part = pa.py_buffer(block)[start : start + _CHUNK_BYTES * _BATCH_ROWS]
            ends = np.append(np.arange(0, part.size, _CHUNK_BYTES), part.size)
            rows = len(ends) - 1
            chunks = pa.Array.from_buffers(pa.binary(), rows, [None, pa.py_buffer(ends.astype(np.int32)), part])
            same = [np.full(rows, key), np.full(rows, slot(key), np.int32), np.full(rows, sender)]
            last = start + ends[1:] == len(block)
            yield pa.record_batch([*same, np.arange(sent, sent + rows), last, chunks], schema=_COLUMNS)
            sent += rows


def join(rows: Iterable[tuple[int, bool, bytes]]) -> Items:
    """The blocks, from each chunk's key, `last` and bytes."""
    block = bytearray()
    for key, last, chunk in rows:
        block += chunk
        if last:
            value, block = pickle.loads(block), bytearray()
            yield key, value


def join_batches(batches: Iterable[pa.RecordBatch]) -> Items:
    for_rows = ((batch["key"].to_pylist(), batch["last"].to_pylist(), batch["chunk"].to_pylist()) for batch in batches)
    return join(row for columns in for_rows for row in zip(*columns, strict=True))


def by_key(frame: Any, tasks: int) -> Any:
    """Each key in a task of its own, with its blocks whole. Given a number of tasks, Spark doesn't merge them."""
    return frame.repartition(tasks, "slot").sortWithinPartitions("key", "sender", "place")


def slot(key: int) -> int:
    """The integer whose hash is the key: Spark's Murmur3 with seed 42, run backwards.

    Hashing the keys themselves would leave a third of the tasks empty, and give others several keys.
    """

    def divided(word: int, factor: int) -> int:
        return word * pow(factor, -1, _WORD) % _WORD

    def rotated_right(word: int, bits: int) -> int:
        return (word >> bits | word << 32 - bits) % _WORD

    word = divided(key ^ key >> 16, 0xC2B2AE35)
    word = divided(word ^ word >> 13 ^ word >> 26, 0x85EBCA6B)
    word = rotated_right(divided((word ^ word >> 16 ^ 4) - 0xE6546B64, 5), 13) ^ 42
    word = divided(rotated_right(divided(word, 0x1B873593), 15), 0xCC9E2D51)
    return word - _WORD if word >= _WORD // 2 else word
