"""A bounded sample of each arm's units, for the models and the plans that can't be made from sums."""

from dataclasses import dataclass, replace

import numpy as np

from paribus.data.follow_up import FollowUp
from paribus.data.partitions import DistinctRows, Partition
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.numerics.arrays import Array, Columns

_MOST_UNITS = 200_000  # each arm has an equal part of this, and of the next
_MOST_VALUES = 8_000_000  # units times columns
_WIDE = 160  # columns, beyond which the series' own sums take half of a task's room


@dataclass(frozen=True)
class SampledUnits(Columns):
    chance: Array
    outcomes: Array  # less their fixed effects
    weight: Array | None
    partition: Array
    row: Array
    cluster: Array | None
    follow_up: FollowUp | None = None


@dataclass(frozen=True)
class Sample:
    """Units in a random order, each beside its row."""

    units: SampledUnits
    rows: DistinctRows
    shares: Array  # of each arm that was drawn

    def take(self, rows: Array) -> "Sample":
        return replace(self, units=self.units.take(rows), rows=self.rows.take(rows))

    def thinned(self, most: int) -> "Sample":
        """About so many units at most, with an equal part for each arm."""
        arms = len(self.shares)
        kept = np.minimum(1, most / arms / np.bincount(self.rows.arm, minlength=arms).clip(1))
        chance = self.units.chance / kept[self.rows.arm]
        order = np.argsort(chance, kind="stable")[: (chance < 1).sum()]
        return Sample(replace(self.units, chance=chance), self.rows, self.shares * kept).take(order)


def draw_sample(partitions: Blocks[Partition], study: Study) -> Sample:
    """Unless the outcomes are very many, their number doesn't change who is drawn."""
    width = max(study.width_with(1), len(study.roles.measures))
    values = _MOST_VALUES if width <= _WIDE else _MOST_VALUES // 2
    shares = np.minimum(1.0, min(_MOST_UNITS, values // width) // len(study.arms) / np.array(study.arms))

    def draw(partition: Partition) -> tuple[SampledUnits, DistinctRows]:
        arm = partition.arm[partition.units.row]
        chance = partition.units.chance / shares[arm]
        units, chance = replace(partition.units, outcomes=partition.net_outcomes).take(chance < 1), chance[chance < 1]
        number = np.full(len(units), partition.number)
        drawn = SampledUnits(chance, units.outcomes, units.weight, number, units.row, units.cluster, units.follow_up)
        return drawn, partition.rows.take(units.row)

    drawn, rows = zip(*partitions.map(draw).collect(), strict=True)
    units = SampledUnits.concat(drawn)
    return Sample(units, DistinctRows.concat(rows), shares).take(np.argsort(units.chance, kind="stable"))
