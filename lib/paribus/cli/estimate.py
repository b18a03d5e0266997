"""Estimate a treatment's effect from a table."""

import argparse
import json
import sys
from typing import Any

from paribus.cli.flags import add_settings, exit_code, open_job, show, show_result
from paribus.cli.job import Job, configure
from paribus.data.table import Table
from paribus.each_result import Results
from paribus.each_settings import EachSettings
from paribus.engines.session import LazySession
from paribus.errors import InputError, counted
from paribus.io.effects_table import append_effects, check_effects_table
from paribus.io.readers.failures import refusing_bad_input
from paribus.io.stores.base import local_path
from paribus.options import options_of
from paribus.report.summary import describe_method, describe_table, wrapped
from paribus.result import Result
from paribus.results.record import Record
from paribus.runs import estimate as runs
from paribus.settings import Settings


def add_flags(parser: argparse.ArgumentParser) -> None:
    add_settings(parser, {"job": Job, "method": Settings})


def run(flags: dict[str, Any], engine: str) -> int:
    job, keys = configure(flags, engine)
    settings = Settings.from_keys(keys, others=list(options_of(Job)))
    with LazySession(verbose=job.verbose) as session, refusing_bad_input(job.where):
        table, output = open_outputs(job, settings, session)
        if job.dry_run:
            plan = runs.plan(table, settings)
            show(json.dumps(plan, indent=1) if job.json else describe_plan(plan))
            return 0
        result = runs.run(table, settings, with_units=job.units, quiet=job.quiet)
        try:
            deliver(job, result, output, session)
        finally:
            result.release()
    return exit_code(job, result.warnings)


def open_outputs(job: Job, settings: Settings | EachSettings, session: LazySession) -> tuple[Table, str | None]:
    """As `open_job`, with the places that only an estimate writes to."""
    each = map(settings.of, settings.treatments) if isinstance(settings, EachSettings) else [settings]
    if any(own.matches for own in each) and not (job.output or job.dry_run):
        raise InputError("--matches writes into the result's folder. Name one with --output.")
    opened = open_job(job, settings, session)
    if job.output_table:
        check_effects_table(job.output_table, session.spark, session_ends=session.ends_spark)
    return opened


def describe_plan(plan: Record) -> str:
    blocks, coordinates = (counted(plan["plan"][f"{noun}s"], noun) for noun in ("block", "coordinate"))
    steps = f"Plan: {blocks} with {coordinates}, on the {plan['plan']['engine']} engine"
    return "\n".join(wrapped([*describe_table(plan), describe_method(plan), steps]))


def deliver(job: Job, result: Result | Results, output: str | None, session: LazySession) -> None:
    """The answer is shown even if it can't be written."""
    saved = None
    try:
        if output:
            result.save(output, units=job.units, overwrite=job.overwrite)
            saved = output
        if job.output_table:
            folder = saved and (local_path(saved) or saved).rstrip("/")
            added = append_effects(result.to_dict(), job.output_table, session.spark, job.input, job.where, folder)
            if not (added or job.quiet):
                print(f"paribus: {job.output_table} already has this run's effects", file=sys.stderr)
    finally:
        show_result(job, result, saved)
