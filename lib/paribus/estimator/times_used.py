"""Times used: K_i = Σ_j S_j w[j←i], the weight that unit i gets as a donor, summed over all recipients j.

An index builds tiles, the smoother weighs each, and `reduce_by_key` sums the tiles' parts of K by partition.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from paribus.engines.base import Blocks
from paribus.engines.routing import Addressed, Parcel
from paribus.estimator.matcher import Matcher
from paribus.estimator.outcome_models.models import Predicted
from paribus.estimator.smoothers.base import DistanceSmoother
from paribus.neighbors.audit import Audit
from paribus.neighbors.index import Work
from paribus.neighbors.tile import Imputation, Points, Tile, Weighing, slot_of
from paribus.numerics.arrays import Array, Columns, narrow, rows_by_key


class Recipients(NamedTuple):
    """Arrays have an entry for each distinct row."""

    units: Predicted
    receives: Array
    share: Array | None  # what each asks of its donors, where that isn't just its count


class HasRecipients(Protocol):
    @property
    def recipients(self) -> Recipients: ...


Part = TypeVar("Part", bound=HasRecipients)


@dataclass(frozen=True)
class Matches:
    """What each distinct row of a partition gives and gets, with a slot for each arm but its own."""

    times_used: Array  # by each of its units. Along the last axis, K counts the recipients, and then their shares.
    imputation: Imputation


@dataclass(frozen=True)
class Given(Columns):
    """Parts of K, in fixed point. Sums of whole numbers don't depend on their order, so neither does any digit."""

    place: Array  # in the partition's flattened matches
    amount: Array


@dataclass(frozen=True)
class Received(Columns):
    place: Array
    repetition: Array  # of the index
    imputation: Imputation


@dataclass(frozen=True)
class PartialSum:
    """What some tiles add to one partition's matches."""

    times_used: Array  # by place, as far as any has been summed
    given: tuple[Given, ...]  # not yet summed
    received: tuple[Received, ...]

    @classmethod
    def of(cls, given: Given, received: Received) -> "PartialSum":
        return cls(np.zeros(0, dtype=np.int64), (given,), (received,))

    def add(self, other: "PartialSum") -> "PartialSum":
        """Parts wait until they are as many as the places, so that a sum never takes much more room than they do."""
        shorter, longer = sorted((self.times_used, other.times_used), key=len)
        times_used = longer + np.pad(shorter, (0, len(longer) - len(shorter))) if len(shorter) else longer
        total = PartialSum(times_used, self.given + other.given, self.received + other.received)
        places = max([len(longer), *(int(part.place.max(initial=0)) + 1 for part in other.given)])
        return total.summed() if sum(map(len, total.given)) >= places else total

    def summed(self, places: int = 0) -> "PartialSum":
        places = max([places, len(self.times_used), *(int(part.place.max(initial=0)) + 1 for part in self.given)])
        times_used = np.pad(self.times_used, (0, places - len(self.times_used)))
        for part in self.given:
            np.add.at(times_used, part.place, part.amount)
        return PartialSum(times_used, (), self.received)


@dataclass(frozen=True)
class IndexFacts:
    name: str
    reason: str  # for which it was chosen
    tiles: int
    donor_copies: float
    recall: float | None = None  # of an approximate index
    distance_ratio: float | None = None


