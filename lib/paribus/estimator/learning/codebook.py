"""Turn rows into the codes that the stack's learners see. Its last axis is the arm."""

from dataclasses import dataclass

import numpy as np

from paribus.data.encoding import Feature
from paribus.data.partitions import Covariates, DistinctRows
from paribus.data.sample import Sample
from paribus.data.study import Study
from paribus.learners.inputs import Axis
from paribus.numerics.arrays import Array
from paribus.numerics.searching import count_up_to

_MOST_LEVELS = 1 << 15  # of the strata or an absorbed category. The rarer ones share the code 0.
_SKEWED = 3  # times as far from the median to the highest values as to the lowest


@dataclass(frozen=True)
class Codebook:
    axes: tuple[Axis, ...]
    numbers: dict[int, Array]  # the features that are numbers, each with the values at which its codes begin
    categories: list[list[int]]  # the indicators of each variable that has any
    levels: dict[int | None, Array]  # the hashes that have a code, for each absorbed category and then the strata

    @classmethod
    def of(cls, sample: Sample, study: Study) -> "Codebook":
        features = study.encoding.features
        numbers = {place: feature.knots[1:] for place, feature in enumerate(features) if feature.level is None}
        categories: dict[int, list[int]] = {}
        for place, feature in enumerate(features):
            if feature.level is not None:
                categories.setdefault(feature.source, []).append(place)
        hashed: list[int | None] = [*range(len(study.schema.absorbed)), *([None] if study.settings.strata else [])]
        levels = {place: _commonest(_hashes(sample.rows, place)) for place in hashed}
        axes = (
            *(Axis(len(features[at].knots), features[at].ranks, _natural_scale(features[at])) for at in numbers),
            *(Axis(max(len(indicators), 2)) for indicators in categories.values()),
            *(Axis(len(known) + 1) for known in levels.values()),
            Axis(len(study.arms)),
        )
        return cls(axes, numbers, list(categories.values()), levels)

    def codes(self, covariates: Covariates) -> Array:
        """By axis and row. The arm's are left at zero, as the propensity's learners must see them."""
        features, codes = covariates.features, np.zeros((len(self.axes), len(covariates.rows)), dtype=np.uint16)
        axis = iter(codes)
        for place, starts in self.numbers.items():
            next(axis)[:] = count_up_to(starts, features[place])
        for indicators in self.categories:  # a lone indicator marks the missing values of a number
            next(axis)[:] = features[indicators].argmax(axis=0) if len(indicators) > 1 else features[indicators[0]]
        for which, known in self.levels.items():
            hashes = _hashes(covariates.rows, which)
            found = np.searchsorted(known, hashes, side="right")
            next(axis)[:] = found * (known[found - 1] == hashes)
        return codes


def _hashes(rows: DistinctRows, place: int | None) -> Array:
    return rows.stratum if place is None else rows.levels[:, place]


def _commonest(hashes: Array) -> Array:
    distinct, counts = np.unique(hashes, return_counts=True)
    return np.sort(distinct[np.argsort(-counts, kind="stable")[:_MOST_LEVELS]])


def _natural_scale(feature: Feature) -> Array:
    """The knots, on a scale where sums and ratios of columns are simple: logarithmic for amounts, and else linear."""
    low, high = feature.extremes if feature.extremes[0] < feature.extremes[1] else feature.knots[[0, -1]]
    values, shares = feature.knots.clip(low, high), np.gradient(feature.ranks)
    if low >= 0 and high - feature.median > _SKEWED * (feature.median - low):
        values = np.log(np.maximum(values, values[values > 0][0] / 2))
    else:  # this is linear but for far tails
        deviations = values - feature.median
        values = np.arcsinh(deviations / (5 * np.average(np.abs(deviations), weights=shares)))
    values = values - np.average(values, weights=shares)
    spread = max(np.sqrt(np.average(values**2, weights=shares)), np.abs(values).max() / 8)
    return np.round(values / spread * 2**12) / 2**12  # so that a column's units change no digit
