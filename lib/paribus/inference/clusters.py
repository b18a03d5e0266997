"""Bring each cluster's rows together. Units of one cluster may share luck, so they are summed before squaring."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from paribus.engines.base import Blocks
from paribus.engines.routing import Addressed, Parcel
from paribus.estimator.levels import map_each_with_level_sums
from paribus.estimator.scores import Scored
from paribus.numerics.arrays import Array, Columns, Several, sum_by
from paribus.numerics.hashing import bucket, mix


@dataclass(frozen=True)
class Clustered(Columns):
    """Rows whose further fields add up within a cluster. Those of different groups are kept apart."""

    group: Array
    cluster: Array | None


Rows = TypeVar("Rows", bound=Clustered)


def sum_within_clusters(rows: Rows) -> Rows:
    """One row for each cluster and group that these rows have."""
    assert rows.cluster is not None
    key = mix(rows.cluster) + rows.group.astype(np.uint64)
    _, first, place = np.unique(key, return_index=True, return_inverse=True)
    summed = {
        name: sum_by(place, values, len(first))
        for name, values in vars(rows).items()
        if values is not None and name not in ("group", "cluster")
    }
    return replace(rows, group=rows.group[first], cluster=rows.cluster[first], **summed)


def shuffle_by_cluster(blocks: Blocks[Rows], tasks: int) -> Blocks[Rows]:
    """The sums of each cluster and group over all the blocks. A cluster's rows lie in one block."""

    def address(rows: Rows) -> Parcel:
        summed = sum_within_clusters(rows)
        assert summed.cluster is not None
        return [Addressed(bucket(summed.cluster, tasks), summed)]

    return blocks.exchange(address, tasks).map(lambda kinds: sum_within_clusters(kinds[0]))


def with_cluster_weights(
    scores: Blocks[Several[Scored]], levels: Callable[[Scored], Array], is_clustered: bool, together: bool
) -> Blocks[Several[tuple[Scored, Array]]]:
    """By unit and side, the weight of the unit's cluster within its level. Without clusters, that is its own."""

    def own_weights(scored: Scored) -> Array:
        return scored.on_own_side(scored.weight)

    def level_and_cluster(scored: Scored) -> Array:
        return mix(levels(scored)) ^ scored.partition.units.cluster

    if not is_clustered:
        return scores.map(lambda each: each.map(lambda scored: (scored, own_weights(scored))))
    return map_each_with_level_sums(
        scores, level_and_cluster, own_weights, lambda scored, sums: (scored, sums), together
    )
