"""Estimate a treatment's effect from a table."""

import argparse
import json
import sys
from typing import Any

from paribus.cli.flags import add_settings, exit_code, open_job, show, show_result
from paribus.cli.job import Job, configure
from paribus.engines.session import LazySession
from paribus.errors import counted
from paribus.io.effects_table import append_effects, check_effects_table
from paribus.io.readers.failures import refusing_bad_input
from paribus.options import options_of
from paribus.report.summary import describe_method, describe_table, wrapped
from paribus.runs import estimate as runs
from paribus.settings import Settings


def add_flags(parser: argparse.ArgumentParser) -> None:
    add_settings(parser, {"job": Job, "method": Settings})


def run(flags: dict[str, Any], engine: str) -> int:
    job, keys = configure(flags, engine)
    settings = Settings.from_keys(keys, others=list(options_of(Job)))
    with LazySession(verbose=job.verbose) as session, refusing_bad_input(job.where):
        table, output = open_job(job, settings, session)
        if job.output_table:
            check_effects_table(job.output_table, session.spark, session_ends=session.ends_spark)
        if job.dry_run:
            plan = runs.plan(table, settings)
            blocks, coordinates = (counted(plan["plan"][f"{noun}s"], noun) for noun in ("block", "coordinate"))
            steps = f"Plan: {blocks} with {coordinates}, on the {table.engine.name} engine"
            lines = wrapped([*describe_table(plan), describe_method(plan), steps])
            show(json.dumps(plan, indent=1) if job.json else "\n".join(lines))
            return 0
        result = runs.run(table, settings, with_units=job.units, quiet=job.quiet)
        saved = None
        try:
            if output:
                result.save(output, units=job.units, overwrite=job.overwrite)
                saved = output
            if job.output_table:
                added = append_effects(result.to_dict(), job.output_table, session.spark, job.input, job.where)
                if not (added or job.quiet):
                    print(f"paribus: {job.output_table} already has this run's effects", file=sys.stderr)
        finally:  # the answer is not lost if it can't be written
            show_result(job, result, saved)
            result.release()
    return exit_code(job, result.warnings)
