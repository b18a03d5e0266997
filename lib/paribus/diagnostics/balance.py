"""Balance: how alike the weights make the arms, and how much is left for the outcome model to correct."""

from collections.abc import Sequence

import numpy as np

from paribus.data.study import Study
from paribus.diagnostics.tallies import ArmTally, Tallies
from paribus.inference.influence import EFFECT
from paribus.inference.intervals import Interval
from paribus.inference.settling import Settling
from paribus.results.diagnostics import Balance, BySide, OutcomeFit, Path, Settled, TrimmedCovariate, Trimming


def describe_balance(sides: Sequence[ArmTally], arm: int, study: Study) -> list[Balance]:
    """Both differences are over the spread of the population's arms before weighting."""
    features = study.encoding.features
    means = [side.features.means for side in sides]
    weighted = [side.features.weighted / (side.weight or 1) for side in sides]
    variances = np.array([side.features.variation / max(side.units - 1, 1) for side in sides])
    spread = np.sqrt(np.maximum(variances[list(study.settings.population_sides)].mean(axis=0), 0))
    overall = np.array([feature.spread for feature in features])
    spread = np.where(spread > 1e-6 * overall, spread, overall)  # the feature is constant in those arms
    before, after = (means[1] - means[0]) / spread, (weighted[1] - weighted[0]) / spread
    return [
        Balance(features[j].name, float(before[j]), float(after[j]), study.arm_names[arm])
        for j in study.encoding.as_given
        if features[j].matched
    ]


def describe_trimming(tallies: Tallies, least: float, kept: int, trimmed: int, study: Study) -> Trimming:
    """Who was left out: each covariate's mean among them and among those that were kept."""
    features, (inside, outside) = study.encoding.features, tallies.trimming
    covariates = [
        TrimmedCovariate(
            covariate=features[j].name,
            kept=float(inside.means[j] + features[j].mean),
            trimmed=float(outside.means[j] + features[j].mean),
            difference=float((outside.means[j] - inside.means[j]) / features[j].spread),
        )
        for j in (study.encoding.as_given if outside.mass else ())
    ]
    return Trimming(least, kept, trimmed, covariates)


def describe_outcomes(
    effects: Sequence[Interval], tallies: Tallies, settling: Settling, study: Study
) -> list[OutcomeFit]:
    return [
        OutcomeFit(
            outcome=outcome,
            r_squared=BySide(*(_r_squared(side, column) for side in tallies.arms)),
            held_out=study.folds > 1,
            path=_path(effects[column], tallies, column, study),
            settling=_settled(effects[column], settling, column),
        )
        for column, outcome in enumerate(study.roles.reported)
    ]


def _path(effect: Interval, tallies: Tallies, column: int, study: Study) -> Path:
    control, treated = tallies.arms
    raw = treated.outcomes.means - control.outcomes.means
    matched = treated.matched_outcomes / (treated.matched or 1) - control.matched_outcomes / (control.matched or 1)
    calibrated = treated.outcomes.weighted / (treated.weight or 1) - control.outcomes.weighted / (control.weight or 1)
    is_calibrated, has_series = (
        study.settings.calibrates or study.schema.absorbed,
        study.settings.outcome_model == "auto",
    )
    return Path(
        raw=float(raw[column]),
        matched=float(matched[column]),
        calibrated=float(calibrated[column]) if is_calibrated else None,
        series=float(tallies.summed_effect[column] / tallies.population) if has_series else None,
        adjusted=effect.estimate,
    )


def _settled(effect: Interval, settling: Settling, column: int) -> Settled | None:
    units, changes = settling.units[:, column].tolist(), settling.changes[:, 0, EFFECT, column].tolist()
    allowance = abs(float(settling.allowance[0, EFFECT, column]))
    return Settled.of(dict(zip(units, changes, strict=True)), allowance, effect) if units else None


def _r_squared(arm: ArmTally, column: int) -> float | None:
    variation, squares = arm.outcomes.variation[column], arm.outcomes.squares[column]
    return float(1 - arm.unexplained[column] / variation) if variation > 1e-12 * squares else None
