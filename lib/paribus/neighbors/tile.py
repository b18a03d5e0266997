"""What indices and smoothers hand each other."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from paribus.neighbors.search.searcher import Searcher
from paribus.numerics.arrays import Array, Columns


@dataclass(frozen=True)
class Points(Columns):
    """Units as the search sees them. Those that are equal in covariates, stratum, arm and fold are one point."""

    coordinates: Array
    stratum: Array
    fold: Array
    count: Array
    partition: Array  # that holds the point's units
    row: Array  # among that partition's distinct rows
    arm: Array
    residuals: Array | None = None  # for a donor: the mean residual of its units, for each outcome
    receives: Array | None = None  # False for a point that is only a donor
    share: Array | None = None  # for a recipient: Σ S of its units, where that isn't just their count
    members: Any = None  # where the pairs are to be listed: an Arrow table with the names of each point's units

    @property
    def address(self) -> Array:
        return self.partition.astype(np.int64) << 32 | self.row


def slot_of(other: Array | int, own: Array | int) -> Array:
    """The place of another arm among all the arms but one's own."""
    return np.subtract(other, np.greater(other, own), dtype=np.intp)


@dataclass(frozen=True)
class Tile:
    """Recipients, with every donor that they may need.

    The donors lie in numbered `lists`. A recipient draws on those in its row of `probes`, where -1 is no list.
    """

    arm: int  # of the donors
    recipients: Points
    donors: Points
    lists: Array
    probes: Array
    place: tuple[int, int] = (0, 0)  # its repetition of the index and its cell, which seed whatever it draws
    horizon: Array | None = None  # how far each recipient can reach without missing a donor; None is no limit

    @classmethod
    def by_stratum(cls, arm: int, recipients: Points, donors: Points, place: tuple[int, int] = (0, 0)) -> "Tile":
        """A tile with one list for each stratum."""
        strata, lists = np.unique(donors.stratum, return_inverse=True)
        probes = np.minimum(np.searchsorted(strata, recipients.stratum), len(strata) - 1)
        probes[strata[probes] != recipients.stratum] = -1
        return cls(arm, recipients, donors, lists, probes[:, None], place)

    @property
    def slots(self) -> Array:
        """Where a donor keeps each recipient's part of K: in a slot for each arm but its own."""
        return slot_of(self.recipients.arm, self.arm)

    @property
    def demands(self) -> Array:
        """What each recipient asks of its donors: its count, and then its share if it has one. Each gives a K."""
        parts = (self.recipients.count, self.recipients.share)
        return np.column_stack([part for part in parts if part is not None]).astype(float)

    def random(self, seed: int, *item: int) -> np.random.Generator:
        return np.random.default_rng([seed, self.arm, *self.place, *item])

    @cached_property
    def searcher(self) -> Searcher:
        return Searcher(self.donors.coordinates, self.lists, self.donors.fold, self.donors.count)


@dataclass(frozen=True)
class Imputation(Columns):
    """What each recipient got from the whole sample's weights."""

    matched: Array  # whether it has donors
    residuals: Array  # Σ_i w[j←i] · R_i, for each outcome
    distances: Array  # to its nearest donor, and the mean over its donors; NaN where the smoother didn't measure
    fell_back: Array  # whether the smoother had to depart from its settings: a bit for each `Fallback`

    @classmethod
    def empty(cls, recipients: int, outcomes: int) -> "Imputation":
        distances = np.full((recipients, 2), np.nan)
        flags = np.zeros(recipients, dtype=np.uint8)
        return cls(flags.astype(bool), np.zeros((recipients, outcomes)), distances, flags)


class Fallback:
    WIDENED = 1  # no donor lay within a fixed bandwidth
    SINGULAR = 2  # a local linear fit had no solution


@dataclass(frozen=True)
class Weighing:
    """A smoother's work on one tile."""

    times_used: Array  # the tile's part of K, for one unit of each donor point, by slot and demand
    imputation: Imputation
    unsettled: Array  # the recipients that reach past their horizon, and were left out
    squared_radius: Array  # of those recipients, at most


@dataclass(frozen=True)
class PlanningSample:
    """What is known before any tile is built: a bounded sample of each arm's points, and the sizes."""

    points: tuple[Points, ...]
    stands_for: tuple[Array, ...]  # the number of points that each sampled point represents
    units: tuple[int, ...]
    folds: int
    seed: int
    cell_size: int
    variance: tuple[float, ...]  # of each arm's coordinates, on average
    all_pairs: bool = True  # whether treated arms draw on each other too, and not only on the control
    without_outcomes: int = 0  # so many of the last arms have no donors

    @property
    def arms(self) -> range:
        """Those that have donors."""
        return range(len(self.units) - self.without_outcomes)

    @property
    def fewest_donors(self) -> int:
        return min(self.units[: len(self.arms)])

    def served_by(self, arm: int) -> list[int]:
        """The arms whose units draw on this arm's donors."""
        served = [other for other in self.arms if other != arm and (self.all_pairs or 0 in (arm, other))]
        return [*served, *range(len(self.arms), len(self.units))]

    def some_recipients(self, arm: int, most: int) -> Points:
        """Of this arm's donors."""
        others = [self.points[other] for other in self.served_by(arm)]
        return Points.concat([points.take(np.arange(min(most // len(others), len(points)))) for points in others])

    def without_points(self) -> "PlanningSample":
        """The sizes alone, which is all that tasks need."""
        none = np.empty(0, dtype=np.intp)
        return replace(self, points=(self.points[0].take(none),), stands_for=())

    @property
    def width(self) -> int:
        return int(self.points[0].coordinates.shape[1])
