"""An event study, from a long table to all that it found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from paribus.data.table import Table
from paribus.engines.progress import Progress
from paribus.inference.linked import LinkedEffects
from paribus.panels.comparisons import Compared, at_the_start, compare, plan_comparisons
from paribus.panels.histories import read_panel
from paribus.panels.settings import PanelSettings
from paribus.panels.times import Times
from paribus.panels.warnings import find_warnings
from paribus.questions.cohorts import Cell, CohortEffects, average_cohorts
from paribus.results.analysis import RunFacts
from paribus.results.diagnostics import Balance
from paribus.results.warnings import StudyWarning


@dataclass(frozen=True)
class RowsUsed:
    read: int
    dropped: int
    used: int


@dataclass(frozen=True)
class UnitCounts:
    treated: int
    never_treated: int
    treated_from_the_outset: int


@dataclass(frozen=True)
class TimesRead:
    times: int
    are_dates: bool


@dataclass(frozen=True)
class PanelAnalysis:
    tables: CohortEffects
    rows: RowsUsed
    units: UnitCounts
    columns: TimesRead
    balance: list[Balance]
    settings: PanelSettings
    warnings: list[StudyWarning]
    run: RunFacts | None = None


def analyse(table: Table, settings: PanelSettings, progress: Progress) -> PanelAnalysis:
    progress.stage("bringing each unit's rows together")
    panel = read_panel(table, settings)
    compared = [compare(each, panel, settings, table.decimal, progress) for each in plan_comparisons(panel, settings)]

    progress.stage("averaging over the cohorts")
    units = panel.counts.cohorts
    linked = LinkedEffects.of([own.linked for own in compared], int(units.sum()))
    effects = average_cohorts(_cells(compared, panel.times), linked, settings.method)
    return PanelAnalysis(
        tables=effects,
        rows=RowsUsed(read=panel.rows_read, dropped=panel.rows_read - panel.counts.rows, used=panel.counts.rows),
        units=UnitCounts(
            treated=int(units[1:-1].sum()), never_treated=int(units[-1]), treated_from_the_outset=int(units[0])
        ),
        columns=TimesRead(len(panel.times), panel.times.are_dates),
        balance=[
            replace(row, arm=None, cohort=panel.times.label(cohort))
            for cohort, own in at_the_start(compared).items()
            for row in own.diagnosis.balance
        ],
        settings=settings,
        warnings=find_warnings(effects, compared, panel, settings),
    )


def _cells(compared: Sequence[Compared], times: Times) -> list[Cell]:
    return [
        Cell(
            cohort=own.comparison.cohort,
            time=time,
            cohort_label=times.label(own.comparison.cohort),
            time_label=times.label(time),
            event_time=times.since(own.comparison.cohort, time),
            n=effect.n,
            controls=own.controls,
            left_out=own.comparison.left_out,
        )
        for own in compared
        for time, effect in zip(own.comparison.times, own.linked.effects, strict=True)
    ]
