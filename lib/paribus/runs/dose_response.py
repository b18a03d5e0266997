"""Run a dose-response study: one run of the pipeline with the ranges as its arms, and then the curve."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce
from operator import add, itemgetter

import numpy as np

from paribus import pipeline
from paribus.data.checking import check_table
from paribus.data.fingerprint import digest
from paribus.data.roles import Needs
from paribus.data.study import Study
from paribus.data.table import Table
from paribus.diagnostics.dose_support import DoseSample, DoseTallies
from paribus.diagnostics.dose_warnings import CurveChecks, of_ranges
from paribus.diagnostics.findings import Diagnosis
from paribus.diagnostics.warnings import check_accepted, with_accepted
from paribus.dose_result import DoseResponse
from paribus.engines.base import Blocks
from paribus.engines.progress import Progress
from paribus.errors import InputError, quoted
from paribus.estimator.learning.stages import stacks_outcomes
from paribus.estimator.scores import Scored
from paribus.estimator.smoothers import Neighbors
from paribus.numerics.arrays import Array, Several
from paribus.questions.doses.curves import Curves, choose_points, slopes
from paribus.questions.doses.ranges import Ranges
from paribus.questions.doses.reading import RangedTable, read_doses
from paribus.questions.doses.settings import MOST_CURVES, DoseSettings
from paribus.questions.doses.units import DosedUnits
from paribus.results.doses import DoseAnalysis, DoseColumns, Range, RowsUsed, Stretch, with_curve_verdicts
from paribus.results.record import to_record
from paribus.runs.running import describe_run, finished, running

_RANGES, _UNITS_PER_RANGE = 4, 250
_STRETCHES, _FEWEST_IN_STRETCH = 10, 60
_MANY_UNITS, _NEIGHBORS, _FEWEST_NEIGHBORS = 50_000, 16, 4


def run_dose_response(table: Table, settings: DoseSettings, *, quiet: bool = False) -> DoseResponse:
    check_accepted(settings.method.accept)
    settings = settings.with_patterns_expanded(table.names)
    with running(table.engine, quiet=quiet) as progress:
        analysis = _analyse(table, settings, progress)
    table.engine.release()
    warnings = with_accepted(analysis.warnings, settings.method.accept)
    record = to_record(replace(analysis, warnings=warnings, run=describe_run(table.engine, progress)))
    return DoseResponse(with_curve_verdicts(finished(record)), table.engine.session)


def _analyse(table: Table, settings: DoseSettings, progress: Progress) -> DoseAnalysis:
    progress.stage("checking the table")
    dose, doses = read_doses(table, settings)
    ranges = Ranges.of(doses, settings.ranges or int(np.clip(doses.total // _UNITS_PER_RANGE, 2, _RANGES)))
    stretches = Ranges.of(doses, _STRETCHES, _FEWEST_IN_STRETCH)
    with _about_ranges(ranges, dose.name):
        (study,), blocks = check_table(RangedTable(table, dose, ranges), settings.method, lambda _: Needs())
        if (groups := len(study.groups)) > MOST_CURVES:
            raise InputError(f"by makes {groups:,} groups, and the limit is {MOST_CURVES} curves. Merge some.")
        points = choose_points(doses, settings.doses, reduce(add, study.clusters).count if study.clusters else 0)
        run = pipeline.run(blocks, _for_its_size(study), [dose.name], progress)

    progress.stage("fitting the curve")
    units, tallies = _units_and_tallies(run.units.blocks, dose.name, stretches, study)
    curves = Curves(units, study, doses, ranges, stretches, points, _biases(run.diagnoses)).fit()
    if lost := sorted(set(settings.doses) - {point.dose for point in curves[0].points}):
        raise InputError(f"doses lists {quoted(lost)}, beyond all the units that have a weight. List doses further in.")

    checks = CurveChecks(curves, DoseSample.concat(tallies.samples), stretches.names, dose.name, study)
    gaps = checks.gaps(curves[0])
    of_stretches = stretches.low, stretches.high, tallies.weights[:, 0].astype(int), tallies.effective_sizes
    causes = {cause.replace("treatment", "dose"): rows for cause, rows in run.rows.dropped_for.items()}
    return DoseAnalysis(
        effects=list(slopes(curves, dose.name, study)),
        curve=[point for curve in curves for point in curve.points],
        ranges=list(map(Range, ranges.names, ranges.low, ranges.high, study.arms)),
        overlap=list(map(Stretch, stretches.names, *of_stretches, [gap.share for gap in gaps])),
        balance=tallies.balance(ranges.names, study),
        rows=RowsUsed(run.rows.read, run.rows.dropped, run.rows.used, causes),
        columns=DoseColumns(study.understood().covariates, curves[0].terms, stacks_outcomes(study)),
        settings=replace(settings, method=run.settings),
        index=run.index,
        source=replace(table.source, fingerprint=digest(study.fingerprint)),
        warnings=[*of_ranges(run.diagnoses, ranges.names, dose.name), *checks.warnings(gaps)],
    )


def _units_and_tallies(
    scores: Blocks[Several[Scored]], dose: str, stretches: Ranges, study: Study
) -> tuple[Blocks[DosedUnits], DoseTallies]:
    """The later passes need so little of the scores that it is kept in their place."""

    def with_tallies(comparisons: Several[Scored]) -> tuple[DosedUnits, DoseTallies]:
        units = DosedUnits.of(comparisons, dose)
        return units, DoseTallies.of(comparisons[0], units.dose, units.weight, stretches.low, study)

    kept = scores.map(with_tallies).keep()
    tallies = kept.map(itemgetter(1)).total(add)
    scores.engine.release(but=[kept])
    return kept.map(itemgetter(0)), tallies


def _for_its_size(study: Study) -> Study:
    """Each donor serves the units of all the other ranges, so fewer donors for each spread the weights as well."""
    if study.settings.smoother != Neighbors() or sum(study.arms) < _MANY_UNITS:
        return study
    count = max(_FEWEST_NEIGHBORS, _NEIGHBORS // len(study.treated_arms))
    return replace(study, settings=replace(study.settings, smoother=Neighbors(min(count, *study.arms))))


@contextmanager
def _about_ranges(ranges: Ranges, dose: str) -> Iterator[None]:
    """A refusal that speaks of arms says what they are."""
    try:
        yield
    except InputError as error:
        message = re.sub(", or list the arms to compare in treated| or a placebo", "", str(error))
        if re.search(r"\b([Aa]rms?|treated|donor)\b", message):
            named = ", ".join(f"{number} is {name}" for number, name in enumerate(ranges.names))
            message += f" The arms here are ranges of {dose!r}: {named}." + " Fewer may help." * (len(ranges) > 2)
        raise InputError(message) from None


def _biases(diagnoses: Sequence[Diagnosis]) -> Array:
    """Each range's allowance against the lowest, with the sign of the way that its estimate has come."""
    settled = (own.diagnostics.outcomes[0].settling for own in diagnoses)
    signed = (
        np.copysign(own.bias_allowance, own.stages[0].estimate - own.stages[-1].estimate) if own else 0
        for own in settled
    )
    return np.array([0.0, *signed])
