"""Balance: how alike the weights make the arms, and how much is left for the outcome model to correct."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from paribus.data.encoding import Feature
from paribus.data.study import Study
from paribus.diagnostics.tallies import ArmTally, Tallies
from paribus.inference.influence import EFFECT
from paribus.inference.intervals import Interval
from paribus.inference.settling import Settling
from paribus.numerics.arrays import Array
from paribus.results.diagnostics import (
    ArmFigures,
    Balance,
    BySide,
    OutcomeFit,
    Path,
    Settled,
    TrimmedCovariate,
    Trimming,
)


def describe_balance(sides: Sequence[ArmTally], arm: int, study: Study) -> list[Balance]:
    """Both differences are over the spread of the population's arms before weighting."""
    features = study.encoding.features
    means = [side.features.means for side in sides]
    weighted = [side.features.weighted_means for side in sides]
    variances = np.array([side.features.variation / max(side.units - 1, 1) for side in sides])
    spread = np.sqrt(np.maximum(variances[list(study.settings.population_sides)].mean(axis=0), 0))
    overall = np.array([feature.spread for feature in features])
    spread = np.where(spread > 1e-6 * overall, spread, overall)  # the feature is constant in those arms
    before, after = (means[1] - means[0]) / spread, (weighted[1] - weighted[0]) / spread
    return [
        Balance(
            features[j].name, float(before[j]), float(after[j]), _arm_figures(j, sides, features), study.arm_names[arm]
        )
        for j in study.encoding.as_given
        if features[j].matched
    ]


class _Known(NamedTuple):
    mean: float | None  # of the values that aren't missing
    variance: float
    missing: float  # the share of the others


def _arm_figures(place: int, sides: Sequence[ArmTally], features: Sequence[Feature]) -> ArmFigures:
    feature = features[place]
    indicator = next((at for at, own in enumerate(features) if own.source == feature.source and own.level == -1), None)
    filling = (feature.median if feature.level is None else 0) - feature.mean

    def describe(mass: float, total: Array, squares: Array) -> _Known:
        missing = 0.0 if indicator is None else total[indicator] / (mass or 1) + features[indicator].mean
        filled = 0.0 if place == indicator else missing
        if not mass or filled > 1 - 1e-9:
            return _Known(None, 0.0, missing)
        mean = (total[place] / mass - filled * filling) / (1 - filled)
        variance = (squares[place] / mass - filled * filling**2) / (1 - filled) - mean**2
        return _Known(float(mean + feature.mean), float(variance), round(float(missing), 12) + 0.0)

    def ratio(control: float, treated: float) -> float | None:
        return max(treated, 0) / control if control > 1e-9 * feature.spread**2 else None

    moments = [side.features for side in sides]
    control, treated = (describe(own.mass, own.total, own.squares) for own in moments)
    control_after, treated_after = (describe(own.weight, own.weighted, own.weighted_squares) for own in moments)
    return ArmFigures(
        mean_control_before=control.mean,
        mean_treated_before=treated.mean,
        mean_control_after=control_after.mean,
        mean_treated_after=treated_after.mean,
        variance_ratio_before=ratio(control.variance, treated.variance),
        variance_ratio_after=ratio(control_after.variance, treated_after.variance),
        missing_control=control.missing,
        missing_treated=treated.missing,
    )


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
    calibrated = treated.outcomes.weighted_means - control.outcomes.weighted_means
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
