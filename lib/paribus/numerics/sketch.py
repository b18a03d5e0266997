"""The distinct values of a column, in bounded space. It comes out the same however the rows are split or ordered."""

from dataclasses import dataclass

import numpy as np

from paribus.numerics.arrays import Array, distinct_hashes

_MOST = 4096


@dataclass(frozen=True)
class Sketch:
    """The lowest distinct hashes. They are all of them if they are few, and else a random sample."""

    hashes: Array

    @classmethod
    def of(cls, hashes: Array) -> "Sketch":
        return cls(distinct_hashes(hashes)[:_MOST].copy())

    def __add__(self, other: "Sketch") -> "Sketch":
        return Sketch.of(np.append(self.hashes, other.hashes))

    @property
    def is_whole(self) -> bool:
        return len(self.hashes) < _MOST

    @property
    def count(self) -> int:
        """Exact if the sketch is whole, and else within about 3%."""
        return len(self.hashes) if self.is_whole else round((_MOST - 1) * 2.0**64 / float(self.hashes[-1]))
