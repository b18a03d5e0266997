"""Outliers: a few outcomes so far beyond all the others that they alone decide the estimate."""

from dataclasses import dataclass, replace
from operator import add

import numpy as np

from paribus.data.partitions import Partition
from paribus.data.sample import draw_sample
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.estimator.nuisances import fit_nuisances
from paribus.estimator.scores import Scored
from paribus.numerics.arrays import Array, Several, quotient

_MOST = 10
_GAP = 4  # times as far from the median as any of the rest
_SHARE = 0.5  # of the squared residuals


@dataclass(frozen=True)
class Extremes:
    """The outcomes farthest from their median, and their squared residuals. Each column is in descending order."""

    values: Array
    squares: Array

    @classmethod
    def of(cls, values: Array, squares: Array) -> "Extremes":
        kept = np.argpartition(-np.abs(values), min(_MOST, len(values) - 1), axis=0)[: _MOST + 1]
        values, squares = (np.take_along_axis(each, kept, axis=0) for each in (values, squares))
        order = np.argsort(-np.abs(values), axis=0, kind="stable")
        return cls(*(np.take_along_axis(each, order, axis=0) for each in (values, squares)))

    def __add__(self, other: "Extremes") -> "Extremes":
        return Extremes.of(np.vstack([self.values, other.values]), np.vstack([self.squares, other.squares]))

    def count(self, unexplained: Array, units: int) -> Array:
        """How many of each outcome's extremes stand apart. `unexplained` is Σ R² over all the units."""
        sizes, place = np.abs(self.values), np.arange(1, len(self.values))[:, None]
        apart = (sizes[:-1] > _GAP * sizes[1:]) & (sizes[1:] > 0) & (place <= units / 20)
        decisive = np.cumsum(self.squares, axis=0)[:-1] > _SHARE * unexplained
        return (place * (apart & decisive)).max(axis=0, initial=0)


@dataclass(frozen=True)
class Outliers:
    outcome: str
    values: list[float]
    estimates_without: list[float]  # by comparison


def find_outliers(
    scores: Blocks[Several[Scored]], extremes: Extremes, unexplained: Array, study: Study
) -> list[Outliers]:
    counts = extremes.count(unexplained, sum(study.arms))
    if not counts.any():
        return []
    limits = np.where(counts, np.abs(extremes.values[counts, np.arange(len(counts))]), np.inf)
    estimates = _estimate_within(limits, scores, study)
    values = extremes.values + study.middles
    return [
        Outliers(outcome, values[:count, column].tolist(), estimates[:, column].tolist())
        for column, (outcome, count) in enumerate(zip(study.roles.reported, counts, strict=False))
        if count
    ]


def _estimate_within(limits: Array, scores: Blocks[Several[Scored]], study: Study) -> Array:
    """The effects without the outcomes beyond the limits. Those spoilt the outcome models, which are refitted."""

    def tamed(scored: Scored) -> Partition:
        units = scored.partition.units
        outcomes = np.where(np.abs(units.outcomes) > limits, 0, units.outcomes)
        return replace(scored.partition, units=replace(units, outcomes=outcomes), fixed_effects=None)

    def sums(scored: Scored, predictions: Array | None) -> Array:
        arms, kept = scored.arm_scores(predictions), np.abs(scored.partition.units.outcomes) <= limits
        return np.array([(kept * (arms[:, 1] - arms[:, 0])).sum(axis=0), scored.share @ kept])

    partitions = scores.map(lambda each: tamed(each[0]))
    nuisances, partitions = fit_nuisances(partitions, draw_sample(partitions, study), study)
    predictions = partitions.map(lambda partition: nuisances.predict(partition).final)
    totals = scores.join(predictions).map(lambda pair: np.array([sums(own, pair[1]) for own in pair[0]])).total(add)
    return quotient(totals[:, 0], totals[:, 1])
