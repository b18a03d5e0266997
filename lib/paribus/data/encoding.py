"""Turn the variables into features: numbers with their gaps filled, and indicators.

Variables and levels are put in an order that follows from their content. So neither their names nor their
places in the table change a digit of the result.
"""

import hashlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from paribus.data.profile import Profile
from paribus.data.schema import Schema, Variable
from paribus.numerics.arrays import Array, transposed
from paribus.numerics.compiling import compiled
from paribus.numerics.histogram import Histogram
from paribus.numerics.searching import count_up_to

_KNOTS = 2048


@dataclass(frozen=True)
class Feature:
    name: str
    variable: str
    matched: bool
    source: int  # its variable's column among the canonical values
    level: float | None  # an indicator of this level, where -1 is a missing value; None for a number
    median: float
    mean: float  # this and the spread are near enough to scale by, and no more
    spread: float
    extremes: tuple[float, float]  # the thousandth of the units at each end lies beyond these
    knots: Array
    ranks: Array  # the mid-rank over n of each knot
    rank_spread: float


@dataclass(frozen=True)
class Encoding:
    features: tuple[Feature, ...]  # those that are matched on come first
    sources: tuple[int, ...]  # the schema's variables that vary, in canonical order
    codes: tuple[Array | None, ...]  # for each that is a category, its levels' canonical numbers
    as_given: tuple[int, ...]  # the features in the order of the user's columns
    constant: tuple[str, ...]
    filled: dict[str, int]

    @classmethod
    def learn(cls, schema: Schema, profile: Profile) -> "Encoding":
        units, variables = sum(profile.arms), list(zip(schema.variables, profile.variables, strict=True))
        varies = [len(bins.counts) + (bins.total < units) > 1 for _, bins in variables]
        sources = sorted(np.flatnonzero(varies).tolist(), key=lambda place: _content(*variables[place]))
        codes = [_level_numbers(*variables[place]) for place in sources]
        features = [
            feature
            for source, place in enumerate(sources)
            for feature in _features(*variables[place], codes[source], source, units)
        ]
        return cls(
            tuple(features),
            tuple(sources),
            tuple(codes),
            tuple(sorted(range(len(features)), key=lambda place: sources[features[place].source])),
            tuple(v.name for (v, _), used in zip(variables, varies, strict=True) if v.matched and not used),
            {v.name: units - bins.total for v, bins in variables if v.matched and bins.total < units},
        )

    def of_only(self, variables: Collection[str]) -> "Encoding":
        """It makes the features of these variables, from the same canonical values."""
        kept = [place for place, feature in enumerate(self.features) if feature.variable in variables]
        new_place = {place: new for new, place in enumerate(kept)}
        as_given = tuple(new_place[place] for place in self.as_given if place in new_place)
        return replace(self, features=tuple(self.features[place] for place in kept), as_given=as_given)

    @property
    def matched(self) -> tuple[Feature, ...]:
        return tuple(feature for feature in self.features if feature.matched)

    def canonical(self, values: Array) -> Array:
        """The variables that vary, in canonical order, with one bit pattern for all missing values."""
        chosen: Array = values.take(np.array(self.sources, dtype=np.intp), axis=1)
        chosen += 0.0  # which turns −0 into 0
        chosen[np.isnan(chosen)] = np.nan
        for column, codes in zip(chosen.T, self.codes, strict=True):
            if codes is not None:
                column[:] = codes[np.nan_to_num(column, nan=-1).astype(np.intp)]
        return chosen

    def expand(self, values: Array) -> Array:
        """The features of canonical values, one row for each feature."""
        features, columns = np.empty((len(self.features), len(values))), transposed(values)
        for row, feature in zip(features, self.features, strict=True):
            row[:] = self._feature(feature, columns[feature.source])
        return features

    def knots_below(self, features: Array) -> dict[int, Array]:
        """For each feature that is a number, the last knot at or below each value, or else the first."""
        numbers = ((place, own) for place, own in enumerate(self.features) if own.level is None)
        return {place: count_up_to(own.knots[1:], features[place]).astype(np.uint16) for place, own in numbers}

    def rank(self, features: Array, knots_below: dict[int, Array]) -> Array:
        """The mid-rank over n of what `expand` gave."""
        ranks = np.empty_like(features)
        for place, (into, values, feature) in enumerate(zip(ranks, features, self.features, strict=True)):
            if feature.level is None:
                _interpolate(values, knots_below[place], feature.knots, feature.ranks, into)
            else:
                into[:] = np.where(values, *feature.ranks[::-1])
        return ranks

    def _feature(self, feature: Feature, column: Array) -> Array:
        if feature.level is None:
            is_missing = np.isnan(column)
            return np.where(is_missing, feature.median, column) if is_missing.any() else column
        return column == feature.level if self.codes[feature.source] is not None else np.isnan(column)


