"""An event study, from a long table to all that it found."""

from dataclasses import dataclass, replace

from paribus.data.fingerprint import digest
from paribus.data.places import EVERYONE
from paribus.data.source import TableSource
from paribus.data.table import Table
from paribus.engines.progress import Progress
from paribus.panels.design import Design
from paribus.panels.findings import Findings
from paribus.panels.matching.run import estimate_by_matching
from paribus.panels.reading import Panel, read_panel
from paribus.panels.regression.covariates import plan_adjustment
from paribus.panels.regression.run import estimate_by_regression
from paribus.panels.settings import PanelSettings
from paribus.panels.warnings import find_warnings
from paribus.questions.cohorts import CohortEffects, tabulate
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
    """In cross-sections, every row is a unit."""

    treated: int
    never_treated: int
    treated_from_the_outset: int


@dataclass(frozen=True)
class TimesRead:
    times: int
    are_dates: bool
    read_as: str | None = None  # what numbers such as 202401 stand for


@dataclass(frozen=True)
class CohortBalance(Balance):
    group: str = EVERYONE


@dataclass(frozen=True)
class PanelAnalysis:
    tables: CohortEffects
    rows: RowsUsed
    units: UnitCounts
    columns: TimesRead
    balance: list[CohortBalance]
    settings: PanelSettings
    warnings: list[StudyWarning]
    source: TableSource
    run: RunFacts | None = None


def analyse(table: Table, settings: PanelSettings, progress: Progress) -> PanelAnalysis:
    progress.stage("bringing each unit's rows together")
    panel = read_panel(table, settings)
    design = Design.of(panel, settings)
    if not settings.searches and (adjustment := plan_adjustment(panel, design, table.decimal)):
        findings = estimate_by_regression(panel, design, adjustment, progress)
    else:
        settings = replace(settings, searches=True)
        findings = estimate_by_matching(panel, design, table.decimal, progress)

    cells, times, units = findings.cells, panel.times, panel.counts.cohorts
    is_unmoved = cells.time < cells.cohort - settings.lead
    effects = tabulate(
        cells, findings.reported, findings.estimates, is_unmoved, times.label, panel.groups, settings.method
    )
    fingerprint = digest(panel.counts.fingerprint.total, times.values.tolist(), panel.groups)
    return PanelAnalysis(
        tables=effects,
        rows=RowsUsed(read=panel.rows_read, dropped=panel.rows_read - panel.counts.rows, used=panel.counts.rows),
        units=UnitCounts(
            treated=int(units[settings.lead + 1 : len(times)].sum()),
            never_treated=int(units[len(times) :].sum()),
            treated_from_the_outset=int(units[: settings.lead + 1].sum()),
        ),
        columns=TimesRead(len(times), times.are_dates, times.coded),
        balance=_balance(findings, panel),
        settings=settings,
        warnings=find_warnings(effects, findings, panel, design),
        source=replace(table.source, fingerprint=fingerprint),
    )


def _balance(findings: Findings, panel: Panel) -> list[CohortBalance]:
    """Among the units that have the first outcome."""
    return [
        CohortBalance(
            **vars(replace(row, arm=None, cohort=panel.times.label(own.cohort))),
            group=panel.groups[own.group] if panel.groups else EVERYONE,
        )
        for own in findings.cohorts
        for row in own.balance
        if own.outcome == 0
    ]
