"""Each cohort's balance and warnings."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from paribus.diagnostics.balance import describe_balance
from paribus.diagnostics.rules.evidence import consequence
from paribus.diagnostics.rules.overlap import sign_of
from paribus.diagnostics.support import Unsupported, worst
from paribus.diagnostics.tallies import Moments
from paribus.errors import counted, quoted
from paribus.inference.averages import Estimates
from paribus.numerics.arrays import Array, rows_by_key
from paribus.panels.design import Design
from paribus.panels.findings import CohortChecks, remedy_for_overlap, unrecorded
from paribus.panels.regression.arms import COHORT, OTHERS, OTHERS_AT_BASE, SIDES, Units
from paribus.panels.regression.covariates import Adjustment
from paribus.panels.regression.fitting import Fits, Terms
from paribus.panels.regression.overlap import find_unsupported
from paribus.panels.regression.sample import Sampling
from paribus.panels.regression.sums import Sums
from paribus.panels.times import Times
from paribus.questions.cohorts import Cells, Reported
from paribus.results.diagnostics import Balance
from paribus.results.warnings import StudyWarning

Warnings = Iterator[StudyWarning]
SMALL = 30  # units or clusters of a side
_LEAST_DF = 5
_LEAST_EVENTS, _LEAST_AMOUNTS = 10, 25  # of one size, or of several
_IMBALANCE = 0.1  # standard deviations


class _Side(NamedTuple):
    """What `describe_balance` reads of an arm."""

    units: int
    features: Moments


@dataclass(frozen=True, kw_only=True)
class Checks:
    """Arrays are by cell."""

    design: Design
    times: Times
    adjustment: Adjustment
    numbers: Array  # among the design's effects
    cells: Cells
    sums: Sums
    clusters: Array  # or units, by role
    terms: Terms
    fits: Fits
    reported: Reported
    estimates: Estimates

    def of_cohorts(self, sample: Units, sampling: Sampling) -> list[CohortChecks]:
        """Its balance and overlap are judged at its first treated time."""
        cells, means = self.cells, self.reported.of_cohorts()
        members = [own for _, own in rows_by_key(cells.population) if (cells.time[own] >= cells.cohort[own]).any()]
        firsts = np.array([own[cells.time[own] >= cells.cohort[own]][0] for own in members])
        noise = dict(zip(self.numbers[firsts].tolist(), self._doubt[firsts], strict=True))
        unsupported = find_unsupported(sample, sampling, self.design, self.adjustment, noise)
        found = []
        for own, first in zip(members, firsts, strict=True):
            key = int(cells.outcome[first]), int(cells.group[first]), int(cells.cohort[first])
            error, df = max(self.estimates.variance[means[key]] ** 0.5, 1e-100), self.estimates.df[means[key]]
            balance, lacking = self._balance(first), list(self._unrecorded(own))
            named = {name for warning in lacking for name in warning.subjects}
            gaps = [gap for gap in unsupported[self.numbers[first]] if not named & set(gap.covariates)]
            after = own[cells.time[own] >= cells.cohort[own]]
            warnings = [*lacking, *self._sizes(after[cells.controls[after].argmin()], df), *self._few_events(after)]
            if not lacking:
                warnings += list(self._overlap(gaps, error)) or self._imbalance(first, balance, error)
            found.append(CohortChecks(*key, int(self.clusters[first, COHORT]), balance, gaps, warnings))
        return found

    @cached_property
    def _noise(self) -> Array:
        """The standard deviation of the controls' residuals."""
        sums, terms = self.sums, slice(1, len(self.adjustment.basis))
        mean, centre, slopes = self.fits.mean[:, 0], self.fits.centre[:, 0], self.fits.slopes[:, 0]
        covariances = sums.cross[:, OTHERS, terms] / sums.mass[:, OTHERS, None] - centre * mean[:, None]
        variance = sums.squares[:, OTHERS] / sums.mass[:, OTHERS] - mean**2 - (covariances * slopes).sum(axis=1)
        return np.sqrt(variance.clip(0))

    @cached_property
    def _doubt(self) -> Array:
        """How wrong an extrapolated trend could be: by the noise, times how far the weights must reach."""
        return self._noise * np.sqrt(self.sums.units[:, OTHERS] / self._effective_sizes)

    @cached_property
    def _means(self) -> Array:
        return self.sums.terms / self.sums.mass[:, :, None]

    @cached_property
    def _weighted_means(self) -> Array:
        return np.concatenate([self._means[:, :1], self.fits.weighted_means(self.sums)], axis=1)

    @cached_property
    def _effective_sizes(self) -> Array:
        return self.fits.effective_sizes(self.sums)[:, 0]

    @cached_property
    def _scales(self) -> Array:
        """A feature's linear term is its departure from its mean, over this."""
        basis = self.adjustment.basis
        return basis.atoms[basis.terms[1 : self.adjustment.features + 1, 0] - 1, 3]

    def _balance(self, cell: int) -> list[Balance]:
        study, features = self.adjustment.study, self.adjustment.features
        if study is None or not features:
            return []

        def side(role: int) -> _Side:
            units = int(self.sums.units[cell, role])
            before, after = (
                (units, units * own[1 : features + 1] * self._scales, units * own[-features:] * self._scales**2)
                for own in (self._means[cell, role], self._weighted_means[cell, role])
            )
            return _Side(units, Moments(*before, *after))

        return describe_balance(cast(Any, [side(OTHERS), side(COHORT)]), 1, study)

    def _unrecorded(self, cells: Array) -> Warnings:
        settings = self.design.settings
        features = self.adjustment.study.encoding.features if self.adjustment.study else ()
        lacking = defaultdict[tuple[int, int], list[str]](list)
        for place, feature in enumerate(features):
            if feature.level == -1:
                is_missing = self._means[cells, :, place + 1] * self._scales[place] + feature.mean > 1 - 1e-9
                is_missing &= (self.sums.units[cells] >= _LEAST_DF) | (SIDES[: is_missing.shape[1]] == SIDES[OTHERS])
                for cell, role in np.argwhere(is_missing[:, ::-1])[:1]:
                    lacking[cells[cell], is_missing.shape[1] - 1 - role].append(feature.variable)
        for (cell, role), names in lacking.items():
            at_base = settings.unit or role >= OTHERS_AT_BASE
            time = self.design.base[self.numbers[cell] % len(self.design)] if at_base else self.cells.time[cell]
            yield unrecorded(names, ("comparison", "treated")[SIDES[role]], self.times.label(time), settings)

    def _overlap(self, gaps: list[Unsupported], error: float) -> Warnings:
        if found := worst(gaps):
            shift, settings = float(found.shift[0]) / error, self.design.settings
            message = f"{sign_of(found, settings.method)} The estimate extrapolates there. {consequence(shift)}"
            message = f"{message} {remedy_for_overlap(settings)}"
            yield StudyWarning("poor-overlap", message, serious=shift > 1, subjects=found.covariates)

    def _imbalance(self, cell: int, balance: list[Balance], error: float) -> Warnings:
        """The weights balance every covariate, unless the controls are too few or all alike in it."""
        controls = int(self.sums.units[cell, OTHERS])
        chance = 2 * (1 / controls + 1 / self.cells.n[cell]) ** 0.5
        if left := [row for row in balance if abs(row.after) > max(_IMBALANCE, chance)]:
            names, gap = [row.covariate for row in left], max(abs(row.after) for row in left)
            shift = gap * self._noise[cell] / error
            message = (
                f"Its {counted(controls, 'comparison unit')} can't be made like it in {quoted(names, 3)}, where a gap "
                f"of {gap:.1f} standard deviations is left. {consequence(shift)} Use fewer covariates, or more "
                "comparison units."
            )
            yield StudyWarning("imbalance", message, serious=shift > 1 and self.cells.n[cell] >= _LEAST_DF)

    def _sizes(self, cell: int, df: float) -> Warnings:
        (treated, controls), units = self.clusters[cell, :2], self.sums.units[cell, :2]
        is_serious, widened = df < _LEAST_DF, f"The interval is widened for that, with {df:.1f} degrees of freedom."
        if self.design.settings.method.cluster and (min(treated, controls) < SMALL or is_serious):
            sizes = f"The treated lie in {counted(treated, 'cluster')}, and the controls in {controls:,}."
            yield StudyWarning("few-clusters", f"{sizes} {widened}", serious=df < 3 or controls < _LEAST_DF)
        elif units.min() < SMALL:
            size = f"The {('treated', 'control')[units.argmin()]} arm has only {counted(units.min(), 'unit')}."
            yield StudyWarning("small-arm", f"{size} {widened}", is_serious)
        if self._effective_sizes[cell] < 0.25 * units.min() or (is_serious and self.clusters[cell].min() >= SMALL):
            message = (
                f"A few units carry much of the weight: the {units[OTHERS]:,} controls count as "
                f"{self._effective_sizes[cell]:,.0f}. {widened} Check their covariates and weights for errors."
            )
            yield StudyWarning("heavy-weights", message, is_serious)

    @cached_property
    def _lacks_events(self) -> Array:
        events = self.sums.few_events()
        are_alike = events.sizes.two_valued | (events.sizes.squares == events.sizes.events)
        return np.asarray((events.counts < np.where(are_alike, _LEAST_EVENTS, _LEAST_AMOUNTS)).any(axis=(1, 2)))

    def _few_events(self, cells: Array) -> Warnings:
        if self._lacks_events[cells].any():
            message = (
                f"The outcome {'changes' if self.design.settings.unit else 'differs from its usual value'} for very "
                "few units of one arm. The interval is widened, but is only rough. Use more data, a longer period or "
                "a commoner outcome."
            )
            yield StudyWarning("few-events", message, serious=True)
