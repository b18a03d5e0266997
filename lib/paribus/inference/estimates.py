"""An estimate, with its gradient. A smooth function of estimates is again an estimate, by the chain rule."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from paribus.numerics.arrays import Array

Gradient = Mapping[Hashable, Array]  # the derivative with respect to each mean or sum that an estimate is made from


@dataclass(frozen=True)
class Estimate:
    """Many estimates of one form, such as one for each group. A value that isn't finite means that there is none."""

    value: Array
    gradient: Gradient
    __array_ufunc__ = None  # so that NumPy leaves `array * estimate` to this class

    def __add__(self, other: "Operand") -> "Estimate":
        other = _as_estimate(other)
        return _chain(self.value + other.value, (self, 1.0), (other, 1.0))

    def __sub__(self, other: "Operand") -> "Estimate":
        return self + other * -1

    def __rsub__(self, other: "Operand") -> "Estimate":
        return self * -1 + other

    def __mul__(self, other: "Operand") -> "Estimate":
        other = _as_estimate(other)
        return _chain(self.value * other.value, (self, other.value), (other, self.value))

    def __truediv__(self, other: "Operand") -> "Estimate":
        other = _as_estimate(other)
        divisor = np.where(other.value == 0, np.nan, other.value)
        value = self.value / divisor
        return _chain(value, (self, 1 / divisor), (other, -value / divisor))

    def __rtruediv__(self, other: "Operand") -> "Estimate":
        return _as_estimate(other) / self

    __radd__ = __add__
    __rmul__ = __mul__

    def __abs__(self) -> "Estimate":
        return _chain(np.abs(self.value), (self, np.sign(self.value)))

    def log(self) -> "Estimate":
        positive = self.where(self.value > 0).value
        return _chain(np.log(positive), (self, 1 / positive))

    def sqrt(self) -> "Estimate":
        root = np.sqrt(self.where(self.value > 0).value)
        return _chain(root, (self, 0.5 / root))

    def where(self, is_defined: Array) -> "Estimate":
        """These estimates, and none elsewhere."""
        return replace(self, value=np.where(is_defined, self.value, np.nan))


Operand = Estimate | Array | float


def _as_estimate(operand: Operand) -> Estimate:
    return operand if isinstance(operand, Estimate) else Estimate(np.asarray(operand, dtype=float), {})


def _chain(value: Array, *arguments: tuple[Estimate, Array | float]) -> Estimate:
    """A function's value, and each of its arguments with the function's derivative for it."""
    gradient: dict[Hashable, Array] = {}
    for argument, derivative in arguments:
        for key, slope in argument.gradient.items():
            gradient[key] = gradient.get(key, 0) + derivative * slope
    return Estimate(value, gradient)
