"""Run the study of one treatment, or only plan it."""

import weakref
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa

from paribus import pipeline, questions
from paribus.data.checking import check_table
from paribus.data.fingerprint import digest
from paribus.data.patterns import with_patterns_expanded
from paribus.data.study import Study
from paribus.data.surveyed import Surveyed
from paribus.data.table import CONTENT, POSITION, Table
from paribus.diagnostics.findings import count_rows
from paribus.diagnostics.warnings import check_accepted, with_accepted
from paribus.engines.base import Blocks
from paribus.engines.connect import ConnectEngine
from paribus.engines.local import LocalEngine
from paribus.engines.progress import Progress
from paribus.errors import InputError, about_outcomes
from paribus.estimator.pairs import FIGURES, list_pairs
from paribus.estimator.smoothers.rehearsal import compiling_ahead
from paribus.io.joined_units import computed_part, join_units, with_content_hash
from paribus.io.units import UnitColumns
from paribus.neighbors.search.scan import scan
from paribus.numerics.compiling import is_cached
from paribus.questions.question import UnitScores
from paribus.result import Result
from paribus.results.analysis import Analysis
from paribus.results.joining import join_studies
from paribus.results.record import Record, to_record
from paribus.runs.running import describe_run, finished, running
from paribus.settings import Settings

Makers = dict[str, Callable[[], Any]]  # of the tables that stay with the engine: the units and the matches


class Estimated(NamedTuple):
    record: Record
    makers: Makers


def run(table: Table, settings: Settings, *, with_units: bool = True, quiet: bool = False) -> Result:
    engine, settings = table.engine, prepared(table, settings)
    with running(engine, quiet=quiet) as progress:
        record, makers = estimate_one(table, settings, progress, with_units=with_units)
    if not isinstance(engine, ConnectEngine):
        return Result(record, makers, engine.release, engine.session)
    result = Result(record, makers, engine.release_for_owner, engine.session)
    engine.owner = weakref.ref(result)  # its units can't be computed anew, so their frame keeps the result alive
    return result


def prepared(table: Table, settings: Settings, measured: Sequence[str] = ()) -> Settings:
    """What can be settled and refused before a row is read."""
    check_accepted(settings.accept)
    if settings.matches and table.engine.session and not settings.id:
        raise InputError("matches names its units, and on Spark a row has no position. Name a column as id.")
    return with_patterns_expanded(settings, table.names, measured)


def estimate_one(
    table: Table, settings: Settings, progress: Progress, *, with_units: bool, shared: Surveyed | None = None
) -> Estimated:
    """With a `shared` table, it gives no matches."""
    engine = table.engine
    with ExitStack() as helpers:
        progress.stage("checking the table")
        studies, blocks = check_table(table, settings, questions.needs_of, shared)
        if not is_cached(scan):
            progress.note("compiling for this processor, which takes five to ten seconds, on the first run only")
            if isinstance(engine, LocalEngine) and engine.threads > 1:
                helpers.enter_context(compiling_ahead())
        steps = _Steps(table, blocks, progress)
        analyse = steps.analyse_one if len(studies) == 1 else steps.analyse_each
        analyses, makers = analyse(studies, with_units, bool(settings.matches and not shared))
    progress.stage("")
    analysis = join_studies(analyses, settings)
    analysis = replace(
        analysis,
        warnings=with_accepted(analysis.warnings, settings.accept),
        source=replace(table.source, fingerprint=digest(*sorted(study.fingerprint for study in studies))),
        run=describe_run(engine, progress),
    )
    return Estimated(finished(to_record(analysis)), makers)


class _Steps(NamedTuple):
    table: Table
    blocks: Blocks[pa.Table]
    progress: Progress

    def analyse_one(self, studies: list[Study], with_units: bool, with_matches: bool) -> tuple[list[Analysis], Makers]:
        (study,), columns = studies, UnitColumns(studies)
        # The user's columns would double what Spark moves. So there the table is held, and read again for the units.
        held = [self.blocks] if with_units and self.table.engine.session else []
        labels = columns.sources if with_units and not held else _naming(study) if with_matches else []
        analysis, scores = pipeline.analyse(self.blocks, study, labels, self.progress, held)
        makers: Makers = {"units": partial(columns.table, self.table, scores.blocks, *held)} if with_units else {}
        makers |= {"matches": partial(self._matches, scores, study)} if with_matches else {}
        self.blocks.engine.release(but=[*held, *([scores.blocks] if makers else [])])
        return [analysis], makers

    def analyse_each(self, studies: list[Study], with_units: bool, with_matches: bool) -> tuple[list[Analysis], Makers]:
        """One after the other. Of each one's scores, only its columns of the table of units are kept."""
        columns, analyses, parts, kept = UnitColumns(studies), [], list[Blocks[Any]](), list[Blocks[Any]]()
        keyed, labels = (self.blocks.map(with_content_hash), [CONTENT]) if with_units else (self.blocks, [])
        makers: Makers = {"units": partial(join_units, self.table, keyed, parts, columns)} if with_units else {}
        for study in studies:
            naming = _naming(study) if with_matches and not study.place else []
            with about_outcomes(study.metrics):
                analysis, scores = pipeline.analyse(keyed, study, labels + naming, self.progress, [self.blocks, *kept])
            analyses.append(analysis)
            if naming:
                makers["matches"] = partial(self._matches, scores, study)
                kept.append(scores.blocks)
            if with_units:
                part = scores.blocks.map(partial(computed_part, columns.of_study(study)))
                parts.append(part.keep() if naming else part.keep_in_place_of(scores.blocks))
                kept.append(parts[-1])
            self.blocks.engine.release(but=[self.blocks, *kept])
        self.blocks.engine.release(but=[self.blocks, *kept] if with_units else kept)
        return analyses, makers

    def _matches(self, scores: UnitScores, study: Study) -> Any:
        name = study.settings.id
        pairs = list_pairs(
            scores.blocks, scores.matcher, name if name and self.table.engine.session else POSITION, study
        )
        return self.table.assemble_pairs(pairs, study.positions[name] if name else None, FIGURES)


def _naming(study: Study) -> list[str]:
    """A label to travel with the units. In this process, any label brings the rows' positions along."""
    return [study.settings.id or study.roles.assignment]


def plan(table: Table, settings: Settings, shared: Surveyed | None = None) -> Record:
    """Check the table, and say how it would be read."""
    settings = prepared(table, settings)
    try:
        studies, _ = check_table(table, settings, questions.needs_of, shared)
    finally:
        (shared.blocks if shared else table).engine.release()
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
