"""The engine for classic Spark. Blocks live in RDDs, one key to a partition."""

import pickle
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from operator import itemgetter
from typing import Any

import pyarrow as pa

from paribus.engines import serialization
from paribus.engines.base import Blocks, Engine, Items, Step, V, W

_PLAIN_TYPES = {
    "boolean": pa.bool_(),
    "tinyint": pa.int8(),
    "smallint": pa.int16(),
    "int": pa.int32(),
    "bigint": pa.int64(),
    "float": pa.float32(),
    "double": pa.float64(),
    "date": pa.date32(),
}
_TAGS = count()
_KEY = itemgetter(0)
_JOB_PROPERTIES = ("spark.jobGroup.id", "spark.job.description", "spark.job.tags", "spark.scheduler.pool")


class FrameEngine(Engine):
    """An engine whose tables are Spark data frames."""

    @abstractmethod
    def read(self, frame: Any) -> Blocks[Any]:
        """A data frame as blocks of Arrow tables."""

    @abstractmethod
    def frame(self, tables: Blocks[Any], schema: Any) -> Any:
        """Blocks of Arrow tables as a data frame."""

    def side_by_side(self, run: Callable[[V], None], values: Sequence[V], most: int) -> None:
        pool = ThreadPoolExecutor(most, initializer=self._prepare_thread())
        try:
            list(pool.map(run, values))
        finally:  # after an error, those that are going still end, and release what they keep
            pool.shutdown(cancel_futures=True)

    def _prepare_thread(self) -> Callable[[], None] | None:
        """What another thread must do for its jobs to be treated as this one's are."""
        return None


class SparkEngine(FrameEngine):
    name = "spark"

    def __init__(self, session: Any) -> None:
        super().__init__(session)
        self._sql_settings: dict[str, str] = {}  # of the session, once a data frame is read
        self._done_by_stage: dict[int, int] = {}

    @contextmanager
    def job(self) -> Iterator[None]:
        """A task takes the session's settings from local properties. Spark sets those only in its own SQL jobs."""
        context = self.session.sparkContext
        before = {key: context.getLocalProperty(key) for key in self._sql_settings}
        try:
            for key, value in self._sql_settings.items():
                context.setLocalProperty(key, value)
            with serialization.refusals_from_executors():
                yield
        finally:
            for key, value in before.items():
                context.setLocalProperty(key, value)

    def _prepare_thread(self) -> Callable[[], None]:
        """By its job group, a notebook or a scheduler cancels a run's jobs."""
        context = self.session.sparkContext
        properties = {key: context.getLocalProperty(key) for key in _JOB_PROPERTIES}

        def prepare() -> None:
            for key, value in properties.items():
                context.setLocalProperty(key, value)

        return prepare

    def spread(self, values: Sequence[V]) -> Blocks[V]:
        context = self.session.sparkContext
        tasks = min(len(values), context.defaultParallelism)  # each further worker would import the libraries anew
        return SparkBlocks(self, len(values), context.parallelize(enumerate(values), tasks))

    def tasks_for(self, parts: Sequence[V]) -> Blocks[V]:
        """One task for each part of a table."""
        return SparkBlocks(self, None, self.session.sparkContext.parallelize(enumerate(parts), len(parts)))

    def read(self, frame: Any) -> Blocks[Any]:
        """Where it can, it takes Arrow's batches straight from the JVM. `mapInArrow` pipes them through it again."""
        from py4j.protocol import Py4JError
        from pyspark import RDD
        from pyspark.serializers import NoOpSerializer
        from pyspark.sql import DataFrame

        self._sql_settings = _sql_settings(self.session)
        if isinstance(frame, DataFrame) and (schema := _plain_schema(frame)):
            with suppress(Py4JError):  # it isn't public, so a platform may lack it
                batches: Any = RDD(
                    frame._jdf.toArrowBatchRdd().toJavaRDD(), self.session.sparkContext, NoOpSerializer()
                )
                return SparkBlocks(self, None, batches, partial(_blocks_of_messages, schema))
        packed = frame.mapInArrow(
            lambda batches: serialization.pack(serialization.table_blocks(batches)), serialization.PACKED
        )
        return SparkBlocks(self, None, packed.rdd.map(lambda row: (row[0], pickle.loads(row[1]))))

    def frame(self, tables: Blocks[Any], schema: Any) -> Any:
        assert isinstance(tables, SparkBlocks)
        rows = tables.rdd.map(lambda item: (item[0], pickle.dumps(item[1], protocol=5)))
        packed = self.session.createDataFrame(rows, serialization.PACKED)
        return packed.mapInArrow(lambda batches: serialization.table_batches(serialization.unpack(batches)), schema)

    def tasks_done(self) -> int:
        """Of the stages that it has seen running."""
        tracker = self.session.sparkContext.statusTracker()
        for number in {*tracker.getActiveStageIds(), *list(self._done_by_stage)[-4:]}:
            if stage := tracker.getStageInfo(number):
                self._done_by_stage[number] = max(stage.numCompletedTasks, self._done_by_stage.get(number, 0))
        return sum(self._done_by_stage.values())


def _sql_settings(session: Any) -> dict[str, str]:
    """Those that were set. Spark 3.5 lists them only by a statement."""
    settings = getattr(session.conf, "getAll", None) or dict(session.sql("SET").collect())
    return {key: value for key, value in settings.items() if key.startswith(("spark.sql.", "spark.databricks."))}


