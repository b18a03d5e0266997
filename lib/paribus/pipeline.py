"""The whole method, step by step. It is written once, for every engine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import pyarrow as pa

from paribus import questions
from paribus.data.partitions import partition_units
from paribus.data.sample import draw_sample
from paribus.data.study import Study
from paribus.diagnostics.duplicates import find_repeated_ids
from paribus.diagnostics.findings import Diagnosis, Findings, check_population
from paribus.diagnostics.loss import measure_excess_loss
from paribus.diagnostics.outliers import find_outliers
from paribus.diagnostics.pooling import join_arms, pool_repeats
from paribus.diagnostics.tallies import TableTallies
from paribus.engines.base import Blocks
from paribus.engines.progress import Progress
from paribus.estimator.calibration import calibrate_weights
from paribus.estimator.censoring.completing import complete_times
from paribus.estimator.folds import assign_folds
from paribus.estimator.matcher import plan_matching
from paribus.estimator.nuisances import fit_nuisances
from paribus.estimator.pairs import check_number_of_pairs
from paribus.estimator.population import choose_population
from paribus.estimator.scores import score_comparisons
from paribus.estimator.times_used import IndexFacts, count_times_used
from paribus.inference.covariance import estimate_covariance
from paribus.inference.means import Means, Repeat
from paribus.inference.settling import measure_settling
from paribus.inference.totals import Totals
from paribus.questions.question import UnitScores
from paribus.questions.ratio_metrics import for_ratio_metrics
from paribus.results.analysis import Analysis, RowCounts
from paribus.results.warnings import StudyWarning
from paribus.settings import Settings


@dataclass(frozen=True)
class Run:
    """What one seed gives."""

    means: Means
    diagnoses: list[Diagnosis]  # of each treated arm's comparison with the control
    settings: Settings  # with what was chosen for those that were left open
    index: IndexFacts
    rows: RowCounts
    units: UnitScores


def run(
    table: Blocks[pa.Table], study: Study, labels: list[str], progress: Progress, held: Sequence[Blocks[Any]] = ()
) -> Run:
    """`labels` are columns that travel with the units. `held` are kept blocks that the caller still needs."""
    progress.stage("dealing the units into folds")
    partitions = assign_folds(partition_units(table, study, labels), study).keep()
    sample = draw_sample(partitions, study)
    if study.settings.matches and not study.place:
        check_number_of_pairs(sample, study, in_process=not table.engine.session)
    repeated_ids, excess_loss = find_repeated_ids(table, study), measure_excess_loss(table, study)
    table.engine.release(but=[partitions, *held])

    hazards = None
    if study.settings.event:
        progress.stage("allowing for censoring")
        partitions, sample, hazards = complete_times(partitions, sample, study)

    progress.stage("fitting the outcome models")
    nuisances, partitions = fit_nuisances(partitions, sample, study)
    units = partitions.map(nuisances.predict).keep()
    sample = nuisances.with_log_odds(sample)

    progress.stage("matching and scoring")
    matcher = plan_matching(partitions, sample, study)
    population, tilting = choose_population(units, sample, matcher, study)
    matched, index = count_times_used(population, matcher)
    scores = matched.map(lambda pair: score_comparisons(*pair, study)).keep()
    scores = calibrate_weights(scores, matcher.cross_fitted, study)

    totals, tallies = scores.totals(lambda part: (Totals.of_each(part, study), TableTallies.of(part, study)))
    check_population(totals, tallies, study)
    settling = measure_settling(scores, nuisances, matcher, study)
    biases = [own.allowance for own in settling]
    covariance = estimate_covariance(scores, totals, nuisances.outcomes, biases, matcher.cross_fitted, study)
    means = Means(study, [Repeat(totals, covariance)])

    outliers = find_outliers(scores, tallies.extremes, tallies.unexplained, study)
    settings = replace(study.settings, smoother=matcher.smoother, metric=matcher.metric.name)
    findings = Findings(means, settings, index, tallies, sample, tilting, outliers, repeated_ids, excess_loss)
    diagnoses = list(map(findings.of_comparison, study.treated_arms, settling))
    scored = UnitScores(scores, tilting, matcher.cross_fitted, progress, matcher, sample, biases, hazards)
    scored = replace(
        scored, measured={type(own): [own.measure(means, scored)] for own in questions.asked_by(study.settings)}
    )
    return Run(means, diagnoses, settings, index, findings.rows, scored)


def analyse(
    table: Blocks[pa.Table], study: Study, labels: list[str], progress: Progress, held: Sequence[Blocks[Any]] = ()
) -> tuple[Analysis, UnitScores]:
    """Run each repeat, and put the questions to them all. The given seed runs last, since its scores are kept."""
    for question in questions.asked_by(study.settings):
        question.check(study)
    others, kept = [], list(table.engine.kept)
    for step in range(1, study.settings.repeats):
        others.append(run(table, study.reseeded(step), [], progress, kept))
        table.engine.release(but=kept)
    given = run(table, study, labels, progress, held)
    runs = [given, *others]

    means = Means(study, [repeat for own in runs for repeat in own.means.repeats])
    asked = [own for own in questions.asked_by(study.settings) if not (own.of_first_outcome and study.place)]
    measured = {kind: [own.units.measured[kind][0] for own in runs] for kind in given.units.measured}
    answers = [dict(question.answer(means, replace(given.units, measured=measured))) for question in asked]
    further = [cast(StudyWarning, own) for answer in answers for own in answer.pop("warnings", ())]
    pooled = [pool_repeats([own.diagnoses[arm - 1] for own in runs], arm, means) for arm in study.treated_arms]
    diagnostics, warnings = join_arms(pooled, study.arm_names)
    analysis = Analysis(
        tables={name: rows for answer in answers for name, rows in answer.items()},
        settings=given.settings,
        index=given.index,
        rows=given.rows,
        columns=study.understood(),
        groups=study.places.described() or None,
        balance=[row for diagnosis in pooled for row in diagnosis.balance],
        diagnostics=diagnostics,
        warnings=[*warnings, *further],
    )
    return for_ratio_metrics(analysis, means), given.units
