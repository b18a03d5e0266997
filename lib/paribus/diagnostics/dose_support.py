"""Balance and overlap along a dose."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paribus.data.encoding import Feature
from paribus.data.study import Study
from paribus.diagnostics.sample import standardized
from paribus.diagnostics.support import BEYOND_CHANCE
from paribus.estimator.scores import Scored
from paribus.numerics.arrays import Additive, Array, Columns, quotient, sum_by
from paribus.results.doses import RangeBalance

_UNITS, _VALUES = 20_000, 2_000_000
# Of the population, where a stretch has no unit. A number's tails are always thin, so it takes more there.
_OF_A_NUMBER, _OF_A_LEVEL = 0.15, 0.02
_THIN_TAILS = 3  # times the surprise that a level needs
_HARDLY_ANY, _MANY = 0.01, 0.4  # so few of the stretch's units, for so much of the population
_FEWEST_EXPECTED = 5  # units of a level
_UNITS_PER_TERM = 10
_MOST_NAMED = 3
_PARTS = (1 / 2, 1 / 4, 1 / 10)  # of a stretch's units
_PLAINER = 1.2  # A gap in one covariate, or in more doses, is named before one that is up to so many times as large.


@dataclass(frozen=True)
class DoseSample(Columns):
    features: Array  # by unit and feature
    dose: Array
    stretch: Array
    outcome: Array
    share: Array
    group: Array
    independent: Array  # a hash of the cluster, or else of the unit


@dataclass(frozen=True)
class DoseTallies(Additive):
    population: Array  # Σ S (1, x), with x measured from its mean in the table
    before: Array  # Σ v (1, x), by range
    after: Array  # Σ (S + K) (1, x), likewise
    weights: Array  # the units, Σ (S + K) and Σ (S + K)², by stretch
    samples: list[DoseSample]

    @classmethod
    def of(cls, scored: Scored, dose: Array, weight: Array, starts: Array, study: Study) -> "DoseTallies":
        """`starts` has each stretch's lowest dose."""
        partition, units, matched = scored.partition, scored.partition.units, study.encoding.matched
        features = study.encoding.expand(partition.rows.values)[: len(matched)]
        terms = np.vstack(
            [np.ones(len(partition.rows)), features - np.array([[own.mean] for own in matched]).reshape(-1, 1)]
        )
        in_range = np.equal.outer(np.arange(len(study.arms)), partition.arm)
        stretch = np.searchsorted(starts[1:], dose, side="right")

        drawn = np.flatnonzero(units.chance < min(_UNITS, _VALUES / len(terms)) / sum(study.arms))
        independent = units.chance.view(np.uint64) if units.cluster is None else units.cluster
        of_units = dose, stretch, units.outcomes[:, 0], scored.share, scored.group, independent
        return cls(
            population=terms @ partition.by_row(scored.share),
            before=(in_range * partition.row_weights) @ terms.T,
            after=(in_range * partition.by_row(weight)) @ terms.T,
            weights=sum_by(stretch, weight[:, None] ** [0, 1, 2], len(starts)),
            samples=[DoseSample(features.T[units.row[drawn]], *(own[drawn] for own in of_units))],
        )

    @property
    def effective_sizes(self) -> Array:
        """Kish's, by stretch."""
        return quotient(self.weights[:, 1] ** 2, self.weights[:, 2])

    def balance(self, names: list[str], study: Study) -> list[RangeBalance]:
        features = study.encoding.matched
        before, after = (
            (quotient(sums[:, 1:], sums[:, :1]) - self.population[1:] / self.population[0])
            / [own.spread for own in features]
            for sums in (self.before, self.after)
        )
        return [
            RangeBalance(name, features[j].name, float(before[at, j]), float(after[at, j]))
            for at, name in enumerate(names)
            for j in study.encoding.as_given
            if j < len(features)
        ]


@dataclass(frozen=True)
class Gap:
    """A part of the population that is of a kind which doesn't get some doses."""

    share: float = 0.0
    covariates: tuple[str, ...] = ()
    doses: tuple[float, float] = (0.0, 0.0)  # the lowest and the highest of them


