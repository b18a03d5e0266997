"""A bounded sample of each arm's units, for the models and the plans that can't be made from sums."""

from dataclasses import dataclass

import numpy as np

from paribus.arrays import Array, Columns
from paribus.engines.base import Blocks
from paribus.tables.homes import Home, Sites
from paribus.tables.intake import Study
from paribus.tables.metric import Metric
from paribus.tile import Pilot, Points

_MOST_UNITS = 100_000  # of each arm
_MOST_VALUES = 4_000_000  # units times columns, of each arm


@dataclass(frozen=True)
class Drawn(Columns):
    chance: Array
    outcomes: Array
    home: Array
    row: Array
    cluster: Array | None


@dataclass(frozen=True)
class Sample:
    """Units in a random order, each beside its point."""

    units: Drawn
    sites: Sites
    shares: Array  # of each arm that was drawn

    @classmethod
    def draw(cls, homes: Blocks[Home], arms: tuple[int, int], width: int) -> "Sample":
        shares = np.minimum(1.0, min(_MOST_UNITS, _MOST_VALUES // width) / np.array(arms))

        def from_home(home: Home) -> tuple[Drawn, Sites]:
            arm = home.sites.treated[home.units.point].astype(np.intp)
            chance = home.units.chance / shares[arm]
            units, chance = home.units.take(chance < 1), chance[chance < 1]
            drawn = Drawn(chance, units.outcomes, np.full(len(units), home.number), units.point, units.cluster)
            return drawn, home.sites.take(units.point)

        drawn, sites = zip(*homes.map(from_home).collect(), strict=True)
        units = Drawn.concat(drawn)
        order = np.argsort(units.chance, kind="stable")
        return cls(units.take(order), Sites.concat(sites).take(order), shares)

    def pilot(self, metric: Metric, study: Study) -> Pilot:
        sites, units = self.sites, self.units
        coordinates = metric.coordinates(metric.encoding.expand(sites.values))
        points = Points(coordinates, sites.stratum, sites.fold, sites.count, units.home, units.row)
        once = np.sort(np.unique(points.address, return_index=True)[1])
        control, treated = (points.take(once[sites.treated[once] == arm]) for arm in (0, 1))
        seen = [
            1 - (1 - share) ** arm.count.astype(float)
            for share, arm in zip(self.shares, (control, treated), strict=True)
        ]
        variance = [float(arm.coordinates[:4096].var(axis=0).mean()) for arm in (control, treated)]
        return Pilot(
            (control, treated),
            (1 / seen[0], 1 / seen[1]),
            study.arms,
            study.folds,
            study.settings.seed,
            study.cell_size,
            (variance[0], variance[1]),
        )
