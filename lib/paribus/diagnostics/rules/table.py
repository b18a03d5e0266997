"""Signs that the table's values aren't what the user takes them for."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from paribus.data.dates import CENTURIES
from paribus.diagnostics.covariates import coded_covariates, confounding_by
from paribus.diagnostics.rules.evidence import Evidence, Warnings
from paribus.errors import counted, percentage, quoted
from paribus.numerics.arrays import quotient
from paribus.results.verdicts import LIKE_A_CODE, label
from paribus.results.warnings import StudyWarning

_MOST_SKEWNESS = 0.5  # of the estimate. Here a 95% interval covers about 90% of the time.
_BEYOND_CHANCE = 5  # standard errors of the skewness of normal noise, which has long tails in a small sample
_MOST_CODED = 10


def outliers(evidence: Evidence) -> Warnings:
    for warning in _extreme_outcomes(evidence):
        is_censored = evidence.settings.event and warning.outcome == evidence.settings.outcome[0]
        yield from _of_censored_time(warning, evidence) if is_censored else [warning]
    yield from _coded_covariates(evidence)


def _of_censored_time(warning: StudyWarning, evidence: Evidence) -> Warnings:
    """It is capped at the last horizon, which is no code. Its extreme values are stand-ins, and not the table's."""
    last, code = evidence.settings.horizons[-1], evidence.study.sentinels.get(warning.outcome or "")
    if code and LIKE_A_CODE in warning.message:
        yield from [warning] if code.value != last else []
    else:
        message = (
            f"A few units decide the restricted mean to {label(last)}: they had the event or were followed when "
            "next to no like unit was. Choose other horizons, or use more data."
        )
        yield warning.changed(code="distant-horizon", message=message, subjects=[label(last)])


def _extreme_outcomes(evidence: Evidence) -> Warnings:
    for found in evidence.outliers:
        some, them = ("a value", "it") if len(found.values) == 1 else ("values", "them")
        values = ", ".join(dict.fromkeys(f"{value:.10g}" for value in found.values))
        without = found.estimates_without[evidence.arm - 1]
        yield StudyWarning(
            "outliers",
            f"The outcome {found.outcome!r} has {some} far beyond all others: {values}. Without {them}, the estimate "
            f"is about {without:.4g}. Check for an error, or a code for a missing value.",
            serious=True,
            outcome=found.outcome,
        )
    named = {found.outcome for found in evidence.outliers}
    for outcome, code in evidence.study.sentinels.items():
        if outcome not in named:
            yield StudyWarning(
                "outliers",
                f"The outcome {outcome!r} is {code.value:.10g} in {counted(code.rows, 'row')}, which {LIKE_A_CODE}. "
                "It was taken as a number. If it is a code, make those values missing. "
                f"If not, set accept to {[f'outliers:{outcome}']!r}.",
                serious=True,
                outcome=outcome,
            )
    for outcome in _too_skewed(evidence):
        if outcome not in named and outcome not in evidence.study.sentinels:
            yield StudyWarning(
                "outliers",
                f"A few very large values of {outcome!r} decide the estimate, and the smaller arm is too small to "
                "hold its share of them. Cap the outcome, or take its logarithm.",
                serious=True,
                outcome=outcome,
            )


def _too_skewed(evidence: Evidence) -> list[str]:
    """The outcomes whose estimate is far from normal, if both arms' residuals are as skewed as they are together."""
    (control, treated), study = evidence.tallies.arms, evidence.study
    squares, cubes = evidence.tallies.unexplained, control.cubed_residuals + treated.cubed_residuals
    of_weights = (treated.cubed_weight - control.cubed_weight) / (
        treated.squared_weight + control.squared_weight
    ) ** 1.5
    skewness = quotient(np.abs(cubes) * sum(study.arms) ** 0.5, squares**1.5)
    skewed = (skewness * abs(of_weights) > _MOST_SKEWNESS) & (skewness > _BEYOND_CHANCE * (6 / sum(study.arms)) ** 0.5)
    return [study.roles.measures[column].name for column in np.flatnonzero(skewed & ~evidence.events.sizes.two_valued)]


def _coded_covariates(evidence: Evidence) -> Warnings:
    """The code can spoil all that the covariate does."""
    sample = evidence.sample.compared
    for name, code, members in islice(coded_covariates(sample), _MOST_CODED):
        sign = (
            f"The covariate {name!r} is {code.value:.10g} in about {percentage(members.mean())} of the rows, which "
            "looks like a code for a missing value. It was taken as a number."
        )
        shift = np.abs(confounding_by([name], sample.take(~members)))
        advice = f"If it is a code, make those values missing. If not, set accept to {[f'outliers:{name}']!r}."
        yield from evidence.graded(StudyWarning("outliers", sign, subjects=[name]), shift, advice)


def spellings(evidence: Evidence) -> Warnings:
    schema = evidence.study.schema
    yield from short_years(schema.short_years)
    of_arms = {schema.roles.assignment: [(alike, True) for alike in schema.arms.merged if schema.arms.names[2:]]}
    signs = [
        f"In {name!r}, {quoted(alike)} "
        + ("are taken for one level." if is_merged else "are taken for different codes.")
        for name, variants in (of_arms | schema.variants).items()
        for alike, is_merged in variants
    ]
    if signs:
        more = f" So it goes for {len(signs) - 6:,} more." if len(signs) > 6 else ""
        yield StudyWarning(
            "spellings", f"{' '.join(signs[:6])}{more} If that is wrong, correct their spelling in the table."
        )


def short_years(columns: Sequence[str]) -> Warnings:
    if columns:
        message = f"The dates in {quoted(columns)} have {CENTURIES}. If that is wrong, write the years in full."
        yield StudyWarning("spellings", message, subjects=columns)
