"""The steps from the histories to the estimates. Their number doesn't depend on the comparisons."""

from collections.abc import Iterator
from dataclasses import dataclass
from operator import add

import numpy as np

from paribus.engines.base import BLOCK_VALUES
from paribus.engines.progress import Progress
from paribus.errors import InputError
from paribus.inference.averages import LAYERS, Effects, Influence, estimate_averages
from paribus.numerics.arrays import Array, Several
from paribus.panels.design import Design
from paribus.panels.findings import Findings, one_against_one, with_treated_times
from paribus.panels.histories import Histories
from paribus.panels.reading import Panel
from paribus.panels.regression.arms import COHORT, OTHERS, SIDES, Units, arms_of, chunks, count_roles
from paribus.panels.regression.checks import Checks
from paribus.panels.regression.covariates import Adjustment
from paribus.panels.regression.fitting import Fits, Terms
from paribus.panels.regression.outcomes import Jumps, OutcomeValues
from paribus.panels.regression.sample import Sampling, between_clusters
from paribus.panels.regression.scores import Scoring
from paribus.panels.regression.sums import Sums, slots_of
from paribus.panels.regression.whole import check_the_whole
from paribus.questions.cohorts import Cells, Reported

_MOST_CORRELATED = 300  # effects of a family. Their products cost the square of that for each unit.
_FEW_UNITS = 10  # on a side. With more, a plain mean takes too little of their noise to matter.
_MANY_DONORS = 50  # for each term, by their effective number. The slopes then take under 2% of their noise.


@dataclass(frozen=True)
class _FirstPass:
    sums: Sums
    jumps: Several[Jumps]
    sample: list[Units]

    def __add__(self, other: "_FirstPass") -> "_FirstPass":
        return _FirstPass(self.sums + other.sums, self.jumps + other.jumps, self.sample + other.sample)


def estimate_by_regression(panel: Panel, design: Design, adjustment: Adjustment, progress: Progress) -> Findings:
    progress.stage("summing over the units")
    values = panel.histories.map(lambda own: Several(map(OutcomeValues.of, own.outcomes.T))).total(add)
    middles, sampling = np.array([own.middle for own in values]), Sampling.of(panel, design, adjustment)
    first = _first_pass(panel, design, adjustment, sampling, middles)
    answered, cells = _cells(first.sums, panel, design)
    sums, sample = first.sums.take(answered), Units.concat(first.sample)

    clusters = sums.count_clusters(panel.clusters, int(panel.counts.units.sum()))
    for at in np.flatnonzero(clusters.max(axis=1) == 1)[:1]:
        cohort = panel.times.label(cells.cohort[at])
        raise InputError(f"In the comparison of cohort {cohort}: {one_against_one(design.settings)}")
    between = between_clusters(sample, design, adjustment)
    terms = Terms.choose(adjustment.basis, sums.units[:, 1:], clusters[:, 1:], between, _pools(cells, design))
    fits = Fits.of(sums, terms)

    progress.stage("averaging over the cohorts")
    effects = Effects(
        estimate=fits.estimate,
        size=sums.mass[:, COHORT],
        own_variance=sums.few_events().added_squares.sum(axis=(1, 2)),
        fitted=_fitted(sums, terms.own @ between, bool(panel.clusters or adjustment.features)),
        controls=clusters[:, OTHERS],
        is_lone=clusters[:, COHORT] == 1,
    )
    scoring = Scoring(
        place=np.where(answered, answered.cumsum() - 1, -1),
        fits=fits,
        mass=sums.mass,
        has_leverage=fits.effective_sizes(sums) < _MANY_DONORS * terms.own.sum(axis=2),
        has_clusters=panel.clusters is not None,
    )
    width = LAYERS * design.effects // design.groups // (1 if design.settings.unit else max(design.times // 2, 1))

    def influences(own: Histories) -> Iterator[Influence]:
        for units in chunks(own, design, adjustment, width):
            if found := scoring.influence(arms_of(units, design, adjustment, answered, middles), units.cluster):
                yield found

    reported = Reported.of(cells, bool(panel.groups), _MOST_CORRELATED)
    tasks = _count_tasks(panel, sums)
    estimates, skewness = estimate_averages(panel.histories.map(influences), reported.averages, effects, tasks)

    checks = Checks(
        design=design,
        times=panel.times,
        adjustment=adjustment,
        numbers=np.flatnonzero(answered),
        cells=cells,
        sums=sums,
        clusters=clusters,
        terms=terms,
        fits=fits,
        reported=reported,
        estimates=estimates,
    )
    cohorts, warnings = checks.of_cohorts(sample, sampling), check_the_whole(checks, values, first.jumps, skewness)
    return Findings(cells, reported, estimates, effects.own_variance, cohorts, warnings)


