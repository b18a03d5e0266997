"""Signs that the rows aren't those that the user means: some are lost, or stand twice."""

import math

import numpy as np

from paribus.diagnostics.rules.evidence import Evidence, Warnings
from paribus.errors import counted, quoted, sentences
from paribus.estimator.population import CAUSES
from paribus.inference.intervals import Interval
from paribus.numerics.arrays import Array
from paribus.results.warnings import StudyWarning

_MANY_REPEATS = 0.05
_UNEVEN = 0.005  # the p-value of the arms' difference in loss
_FEWEST = 30  # units of a population
_FEW, _SMALL_SHARE = 100, 0.1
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


def uneven_loss(evidence: Evidence) -> Warnings:
    """Groups may lose rows in opposite arms, which hides it from the whole and still moves its effect."""
    if not evidence.excess_loss:
        return
    (whole, *in_groups), (control, treated), names = (
        evidence.excess_loss,
        evidence.shares_lost,
        evidence.study.losses.names,
    )
    warning, outcomes = StudyWarning("uneven-loss", "", subjects=names), evidence.sample.compared.outcomes
    missing, advice = f"{quoted(names)} {'are' if names[1:] else 'is'} missing", _against_loss(warning, evidence)

    def bound(excess: Interval) -> Array:
        return _trimming_bound(outcomes, min(abs(excess.estimate) / (1 - min(control, treated)), 0.99))

    def gap(excess: Interval) -> str:
        return (
            f"Among like units, the gap is {100 * abs(excess.estimate):.2g} points. So the arms' remaining units may "
            "differ."
        )

    uneven = {
        at: own
        for at, own in enumerate(in_groups, 1)
        if at in evidence.groups and own.p_value < _UNEVEN / len(in_groups)
    }
    if whole.p_value < _UNEVEN:
        sign = f"{missing} for {treated:.1%} of the treated and {control:.1%} of the controls. {gap(whole)}"
        yield from evidence.graded(warning.changed(message=sign), bound(whole), advice)
    elif uneven:
        sign = (
            f"{missing} more often in one arm than in the other, within {quoted(evidence.groups[at] for at in uneven)}."
        )
        parts = {at: bound(own) * evidence.population[at] / evidence.population[0] for at, own in uneven.items()}
        by_span = [[parts[at] for at in span if at in parts] for span in evidence.study.places.spans]
        shift = np.max([np.sum(own, axis=0) for own in by_span if own], axis=0)
        yield from evidence.graded(warning.changed(message=sign), shift, advice)
    for place, excess in uneven.items():
        group = evidence.groups[place]
        sign = (
            f"In group {quoted([group])}, {missing} more often among the "
            f"{'treated' if excess.estimate > 0 else 'controls'}. {gap(excess)}"
        )
        yield from evidence.graded(warning.changed(message=sign, group=group), bound(excess), advice, place)


def _against_loss(warning: StudyWarning, evidence: Evidence) -> str:
    settings, losses = evidence.settings, evidence.study.losses
    return sentences(
        "Set missing_outcomes to drop, so that the other outcomes keep their rows." * (len(losses.patterns) > 1),
        "If a missing value means zero or not yet, fill it in.",
        "If only some units can have the outcome, as only buyers have an order's value, use one that all have."
        * bool(set(losses.names) & set(settings.outcome)),
        "A covariate that the treatment or the outcome made missing is best left out."
        * ("missing_covariate" in evidence.rows.dropped_for),
        f"If it is missing at random within each arm, set accept to {warning.acceptance}.",
    )


def _trimming_bound(outcomes: Array, share: float) -> Array:
    """How far the mean moves without this share of the highest outcomes, or of the lowest (Lee 2009)."""
    ordered, tail = np.sort(outcomes, axis=0), math.ceil(share * len(outcomes))
    departures = np.abs([ordered[:tail].mean(axis=0), ordered[-tail:].mean(axis=0)] - ordered.mean(axis=0))
    return np.asarray(departures.max(axis=0) * share / (1 - share))


