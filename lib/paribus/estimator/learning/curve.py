"""The learning curve: the stacks as they stood after some of the stages."""

from dataclasses import dataclass

import numpy as np

from paribus.estimator.learning.codebook import Codebook
from paribus.estimator.learning.stacks import Stacks
from paribus.learners.inputs import Inputs
from paribus.numerics.arrays import Array, rows_by_key


@dataclass(frozen=True)
class Checkpoint:
    units: int  # that each stack had seen
    codebook: Codebook
    usual_log_odds: Array  # of each treated arm in the table
    by_fold: list[Stacks]  # trained outside it

    @property
    def seen(self) -> list[int]:
        """The units that each outcome's stacks had seen. Those that had settled took no part in the last stages."""
        outcomes = sorted(self.by_fold[0].outcomes)
        return [max(stacks.outcomes[outcome].seen for stacks in self.by_fold) for outcome in outcomes]

    def log_odds(self, codes: Array, fold: Array) -> Array:
        """By row and treated arm."""
        log_odds = np.empty((len(fold), len(self.usual_log_odds)))
        for own, rows in rows_by_key(fold):
            inputs = Inputs(self.codebook.axes, codes.take(rows, axis=1), np.zeros(len(rows)))
            log_odds[rows] = np.column_stack([stack.predict(inputs) for stack in self.by_fold[own].propensities])
        return self.usual_log_odds + log_odds

    def corrections(self, codes: Array, fold: int, series: Array) -> Array:
        """What one fold's stacks add to the series' predictions, by row, arm and outcome."""
        added = np.zeros_like(series)
        for outcome, stack in self.by_fold[fold].outcomes.items():
            for arm in range(series.shape[1]):
                added[:, arm, outcome] = stack.predict(self.codebook.axes, codes, arm, series[:, arm, outcome])
        return added

    def corrected(self, codes: Array, fold: Array, series: Array) -> Array:
        """Each row's predictions, with what the stacks of its own fold add."""
        predictions = series.copy()
        for own, rows in rows_by_key(fold):
            predictions[rows] += self.corrections(codes.take(rows, axis=1), own, series[rows])
        return predictions
