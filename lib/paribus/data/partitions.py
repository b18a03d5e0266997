"""Partitions: the units, spread by a hash of their content and put in a fixed order.

Whatever order the table came in, its partitions are the same. All later results follow from them.
Where a large table's strata are all small, each lies whole in one partition, so that sums within it need no shuffle.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import itemgetter

import numpy as np
import pyarrow as pa

from paribus.data.crowds import Crowds, spread_crowds
from paribus.data.encoding import Encoding
from paribus.data.follow_up import FollowUp
from paribus.data.profile import STRATUM_RANGES, stratum_range
from paribus.data.rows import Rows, parse_rows
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.engines.routing import Addressed, Parcel
from paribus.numerics.arrays import Array, Columns, narrow, position_in_run, run_starts
from paribus.numerics.hashing import bucket, fraction, hash_rows, mix


@dataclass(frozen=True)
class DistinctRows(Columns):
    """Units that are equal in covariates, stratum, arm and fold share a row, so a million ties cost what one does."""

    arm: Array
    values: Array
    stratum: Array
    levels: Array  # of the absorbed categories
    group: Array
    fold: Array
    count: Array
    is_first: Array  # False where the row before differs only in its fold
    log_odds: Array | None = None  # of each treated arm against the control, where they are learned outside the fold

    def level(self, category: int | None) -> Array:
        """Of this absorbed category, or else the stratum."""
        return self.stratum if category is None else self.levels[:, category]


@dataclass(frozen=True)
class Covariates:
    """What a metric or a model may see of some rows. Features and ranks have one row for each feature."""

    rows: DistinctRows
    encoding: Encoding

    @cached_property
    def features(self) -> Array:
        return self.encoding.expand(self.rows.values)

    @cached_property
    def knots_below(self) -> dict[int, Array]:
        return self.encoding.knots_below(self.features)

    @cached_property
    def ranks(self) -> Array:
        return self.encoding.rank(self.features, self.knots_below)  # it costs less than carrying them through Spark


@dataclass(frozen=True)
class Units(Columns):
    row: Array  # among the distinct rows
    outcomes: Array  # less a constant near their middle, which keeps sums of squares accurate
    weight: Array | None  # the sampling weight v, with a mean of 1
    chance: Array  # uniform on [0, 1): a sample takes the units with the lowest
    cluster: Array | None
    labels: pa.Table | None
    follow_up: FollowUp | None = None

    def weighted(self, values: Array) -> Array:
        return values if self.weight is None else values * self.weight


@dataclass(frozen=True)
class Partition:
    number: int
    rows: DistinctRows
    units: Units
    fixed_effects: Array | None = None  # of each distinct row's stratum and absorbed levels, by outcome

    @property
    def arm(self) -> Array:
        """Of each distinct row, as an index."""
        return self.rows.arm.astype(np.intp)

    @property
    def row_weights(self) -> Array:
        """Σ v over each distinct row's units."""
        return self.rows.count if self.units.weight is None else self.by_row(self.units.weight)

    def by_row(self, values: Array) -> Array:
        """The sum over each distinct row's units."""
        return np.bincount(self.units.row, values, len(self.rows))

    @property
    def net_outcomes(self) -> Array:
        """What is left for the outcome model to explain."""
        outcomes = self.units.outcomes
        return outcomes if self.fixed_effects is None else outcomes - self.fixed_effects[self.units.row]

    def of_first_arms(self, arms: int) -> "Partition":
        kept = self.rows.arm < arms
        units = self.units.take(kept[self.units.row])
        units = replace(units, row=(np.cumsum(kept) - 1).astype(np.int32)[units.row])
        effects = None if self.fixed_effects is None else self.fixed_effects[kept]
        return Partition(self.number, self.rows.take(kept), units, effects)

    @classmethod
    def of(cls, number: int, rows: Rows, study: Study) -> "Partition":
        """From rows that are in canonical order, and have their folds."""
        assert rows.fold is not None
        starts = run_starts(rows.hashes, rows.arm, rows.stratum, *rows.levels.T, *rows.values.view(np.uint64).T)
        place_in_run = position_in_run(starts, len(rows))
        first = row = np.arange(len(rows))
        if len(starts) < len(rows):
            codes = (row - place_in_run) * study.folds + rows.fold
            _, first, row = np.unique(codes, return_index=True, return_inverse=True)
        distinct = DistinctRows(
            rows.arm[first],
            rows.values.take(first, axis=0),
            rows.stratum[first],
            rows.levels[first],
            rows.group[first],
            rows.fold[first],
            narrow(np.bincount(row)),
            np.diff((np.arange(len(rows)) - place_in_run)[first], prepend=-1) > 0,
        )
        outcomes = rows.outcomes - study.middles
        if study.missing_placebos or study.schema.imputed_arms:
            outcomes = np.nan_to_num(outcomes)  # A placebo gets its median, and a missing outcome gets no weight.
        chance = fraction(mix(mix(rows.hashes) + place_in_run.astype(np.uint64)))
        units = Units(row.astype(np.int32), outcomes, rows.weight, chance, rows.cluster, rows.labels, rows.follow_up)
        return cls(number, distinct, units)


