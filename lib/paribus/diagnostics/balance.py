"""Balance: how alike the weights make the arms, and how much is left for the outcome model to correct."""

from collections.abc import Sequence

import numpy as np

from paribus.data.study import Study
from paribus.diagnostics.tallies import ARMS, ArmTally, Tallies
from paribus.estimator.record import Record, overall_effects
from paribus.estimator.settling import Settling, describe_settling


def describe_balance(arms: Sequence[ArmTally], study: Study) -> list[Record]:
    """Standardized mean differences. Both are over the spread of the population's arms before weighting."""
    means = [arm.features.means for arm in arms]
    weighted = [arm.features.weighted / (arm.weight or 1) for arm in arms]
    variances = np.array([arm.features.variation / max(arm.units - 1, 1) for arm in arms])
    spread = np.sqrt(np.maximum(variances[list(study.settings.population_sides)].mean(axis=0), 0))
    overall = np.array([feature.spread for feature in study.encoding.features])
    spread = np.where(spread > 1e-6 * overall, spread, overall)  # the feature is constant in those arms
    before, after = (means[1] - means[0]) / spread, (weighted[1] - weighted[0]) / spread
    features = study.encoding.features
    return [
        {"covariate": features[j].name, "before": float(before[j]), "after": float(after[j])}
        for j in study.encoding.as_given
        if features[j].matched
    ]


def describe_trimming(tallies: Tallies, least: float, kept: int, trimmed: int, study: Study) -> Record:
    """Who was left out: each covariate's mean among them and among those that were kept."""
    features, (inside, outside) = study.encoding.features, tallies.trimming
    covariates = [
        {
            "covariate": features[j].name,
            "kept": float(inside.means[j] + features[j].mean),
            "trimmed": float(outside.means[j] + features[j].mean),
            "difference": float((outside.means[j] - inside.means[j]) / features[j].spread),
        }
        for j in (study.encoding.as_given if outside.mass else ())
    ]
    return {"least_propensity": least, "kept": kept, "trimmed": trimmed, "covariates": covariates}


def describe_outcomes(estimates: Record, tallies: Tallies, settling: Settling, study: Study) -> list[Record]:
    """The model's fit, and the path from the raw difference to the estimate."""
    overall = overall_effects(estimates)
    control, treated = tallies.arms
    raw = treated.outcomes.means - control.outcomes.means
    matched = treated.matched_outcomes / (treated.matched or 1) - control.matched_outcomes / (control.matched or 1)
    calibrated = treated.outcomes.weighted / (treated.weight or 1) - control.outcomes.weighted / (control.weight or 1)
    records = []
    for column, outcome in enumerate(study.settings.outcome):
        path = {"raw": float(raw[column]), "matched": float(matched[column])}
        if study.settings.calibrates or study.schema.absorbed:
            path["calibrated"] = float(calibrated[column])
        if study.settings.outcome_model == "auto":
            path["series"] = float(tallies.summed_effect[column] / tallies.population)
        path["adjusted"] = overall[outcome]["estimate"]
        r_squared = {name: _r_squared(arm, column) for name, arm in zip(ARMS, tallies.arms, strict=True)}
        records.append({"outcome": outcome, "r_squared": r_squared, "held_out": study.folds > 1, "path": path})
        if units := settling.units[:, column].tolist():
            changes, allowance = settling.changes[:, 0, 1, column].tolist(), float(settling.allowance[0, 1, column])
            records[-1]["settling"] = describe_settling(units, changes, abs(allowance), overall[outcome])
    return records


def _r_squared(arm: ArmTally, column: int) -> float | None:
    variation, squares = arm.outcomes.variation[column], arm.outcomes.squares[column]
    return float(1 - arm.unexplained[column] / variation) if variation > 1e-12 * squares else None
