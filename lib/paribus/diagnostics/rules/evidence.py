"""What a rule reads."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from paribus.data.study import Study
from paribus.diagnostics.duplicates import RepeatedIds
from paribus.diagnostics.outliers import Outliers
from paribus.diagnostics.sample import DiagnosticSample
from paribus.diagnostics.tallies import TableTallies, Tallies
from paribus.estimator.times_used import IndexFacts
from paribus.inference.events import Events
from paribus.inference.intervals import Interval
from paribus.inference.means import GroupInterval
from paribus.results.analysis import RowCounts
from paribus.results.diagnostics import Balance, Diagnostics
from paribus.results.warnings import StudyWarning
from paribus.settings import Settings

Warnings = Iterator[StudyWarning]


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """About one comparison."""

    study: Study  # as if it had only these two arms
    arm: int
    settings: Settings  # with what was chosen for those that were left open
    index: IndexFacts
    rows: RowCounts
    effects: dict[str, list[GroupInterval]]  # on each reported measure: over all groups, and then in each
    groups: dict[int, str]  # those that have an effect, by their place
    balance: list[Balance]
    diagnostics: Diagnostics
    table: TableTallies
    events: Events
    sample: DiagnosticSample
    outliers: list[Outliers]
    repeated_ids: RepeatedIds
    kept_by_trimming: Callable[[], float]  # a forecast, which takes a fit

    @property
    def tallies(self) -> Tallies:
        return self.table.comparisons[self.arm - 1]

    @property
    def overall(self) -> dict[str, Interval]:
        return {outcome: rows[0].interval for outcome, rows in self.effects.items()}

    @property
    def first_outcome(self) -> list[GroupInterval]:
        """Its degrees of freedom stand for all the outcomes'."""
        return self.effects[self.settings.outcome[0]]

    @property
    def donor_sides(self) -> list[int]:
        """The sides whose units stand in for the population's."""
        return [1 - side for side in self.settings.population_sides]
