"""Signs that confounding is left: a placebo moves, or the answer leans on the outcome model."""

import numpy as np

from paribus.diagnostics.rules.evidence import Evidence, Warnings
from paribus.diagnostics.support import Support
from paribus.errors import sentences
from paribus.results.diagnostics import OutcomeFit
from paribus.results.warnings import StudyWarning

_THIN_GAP = 20  # Without it, nearly half of `kang_schafer`'s runs miss unwarned in benchmarks/constants.py.
_ROUNDING = 1e-6
# These are in standard errors of the estimate.
# Between the series and the final model; half of it gets a note. Without it, `steps_beside_slopes` misses unwarned.
_DISAGREEMENT = 4
_LEANING = 2.5
_UNSETTLED, _UNSETTLED_AND_NO_SLOWER = 2.5, 1.25  # the last step, for each doubling of the learners' units


def placebo_effect(evidence: Evidence) -> Warnings:
    """Šidák's correction keeps the chance of a false alarm in any placebo or arm at one less the level."""
    settings = evidence.settings
    tests = len(settings.placebo) * len(evidence.table.comparisons)
    cause = "instrument" if settings.instrument else "treatment"
    for placebo in settings.placebo:
        effect, is_missing = evidence.overall[placebo], placebo in evidence.study.missing_placebos
        if effect.p_value < 1 - settings.level ** (1 / tests):
            message = sentences(
                f"The {cause} seems to move the placebo {placebo!r}, by {effect.estimate:.4g} (standard error "
                f"{effect.std_error:.2g}). So the arms differ in something that the covariates miss, and the effect "
                "may be off too. Add the placebo to the covariates, or look for what drives it.",
                "Its missing values may be the cause, if one arm has more of them." if is_missing else None,
            )
            yield StudyWarning("placebo-effect", message, serious=True, subjects=[placebo])


def model_dependent(evidence: Evidence) -> Warnings:
    for column, fit in enumerate(evidence.diagnostics.outcomes):
        if found := [warning for warning in (_unsettled(fit), _leaning(fit, column, evidence)) if warning]:
            yield max(found, key=lambda warning: warning.serious)


def _unsettled(fit: OutcomeFit) -> StudyWarning | None:
    """The allowance bounds the bias only if the estimate's steps have become small, or are shrinking."""
    if not fit.settling or not 0 < fit.settling.sampling_error < fit.settling.bias_allowance:
        return None
    if fit.settling.bias_allowance < _ROUNDING * abs(fit.path.raw):
        return None
    units, estimates = np.array([(stage.units, stage.estimate) for stage in fit.settling.stages]).T
    *earlier, last = np.abs(np.diff(estimates)) / np.diff(np.log2(units)) / fit.settling.sampling_error
    serious = last > (_UNSETTLED if earlier and earlier[-1] > last else _UNSETTLED_AND_NO_SLOWER)
    if serious:
        consequence = (
            f"Their last doubling moved it by {last:.1f} sampling errors, so it may be off by more than its interval."
        )
    else:
        consequence = f"The standard error allows for a bias of {fit.settling.bias_allowance:.2g} that may be left."
    message = (
        f"The effect on {fit.outcome!r} still moved as the learners saw more rows. {consequence} If you know the rule "
        "or the score that aimed the treatment, add it as a covariate. More rows help too."
    )
    return StudyWarning("model-dependent", message, serious, outcome=fit.outcome)


def _leaning(fit: OutcomeFit, column: int, evidence: Evidence) -> StudyWarning | None:
    """Both models can be off alike. That matters where they correct much, and find the outcome hard to fit."""
    path, error = fit.path, evidence.overall[fit.outcome].std_error
    left_by_series = sum(side.unexplained_by_summed[column] for side in evidence.tallies.arms)
    if path.series is None or not error or not left_by_series:
        return None
    disagreement, correction = abs(path.series - path.adjusted) / error, abs(path.weighted - path.adjusted) / error
    leaning = (disagreement + correction) * (1 - evidence.tallies.unexplained[column] / left_by_series)
    is_thin = leaning > _LEANING and any(
        Support(evidence.sample, side, evidence.tallies.noise).longest_gap() > _THIN_GAP
        for side in evidence.donor_sides
    )
    if fit.settling:  # The stacks are meant to depart from the series. But no drift shows an extrapolation.
        disagreement, leaning = 0, leaning if is_thin else 0
    if disagreement > _DISAGREEMENT / 2:
        sign = f"moves by {disagreement:.1f} standard errors between two outcome models"
        sign += f" ({path.series:.4g} and {path.adjusted:.4g})"
    elif leaning > _LEANING:
        sign = f"is corrected by {correction:.0f} standard errors, with a model that finds the outcome hard to fit"
    else:
        return None
    serious = disagreement > _DISAGREEMENT or is_thin
    consequence = " and may be off by more than its interval" if serious else ""
    return StudyWarning(
        "model-dependent",
        f"The effect on {fit.outcome!r} {sign}. The weights haven't removed the confounding, so the answer leans on "
        f"the model{consequence}. Try the local-linear smoother, or fewer and better covariates. If a covariate's "
        "numbers are codes, list it in categorical.",
        serious,
        outcome=fit.outcome,
    )
