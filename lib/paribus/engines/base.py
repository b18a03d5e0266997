"""The operations that the pipeline is written in, built from the few that each engine supplies."""

import copy
import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial, reduce
from itertools import groupby
from operator import itemgetter
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar, cast

from paribus.engines import routing
from paribus.engines.routing import Parcel

V = TypeVar("V")
W = TypeVar("W")
X = TypeVar("X")
Items = Iterator[tuple[int, Any]]
Step = Callable[[Items], Iterable[tuple[int, Any]]]

BLOCK_VALUES = 1 << 21  # rows times columns in one block of a table
_FEW_TASKS = 8  # that each hand the driver their own sum, which spares a small table a shuffle


class Engine(ABC):
    name: ClassVar[str]

    def __init__(self, session: Any = None) -> None:
        self.session = session  # Spark's, if the engine has one
        self.kept: list[Blocks[Any]] = []

    @abstractmethod
    def spread(self, values: Sequence[V]) -> "Blocks[V]":
        """A few values of the driver's, for tasks to map and the driver to collect."""

    def tasks_done(self) -> int | None:
        """So far in this run. How many are left isn't known, since the data decide the later steps."""
        return None

    def side_by_side(self, run: Callable[[V], None], values: Sequence[V], most: int) -> None:
        """A run for each value. An engine whose tasks lie elsewhere has so many going at once."""
        for value in values:
            run(value)

    def release(self, but: "Sequence[Blocks[Any]]" = ()) -> None:
        """Release the kept blocks, but for these and for those that these are mapped from."""
        spared = [*but, *(blocks.source for blocks in but)]
        for blocks in [blocks for blocks in self.kept if blocks not in spared]:
            blocks.release()


