"""What a smoother must do, and the part that all smoothers based on distance share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from paribus.neighbors.search.searcher import Neighborhoods, Reach
from paribus.neighbors.tile import Imputation, PlanningSample, Tile, Weighing
from paribus.numerics.arrays import Array, Columns
from paribus.numerics.compiling import compiled


@dataclass(frozen=True)
class Pairs(Columns):
    """Some of a tile's recipient points, each beside one of its donor points."""

    recipient: Array
    donor: Array
    weight: Array  # w[j←i] among all donors, of one unit of the donor point
    distance: Array


class Smoother(ABC):
    name: ClassVar[str]

    def stretch(self, covariates: Sequence[str], columns: Sequence[str]) -> Array | None:
        """A matrix that the metric's coordinates are multiplied by. `columns` names each coordinate's covariate."""
        return None

    @abstractmethod
    def with_defaults(self, sample: PlanningSample) -> Self:
        """This smoother, with the settings that were left open chosen for the table."""

    @abstractmethod
    def weigh(self, tile: Tile, sample: PlanningSample) -> Weighing: ...

    @abstractmethod
    def pairs(self, tile: Tile, sample: PlanningSample) -> Iterator[Pairs]:
        """The weights that `weigh` only sums, a bounded number at a time."""

    @abstractmethod
    def usual_donors(self, units: int) -> int:
        """About how many a recipient gets from an arm of so many units, without ties."""


@dataclass(frozen=True)
class PairWeights:
    """The weight of one unit of the donor point, for each pair of some neighbourhoods."""

    whole: Array  # among all donors
    held_out: Array  # among the donors outside the unit's fold, joined by that unit alone
    fell_back: Array  # for each recipient


class DistanceSmoother(Smoother):
    @abstractmethod
    def reach(self, arm: int, sample: PlanningSample) -> Reach:
        """How far recipients look for donors of this arm."""

    @abstractmethod
    def _weights(self, found: Neighborhoods, tile: Tile, sample: PlanningSample) -> PairWeights: ...

    def weigh(self, tile: Tile, sample: PlanningSample) -> Weighing:
        searcher, recipients = tile.searcher, tile.recipients
        assert tile.donors.residuals is not None
        residuals = tile.donors.residuals.take(searcher.order, axis=0)
        slots, demands = tile.slots, tile.demands
        used = np.zeros((len(tile.donors), len(sample.units) - 1, demands.shape[1]))
        got = Imputation.empty(len(recipients), residuals.shape[1])
        radius = np.empty(len(recipients))
        settled_within = np.full(len(recipients), np.inf) if tile.horizon is None else tile.horizon**2 * (1 - 1e-7)
        fold = recipients.fold.astype(np.intp) if sample.folds > 1 else np.full(len(recipients), -1)
        for found in searcher.search(recipients.coordinates, self.reach(tile.arm, sample), tile.probes):
            weights = self._weights(found, tile, sample)
            rows = found.recipients
            radius[rows], got.fell_back[rows] = found.squared_radius, weights.fell_back
            _accumulate(
                (rows, found.offsets, found.donors, found.squares, found.squared_radius <= settled_within[rows]),
                (weights.whole, weights.held_out if sample.folds > 1 else weights.whole),
                (fold, slots, demands, searcher.fold, searcher.count, residuals),
                (used, got.matched, got.residuals, got.distances),
            )
        times_used = np.empty_like(used)
        times_used[searcher.order] = used
        unsettled = np.flatnonzero(radius > settled_within)
        return Weighing(times_used, got, unsettled, radius[unsettled])

    def pairs(self, tile: Tile, sample: PlanningSample) -> Iterator[Pairs]:
        searcher = tile.searcher
        for found in searcher.search(tile.recipients.coordinates, self.reach(tile.arm, sample), tile.probes):
            recipients, weights = found.recipients.repeat(np.diff(found.offsets)), self._weights(found, tile, sample)
            yield Pairs(recipients, searcher.order[found.donors], weights.whole, np.sqrt(found.squares))


@compiled
def _accumulate(found: Any, weights: Any, points: Any, sums: Any) -> None:
    recipients, offsets, donors, squares, settled = found
    whole, held_out = weights
    recipient_fold, slots, demands, donor_fold, donor_count, residuals = points
    times_used, matched, imputed, distances = sums
    for r in range(len(recipients)):
        if not settled[r] or offsets[r] == offsets[r + 1]:
            continue
        j = np.uintp(recipients[r])  # unsigned, so that Numba needn't allow for counting from the end
        slot, count, share, is_weighted = np.uintp(slots[j]), demands[j, 0], demands[j, -1], demands.shape[1] > 1
        distance = mass = 0.0
        for pair in range(np.uintp(offsets[r]), np.uintp(offsets[r + 1])):
            i = np.uintp(donors[pair])
            given = held_out[pair] * (donor_fold[i] != recipient_fold[j])
            times_used[i, slot, 0] += given * count
            if is_weighted:
                times_used[i, slot, 1] += given * share
            weight = whole[pair] * donor_count[i]
            distance, mass = distance + abs(weight) * math.sqrt(squares[pair]), mass + abs(weight)
            for outcome in range(residuals.shape[1]):
                imputed[j, outcome] += weight * residuals[i, outcome]
        matched[j] = True
        distances[j, 0], distances[j, 1] = math.sqrt(squares[offsets[r]]), distance / mass
