"""Estimate the mean outcome at each dose, and the slope of that curve."""

import argparse
from typing import Any

from paribus.cli.flags import add_settings, exit_code, open_job, show_result
from paribus.cli.job import Job, configure
from paribus.engines.session import LazySession
from paribus.errors import refuse
from paribus.io.readers.failures import refusing_bad_input
from paribus.options import options_of
from paribus.questions.doses.settings import UNUSED, DoseSettings
from paribus.runs.dose_response import run_dose_response
from paribus.settings import Settings

_UNUSED_OF_JOBS = ("units", "output_table", "dry_run")


def add_flags(parser: argparse.ArgumentParser) -> None:
    add_settings(parser, {"job": Job, "dose": DoseSettings, "method": Settings}, without=UNUSED + _UNUSED_OF_JOBS)


def run(flags: dict[str, Any], engine: str) -> int:
    job, keys = configure(flags, engine)
    refuse([f"A dose-response study takes no {key}. Leave it out." for key in _UNUSED_OF_JOBS if getattr(job, key)])
    settings = DoseSettings.of(keys, others=options_of(Job))
    with LazySession(verbose=job.verbose) as session, refusing_bad_input(job.where):
        table, output = open_job(job, settings, session)
        response, saved = run_dose_response(table, settings, quiet=job.quiet), None
        try:
            if output:
                response.save(output, overwrite=job.overwrite)
                saved = output
        finally:  # the answer is not lost if it can't be written
            show_result(job, response, saved)
    return exit_code(job, response.warnings)
