"""Signs that the table isn't what the user takes it for."""

import numpy as np

from paribus.data.names import folded
from paribus.data.roles import Kind
from paribus.diagnostics.rules.evidence import Evidence, Warnings
from paribus.errors import counted, quoted
from paribus.results.warnings import StudyWarning

_CLOSE, _VERY_CLOSE, _COPY = 0.97, 0.995, 0.9999  # correlations with the outcome
_MOST_SKEWNESS = 0.5  # of the estimate. Here a 95% interval covers about 90% of the time.
_MANY_REPEATS = 0.05
_CAUSES = {
    "missing_treatment": "without a treatment",
    "missing_instrument": "without an instrument",
    "other_arm": "of arms that weren't asked for",
    "missing_weight": "without a weight",
    "zero_weight": "with a weight of zero",
    "trim": "trimmed for their propensity",
    "missing_outcome": "without an outcome",
    "missing_covariate": "with a missing covariate",
    "no_donor": "with no donor in their stratum",
    "caliper": "with no donor within the caliper",
}


def outliers(evidence: Evidence) -> Warnings:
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
    for outcome in _too_skewed(evidence):
        if all(found.outcome != outcome for found in evidence.outliers):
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
    skewed = np.abs(cubes * of_weights) * sum(study.arms) ** 0.5 > _MOST_SKEWNESS * squares**1.5
    return [study.roles.measures[column].name for column in np.flatnonzero(skewed & ~evidence.events.sizes.two_valued)]


def leaky_covariate(evidence: Evidence) -> Warnings:
    yield from _adjusted_earlier_outcomes(evidence)
    study, arms = evidence.study, evidence.tallies.arms
    noise = np.sqrt(evidence.tallies.unexplained / sum(study.arms))
    raw_variance = arms[0].outcomes.variation / arms[0].units ** 2 + arms[1].outcomes.variation / arms[1].units ** 2
    for column, fit in enumerate(evidence.diagnostics.outcomes if study.encoding.matched else ()):
        if study.roles.measures[column].kind == Kind.TAKE_UP:  # it may well be easy to predict
            continue
        correlations, path = np.maximum(*evidence.sample.correlations(column)), fit.path
        if (closest := correlations.max()) > _CLOSE:
            # A true baseline can be as close. A leak explains the difference away, and leaves next to no effect.
            explains = closest > _VERY_CLOSE or (path.raw - path.adjusted) ** 2 > 9 * raw_variance[column]
            covariate = study.encoding.matched[correlations.argmax()].variable
            yield StudyWarning(
                "leaky-covariate",
                f"The covariate {covariate!r} is nearly the outcome {fit.outcome!r}: their correlation is "
                f"{closest:.3f}. If it was measured after the treatment, adjusting for it hides the effect. Leave it "
                "out, unless you are sure that it came before.",
                serious=closest > _COPY or (explains and abs(path.adjusted) < 0.5 * noise[column]),
                outcome=fit.outcome,
                subject=covariate,
            )


def _adjusted_earlier_outcomes(evidence: Evidence) -> Warnings:
    adjusted = set(map(folded, evidence.study.roles.covariates + evidence.settings.strata))
    for measure in evidence.study.roles.measures:
        if measure.before and folded(measure.before) in adjusted:
            yield StudyWarning(
                "leaky-covariate",
                f"{measure.before!r} is both subtracted from {measure.name!r} and adjusted for. That is no difference "
                "in differences: it assumes that units with the same earlier outcome are alike, and not that trends "
                "are parallel. Leave it out of the covariates. If you mean that assumption, leave out before instead.",
                serious=True,
                outcome=measure.name,
                subject=measure.before,
            )
    for modifier in evidence.study.roles.unadjusted:
        yield StudyWarning(
            "leaky-covariate",
            f"The modifier {modifier!r} is also subtracted from an outcome, so its noise is part of the change. The "
            "overall effect holds, but the slopes, fifths, test, rule and predictions may show differences that are "
            "only that noise. Use a still earlier outcome as the modifier.",
            subject=modifier,
        )


def repeated_rows(evidence: Evidence) -> Warnings:
    settings, ids = evidence.settings, evidence.repeated_ids
    units, repeats, by_chance = evidence.table.repeated_rows
    if ids.ids:
        share = ids.rows / evidence.study.schema.rows
        sign = f"{settings.id!r} has {counted(ids.ids, 'id')} in more than one row, such as {quoted(ids.examples)}"
    elif repeats > max(10, 0.01 * units, 5 * by_chance):
        share = repeats / units
        sign = f"About {share:.0%} of the rows repeat another in every column that is used, even the outcome"
    else:
        return
    advice = "If a join doubled them, drop the copies."
    if not settings.cluster:
        advice += " If they are one unit seen several times, set cluster. Else the interval is too narrow."
    yield StudyWarning("repeated-rows", f"{sign}. {advice}", serious=share > _MANY_REPEATS and not settings.cluster)


def spellings(evidence: Evidence) -> Warnings:
    schema = evidence.study.schema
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


def dropped_rows(evidence: Evidence) -> Warnings:
    rows = evidence.rows
    if rows.dropped:
        causes = ", ".join(f"{count:,} {_CAUSES[cause]}" for cause, count in rows.dropped_for.items())
        yield StudyWarning(
            "dropped-rows",
            f"Dropped {rows.dropped:,} of {counted(rows.read, 'row')}: {causes}. The population changed: the "
            "effect holds for the units that remain. Check that they are the ones you mean.",
        )


def dropped_groups(evidence: Evidence) -> Warnings:
    if lost := [name for place, name in enumerate(evidence.study.group_names, 1) if place not in evidence.groups]:
        yield StudyWarning(
            "dropped-groups",
            f"No effect is given for {quoted(lost)}: a group needs matched units, in more than one cluster. "
            "Merge groups.",
            group=lost[0] if len(lost) == 1 else None,
        )


def filled_values(evidence: Evidence) -> Warnings:
    used = {name: rows for name, rows in evidence.study.filled.items() if name not in evidence.study.encoding.constant}
    if filled := [f"{name!r} ({counted(rows, 'row')})" for name, rows in used.items()]:
        yield StudyWarning(
            "filled-values",
            f"Values are missing in {', '.join(filled[:8])}{' and more' if filled[8:] else ''}. They were filled, "
            "and an indicator was added. To drop those rows instead, set missing to drop.",
        )
    for name, rows in evidence.study.missing_placebos.items():
        yield StudyWarning(
            "filled-values",
            f"The placebo {name!r} is missing in {counted(rows, 'row')}, which got its median.",
            outcome=name,
        )


def constant_covariate(evidence: Evidence) -> Warnings:
    if constant := evidence.study.encoding.constant:
        yield StudyWarning(
            "constant-covariate", f"Left out {quoted(constant)}, for not varying. Check that this is expected."
        )