def count_times_used(parts: Blocks[Part], matcher: Matcher) -> tuple[Blocks[tuple[Part, Matches]], IndexFacts]:
    """Each part with its matches, and facts about the index."""
    assert parts.keys is not None
    smoother, index, metric, sizes = matcher.smoother, matcher.index, matcher.metric, matcher.sample.without_points()
    tiling, audit = index.plan_tiling(matcher.sample), Audit.draw(matcher.sample) if matcher.audited else None
    reach = [smoother.reach(arm, sizes) for arm in sizes.arms] if isinstance(smoother, DistanceSmoother) else []
    # K is at most n in each repetition, but for negative weights, which get a thousandfold room.
    resolution = 2.0 ** (math.ceil(math.log2(sum(sizes.units) * index.repetitions)) + 10 - 63)

    def points_of(part: Part) -> Points:
        units, receives, share = part.recipients
        points = replace(metric.points(units.partition), residuals=units.mean_residuals, receives=receives, share=share)
        return points if sizes.folds > 1 else replace(points, fold=np.zeros_like(points.fold))

    def report(tile: Tile, weighing: Weighing) -> tuple[Parcel, Any]:
        return _to_partitions(tile, weighing, resolution), audit.found_in(tile) if audit else None

    def with_matches(part: Part, total: PartialSum | None) -> tuple[Part, Matches]:
        return part, _read(total, part.recipients, len(sizes.units), resolution, index.repetitions)

    points, facts = (
        parts.map(points_of),
        IndexFacts(index.name, matcher.reason, tiling.tiles, tiling.donor_copies(sizes.units)),
    )
    tiles = index.weigh_tiles(points, tiling, Work(sizes, lambda tile: smoother.weigh(tile, sizes), reach), report)
    if audit:
        tiles = tiles.keep()
        found = tiles.map(lambda reports: [found for _, found in reports]).collect()
        recall, distance_ratio = audit.measure(points, [each for tile in found for each in tile])
        facts = replace(facts, recall=recall, distance_ratio=distance_ratio)
    sums = tiles.reduce_by_key(lambda reports: (sent for sent, _ in reports), PartialSum.of, PartialSum.add, parts.keys)
    return parts.join(sums).map(lambda joined: with_matches(*joined)), facts


def _to_partitions(tile: Tile, weighing: Weighing, resolution: float) -> Parcel:
    donors, (_, slots, demands) = tile.donors, weighing.times_used.shape
    amounts = np.round(weighing.times_used.ravel() / resolution).astype(np.int64)
    used, served = np.flatnonzero(amounts), np.flatnonzero(weighing.imputation.matched)
    donor, column = np.divmod(used, slots * demands)
    given = Given((donors.row[donor] * (slots * demands) + column).astype(np.int32), amounts[used])
    place = (tile.recipients.row * slots + slot_of(tile.arm, tile.recipients.arm)).astype(np.int32)
    received = Received(place[served], narrow(np.full(len(served), tile.place[0])), weighing.imputation.take(served))
    return [Addressed(donors.partition[donor], given), Addressed(tile.recipients.partition[served], received)]


def _read(total: PartialSum | None, recipients: Recipients, arms: int, resolution: float, repetitions: int) -> Matches:
    """The mean over the index's repetitions."""
    rows, _, outcomes = recipients.units.final.shape
    places, demands = rows * (arms - 1), 1 + (recipients.share is not None)
    whole = (total or PartialSum(np.zeros(0, dtype=np.int64), (), ())).summed(places * demands)
    got, mean_distance = Imputation.empty(places, outcomes), np.zeros(places)
    for served, part in _by_repetition(whole.received):
        got.matched[served] = True
        got.fell_back[served] |= part.fell_back
        got.residuals[served] += part.residuals / repetitions
        got.distances[served, 0] = np.fmin(got.distances[served, 0], part.distances[:, 0])
        mean_distance[served] += part.distances[:, 1] / repetitions
    got.distances[got.matched, 1] = mean_distance[got.matched]
    times_used = whole.times_used.reshape(rows, arms - 1, demands) * (resolution / repetitions)
    return Matches(times_used, Imputation(*(each.reshape(rows, -1, *each.shape[1:]) for each in vars(got).values())))


def _by_repetition(pieces: Sequence[Received]) -> Iterator[tuple[Array, Imputation]]:
    if pieces:
        received = Received.concat(pieces)
        yield from ((received.place[own], received.imputation.take(own)) for _, own in rows_by_key(received.repetition))