def partition_units(table: Blocks[pa.Table], study: Study, labels: list[str]) -> Blocks[Rows]:
    """Send each row to the partition of its hash. Equal rows have one hash, so they meet, unless they are a crowd."""
    partitions = math.ceil(sum(study.arms) / study.cell_size)

    def with_keys(block: pa.Table) -> Rows:
        rows, _ = parse_rows(block, study.schema, study.settings, labels)
        values = study.encoding.canonical(rows.values)
        stratum = reduce(lambda hashes, level: mix(hashes) ^ level, rows.levels.T, rows.stratum)
        key = hash_rows(values, stratum ^ mix(rows.arm), study.settings.seed)
        group = narrow(np.searchsorted(study.groups, rows.group))
        weight = None if study.mean_weights is None else np.asarray(rows.weight) / study.mean_weight
        return replace(rows, values=values, weight=weight, group=group, key=key)

    def address(rows: Rows) -> Parcel:
        if study.strata_together:
            return [Addressed(stratum_range(rows.stratum).astype(np.intp) * partitions // STRATUM_RANGES, rows)]
        return [Addressed(bucket(rows.hashes, partitions), rows)]

    rows, most = table.map(with_keys), study.usual_task
    if study.most_alike > most and len(crowds := Crowds.find(rows, most, partitions)):
        return spread_crowds(rows, crowds, most, partitions)
    return rows.exchange(address, partitions, reused=True).map(itemgetter(0))


def in_canonical_order(rows: Rows, study: Study) -> Rows:
    """One partition after the other, the rows then have the same order for any number of partitions."""
    order = _by_hash(rows)
    if study.strata_together:
        order = order[np.argsort(stratum_range(rows.stratum)[order], kind="stable")]
    return rows.take(order)


def _by_hash(rows: Rows) -> Array:
    """Equal rows lie together, in an order that has nothing to do with their outcomes' size."""
    order = np.argsort(rows.hashes)
    if len(run_starts(rows.hashes[order])) == len(rows):
        return order
    # The outcome tells equal rows apart. Its ranks are then scrambled, or the first fold would always get the lowest.
    alike = [part for part in (rows.key, rows.fold, rows.cluster) if part is not None]
    event = None if rows.follow_up is None else rows.follow_up.event
    telling = [part for part in (rows.weight, *rows.outcomes.T, event, rows.identity) if part is not None]
    order = np.lexsort([*alike, *telling][::-1])
    starts = run_starts(*(part[order] for part in alike))
    rank = position_in_run(starts, len(rows)).astype(np.uint64)
    run = np.arange(len(rows), dtype=np.uint64) - rank
    scrambled = run << np.uint64(32) | mix(rows.hashes[order] + rank, salt=1) >> np.uint64(32)
    return order[np.argsort(scrambled, kind="stable")]
