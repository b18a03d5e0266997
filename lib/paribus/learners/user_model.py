"""A clone of the user's own scikit-learn model, with its faults turned into errors that name it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pkgutil import resolve_name
from typing import Any

import numpy as np

from paribus.errors import InputError
from paribus.numerics.arrays import Array


@dataclass(frozen=True)
class UserModel:
    role: str  # "outcome" or "propensity"
    fitted: Any
    order: tuple[int, ...]  # of the features, as the user gave the columns

    @classmethod
    def fit(
        cls, role: str, model: Any, features: Array, target: Array, order: tuple[int, ...], seed: int
    ) -> "UserModel":
        """`model` may be the import path of its class."""
        from sklearn.base import clone

        fresh = resolve_name(model)() if isinstance(model, str) else model
        with _reporting(role, fresh), _one_thread():
            fresh = clone(fresh)
            unseeded = [k for k, value in fresh.get_params().items() if k.endswith("random_state") and value is None]
            fresh.set_params(**dict.fromkeys(unseeded, seed % 2**32))
            fresh.fit(features[:, order], target)
        return cls(role, fresh, order)

    def call(self, method: str, features: Array) -> Array:
        with _reporting(self.role, self.fitted), _one_thread():
            predicted = np.asarray(getattr(self.fitted, method)(features[:, self.order]), dtype=float)
            if not np.isfinite(predicted).all():
                raise ValueError("it predicted a value that isn't finite")
        return predicted


@contextmanager
def _reporting(role: str, model: Any) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        cause = " ".join(str(error).split())[:300]
        raise InputError(
            f"The {role} model {type(model).__name__} failed: {cause}. Change it, or use 'auto'."
        ) from error


@cache
def _thread_pools() -> Any:
    import sklearn.ensemble  # noqa: F401  # its OpenMP must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _one_thread() -> Any:
    """Tasks already fill the cores. OpenMP's limit holds for the calling thread alone."""
    return _thread_pools().select(user_api="openmp").limit(limits=1)
