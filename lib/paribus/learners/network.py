"""A small network of rectified units. It finds ratios, scores and other functions of many columns at once.

It is trained by Adam in single precision, on whitened regressors: a ratio of two correlated columns lies along a
direction of little variance, which gradient descent would otherwise hardly see.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

import numpy as np

from paribus.learners.inputs import CHUNK, Inputs, Regressors
from paribus.learners.learner import Learner, Training
from paribus.learners.losses import Loss
from paribus.numerics.arrays import Array

_HIDDEN = (32, 32, 32)
_BATCH = 512
_RATE = 0.01
_WARM_UP = 50  # steps
_FIRST_VISITS = 250_000  # to units by a new network, which has yet to earn its place
_VISITS = 1_000_000  # to units in one training, within the next two limits
_FEWEST_EPOCHS, _MOST_EPOCHS = 2, 40
_LASSO = 0.55  # in standard errors of a weight's gradient over all the units
_WHITENING_UNITS = 16_384
_LEAST_VARIANCE = 0.02  # a direction with less is not stretched to 1


@dataclass(frozen=True)
class Network(Learner):
    """Each layer is a matrix, whose first column multiplies the constant."""

    is_slow: ClassVar[bool] = True
    layers: tuple[Array, ...] = ()

    def predict(self, inputs: Inputs) -> Array:
        if not self.layers:
            return np.zeros(len(inputs))
        layers = [layer.astype(float) for layer in self.layers]  # in single precision, a unit's place would show
        return np.concatenate(
            [_forward(layers, values.astype(float))[-1][0] for _, values in inputs.regressors().chunks()]
        )

    def guided_by(self, guides: Sequence["Network"]) -> "Network":
        """An untrained network takes the first guide's hidden layers."""
        return self if self.layers else Network((*guides[0].layers[:-1], np.zeros_like(guides[0].layers[-1])))

    def improved(self, training: Training) -> "Network":
        random, regressors = np.random.default_rng(training.seed), training.inputs.regressors()
        whitening = _whitening(regressors.of(slice(_WHITENING_UNITS)).astype(float))
        if self.layers:
            start = [np.linalg.solve(whitening.T, self.layers[0].T).T, *self.layers[1:]]
        else:
            start = _random_layers(len(regressors), random)
        epochs = max(_VISITS / len(training), _FEWEST_EPOCHS) if self.layers else _FIRST_VISITS / len(training)
        epochs = min(epochs, _MOST_EPOCHS)
        steps = math.ceil(epochs * len(training) / _BATCH)
        adam, whitening = _Adam(start, steps, _LASSO * math.sqrt(_BATCH / len(training))), whitening.astype(np.float32)
        for _, (values, loss) in zip(range(steps), _batches(regressors, training.loss, random), strict=False):
            first, *others = _gradients([adam.layers[0] @ whitening, *adam.layers[1:]], values, loss)
            adam.step([first @ whitening.T, *others])
        return Network((adam.layers[0] @ whitening, *adam.layers[1:]))


def _whitening(values: Array) -> Array:
    """The matrix that centres and decorrelates the regressors, and keeps each close to itself and the constant at 1."""
    means = values[1:].mean(axis=1)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(values[1:])))
    matrix = np.eye(len(values))
    matrix[1:, 1:] = axes / np.sqrt(variances.clip(0) + _LEAST_VARIANCE) @ axes.T
    matrix[1:, 0] = -matrix[1:, 1:] @ means
    return matrix


def _random_layers(regressors: int, random: np.random.Generator) -> list[Array]:
    """He's start for the hidden layers. The last is zero, so that the network starts from the other learners' fit."""
    widths = [regressors - 1, *_HIDDEN]
    hidden = [random.normal(0, math.sqrt(2 / inner), (outer, inner + 1)) for inner, outer in pairwise(widths)]
    return [*hidden, np.zeros((1, widths[-1] + 1))]


def _batches(regressors: Regressors, loss: Loss, random: np.random.Generator) -> Iterator[tuple[Array, Loss]]:
    """Without end. Each epoch takes the chunks of units in another order."""
    units = len(loss)
    while True:
        for first in random.permutation(np.arange(0, units, CHUNK)):
            values = regressors.of(slice(first, first + CHUNK))
            for start in range(0, max(values.shape[1] - _BATCH // 2, 1), _BATCH):
                batch = np.arange(first + start, min(first + start + _BATCH, units))
                yield values[:, start : start + _BATCH], loss.take(batch)


def _forward(layers: Sequence[Array], values: Array) -> list[Array]:
    """What goes into each layer, by its row and the unit, and then the output."""
    activations = [values]
    for layer in layers[:-1]:
        hidden = np.empty((len(layer) + 1, values.shape[1]), dtype=values.dtype)
        hidden[0] = 1
        np.matmul(layer, activations[-1], out=hidden[1:])
        activations.append(np.maximum(hidden, np.zeros_like(hidden[:1]), out=hidden))
    return [*activations, layers[-1] @ activations[-1]]


def _gradients(layers: Sequence[Array], values: Array, loss: Loss) -> list[Array]:
    """Of the batch's loss for each layer, downhill, by backpropagation."""
    *activations, output = _forward(layers, values)
    slope = loss.moved(output[0]).residuals.astype(np.float32)[None]
    gradients = []
    for layer, activation in zip(layers[:0:-1], activations[:0:-1], strict=True):
        gradients.append(slope @ activation.T)
        slope = np.dot(layer[:, 1:].T, slope)
        slope *= activation[1:] > 0
    return [slope @ values.T, *reversed(gradients)]


class _Adam:
    """Adam (Kingma and Ba 2015), with a rate that rises at first and then falls to zero, and a lasso on the weights."""

    def __init__(self, layers: Sequence[Array], steps: int, lasso: float) -> None:
        self._weights = np.concatenate([layer.ravel() for layer in layers]).astype(np.float32)
        parts = np.split(self._weights, np.cumsum([layer.size for layer in layers])[:-1])
        self.layers = [part.reshape(layer.shape) for part, layer in zip(parts, layers, strict=True)]
        is_slope = [np.broadcast_to(np.arange(layer.shape[1]) > 0, layer.shape).ravel() for layer in layers]
        self._lasso = (lasso * np.concatenate(is_slope)).astype(np.float32)
        self._mean, self._square = np.zeros((2, len(self._weights)), dtype=np.float32)
        self._taken, self._steps = 0, steps

    def step(self, gradients: Sequence[Array]) -> None:
        gradient = np.concatenate([each.ravel() for each in gradients])
        self._taken += 1
        self._mean += 0.1 * (gradient + 1e-20 - self._mean)  # subnormal numbers would be slow
        self._square += 0.01 * (gradient * gradient + 1e-20 - self._square)
        rate = _RATE * min(self._taken / _WARM_UP, 1) * (1 - (self._taken - 1) / self._steps)
        unbiased = math.sqrt(1 - 0.99**self._taken) / (1 - 0.9**self._taken)
        self._weights += rate * unbiased * self._mean / (np.sqrt(self._square) + 1e-6)
        if self._taken > _WARM_UP:  # until then the output is near zero, so no weight could withstand the lasso
            pull = rate * self._lasso
            self._weights -= np.minimum(np.maximum(self._weights, -pull), pull)
