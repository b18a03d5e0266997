"""The fitted outcome models. Each unit gets the predictions of those that didn't see it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from paribus.data.encoding import Encoding
from paribus.data.partitions import Covariates, DistinctRows, Partition
from paribus.estimator.learning.curve import Checkpoint
from paribus.estimator.outcome_models.learned import Averaged, Correction
from paribus.learners.summed import SummedModel, own_arm
from paribus.numerics.arrays import Array, rows_by_key, sum_by


@dataclass(frozen=True)
class Fit:
    coefficients: Array
    corrections: tuple[Correction | None, ...]  # for each arm
    refitted: Array | None = None

    @property
    def is_learned(self) -> bool:
        return self.refitted is not None or any(self.corrections)

    @property
    def base_coefficients(self) -> Array:
        """The coefficients that the corrections add to."""
        return self.coefficients if self.refitted is None else self.refitted

    @classmethod
    def average(cls, fits: list["Fit"]) -> "Fit":
        corrections = tuple(map(Averaged, zip(*(fit.corrections for fit in fits), strict=True)))
        return cls(fits[0].coefficients, corrections, np.mean([fit.base_coefficients for fit in fits], axis=0))


@dataclass(frozen=True)
class Predicted:
    """A partition with μ_a(X), by distinct row, arm and outcome."""

    partition: Partition
    final: Array
    summed: Array  # of the model that is fitted from sums, without the boosting

    def own(self, predictions: Array) -> Array:
        """Those for each row's own arm. A row without an outcome holds a zero, and gets one here too."""
        arm, arms = self.partition.rows.arm, predictions.shape[1]
        own = own_arm(predictions, np.minimum(arm, arms - 1))
        own[arm >= arms] = 0
        return own

    def residuals(self, predictions: Array) -> Array:
        """R = Y − μ_D(X), by unit and outcome."""
        return self.partition.units.outcomes - self.own(predictions)[self.partition.units.row]

    @property
    def mean_residuals(self) -> Array:
        """By distinct row and outcome."""
        rows, units = self.partition.rows, self.partition.units
        return sum_by(units.row, units.outcomes, len(rows)) / rows.count[:, None] - self.own(self.final)


@dataclass(frozen=True)
class OutcomeModels:
    encoding: Encoding
    summed: SummedModel
    fits: list[list[Fit]]  # by training set and outcome. The first sets are those outside each fold.
    limits: Array | None  # the lowest and the highest prediction of each outcome
    stacks: Checkpoint | None = None  # that correct the series

    def predict(
        self, partition: Partition, covariates: Covariates | None = None, codes: Array | None = None
    ) -> Predicted:
        """`codes` are the stacks' inputs."""
        covariates = covariates or Covariates(partition.rows, self.encoding)
        shape = (len(partition.rows), self.summed.arms, len(self.fits[0]))
        summed = np.empty(shape)
        final = np.empty(shape) if any(fit.is_learned for fits in self.fits for fit in fits) else summed
        for fold, rows in rows_by_key(partition.rows.fold):
            final[rows], summed[rows] = self._of_fold(fold, covariates, rows)
        if self.stacks and codes is not None:
            final = self.stacks.corrected(codes, partition.rows.fold, summed)
        if final is summed and partition.fixed_effects is None:
            return Predicted(partition, *[self.completed(final, partition)] * 2)
        return Predicted(partition, self.completed(final, partition), self.completed(summed, partition))

    def completed(self, predictions: Array, partition: Partition) -> Array:
        """With the fixed effects, and within the limits."""
        if partition.fixed_effects is not None:
            predictions = predictions + partition.fixed_effects[:, None]
        return predictions if self.limits is None else predictions.clip(*self.limits)

    def by_each_fold(self, rows: DistinctRows, folds: int) -> Iterator[Array]:
        """The predictions of each fold's models for all the rows, without the fixed effects that they share."""
        covariates, every = Covariates(rows, self.encoding), np.arange(len(rows))
        codes = self.stacks.codebook.codes(covariates) if self.stacks else np.empty(0)
        for fold in range(folds):
            predicted = self._of_fold(fold, covariates, every)[0]
            yield predicted + self.stacks.corrections(codes, fold, predicted) if self.stacks else predicted

    def series_of_each_set(self, covariates: Covariates) -> Array:
        """By row, training set, arm and outcome."""
        coefficients = np.array([[fit.coefficients for fit in fits] for fits in self.fits]).swapaxes(1, 2)
        rows = np.arange(len(covariates.rows))
        predicted = self.summed.predict(coefficients.reshape(-1, coefficients.shape[-1]), covariates, rows)
        return predicted.reshape(len(rows), *coefficients.shape[:-1])

    def _of_fold(self, fold: int, covariates: Covariates, rows: Array) -> tuple[Array, Array]:
        """The final predictions, and those of the summed model alone."""
        fits, arms = self.fits[fold], self.summed.arms
        coefficients = np.array([[fit.base_coefficients for fit in fits], [fit.coefficients for fit in fits]]).swapaxes(
            1, 2
        )
        predicted = self.summed.predict(coefficients.reshape(2 * arms * len(fits), -1), covariates, rows)
        final, summed = predicted.reshape(len(rows), 2, arms, -1).swapaxes(0, 1)
        for (outcome, fit), arm in product(enumerate(fits), range(arms)):
            if correction := fit.corrections[arm]:
                final[:, arm, outcome] += correction.predict(covariates.features[:, rows].T, arm)
        return final, summed
