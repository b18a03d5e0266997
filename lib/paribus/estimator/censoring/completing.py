"""Put each unit's stand-in for min(T, the last horizon) in place of its censored time.

All later steps then see an outcome like any other, whose mean is the restricted mean time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from paribus.data.follow_up import FollowUp
from paribus.data.partitions import Covariates, Partition
from paribus.data.sample import Sample
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.estimator.censoring.hazards import ArmHazards, cells_of, cut_time
from paribus.estimator.censoring.stand_ins import StandIns
from paribus.estimator.curves.index import Index, Target
from paribus.learners.summed import own_arm
from paribus.numerics.arrays import Array, quotient, rows_by_key

_DRAWN = 20  # evenly spaced times on the curves, beside the horizons
_ROUNDING = 1e-10
_FLOORS = 0.005, 0.05  # G is held above 1 / √(the arm's units), within these limits


@dataclass(frozen=True)
class Hazards:
    times: Array  # at which the curves are reported
    edges: Array
    arms: list[ArmHazards]
    floors: Array

    def stand_ins(self, follow_up: FollowUp, arm: Array) -> Iterator[tuple[int, Array, StandIns]]:
        """For each arm that has outcomes, with its units."""
        for own, members in rows_by_key(arm):
            if own < len(self.arms):
                units = follow_up.take(members)
                model = self.arms[own], self.edges, self.floors[own]
                yield own, members, StandIns.of(*model, units.time, units.event, _own_indices(units, own))


def complete_times(
    partitions: Blocks[Partition], sample: Sample, study: Study
) -> tuple[Blocks[Partition], Sample, Hazards]:
    horizons, arms = np.array(study.settings.horizons), len(study.donors)
    observed = sample.take(sample.rows.arm < arms)
    known, times = observed.units.follow_up, _times(horizons)
    assert known is not None and sample.units.follow_up is not None
    edges = cut_time(known.time, times)
    cell, is_censored = cells_of(known.time, known.event, edges), ~known.event & (known.time < horizons[-1])
    targets = (Target(own * 1.0, _exposure(cell, own, observed.rows.arm)) for own in (known.event, is_censored))
    of_event, of_censoring = (Index.fit(observed, target, study, partitions.engine) for target in targets)

    def with_indices(follow_up: FollowUp, covariates: Covariates, row: Array) -> FollowUp:
        censoring = own_arm(of_censoring.predict(covariates), np.minimum(covariates.rows.arm, arms - 1))
        indices = np.column_stack([of_event.predict(covariates), censoring])
        return replace(follow_up, indices=indices.astype(np.float32)[row])

    sampled = with_indices(sample.units.follow_up, Covariates(sample.rows, study.encoding), np.arange(len(sample.rows)))
    fitted = [_fit_arm(sampled, sample, arm, edges) for arm in range(arms)]
    hazards = Hazards(times, edges, fitted, np.clip(np.array(study.donors) ** -0.5, *_FLOORS))

    def completed(outcomes: Array, follow_up: FollowUp, arm: Array) -> Array:
        outcomes = outcomes.copy()
        for _, members, own in hazards.stand_ins(follow_up, arm):
            time = own.restricted(horizons[-1:])[:, 0]
            is_whole = np.abs(time / horizons[-1] - 1) < _ROUNDING  # so that few events can be told from the rest
            outcomes[members, 0] = np.where(is_whole, horizons[-1], time) - study.middles[0]
        return outcomes

    def complete(partition: Partition) -> Partition:
        units = partition.units
        assert units.follow_up is not None
        follow_up = with_indices(units.follow_up, Covariates(partition.rows, study.encoding), units.row)
        outcomes = completed(units.outcomes, follow_up, partition.arm[units.row])
        return replace(partition, units=replace(units, outcomes=outcomes, follow_up=follow_up))

    drawn = replace(sample.units, outcomes=completed(sample.units.outcomes, sampled, sample.rows.arm), follow_up=None)
    return partitions.map(complete).keep_in_place_of(partitions), replace(sample, units=drawn), hazards


def _times(horizons: Array) -> Array:
    even = np.arange(1, _DRAWN) * horizons[-1] / _DRAWN
    return np.union1d(horizons, even[~np.isclose(even[:, None], horizons, atol=0).any(axis=1)])


def _exposure(cell: Array, left: Array, arm: Array) -> Array:
    """Nelson and Aalen's cumulative hazard of the unit's arm, until the unit's own end."""
    exposure = np.empty(len(cell))
    for _, members in rows_by_key(arm):
        at_risk = np.bincount(cell[members])[::-1].cumsum()[::-1]
        exposure[members] = quotient(np.bincount(cell[members], left[members]), at_risk).cumsum()[cell[members]]
    return exposure


def _fit_arm(follow_up: FollowUp, sample: Sample, arm: int, edges: Array) -> ArmHazards:
    members = sample.rows.arm == arm
    own = follow_up.take(members)
    weight = np.ones(len(own)) if sample.units.weight is None else sample.units.weight[members]
    cell = cells_of(own.time, own.event, edges)
    return ArmHazards.fit(cell, own.event, _own_indices(own, arm), weight / weight.mean(), len(edges))


def _own_indices(follow_up: FollowUp, arm: int) -> Array:
    assert follow_up.indices is not None
    return follow_up.indices[:, [arm, -1]].astype(float)
