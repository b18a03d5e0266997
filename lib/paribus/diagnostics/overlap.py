"""Overlap: the propensities, the spread of the weights, and the distances to donors."""

from collections.abc import Sequence

import numpy as np

from paribus.diagnostics.tallies import PROPENSITY_BINS, ArmTally
from paribus.numerics.arrays import Array
from paribus.numerics.histogram import Histogram
from paribus.results.diagnostics import ArmWeights, BySide, Distances, Histograms

_WEIGHT_BINS = 30


def describe_weights(arms: Sequence[ArmTally]) -> BySide[ArmWeights]:
    return BySide(*map(_describe_arm, arms))


def _describe_arm(arm: ArmTally) -> ArmWeights:
    weight, heaviest_first = arm.weight or 1.0, arm.weights.values[::-1]
    units = arm.weights.counts[::-1]
    in_top = np.clip(np.ceil(0.01 * arm.units) - (np.cumsum(units) - units), 0, units)
    return ArmWeights(
        units=int(arm.units),
        effective_size=float(arm.weight**2 / (arm.squared_weight or 1)),
        heaviest_unit_share=float(heaviest_first[0] / weight),
        heaviest_percent_share=float(in_top @ heaviest_first / weight),
        strained_share=float(arm.strained / (arm.used or 1)),
        mean_propensity=float(arm.propensity / arm.units),
    )


def propensity_histograms(arms: Sequence[ArmTally]) -> Histograms:
    edges = np.linspace(0, 1, PROPENSITY_BINS + 1).round(6)
    return Histograms(edges.tolist(), *(arm.propensities.astype(int).tolist() for arm in arms))


def weight_histograms(arms: Sequence[ArmTally]) -> Histograms:
    low, high = min(arm.weights.low[0] for arm in arms), max(arm.weights.high[-1] for arm in arms)
    edges: Array = np.sinh(np.linspace(np.arcsinh(min(low, 0)), np.arcsinh(max(high, 2)) + 1e-9, _WEIGHT_BINS + 1))
    counts = (np.histogram(arm.weights.values.clip(edges[0]), edges, weights=arm.weights.counts)[0] for arm in arms)
    return Histograms(edges.tolist(), *(own.tolist() for own in counts))


def describe_distances(arms: Sequence[ArmTally]) -> Distances:
    nearest: Histogram = arms[0].nearest + arms[1].nearest
    total, recipients = arms[0].distance + arms[1].distance
    median, at_90, at_99, most = (nearest.quantile(share) if nearest.total else None for share in (0.5, 0.9, 0.99, 1.0))
    return Distances(median, at_90, at_99, most, mean=float(total / recipients) if recipients else None)
