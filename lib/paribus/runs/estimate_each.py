"""Run the studies of several treatments on one reading of the table."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

from paribus import questions
from paribus.data.checking import survey_for_all
from paribus.data.fingerprint import digest
from paribus.data.surveyed import Surveyed
from paribus.data.table import Table
from paribus.each_result import Results
from paribus.each_settings import EachSettings
from paribus.engines.progress import Progress
from paribus.errors import InputError, quoted, refusal
from paribus.report.methods.estimate_each import describe
from paribus.result import Result
from paribus.results.record import Record, to_record
from paribus.results.treatments import join_treatments
from paribus.runs import estimate
from paribus.runs.running import describe_run, running
from paribus.settings import Settings

T = TypeVar("T")


def run(table: Table, each: EachSettings, reopen: Callable[[], Table], *, quiet: bool = False) -> Results:
    """No treatment's scores are kept. So its units and matches take its run again, on the table that `reopen` gives."""
    each = each.with_patterns_expanded(table.names)
    with running(table.engine, quiet=quiet) as progress:

        def record_of(settings: Settings, shared: Surveyed) -> Record:
            return estimate.estimate_one(table, settings, progress, with_units=False, shared=shared).record

        records, failures = _for_each(table, each, progress, record_of)
    facts = replace(describe_run(table.engine, progress), seconds=progress.by_subject)
    source = replace(
        table.source, fingerprint=digest(*sorted(own["source"]["fingerprint"] for own in records.values()))
    )
    record = join_treatments(records, failures, each.first.accept) | to_record(
        {"settings": each, "source": source, "run": facts}
    )

    def again(treatment: str) -> Result:
        result = estimate.run(reopen(), each.of(treatment), quiet=quiet)
        if result.to_dict()["source"]["fingerprint"] != records[treatment]["source"]["fingerprint"]:
            raise InputError("The table has changed since the effects were estimated. Estimate again.")
        return result

    return Results(record | {"methods": describe(record)}, table.engine.session, again)


def plan(table: Table, each: EachSettings) -> Record:
    with running(table.engine, quiet=True) as progress:
        each = each.with_patterns_expanded(table.names)
        plans, failures = _for_each(table, each, progress, partial(estimate.plan, table))
    return {"treatments": plans, "failures": failures}


def _for_each(
    table: Table, each: EachSettings, progress: Progress, work: Callable[[Settings, Surveyed], T]
) -> tuple[dict[str, T], dict[str, str]]:
    """What the work gives for each treatment, and why it refused the others. It must give something."""
    prepared, found, failures = {}, {}, {}
    for treatment in each.treatments:
        try:
            prepared[treatment] = estimate.prepared(table, each.of(treatment))
        except InputError as error:
            failures[treatment] = str(error)
    if prepared:
        progress.stage("reading the table")
        shared = survey_for_all(table, list(prepared.values()), questions.needs_of)
    for number, (treatment, settings) in enumerate(prepared.items(), 1):
        progress.turn_to(treatment, f"{number} of {len(prepared)}")
        try:
            found[treatment] = work(settings, shared)
        except InputError as error:
            failures[treatment] = str(error)
            table.engine.release(but=[shared.blocks])
    table.engine.release()
    if not found:
        causes = [f"For {quoted([treatment])}: {cause}" for treatment, cause in failures.items()]
        raise refusal(causes if len(set(failures.values())) > 1 else [next(iter(failures.values()))])
    return found, {treatment: failures[treatment] for treatment in each.treatments if treatment in failures}
