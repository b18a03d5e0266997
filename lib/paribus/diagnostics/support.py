"""Find the parts of the population that have no like units in an arm. Their outcomes there are extrapolated."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from paribus.data.encoding import Feature
from paribus.diagnostics.sample import DiagnosticSample, regress, standardized
from paribus.diagnostics.tallies import ARMS
from paribus.errors import quoted
from paribus.estimator.propensity import propensities_of
from paribus.numerics.arrays import Array, run_starts

BEYOND_CHANCE, _FEW_DOZEN = 10, 36  # −log p, which allows for so many levels
_LONG_GAP, _LEAST_SHARE = 60, 0.03  # Chance leaves such a gap only where the odds are worse than 20 to 1.
SHORT_GAP, _MOST_OF_AN_ARM = 15, 0.6  # a small table can't have a long one
_WORST_ODDS, _MANY = 19, 0.1  # against a donor, for this share of the population
_NEARBY = 50  # sampled units, who show the odds around a value
_UNITS_PER_TERM = 30
_NEWTON_STEPS = 8
_MOST_NAMED = 3


@dataclass(frozen=True)
class Unsupported:
    """Some units of the population, and how far it could move the estimate if their extrapolation were wrong."""

    covariates: tuple[str, ...]
    what: str  # completes "So many units ..."
    share: float  # of the population
    surprise: float  # −log of the chance that like units are absent by luck
    shift: Array  # by outcome
    level_without: int | None = None  # if they are a level, the side whose donors it lacks

    def scaled(self, factor: float) -> "Unsupported":
        return replace(self, share=self.share * factor, shift=self.shift * factor)


def pooled(parts: Iterable[Unsupported]) -> list[Unsupported]:
    """Over the groups or cohorts that an effect averages. Each part must be scaled by its share of that average."""
    alike = defaultdict(list)
    for part in parts:
        alike[part.what].append(part)
    return [
        replace(
            own[0],
            share=sum(part.share for part in own),
            surprise=sum(part.surprise for part in own),
            shift=np.sum([part.shift for part in own], axis=0),
        )
        for own in alike.values()
    ]


def worst(parts: Iterable[Unsupported]) -> Unsupported | None:
    """Of those beyond chance. The levels of one covariate don't overlap, so they add up."""
    alike = defaultdict[object, list[Unsupported]](list)
    for part in sorted(parts, key=lambda part: -part.share):
        if part.surprise > BEYOND_CHANCE and part.share > 0:
            alike[part.what if part.level_without is None else (part.covariates, part.level_without)].append(part)
    totals = [
        replace(
            own[0],
            what=", or ".join(part.what for part in own[:2]) + (", or the like" if own[2:] else ""),
            share=sum(part.share for part in own),
            shift=np.sum([part.shift for part in own], axis=0),
        )
        for own in alike.values()
    ]
    # Other signs often see the same units as a level, which names them better.
    return max(
        totals, key=lambda part: round(float(part.shift[0]) * (1 if part.level_without is None else 2), 9), default=None
    )


def shift_of(members: Array, sample: DiagnosticSample, noise: Array) -> Array:
    """How wrong a guess at these units' outcomes could be: by the residuals' spread, or by how unusual theirs are."""
    departures = [noise]
    for side in (0, 1):
        inside, outside = (sample.outcomes[(sample.side == side) & own] for own in (members, ~members))
        if len(inside) and len(outside):
            departures.append(np.abs(inside.mean(axis=0) - outside.mean(axis=0)))
    return np.asarray(np.max(departures, axis=0))


