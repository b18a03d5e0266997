"""Signs that a covariate shouldn't be adjusted for, or can't do its work."""

from itertools import islice

import numpy as np

from paribus.data.names import folded
from paribus.data.roles import Kind
from paribus.diagnostics.covariates import (
    OfTheTreated,
    closest_formula,
    confounding_by,
    consequences,
    correlations,
    gates,
    missing_together,
    moved_by,
    varying_only_when_treated,
)
from paribus.diagnostics.rules.evidence import Evidence, Warnings, consequence
from paribus.diagnostics.support import BEYOND_CHANCE, shift_of
from paribus.errors import counted, quoted, sentences
from paribus.numerics.arrays import Array
from paribus.results.warnings import StudyWarning

_CLOSE, _VERY_CLOSE, _COPY = 0.97, 0.995, 0.9999  # correlations with the outcome
_EXACT, _NEARLY_EXACT = 2e-4, 5e-3  # shares of its variance that the covariates leave
_MOST_SUSPECTS = 5  # covariates that are looked into


def leaky_covariate(evidence: Evidence) -> Warnings:
    yield from _adjusted_earlier_outcomes(evidence)
    for column, name in enumerate(evidence.effects if evidence.study.encoding.matched else ()):
        if evidence.study.roles.measures[column].kind != Kind.TAKE_UP:  # that may well be easy to predict
            alone = list(_leaks_of_one(evidence, column, name))
            yield from alone
            yield from _leak_of_several(evidence, column, name, {own.subjects for own in alone})


def _explains_away(evidence: Evidence, column: int, is_very_close: bool) -> bool:
    """A true baseline can be as close. A leak explains the raw difference away, and leaves next to no effect."""
    path, arms = evidence.diagnostics.outcomes[column].path, evidence.tallies.arms
    raw_variance = sum(arm.outcomes.variation[column] / arm.units**2 for arm in arms)
    moves = is_very_close or (path.raw - path.adjusted) ** 2 > 9 * raw_variance
    return bool(moves and abs(path.adjusted) < 0.5 * evidence.tallies.noise[column])


def _leaks_of_one(evidence: Evidence, column: int, outcome: str) -> Warnings:
    for covariate, correlation in correlations(evidence.sample.compared, column).items():
        if correlation > _CLOSE:
            serious = correlation > _COPY or _explains_away(evidence, column, correlation > _VERY_CLOSE)
            sign = (
                f"The covariate {covariate!r} is nearly the outcome {outcome!r}: their correlation is "
                f"{correlation:.3f}."
            )
            yield _leak(sign, serious, outcome, [covariate], evidence)


def _leak_of_several(evidence: Evidence, column: int, outcome: str, named: set[tuple[str, ...]]) -> Warnings:
    """A formula finds an exact sum or product, and the outcome model any other function."""
    formula = closest_formula(evidence.sample.compared, column, float(evidence.study.middles[column]))
    variation = sum(arm.outcomes.variation[column] for arm in evidence.tallies.arms)
    left_by_model = evidence.tallies.unexplained[column] / variation if variation > 0 else 1
    is_nearly_exact = not named and min(left_by_model, formula.left) < _NEARLY_EXACT
    is_explained_away = is_nearly_exact and _explains_away(evidence, column, is_very_close=False)
    if formula.covariates and formula.covariates not in named and (formula.left < _EXACT or is_explained_away):
        left = f"{100 * min(left_by_model, formula.left):.2g}%" if formula.left > 1e-6 else "nothing"
        sign = (
            f"The outcome {outcome!r} can be worked out from {quoted(formula.covariates)}, which leave {left} of its "
            "variance."
        )
        yield _leak(sign, True, outcome, list(formula.covariates), evidence)


def _leak(sign: str, serious: bool, outcome: str, covariates: list[str], evidence: Evidence) -> StudyWarning:
    warning = StudyWarning("leaky-covariate", sign, serious, outcome=outcome, subjects=covariates)
    is_one, takes_before = len(covariates) == 1, not (evidence.study.is_cohort or evidence.settings.before)
    message = sentences(
        sign,
        f"If {'it' if is_one else 'one of them'} was measured after the treatment, it hides the effect: leave it out.",
        f"If {'it' if is_one else 'all'} came before, keep {'it' if is_one else 'them'}"
        + (f", and set accept to {warning.acceptance}." if serious else "."),
        "The outcome's own earlier value can also be given as before." if serious and is_one and takes_before else None,
    )
    return warning.changed(message=message)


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
                subjects=[measure.before],
            )
    for modifier in evidence.study.roles.unadjusted:
        yield StudyWarning(
            "leaky-covariate",
            f"The modifier {modifier!r} is also subtracted from an outcome, so its noise is part of the change. The "
            "overall effect holds, but the slopes, fifths, test, rule and predictions may show differences that are "
            "only that noise. Use a still earlier outcome as the modifier.",
            subjects=[modifier],
        )


def after_treatment_in(evidence: Evidence) -> list[OfTheTreated]:
    """An event study takes its covariates from before the start."""
    found = () if evidence.study.is_cohort else varying_only_when_treated(evidence.sample.compared)
    return [own for own in found if own.surprise > BEYOND_CHANCE]


