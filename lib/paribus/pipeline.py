"""The method, from a checked table to the record of a result. docs/architecture.md maps the paper onto it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from paribus.data.partitions import partition_units
from paribus.data.sample import draw_sample
from paribus.data.study import Study
from paribus.diagnostics.duplicates import find_repeated_ids
from paribus.diagnostics.findings import Findings, check_population, describe_method
from paribus.diagnostics.outliers import find_outliers
from paribus.diagnostics.tallies import TableTallies
from paribus.engines.base import Blocks
from paribus.engines.progress import Progress
from paribus.estimator.calibration import calibrate_weights
from paribus.estimator.compliers import divide_by_first_stage
from paribus.estimator.effects import covariance_of_rows
from paribus.estimator.family import adjust_for_families
from paribus.estimator.folds import assign_folds
from paribus.estimator.matcher import plan_matching
from paribus.estimator.nuisances import fit_nuisances
from paribus.estimator.population import choose_population
from paribus.estimator.record import Record, join_comparisons
from paribus.estimator.repeats import pool_repeats
from paribus.estimator.scores import Scored, Totals, score_comparisons
from paribus.estimator.settling import measure_settling
from paribus.estimator.tilting import Tilting
from paribus.estimator.times_used import count_times_used
from paribus.estimator.variance import estimate_variance
from paribus.heterogeneity.analysis import analyse_heterogeneity
from paribus.numerics.arrays import Array, Several
from paribus.sensitivity.analysis import analyse_sensitivity


class Run(NamedTuple):
    comparisons: list[Record]  # of each treated arm with the control
    covariance: Array | None  # of all their effects
    scores: Blocks[Several[Scored]]
    tilting: Tilting | None


def run(
    table: Blocks[pa.Table], study: Study, labels: list[str], progress: Progress, held: Sequence[Blocks[Any]] = ()
) -> Run:
    """`labels` are columns that travel with the units. `held` are kept blocks that the caller still needs."""
    progress.stage("dealing the units into folds")
    partitions = assign_folds(partition_units(table, study, labels), study).keep()
    sample = draw_sample(partitions, study)
    repeated_ids = find_repeated_ids(table, study)
    table.engine.release(but=[partitions, *held])

    progress.stage("fitting the outcome models")
    nuisances, partitions = fit_nuisances(partitions, sample, study)
    units = partitions.map(nuisances.predict).keep()
    sample = nuisances.with_log_odds(sample)

    progress.stage("matching and scoring")
    matcher = plan_matching(partitions, sample, study)
    population, tilting = choose_population(units, sample, matcher, study)
    matched, index_facts = count_times_used(population, matcher)
    scores = matched.map(lambda pair: score_comparisons(*pair, study)).keep()
    scores = calibrate_weights(scores, matcher.cross_fitted, study)

    totals, tallies = scores.totals(lambda part: (Totals.of_each(part, study), TableTallies.of(part, study)))
    check_population(totals, tallies, study)
    settling = measure_settling(scores, nuisances, matcher, study)
    biases = [own.allowance for own in settling]
    variances, covariance = estimate_variance(scores, totals, nuisances.outcomes, biases, matcher.cross_fitted, study)
    outliers = find_outliers(scores, tallies.extremes, tallies.unexplained, study)
    method = describe_method(matcher, index_facts, study)
    findings = Findings(study, method, tallies, sample, tilting, outliers, repeated_ids)
    comparisons = list(map(findings.of_comparison, study.treated_arms, totals, variances, settling))
    return Run(comparisons, covariance_of_rows(covariance, totals, variances, study), scores, tilting)


def run_and_combine(
    table: Blocks[pa.Table], study: Study, labels: list[str], progress: Progress, held: Sequence[Blocks[Any]] = ()
) -> tuple[Record, Blocks[Several[Scored]]]:
    """Run each repeat, and make one record of them all. Further questions are put to the given seed's scores."""
    settings, given, others = study.settings, list(table.engine.kept), []
    for step in range(1, settings.repeats):
        others.append(run(table, study.reseeded(step), [], progress, given).comparisons)
        table.engine.release(but=given)
    comparisons, covariance, scores, tilting = run(table, study, labels, progress, held)
    record = join_comparisons([pool_repeats(runs, settings.level) for runs in zip(comparisons, *others, strict=True)])
    record["effects"] = adjust_for_families(record["effects"], covariance, settings)
    if settings.instrument and covariance is not None:
        record = divide_by_first_stage(record, comparisons[0]["effects"], covariance, settings)
    if tilting and settings.sensitivity:
        progress.stage("measuring the sensitivity")
        record |= analyse_sensitivity(record, scores, tilting, study)
    if settings.modifiers:
        progress.stage("learning who gains")
        record["heterogeneity"] = analyse_heterogeneity([own["effects"][0] for own in comparisons], scores, study)
    return record, scores
