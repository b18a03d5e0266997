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
# One treatment's run leaves cores idle: while the driver works, and while a few tasks train the stacks.
_SIDE_BY_SIDE = 3  # on Spark. Each holds its own samples on the driver.


def run(table: Table, each: EachSettings, reopen: Callable[[], Table], *, quiet: bool = False) -> Results:
    """No treatment's scores are kept. So its units and matches take its run again, on the table that `reopen` gives."""
    each = each.with_patterns_expanded(table.names)

    def record_of(settings: Settings, shared: Surveyed) -> Record:
        own = Progress(table.engine.tasks_done, quiet=True)
        return estimate.estimate_one(table, settings, own, with_units=False, shared=shared).record

    with running(table.engine, quiet=quiet) as progress:
        records, failures = _for_each(table, each, progress, record_of)
    facts = describe_run(table.engine, progress)
    source = replace(
        table.source, fingerprint=digest(*sorted(own["source"]["fingerprint"] for own in records.values()))
    )
    record = join_treatments(records, failures, each.first.accept) | to_record(
        {"settings": each, "source": source, "run": facts}
    )

    def again(treatment: str) -> Result:
        settings = estimate.prepared(table, each.of(treatment), each.measured(table.names))
        result = estimate.run(reopen(), settings, quiet=quiet)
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
    prepared, found, failures, measured = {}, {}, {}, each.measured(table.names)
    for treatment in each.treatments:
        try:
            prepared[treatment] = estimate.prepared(table, each.of(treatment), measured)
        except InputError as error:
            failures[treatment] = str(error)
    if prepared:
        progress.stage("reading the table")
        shared = survey_for_all(table, list(prepared.values()), questions.needs_of)

    def attempt(treatment: str) -> None:
        own = replace(shared, blocks=shared.blocks.branched())
        try:
            found[treatment] = work(prepared[treatment], own)
        except InputError as error:
            failures[treatment] = str(error)
        finally:
            own.blocks.engine.release()
        progress.stage(f"{len(found) + len(failures)} of {len(each.treatments)} treatments done")

    progress.stage("estimating the first treatments")
    table.engine.side_by_side(attempt, list(prepared), _SIDE_BY_SIDE)
    table.engine.release()
    if not found:
        causes = [f"For {quoted([treatment])}: {failures[treatment]}" for treatment in each.treatments]
        raise refusal(causes if len(set(failures.values())) > 1 else [next(iter(failures.values()))])
    return (
        {treatment: found[treatment] for treatment in each.treatments if treatment in found},
        {treatment: failures[treatment] for treatment in each.treatments if treatment in failures},
    )
