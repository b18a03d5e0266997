"""Turn rows into the codes that the stack's learners see. Its last axis is the arm."""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from paribus.data.encoding import Feature
from paribus.data.partitions import Covariates
from paribus.data.sample import Sample
from paribus.data.study import Study
from paribus.learners.inputs import Axis
from paribus.numerics.arrays import Array
from paribus.numerics.searching import count_up_to

_MOST_LEVELS = 1 << 15  # of the strata or an absorbed category. The rarer ones share the code 0.
_SKEWED, _AMOUNT = 3, 1.5  # times as far from the median to the highest values as to the lowest
_MOST_RATIOS = 6
_FEWEST_VALUES = 64  # of an amount, for a ratio. A table can hold every pair of so few.
_RATIO_CODES = 2048
_RATIO_UNITS = 20_000
_GRID = 2**12  # Scales are rounded, so that a column's units change no digit.


class Ratio(NamedTuple):
    """Of two amounts, such as debt to income. A threshold on it is a slanted line, which no box or table follows."""

    axes: tuple[int, int]
    logs: tuple[Array, Array]  # of each one's codes
    starts: Array  # the differences of those at which the ratio's codes begin

    def differences(self, codes: Array) -> Array:
        differences: Array = self.logs[0].take(codes[self.axes[0]]) - self.logs[1].take(codes[self.axes[1]])
        return differences


@dataclass(frozen=True)
class Codebook:
    axes: tuple[Axis, ...]
    ratios: list[Ratio]
    categories: list[list[int]]  # the indicators of each variable that has any
    levels: dict[int | None, Array]  # the hashes that have a code, for each absorbed category and then the strata

    @classmethod
    def of(cls, sample: Sample, study: Study) -> "Codebook":
        features = study.encoding.features
        numbers = [feature for feature in features if feature.level is None]
        categories: dict[int, list[int]] = {}
        for place, feature in enumerate(features):
            if feature.level is not None:
                categories.setdefault(feature.source, []).append(place)
        hashed: list[int | None] = [*range(len(study.schema.absorbed)), *([None] if study.settings.strata else [])]
        levels = {place: _commonest(sample.rows.level(place)) for place in hashed}
        ratios = _ratios(numbers, sample, study)
        axes = (
            *(Axis(len(number.knots), number.ranks, _natural_scale(number)) for number in numbers),
            *(Axis(len(ratio.starts) + 1, np.linspace(0, 1, len(ratio.starts) + 2)[:-1]) for ratio in ratios),
            *(Axis(max(len(indicators), 2)) for indicators in categories.values()),
            *(Axis(len(known) + 1) for known in levels.values()),
            Axis(len(study.arms)),
        )
        return cls(axes, ratios, list(categories.values()), levels)

    def codes(self, covariates: Covariates) -> Array:
        """By axis and row. The arm's are left at zero, as the propensity's learners must see them."""
        features, codes = covariates.features, np.zeros((len(self.axes), len(covariates.rows)), dtype=np.uint16)
        axis = iter(codes)
        for knots in covariates.knots_below.values():
            next(axis)[:] = knots
        for ratio in self.ratios:
            next(axis)[:] = count_up_to(ratio.starts, ratio.differences(codes))
        for indicators in self.categories:  # a lone indicator marks the missing values of a number
            next(axis)[:] = features[indicators].argmax(axis=0) if len(indicators) > 1 else features[indicators[0]]
        for which, known in self.levels.items():
            hashes = covariates.rows.level(which)
            found = np.searchsorted(known, hashes, side="right")
            next(axis)[:] = found * (known[found - 1] == hashes)
        return codes


def _ratios(numbers: list[Feature], sample: Sample, study: Study) -> list[Ratio]:
    """Of the amounts that go together the most. No treatment or outcome is looked at."""
    amounts = [axis for axis, own in enumerate(numbers) if own.knots[0] >= 0 and len(own.knots) >= _FEWEST_VALUES]
    amounts = [axis for axis in amounts if _is_skewed(numbers[axis], _AMOUNT)]
    if len(amounts) < 2:
        return []
    covariates = Covariates(sample.rows.take(np.arange(min(len(sample.rows), _RATIO_UNITS))), study.encoding)
    codes = np.array(list(covariates.knots_below.values()), np.intp)
    logs = {axis: np.round(_logarithms(numbers[axis].knots / numbers[axis].knots[-1]) * _GRID) for axis in amounts}
    ranks = np.array([numbers[axis].ranks[codes[axis]] - 0.5 for axis in amounts])
    together, ratios = np.abs(ranks @ ranks.T), []
    for one, other in sorted(combinations(range(len(amounts)), 2), key=lambda pair: -together[pair])[:_MOST_RATIOS]:
        axes = amounts[one], amounts[other]
        ratio = Ratio(axes, (logs[axes[0]], logs[axes[1]]), np.empty(0))
        starts = np.quantile(ratio.differences(codes), np.arange(1, _RATIO_CODES) / _RATIO_CODES, method="lower")
        ratios.append(ratio._replace(starts=np.unique(starts)))
    return ratios


def _is_skewed(feature: Feature, times: float) -> bool:
    low, high = _extremes(feature)
    return bool(low >= 0 and high - feature.median > times * (feature.median - low))


def _extremes(feature: Feature) -> tuple[float, float]:
    return feature.extremes if feature.extremes[0] < feature.extremes[1] else (feature.knots[0], feature.knots[-1])


def _logarithms(amounts: Array) -> Array:
    """Of ascending amounts. Zero counts as half the next one."""
    logs: Array = np.log(np.maximum(amounts, amounts[amounts > 0][0] / 2))
    return logs


def _commonest(hashes: Array) -> Array:
    distinct, counts = np.unique(hashes, return_counts=True)
    return np.sort(distinct[np.argsort(-counts, kind="stable")[:_MOST_LEVELS]])


def _natural_scale(feature: Feature) -> Array:
    """The knots, on a scale where sums and ratios of columns are simple: logarithmic for amounts, and else linear."""
    values, shares = feature.knots.clip(*_extremes(feature)), np.gradient(feature.ranks)
    if _is_skewed(feature, _SKEWED):
        values = _logarithms(values)
    else:  # this is linear but for far tails
        deviations = values - feature.median
        values = np.arcsinh(deviations / (5 * np.average(np.abs(deviations), weights=shares)))
    values = values - np.average(values, weights=shares)
    spread = max(np.sqrt(np.average(values**2, weights=shares)), np.abs(values).max() / 8)
    return np.round(values / spread * _GRID) / _GRID
