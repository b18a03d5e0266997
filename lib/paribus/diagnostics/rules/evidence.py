"""What a rule reads, and the principle by which it grades.

A warning is serious where its cause could move the estimate by more than the interval allows for. A bias of one
standard error already makes a 95% interval miss one time in six, so that is the line.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paribus.data.roles import Kind
from paribus.data.study import Study
from paribus.diagnostics.duplicates import RepeatedIds
from paribus.diagnostics.outliers import Outliers
from paribus.diagnostics.sample import DiagnosticSample
from paribus.diagnostics.support import Unsupported
from paribus.diagnostics.tallies import TableTallies, Tallies
from paribus.errors import quoted
from paribus.estimator.times_used import IndexFacts
from paribus.inference.events import Events
from paribus.inference.intervals import Interval
from paribus.inference.means import GroupInterval
from paribus.numerics.arrays import Array, quotient
from paribus.results.analysis import RowCounts
from paribus.results.diagnostics import Balance, Diagnostics
from paribus.results.warnings import StudyWarning
from paribus.settings import Settings

Warnings = Iterator[StudyWarning]
_FAR = 100  # standard errors, beyond which their number says nothing


def consequence(shift: float, which: str = "the estimate") -> str:
    """Of a cause that could move the estimate by so many standard errors."""
    if shift <= 1:
        return f"That could move {which} by under one standard error."
    return f"That could move {which} by {f'up to {shift:.1f}' if shift < _FAR else 'many'} standard errors."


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
    population: Array  # its units, by place
    shares_lost: Array  # of each side's rows, for a missing cell
    membership: Array  # whether the units of each of the table's arms are in it
    donor_sides: list[int]  # whose units stand in for some of the population's
    balance: list[Balance]
    diagnostics: Diagnostics
    table: TableTallies
    events: Events
    sample: DiagnosticSample
    larger_sample: Callable[[], DiagnosticSample]  # to look into a suspicion
    outliers: list[Outliers]
    repeated_ids: RepeatedIds
    excess_loss: list[Interval]  # of rows among the treated, beyond what the covariates explain; by place, if any
    unsupported: dict[int, list[Unsupported]]  # by place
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

    @cached_property
    def errors(self) -> Array:
        """The standard errors, by place and reported measure."""
        errors = np.zeros((len(self.population), len(self.effects)))
        for column, rows in enumerate(self.effects.values()):
            errors[[row.place for row in rows], column] = [row.interval.std_error for row in rows]
        return errors

    def in_errors(self, shift: Array, place: int = 0) -> Array:
        return quotient(shift[: len(self.effects)], np.maximum(self.errors[place], 1e-100))

    def graded(self, warning: StudyWarning, shift: Array, advice: str, place: int = 0) -> Warnings:
        """The warning's message is its sign, and `shift` how far that could move the effect on each measure.

        It is one warning where the outcomes agree on its grade, and else one for each.
        """
        measures, shift = self.study.roles.measures, self.in_errors(shift, place)
        of_take_up = max((shift[at] for at, own in enumerate(measures) if own.kind == Kind.TAKE_UP), default=0)
        shifts = {own.name: max(shift[at], of_take_up) for at, own in enumerate(measures) if own.kind == Kind.OUTCOME}
        grades = [{name: own for name, own in shifts.items() if (own > 1) == serious} for serious in (True, False)]
        for alike in filter(None, grades):
            most = max(alike.values())
            which = "the estimate" if len(alike) == len(shifts) else f"the effect on {quoted(alike, 4)}"
            graded = warning.changed(message=f"{warning.message} {consequence(most, which)} {advice}", serious=most > 1)
            yield from [graded] if len(alike) == len(shifts) else (graded.changed(outcome=name) for name in alike)
