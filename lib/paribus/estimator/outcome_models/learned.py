"""Models that are trained on a sample: boosting, and the user's own regressor. They correct a summed model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from paribus.learners.boosting import Trees, boost_if_it_gains
from paribus.learners.losses import SquaredError
from paribus.learners.summed import arm_indicators
from paribus.learners.user_model import UserModel
from paribus.numerics.arrays import Array

_FEWEST_TO_BOOST = 60


class Correction(ABC):
    @abstractmethod
    def predict(self, features: Array, arm: int) -> Array:
        """For a matrix with one row for each point."""


@dataclass(frozen=True)
class Boosted(Correction):
    """Trees that have the indicators of the treated arms as their last features."""

    trees: Trees
    arms: int
    gain: float  # the share of the held-out residuals' squares that they explain

    @classmethod
    def fit(
        cls, features: Array, arm: Array, arms: int, residuals: Array, cluster: Array | None, rounding: float, seed: int
    ) -> "Boosted | None":
        """None if the trees explain next to nothing, or no more than the variance `rounding`."""
        variance = float(residuals.var()) if len(residuals) else 0.0
        if variance <= rounding:
            return None
        points = _with_arm(features, arm, arms)
        boosted = boost_if_it_gains(points, SquaredError(residuals), seed, cluster, _FEWEST_TO_BOOST)
        return cls(boosted.trees, arms, boosted.gain) if boosted and boosted.gain * variance > rounding else None

    def predict(self, features: Array, arm: int | Array) -> Array:
        return self.trees.predict(_with_arm(features, arm, self.arms))


@dataclass(frozen=True)
class Averaged(Correction):
    members: tuple[Correction | None, ...]  # None corrects nothing

    def predict(self, features: Array, arm: int) -> Array:
        predictions = (member.predict(features, arm) for member in self.members if member)
        return sum(predictions, np.zeros(len(features))) / len(self.members)


def _with_arm(features: Array, arm: int | Array, arms: int) -> Array:
    width = features.shape[1]
    points = np.empty((len(features), width + arms - 1))
    points[:, :width], points[:, width:] = features, arm_indicators(arm, arms)
    return points


@dataclass(frozen=True)
class Regressor(Correction):
    """A clone of the user's regressor. It sees the covariates in the user's order, and the outcome as given."""

    fitted: UserModel
    offset: float

    @classmethod
    def fit(
        cls, model: Any, features: Array, outcome: Array, order: tuple[int, ...], offset: float, seed: int
    ) -> "Regressor":
        return cls(UserModel.fit("outcome", model, features, outcome + offset, order, seed), offset)

    def predict(self, features: Array, arm: int) -> Array:
        return self.fitted.call("predict", features).reshape(len(features)) - self.offset
