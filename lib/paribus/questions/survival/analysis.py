"""The differences in survival and in restricted mean time at each horizon, and both curves with a band.

The run's own outcome stands in for the time up to the last horizon. So that row here is the run's effect.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from paribus.data.study import Study
from paribus.inference.bands import correlations
from paribus.inference.estimates import Estimate
from paribus.inference.events import of_pseudo_events
from paribus.inference.family import Joint, adjust_for_family
from paribus.inference.intervals import Interval, median_of_repeats, t_intervals
from paribus.inference.means import Means
from paribus.numerics.arrays import Array
from paribus.questions.curves import Band, bands, check_groups
from paribus.questions.question import Question, Shown, UnitScores
from paribus.questions.survival.measuring import Measured, measure_arm
from paribus.questions.survival.warnings import distant_horizons, early_horizons
from paribus.results.analysis import Tables
from paribus.results.warnings import StudyWarning

Key = tuple[int, int]  # an arm and a place


@dataclass(frozen=True)
class SurvivalEffect:
    outcome: str
    arm: str
    group: str
    horizon: float
    quantity: str
    control: float
    treated: float
    interval: Interval
    n: int
    joint: Joint


@dataclass(frozen=True)
class SurvivalAt:
    outcome: str
    arm: str
    group: str
    time: float
    figures: Band


class Survival(Question):
    shown = Shown("survival", "Effects on survival", "event and horizons")

    def is_asked(self) -> bool:
        return bool(self.settings.event)

    def check(self, study: Study) -> None:
        check_groups("event", study)

    def measure(self, means: Means, units: UnitScores) -> dict[Key, Measured]:
        units.progress.stage("finding the survival curves")
        return {
            (arm, own.place.number): own for arm in means.study.treated_arms for own in measure_arm(means, units, arm)
        }

    def answer(self, means: Means, units: UnitScores) -> Tables:
        """Each arm and group has its share of the joint intervals' chance of an error."""
        assert units.hazards is not None
        study, times, repeats = means.study, units.hazards.times, units.measured[type(self)]
        effects, warnings = [], list[StudyWarning]()
        for (arm, number), given in repeats[0].items():
            each = [own[arm, number] for own in repeats if (arm, number) in own]
            rows = _effects(each, times, means, arm, 1 / len(repeats[0]))
            effects += rows
            errors = np.array([row.interval.std_error for row in rows if row.quantity == "survival"])
            warnings += [*distant_horizons(given, errors, arm, study), *early_horizons(given, arm, study)]
        return {"survival": effects, "warnings": warnings}


class SurvivalCurves(Question):
    shown = Shown("survival_curves", "Each arm's survival curve", "event and horizons")

    def is_asked(self) -> bool:
        return bool(self.settings.event)

    def answer(self, means: Means, units: UnitScores) -> Tables:
        """They are the repeats' medians, in a band that is as wide as the given seed's."""
        assert units.hazards is not None
        study, times, repeats, rows = means.study, units.hazards.times, units.measured[Survival], []
        for key, given in repeats[0].items():
            medians = np.median([own[key].curves.means for own in repeats if key in own], axis=0)
            curves = replace(given.curves, means=medians).of_columns(np.arange(len(times)))
            found = zip(times.tolist(), bands(curves, given.sizes, given.place.df, study, rising=False), strict=True)
            labels = self.settings.outcome[0], study.arm_names[key[0]], given.place.group
            rows += [SurvivalAt(*labels, *row) for row in found]
        return {"survival_curves": rows}


def _effects(
    repeats: Sequence[Measured], times: Array, means: Means, arm: int, family_share: float
) -> list[SurvivalEffect]:
    study, settings, place = means.study, means.study.settings, repeats[0].place
    horizons, outcome = np.array(settings.horizons), settings.outcome[0]
    columns = np.append(np.searchsorted(times, horizons), len(times) + np.arange(len(horizons)))
    each = [own.curves.of_columns(columns) for own in repeats]
    scale = np.append(np.ones(len(horizons)), horizons)  # a restricted mean was measured as a share of its horizon

    differences = np.array([own.means[1] - own.means[0] for own in each])
    variances = np.array([own.of_differences.diagonal().clip(0) for own in each]) + _added_variances(repeats[0])
    difference, error, df = median_of_repeats(differences, variances, np.full(differences.shape, place.df))
    intervals = t_intervals(difference * scale, error * scale, df, settings.level)
    controls, treated = (np.median([own.means for own in each], axis=0).clip(0, 1) * scale).tolist()

    def of_the_run(estimate: Estimate) -> Interval:
        return next(row.interval for row in means.intervals(estimate) if row.place == place.number)

    intervals[-1] = of_the_run(means.effect(arm, outcome))
    controls[-1] = of_the_run(means.control(arm, outcome)).estimate
    treated[-1] = of_the_run(means.treated(arm, outcome)).estimate

    errors = np.array([own.std_error for own in intervals])
    covariance = correlations(each[0].of_differences) * np.outer(errors, errors)
    joint = adjust_for_family(intervals, covariance, settings.level, settings.seed, family_share)
    labels = outcome, study.arm_names[arm], place.group
    return [
        SurvivalEffect(*labels, horizon, quantity, controls[at], treated[at], intervals[at], place.n, joint[at])
        for at, (quantity, horizon) in enumerate(product(("survival", "restricted_mean"), settings.horizons))
    ]


def _added_variances(measured: Measured) -> Array:
    """For few events, or few survivors. The share of a horizon that a random event takes has a mean square of ⅓."""
    support, sizes = measured.support, measured.sizes[:, None]
    of_survival = of_pseudo_events(np.minimum(support.events, support.reached), sizes)
    return np.append(of_survival.sum(axis=0), of_pseudo_events(support.events, sizes).sum(axis=0) / 3)
