"""The fitted outcome models. Each unit gets the predictions of those that didn't see it."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from paribus.arrays import Array, rows_by_key
from paribus.outcomes.learned import Correction
from paribus.outcomes.summed import Inputs, SummedModel


@dataclass(frozen=True)
class Fit:
    coefficients: Array
    corrections: tuple[Correction | None, Correction | None]  # for each arm
    refitted: Array | None = None

    @property
    def beneath(self) -> Array:
        """The coefficients that the corrections add to."""
        return self.coefficients if self.refitted is None else self.refitted


@dataclass(frozen=True)
class Predictions:
    """By point, arm and outcome."""

    final: Array
    summed: Array  # of the summed model alone


@dataclass(frozen=True)
class OutcomeModels:
    summed: SummedModel
    fits: list[list[Fit]]  # by fold and outcome

    def predict(self, inputs: Inputs) -> Predictions:
        summed = self._summed(inputs, [[fit.coefficients for fit in fits] for fits in self.fits])
        every = [fit for fits in self.fits for fit in fits]
        if any(fit.refitted is not None for fit in every):
            final = self._summed(inputs, [[fit.beneath for fit in fits] for fits in self.fits])
        elif any(any(fit.corrections) for fit in every):
            final = summed.copy()
        else:
            return Predictions(summed, summed)
        for fold, rows in rows_by_key(inputs.sites.fold):
            for (outcome, fit), arm in product(enumerate(self.fits[fold]), (0, 1)):
                if correction := fit.corrections[arm]:
                    final[rows, arm, outcome] += correction.predict(inputs.features[:, rows].T, arm)
        return Predictions(final, summed)

    def _summed(self, inputs: Inputs, coefficients: list[list[Array]]) -> Array:
        predicted = np.empty((len(inputs.sites), 2, len(coefficients[0])))
        for fold, rows in rows_by_key(inputs.sites.fold):
            flat = np.stack(coefficients[fold], axis=1).reshape(2 * predicted.shape[2], -1)
            predicted[rows] = self.summed.predict(flat, inputs, rows).reshape(len(rows), 2, -1)
        return predicted
