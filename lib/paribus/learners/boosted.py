"""Boosted trees as a learner of the stack. They take what no other learner has a form for."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from paribus.learners.boosting import Trees, boost
from paribus.learners.inputs import Inputs
from paribus.learners.learner import Learner, Training
from paribus.numerics.arrays import Array, slices

_MOST_TREES = 100  # that one training adds
_MOST_VALUES = 8_000_000  # units times axes


@dataclass(frozen=True)
class BoostedTrees(Learner):
    is_slow: ClassVar[bool] = True
    rounds: tuple[Trees, ...] = ()

    def predict(self, inputs: Inputs) -> Array:
        predicted = np.zeros(len(inputs))
        for units in slices(len(inputs), 1 << 14):
            points = _points(inputs.take(units))
            predicted[units] = sum(trees.predict(points) for trees in self.rounds)
        return predicted

    def improved(self, training: Training) -> "BoostedTrees":
        """The last units are those that earlier rounds are least likely to have seen."""
        training = training.take(slice(-1, -1 - _MOST_VALUES // len(training.inputs.axes), -1))
        loss = training.loss.moved(self.predict(training.inputs))
        cluster = training.lot.view(np.uint64)
        return BoostedTrees(
            (*self.rounds, boost(_points(training.inputs), loss, training.seed, cluster, _MOST_TREES).trees)
        )


def _points(inputs: Inputs) -> Array:
    return np.ascontiguousarray(inputs.codes.T, dtype=float)
