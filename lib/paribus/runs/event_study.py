"""Run an event study."""

from dataclasses import replace

from paribus.data.table import Table
from paribus.diagnostics.warnings import check_accepted, with_accepted
from paribus.panel_result import EventStudy
from paribus.panels import study as panels
from paribus.panels.settings import PanelSettings
from paribus.results.record import to_record
from paribus.runs.running import describe_run, finished, running


def run_event_study(table: Table, settings: PanelSettings, *, quiet: bool = False) -> EventStudy:
    check_accepted(settings.method.accept)
    settings = settings.with_patterns_expanded(table.names)
    with running(table.engine, quiet=quiet) as progress:
        analysis = panels.analyse(table, settings, progress)
    table.engine.release()
    warnings = with_accepted(analysis.warnings, settings.method.accept)
    record = to_record(replace(analysis, warnings=warnings, run=describe_run(table.engine, progress)))
    return EventStudy(finished(record), table.engine.session)
