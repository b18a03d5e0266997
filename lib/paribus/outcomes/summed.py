"""Models that are fitted from sums over all the units, for each arm and fold, in one pass."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paribus.arrays import Array, rows_by_key, sum_by
from paribus.outcomes.basis import Basis
from paribus.outcomes.ridge import Equations, least_squares, ridge
from paribus.tables.encoding import Encoding
from paribus.tables.homes import Home, Sites

Sums = tuple[Array, ...]  # each has the fold and the arm as its first two axes


@dataclass(frozen=True)
class Inputs:
    """What a model may see of some points. Features and ranks have one row for each feature."""

    sites: Sites
    encoding: Encoding

    @cached_property
    def features(self) -> Array:
        return self.encoding.expand(self.sites.values)

    @cached_property
    def ranks(self) -> Array:
        return self.encoding.rank(self.features)


class SummedModel(ABC):
    @property
    @abstractmethod
    def size(self) -> int:
        """The numbers that are summed for each arm and fold."""

    @abstractmethod
    def sums(self, home: Home, inputs: Inputs, folds: int) -> Sums: ...

    @abstractmethod
    def solve(self, sums: Sums, outcome: int) -> Array:
        """Each arm's coefficients, from sums that have the arm as their first axis."""

    @abstractmethod
    def predict(self, coefficients: Array, inputs: Inputs, rows: Array) -> Array:
        """One column for each row of coefficients."""


@dataclass(frozen=True)
class Means(SummedModel):
    """The arm's mean in each group."""

    groups: int

    @property
    def size(self) -> int:
        return self.groups

    def sums(self, home: Home, inputs: Inputs, folds: int) -> Sums:
        sites, shape = home.sites, (folds, 2, self.groups)
        cell = np.ravel_multi_index((sites.fold, sites.treated.astype(np.intp), sites.group), shape)[home.units.point]
        size = int(np.prod(shape))
        units, totals = np.bincount(cell, minlength=size), sum_by(cell, home.units.outcomes, size)
        return units.reshape(shape), totals.reshape(*shape, -1)

    def solve(self, sums: Sums, outcome: int) -> Array:
        units, totals = sums[0], sums[1][..., outcome]
        overall = totals.sum(axis=1, keepdims=True) / units.sum(axis=1, keepdims=True)
        return np.where(units > 0, totals / np.maximum(units, 1), overall)

    def predict(self, coefficients: Array, inputs: Inputs, rows: Array) -> Array:
        return coefficients.T[inputs.sites.group[rows]]


@dataclass(frozen=True)
class Regression(SummedModel):
    basis: Basis
    penalised: bool

    @property
    def size(self) -> int:
        return len(self.basis) ** 2

    def _ranks(self, inputs: Inputs) -> Array:
        return inputs.ranks if self.basis.needs_ranks else inputs.features

    def sums(self, home: Home, inputs: Inputs, folds: int) -> Sums:
        sites, units, terms = home.sites, home.units, len(self.basis)
        cell = 2 * sites.fold.astype(np.intp) + sites.treated
        totals, root = sum_by(units.point, units.outcomes, len(sites)), np.sqrt(sites.count, dtype=float)
        gram, cross = np.zeros((2 * folds, terms, terms)), np.zeros((2 * folds, terms, totals.shape[1]))
        for key, members in rows_by_key(cell):
            for rows, values in self.basis.chunks(inputs.features, self._ranks(inputs), members):
                cross[key] += values @ totals[rows]
                if len(units) > len(sites):
                    values *= root[rows]
                gram[key] += values @ values.T
        squares = sum_by(cell[units.point], units.outcomes**2, 2 * folds)
        return tuple(part.reshape(folds, 2, *part.shape[1:]) for part in (gram, cross, squares))

    def solve(self, sums: Sums, outcome: int) -> Array:
        arms = [
            Equations.centred(gram, cross[:, outcome], squares[outcome])
            for gram, cross, squares in zip(*sums, strict=True)
        ]
        return ridge(arms, self.basis.family) if self.penalised else np.array([least_squares(arm) for arm in arms])

    def solve_anew(self, sums: Sums, inputs: Inputs, target: Array) -> Array:
        """The coefficients for another target. `inputs` must hold the very units of the sums, each in a row."""
        cross, squares = np.zeros((2, len(self.basis), 1)), np.zeros((2, 1))
        for arm, members in rows_by_key(inputs.sites.treated.astype(np.intp)):
            for rows, values in self.basis.chunks(inputs.features, self._ranks(inputs), members):
                cross[arm, :, 0] += values @ target[rows]
            squares[arm] = target[members] @ target[members]
        return self.solve((sums[0], cross, squares), 0)

    def predict(self, coefficients: Array, inputs: Inputs, rows: Array) -> Array:
        chunks = self.basis.chunks(inputs.features, self._ranks(inputs), rows)
        return np.hstack([np.empty((len(coefficients), 0)), *(coefficients @ values for _, values in chunks)]).T
