"""The sampling weights: their check, and their mean, which is all that is needed to take their scale away."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from paribus.errors import InputError, counted
from paribus.numerics.arrays import Additive, Array
from paribus.numerics.histogram import Histogram


@dataclass(frozen=True)
class WeightTotals(Additive):
    sums: Array  # by arm. They are exact fractions, so the order of the rows changes no digit.
    negative: int
    extent: Histogram

    @classmethod
    def of(cls, weight: Array, arm: Array, arms: int) -> "WeightTotals":
        sums = np.array([_exact_sum(weight[arm == own]) for own in range(arms)], dtype=object)
        ends = np.array([weight.min(), weight.max()]) if len(weight) else weight
        return cls(sums, int((weight < 0).sum()), Histogram.of(ends, 2))

    @property
    def vary(self) -> bool:
        return bool(self.extent.low[0] < self.extent.high[-1])

    def means(self, name: str, units: tuple[int, ...]) -> Array:
        """Each arm's mean weight."""
        if self.negative:
            raise InputError(
                f"The weights in {name!r} are negative in {counted(self.negative, 'row')}, down to "
                f"{self.extent.low[0]:g}. A sampling weight is zero or more. Correct them, or drop those rows."
            )
        return np.array([float(total / count) for total, count in zip(self.sums, units, strict=True)])


def _exact_sum(values: Array) -> Fraction:
    """Each mantissa is cut into halves, which are whole numbers small enough to add up without rounding."""
    mantissas, exponents = np.frexp(values)
    low, high = np.modf(mantissas * 2.0**27)
    least = int(exponents.min(initial=0))
    highs, lows = (np.bincount(exponents - least, half) for half in (high, low * 2.0**26))
    whole = sum(((int(highs[at]) << 26) + int(lows[at])) << at for at in np.flatnonzero(highs).tolist())
    return whole * Fraction(2) ** (least - 53)
