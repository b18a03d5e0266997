"""The terms that a curve is made of: a level for each atom, and a cubic spline over the other doses."""

from dataclasses import dataclass

import numpy as np

from paribus.numerics.arrays import Array
from paribus.numerics.histogram import Histogram
from paribus.questions.doses.ranges import towards_the_ends

_DEGREE = 3
# Times n^(1/4). A cubic's error would be least at n^(1/9), so its bias is small beside its noise. With 0.5, that of
# `bending` in benchmarks/doses.py is half a standard error.
_PIECES, _MOST_PIECES = 0.65, 16
_SKEWED = 2  # one tail is so many times as long as the other


@dataclass(frozen=True)
class Atoms:
    low: Array
    high: Array

    def __len__(self) -> int:
        return len(self.low)

    def indicators(self, doses: Array) -> Array:
        return (doses[:, None] >= self.low) & (doses[:, None] <= self.high)

    def hold(self, doses: Array) -> Array:
        return np.asarray(self.indicators(doses).any(axis=1))


@dataclass(frozen=True)
class Spline:
    """For a skewed dose it is a spline of log |dose − pole|, beside the dose itself. So it holds any straight line."""

    knots: Array  # as doses, from the lowest to the highest
    pole: float | None

    def __len__(self) -> int:
        return len(self.knots) + _DEGREE - 1 + (self.pole is not None)

    def scaled(self, doses: Array) -> Array:
        if self.pole is None:
            return doses
        return np.asarray(np.sign(doses - self.pole) * np.log(np.abs(doses - self.pole)))

    def values(self, doses: Array) -> Array:
        doses = doses.clip(self.knots[0], self.knots[-1])
        values = _b_splines(self.scaled(doses), self.scaled(self.knots))
        if self.pole is None:
            return values
        return np.column_stack([values, (doses - self.knots[0]) / np.ptp(self.knots)])


@dataclass(frozen=True)
class DoseBasis:
    atoms: Atoms
    spline: Spline | None

    @classmethod
    def of(cls, atoms: Atoms, others: Histogram, doublings: int) -> "DoseBasis":
        """`others` has the doses that aren't atoms. If they are too few for a spline, they become atoms too."""
        distinct = len(others.counts)
        pieces = min(max(2, round(_PIECES * others.total**0.25)), _MOST_PIECES) * 2**doublings
        if distinct <= pieces + _DEGREE + 1:
            return cls(Atoms(np.append(atoms.low, others.low), np.append(atoms.high, others.high)), None)
        # With no knot on the two outermost doses of either end, the doses determine every term.
        inner = np.searchsorted(np.cumsum(others.counts), towards_the_ends(pieces) * others.total).clip(2, distinct - 3)
        return cls(atoms, Spline(others.values[np.unique([0, *inner, distinct - 1])], _pole(others)))

    def __len__(self) -> int:
        return len(self.atoms) + len(self.spline or ())

    def values(self, doses: Array) -> Array:
        """By dose and term."""
        levels = self.atoms.indicators(doses)
        if self.spline is None:
            return levels.astype(float)
        return np.hstack([levels, self.spline.values(doses) * ~levels.any(axis=1, keepdims=True)])

    def reaches(self, doses: Array) -> Array:
        """Whether the curve has a value there."""
        if self.spline is None:
            return self.atoms.hold(doses)
        return self.atoms.hold(doses) | ((doses >= self.spline.knots[0]) & (doses <= self.spline.knots[-1]))


def _pole(doses: Histogram) -> float | None:
    """That of the lognormal distribution through three quantiles, held outside the doses. None without skew."""
    low, median, high = (doses.quantile(share) for share in (0.05, 0.5, 0.95))
    below, above = median - low, high - median
    if not 0 < _SKEWED * min(below, above) < max(below, above):
        return None
    pole, margin = median - above * below / (above - below), 0.02 * min(below, above)
    return float(min(pole, doses.low[0] - margin) if above > below else max(pole, doses.high[-1] + margin))


def _b_splines(x: Array, knots: Array) -> Array:
    """By Cox and de Boor's recursion, for the four that aren't zero at each x."""
    piece = np.searchsorted(knots[1:-1], x, side="right")
    padded, nonzero = np.pad(knots, _DEGREE, mode="edge"), [np.ones(len(x))]
    for degree in range(1, _DEGREE + 1):
        raised = [np.zeros(len(x))]
        for place, value in enumerate(nonzero):
            end = piece + _DEGREE + place + 1
            rising = value * (x - padded[end - degree]) / (padded[end] - padded[end - degree])
            raised[-1:] = raised[-1] + value - rising, rising
        nonzero = raised
    values = np.zeros((len(x), len(knots) + _DEGREE - 1))
    np.put_along_axis(values, piece[:, None] + np.arange(_DEGREE + 1), np.column_stack(nonzero), axis=1)
    return values
