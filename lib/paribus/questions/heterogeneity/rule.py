"""The rule: a tree of depth two that maximises Σ (ψ − cost · S) over those it treats (Athey and Wager 2021).

Every such tree is tried, from a histogram of that gain over each pair of modifiers. Among so many, some leaf always
gains by luck. So a leaf that departs from what is best for everyone has two standard errors taken off its gain.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from paribus.numerics.arrays import Array
from paribus.numerics.compiling import compiled
from paribus.questions.heterogeneity.modifiers import Modifier

_BINS = 512  # over all modifiers, though each has at least two
_MOST_CUTS = 31
_CAUTION = 2  # standard errors
EVERYONE, NO_ONE = "Treat everyone.", "Treat no one."


class Condition(NamedTuple):
    modifier: int
    cut: float
    is_below: bool

    def holds(self, features: Array) -> Array:
        return (features[self.modifier] < self.cut) == self.is_below

    def opposite(self) -> "Condition":
        return self._replace(is_below=not self.is_below)


Rule = list[list[Condition]]  # a unit is treated if it meets all the conditions of any of the lists


@dataclass(frozen=True)
class Grid:
    cuts: list[Array]  # of each modifier

    @classmethod
    def of(cls, modifiers: Sequence[Modifier]) -> "Grid":
        graded = sum(len(modifier.knots) > 2 for modifier in modifiers)
        most = int(np.clip((_BINS - 2 * len(modifiers)) // max(graded, 1) + 1, 1, _MOST_CUTS))
        return cls([_cuts(modifier, most) for modifier in modifiers])

    @property
    def starts(self) -> Array:
        """Each modifier's first bin, and then the number of bins."""
        return np.cumsum([0, *(len(cuts) + 1 for cuts in self.cuts)])

    def histogram(self, features: Array, gains: Array) -> Array:
        """The sum of the gains, and that of their squares, in every two bins at once."""
        starts, bins = self.starts, np.empty(features.shape[::-1], dtype=np.uint16)
        for place, cuts in enumerate(self.cuts):
            bins[:, place] = starts[place] + np.searchsorted(cuts, features[place], side="right")
        sums = np.zeros((starts[-1], starts[-1], 2))
        _add_pairs(bins, gains, sums)
        sums = np.moveaxis(sums, 2, 0)
        return sums + np.tril(sums, -1).swapaxes(1, 2)

    def best_rule(self, histogram: Array) -> Rule:
        splits = [Condition(place, cut, True) for place, cuts in enumerate(self.cuts) for cut in cuts.tolist()]
        starts, bins = self.starts, np.arange(histogram.shape[1])
        first_and_last = [(starts[at], starts[at] + k) for at, cuts in enumerate(self.cuts) for k in range(len(cuts))]
        below = np.array([(bins >= first) & (bins <= last) for first, last in first_and_last], dtype=float)
        total = np.trace(histogram[:, : starts[1], : starts[1]], axis1=1, axis2=2)[:, None, None]
        both = below @ histogram @ below.T
        single, treats_all = np.diagonal(both, axis1=1, axis2=2)[:, :, None], bool(total[0] > 0)

        def worth(sums: Array) -> Array:
            """Of departing. It is rounded, so that equal leaves tie."""
            gain = (-sums[0] if treats_all else sums[0]) - _CAUTION * np.sqrt(np.maximum(sums[1], 0))
            return np.round(gain / max(float(total[1, 0, 0]) ** 0.5, 1e-300), 6)

        # On each side of each root, what may depart: nothing, all, or the part below or above a second split.
        sides = (single, both), (total - single, single.swapaxes(1, 2) - both)
        options = np.array(
            [np.hstack([0 * whole[0], worth(whole), worth(part), worth(whole - part)]) for whole, part in sides]
        )
        values = options.max(axis=2).sum(axis=0) - 1e-7 * (options.argmax(axis=2) > 1).sum(axis=0)
        root, rule = int(values.argmax()), []
        if values[root] <= 0:
            return [[]] if treats_all else []
        for first, choice in zip(
            (splits[root], splits[root].opposite()), options[:, root].argmax(axis=1).tolist(), strict=True
        ):
            if choice > 1:
                is_above, second = divmod(choice - 2, len(splits))
                rule.append(_simplest(first, splits[second]._replace(is_below=bool(is_above) == treats_all)))
            elif bool(choice) != treats_all:
                rule.append([first])
        # Where one side is treated whole, the other needn't say which side it is.
        return (
            [own[-1:] for own in rule]
            if any(own in ([splits[root]], [splits[root].opposite()]) for own in rule)
            else rule
        )


