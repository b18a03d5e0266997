"""The second pass: the distributions of the rows that are used."""

from dataclasses import dataclass, field
from operator import add

import numpy as np

from paribus.data.fingerprint import Fingerprint
from paribus.data.rows import Losses, Rows
from paribus.data.sentinels import count_codes
from paribus.data.weights import WeightTotals
from paribus.numerics.arrays import Array
from paribus.numerics.hashing import bucket, mix
from paribus.numerics.histogram import Histogram
from paribus.numerics.sketch import Sketch
from paribus.settings.limits import MOST_GROUPS

STRATUM_RANGES = 1 << 16
_BINS = 1 << 18  # shared by all the variables
_OUTCOME_BINS = 1 << 10  # an outcome needs only a rough middle


def stratum_range(stratum: Array) -> Array:
    """The range that the stratum's hash lies in. The units in a range are a bound on those of each stratum in it."""
    return bucket(mix(stratum), STRATUM_RANGES).astype(np.uint16)


@dataclass(frozen=True)
class Profile:
    losses: Losses
    groups: Array  # the numbers of those that occur, or of one more than are allowed
    units: Array  # by fold, where the folds are given, and arm
    variables: list[Histogram]
    outcomes: list[Histogram]
    codes: Array  # how often each outcome has each of the usual codes for a missing value
    strata: Sketch
    in_strata: Array  # the units in each range of the strata's hashes. Without strata, there is one range.
    absorbed: list[Sketch]
    clusters: list[Sketch]  # of each arm, if there are clusters
    weights: list[WeightTotals]  # one, if there are weights
    fingerprint: Fingerprint = field(default_factory=Fingerprint)

    @classmethod
    def of(cls, rows: Rows, losses: Losses, folds: int, arms: int, has_strata: bool) -> "Profile":
        bins = int(np.clip(_BINS // max(rows.values.shape[1], 1), 1 << 11, 1 << 16))
        return cls(
            losses,
            np.unique(rows.group)[: MOST_GROUPS + 1].astype(np.int64),
            rows.count(folds, arms),
            [Histogram.of(column, bins) for column in rows.values.T],
            [Histogram.of(column, _OUTCOME_BINS) for column in rows.outcomes.T],
            np.array([count_codes(column) for column in rows.outcomes.T]),
            Sketch.of(rows.stratum if has_strata else rows.stratum[:1]),
            np.bincount(stratum_range(rows.stratum), minlength=STRATUM_RANGES) if has_strata else np.array([len(rows)]),
            [Sketch.of(column) for column in rows.levels.T],
            [] if rows.cluster is None else [Sketch.of(rows.cluster[rows.arm == arm]) for arm in range(arms)],
            [] if rows.weight is None else [WeightTotals.of(rows.weight, rows.arm, arms)],
        )

    def __add__(self, other: "Profile") -> "Profile":
        return Profile(
            self.losses + other.losses,
            np.union1d(self.groups, other.groups)[: MOST_GROUPS + 1],
            self.units + other.units,
            list(map(add, self.variables, other.variables)),
            list(map(add, self.outcomes, other.outcomes)),
            self.codes + other.codes,
            self.strata + other.strata,
            self.in_strata + other.in_strata,
            list(map(add, self.absorbed, other.absorbed)),
            list(map(add, self.clusters, other.clusters)),
            list(map(add, self.weights, other.weights)),
            self.fingerprint + other.fingerprint,
        )

    @property
    def arms(self) -> tuple[int, ...]:
        return tuple(self.units.sum(axis=0).tolist())

    @property
    def most_alike(self) -> int:
        """A bound on the units that are equal in arm, stratum and every variable."""
        units = sum(self.arms)
        commonest = (max(int(bins.counts.max(initial=0)), units - bins.total) for bins in self.variables)
        return min(max(self.arms), int(self.in_strata.max()), *commonest)
