"""Run a study on its engine, for every way in: progress, clean-up and the run's facts."""

import platform
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache, partial
from importlib import metadata
from typing import Any

from threadpoolctl import threadpool_limits

from paribus import pipeline, questions
from paribus.data.checking import check_table
from paribus.data.table import Table
from paribus.diagnostics.findings import count_rows
from paribus.engines.base import Engine
from paribus.engines.connect import ConnectEngine
from paribus.engines.local import LocalEngine
from paribus.engines.progress import Progress
from paribus.estimator.smoothers.rehearsal import compiling_ahead
from paribus.io.units import UnitColumns
from paribus.neighbors.search.scan import scan
from paribus.numerics.compiling import is_cached
from paribus.panel_result import EventStudy
from paribus.panels import study as panels
from paribus.panels.settings import PanelSettings
from paribus.result import Result
from paribus.results.analysis import RunFacts
from paribus.results.record import Record, to_record
from paribus.settings import Settings


def run(table: Table, settings: Settings, *, with_units: bool = True, quiet: bool = False) -> Result:
    engine = table.engine
    with _running(engine, quiet=quiet) as progress, ExitStack() as helpers:
        progress.stage("checking the table")
        study, blocks = check_table(table, settings, questions.needs_of(settings))
        if not is_cached(scan):
            progress.note("compiling for this processor, which takes five to ten seconds, on the first run only")
            if isinstance(engine, LocalEngine) and engine.threads > 1:
                helpers.enter_context(compiling_ahead())
        columns = UnitColumns(study)
        # The user's columns would double what Spark moves. So there the table is held, and read again for the units.
        held = [blocks] if with_units and engine.session else []
        labels = columns.sources if with_units and not held else []
        analysis, scored = pipeline.analyse(blocks, study, labels, progress, held)
    engine.release(but=[scored, *held] if with_units else [])
    record = to_record(replace(analysis, run=_describe_run(engine, progress)))
    units = partial(columns.table, table, scored, *held) if with_units else None
    if not isinstance(engine, ConnectEngine):
        return Result(record, units, engine.release, engine.session)
    result = Result(record, units, engine.release_for_owner, engine.session)
    engine.owner = weakref.ref(result)  # its units can't be computed anew, so their frame keeps the result alive
    return result


def run_event_study(table: Table, settings: PanelSettings, *, quiet: bool = False) -> EventStudy:
    with _running(table.engine, quiet=quiet) as progress:
        analysis = panels.analyse(table, settings, progress)
    table.engine.release()
    return EventStudy(to_record(replace(analysis, run=_describe_run(table.engine, progress))), table.engine.session)


@contextmanager
def _running(engine: Engine, *, quiet: bool) -> Iterator[Progress]:
    try:
        # Tasks already fill the cores, and BLAS rounds differently with more threads.
        with threadpool_limits(1, "blas"), Progress(engine.tasks, quiet=quiet) as progress:
            yield progress
    except BaseException:
        with suppress(Exception):  # the first error is the one to report
            engine.release()
        raise


def _describe_run(engine: Engine, progress: Progress) -> RunFacts:
    return RunFacts(engine.name, progress.seconds, _versions(engine.session), finished=datetime.now(UTC).isoformat())


def plan(table: Table, settings: Settings) -> Record:
    """Check the table, and say how it would be read."""
    try:
        study, _ = check_table(table, settings, questions.needs_of(settings))
    finally:
        table.engine.release()
    blocks = -(-sum(study.arms) // study.cell_size)
    steps = {"engine": table.engine.name, "blocks": blocks, "coordinates": len(study.encoding.matched)}
    return dict(
        to_record({"rows": count_rows(study), "columns": study.understood(), "settings": settings, "plan": steps})
    )


def _versions(session: Any) -> dict[str, str]:
    return _installed() | ({"spark": session.version} if session else {})


@cache
def _installed() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in ("paribus", "numpy", "numba", "scikit-learn", "pandas", "pyarrow"):
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
