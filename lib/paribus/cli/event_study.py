"""Estimate the effects of a treatment that units started at different times."""

import argparse
import re
from typing import Any

from paribus.cli.flags import add_settings, exit_code, open_job, show_result
from paribus.cli.job import Job, configure
from paribus.engines.session import LazySession
from paribus.errors import refuse
from paribus.io.readers.failures import refusing_bad_input
from paribus.options import options_of
from paribus.panels.settings import UNUSED, PanelSettings
from paribus.runs.event_study import run_event_study
from paribus.settings import Settings

_UNUSED_OF_JOBS = ("units", "output_table", "dry_run")


def add_flags(parser: argparse.ArgumentParser) -> None:
    # Before Python 3.13, argparse takes the value in `--window -6,12` for a flag. This is its pattern since then.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    add_settings(parser, {"job": Job, "panel": PanelSettings, "method": Settings}, without=UNUSED + _UNUSED_OF_JOBS)


def run(flags: dict[str, Any], engine: str) -> int:
    job, keys = configure(flags, engine)
    refuse([f"{key} has no meaning in an event study. Leave it out." for key in _UNUSED_OF_JOBS if getattr(job, key)])
    settings = PanelSettings.of(keys, others=options_of(Job))
    with LazySession(verbose=job.verbose) as session, refusing_bad_input(job.where):
        table, output = open_job(job, settings, session)
        study, saved = run_event_study(table, settings, quiet=job.quiet), None
        try:
            if output:
                study.save(output, overwrite=job.overwrite)
                saved = output
        finally:  # the answer is not lost if it can't be written
            show_result(job, study, saved)
    return exit_code(job, study.warnings)
