"""What the stack's learners see of some units: a small whole number for each unit on each axis."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from paribus.numerics.arrays import Array, looked_up, slices
from paribus.numerics.compiling import compiled

CHUNK = 4096  # units whose numbers are held at once
_MOST_INDICATORS = 34  # levels of one category


@dataclass(frozen=True)
class Axis:
    """A number, whose codes are its places in ascending order, or a category, whose codes are its levels."""

    size: int
    ranks: Array | None = None  # of a number's codes, between 0 and 1
    values: Array | None = None  # of a number's codes, on a scale with a spread of about 1, unless it has no slope

    @property
    def is_ordered(self) -> bool:
        return self.ranks is not None

    def bins(self, most: int) -> Array:
        """The bin of each code. A number gets about equally full ones, and a category keeps its levels."""
        if self.ranks is None or self.size <= most:
            return np.arange(self.size)
        return np.unique((self.ranks * most).astype(np.intp), return_inverse=True)[1]

    def regressors(self) -> list[Array]:
        """Each by code: a number's value, or the indicators of a category that has few levels."""
        if self.values is not None:
            return [self.values]
        has_indicators = not self.is_ordered and self.size <= _MOST_INDICATORS
        return list(np.eye(self.size)[int(self.size == 2) :]) if has_indicators else []


@dataclass(frozen=True)
class Inputs:
    axes: tuple[Axis, ...]
    codes: Array  # by axis and unit
    base: Array  # what an earlier model predicts for each unit, with a spread of about 1, or zeros

    def __len__(self) -> int:
        return len(self.base)

    def take(self, units: slice) -> "Inputs":
        return replace(self, codes=np.ascontiguousarray(self.codes[:, units]), base=self.base[units])

    def regressors(self, axes: Sequence[int] | None = None) -> "Regressors":
        """Those of some axes, or of all."""
        chosen = range(len(self.axes)) if axes is None else axes
        return Regressors(self, [(axis, by_code) for axis in chosen for by_code in self.axes[axis].regressors()])


@dataclass(frozen=True)
class Regressors:
    """The inputs as numbers, for a linear model or a network: a constant, the base, and then those of the axes."""

    inputs: Inputs
    lookups: list[tuple[int, Array]]  # an axis, and the regressor's value for each of its codes

    def __len__(self) -> int:
        return 2 + len(self.lookups)

    @cached_property
    def _in_single_precision(self) -> list[tuple[int, Array]]:
        return [(axis, by_code.astype(np.float32)) for axis, by_code in self.lookups]

    def of(self, units: slice) -> Array:
        """By regressor and unit, in single precision."""
        base = self.inputs.base[units]
        values: Array = np.empty((len(self), len(base)), dtype=np.float32)
        values[0], values[1] = 1, base
        for row, (axis, by_code) in zip(values[2:], self._in_single_precision, strict=True):
            looked_up(by_code, self.inputs.codes[axis, units], row)
        return values

    def chunks(self) -> Iterator[tuple[slice, Array]]:
        return ((units, self.of(units)) for units in slices(len(self.inputs), CHUNK))

    def times(self, slopes: Array) -> Array:
        """Σ slope · regressor, for each unit."""
        total = slopes[0] + slopes[1] * self.inputs.base.astype(float)
        for slope, (axis, by_code) in zip(slopes[2:], self.lookups, strict=True):
            _add_by_code(slope * by_code, self.inputs.codes[axis], total)
        return total


@compiled
def _add_by_code(by_code: Array, codes: Array, total: Array) -> None:
    for unit in range(len(codes)):
        total[unit] += by_code[codes[unit]]