def after_treatment(evidence: Evidence) -> Warnings:
    sample, of_the_treated = evidence.sample.compared, after_treatment_in(evidence)
    for name, members, _ in of_the_treated:
        share = members.sum() / (sample.side == 1).sum()
        sign = (
            f"The covariate {name!r} is the same for every control, and has other values for {share:.0%} of the "
            "treated. So it seems to come from the treatment, and adjusting for it hides the effect."
        )
        advice = "Leave it out. If it did come before, no control is like those units: filter them out."
        shift = share * shift_of(members, sample, evidence.tallies.noise)
        yield from evidence.graded(StudyWarning("after-treatment", sign, subjects=[name]), shift, advice)
    if evidence.study.encoding.matched and not evidence.study.is_cohort:
        for column, outcome in enumerate(evidence.settings.outcome):
            yield from _from_the_outcome(evidence, column, outcome, {own.covariate for own in of_the_treated})


def _from_the_outcome(evidence: Evidence, column: int, outcome: str, named: set[str]) -> Warnings:
    """A copy has its own warning."""
    sample = evidence.sample.compared
    signs = dict.fromkeys(
        consequences(sample, column),
        f"goes with the arm and the other covariates only by way of {outcome!r}, as its consequence would",
    )
    signs |= dict.fromkeys(
        gates(sample, column), f"settles {outcome!r} for some units, as one step of a funnel does another"
    )
    for name, sign in islice(signs.items(), _MOST_SUSPECTS):
        if name in named or correlations(sample, column).get(name, 0) > _COPY:
            continue
        if (shift := evidence.in_errors(moved_by(name, evidence.larger_sample().compared))[column]) > 1:
            warning = StudyWarning("after-treatment", "", serious=True, outcome=outcome, subjects=[name])
            yield warning.changed(
                message=f"The covariate {name!r} {sign}. If it came after the treatment, adjusting for it hides the "
                f"effect. {consequence(shift)} Leave it out. If it did come before, set accept to {warning.acceptance}."
            )


def filled_values(evidence: Evidence) -> Warnings:
    study = evidence.study
    yield from _hidden_confounders(evidence)
    used = {name: rows for name, rows in study.filled.items() if name not in study.encoding.constant}
    if filled := [f"{quoted([name])} ({counted(rows, 'row')})" for name, rows in used.items()]:
        yield StudyWarning(
            "filled-values",
            f"Values are missing in {', '.join(filled[:8])}{' and more' if filled[8:] else ''}. A number got its "
            "median and an indicator, and a category a level of its own. To drop those rows instead, set missing to "
            "drop.",
            subjects=used,
        )
    for name, rows in study.missing_placebos.items():
        message = f"The placebo {name!r} is missing in {counted(rows, 'row')}, which got its median."
        yield StudyWarning("filled-values", message, outcome=name)
    if study.losses.by_arm.any() and study.settings.missing_outcomes == "impute":
        yield StudyWarning(
            "filled-values",
            f"{counted(study.losses.by_arm.sum(), 'unit')} have no {quoted(study.settings.outcome)}. It was imputed "
            "for those that have donors, which takes it to be missing at random, given the covariates and the arm.",
            subjects=study.settings.outcome,
        )


def _hidden_confounders(evidence: Evidence) -> Warnings:
    """A covariate can't be adjusted for where it is missing. The effect there then differs by what it confounds."""
    sample, tallies, features = evidence.sample.compared, evidence.tallies, evidence.study.encoding.features
    indicators = [at for at, feature in enumerate(features) if feature.level == -1]
    shares, seen = tallies.filled_shares / tallies.population, set[str]()
    for place in np.argsort(-shares.round(9), kind="stable")[:_MOST_SUSPECTS]:
        members, share = sample.covariates.features[indicators[place]] > 0, float(shares[place])
        if not members.any() or not 0 < share < 1 or seen.issuperset(names := missing_together(sample, members)):
            continue
        seen.update(names)
        estimates = np.array([effect.estimate for effect in evidence.overall.values()])
        contrast = (tallies.filled_scores[place, : len(estimates)] / tallies.filled_shares[place] - estimates) / (
            1 - share
        )
        expected = confounding_by(names, sample.take(~members))[: len(estimates)]
        as_expected: Array = contrast * np.sign(expected) > 1.64 * evidence.errors[0] / (share * (1 - share)) ** 0.5
        shift = share * np.minimum(np.abs(contrast), np.abs(expected)) * as_expected
        if evidence.in_errors(shift).max() > 1:
            sign = (
                f"{share:.0%} of the population lacks {quoted(names)}, which confounds the others' comparison. Their "
                "effect differs from the others' just as that confounding would make it."
            )
            warning = StudyWarning("filled-values", sign, subjects=names)
            advice = (
                "Check the join that brought it in, or set missing to drop. If those units truly have no such value, "
                f"set accept to {warning.acceptance}."
            )
            yield from evidence.graded(warning, shift, advice)


def constant_covariate(evidence: Evidence) -> Warnings:
    if constant := evidence.study.encoding.constant:
        yield StudyWarning(
            "constant-covariate",
            f"Left out {quoted(constant)}, for not varying. Check that this is expected.",
            subjects=constant,
        )
