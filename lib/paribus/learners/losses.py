"""The losses that learners lower: squared error for outcomes, and the log loss for treatments."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from paribus.numerics.arrays import Array, Columns


class Loss(Columns, ABC):
    """What a learner is to lower, with each point's present fit."""

    cautious: ClassVar[bool] = True  # whether trees make no split that chance could explain, and stop at their best

    @property
    @abstractmethod
    def residuals(self) -> Array:
        """The loss's slope, downhill."""

    @property
    @abstractmethod
    def curvature(self) -> Array: ...

    @abstractmethod
    def mean(self, held: int) -> float:
        """Over the first points."""

    @abstractmethod
    def moved(self, steps: Array) -> Self: ...


@dataclass(frozen=True)
class SquaredError(Loss):
    left: Array
    cautious: ClassVar[bool] = False

    @property
    def residuals(self) -> Array:
        return self.left

    @property
    def curvature(self) -> Array:
        return np.ones(len(self))

    def mean(self, held: int) -> float:
        return float(np.mean(self.left[:held] ** 2))

    def moved(self, steps: Array) -> Self:
        return replace(self, left=self.left - steps)


@dataclass(frozen=True)
class LogLoss(Loss):
    happened: Array
    weight: Array
    log_odds: Array

    @cached_property
    def chance(self) -> Array:
        return 0.5 + 0.5 * np.tanh(self.log_odds / 2)

    @property
    def residuals(self) -> Array:
        return self.weight * (self.happened - self.chance)

    @property
    def curvature(self) -> Array:
        return self.weight * self.chance * (1 - self.chance)

    def mean(self, held: int) -> float:
        against = np.where(self.happened[:held], -1, 1) * self.log_odds[:held]
        return float(np.mean(self.weight[:held] * np.logaddexp(0, against)))

    def moved(self, steps: Array) -> Self:
        return replace(self, log_odds=self.log_odds + steps)
