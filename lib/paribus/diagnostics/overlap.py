"""Overlap: the propensities, the spread of the weights, and the distances to donors."""

from collections.abc import Sequence

import numpy as np

from paribus.diagnostics.tallies import ARMS, PROPENSITY_BINS, ArmTally
from paribus.estimator.record import Record
from paribus.numerics.arrays import Array
from paribus.numerics.histogram import Histogram

_WEIGHT_BINS = 30


def describe_overlap(arms: Sequence[ArmTally]) -> Record:
    return {
        "arms": {name: _describe_arm(arm) for name, arm in zip(ARMS, arms, strict=True)},
        "propensity": {
            "edges": np.linspace(0, 1, PROPENSITY_BINS + 1).round(6).tolist(),
            **{name: arm.propensities.astype(int).tolist() for name, arm in zip(ARMS, arms, strict=True)},
        },
        "weights": _weight_histograms(arms),
        "distances": _distances(arms),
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