def _first_pass(panel: Panel, design: Design, adjustment: Adjustment, sampling: Sampling, middles: Array) -> _FirstPass:
    clusters, is_panel = panel.clusters, bool(design.settings.unit)

    def summed(own: Histories) -> _FirstPass:
        sums = Sums.empty(design.effects, count_roles(design), adjustment.width, clusters is not None)
        everything, sample = np.ones(design.effects, dtype=bool), []
        for units in chunks(own, design, adjustment, design.times):
            slot = slots_of(units.cluster, clusters) if clusters else None
            for arms in arms_of(units, design, adjustment, everything, middles):
                sums.include(arms, slot)
            sample.append(sampling.draw(units))
        jumps = Several(Jumps.of(own, place, middle, is_panel) for place, middle in enumerate(middles))
        return _FirstPass(sums, jumps, [Units.concat(sample)])

    is_large = design.effects * adjustment.width**2 > BLOCK_VALUES // 4
    return panel.histories.map(summed).total(add, fan_in=4 if is_large else 32)


def _cells(sums: Sums, panel: Panel, design: Design) -> tuple[Array, Cells]:
    """Which of the design's effects have an answer, and those as cells. Only in a panel can one unit show its noise."""
    outcome, group, comparison = np.unravel_index(np.arange(design.effects), design.shape)
    n, controls, sizes = sums.units[:, COHORT], sums.units[:, OTHERS], panel.counts.units
    answered = (sums.units[:, 1:] > 1).all(axis=1) & (n > (0 if design.settings.unit else 1))
    if panel.groups and panel.clusters:  # one cluster against one other is refused, but not for the sake of one group
        answered &= sums.count_clusters(panel.clusters, 1).max(axis=1) > 1
    left_out = (design.count_eligible(sizes)[group, comparison] - n - controls) * bool(design.settings.unit)
    cohort, time, event_time = (own[comparison] for own in (design.cohort, design.time, design.event_time))
    cells = Cells(outcome, group, cohort, time, event_time, n, controls, left_out)
    answered[answered] = with_treated_times(cells.take(answered), design.settings)
    return answered, cells.take(answered)


def _pools(cells: Cells, design: Design) -> Array | None:
    """A number for each outcome, cohort and time, if there are several groups."""
    key = (cells.outcome * design.times + cells.cohort) * design.times + cells.time
    return np.unique(key, return_inverse=True)[1] if design.groups > 1 else None


def _fitted(sums: Sums, slopes_between_clusters: Array, always: bool) -> Array:
    """By effect and side. A plain comparison of many units has the errors of Callaway and Sant'Anna."""
    sides = SIDES[: sums.units.shape[1]]
    fewest = np.column_stack([sums.units[:, sides == side].min(axis=1) for side in (0, 1)])
    fitted = 1.0 * (always | (fewest < _FEW_UNITS))
    fitted[:, SIDES[OTHERS]] += slopes_between_clusters[:, OTHERS - 1]
    return fitted


def _count_tasks(panel: Panel, sums: Sums) -> int | None:
    """For the clusters' parts in the effects. Each partition sends one for every cluster that it has."""
    if panel.clusters is None:
        return None
    parts = np.minimum(sums.units.sum(axis=1), panel.clusters.count * (panel.histories.keys or 1)).sum()
    return int(min(-(-parts // (BLOCK_VALUES // 2)), panel.clusters.count))
