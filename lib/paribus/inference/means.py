"""The arms' means, as estimates to compute with, and the interval of any smooth function of them.

    lift = means.effect(arm, "spend") / abs(means.control(arm, "spend"))
    for row in means.intervals(lift):
        print(row.group, row.interval.lower, row.interval.upper)

Arms are numbered from 1, after the control. An estimate has a value for each repeat and place.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from paribus.data.places import EVERYONE
from paribus.data.roles import Kind
from paribus.data.study import Study
from paribus.inference.covariance import Covariance, Mean, Slopes
from paribus.inference.equality import EqualityTest, compare_groups
from paribus.inference.estimates import Estimate
from paribus.inference.family import Joint, adjust_for_family
from paribus.inference.influence import CONTROL_MEAN, EFFECT
from paribus.inference.intervals import Interval, median_of_repeats, t_intervals
from paribus.inference.totals import Totals
from paribus.numerics.arrays import Array, quotient
from paribus.settings.limits import MOST_CORRELATED


@dataclass(frozen=True)
class GroupInterval:
    place: int
    group: str
    n: int  # the population's units there
    interval: Interval


@dataclass(frozen=True)
class Repeat:
    totals: Sequence[Totals]  # of each comparison
    covariance: Covariance

    def has_answer(self, comparison: int) -> Array:
        """By place. A group needs units of the population, in more than one cluster."""
        has_answer = (self.totals[comparison].places.shares > 0) & (self.covariance.clusters[:, comparison] > 1)
        return np.append(True, has_answer[1:])


@dataclass(frozen=True)
class Means:
    """The first repeat has the given seed. It decides which groups have an answer, and lends its correlations."""

    study: Study
    repeats: Sequence[Repeat]

    def control(self, arm: int, measure: str) -> Estimate:
        """The mean that this arm's population would have as controls."""
        return self._estimate(arm, measure, (1, 0), CONTROL_MEAN)

    def treated(self, arm: int, measure: str) -> Estimate:
        """The mean that it would have in this arm."""
        return self._estimate(arm, measure, (0, 1), CONTROL_MEAN, EFFECT)

    def effect(self, arm: int, measure: str) -> Estimate:
        return self._estimate(arm, measure, (-1, 1), EFFECT)

    def groups(self, *arms: int) -> dict[int, str]:
        """The names of the groups that have an answer for all these arms, by their place."""
        has_answer = np.all([self.repeats[0].has_answer(arm - 1) for arm in arms], axis=0)
        return {place: name for place, name in enumerate(self.study.group_names, 1) if has_answer[place]}

    def intervals(self, estimate: Estimate) -> list[GroupInterval]:
        """Of the whole, and then of each group, as far as the estimate has a value there."""
        arms, names = self._arms(estimate), self._names(estimate)
        places, by_repeat = list(names), []
        for number, repeat in enumerate(self.repeats):
            slopes, value = self._slopes(estimate, number), estimate.value[number]
            has_answer = np.all([repeat.has_answer(arm - 1) for arm in arms], axis=0) & np.isfinite(value)
            figures = (
                np.where(has_answer, value, np.nan),
                repeat.covariance.variance(slopes),
                repeat.covariance.df(slopes),
            )
            by_repeat.append([own[places] for own in figures])
        value, error, df = median_of_repeats(*np.swapaxes(by_repeat, 0, 1))
        intervals = t_intervals(value, error, df, self.study.settings.level)
        units = self.repeats[0].totals[arms[0] - 1].places.units
        return [GroupInterval(at, names[at], int(units[at]), own) for at, own in zip(places, intervals, strict=True)]

    def family(self, estimates: Sequence[Estimate]) -> list[list[tuple[GroupInterval, Joint]]]:
        """Each estimate's intervals, with others that hold for all of them at once, and for the run's other studies."""
        found, settings = [self.intervals(estimate) for estimate in estimates], self.study.settings
        intervals, covariance = [row.interval for rows in found for row in rows], self._covariance(estimates, found)
        measures = (self.study.roles.measures[cast(Mean, mean).column] for own in estimates for mean in own.gradient)
        share = 1 if all(own.kind == Kind.PLACEBO for own in measures) else self.study.family_share
        joint = iter(adjust_for_family(intervals, covariance, settings.level, settings.seed, share))
        return [[(row, next(joint)) for row in rows] for rows in found]

    def correlation(self, one: Estimate, other: Estimate) -> Array:
        """By place."""
        covariance, slopes, others = self.repeats[0].covariance, self._slopes(one, 0), self._slopes(other, 0)
        errors = np.sqrt(covariance.variance(slopes)) * np.sqrt(covariance.variance(others))
        return quotient(covariance.between(slopes, others), errors)

    def share_of_pseudo_events(self, estimate: Estimate) -> Array:
        """In the variance, by place."""
        covariance, slopes = self.repeats[0].covariance, self._slopes(estimate, 0)
        return quotient(covariance.of_pseudo_events(slopes), covariance.variance(slopes)).clip(0, 1)

    def is_constant(self, arm: int, measure: str) -> Array:
        """By place. The effect there is zero, whatever a model that was fitted to other places makes of it."""
        return self.repeats[0].totals[arm - 1].events.are_constant[:, self.study.roles.column_of(measure)]

    def test_of_groups(self, arm: int, measure: str) -> EqualityTest | None:
        """That all groups have one effect. Of several repeats' tests, it is the one with the median p-value."""
        effect, column = self.effect(arm, measure), self.study.roles.column_of(measure)
        tests = [self._test_of_groups(number, effect, arm - 1, column) for number in range(len(self.repeats))]
        found = sorted(filter(None, tests), key=lambda test: test.p_value)
        return found[len(found) // 2] if tests[0] else None

    def _test_of_groups(self, number: int, effect: Estimate, comparison: int, column: int) -> EqualityTest | None:
        repeat, slopes = self.repeats[number], self._slopes(effect, number)
        variances, between = repeat.covariance.variance(slopes), repeat.covariance.between_groups
        rounding = (1e-10 * np.abs(repeat.totals[comparison].places.means[:, :, column]).max()) ** 2
        groups = np.flatnonzero((repeat.has_answer(comparison) & (variances > rounding))[self.study.places.spans[0]])
        if len(groups) < 2:
            return None
        products = between[comparison, column][:, groups][:, :, groups] if between.size else None
        places = groups + 1
        return compare_groups(
            effect.value[number, places], variances[places], repeat.covariance.df(slopes)[places], products
        )

    def _estimate(self, arm: int, measure: str, sides: tuple[int, int], *parts: int) -> Estimate:
        """A weighted sum of the two sides' means, which is the plain sum of these parts."""
        column = self.study.roles.column_of(measure)
        sums = [repeat.totals[arm - 1].places for repeat in self.repeats]
        means = np.array([quotient(own.scores[:, :, column], own.shares[:, None]) for own in sums])
        value = (means * sides).sum(axis=2) + sum(sides) * self.study.middles[column]
        return Estimate(value, {Mean(arm - 1, part, column): np.ones_like(value) for part in parts})

    def _arms(self, estimate: Estimate) -> list[int]:
        return list(dict.fromkeys(cast(Mean, mean).comparison + 1 for mean in estimate.gradient))

    def _names(self, estimate: Estimate) -> dict[int, str]:
        names = {0: EVERYONE} | self.groups(*self._arms(estimate))
        return {place: name for place, name in names.items() if np.isfinite(estimate.value[0, place])}

    def _slopes(self, estimate: Estimate, repeat: int) -> Slopes:
        return {cast(Mean, mean): np.nan_to_num(slope[repeat]) for mean, slope in estimate.gradient.items()}

    def _covariance(self, estimates: Sequence[Estimate], found: Sequence[Sequence[GroupInterval]]) -> Array | None:
        """Of all the rows that were found. It is known where they aren't many.

        A row that isn't a function of the effects alone gets zeros, and so counts as independent of the others.
        """
        covariance, rows = self.repeats[0].covariance, sum(map(len, found))
        of_effects, layout = covariance.of_effects, covariance.layout
        if not of_effects.size or not 1 < rows <= MOST_CORRELATED:
            return None
        shape = layout.comparisons, layout.columns, len(of_effects) // (layout.comparisons * layout.columns)
        gradients = []
        for estimate, own in zip(estimates, found, strict=True):
            gradient = np.zeros((len(own), *shape))
            places = [row.place for row in own]
            slopes = self._slopes(estimate, 0)
            for mean, slope in slopes.items() if all(mean.part == EFFECT for mean in slopes) else ():
                gradient[range(len(own)), mean.comparison, mean.column, places] = slope[places]
            gradients.append(gradient.reshape(len(own), len(of_effects)))
        return np.vstack(gradients) @ of_effects @ np.vstack(gradients).T
