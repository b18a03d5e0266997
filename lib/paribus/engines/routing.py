"""Send rows from every block to every key, without a piece of the shuffle for each pair of them.

A task sends to at most `FAN_OUT` others. Where there are more keys, rows go by way of relays, as in a butterfly
network: each step replaces one digit of the sender's number with that digit of the key. A relay joins what it gets
from neighbouring senders, in their order. So it holds about one block's worth, and rows arrive as if sent directly.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from paribus.numerics.arrays import Array, joined, narrow, rows_by_key

FAN_OUT = 128


class Addressed(NamedTuple):
    """Rows of one kind, as `Columns`, and the key that each is going to."""

    keys: Array
    rows: Any
    chosen: Array | None = None  # the row that goes to each entry of `keys`, unless each goes once

    def part(self, entries: Array) -> Any:
        return self.rows.take(entries if self.chosen is None else self.chosen[entries])


Parcel = Sequence[Addressed]  # an entry for each kind of rows


def strides(keys: int) -> Iterator[int]:
    """For each step to a relay, the number of relays that serve one group of senders."""
    stride = FAN_OUT
    while stride < keys:
        yield stride
        stride *= FAN_OUT


def to_relays(parcel: Parcel, sender: int, stride: int) -> Iterator[tuple[int, Parcel]]:
    for digits, entries in _split([kind.keys.astype(np.intp) % stride for kind in parcel]):
        parts = zip(parcel, entries, strict=True)
        yield sender - sender % stride + digits, [Addressed(narrow(kind.keys[at]), kind.part(at)) for kind, at in parts]


def at_relay(parcels: Sequence[Parcel]) -> Parcel:
    return [
        Addressed(np.concatenate([part.keys for part in kind]), joined([part.rows for part in kind]))
        for kind in zip(*parcels, strict=True)
    ]


def to_keys(parcel: Parcel) -> Iterator[tuple[int, list[Any]]]:
    for key, entries in _split([kind.keys for kind in parcel]):
        yield key, list(map(Addressed.part, parcel, entries))


def at_key(pieces: Sequence[Sequence[Any]]) -> list[Any]:
    return [joined(kind) for kind in zip(*pieces, strict=True)]


def _split(keys: Sequence[Array]) -> Iterator[tuple[int, list[Array]]]:
    """Each key that any kind has, with each kind's entries for it."""
    by_key, none = [dict(rows_by_key(own)) for own in keys], np.empty(0, dtype=np.intp)
    for key in sorted(set().union(*by_key)):
        yield key, [own.get(key, none) for own in by_key]
