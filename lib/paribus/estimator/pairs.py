"""Who was matched with whom: the whole sample's weights w[j←i], with a row for each recipient j and donor i.

A run never stores them. So they take a second search, in which each point carries the names of its units.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from paribus.data.sample import Sample
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.engines.routing import Addressed
from paribus.errors import InputError
from paribus.estimator.matcher import Matcher
from paribus.estimator.scores import Scored
from paribus.estimator.smoothers.base import DistanceSmoother, Pairs
from paribus.neighbors.index import Work
from paribus.neighbors.tile import Imputation, Points, Tile, Weighing
from paribus.numerics.arrays import Array, Columns, Several, run_starts, slices, sum_by
from paribus.numerics.hashing import bucket, hash_rows, mix

FIGURES = pa.schema([("arm", pa.string()), ("weight", pa.float64()), ("distance", pa.float64())])
_ALWAYS_ALLOWED = 10_000_000  # pairs
_MOST_FOR_EACH_UNIT = 200
_MOST_IN_PROCESS = 100_000_000
_PIECE = 1 << 19  # pairs


def check_number_of_pairs(sample: Sample, study: Study, in_process: bool) -> float:
    """Forecast them, and refuse too many. Donors that are equal are equally near, so a recipient gets them all."""
    rows, pairs = sample.rows, 0.0
    alike = np.unique(hash_rows(rows.values, mix(rows.stratum) ^ mix(rows.arm), 0), return_inverse=True)[1]
    others = sum_by(alike, np.ones(len(rows)), len(rows))[alike] - 1
    for arm, donors in enumerate(study.donors):
        tied = others[rows.arm == arm].mean() / sample.shares[arm]
        served = study.needed_donors[:, arm] & (np.arange(len(study.arms)) != arm)
        pairs += served @ study.arms * min(study.settings.smoother.usual_donors(donors) + tied, donors)
    most = max(_ALWAYS_ALLOWED, _MOST_FOR_EACH_UNIT * sum(study.arms))
    most = min(most, _MOST_IN_PROCESS) if in_process else most
    if pairs > most:
        cause = "Use fewer neighbors, or run on Spark." if in_process else "Use fewer neighbors."
        if others.mean() / sample.shares.min() > study.settings.smoother.usual_donors(min(study.donors)):
            cause = "Many units are equal in every covariate, and each is matched with all the donors like it."
        elif study.settings.smoother.name != "neighbors":
            cause = f"The {study.settings.smoother.name} smoother gives each unit many donors. Use neighbors."
        raise InputError(
            f"matches would have about {float(f'{pairs:.2g}'):,.0f} rows, and the limit for this table is {most:,}. "
            f"{cause} Without matches, the units' times_used still say how much each donor counts."
        )
    return pairs


def list_pairs(scores: Blocks[Several[Scored]], matcher: Matcher, name: str, study: Study) -> Blocks[pa.Table]:
    """`name` is the label that travelled with the units. Only the population's units are recipients."""
    smoother, index, metric, sizes = matcher.smoother, matcher.index, matcher.metric, matcher.sample.without_points()
    reach = [smoother.reach(arm, sizes) for arm in sizes.arms] if isinstance(smoother, DistanceSmoother) else []

    def points_of(comparisons: Several[Scored]) -> Points:
        population, partition = comparisons[0].population, comparisons[0].partition
        assert partition.units.labels is not None
        names = partition.units.labels[name].take(np.argsort(partition.units.row, kind="stable")).combine_chunks()
        names = names.dictionary_decode() if pa.types.is_dictionary(names.type) else names
        offsets = np.append(0, np.cumsum(partition.rows.count, dtype=np.int64))
        members = pa.table({"names": pa.LargeListArray.from_arrays(offsets, names)})
        receives = np.any([population.members(arm) for arm in study.treated_arms], axis=0)
        points = replace(metric.points(partition), receives=receives, members=members)
        return points if sizes.folds > 1 else replace(points, fold=np.zeros_like(points.fold))

    def settle(tile: Tile) -> Weighing:
        """All that the index needs to know is who reaches past the tile's horizon."""
        if tile.horizon is None:
            return Weighing(np.empty(0), Imputation.empty(0, 0), np.empty(0, dtype=np.intp), np.empty(0))
        return smoother.weigh(
            replace(tile, donors=replace(tile.donors, residuals=np.empty((len(tile.donors), 0)))), sizes
        )

    def report(tile: Tile, weighing: Weighing) -> tuple[Tile, Array]:
        is_listed = study.needed_donors[tile.recipients.arm, tile.arm]
        is_listed[weighing.unsettled] = False
        return replace(tile), is_listed

    def tables(reports: list[tuple[Tile, Array]]) -> Iterator[_UnitPairs]:
        for tile, is_listed in reports:
            for pairs in smoother.pairs(tile, sizes):
                listed = pairs.take(is_listed[pairs.recipient] & (pairs.weight != 0))
                yield from _by_unit(listed, tile, study.arm_names[tile.arm], index.repetitions)

    tiling = index.plan_tiling(matcher.sample)
    found = index.weigh_tiles(scores.map(points_of), tiling, Work(sizes, settle, reach), report).flat_map(tables)
    if index.repetitions == 1:
        return found.map(lambda pairs: pairs.table)
    tasks = -(-sum(study.arms) * smoother.usual_donors(max(study.donors)) * index.repetitions // (4 * _PIECE))
    return found.exchange(lambda pairs: [Addressed(bucket(pairs.key, tasks), pairs)], tasks).map(_summed)


@dataclass(frozen=True)
class _UnitPairs(Columns):
    key: Array  # a hash of where the two units lie
    table: pa.Table


def _by_unit(pairs: Pairs, tile: Tile, arm: str, repetitions: int) -> Iterator[_UnitPairs]:
    """Two points with m and n units make m · n pairs. They come a bounded number at a time."""
    ends = {"recipient": (tile.recipients, pairs.recipient), "donor": (tile.donors, pairs.donor)}
    recipients, donors = (points.count[rows].astype(np.int64) for points, rows in ends.values())
    starts = np.append(0, np.cumsum(recipients * donors))
    for piece in slices(int(starts[-1]), _PIECE):
        numbers = np.arange(piece.start, piece.stop)
        pair = numbers if starts[-1] == len(pairs) else np.searchsorted(starts, numbers, side="right") - 1
        columns, key = {}, np.zeros(len(pair), dtype=np.uint64)
        for (end, (points, rows)), member in zip(
            ends.items(), np.divmod(numbers - starts[pair], donors[pair]), strict=True
        ):
            assert points.members is not None
            names = points.members["names"].combine_chunks()
            columns[end] = names.values.take(names.offsets.to_numpy()[rows[pair]] + member)
            if repetitions > 1:
                key = mix(mix(key ^ points.address[rows[pair]].astype(np.uint64)) ^ member.astype(np.uint64))
        figures = [pa.repeat(arm, len(pair)), pairs.weight[pair] / repetitions, pairs.distance[pair]]
        yield _UnitPairs(key, pa.table(columns | dict(zip(FIGURES.names, figures, strict=True))))


def _summed(kinds: list[_UnitPairs]) -> pa.Table:
    """One row for a pair that several repetitions of the index have found."""
    pairs = kinds[0]
    weight = pairs.table["weight"].to_numpy()
    order = np.lexsort([weight, pairs.key])
    starts = run_starts(pairs.key[order])
    table = pairs.table.take(order[starts])
    return table.set_column(table.column_names.index("weight"), "weight", [np.add.reduceat(weight[order], starts)])
