"""Models that are trained on a sample: boosting, and the user's own regressor. They correct a summed model."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from paribus.errors import InputError
from paribus.estimator.outcome_models.boosting import SquaredError, Trees, boost
from paribus.estimator.outcome_models.summed import arm_indicators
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
        variance = float(residuals.var()) if len(residuals) >= _FEWEST_TO_BOOST else 0.0
        if variance <= rounding:
            return None
        trees, gain = boost(_with_arm(features, arm, arms), SquaredError(residuals), seed, cluster)
        return cls(trees, arms, gain) if gain > 1e-3 and gain * variance > rounding else None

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

    fitted: Any
    order: tuple[int, ...]
    offset: float

    @classmethod
    def fit(
        cls, model: Any, features: Array, outcome: Array, order: tuple[int, ...], offset: float, seed: int
    ) -> "Regressor":
        from sklearn.base import clone

        with _reporting(model), _one_thread():
            fresh = clone(model)
            unseeded = [k for k, value in fresh.get_params().items() if k.endswith("random_state") and value is None]
            fresh.set_params(**dict.fromkeys(unseeded, seed % 2**32))
            fresh.fit(features[:, order], outcome + offset)
        return cls(fresh, order, offset)

    def predict(self, features: Array, arm: int) -> Array:
        with _reporting(self.fitted), _one_thread():
            predicted = np.asarray(self.fitted.predict(features[:, self.order]), dtype=float).reshape(len(features))
            if not np.isfinite(predicted).all():
                raise ValueError("it predicted a value that isn't finite")
        return predicted - self.offset


@contextmanager
def _reporting(model: Any) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        cause = " ".join(str(error).split())[:300]
        raise InputError(
            f"The outcome model {type(model).__name__} failed: {cause}. Change it, or use 'auto'."
        ) from error


@cache
def _thread_pools() -> Any:
    import sklearn.ensemble  # noqa: F401  # its OpenMP must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _one_thread() -> Any:
    """Tasks already fill the cores. OpenMP's limit holds for the calling thread alone."""
    return _thread_pools().select(user_api="openmp").limit(limits=1)
