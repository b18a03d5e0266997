"""The engine for Spark Connect. Blocks live in data frames, and the steps between two shuffles run as one function."""

import atexit
import pickle
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from itertools import count
from typing import Any
from uuid import uuid4
from weakref import WeakSet

import pyarrow as pa

from paribus.engines import chunks, serialization
from paribus.engines.base import Blocks, Items, Step, V
from paribus.engines.connect_stores import Cache, Store
from paribus.engines.serialization import Batches
from paribus.engines.spark import FrameEngine
from paribus.errors import InputError

_REQUEST_BYTES = 120 << 20  # a request to the server holds at most 128 MiB
_LIVE: "WeakSet[ConnectEngine]" = WeakSet()


class ConnectEngine(FrameEngine):
    name = "connect"

    def __init__(self, session: Any) -> None:
        super().__init__(session)
        self.store: Store = Cache(session)
        self.owner: Callable[[], object] = lambda: None  # a weak reference to whatever releases the blocks as it goes
        self.steps = count()
        self.token = uuid4().hex  # Spark finds a cache by its plan, so no plan may equal one of an earlier run.
        _LIVE.add(self)
        _release_before_exit()

    def release_for_owner(self) -> None:
        """The garbage collector can strike inside a gRPC call, where a second one would deadlock. So it never waits."""
        if self.owner() is None:
            threading.Thread(target=_unattended, args=[self.release], name="paribus-release").start()
        else:
            self.release()

    def spread(self, values: Sequence[V]) -> Blocks[V]:
        def look_up(batches: Batches) -> Items:
            return ((key, values[key]) for batch in batches for key in batch.column(0).to_pylist())

        return ConnectBlocks(self, len(values), self.session.range(0, len(values), 1, max(len(values), 1)), look_up)

    def read(self, frame: Any) -> Blocks[Any]:
        return ConnectBlocks(self, None, frame, serialization.table_blocks)

    def frame(self, tables: Blocks[Any], schema: Any) -> Any:
        assert isinstance(tables, ConnectBlocks)
        return tables.into_frame(serialization.table_batches, schema, self.owner())


class ConnectBlocks(Blocks[V]):
    engine: ConnectEngine

    def __init__(
        self,
        engine: ConnectEngine,
        keys: int | None,
        frame: Any,
        read: Callable[[Batches], Iterable[tuple[int, Any]]] = chunks.join_batches,
        stored_as: str = "",
    ) -> None:
        """`read` makes the items from the frame's batches. It includes every step that has been applied since."""
        super().__init__(engine, keys)
        self._frame, self._read, self._stored_as = frame, read, stored_as

    def into_frame(self, write: Callable[[Items], Batches], schema: Any, owner: object = None) -> Any:
        from pyspark import cloudpickle

        read = serialization.on_executor(self._read)
        code = cloudpickle.dumps(lambda batches: write(iter(read(batches))))
        if len(code) > _REQUEST_BYTES:
            raise InputError(
                f"The outcome models take {len(code) >> 20:,} MiB, and Spark Connect sends at most "
                f"{_REQUEST_BYTES >> 20} MiB. Use a smaller outcome_model, fewer outcomes or fewer folds."
            )
        return self._frame.mapInArrow(_Task(code, self.engine.token, owner).run, schema)

    def _chunks(self) -> Any:
        if self._read is chunks.join_batches:
            return self._frame
        return self.into_frame(partial(chunks.cut, next(self.engine.steps)), chunks.schema())

    def _apply(self, step: Step, *, same_keys: bool) -> Blocks[Any]:
        read, keys = self._read, self.keys if same_keys else None
        return ConnectBlocks(self.engine, keys, self._frame, lambda batches: step(iter(read(batches))))

    def _shuffle(self, keys: int, *, reused: bool = False) -> Blocks[Any]:
        if reused and not self.engine.store.keeps_tasks:  # reading them back is the shuffle
            return ConnectBlocks(self.engine, keys, self._chunks()).keep()
        shuffled: Blocks[Any] = ConnectBlocks(self.engine, keys, chunks.by_key(self._chunks(), keys))
        return shuffled.keep() if reused else shuffled

    def _union(self, other: Blocks[Any]) -> Blocks[Any]:
        assert isinstance(other, ConnectBlocks)
        return ConnectBlocks(self.engine, None, self._chunks().union(other._chunks()))

    def _keep(self) -> Blocks[V]:
        with serialization.refusals_from_executors():
            name, kept = self.engine.store.put(self._chunks())
        if not self.engine.store.keeps_tasks:
            kept = chunks.by_key(kept, self.keys or (kept.agg({"key": "max"}).first()[0] or 0) + 1)
        return ConnectBlocks(self.engine, self.keys, kept, stored_as=name)

    def _release(self) -> None:
        if not self.engine.session.is_stopped:
            self.engine.store.discard(self._stored_as)

    def _items(self) -> list[tuple[int, V]]:
        with serialization.refusals_from_executors():
            return list(chunks.join(self._chunks().select("key", "last", "chunk").collect()))


@cache
def _release_before_exit() -> None:
    """By the time of `atexit`, Python has closed the thread pools that PySpark needs to reach the server.

    The earlier hook isn't public. Hooks run in reverse order, so this one is set after that of the pools.
    """
    import concurrent.futures.thread  # noqa: F401

    def release_all() -> None:
        for engine in list(_LIVE):
            _unattended(engine.release)

    getattr(threading, "_register_atexit", atexit.register)(release_all)


def _unattended(release: Callable[[], None]) -> None:
    with suppress(Exception):  # the session may stop meanwhile, and nobody is there to be told
        release()


@dataclass
class _Task:
    """A pickled function over batches. Every frame that is derived from it holds it, and so keeps `owner` alive."""

    code: bytes
    token: str
    owner: object = None

    def run(self, batches: Batches) -> Iterator[pa.RecordBatch]:
        yield from pickle.loads(self.code)(batches)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Task, (self.code, self.token)
