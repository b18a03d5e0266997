"""The engine that runs in this process, on a pool of threads. Compiled code and NumPy release the interpreter."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain
from typing import Any

from paribus.engines.base import Blocks, Engine, Step, V

Task = Callable[[], Iterable[tuple[int, Any]]]


class LocalEngine(Engine):
    name = "local"

    def __init__(self) -> None:
        super().__init__()
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self.threads = min(cores, 32)
        self._done = 0

    def spread(self, values: Sequence[V]) -> Blocks[V]:
        return LocalBlocks(self, len(values), _holding([item] for item in enumerate(values)))

    def read(self, values: Sequence[V]) -> Blocks[V]:
        """Values as the blocks of a table."""
        return LocalBlocks(self, None, _holding([item] for item in enumerate(values)))

    def tasks_done(self) -> int:
        return self._done

    def run(self, tasks: Sequence[Task]) -> list[list[tuple[int, Any]]]:
        if len(tasks) == 1 or self.threads == 1:
            return [self._run_one(task) for task in tasks]
        pool = ThreadPoolExecutor(self.threads)
        try:
            return list(pool.map(self._run_one, tasks))
        finally:
            pool.shutdown(cancel_futures=True)

    def _run_one(self, task: Task) -> list[tuple[int, Any]]:
        items = list(task())
        self._done += 1
        return items


class LocalBlocks(Blocks[V]):
    engine: LocalEngine

    def __init__(self, engine: LocalEngine, keys: int | None, tasks: list[Task]) -> None:
        super().__init__(engine, keys)
        self._tasks = tasks

    def _apply(self, step: Step, *, same_keys: bool) -> Blocks[Any]:
        tasks: list[Task] = [partial(_through, step, task) for task in self._tasks]
        return LocalBlocks(self.engine, self.keys if same_keys else None, tasks)

    def _shuffle(self, keys: int, *, reused: bool = False) -> Blocks[Any]:
        by_key = defaultdict(list)
        for item in self._items():
            by_key[item[0]].append(item)
        return LocalBlocks(self.engine, keys, _holding(by_key.values()))

    def _union(self, other: Blocks[Any]) -> Blocks[Any]:
        assert isinstance(other, LocalBlocks)
        return LocalBlocks(self.engine, None, self._tasks + other._tasks)

    def _partitions(self) -> int:
        return len(self._tasks)

    def _keep(self) -> Blocks[V]:
        return LocalBlocks(self.engine, self.keys, _holding(self.engine.run(self._tasks)))

    def _release(self) -> None:
        self._tasks = []

    def _items(self) -> list[tuple[int, V]]:
        return list(chain.from_iterable(self.engine.run(self._tasks)))


def _holding(groups: Iterable[list[tuple[int, Any]]]) -> list[Task]:
    return [partial(iter, items) for items in groups]


def _through(step: Step, task: Task) -> Iterable[tuple[int, Any]]:
    return step(iter(task()))