class Blocks(ABC, Generic[V]):
    """A lazy collection of values, each under a whole-number key.

    With `keys` set, there is at most one value for each key below it, and every operation has a fixed order, so
    that floating-point results repeat. Blocks that come straight from a table have neither keys nor order.
    """

    def __init__(self, engine: Engine, keys: int | None) -> None:
        self.engine, self.keys = engine, keys
        self.source: Blocks[Any] | None = None  # the kept blocks that these are mapped from

    @abstractmethod
    def _apply(self, step: Step, *, same_keys: bool) -> "Blocks[Any]":
        """Pass each task's items through a function."""

    @abstractmethod
    def _shuffle(self, keys: int, *, reused: bool = False) -> "Blocks[Any]":
        """Bring the items of each key into one task, next to each other."""

    @abstractmethod
    def _union(self, other: "Blocks[Any]") -> "Blocks[Any]": ...

    @abstractmethod
    def _keep(self) -> "Blocks[V]": ...

    @abstractmethod
    def _release(self) -> None: ...

    @abstractmethod
    def _items(self) -> list[tuple[int, V]]: ...

    def _compute(self) -> None:
        """Fill kept blocks now, on an engine that would wait for their first use."""

    def _discard_for(self, shuffled: "Blocks[Any]") -> None:
        """Write that shuffle of these blocks now, and free the earlier ones, on an engine that would keep them all."""

    def _partitions(self) -> int:
        """How many tasks hold the values, or a guess where the engine can't tell."""
        return 16

    def _reduce_by_key(self, add: Callable[[V, V], V], keys: int) -> "Blocks[V]":
        """What Spark's `reduceByKey` does: add up within each task, shuffle, and add up again."""
        return self._apply(_combining(add), same_keys=False)._shuffle(keys)._apply(_combining(add), same_keys=True)

    def map(self, function: Callable[[V], W]) -> "Blocks[W]":
        mapped = self.map_with_key(lambda _, value: function(value))
        mapped.source = self if self in self.engine.kept else self.source
        return mapped

    def map_with_key(self, function: Callable[[int, V], W]) -> "Blocks[W]":
        return self._apply(partial(_mapped, function), same_keys=True)

    def flat_map(self, function: Callable[[V], Iterable[W]]) -> "Blocks[W]":
        """Any number of values for each. They have no keys, like a table's blocks."""
        return self._apply(lambda items: ((k, new) for k, value in items for new in function(value)), same_keys=False)

    def regroup(
        self, route: Callable[[V], Iterable[tuple[int, W]]], keys: int, *, reused: bool = False
    ) -> "Blocks[list[W]]":
        """Send pieces of each value to a few keys. A key gets its pieces in the order of the keys that sent them."""

        def send(items: Items) -> Items:
            return ((target, (key, piece)) for key, value in items for target, piece in route(value))

        return self._apply(send, same_keys=False)._shuffle(keys, reused=reused)._apply(_gather, same_keys=True)

    def exchange(self, address: Callable[[V], Parcel], keys: int, *, reused: bool = False) -> "Blocks[list[Any]]":
        """Send rows of each value to any keys. A key gets its rows of each kind, in the order of their senders."""
        return (
            self.map(address)
            ._relayed(keys, lambda last: last.regroup(routing.to_keys, keys, reused=reused))
            .map(routing.at_key)
        )

    def reduce_by_key(
        self, address: Callable[[V], Iterable[Parcel]], summand: Callable[..., W], add: Callable[[W, W], W], keys: int
    ) -> "Blocks[W]":
        """Send rows to keys, and add up what `summand` makes of each piece. `add` must not depend on their order."""

        def pieces(items: Items) -> Items:
            return ((key, summand(*rows)) for _, parcel in items for key, rows in routing.to_keys(parcel))

        return self.flat_map(address)._relayed(
            keys, lambda last: last._apply(pieces, same_keys=False)._reduce_by_key(add, keys)
        )

    def _relayed(self, keys: int, deliver: "Callable[[Blocks[Parcel]], Blocks[W]]") -> "Blocks[W]":
        """Pass these parcels on until each has rows for only a few keys, and then deliver them."""
        parcels: Blocks[Any] = self
        for stride in routing.strides(keys):
            parcels = parcels.map_with_key(partial(_for_relays, parcels.keys, keys, stride, parcels is self))
            parcels = parcels.regroup(iter, keys + -keys % stride).map(routing.at_relay)
        delivered = deliver(parcels)
        if parcels is not self:
            parcels._discard_for(delivered)
        return delivered

    def join(self, other: "Blocks[W]") -> "Blocks[tuple[V, W | None]]":
        """Each value with the other's value for its key, if there is one."""
        assert self.keys is not None
        return self._union(other.map(_Other))._shuffle(self.keys)._apply(_pair, same_keys=True)

    def chained(self, other: "Blocks[V]") -> "Blocks[V]":
        """The values of both. Each keeps its key, which two may now share."""
        return self._union(other)

    def total(self, add: Callable[[V, V], V], fan_in: int = 64) -> V:
        """The sum of the values, of which there must be one."""
        return cast(V, self.total_if_any(add, fan_in))

    def totals(self, sums: Callable[[V], tuple[W, X]], fan_in: int = 32) -> tuple[W, X]:
        """Two totals from one pass."""
        return self.map(sums).total(lambda a, b: (operator.add(a[0], b[0]), operator.add(a[1], b[1])), fan_in)

    def total_if_any(self, add: Callable[[V, V], V], fan_in: int = 64) -> V | None:
        """The sum of the values, or None if there are none. No task, nor the driver, gets more than `fan_in`."""
        blocks: Blocks[Any] = self
        if self.keys is None and self._partitions() <= min(fan_in, _FEW_TASKS):
            blocks = self._apply(lambda items: _combining(add)((0, value) for _, value in items), same_keys=False)
        elif self.keys is None:
            tasks = max(4, math.isqrt(self._partitions()))
            blocks = self._apply(lambda items: ((k % tasks, value) for k, value in items), same_keys=False)
            blocks = Blocks._reduce_by_key(blocks, add, tasks)  # Spark's own would spill in a worker that holds a table
        while blocks.keys is not None and blocks.keys > fan_in:
            numbered = blocks.map_with_key(lambda key, value: [(key // fan_in, value)])
            blocks = numbered.regroup(iter, -(-blocks.keys // fan_in)).map(lambda values: reduce(add, values))
        values = blocks.collect()
        return reduce(add, values) if values else None

    def collect(self) -> list[V]:
        """The values, in the order of their keys. Together they must be small."""
        return [value for _, value in sorted(self._items(), key=itemgetter(0))]

    def branched(self) -> "Blocks[V]":
        """The same blocks on an engine of their own. What is kept from them can be released apart from all else."""
        blocks, engine = copy.copy(self), copy.copy(self.engine)
        blocks.engine, blocks.source, engine.kept = engine, None, []
        return blocks

    def keep(self) -> "Blocks[V]":
        """The same values, computed once however often they are used."""
        kept = self._keep()
        self.engine.kept.append(kept)
        return kept

    def keep_in_place_of(self, earlier: "Blocks[Any]") -> "Blocks[V]":
        """Compute and keep the values now, and release the blocks that they came from."""
        kept = self.keep()
        kept._compute()
        if earlier in self.engine.kept:
            earlier.release()
        return kept

    def release(self) -> None:
        self.engine.kept.remove(self)
        self._release()


def _mapped(function: Callable[[int, V], W], items: Items) -> Items:
    """It holds neither a value nor its result while later steps work, which would add their size to the peak."""
    for key, value in items:
        value = [function(key, value)]
        yield key, value.pop()


def _for_relays(
    senders: int | None, keys: int, stride: int, is_first: bool, key: int, parcel: Parcel
) -> Iterator[tuple[int, Parcel]]:
    """At first, senders take places among the keys: in their order, or else in turn round the groups."""
    if is_first:
        key = key * keys // senders if senders else key % -(-keys // stride) * stride
    return routing.to_relays(parcel, key, stride)


class _Other(NamedTuple):
    """Marks the second side of a join. Marking the first would cost kept blocks a pass through Python."""

    value: Any


def _pair(items: Items) -> Items:
    for key, run in groupby(items, itemgetter(0)):
        sides = {isinstance(value, _Other): value for _, value in run}
        if False in sides:
            yield key, (sides[False], sides[True].value if True in sides else None)


def _gather(items: Items) -> Items:
    for key, pieces in groupby(items, itemgetter(0)):
        yield key, [piece for _, piece in sorted((sent for _, sent in pieces), key=itemgetter(0))]


def _combining(add: Callable[[V, V], V]) -> Step:
    def combine(items: Items) -> Items:
        sums: dict[int, V] = {}
        for key, value in items:
            sums[key] = add(sums[key], value) if key in sums else value
        yield from sums.items()

    return combine
