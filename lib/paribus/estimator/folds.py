"""The fold rule: which units are held out together for cross-fitting, and whether the weights are cross-fitted too.

A column of the table may give the folds. Otherwise whole clusters are dealt round the folds, or else single units.
"""

from dataclasses import replace

import numpy as np

from paribus.data.partitions import Partition, in_canonical_order
from paribus.data.rows import Rows
from paribus.data.sample import Sample
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.errors import InputError
from paribus.estimator.learning.stages import learns_log_odds
from paribus.numerics.arrays import Array, rows_by_key
from paribus.numerics.hashing import mix

_LOST_WEIGHT = 0.2  # the share of a stratum's weight that cross-fitting may misplace
_LOST_ON_AVERAGE = 0.1


def assign_folds(partitions: Blocks[Rows], study: Study) -> Blocks[Partition]:
    if study.settings.fold_column:
        return partitions.map_with_key(
            lambda number, rows: Partition.of(number, in_canonical_order(rows, study), study)
        )
    assert partitions.keys is not None
    arms = len(study.arms)
    counts = np.zeros((partitions.keys + 1, arms), dtype=np.int64)
    counts[0, 1:] = np.cumsum(study.arms[:-1])  # each arm is dealt on from where the last one ends
    if not study.clusters:
        for number, count in partitions.map_with_key(lambda number, rows: (number, rows.count(1, arms)[0])).collect():
            counts[number + 1] = count
    dealt_before, known = np.cumsum(counts, axis=0), _turns_of_few_clusters(study)

    def build(number: int, rows: Rows) -> Partition:
        rows = in_canonical_order(rows, study)
        if rows.cluster is None:
            turn = _deal_units(rows.arm, dealt_before[number])
        else:
            turn = _deal_clusters(rows.cluster, known, study.settings.seed)
        return Partition.of(number, replace(rows, fold=(turn % study.folds).astype(np.uint8)), study)

    return partitions.map_with_key(build)


def _deal_units(arms: Array, dealt_before: Array) -> Array:
    """Each arm is dealt in turn through all partitions, so that every fold gets its share of even a rare arm."""
    turn = np.empty(len(arms), dtype=np.int64)
    for arm, members in rows_by_key(arms):
        turn[members] = dealt_before[arm] + np.arange(len(members))
    return turn


def _turns_of_few_clusters(study: Study) -> tuple[Array, Array] | None:
    """Where an arm has few clusters they are dealt in turn, so that they don't all fall in one fold."""
    few = [arm.hashes for arm in sorted(study.clusters, key=lambda arm: arm.count) if arm.is_whole]
    if not few:
        return None
    known = np.unique(np.concatenate(few))
    holds = np.array([np.isin(known, arm) for arm in few])
    # Those of the scarcest arm come first, and of them the ones that it has alone: so an arm's follow one another.
    order = np.lexsort([mix(known, study.settings.seed), -holds[::-1].argmax(axis=0), holds.argmax(axis=0)])
    turns = np.argsort(order)
    if study.folds > 1 and any(len(np.unique(turns[own] % study.folds)) < 2 for own in holds):
        raise InputError(
            f"An arm has so few clusters of {study.settings.cluster!r} that all fell in one fold. Use more folds."
        )
    return known, turns


def _deal_clusters(cluster: Array, few: tuple[Array, Array] | None, seed: int) -> Array:
    turn = (mix(cluster, seed) >> np.uint64(1)).astype(np.int64)
    if few is None:
        return turn
    known, turns = few
    place = np.minimum(np.searchsorted(known, cluster), len(known) - 1)
    return np.where(known[place] == cluster, turns[place], turn)


def cross_fits_weights(sample: Sample, study: Study) -> bool:
    """Weights see no outcome, so they are valid without folds too. They use them only where K keeps its sum.

    Holding out a fold takes the recipients of a cluster, or of a small stratum, away from their donors.
    """
    if study.folds == 1 or study.clusters or study.schema.absorbed:
        return False
    if not study.settings.strata:
        return True
    if learns_log_odds(study):  # they may be searched, and that search holds out no fold
        return False
    pairs = (sample.take(np.isin(sample.rows.arm, (0, arm))) for arm in study.treated_arms)
    return study.settings.fold_column is not None and all(_folds_keep_the_sums(pair, study.folds) for pair in pairs)


def _folds_keep_the_sums(sample: Sample, folds: int) -> bool:
    """A forecast: a donor shares the recipients outside its fold with the donors there."""
    strata, stratum = np.unique(sample.rows.stratum, return_inverse=True)
    units = np.zeros((len(strata), folds, 2))
    np.add.at(units, (stratum, sample.rows.fold, np.minimum(sample.rows.arm, 1)), 1)
    units = units[units.sum(axis=1).all(axis=1)]
    outside, recipients = units.sum(axis=1, keepdims=True) - units, units.sum(axis=1)[:, ::-1]
    lost = np.abs((units * outside[..., ::-1] / (outside + 1)).sum(axis=1) / recipients - 1)
    return bool(len(units) and lost.max() <= _LOST_WEIGHT and lost.mean() <= _LOST_ON_AVERAGE)
