"""Run the study of one treatment, or only plan it."""

import weakref
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa

from paribus import pipeline, questions
from paribus.data.checking import check_table
from paribus.data.study import Study
from paribus.data.table import CONTENT, Table
from paribus.diagnostics.findings import count_rows
from paribus.diagnostics.warnings import check_accepted, with_accepted
from paribus.engines.base import Blocks
from paribus.engines.connect import ConnectEngine
from paribus.engines.local import LocalEngine
from paribus.engines.progress import Progress
from paribus.errors import about_outcomes
from paribus.estimator.smoothers.rehearsal import compiling_ahead
from paribus.io.joined_units import computed_part, join_units, with_content_hash
from paribus.io.units import UnitColumns
from paribus.neighbors.search.scan import scan
from paribus.numerics.compiling import is_cached
from paribus.result import Result
from paribus.results.analysis import Analysis
from paribus.results.joining import join_studies
from paribus.results.record import Record, to_record
from paribus.runs.running import describe_run, finished, running
from paribus.settings import Settings

Units = Callable[[], Any] | None  # makes the table of units


def run(table: Table, settings: Settings, *, with_units: bool = True, quiet: bool = False) -> Result:
    engine = table.engine
    check_accepted(settings.accept)
    with running(engine, quiet=quiet) as progress, ExitStack() as helpers:
        progress.stage("checking the table")
        studies, blocks = check_table(table, settings, questions.needs_of)
        if not is_cached(scan):
            progress.note("compiling for this processor, which takes five to ten seconds, on the first run only")
            if isinstance(engine, LocalEngine) and engine.threads > 1:
                helpers.enter_context(compiling_ahead())
        if len(studies) == 1:
            analysis, units = _analyse_one(table, blocks, studies[0], progress, with_units)
        else:
            analyses, units = _analyse_each(table, blocks, studies, progress, with_units)
            analysis = join_studies(analyses, settings)
    warnings = with_accepted(analysis.warnings, settings.accept)
    record = finished(to_record(replace(analysis, warnings=warnings, run=describe_run(engine, progress))))
    if not isinstance(engine, ConnectEngine):
        return Result(record, units, engine.release, engine.session)
    result = Result(record, units, engine.release_for_owner, engine.session)
    engine.owner = weakref.ref(result)  # its units can't be computed anew, so their frame keeps the result alive
    return result


def _analyse_one(
    table: Table, blocks: Blocks[pa.Table], study: Study, progress: Progress, with_units: bool
) -> tuple[Analysis, Units]:
    columns = UnitColumns([study])
    # The user's columns would double what Spark moves. So there the table is held, and read again for the units.
    held = [blocks] if with_units and table.engine.session else []
    labels = columns.sources if with_units and not held else []
    analysis, scored = pipeline.analyse(blocks, study, labels, progress, held)
    table.engine.release(but=[scored, *held] if with_units else [])
    return analysis, partial(columns.table, table, scored, *held) if with_units else None


def _analyse_each(
    table: Table, blocks: Blocks[pa.Table], studies: list[Study], progress: Progress, with_units: bool
) -> tuple[list[Analysis], Units]:
    """One after the other. Of each one's scores, only its columns of the table of units are kept."""
    columns, analyses, parts = UnitColumns(studies), [], list[Blocks[Any]]()
    keyed, labels = (blocks.map(with_content_hash), [CONTENT]) if with_units else (blocks, [])
    for study in studies:
        with about_outcomes(study.settings.outcome):
            analysis, scored = pipeline.analyse(keyed, study, labels, progress, [blocks, *parts])
        analyses.append(analysis)
        if with_units:
            parts.append(scored.map(partial(computed_part, columns.of_study(study))).keep_in_place_of(scored))
        table.engine.release(but=[blocks, *parts])
    table.engine.release(but=[blocks, *parts] if with_units else [])
    return analyses, partial(join_units, table, keyed, parts, columns) if with_units else None


def plan(table: Table, settings: Settings) -> Record:
    """Check the table, and say how it would be read."""
    check_accepted(settings.accept)
    try:
        studies, _ = check_table(table, settings, questions.needs_of)
    finally:
        table.engine.release()
    study = studies[0]
    blocks = -(-sum(study.arms) // study.cell_size)
    steps = {
        "engine": table.engine.name,
        "blocks": blocks,
        "coordinates": len(study.encoding.matched),
        "searches": len(studies),
    }
    return dict(
        to_record({"rows": count_rows(study), "columns": study.understood(), "settings": settings, "plan": steps})
    )
