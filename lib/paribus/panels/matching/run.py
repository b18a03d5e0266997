"""The steps from the histories to the estimates, for each outcome and each repeat."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from paribus.engines.progress import Progress
from paribus.inference.averages import Estimates
from paribus.inference.intervals import median_of_repeats
from paribus.inference.linked import LinkedEffects
from paribus.numerics.arrays import Array
from paribus.panels.design import Design
from paribus.panels.findings import CohortChecks, Findings, unrecorded
from paribus.panels.matching.comparisons import Compared, Comparing
from paribus.panels.matching.scheduling import run_searches
from paribus.panels.matching.searches import Search, plan_searches
from paribus.panels.reading import Panel
from paribus.questions.cohorts import Cells, Reported
from paribus.results.warnings import StudyWarning
from paribus.settings.limits import MOST_CORRELATED


def estimate_by_matching(panel: Panel, design: Design, decimal: str | None, progress: Progress) -> Findings:
    searches, method = plan_searches(panel, design), design.settings.method
    compared, by_outcome = list[Compared](), []
    for outcome in range(len(method.outcome)):
        own, repeats = [search for search in searches if search.outcome == outcome], []
        for step in range(method.repeats):
            comparing = Comparing(own, design, panel.times, panel.groups, (method.seed + step) % 2**63, decimal)
            found, effects = run_searches(comparing, panel, progress)
            compared += found if step == 0 else []
            repeats.append(_averages(effects, _cells(own, found, design), panel))
        by_outcome.append(_median(repeats))

    cells = _cells(searches, compared, design)
    estimates = Estimates(
        estimate=np.concatenate([own.estimate for own in by_outcome]),
        variance=np.concatenate([own.variance for own in by_outcome]),
        df=np.concatenate([own.df for own in by_outcome]),
        correlations=[correlation for own in by_outcome for correlation in own.correlations],
    )
    variances = np.array([effect.interval.std_error**2 for own in compared for effect in own.linked.effects])
    pseudo_events = variances * np.concatenate([own.linked.pseudo_events for own in compared])
    cohorts = list(_check_cohorts(searches, compared, panel, design))
    return Findings(
        cells, Reported.of(cells, bool(panel.groups), MOST_CORRELATED), estimates, pseudo_events, cohorts, []
    )


def _cells(searches: Sequence[Search], compared: Sequence[Compared], design: Design) -> Cells:
    comparison = np.concatenate([own.comparisons for own in searches])

    def of_each(values: list[int]) -> Array:
        return np.repeat(values, [len(own.comparisons) for own in searches])

    return Cells(
        outcome=of_each([own.outcome for own in searches]),
        group=of_each([own.group for own in searches]),
        cohort=design.cohort[comparison],
        time=design.time[comparison],
        event_time=design.event_time[comparison],
        n=np.array([effect.n for own in compared for effect in own.linked.effects]),
        controls=of_each([own.controls for own in compared]),
        left_out=of_each([own.left_out for own in searches]),
    )


def _averages(effects: LinkedEffects, cells: Cells, panel: Panel) -> Estimates:
    averages = Reported.of(cells, bool(panel.groups), MOST_CORRELATED).averages
    return effects.averages(averages.parts.toarray(), averages.families)


def _median(repeats: Sequence[Estimates]) -> Estimates:
    """The first repeat lends its correlations."""
    figures = (np.array([getattr(own, name) for own in repeats]) for name in ("estimate", "variance", "df"))
    estimate, error, df = median_of_repeats(*figures)
    return Estimates(estimate, error**2, df, repeats[0].correlations)


def _check_cohorts(
    searches: Sequence[Search], compared: Sequence[Compared], panel: Panel, design: Design
) -> Iterator[CohortChecks]:
    by_cohort = defaultdict(list)
    for search, own in zip(searches, compared, strict=True):
        by_cohort[search.outcome, search.group, int(design.cohort[search.comparisons[0]])].append((search, own))
    for (outcome, group, cohort), runs in by_cohort.items():
        warnings = [
            warning
            for search, own in runs
            for warning in _warnings(own, panel.times.label(design.base[search.comparisons[0]]), design)
        ]
        named = {
            name
            for warning in warnings
            if warning.code == "filled-values" and warning.serious
            for name in warning.subjects
        }
        for search, own in runs:
            if (is_after := design.time[search.comparisons] >= cohort).any():
                gaps = (gap for gap in own.diagnosis.unsupported if not named & set(gap.covariates))
                unsupported = [replace(gap, shift=gap.shift[is_after].mean(keepdims=True)) for gap in gaps]
                clusters = own.linked.treated_clusters
                yield CohortChecks(outcome, group, cohort, clusters, own.diagnosis.balance, unsupported, warnings)
                break


def _warnings(compared: Compared, base: object, design: Design) -> list[StudyWarning]:
    """No row can repeat another here, since reading the panel refused a unit that has two at one time."""
    warnings = [warning for warning in compared.diagnosis.warnings if warning.code != "repeated-rows"]
    lacking = [
        row.covariate.removesuffix(" is missing")
        for row in compared.diagnosis.balance
        if row.covariate.endswith(" is missing") and row.figures.missing_control > 1 - 1e-9
    ]
    if not lacking:
        return warnings
    others = (warning for warning in warnings if warning.code not in ("poor-overlap", "imbalance", "filled-values"))
    return [unrecorded(lacking, "comparison", base, design.settings), *others]
