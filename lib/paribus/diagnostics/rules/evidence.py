"""What a rule reads, and what it gives."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from paribus.data.study import Study
from paribus.diagnostics.duplicates import RepeatedIds
from paribus.diagnostics.glance import Glance
from paribus.diagnostics.outliers import Outliers
from paribus.diagnostics.tallies import ARMS, TableTallies, Tallies
from paribus.estimator.events import Events
from paribus.estimator.record import Record


class Doubt(NamedTuple):
    message: str
    serious: bool = False  # the interval is not to be trusted
    group: str | None = None
    outcome: str | None = None  # if it doesn't hold for all


Doubts = Iterator[Doubt]


@dataclass(frozen=True)
class Evidence:
    """About one comparison."""

    record: Record
    study: Study
    arm: int
    table: TableTallies
    events: Events
    groups: dict[int, str]  # those that have an effect, by their place in arrays that have the whole first
    glance: Glance
    outliers: list[Outliers]
    repeated_ids: RepeatedIds
    kept_by_trimming: Callable[[], float]  # a forecast, which takes a fit

    @property
    def tallies(self) -> Tallies:
        return self.table.comparisons[self.arm - 1]

    @property
    def overall(self) -> list[Record]:
        """Each outcome's effect over all groups."""
        return self.record["effects"][:: len(self.groups) + 1]

    def donor_arms(self) -> Iterator[tuple[int, str, Record]]:
        """The arms whose units stand in for the population's."""
        for arm in self.study.settings.population_sides:
            yield 1 - arm, ARMS[1 - arm], self.record["diagnostics"]["arms"][ARMS[1 - arm]]