def _plain_schema(frame: Any) -> pa.Schema | None:
    """Arrow's schema, if every column has a type that leaves no doubt about it."""
    has_large_text = (
        frame.sparkSession.conf.get("spark.sql.execution.arrow.useLargeVarTypes", "false").lower() == "true"
    )
    kinds = _PLAIN_TYPES | {"string": pa.large_string() if has_large_text else pa.string()}
    is_plain = all(kind in kinds for _, kind in frame.dtypes)
    return pa.schema([(name, kinds[kind]) for name, kind in frame.dtypes]) if is_plain else None


def _blocks_of_messages(schema: pa.Schema, messages: Iterator[Any]) -> Items:
    return serialization.table_blocks(pa.ipc.read_record_batch(pa.py_buffer(each), schema) for each in messages)


def _items_of(stored: Iterator[Any]) -> Items:
    return ((key, value) for (key, _), value in stored)


class SparkBlocks(Blocks[V]):
    """`stored` is what the JVM holds. `read` makes the items from it, with every step that has been applied since.

    A shuffle or a cache stores each key together with a tag of its own, by which a join tells its two sides apart.
    """

    engine: SparkEngine

    def __init__(
        self, engine: SparkEngine, keys: int | None, stored: Any, read: Step = iter, tag: int | None = None
    ) -> None:
        super().__init__(engine, keys)
        self._stored, self._read, self._tag = stored, read, tag

    @property
    def rdd(self) -> Any:
        step = serialization.on_executor(self._read)
        return self._stored.mapPartitions(step, preservesPartitioning=self.keys is not None)

    def _store(self, keys: int | None, store: Callable[[Any], Any]) -> "SparkBlocks[V]":
        tag = next(_TAGS)
        tagged = self.rdd.map(lambda item: ((item[0], tag), item[1]), preservesPartitioning=True)
        return SparkBlocks(self.engine, keys, store(tagged), _items_of, tag)

    def _apply(self, step: Step, *, same_keys: bool) -> Blocks[Any]:
        read, keys = self._read, self.keys if same_keys else None
        return SparkBlocks(self.engine, keys, self._stored, lambda items: step(iter(read(items))), self._tag)

    def _shuffle(self, keys: int, *, reused: bool = False) -> Blocks[Any]:
        return self._store(keys, lambda rdd: rdd.partitionBy(keys, _KEY))  # Spark keeps its files, so reuse is free

    def _reduce_by_key(self, add: Callable[[V, V], V], keys: int) -> Blocks[V]:
        # It spills in a worker that holds more than `spark.python.worker.memory`, so our sessions and conf/ raise that.
        sums = self._store(keys, lambda rdd: rdd.reduceByKey(add, keys, _KEY))
        # Its last step, the merge after the shuffle, joins our own. Else it would need a Python worker to itself.
        shuffled, merge = sums._stored.prev, sums._stored.func
        return SparkBlocks(self.engine, keys, shuffled, lambda stored: _items_of(merge(0, stored)), sums._tag)

    def join(self, other: Blocks[W]) -> Blocks[tuple[V, W | None]]:
        """Both sides are read in one Python worker. Spark's own union would pipe each through a worker of its own."""
        from pyspark import RDD

        assert isinstance(other, SparkBlocks)
        first, second = self._stored, other._stored
        if None in (self._tag, other._tag, first.partitioner) or first.partitioner != second.partitioner:
            return super().join(other)
        sides = (self._tag, self._read), (other._tag, other._read)

        def paired(stored: Iterator[Any]) -> Items:
            held = list(stored)
            own, others = (dict(read(item for item in held if item[0][1] == tag)) for tag, read in sides)
            del held
            yield from ((key, (value, others.get(key))) for key, value in own.items())

        # Both hold pickled lists, but name their serializers differently, for which `RDD.union` would pickle anew.
        both: Any = RDD(first._jrdd.union(second._jrdd), first.context, first.context.serializer)
        both.partitioner = first.partitioner
        return SparkBlocks(self.engine, self.keys, both, paired)

    def _union(self, other: Blocks[Any]) -> Blocks[Any]:
        assert isinstance(other, SparkBlocks)
        return SparkBlocks(self.engine, None, self.rdd.union(other.rdd))

    def _partitions(self) -> int:
        return int(self._stored.getNumPartitions())

    def _compute(self) -> None:
        with self.engine.job():
            self._stored._jrdd.count()  # in the JVM, so that the blocks aren't read back into Python

    def _discard_for(self, shuffled: Blocks[Any]) -> None:
        assert isinstance(shuffled, SparkBlocks)
        with self.engine.job():
            shuffled._stored._jrdd.isEmpty()
        self._stored.cleanShuffleDependencies(blocking=True)

    def _keep(self) -> Blocks[V]:
        from pyspark import StorageLevel

        # Python's blocks are bytes to the JVM. On disk they cost it no heap, and the page cache makes them quick.
        return self._store(self.keys, lambda rdd: rdd.persist(StorageLevel.DISK_ONLY))

    def _release(self) -> None:
        if self._stored.context._jsc is not None:  # else the session has stopped, and took the blocks with it
            self._stored.unpersist()

    def _items(self) -> list[tuple[int, V]]:
        with self.engine.job():
            return list(self.rdd.collect())
