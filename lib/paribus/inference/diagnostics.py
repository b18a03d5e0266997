"""The diagnostics, as the records that result.json holds."""

from collections.abc import Sequence

import numpy as np

from paribus.arrays import Array
from paribus.inference.effects import Record
from paribus.inference.sums import Totals
from paribus.inference.tallies import PROPENSITY_BINS, ArmTally
from paribus.settings import ESTIMANDS
from paribus.tables.histogram import Histogram
from paribus.tables.intake import Study

ARMS = ("control", "treated")
_WEIGHT_BINS = 30


def count_rows(study: Study, arms: Sequence[ArmTally] = ()) -> Record:
    """Rows that are read are either dropped or used. The sizes of the arms are from before matching."""
    causes = dict(study.dropped)
    for cause, lost in (("no_donor", sum(a.no_donor for a in arms)), ("caliper", sum(a.too_far for a in arms))):
        if lost:
            causes[cause] = int(lost)
    read, dropped = study.schema.rows, sum(causes.values())
    sizes = dict(zip(ARMS, study.arms, strict=True))
    return {"read": read, "dropped": dropped, "used": read - dropped, **sizes, "dropped_for": causes}


def balance(arms: Sequence[ArmTally], study: Study) -> list[Record]:
    """Standardized mean differences. Both are over the spread of the population's arms before weighting."""
    means = [arm.features[0] / arm.units for arm in arms]
    weighted = [arm.features[2] / (arm.weight or 1) for arm in arms]
    variances = np.array(
        [(a.features[1] - a.units * m**2) / max(a.units - 1, 1) for a, m in zip(arms, means, strict=True)]
    )
    spread = np.sqrt(np.maximum(variances[list(ESTIMANDS[study.settings.estimand])].mean(axis=0), 0))
    overall = np.array([feature.spread for feature in study.encoding.features])
    spread = np.where(spread > 1e-6 * overall, spread, overall)  # the feature is constant in those arms
    before, after = (means[1] - means[0]) / spread, (weighted[1] - weighted[0]) / spread
    features = study.encoding.features
    return [
        {"covariate": features[j].name, "before": float(before[j]), "after": float(after[j])}
        for j in study.encoding.as_given
        if features[j].matched
    ]


def diagnose(arms: Sequence[ArmTally], totals: Totals, study: Study) -> Record:
    return {
        "arms": {name: _describe_arm(arm) for name, arm in zip(ARMS, arms, strict=True)},
        "propensity": {
            "edges": np.linspace(0, 1, PROPENSITY_BINS + 1).round(6).tolist(),
            **{name: arm.propensities.astype(int).tolist() for name, arm in zip(ARMS, arms, strict=True)},
        },
        "weights": _weight_histograms(arms),
        "distances": _distances(arms),
        "outcomes": [_describe_outcome(arms, totals, study, column) for column in range(len(study.settings.outcome))],
    }


def _describe_arm(arm: ArmTally) -> Record:
    weight, heaviest_first = arm.weight or 1.0, arm.weights.values[::-1]
    units = arm.weights.counts[::-1]
    in_top = np.clip(np.ceil(0.01 * arm.units) - (np.cumsum(units) - units), 0, units)
    return {
        "units": int(arm.units),
        "effective_size": float(arm.weight**2 / (arm.squared_weight or 1)),
        "heaviest_unit_share": float(heaviest_first[0] / weight),
        "heaviest_percent_share": float(in_top @ heaviest_first / weight),
        "strained_share": float(arm.strained / (arm.used or 1)),
        "mean_propensity": float(arm.propensity / arm.units),
    }


def _weight_histograms(arms: Sequence[ArmTally]) -> Record:
    low, high = min(arm.weights.low[0] for arm in arms), max(arm.weights.high[-1] for arm in arms)
    edges: Array = np.sinh(np.linspace(np.arcsinh(min(low, 0)), np.arcsinh(max(high, 2)) + 1e-9, _WEIGHT_BINS + 1))
    counts = (np.histogram(arm.weights.values.clip(edges[0]), edges, weights=arm.weights.counts)[0] for arm in arms)
    return {"edges": edges.tolist(), **{name: part.tolist() for name, part in zip(ARMS, counts, strict=True)}}


def _distances(arms: Sequence[ArmTally]) -> Record:
    nearest: Histogram = arms[0].nearest + arms[1].nearest
    total, recipients = arms[0].distance + arms[1].distance
    quantiles = {"nearest_median": 0.5, "nearest_90": 0.9, "nearest_99": 0.99, "nearest_max": 1.0}
    found = {name: nearest.quantile(share) for name, share in quantiles.items()} if nearest.total else {}
    return found | ({"mean": float(total / recipients)} if recipients else {})


def _describe_outcome(arms: Sequence[ArmTally], totals: Totals, study: Study, column: int) -> Record:
    r_squared, raw, matched = {}, [], []
    for name, arm in zip(ARMS, arms, strict=True):
        total, squares, weighted, unexplained, _ = arm.outcomes[:, column]
        variation = squares - total**2 / arm.units
        r_squared[name] = float(1 - unexplained / variation) if variation > 1e-12 * squares else None
        raw.append(total / arm.units)
        matched.append(weighted / (arm.weight or 1))
    path = {"raw": float(raw[1] - raw[0]), "matched": float(matched[1] - matched[0])}
    if study.settings.outcome_model == "auto":
        path["series"] = float(totals.summed_scores[column] / totals.population.sum())
    path["adjusted"] = float(np.diff(totals.means[0, :, column])[0])
    return {
        "outcome": study.settings.outcome[column],
        "r_squared": r_squared,
        "held_out": study.folds > 1,
        "path": path,
    }