def repeated_rows(evidence: Evidence) -> Warnings:
    settings, ids = evidence.settings, evidence.repeated_ids
    share = max(ids.rows / evidence.study.schema.rows, evidence.table.repeats.share)
    if ids.ids:
        sign = f"{settings.id!r} has {counted(ids.ids, 'id')} in more than one row, such as {quoted(ids.examples)}"
    elif share:
        sign = f"About {share:.0%} of the rows repeat another in every column that is used, even the outcome"
    else:
        return
    advice, by_arm = (
        "If a join doubled them, drop the copies.",
        evidence.table.repeats.tied / evidence.table.repeats.units,
    )
    is_uneven = bool(evidence.table.repeats.share) and by_arm.max() > 2 * by_arm.min() + _MANY_REPEATS / 5
    if is_uneven:
        advice += " One arm has far more of them, so they move the estimate too."
    elif not settings.cluster:
        advice += " If they are one unit seen several times, set cluster. Else the interval is too narrow."
    serious = share > _MANY_REPEATS and (is_uneven or not settings.cluster)
    yield StudyWarning("repeated-rows", f"{sign}. {advice}", serious)


def small_population(evidence: Evidence) -> Warnings:
    """A handful of units is chosen by the noise of the rule that kept them, which no interval allows for."""
    lost = {cause: int(evidence.table.left_out_for(cause) @ evidence.membership) for cause in CAUSES}
    kept, cause = int(evidence.population[0]), max(lost, key=lost.__getitem__)
    everyone = kept + sum(lost.values())
    if (kept < _FEWEST and kept < everyone / 2) or (kept < _FEW and kept < _SMALL_SHARE * everyone):
        advice = {
            "trim": "Lower trim, or set it to auto.",
            "caliper": "Widen the caliper.",
            "no_donor": "Match exactly on fewer columns.",
        }
        yield StudyWarning(
            "small-population",
            f"The effect is averaged over only {kept:,} of {counted(everyone, 'unit')}, since {lost[cause]:,} were "
            f"{_CAUSES[cause] if cause == 'trim' else f'left out {_CAUSES[cause]}'}. {advice[cause]}",
            serious=True,
        )


def dropped_rows(evidence: Evidence) -> Warnings:
    rows, excess = evidence.rows, evidence.excess_loss
    if not rows.dropped:
        return
    causes = ", ".join(f"{count:,} {_CAUSES[cause]}" for cause, count in rows.dropped_for.items())
    lacks_outcomes, is_even = "missing_outcome" in rows.dropped_for, not excess or excess[0].p_value >= _UNEVEN
    yield StudyWarning(
        "dropped-rows",
        sentences(
            f"Dropped {rows.dropped:,} of {counted(rows.read, 'row')}: {causes}. The population changed to the units "
            "that remain. Check that they are the ones you mean.",
            "Their effect is right only if outcomes are missing at random, given the covariates." * lacks_outcomes,
            "To keep the units without an outcome, set missing_outcomes to impute." * (lacks_outcomes and is_even),
            "To keep those with no donor in their stratum, match exactly on fewer columns, and give amounts as "
            "covariates instead." * ("no_donor" in rows.dropped_for and bool(evidence.settings.exact)),
        ),
    )


def dropped_groups(evidence: Evidence) -> Warnings:
    settings, names = evidence.settings, dict(enumerate(evidence.study.group_names, 1))
    narrowed = ", or the caliper or trimming leaves it no unit" * bool(settings.trim or settings.caliper is not None)
    causes = {
        False: f"lacks one of the arms{' with an outcome' * bool(evidence.study.losses.by_arm.any())}{narrowed}",
        True: f"lies in one cluster of {settings.cluster!r}",
    }
    for has_units, cause in causes.items():
        lost = [
            name
            for at, name in names.items()
            if at not in evidence.groups and bool(evidence.population[at]) == has_units
        ]
        if lost:
            message = (
                f"No effect is given for {quoted(lost)}, since {'each' if lost[1:] else 'it'} {cause}. Merge groups."
            )
            yield StudyWarning("dropped-groups", message, group=None if lost[1:] else lost[0])