def _content(variable: Variable, bins: Histogram) -> tuple[bool, bytes, str]:
    parts = [np.sort(bins.counts)] if variable.kind == "category" else [bins.low, bins.counts]
    return not variable.matched, hashlib.sha256(b"".join(part.tobytes() for part in parts)).digest(), variable.name


def _level_numbers(variable: Variable, bins: Histogram) -> Array | None:
    """Levels are numbered from the commonest down. The last entry is for a missing value."""
    if variable.kind != "category":
        return None
    numbers = np.full(len(variable.levels) + 1, -1.0)
    numbers[bins.low.astype(np.intp)[np.argsort(-bins.counts, kind="stable")]] = np.arange(len(bins.counts))
    return numbers


def _features(variable: Variable, bins: Histogram, codes: Array | None, source: int, units: int) -> Iterator[Feature]:
    def describe(name: str, level: float | None, histogram: Histogram) -> Feature:
        values, shares = histogram.values, histogram.counts / units
        mean, median = float(shares @ (values - values[0]) + values[0]), histogram.quantile(0.5)
        above = np.cumsum(histogram.counts)
        ranks, knots = (above - histogram.counts / 2) / units, _thinned(above)
        spread, rank_spread = np.sqrt(shares @ (values - mean) ** 2), np.sqrt(shares @ (ranks - 0.5) ** 2)
        extremes = (histogram.quantile(0.001), histogram.quantile(0.999))
        scale = (median, mean, float(spread), extremes, values[knots], ranks[knots], float(rank_spread))
        return Feature(name, variable.name, variable.matched, source, level, *scale)

    def indicator(name: str, level: float, count: int) -> Feature:
        both = np.array([0.0, 1.0])
        return describe(name, level, Histogram(both, both, np.array([units - count, count]), 2))

    missing = units - bins.total
    if codes is not None:
        for place in np.argsort(-bins.counts, kind="stable"):
            level = int(bins.low[place])
            yield indicator(f"{variable.name}={variable.levels[level]}", codes[level], bins.counts[place])
    elif len(bins.counts) > 1:
        yield describe(variable.name, None, bins.with_copies(bins.quantile(0.5), missing))
    if missing:
        yield indicator(f"{variable.name} is missing", -1.0, missing)


def _thinned(above: Array) -> Array:
    """The bins at evenly spaced ranks, with both neighbours of any that is heavy enough to make a step."""
    if len(above) <= _KNOTS:
        return np.arange(len(above))
    even = np.searchsorted(above, np.linspace(0, above[-1], _KNOTS))
    heavy = even[1:][even[1:] == even[:-1]]
    return np.unique(np.clip(np.concatenate([even, heavy - 1, heavy + 1]), 0, len(above) - 1))


@compiled
def _interpolate(values: Array, below: Array, knots: Array, ranks: Array, into: Array) -> None:
    """`np.interp`, given the knot below each value."""
    for i in range(len(values)):
        low = min(np.uintp(below[i]), np.uintp(len(knots) - 2))
        high = low + np.uintp(1)
        share = min(max((values[i] - knots[low]) / (knots[high] - knots[low]), 0.0), 1.0)
        into[i] = (1 - share) * ranks[low] + share * ranks[high]
