"""Times used: K_i = Σ_j S_j w[j←i], the weight that unit i gets as a donor, summed over all recipients j.

An index builds tiles, the smoother weighs each, and `reduce_by_key` sums the tiles' parts of K by partition.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from paribus.engines.base import Blocks
from paribus.estimator.matcher import Matcher
from paribus.estimator.outcome_models.models import Predicted
from paribus.estimator.smoothers.base import DistanceSmoother
from paribus.neighbors.audit import Audit
from paribus.neighbors.index import Work
from paribus.neighbors.tile import Imputation, Points, Tile, Weighing, slot_of
from paribus.numerics.arrays import Array, rows_by_key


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


@dataclass
class PartialSum:
    """What some tiles add to one partition's matches.

    K is held in fixed point. Sums of whole numbers don't depend on their order, so neither does any digit.
    """

    rows: Array | None  # places in the flattened matches; None once `times_used` has an entry for every one so far
    times_used: Array
    imputations: list[tuple[int, Array, Imputation]]  # each with its repetition of the index, and its rows

    def add(self, other: "PartialSum") -> "PartialSum":
        """A sum stays sparse while few rows have an entry. Once it is dense it is its own copy, and grows in place."""
        length = max(self.length, other.length)
        if self.rows is not None and other.rows is not None and 8 * (len(self.rows) + len(other.rows)) < length:
            rows = np.union1d(self.rows, other.rows)
            total = PartialSum(rows, np.zeros(len(rows), dtype=np.int64), self.imputations + other.imputations)
            total.times_used[np.searchsorted(rows, self.rows)] += self.times_used
            total.times_used[np.searchsorted(rows, other.rows)] += other.times_used
            return total
        total = self if self.rows is None and self.length == length else PartialSum.zero(length).add(self)
        total.times_used[slice(other.length) if other.rows is None else other.rows] += other.times_used
        total.imputations += other.imputations
        return total

    @classmethod
    def zero(cls, length: int) -> "PartialSum":
        return cls(None, np.zeros(length, dtype=np.int64), [])

    @property
    def length(self) -> int:
        return len(self.times_used) if self.rows is None else int(self.rows.max(initial=0)) + 1


def count_times_used(parts: Blocks[Part], matcher: Matcher) -> tuple[Blocks[tuple[Part, Matches]], dict[str, Any]]:
    """Each part with its matches, and facts about the index."""
    assert parts.keys is not None
    smoother, index, metric, sizes = matcher.smoother, matcher.index, matcher.metric, matcher.sample.without_points()
    tiling, audit = index.plan_tiling(matcher.sample), Audit.draw(matcher.sample) if matcher.audited else None
    reach = [smoother.reach(arm, sizes) for arm in sizes.arms] if isinstance(smoother, DistanceSmoother) else []
    # K is at most n in each repetition, but for negative weights, which get a thousandfold room.
    resolution = 2.0 ** (math.ceil(math.log2(sum(sizes.units) * index.repetitions)) + 10 - 63)

    def points_of(part: Part) -> Sequence[Points]:
        units, receives, share = part.recipients
        points = replace(metric.points(units.partition), residuals=units.mean_residuals, receives=receives, share=share)
        points = points if sizes.folds > 1 else replace(points, fold=np.zeros_like(points.fold))
        return [points.take(points.arm == arm) for arm in sizes.arms]

    def report(tile: Tile, weighing: Weighing) -> tuple[list[tuple[int, PartialSum]], Any]:
        return list(_by_partition(tile, weighing, resolution)), audit.found_in(tile) if audit else None

    def with_matches(part: Part, total: PartialSum | None) -> tuple[Part, Matches]:
        return part, _read(total, part.recipients, resolution, index.repetitions)

    points, facts = parts.map(points_of), {"name": index.name, "reason": matcher.reason, **tiling.facts(sizes.units)}
    tiles = index.weigh_tiles(points, tiling, Work(sizes, lambda tile: smoother.weigh(tile, sizes), reach), report)
    if audit:
        tiles = tiles.keep()
        found = tiles.map(lambda reports: [found for _, found in reports]).collect()
        facts |= audit.measure(points, [each for tile in found for each in tile])
    sums = tiles.reduce_by_key(lambda reports: (s for sent, _ in reports for s in sent), PartialSum.add, parts.keys)
    return parts.join(sums).map(lambda joined: with_matches(*joined)), facts


def _by_partition(tile: Tile, weighing: Weighing, resolution: float) -> Iterator[tuple[int, PartialSum]]:
    donors, recipients, (_, slots, demands) = tile.donors, tile.recipients, weighing.times_used.shape
    amounts = np.round(weighing.times_used.ravel() / resolution).astype(np.int64)
    used, served = np.flatnonzero(amounts), np.flatnonzero(weighing.imputation.matched)
    donor, column = np.divmod(used, slots * demands)
    gives_at = (donors.row[donor] * (slots * demands) + column).astype(np.int32)
    takes_at = (recipients.row * slots + slot_of(tile.arm, recipients.arm)).astype(np.int32)
    used_in, served_in = dict(rows_by_key(donors.partition[donor])), dict(rows_by_key(recipients.partition[served]))
    none = np.empty(0, dtype=np.intp)
    for partition in used_in.keys() | served_in.keys():
        given, taken = used_in.get(partition, none), served[served_in.get(partition, none)]
        imputation = (tile.place[0], takes_at[taken], weighing.imputation.take(taken))
        yield partition, PartialSum(gives_at[given], amounts[used[given]], [imputation])


def _read(total: PartialSum | None, recipients: Recipients, resolution: float, repetitions: int) -> Matches:
    """The mean over the index's repetitions."""
    rows, arms, outcomes = recipients.units.final.shape
    places, demands = rows * (arms - 1), 1 + (recipients.share is not None)
    whole = PartialSum.zero(places * demands).add(total) if total else PartialSum.zero(places * demands)
    got, mean_distance = Imputation.empty(places, outcomes), np.zeros(places)
    for _, served, part in sorted(whole.imputations, key=lambda entry: entry[0]):
        got.matched[served] = True
        got.fell_back[served] |= part.fell_back
        got.residuals[served] += part.residuals / repetitions
        got.distances[served, 0] = np.fmin(got.distances[served, 0], part.distances[:, 0])
        mean_distance[served] += part.distances[:, 1] / repetitions
    got.distances[got.matched, 1] = mean_distance[got.matched]
    times_used = whole.times_used.reshape(rows, arms - 1, demands) * (resolution / repetitions)
    return Matches(times_used, Imputation(*(each.reshape(rows, -1, *each.shape[1:]) for each in vars(got).values())))
