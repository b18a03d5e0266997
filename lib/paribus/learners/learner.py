"""What a learner of the stack must do. The stack's prediction is the sum of its learners'."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from paribus.learners.inputs import Inputs
from paribus.learners.losses import Loss
from paribus.numerics.arrays import Array

_LEAST_CURVATURE = 0.05  # of the mean. Newton's step would be wild where a chance is near 0 or 1.


@dataclass(frozen=True)
class Training:
    """Units in a random order."""

    inputs: Inputs
    loss: Loss  # at the fit of the other learners
    lot: Array  # uniform on [0, 1), and the same within a cluster, to split the units by
    seed: int

    def __len__(self) -> int:
        return len(self.inputs)

    def moved(self, steps: Array) -> "Training":
        return replace(self, loss=self.loss.moved(steps))

    def take(self, units: slice) -> "Training":
        loss = self.loss.take(np.arange(len(self))[units])
        return replace(self, inputs=self.inputs.take(units), loss=loss, lot=self.lot[units])


@dataclass(frozen=True)
class Quadratic:
    """The loss near some fit, as Newton's method sees it: Σ curvature · step² / 2 − residuals · step."""

    residuals: Array
    curvature: Array

    @classmethod
    def of(cls, loss: Loss) -> "Quadratic":
        curvature = loss.curvature
        return cls(loss.residuals, np.maximum(curvature, _LEAST_CURVATURE * curvature.mean()))

    def moved(self, steps: Array) -> "Quadratic":
        return replace(self, residuals=self.residuals - self.curvature * steps)

    @property
    def dispersion(self) -> float:
        """The noise's variance for a unit of curvature."""
        return float(self.residuals @ self.residuals / self.curvature.sum())


class Learner(ABC):
    """Made without arguments, it predicts zero."""

    is_slow: ClassVar[bool] = False

    @abstractmethod
    def predict(self, inputs: Inputs) -> Array: ...

    @abstractmethod
    def improved(self, training: Training) -> Self:
        """This learner, trained on from where it stands."""

    def guided_by(self, guides: Sequence[Self]) -> Self:
        """With the same predictions, and with the structure that other learners of its kind found, to train from."""
        return self
