"""What did each arm do? The effects, the means and their ratios, the estimates by fold, and the test of groups."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from paribus.data.places import EVERYONE
from paribus.data.roles import Kind
from paribus.data.study import Study
from paribus.inference.equality import EqualityTest
from paribus.inference.estimates import Estimate
from paribus.inference.family import Joint
from paribus.inference.intervals import Interval
from paribus.inference.means import GroupInterval, Means
from paribus.questions.question import Question, UnitScores
from paribus.questions.ratio_metrics import ArmMeans
from paribus.results.analysis import Tables

_ROUNDING = 1e-9


class Effects(Question):
    def is_asked(self) -> bool:
        return not self.settings.instrument

    @property
    def joins_columns(self) -> bool:
        return bool(self.settings.ratios)

    def answer(self, means: Means, units: UnitScores) -> Tables:
        return {"effects": effects(means), **means_and_folds(means), "group_tests": list(_group_tests(means))}


@dataclass(frozen=True)
class Effect:
    outcome: str
    group: str
    estimand: str
    estimate: float | None
    std_error: float | None
    lower: float
    upper: float
    p_value: float
    n: int
    df: float
    arm: str
    joint: Joint

    @classmethod
    def of(cls, row: GroupInterval, joint: Joint, arm: int, outcome: str, study: Study) -> "Effect":
        return cls(
            outcome,
            row.group,
            study.settings.estimand,
            **vars(row.interval),
            n=row.n,
            arm=study.arm_names[arm],
            joint=joint,
        )


@dataclass(frozen=True)
class Quantity:
    """A mean, a lift or a ratio."""

    outcome: str
    group: str
    quantity: str
    estimate: float
    std_error: float
    lower: float
    upper: float
    df: float
    arm: str


@dataclass(frozen=True)
class FoldEstimate:
    outcome: str
    fold: int | str
    estimate: float
    n: int
    arm: str


@dataclass(frozen=True)
class GroupTest:
    outcome: str
    figures: EqualityTest
    arm: str


def effects(means: Means) -> list[Effect]:
    """The placebos are a family of their own, so that checking one widens no other interval."""
    study, found = means.study, dict[tuple[int, str], list[tuple[GroupInterval, Joint]]]()
    for outcomes in (_metrics(study), study.roles.named(Kind.PLACEBO)):
        family = list(product(study.treated_arms, outcomes))
        found |= dict(zip(family, means.family([ArmMeans.of(means, *each).effect for each in family]), strict=True))
    return [
        Effect.of(row, joint, arm, outcome, study)
        for arm, outcome in _arms_and_outcomes(study)
        for row, joint in found[arm, outcome]
    ]


def means_and_folds(means: Means) -> Tables:
    mean_rows, ratio_rows = list[Quantity](), list[Quantity]()
    for arm, outcome in _arms_and_outcomes(means.study):
        quantities = _Quantities(means, arm, outcome)
        mean_rows += quantities.rows(quantities.means())
        ratio_rows += quantities.rows(quantities.ratios())
    return {"means": mean_rows, "ratios": ratio_rows, "folds": list(_folds(means))}


def overall_ratio(means: Means, arm: int, outcome: str) -> Interval | None:
    return _Quantities(means, arm, outcome).ratios().get("ratio", {}).get(0)


def _metrics(study: Study) -> list[str]:
    measures = study.roles.named(Kind.OUTCOME, Kind.TAKE_UP)
    return [*(name for name in measures if name not in study.unlisted_parts), *study.settings.ratios]


def _arms_and_outcomes(study: Study) -> Sequence[tuple[int, str]]:
    return list(product(study.treated_arms, [*_metrics(study), *study.roles.named(Kind.PLACEBO)]))


class _Quantities:
    """Of one arm and outcome. Each comes by its name and place, where it means something."""

    def __init__(self, means: Means, arm: int, outcome: str) -> None:
        self._means, self._arm, self._outcome = means, arm, outcome
        study = means.study
        first, *others = columns = list(map(study.roles.column_of, study.settings.ratios.get(outcome, [outcome])))
        self._is_change = study.roles.measures[first].before is not None  # a ratio of two says little
        self._is_yes_no, self._never_negative = study.yes_no[first] and not others, study.lowest[columns].min() >= 0
        self._control, self._treated, self._effect = ArmMeans.of(means, arm, outcome)
        self._controls, self._treateds = self._by_place(self._control), self._by_place(self._treated)

    def means(self) -> dict[str, dict[int, Interval]]:
        """Where there is a ratio, the lift is that less one. It has no interval where the control mean may be zero."""
        found = {"control": self._controls, "treated": self._treateds}
        if self._is_change:
            return found
        lifts = self._by_place(self._effect / abs(self._control))
        for place, ratio in self.ratios()["ratio"].items():
            lifts[place] = replace(ratio, estimate=ratio.estimate - 1, lower=ratio.lower - 1, upper=ratio.upper - 1)
        has_sign = [place for place, own in self._controls.items() if own.lower > 0 or own.upper < 0]
        return found | {"lift": {place: lifts[place] for place in has_sign if place in lifts}}

    def ratios(self) -> dict[str, dict[int, Interval]]:
        """They are given where the outcome is never negative, or both means are clearly positive."""
        control, treated = self._control, self._treated
        if self._is_change:
            return {}
        least, most = np.minimum(control.value, treated.value), np.maximum(control.value, treated.value)
        logs = {"ratio": (treated.log() - control.log()).where(least > _ROUNDING * np.abs(most))}
        if self._is_yes_no:
            log_odds_ratio = logs["ratio"] - (1 - treated).log() + (1 - control).log()
            logs["odds_ratio"] = log_odds_ratio.where(most < 1 - _ROUNDING)
        return {name: self._exponentiated(log) for name, log in logs.items()}

    def rows(self, quantities: dict[str, dict[int, Interval]]) -> Iterator[Quantity]:
        groups, arm = self._means.groups(self._arm), self._means.study.arm_names[self._arm]
        for place, (name, by_place) in product(self._controls, quantities.items()):
            if own := by_place.get(place):
                figures = own.estimate, own.std_error, own.lower, own.upper, own.df
                yield Quantity(self._outcome, groups.get(place, EVERYONE), name, *figures, arm)

    def _exponentiated(self, log: Estimate) -> dict[int, Interval]:
        ratios = {
            place: own.exponentiated()
            for place, own in self._by_place(log).items()
            if self._never_negative or min(self._controls[place].lower, self._treateds[place].lower) > 0
        }
        return {place: own for place, own in ratios.items() if math.isfinite(own.upper)}

    def _by_place(self, estimate: Estimate) -> dict[int, Interval]:
        """An arm's own ratio counts only where the other's exists too."""
        rows = self._means.intervals(estimate.where(np.isfinite(self._effect.value)))
        return {row.place: row.interval for row in rows}


def _folds(means: Means) -> Iterator[FoldEstimate]:
    study, names = means.study, means.study.schema.fold_levels
    for arm, outcome in product(study.treated_arms, study.roles.reported):
        sums = means.repeats[0].totals[arm - 1].folds
        control, treated = sums.scores[:, :, study.roles.column_of(outcome)].T
        for fold in np.flatnonzero(sums.shares).tolist():
            estimate = float((treated[fold] - control[fold]) / sums.shares[fold])
            yield FoldEstimate(
                outcome, names[fold] if names else fold, estimate, int(sums.units[fold]), study.arm_names[arm]
            )


def _group_tests(means: Means) -> Iterator[GroupTest]:
    for arm, outcome in product(means.study.treated_arms, means.study.roles.reported):
        if test := means.test_of_groups(arm, outcome):
            yield GroupTest(outcome, test, means.study.arm_names[arm])
