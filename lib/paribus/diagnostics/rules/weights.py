"""Signs that the weights haven't made the arms alike, or weren't made as asked."""

import numpy as np

from paribus.diagnostics.rules.evidence import Evidence, Warnings
from paribus.diagnostics.rules.overlap import imbalance_by_chance
from paribus.errors import counted, quoted
from paribus.results.warnings import StudyWarning

IMBALANCE = 0.1
_BEYOND_CHANCE = 3
_FARTHER = 1.25


def imbalance(evidence: Evidence) -> Warnings:
    uncorrected, least = evidence.settings.outcome_model == "none", max(IMBALANCE, imbalance_by_chance(evidence))
    ranked = sorted(evidence.balance, key=lambda row: -abs(row.after))
    left = [row for row in ranked if abs(row.after) > least] or (ranked[:1] if uncorrected else [])
    if not left:
        return
    control, treated = (side.features.weighted / (side.weight or 1) for side in evidence.tallies.arms)
    errors = np.array([effect.std_error for effect in evidence.overall.values()])
    slopes = evidence.sample.slopes()[:, : len(errors)]
    shift = np.max(np.abs((treated - control)[: len(slopes)] @ slopes) / np.where(errors > 0, errors, np.inf))
    if shift <= 1:
        return
    if uncorrected:
        advice = "Nothing makes up for that, so use an outcome model."
    else:
        advice = (
            "The outcome model has to make up for that. To lean on it less, try fewer neighbors, the local-linear "
            "smoother, a caliper, or exact matching on these."
        )
    yield StudyWarning(
        "imbalance",
        f"After weighting, the arms still differ by up to {abs(left[0].after):.2f} standard deviations on "
        f"{quoted((row.covariate for row in left), 5)}, which could move the estimate by {shift:.1f} standard errors. "
        f"{advice}",
        serious=uncorrected,
    )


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
