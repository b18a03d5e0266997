"""What the commands that estimate share: a flag for each setting, their input and their output."""

import argparse
import os
import sys
import threading
from collections.abc import Collection, Sequence
from importlib import import_module
from typing import Any

from paribus.cli.job import Job
from paribus.data.table import Table
from paribus.engines.session import LazySession
from paribus.estimator.smoothers import SMOOTHERS
from paribus.io.folder import check_target
from paribus.io.readers.opening import locate_output, open_table
from paribus.io.readers.table import Reading
from paribus.io.stores.base import local_path
from paribus.neighbors import INDICES
from paribus.options import options_of
from paribus.recorded import Recorded
from paribus.results.warnings import StudyWarning

WARNED = 3


def add_settings(parser: argparse.ArgumentParser, sections: dict[str, Any], without: Collection[str] = ()) -> None:
    parser.add_argument("--config", metavar="FILE", help="a TOML file with any of these settings; flags win")
    sections = sections | {f"--smoother {name}": kind for name, kind in SMOOTHERS.items()}
    sections |= {f"--index {name}": kind for name, kind in INDICES.items()}
    added = set(without)
    for title, holder in sections.items():
        group = parser.add_argument_group(title)
        for key, (name, declared) in options_of(holder).items():
            if key in added:
                continue
            added.add(key)
            flag, default = "--" + key.replace("_", "-"), getattr(holder, name)
            if declared.parse is bool:
                group.add_argument(flag, action="store_true", help=declared.help)
            else:
                shown = "" if default in (None, ()) else f" (default: {default})"
                group.add_argument(flag, type=declared.parse, help=declared.help + shown)
            if key == "folds" and "fold_column" not in without:
                group.add_argument("--fold-column", metavar="COLUMN", help="the column that holds the folds")


def open_job(job: Job, settings: Reading, session: LazySession) -> tuple[Table, str | None]:
    """The table, and the result's folder. One that can't be written is refused before the work."""
    table = open_table(job.input, settings, session, job.engine, job.where)
    output = job.output and locate_output(job.output, table)
    if output:
        check_target(output, table.engine.session, overwrite=job.overwrite)
    if output and table.engine.session:  # the driver has time for Matplotlib while the workers start
        threading.Thread(target=import_module, args=["paribus.report.page"]).start()
    table.use_scratch(job.scratch)
    return table, output


def show_result(job: Job, result: Recorded, folder: str | None) -> None:
    saved = f"\n\nSaved in {local_path(folder) or folder}" if folder else ""
    show(result._json() if job.json else f"{result}{saved}")


def exit_code(job: Job, warnings: Sequence[StudyWarning]) -> int:
    if fired := dict.fromkeys(warning.code for warning in warnings if job.fails_on(warning)):
        print(f"paribus: failing on {', '.join(fired)}", file=sys.stderr)
    return WARNED if fired else 0


def show(text: str) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:  # the reader has seen enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
