"""Signs that the table isn't what the user takes it for."""

import numpy as np

from paribus.diagnostics.rules.evidence import Doubt, Doubts, Evidence
from paribus.errors import counted, quoted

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


def outliers(evidence: Evidence) -> Doubts:
    for found in evidence.outliers:
        some, them = ("a value", "it") if len(found.values) == 1 else ("values", "them")
        values = ", ".join(dict.fromkeys(f"{value:.10g}" for value in found.values))
        without = found.estimates_without[evidence.arm - 1]
        yield Doubt(
            f"The outcome {found.outcome!r} has {some} far beyond all others: {values}. Without {them}, the estimate "
            f"is about {without:.4g}. Check for an error, or a code for a missing value.",
            serious=True,
            outcome=found.outcome,
        )
    for outcome in _too_skewed(evidence):
        if all(found.outcome != outcome for found in evidence.outliers):
            yield Doubt(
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
    return [study.settings.outcome[column] for column in np.flatnonzero(skewed & ~evidence.events.two_valued)]


def leaky_covariate(evidence: Evidence) -> Doubts:
    study, arms = evidence.study, evidence.tallies.arms
    noise = np.sqrt(evidence.tallies.unexplained / sum(study.arms))
    raw_variance = sum(arm.outcomes.variation / arm.units**2 for arm in arms)
    for column, outcome in enumerate(evidence.record["diagnostics"]["outcomes"] if study.encoding.matched else ()):
        correlations, path = np.maximum(*evidence.glance.correlations(column)), outcome["path"]
        if (closest := correlations.max()) > _CLOSE:
            # A true baseline can be as close. A leak explains the difference away, and leaves next to no effect.
            explains = (
                closest > _VERY_CLOSE or (path["raw"] - path["adjusted"]) ** 2 > 9 * np.asarray(raw_variance)[column]
            )
            yield Doubt(
                f"The covariate {study.encoding.matched[correlations.argmax()].variable!r} is nearly the outcome "
                f"{outcome['outcome']!r}: their correlation is {closest:.3f}. If it was measured after the treatment, "
                "adjusting for it hides the effect. Leave it out, unless you are sure that it came before.",
                serious=closest > _COPY or (explains and abs(path["adjusted"]) < 0.5 * noise[column]),
                outcome=outcome["outcome"],
            )


def repeated_rows(evidence: Evidence) -> Doubts:
    settings, ids, (units, repeats, by_chance) = (
        evidence.study.settings,
        evidence.repeated_ids,
        evidence.table.repeated_rows,
    )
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
    yield Doubt(f"{sign}. {advice}", serious=share > _MANY_REPEATS and not settings.cluster)


def spellings(evidence: Evidence) -> Doubts:
    schema = evidence.study.schema
    of_arms = {
        evidence.study.settings.treatment: [(alike, True) for alike in schema.arms.merged if schema.arms.names[2:]]
    }
    signs = [
        f"In {name!r}, {quoted(alike)} "
        + ("are taken for one level." if is_merged else "are taken for different codes.")
        for name, variants in (of_arms | schema.variants).items()
        for alike, is_merged in variants
    ]
    if signs:
        more = f" So it goes for {len(signs) - 6:,} more." * (len(signs) > 6)
        yield Doubt(f"{' '.join(signs[:6])}{more} If that is wrong, correct their spelling in the table.")


def dropped_rows(evidence: Evidence) -> Doubts:
    rows = evidence.record["rows"]
    if rows["dropped"]:
        causes = ", ".join(f"{count:,} {_CAUSES[cause]}" for cause, count in rows["dropped_for"].items())
        yield Doubt(
            f"Dropped {rows['dropped']:,} of {counted(rows['read'], 'row')}: {causes}. The population changed: the "
            "effect holds for the units that remain. Check that they are the ones you mean."
        )


def dropped_groups(evidence: Evidence) -> Doubts:
    if lost := [name for place, name in enumerate(evidence.study.group_names, 1) if place not in evidence.groups]:
        yield Doubt(
            f"No effect is given for {quoted(lost)}: a group needs matched units, in more than one cluster. "
            "Merge groups.",
            group=lost[0] if len(lost) == 1 else None,
        )


def filled_values(evidence: Evidence) -> Doubts:
    used = {name: rows for name, rows in evidence.study.filled.items() if name not in evidence.study.encoding.constant}
    if filled := [f"{name!r} ({counted(rows, 'row')})" for name, rows in used.items()]:
        yield Doubt(
            f"Values are missing in {', '.join(filled[:8])}{' and more' * (len(filled) > 8)}. They were filled, and an "
            "indicator was added. To drop those rows instead, set missing to drop."
        )
    for name, rows in evidence.study.missing_placebos.items():
        yield Doubt(f"The placebo {name!r} is missing in {counted(rows, 'row')}, which got its median.", outcome=name)


def constant_covariate(evidence: Evidence) -> Doubts:
    if constant := evidence.study.encoding.constant:
        yield Doubt(f"Left out {quoted(constant)}, for not varying. Check that this is expected.")