def treats(rule: Rule, features: Array) -> Array:
    treated = np.zeros(features.shape[1], dtype=bool)
    for conditions in rule:
        treated |= np.all([condition.holds(features) for condition in conditions], axis=0)
    return treated


def in_words(rule: Rule, modifiers: Sequence[Modifier]) -> str:
    if rule in ([], [[]]):
        return EVERYONE if rule else NO_ONE
    return f"Treat where {', or where '.join(_case_in_words(own, modifiers) for own in rule)}."


def _case_in_words(conditions: list[Condition], modifiers: Sequence[Modifier]) -> str:
    """A missing number counts as the usual one, so a condition that holds for that says so."""
    usual = np.array([modifier.usual for modifier in modifiers])
    of_missing = {
        modifiers[own.modifier].column: own.is_below for own in conditions if modifiers[own.modifier].is_missing
    }

    def words(condition: Condition) -> str:
        modifier = modifiers[condition.modifier]
        is_number = modifier.level is None and not modifier.is_missing
        holds_if_missing = is_number and condition.holds(usual) and not of_missing.get(modifier.column)
        return _condition_in_words(condition, modifier) + " (or missing)" * bool(holds_if_missing)

    return " and ".join(map(words, conditions))


def _condition_in_words(condition: Condition, modifier: Modifier) -> str:
    if modifier.is_missing or modifier.level is not None:
        level = "missing" if modifier.is_missing else repr(modifier.level)
        return f"{modifier.column} is {'not ' if condition.is_below else ''}{level}"
    if modifier.kind == "boolean":
        return f"{modifier.column} is {'false' if condition.is_below else 'true'}"
    if len(modifier.knots) == 2:
        return f"{modifier.column} is {_value(modifier.knots[not condition.is_below], modifier)}"
    return f"{modifier.column} {'<' if condition.is_below else '≥'} {_value(condition.cut, modifier)}"


def _value(number: float, modifier: Modifier) -> str:
    """Times are in days. Those that lie between 1900 and 2200, and far from 1970, are dates rather than spans."""
    if modifier.kind == "time" and abs(modifier.usual) > 3650 and -25_000 < number < 84_000:
        return (datetime(1970, 1, 1) + timedelta(days=number)).isoformat(" ", "seconds").removesuffix(" 00:00:00")
    written = f"{number:,.12g}" if abs(number) >= 10_000 else f"{number:.12g}"
    return f"{written} days" if modifier.kind == "time" else written


def _simplest(first: Condition, second: Condition) -> list[Condition]:
    if first.modifier != second.modifier:
        return [first, second]
    return [second] if first.is_below == second.is_below else sorted([first, second])


def _cuts(modifier: Modifier, most: int) -> Array:
    """At evenly spaced ranks, and rounded so that the rule's words give them exactly."""
    knots = np.array(modifier.knots)
    if len(knots) - 1 <= min(most, 16):
        return knots[1:]
    cuts = knots[np.searchsorted(modifier.ranks, np.linspace(0, 1, most + 2)[1:-1]).clip(1, len(knots) - 1)]
    return np.unique(np.round(cuts, -math.floor(math.log10(np.median(np.diff(knots))))))


@compiled
def _add_pairs(bins: Array, gains: Array, sums: Array) -> None:
    for unit in range(len(bins)):
        for one in range(bins.shape[1]):
            row = sums[bins[unit, one]]
            for other in range(one + 1):
                row[bins[unit, other], 0] += gains[unit]
                row[bins[unit, other], 1] += gains[unit] * gains[unit]
