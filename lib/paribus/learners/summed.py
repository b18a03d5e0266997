"""Models that are fitted from sums over all the units, for each arm and fold, in one pass."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from paribus.data.partitions import Covariates, Partition
from paribus.learners.basis import Basis
from paribus.learners.ridge import Equations, least_squares, ridge
from paribus.numerics.arrays import Array, rows_by_key, sum_by

Sums = tuple[Array, ...]  # each has the fold and the arm as its first two axes


def own_arm(predictions: Array, arm: Array) -> Array:
    """From predictions by row and arm, those for each row's own."""
    return predictions[np.arange(len(arm)), arm]


def arm_indicators(arm: Array | int, arms: int) -> Array:
    """A column for each arm but the control."""
    return np.equal.outer(arm, np.arange(1, arms))


def triangle(gram: Array) -> Array:
    """The lower triangle of symmetric matrices, row by row. With many terms, they are the bulk of what tasks send."""
    return gram[..., np.tri(gram.shape[-1], dtype=bool)]


def _places_in_triangle(terms: Array) -> Array:
    row, column = np.maximum.outer(terms, terms), np.minimum.outer(terms, terms)
    places: Array = row * (row + 1) // 2 + column
    return places


@dataclass(frozen=True)
class SummedModel(ABC):
    arms: int

    @property
    @abstractmethod
    def size(self) -> int:
        """The numbers that are summed for each arm and fold."""

    @abstractmethod
    def sums(self, partition: Partition, covariates: Covariates, folds: int) -> Sums: ...

    @abstractmethod
    def solve(self, sums: Sums, outcome: int) -> Array:
        """Each arm's coefficients, from sums that have the arm as their first axis."""

    @abstractmethod
    def predict(self, coefficients: Array, covariates: Covariates, rows: Array) -> Array:
        """One column for each row of coefficients."""


@dataclass(frozen=True)
class Means(SummedModel):
    """The arm's mean in each group."""

    groups: int

    @property
    def size(self) -> int:
        return self.groups

    def sums(self, partition: Partition, covariates: Covariates, folds: int) -> Sums:
        distinct, shape = partition.rows, (folds, self.arms, self.groups)
        cell = np.ravel_multi_index((distinct.fold, partition.arm, distinct.group), shape)[partition.units.row]
        size = int(np.prod(shape))
        units, totals = np.bincount(cell, minlength=size), sum_by(cell, partition.net_outcomes, size)
        return units.reshape(shape), totals.reshape(*shape, -1)

    def solve(self, sums: Sums, outcome: int) -> Array:
        units, totals = sums[0], sums[1][..., outcome]
        overall = totals.sum(axis=1, keepdims=True) / units.sum(axis=1, keepdims=True)
        return np.where(units > 0, totals / np.maximum(units, 1), overall)

    def predict(self, coefficients: Array, covariates: Covariates, rows: Array) -> Array:
        return coefficients.T[covariates.rows.group[rows]]


@dataclass(frozen=True)
class Regression(SummedModel):
    basis: Basis
    penalised: bool
    least_spread: float = 0  # see `ridge`
    used: Array | None = None  # the terms that get a coefficient, if not all do
    unscreened: Array | None = None  # those of them that every fold has

    @property
    def size(self) -> int:
        return len(self.basis) * (len(self.basis) + 1) // 2

    def sums(self, partition: Partition, covariates: Covariates, folds: int) -> Sums:
        distinct, units, terms = partition.rows, partition.units, len(self.basis)
        cell, cells = self.arms * distinct.fold.astype(np.intp) + distinct.arm, self.arms * folds
        gram, totals = np.zeros((cells, terms, terms)), sum_by(units.row, partition.net_outcomes, len(distinct))
        cross = self._products(covariates, cell, totals, cells, gram, len(units) > len(distinct))
        squares = sum_by(cell[units.row], partition.net_outcomes**2, cells)
        return tuple(part.reshape(folds, self.arms, *part.shape[1:]) for part in (triangle(gram), cross, squares))

    def _products(
        self, covariates: Covariates, cell: Array, totals: Array, cells: int, gram: Array | None, counted: bool = False
    ) -> Array:
        """Each cell's sums of the terms times the totals. Those of the terms times each other are added to `gram`."""
        cross = np.zeros((cells, len(self.basis), totals.shape[1]))
        for key, members in rows_by_key(cell):
            for rows, values in self.basis.chunks(covariates, members):
                cross[key] += values @ totals[rows]
                if counted:
                    values *= np.sqrt(covariates.rows.count[rows], dtype=float)
                if gram is not None:
                    gram[key] += values @ values.T
        return cross

    def solve(self, sums: Sums, outcome: int, units: int | None = None) -> Array:
        """`units` is their true number, where the sums give them less weight."""
        used = np.arange(len(self.basis)) if self.used is None else self.used
        places = _places_in_triangle(used)
        arms = [
            Equations.centred(gram[places], cross[used, outcome], squares[outcome])
            for gram, cross, squares in zip(*sums, strict=True)
        ]
        coefficients = np.zeros((self.arms, len(self.basis)))
        if self.penalised:
            coefficients[:, used] = ridge(arms, self.basis.family[used[1:] - 1], units, self.least_spread)
        else:
            coefficients[:, used] = [least_squares(arm) for arm in arms]
        return coefficients

    def solve_anew(self, sums: Sums, covariates: Covariates, target: Array) -> Array:
        """The coefficients for another target. `covariates` must hold the very units of the sums, each in a row."""
        arm, targets = covariates.rows.arm.astype(np.intp), target[:, None]
        cross = self._products(covariates, arm, targets, self.arms, None)
        return self.solve((sums[0], cross, sum_by(arm, targets**2, self.arms)), 0)

    def predict(self, coefficients: Array, covariates: Covariates, rows: Array) -> Array:
        chunks = self.basis.chunks(covariates, rows, 256)  # small enough for the processor's cache
        return np.hstack([np.empty((len(coefficients), 0)), *(coefficients @ values for _, values in chunks)]).T