@dataclass(frozen=True)
class Support:
    """Of a sample's population, among the donors of one side."""

    sample: DiagnosticSample
    side: int
    noise: Array  # the residuals' standard deviation, by outcome
    donors_means: Array | None = None  # of the features, among all the donors that the sample was drawn from

    @property
    def _is_donor(self) -> Array:
        return np.asarray(self.sample.side == self.side)

    @property
    def _is_recipient(self) -> Array:
        return ~self._is_donor & (self.sample.share > 0)

    @property
    def _can_be_judged(self) -> bool:
        return bool(len(self.sample.features) and self._is_donor.any() and self._is_recipient.any())

    def gaps(self) -> list[Unsupported]:
        """The levels and the stretches that have no donor, even those that chance could explain."""
        if not self._can_be_judged:
            return []
        stretches = (self._stretch(names, members, length) for names, members, length in self._longest_stretches())
        return [*self._levels(), *filter(None, stretches)]

    def longest_gap(self) -> float:
        """In units or clusters, over their number for each donor if that is more than one."""
        return max((length for *_, length in self._longest_stretches()), default=0) if self._can_be_judged else 0

    def long_odds(self, arm: int) -> Unsupported | None:
        """Many units may lie where donors are very scarce, and yet leave no gap."""
        if not self._can_be_judged or (log_odds := self._log_odds_against_donors(arm)) is None:
            return None
        stands_for = self.sample.stands_for
        usual = max(1, stands_for[~self._is_donor].sum() / stands_for[self._is_donor].sum())
        members = self._is_recipient & (log_odds > math.log(_WORST_ODDS * usual))
        if self._share(members) < _MANY:
            return None
        names = self.telling_covariates()
        what = f"lie where {ARMS[self.side]} units are very scarce, chiefly by {quoted(names)}"
        return self._unsupported(names, what, members, math.inf)

    def telling_covariates(self) -> tuple[str, ...]:
        """The few that do the most to tell the donors from the others."""
        terms, target = standardized(self.sample.ranks), standardized(self._is_donor.astype(float))
        explained = defaultdict[str, float](float)
        for feature, part in zip(self._features, regress(terms, target) * (terms @ target), strict=True):
            explained[feature.variable] += round(float(part), 9)
        ranked = sorted(explained, key=lambda name: (-explained[name], name))
        return tuple(name for name in ranked[:_MOST_NAMED] if explained[name] >= explained[ranked[0]] / 4)

    @property
    def _features(self) -> tuple[Feature, ...]:
        return self.sample.covariates.encoding.matched

    @cached_property
    def _value_counts(self) -> Array:
        """How many units have each value of each number."""
        numbers = self.sample.features[[feature.level is None for feature in self._features]]
        return np.concatenate([np.unique(values, return_counts=True)[1] for values in numbers])

    def _share(self, members: Array) -> float:
        return float(self.sample.share[members].sum() / self.sample.share.sum())

    def _unsupported(self, names: tuple[str, ...], what: str, members: Array, surprise: float) -> Unsupported:
        """A level also takes its units out of the rest of their arm, which may be a larger share of that."""
        share, is_level = self._share(members), surprise < math.inf
        shift = share * shift_of(members, self.sample, self.noise)
        if is_level and share:
            of_arm = members[self._is_recipient].mean()
            shift = np.maximum(shift, of_arm * shift_of(members, self.sample, 0 * self.noise))
        return Unsupported(names, what, share, surprise, shift, self.side if is_level else None)

    def _surprise(self, members: Array, most_odds: float = math.inf) -> float:
        """That no donor is with these recipients, at the usual odds of a donor or at `most_odds` if those are lower."""
        odds = min(self._is_donor.sum() / self._is_recipient.sum(), most_odds)
        return self.sample.count_independent(members) * math.log1p(odds)

    def _levels(self) -> Iterator[Unsupported]:
        """A sample can miss the donors of a rare level, though the table has enough."""
        for at, (feature, values) in enumerate(zip(self._features, self.sample.features, strict=True)):
            members = (values > 0) & self._is_recipient
            if feature.level is None or not members.any() or values[self._is_donor].any():
                continue
            if self.donors_means is None or _WORST_ODDS * self.donors_means[at] < members[self._is_recipient].mean():
                what = f"have {quoted([feature.name])}, which {self._no_donor} has"
                yield self._unsupported((feature.variable,), what, members, self._surprise(members))

    def _value(self, name: str, values: Array, members: Array) -> Unsupported:
        """It is less of a surprise in a tail, where donors are scarce at every value, and among very many values."""
        value = values[members][0]
        distance = np.where(members | ~(self._is_donor | self._is_recipient), np.inf, np.abs(values - value))
        nearby = (distance <= np.sort(distance)[:_NEARBY][-1]) & ~members
        donors, recipients = (nearby & self._is_donor).sum(), (nearby & self._is_recipient).sum()
        most_odds = (donors + 2 * math.sqrt(donors)) / recipients if recipients else math.inf  # two standard errors up
        what = f"have {value:g} as {quoted([name])}, which {self._no_donor} has"
        as_common = (self._value_counts >= members.sum()).sum()
        surprise = self._surprise(members, most_odds) - math.log(max(as_common / _FEW_DOZEN, 1))
        return self._unsupported((name,), what, members, max(surprise, 0))

    @property
    def _no_donor(self) -> str:
        return (
            f"{'no' if self.sample.is_whole else 'hardly any'} {ARMS[self.side]} unit"
            + " with an outcome" * self.sample.imputes
        )

    def _stretch(self, names: tuple[str, ...], members: Array, length: float) -> Unsupported | None:
        """One value is like a level. A stretch must be long, since the odds are often bad in the tails."""
        of_arm = members.sum() / self._is_recipient.sum()
        is_long = (length > _LONG_GAP and of_arm > _LEAST_SHARE) or (length > SHORT_GAP and of_arm > _MOST_OF_AN_ARM)
        if names and members.sum() > 1:
            values = self.sample.features[[own.name for own in self._features].index(names[0])]
            if not np.ptp(values[members]):
                return self._value(names[0], values, members)
        if not is_long:
            return None
        names, kind = names or self.telling_covariates(), "values" if names else "a mix"
        found = self._unsupported(
            names, f"have {kind} of {quoted(names)} that {self._no_donor} comes near", members, math.inf
        )
        return found if of_arm <= _MOST_OF_AN_ARM else replace(found, shift=found.shift + math.inf)

    def _longest_stretches(self) -> Iterator[tuple[tuple[str, ...], Array, float]]:
        """Along each number, and along the mix of all features that best tells the arms apart."""
        terms = standardized(self.sample.features)
        axes: list[tuple[tuple[str, ...], Array]]
        axes = [((own.name,), values) for own, values in zip(self._features, terms, strict=True) if own.level is None]
        if len(terms) > 1 and len(self.sample) > _UNITS_PER_TERM * len(terms):
            axes.append(((), regress(terms, (~self._is_donor).astype(float)) @ terms))
        for names, values in axes:
            if (members := self._longest_stretch(np.round(values, 12))).any():
                recipients_for_each_donor = max(1, self._is_recipient.sum() / self._is_donor.sum())
                yield names, members, self.sample.count_independent(members) / recipients_for_each_donor

    def _longest_stretch(self, values: Array) -> Array:
        """The most recipients that lie between two successive donors."""
        donors, own = np.sort(values[self._is_donor]), np.sort(values[self._is_recipient])
        below = np.searchsorted(donors, own)
        alone = below == np.searchsorted(donors, own, side="right")
        if not alone.any():
            return np.zeros(len(values), dtype=bool)
        starts = run_starts(below[alone])
        lengths = np.diff(starts, append=alone.sum())
        run = own[alone][starts[lengths.argmax()] :][: lengths.max()]
        return np.asarray((values >= run[0]) & (values <= run[-1]) & self._is_recipient)

    def _log_odds_against_donors(self, arm: int) -> Array | None:
        """The learned ones, or else those of a logistic regression on the ranks."""
        sample, is_donor = self.sample, self._is_donor
        if (learned := sample.covariates.rows.log_odds) is not None:
            chance = propensities_of(learned)[:, arm * self.side]
            return np.asarray(np.log((1 - chance) / chance))
        scarcer = min(sample.count_independent(is_donor), sample.count_independent(~is_donor))
        if scarcer < _UNITS_PER_TERM / 3 * len(sample.ranks):
            return None
        terms = np.vstack([np.ones(len(sample)), standardized(sample.ranks) * len(sample) ** 0.5])
        slopes, weight = np.zeros(len(terms)), sample.stands_for / sample.stands_for.mean()
        for _ in range(_NEWTON_STEPS):
            chance = 0.5 + 0.5 * np.tanh(slopes @ terms / 2)
            curvature = (terms * weight * chance * (1 - chance)) @ terms.T + np.eye(len(terms))
            slopes += np.linalg.solve(curvature, terms @ (weight * (~is_donor - chance)) - slopes)
        return np.asarray(slopes @ terms)