@dataclass(frozen=True)
class DoseSupport:
    """Of a sample's population, among the units that got some doses."""

    sample: DoseSample
    features: tuple[Feature, ...]

    def gap(self, stretch: int) -> Gap:
        """A limit may fall inside a stretch. So after the whole, ever smaller parts at its two ends are looked at."""
        inside, dose = np.flatnonzero(self.sample.stretch == stretch), self.sample.dose
        if not (self.features and len(inside) and self.sample.share.any()):
            return Gap()
        windows = [inside]
        for part in _PARTS:
            low, high = np.quantile(dose[inside], [part, 1 - part], method="nearest")
            windows += [inside[dose[inside] <= low], inside[dose[inside] >= high]]
        gaps = list(map(self._largest_gap, windows))
        return next(gap for gap in gaps if _PLAINER * gap.share >= max(own.share for own in gaps))

    def _largest_gap(self, given: Array) -> Gap:
        """Along each covariate, among each category's levels, and along the mix that best tells who gets the doses."""
        count, doses = len(np.unique(self.sample.independent[given])), self.sample.dose[given]
        surprise = (BEYOND_CHANCE + math.log(len(self.features))) / count  # −log p, for each of these units
        least = max(_OF_A_NUMBER, -math.expm1(-_THIN_TAILS * surprise))
        found: list[tuple[tuple[str, ...], float]] = [
            ((own.variable,), part) for own, part in zip(self.features, _widest(self._ranks, given, least), strict=True)
        ]
        least_of_levels = max(_OF_A_LEVEL, -math.expm1(-surprise))
        found += [((name,), part) for name, part in self._absent_levels(given, count).items() if part > least_of_levels]
        if _UNITS_PER_TERM * len(self.features) < len(given) < len(self.sample) and self.features[1:]:
            names, mix = self._mix(given)
            found.append((names, _widest(_shares_below(mix[None], self._share), given, least)[0]))
        # The mix often sees the same units as one covariate, which names them better.
        names, share = max(found, key=lambda pair: round(pair[1] * (1 if pair[0][1:] else _PLAINER), 9))
        return Gap(float(share), names, (float(doses.min()), float(doses.max())))

    def _absent_levels(self, given: Array, count: int) -> dict[str, float]:
        """The share of each covariate's levels that none of these units has, of those that several should have."""
        absent, values = defaultdict[str, float](float), self.sample.features[given]
        for place in np.flatnonzero(np.ptp(values, axis=0) == 0):
            feature, usual = self.features[place], values[0, place]
            is_their_level = feature.level is not None and feature.level >= 0 and usual > 0
            part = float(self._share[self.sample.features[:, place] != usual].sum())
            absent[feature.variable] += part * (part * count > _FEWEST_EXPECTED and not is_their_level)
        return {name: min(part, 1) for name, part in absent.items()}

    def _mix(self, given: Array) -> tuple[tuple[str, ...], Array]:
        """The covariates that do the most in it, and its values."""
        gaps = self._terms[:, given].sum(axis=1)
        slopes = self._inverse @ gaps
        explained = np.round(slopes * gaps / max(slopes @ gaps, 1e-300), 9)
        telling = [j for j in np.argsort(-explained, kind="stable") if explained[j] >= explained.max() / 4]
        names = tuple(dict.fromkeys(self.features[j].variable for j in telling))
        return names[:_MOST_NAMED], np.round(slopes @ self._terms, 12)

    @cached_property
    def _share(self) -> Array:
        return np.asarray(self.sample.share / self.sample.share.sum())

    @cached_property
    def _ranks(self) -> Array:
        return _shares_below(self.sample.features.T, self._share)

    @cached_property
    def _terms(self) -> Array:
        return standardized(self.sample.features.T)

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self._terms @ self._terms.T + 1e-6 * np.eye(len(self._terms)))


def _shares_below(axes: Array, share: Array) -> Array:
    """The population's share under each unit's value, and that up to it. Each is by axis and unit."""
    shares = np.empty((2, *axes.shape))
    for place, values in enumerate(axes):
        level = np.unique(values, return_inverse=True)[1]
        below = np.append(0, np.cumsum(np.bincount(level, share)))
        shares[:, place] = below[level], below[level + 1]
    return shares


def _widest(shares_below: Array, given: Array, least: float) -> Array:
    """By axis, the largest share that lies among none of these units, or among hardly any. Zero if it is small."""
    under, up_to = np.pad(np.sort(shares_below[:, :, given]), ((0, 0), (0, 0), (1, 1)), constant_values=(0, 1))

    def between(apart: int) -> Array:
        return np.asarray((under[:, apart:] - up_to[:, :-apart]).max(axis=1))

    among_none, among_few = between(1), between(1 + int(_HARDLY_ANY * len(given)))
    return np.asarray(np.maximum(among_none * (among_none > least), among_few * (among_few > max(_MANY, least))))
