"""A linear model of the inputs. It is where the propensity's stack starts."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from paribus.learners.inputs import Inputs
from paribus.learners.learner import Learner, Quadratic, Training
from paribus.numerics.arrays import Array

_NEWTON_STEPS = 6
_SETTLED = 1e-3  # Newton's step would lower the mean loss by less than this, so the next would be far smaller
_RIDGE = 1.0


def normal_equations(chunks: Iterable[tuple[slice, Array]], loss: Quadratic) -> tuple[Array, Array]:
    """Σ curvature · x xᵀ and Σ residual · x, from the regressors of some units at a time."""
    root = np.sqrt(loss.curvature)
    root, working = root.astype(np.float32), (loss.residuals / root).astype(np.float32)
    gram = cross = np.zeros(1)
    for units, values in chunks:
        values *= root[units]
        gram, cross = gram + values @ values.T, cross + values @ working[units]
    return gram, cross


def solve_with_ridge(gram: Array, cross: Array) -> Array:
    """The ridge settles regressors that are collinear, as far as single precision can tell."""
    return np.linalg.solve(gram + np.diag(_RIDGE + 1e-5 * gram.diagonal()), cross)


@dataclass(frozen=True)
class Linear(Learner):
    slopes: Array | None = None

    def predict(self, inputs: Inputs) -> Array:
        if self.slopes is None:
            return np.zeros(len(inputs))
        return inputs.regressors().times(self.slopes)

    def improved(self, training: Training) -> "Linear":
        fitted, regressors = self, training.inputs.regressors()
        for _ in range(_NEWTON_STEPS):
            loss = Quadratic.of(training.loss.moved(fitted.predict(training.inputs)))
            gram, cross = normal_equations(regressors.chunks(), loss)
            step = solve_with_ridge(gram, cross)
            fitted = Linear(step if fitted.slopes is None else fitted.slopes + step)
            if step @ cross < _SETTLED * len(training):
                break
        return fitted
