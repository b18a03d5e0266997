"""The regressions' warnings about the whole table."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from paribus.diagnostics.rules.table import spellings
from paribus.errors import counted, quoted
from paribus.numerics.arrays import Array, quotient
from paribus.panels.regression.arms import COHORT, COHORT_AT_BASE, OTHERS, OTHERS_AT_BASE
from paribus.panels.regression.checks import SMALL, Checks, Warnings
from paribus.panels.regression.fitting import Fits
from paribus.panels.regression.outcomes import Jumps, OutcomeValues, suspect_values
from paribus.questions.cohorts import Kind
from paribus.results.warnings import StudyWarning

_MOST_SKEWNESS = 0.5  # of the estimate. Here a 95% interval covers about 90% of the time.
_SAME_CLUSTERS = 0.9  # the least share of a side's clusters at one time that it must have at the other
_SURELY_SAMPLED = 8  # people in a cluster at one time. With so many, it isn't absent by chance.
_MOVED, _MOVED_FAR = 2, 4  # standard errors


def check_the_whole(
    checks: Checks, values: Sequence[OutcomeValues], jumps: Sequence[Jumps], skew: Array
) -> list[StudyWarning]:
    overall = np.flatnonzero((checks.reported.kind == Kind.OVERALL) & (checks.reported.place == 0))
    is_skewed = (np.abs(skew[overall]) > _MOST_SKEWNESS) & (checks.estimates.df[overall] >= SMALL)
    suspects = map(suspect_values, checks.design.settings.outcomes, values, jumps, is_skewed)
    found = *_unsettled(checks, overall), *_clusters_come_and_go(checks), *_of_covariates(checks)
    return [*(own for each in suspects for own in each), *found]


def _clusters_come_and_go(checks: Checks) -> Warnings:
    """In cross-sections nothing takes out a cluster's own level, so a side must have the same ones at both times."""
    settings, cells = checks.design.settings, checks.cells
    if settings.unit or not settings.method.cluster:
        return
    now, before = checks.clusters[:, [COHORT, OTHERS]], checks.clusters[:, [COHORT_AT_BASE, OTHERS_AT_BASE]]
    people = np.minimum(
        checks.sums.units[:, [COHORT, OTHERS]] / now, checks.sums.units[:, [COHORT_AT_BASE, OTHERS_AT_BASE]] / before
    )
    differs = (np.minimum(now, before) < _SAME_CLUSTERS * np.maximum(now, before)) & (people >= _SURELY_SAMPLED)
    differs &= (cells.time >= cells.cohort)[:, None]
    for at, side in np.argwhere(differs)[:1]:
        whose = f"{'The controls of cohort' if side else 'The people of cohort'} {checks.times.label(cells.cohort[at])}"
        message = (
            f"{whose} lie in {counted(now[at, side], 'cluster')} of {settings.method.cluster!r} at the time "
            f"{checks.times.label(cells.time[at])}, and in {before[at, side]:,} at the base time. The clusters' own "
            "levels then pass for an effect. Keep only those that are seen throughout."
        )
        yield StudyWarning("uneven-loss", message, serious=True)


def _unsettled(checks: Checks, overall: Array) -> Warnings:
    """If the finer half of the curved terms still moves the estimate, yet finer ones might too."""
    settings, coarser = checks.design.settings, Fits.of(checks.sums, checks.terms.coarser())
    weights = checks.reported.averages.parts[overall].multiply(checks.sums.mass[:, COHORT])
    moves = weights @ (checks.fits.estimate - coarser.estimate) / (weights @ np.ones(len(checks.cells)))
    shifts = quotient(np.abs(moves), np.sqrt(checks.estimates.variance[overall]))
    for outcome, shift in zip(settings.outcomes, shifts, strict=True):
        if shift > _MOVED:
            message = (
                f"The finer half of the regression's terms moves the effect on {outcome!r} by {shift:.1f} standard "
                "errors, so the trends may bend more sharply than it can follow. Add the rule or score that aimed "
                "the treatment." + " Or set smoother to neighbors, which matches and boosts." * bool(settings.unit)
            )
            yield StudyWarning("model-dependent", message, serious=shift > _MOVED_FAR, outcome=outcome)


def _of_covariates(checks: Checks) -> Warnings:
    if (study := checks.adjustment.study) is None:
        return
    if filled := [name for name in study.filled if name not in study.encoding.constant]:
        message = (
            f"Values are missing in {quoted(filled)}. A number got its median and an indicator, and a category a "
            "level of its own. To drop those units instead, set missing to drop."
        )
        yield StudyWarning("filled-values", message, subjects=filled)
    if constant := study.encoding.constant:
        message = f"Left out {quoted(constant)}, for not varying. Check that this is expected."
        yield StudyWarning("constant-covariate", message, subjects=constant)
    if study.dropped:
        causes = {"missing_weight": "no weight", "zero_weight": "a weight of zero"}
        lost = (
            f"{counted(rows, 'row')} with {causes.get(cause, 'a missing covariate')}"
            for cause, rows in study.dropped.items()
        )
        yield StudyWarning("dropped-rows", f"The comparisons left out {'; '.join(lost)}.")
    # That rule reads nothing of its evidence but the study.
    yield from spellings(cast(Any, checks.adjustment))
