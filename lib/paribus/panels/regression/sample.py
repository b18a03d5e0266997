"""A bounded sample of each cohort's units, for what sums can't show."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from paribus.numerics.arrays import Array, quotient, rows_by_key, sum_by
from paribus.numerics.hashing import fraction, mix
from paribus.panels.design import Design
from paribus.panels.reading import Panel
from paribus.panels.regression.arms import Units
from paribus.panels.regression.covariates import Adjustment

_MOST_UNITS = 10_000
_MOST_VALUES = 4_000_000


@dataclass(frozen=True)
class Sampling:
    chances: Array  # of a unit of each cohort

    @classmethod
    def of(cls, panel: Panel, design: Design, adjustment: Adjustment) -> "Sampling":
        """Half are drawn from the last cohort, on which all the others lean."""
        sizes, columns = panel.counts.cohorts, adjustment.features + len(design.settings.outcomes)
        most = _MOST_VALUES / (design.times * columns)
        most = min(most, _MOST_UNITS) if design.settings.unit else min(most, _MOST_UNITS) * design.times
        wanted = np.full(len(sizes), most / 2 / np.count_nonzero(sizes))
        wanted[np.flatnonzero(sizes)[-1]] += most / 2
        return cls(np.minimum(quotient(wanted, sizes), 1) * (adjustment.features > 0))

    def draw(self, units: Units) -> Units:
        return units.take(fraction(mix(units.key, 1)) < self.chances[units.cohort])


def in_chunks(sample: Units, design: Design) -> Iterator[Units]:
    """As `arms_of` needs them."""
    key = sample.group.astype(np.intp) * design.times + (0 if design.settings.unit else sample.time)
    return (sample.take(members) for _, members in rows_by_key(key))


def between_clusters(sample: Units, design: Design, adjustment: Adjustment) -> Array:
    """The share of each term's variance that lies between clusters, at the first base time."""
    at = design.base.min() if design.settings.unit else 0
    sample = sample.take(sample.weight[:, at] > 0)
    clusters, cluster = np.unique(sample.cluster, return_inverse=True)
    if len(clusters) == len(sample):
        return np.zeros(len(adjustment.basis) - 1)
    terms = adjustment.terms(sample.values[:, at])[1 : len(adjustment.basis)].T
    means = sum_by(cluster, terms, len(clusters)) / np.bincount(cluster)[:, None]
    within, total = (
        ((terms - means[cluster]) ** 2).sum(axis=0) / (len(sample) - len(clusters)),
        terms.var(axis=0, ddof=1),
    )
    return quotient(total - within, total).clip(0, 1)
