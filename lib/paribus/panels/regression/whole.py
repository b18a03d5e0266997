"""The regressions' warnings about the whole table."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from paribus.diagnostics.rules.table import spellings
from paribus.errors import counted, quoted
from paribus.numerics.arrays import Array, quotient
from paribus.panels.regression.arms import COHORT
from paribus.panels.regression.checks import SMALL, Checks, Warnings
from paribus.panels.regression.fitting import Fits
from paribus.panels.regression.outcomes import Jumps, OutcomeValues, suspect_values
from paribus.questions.cohorts import Kind
from paribus.results.warnings import StudyWarning

_MOST_SKEWNESS = 0.5  # of the estimate. Here a 95% interval covers about 90% of the time.
_MOVED, _MOVED_FAR = 2, 4  # standard errors


def check_the_whole(
    checks: Checks, values: Sequence[OutcomeValues], jumps: Sequence[Jumps], skew: Array
) -> list[StudyWarning]:
    overall = np.flatnonzero((checks.reported.kind == Kind.OVERALL) & (checks.reported.place == 0))
    is_skewed = (np.abs(skew[overall]) > _MOST_SKEWNESS) & (checks.estimates.df[overall] >= SMALL)
    suspects = map(suspect_values, checks.design.settings.outcomes, values, jumps, is_skewed)
    return [*(own for each in suspects for own in each), *_unsettled(checks, overall), *_of_covariates(checks)]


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
