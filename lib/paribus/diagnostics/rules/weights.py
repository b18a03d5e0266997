"""Signs that the weights haven't made the arms alike, or weren't made as asked."""

import numpy as np

from paribus.diagnostics.covariates import slopes_on_gaps
from paribus.diagnostics.rules.covariates import after_treatment_in
from paribus.diagnostics.rules.evidence import Evidence, Warnings
from paribus.diagnostics.rules.overlap import imbalance_by_chance
from paribus.errors import counted, quoted
from paribus.results.warnings import StudyWarning

IMBALANCE = 0.1
_BEYOND_CHANCE = 3
_FARTHER = 1.25
_LEAN_LESS = "To lean on it less, try fewer neighbors, the local-linear smoother, a caliper, or exact matching."
_LEAN_LESS_IN_STRATA = (
    "To lean on it less, try fewer neighbors or a caliper. If the strata are small, match exactly on fewer columns, so "
    "that each unit has more donors to choose from."
)


def imbalance(evidence: Evidence) -> Warnings:
    """It is serious by what the outcome model leaves of it: the gaps, times the residuals' slopes."""
    uncorrected, least = evidence.settings.outcome_model == "none", max(IMBALANCE, imbalance_by_chance(evidence))
    if not evidence.balance or after_treatment_in(evidence):
        return
    arms, sample, matched = evidence.tallies.arms, evidence.sample.compared, len(evidence.study.encoding.matched)
    gaps = (arms[1].features.weighted_means - arms[0].features.weighted_means)[:matched]
    loadings, units = slopes_on_gaps(sample, gaps), arms[0].units + arms[1].units
    left = np.abs(loadings @ (arms[0].residual_products + arms[1].residual_products)[:matched]) / units
    chance = evidence.tallies.noise * np.sqrt(max(loadings @ gaps, 0) / units)
    left *= uncorrected | (left > _BEYOND_CHANCE * chance)
    corrected = evidence.in_errors(
        np.abs([fit.path.weighted - fit.path.adjusted for fit in evidence.diagnostics.outcomes])
    )

    ranked = sorted(evidence.balance, key=lambda row: -abs(row.after))
    apart = [row.covariate for row in ranked if abs(row.after) > least]
    named = apart or [ranked[0].covariate]
    sign = (
        f"After weighting, the arms still differ by up to {abs(ranked[0].after):.2f} standard deviations on "
        f"{quoted(named, 5)}"
    )
    advice = _LEAN_LESS_IN_STRATA if evidence.settings.exact else _LEAN_LESS
    if evidence.in_errors(left).max() > 1:
        fault = "nothing makes up for that" if uncorrected else "the outcome model makes up for only part of that"
        yield from evidence.graded(
            StudyWarning("imbalance", f"{sign}, and {fault}."),
            left,
            "Set outcome_model to auto." if evidence.settings.outcome_model != "auto" else advice,
        )
    elif apart and corrected.max() > 1:
        yield StudyWarning("imbalance", f"{sign}. The estimate leans on the outcome model for that. {advice}")


def informative_weights(evidence: Evidence) -> Warnings:
    """Sampling weights that go with the residuals bias the part of the estimate that doesn't heed the donors' own."""
    settings, arms = evidence.settings, evidence.tallies.arms
    factors = [arm.unadjusted_weight / (arm.weight or 1) / arm.units for arm in arms]
    shift = np.abs(factors[1] * arms[1].informative[0] - factors[0] * arms[0].informative[0])
    noise = np.sqrt(factors[1] ** 2 * arms[1].informative[1] + factors[0] ** 2 * arms[0].informative[1])
    cause = "the plain formula doesn't allow for that. Set calibrate to true"
    if settings.calibrates:
        cause = "a level with one unit of an arm can't allow for that. Merge strata or levels"
    for column, (outcome, effect) in enumerate(evidence.overall.items()):
        if shift[column] > max(_BEYOND_CHANCE * noise[column], effect.std_error / 2):
            yield StudyWarning(
                "informative-weights",
                f"The weights in {settings.weights!r} depend on {outcome!r} beyond what the outcome model explains, "
                f"and {cause}. The estimate may be off by about {shift[column]:.2g}.",
                serious=True,
                outcome=outcome,
            )


def small_strata(evidence: Evidence) -> Warnings:
    share = evidence.tallies.incomparable / evidence.tallies.population
    if share > 0.05:
        yield StudyWarning(
            "small-strata",
            f"{share:.0%} of the population lies in levels of {quoted(evidence.study.schema.absorbed)} that hold only "
            "one arm. Their effect is taken to be like that in the other levels. Merge levels, or match exactly to "
            "leave those units out.",
            serious=share > 0.5,
            subjects=evidence.study.schema.absorbed,
        )


def distant_donors(evidence: Evidence) -> Warnings:
    index = evidence.index
    if index.distance_ratio and index.distance_ratio > _FARTHER:
        setting = "probes or overlap" if index.name == "ann" else "bucket_size"
        yield StudyWarning(
            "distant-donors",
            f"The {index.name} index found donors {index.distance_ratio:.2f} times as far as the nearest ones, "
            f"which leaves more confounding. Raise {setting}, or use the exact index.",
        )


def widened_bandwidth(evidence: Evidence) -> Warnings:
    if widened := int(sum(arm.widened for arm in evidence.tallies.arms)):
        yield StudyWarning(
            "widened-bandwidth",
            f"{counted(widened, 'recipient')} had no donor within the bandwidth, and got the nearest. Widen it, or add "
            "a caliper.",
        )


def singular_fit(evidence: Evidence) -> Warnings:
    if singular := int(sum(arm.singular for arm in evidence.tallies.arms)):
        yield StudyWarning(
            "singular-fit",
            f"The local linear fit was singular for {counted(singular, 'recipient')}, which got the default ridge. "
            "Raise ridge or the bandwidth.",
        )
