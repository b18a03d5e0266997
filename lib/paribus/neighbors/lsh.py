"""The locality-sensitive hashing index: several tables of random projections with balanced buckets."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from paribus.neighbors.index import Index
from paribus.neighbors.search.searcher import Reach
from paribus.neighbors.splits import Splits
from paribus.neighbors.tile import PlanningSample
from paribus.numerics.arrays import Array, project
from paribus.options import check_whole, option

_DIRECTIONS = 16


@dataclass(frozen=True)
class Lsh(Index):
    """An approximate index. It cuts random projections at the donors' medians, so that no bucket is empty.

    Parameters
    ----------
    tables : int, default 2
        A recipient is weighed within its bucket of each table, and the weights are averaged. More are smoother.
    bucket_size : int, default 2048
        The number of donors in a bucket. Larger buckets give nearer donors, and take longer.

    Examples
    --------
    >>> paribus.estimate(table, "coupon", "spend", ["age"], index=paribus.Lsh(tables=4))
    No check found a reason to distrust this interval...
    """

    name: ClassVar[str] = "lsh"
    approximate: ClassVar[bool] = True
    tables: int = option(2, "independent tables of random projections", int)
    bucket_size: int = option(2048, "donors in a bucket", int)

    def __post_init__(self) -> None:
        check_whole("tables", self.tables, 1, 64)
        check_whole("bucket_size", self.bucket_size, 8, 1_000_000)

    @property
    def repetitions(self) -> int:
        return self.tables

    def _projection(self, sample: PlanningSample, repetition: int, arm: int) -> Array:
        return _directions(sample.width, np.random.default_rng([sample.seed, repetition, arm]))

    def _list_size(self, reach: Reach) -> float:
        return max(self.bucket_size, 8 * (reach.most if reach.most < np.inf else reach.least))

    def _divide(
        self, donors: Array, recipients: Array, size: float, random: np.random.Generator
    ) -> tuple[Array, Array]:
        projected = project(np.vstack([donors, recipients]), _directions(donors.shape[1], random))
        sample = projected[: len(donors) : max(1, int(size) // 128)]
        splits = Splits.grow(sample, np.full(len(sample), len(donors) / len(sample)), [np.arange(len(sample))], size)
        buckets = splits.cell_of(projected, np.zeros(len(projected)))
        return buckets[: len(donors)], buckets[len(donors) :, None]


def _directions(width: int, random: np.random.Generator) -> Array:
    directions = random.standard_normal((width, _DIRECTIONS))
    return directions / np.linalg.norm(directions, axis=0)
