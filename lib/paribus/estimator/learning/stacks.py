"""The stacks of one training set, and the work of one task: to improve them on a stage's units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from paribus.learners.inputs import Axis, Inputs
from paribus.learners.learner import Learner, Training
from paribus.learners.linear import Linear
from paribus.learners.losses import LogLoss, Loss, SquaredError
from paribus.learners.stack import TIERS, Stack
from paribus.numerics.arrays import Array, Columns, transposed

_HELD_SHARE, _MOST_HELD = 0.2, 40_000
_FEWEST_IN_ARM = 100
# A gain times √n is about the bias that it could remove, in standard errors.
_WORTH_A_LEARNER, _WORTH_A_STAGE = 0.2, 0.5
_WORTH_AN_OUTCOME = 0.02  # the gain for which an outcome's stack goes on although the propensities have settled
_MODEST = 200_000  # units
_WILDEST = 20  # standard deviations of a residual
_GRID = 2**10  # Targets are rounded, or training would turn a change in their last digit into one in their third.


@dataclass(frozen=True)
class TrainingUnits(Columns):
    chance: Array
    lot: Array  # uniform on [0, 1), and the same within a cluster
    arm: Array
    codes: Array  # by unit and axis
    base: Array  # the series' prediction of each of the task's outcomes
    residuals: Array  # and what it leaves


@dataclass(frozen=True)
class OutcomeStack:
    """It learns what the series leaves, in units of that residual's spread. The series' prediction is an input."""

    stack: Stack
    spread: float
    base_mean: float
    base_spread: float
    seen: int = 0  # units, by the last stage that it took part in

    @classmethod
    def start(cls, base: Array, residuals: Array) -> "OutcomeStack":
        """With a spread of zero if the series leaves no more than rounding does."""
        spread, base_spread = float(residuals.std()), float(base.std())
        return cls(Stack(), spread * (spread > 1e-5 * base_spread), float(base.mean()), max(base_spread, 1e-3 * spread))

    def inputs(self, axes: tuple[Axis, ...], codes: Array, arm: Array | int, base: Array) -> Inputs:
        """`codes` is changed: it gets the arm."""
        codes[-1] = arm
        return Inputs(axes, codes, ((base - self.base_mean) / self.base_spread).clip(-8, 8))

    def predict(self, axes: tuple[Axis, ...], codes: Array, arm: int, base: Array) -> Array | float:
        if not self.stack.learners:
            return 0.0
        return self.spread * self.stack.predict(self.inputs(axes, codes.copy(), arm, base))


@dataclass(frozen=True)
class Stacks:
    propensities: tuple[Stack, ...]  # the log-odds of each treated arm against the control
    outcomes: dict[int, OutcomeStack]


@dataclass(frozen=True)
class Task:
    """The propensities never see an outcome, nor does it decide whether they go on. They guide the outcomes."""

    axes: tuple[Axis, ...]
    earlier: Stacks | None
    outcomes: Sequence[int]
    usual_log_odds: Array  # of each treated arm, among the units that are used. The stacks add to them.
    stage: int
    seen: int  # units, by the end of this stage
    units: int  # of the whole table
    seed: int
    propensities: tuple[Stack, ...] | None = None  # of this stage, if another task has trained them already

    def goes_on(self, stack: Stack, least_gain: float | None = None) -> bool:
        """Two stages always run, so that there is a gain to judge by and a change to measure.

        So do all of a modest table's: they cost little, and may find what half as many units couldn't show.
        """
        least_gain = least_gain or _WORTH_A_STAGE / math.sqrt(self.units)
        return self.stage < 2 or self.units <= _MODEST or stack.gain > least_gain

    @property
    def has_work(self) -> bool:
        if self.earlier is None or any(map(self.goes_on, self.earlier.propensities)):
            return True
        return any(self.goes_on(self.earlier.outcomes[outcome].stack, _WORTH_AN_OUTCOME) for outcome in self.outcomes)

    def run(self, units: TrainingUnits) -> Stacks:
        units = units.take(np.lexsort([units.chance, ~_is_held(units.lot)]))  # the held-out units come first
        codes, is_held = transposed(units.codes), _is_held(units.lot)
        units = replace(units, codes=units.codes[:, :0].copy())
        earlier = self.earlier or Stacks((Stack(),) * (self.axes[-1].size - 1), {})
        propensities = self.propensities or tuple(
            self._propensity(stack, arm, units, codes, is_held) if self.goes_on(stack) else stack
            for arm, stack in enumerate(earlier.propensities, 1)
        )
        guides = [new for new, old in zip(propensities, earlier.propensities, strict=True) if self.goes_on(old)]
        outcomes = {}
        for column, outcome in enumerate(self.outcomes):
            base, residuals = units.base[:, column], units.residuals[:, column]
            own = earlier.outcomes.get(outcome) or OutcomeStack.start(base, residuals)
            if guides or self.goes_on(own.stack, _WORTH_AN_OUTCOME):
                own = replace(own, seen=self.seen)
            if own.spread and own.seen == self.seen:
                inputs = own.inputs(self.axes, codes, units.arm, base)
                loss = SquaredError(_rounded((residuals / own.spread).clip(-_WILDEST, _WILDEST)))
                inputs = replace(inputs, base=_rounded(inputs.base))
                own = replace(own, stack=self._improved(own.stack, guides, inputs, loss, units.lot, is_held))
            outcomes[outcome] = own
        return Stacks(propensities, outcomes)

    def _propensity(self, stack: Stack, arm: int, units: TrainingUnits, codes: Array, is_held: Array) -> Stack:
        own = np.flatnonzero(np.isin(units.arm, (0, arm)))
        treated = units.arm[own] == arm
        if min(treated.sum(), (~treated).sum()) < _FEWEST_IN_ARM:
            return replace(stack, gain=np.inf)  # a later stage may have enough
        inputs = Inputs(self.axes, codes if len(own) == len(units) else codes.take(own, axis=1), np.zeros(len(own)))
        odds = np.full(len(own), self.usual_log_odds[arm - 1])
        return self._improved(
            stack, [], inputs, LogLoss(treated, np.ones(len(own)), odds), units.lot[own], is_held[own], Linear
        )

    def _improved(
        self,
        stack: Stack,
        guides: list[Stack],
        inputs: Inputs,
        loss: Loss,
        lot: Array,
        is_held: Array,
        *first: type[Learner],
    ) -> Stack:
        held, everyone = int(is_held.sum()), Training(inputs, loss, lot, self.seed + self.stage)
        if not 0 < held < len(everyone):
            return replace(stack, gain=0.0)
        # The slow kinds are tried at first, and again only where there has been something to find.
        is_plain = all(isinstance(learner, Linear) for each in (stack, *guides) for learner in each.learners)
        slow = self.stage == 0 or (self.stage == 1 and not is_plain)
        tiers = [[kind for kind in kinds if slow or not kind.is_slow] for kinds in (first, *TIERS)]
        stack = (stack.for_other_units() if self.stage > 2 else stack).guided_by(guides)
        least_gain = _WORTH_A_LEARNER / math.sqrt(self.units)
        return stack.improved(everyone.take(slice(held, None)), everyone.take(slice(held)), tiers, least_gain)


def _is_held(lot: Array) -> Array:
    """The units with the lowest lots. Their share only falls as stages grow, so none has been trained on."""
    count = int(min(_HELD_SHARE * len(lot), _MOST_HELD))
    return lot <= np.partition(lot, count)[count]


def _rounded(values: Array) -> Array:
    return np.round(values * _GRID) / _GRID
