"""Estimate the effect of each of several treatments, on one reading of a table."""

import argparse
import json
import sys
from typing import Any

from paribus.cli.estimate import deliver, describe_plan, open_outputs
from paribus.cli.flags import add_settings, exit_code, show
from paribus.cli.job import Job, configure
from paribus.data.table import Table
from paribus.each_settings import EachSettings
from paribus.engines.session import LazySession
from paribus.errors import quoted
from paribus.io.readers.failures import refusing_bad_input
from paribus.io.readers.opening import open_table
from paribus.options import names, options_of
from paribus.runs import estimate_each as runs
from paribus.settings import Settings


def add_flags(parser: argparse.ArgumentParser) -> None:
    add_settings(parser, {"job": Job, "treatments": EachSettings, "method": Settings}, without=["treatment"])
    parser.add_argument("--treatment", dest="treatments", type=names, help=argparse.SUPPRESS)


def run(flags: dict[str, Any], engine: str) -> int:
    job, keys = configure(flags, engine)
    if "treatments" in flags:  # a flag chooses among the file's treatments, which keep their own settings
        stored = configure({key: flags[key] for key in flags if key != "treatments"}, engine)[1].get("treatments")
        keys["treatments"] = {
            name: stored.get(name) if isinstance(stored, dict) else {} for name in flags["treatments"]
        }
    each = EachSettings.from_keys(keys, others=list(options_of(Job)))
    with LazySession(verbose=job.verbose) as session, refusing_bad_input(job.where):
        table, output = open_outputs(job, each, session)
        if job.dry_run:
            plan = runs.plan(table, each)
            said = [*map(describe_plan, plan["treatments"].values())]
            said += [f"{quoted([name])} can't be estimated. {cause}" for name, cause in plan["failures"].items()]
            show(json.dumps(plan, indent=1) if job.json else "\n\n".join(said))
            return 0

        def reopen() -> Table:
            again = open_table(job.input, each, session, job.engine, job.where)
            again.use_scratch(job.scratch)
            return again

        results = runs.run(table, each, reopen, quiet=job.quiet)
        deliver(job, results, output, session)
    for name in results.failures:
        print(f"paribus: {quoted([name])} couldn't be estimated", file=sys.stderr)
    return exit_code(job, results.warnings)
