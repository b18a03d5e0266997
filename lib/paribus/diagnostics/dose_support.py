"""Balance and overlap along a dose."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from paribus.data.encoding import Feature
from paribus.data.study import Study
from paribus.diagnostics.sample import regress, standardized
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


def find_gap(sample: DoseSample, stretch: int, features: tuple[Feature, ...]) -> Gap:
    """The largest: along each covariate, among each category's levels, and along the mix that best tells who gets it."""
    given = sample.stretch == stretch
    if not (features and given.any() and sample.share.any()):
        return Gap()
    count, share = len(np.unique(sample.independent[given])), sample.share / sample.share.sum()
    surprise = (BEYOND_CHANCE + math.log(len(features))) / count  # −log p for each of the stretch's units
    least = max(_OF_A_NUMBER, -math.expm1(-_THIN_TAILS * surprise))
    gaps = [Gap(_widest(values, given, share, least), names) for names, values in _axes(sample, given, features)]

    absent = defaultdict[str, float](float)
    for feature, values in zip(features, sample.features.T, strict=True):
        if len(feature.knots) <= 2 and not np.ptp(values[given]):
            part = float(share[values != values[given][0]].sum())
            is_clear = part * count > _FEWEST_EXPECTED and not (feature.level is not None and values[given][0])
            absent[feature.variable] += part * is_clear
    gaps += [Gap(part, (name,)) for name, part in absent.items() if part > max(_OF_A_LEVEL, -math.expm1(-surprise))]
    # The mix often sees the same units as one covariate, which names them better.
    return max(gaps, key=lambda gap: round(gap.share * (1.2 if len(gap.covariates) == 1 else 1), 9))


def _axes(sample: DoseSample, given: Array, features: tuple[Feature, ...]) -> Iterator[tuple[tuple[str, ...], Array]]:
    yield from (((own.variable,), values) for own, values in zip(features, sample.features.T, strict=True))
    if len(features) > 1 and given.sum() > _UNITS_PER_TERM * len(features) and not given.all():
        terms, target = standardized(sample.features.T), standardized(given.astype(float))
        slopes = regress(terms, target)
        explained = np.round(slopes * (terms @ target), 9)
        telling = [
            features[j].variable for j in np.argsort(-explained, kind="stable") if explained[j] >= explained.max() / 4
        ]
        yield tuple(dict.fromkeys(telling))[:_MOST_NAMED], np.round(slopes @ terms, 12)


def _widest(values: Array, given: Array, share: Array, least: float) -> float:
    """The largest share that lies between two neighbouring units of the stretch, or among hardly any. Zero if small."""
    order = np.argsort(values)
    ordered, below = values[order], np.append(0, np.cumsum(share[order]))
    marks = np.concatenate([[-np.inf], ordered[given[order]], [np.inf]])
    up_to, under = (below[np.searchsorted(ordered, marks, side=side)] for side in ("right", "left"))

    def between(apart: int) -> float:
        return float((under[apart:] - up_to[:-apart]).max())

    among_none, among_few = between(1), between(1 + int(_HARDLY_ANY * given.sum()))
    return max(among_none * (among_none > least), among_few * (among_few > max(_MANY, least)))
