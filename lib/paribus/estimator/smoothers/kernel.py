"""Kernel matching."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from paribus.estimator.smoothers import bandwidth as bandwidths
from paribus.estimator.smoothers.base import DistanceSmoother, PairWeights
from paribus.neighbors.search.scan import TIE
from paribus.neighbors.search.searcher import Neighborhoods, Reach
from paribus.neighbors.tile import Fallback, PlanningSample, Tile
from paribus.numerics.arrays import Array
from paribus.numerics.compiling import compiled
from paribus.options import check_choice, numbers, option

# Each shape as a function of u², on 0 ≤ u ≤ 1.
SHAPES: dict[str, Callable[[Array], Array]] = {
    "epanechnikov": lambda square: 1 - square,
    "uniform": np.ones_like,
    "triangular": lambda square: 1 - np.sqrt(square),
    "biweight": lambda square: (1 - square) ** 2,
    "gaussian": lambda square: np.exp(-2 * square),  # cut off at two standard deviations
}


@dataclass(frozen=True)
class Kernel(DistanceSmoother):
    """Kernel matching: the donors within a bandwidth are weighed by a kernel of their distance.

    Parameters
    ----------
    bandwidth : float, sequence of float or matrix, optional
        One number, one for each covariate, or the matrix H of u = ‖H^(-1/2) Δx‖, in the metric's units. By default
        it shrinks with the sample, and adapts to how dense each recipient's donors are.
    shape : {"epanechnikov", "uniform", "triangular", "biweight", "gaussian"}, default "epanechnikov"
        The kernel.

    Examples
    --------
    >>> paribus.estimate(table, "coupon", "spend", ["age"], smoother=paribus.Kernel(0.2))
    No check found a reason to distrust this interval...
    """

    name: ClassVar[str] = "kernel"
    bandwidth: Any = option(None, "a number, one for each covariate, or a matrix as 1,0;0,1 (default: chosen)", numbers)
    shape: str = option("epanechnikov", ", ".join(SHAPES))

    def __post_init__(self) -> None:
        check_choice("shape", self.shape, SHAPES)
        if self.bandwidth is not None:
            object.__setattr__(self, "bandwidth", bandwidths.checked(self.bandwidth))

    def stretch(self, covariates: Sequence[str], columns: Sequence[str]) -> Array | None:
        stretched = isinstance(self.bandwidth, tuple) and columns
        return bandwidths.stretch(self.bandwidth, covariates, columns) if stretched else None

    def with_defaults(self, sample: PlanningSample) -> Self:
        if self.bandwidth is not None:
            bandwidths.refuse_quadratic(
                self.reach(0, sample).radius, sample, relative=isinstance(self.bandwidth, tuple)
            )
        return self

    def _donors(self, units: int, width: int) -> tuple[int, int]:
        """The fewest and the most donors of an automatic bandwidth. They grow just enough for K to converge."""
        return round(2 * math.log2(units + 1)), round(5 * math.log2(units + 1))

    def usual_donors(self, units: int) -> int:
        return self._donors(units, 1)[1]

    def reach(self, arm: int, sample: PlanningSample) -> Reach:
        if self.bandwidth is not None:
            return Reach(1, math.inf, 1.0 if isinstance(self.bandwidth, tuple) else self.bandwidth)
        least, most = self._donors(sample.units[arm], sample.width)
        return Reach(min(least, max(4, sample.units[arm] // 3)), most, bandwidths.automatic(sample, arm, donors=1.5))

    def _kernel(self, found: Neighborhoods) -> tuple[Array, Array, Array]:
        """Each pair's kernel value, and each recipient's squared bandwidth and fallbacks."""
        sizes = np.diff(found.offsets)
        squares = np.append(found.squares, 0.0)  # so that a recipient without donors can be looked up
        nearest, farthest = squares[found.offsets[:-1]], squares[found.offsets[1:] - 1]
        width = np.where(np.isinf(found.squared_radius), 2 * farthest, found.squared_radius)
        scaled = found.squares / np.repeat(np.maximum(width, 1e-300), sizes)
        scaled[scaled >= 1 - 2 * TIE] = 1.0
        values = SHAPES[self.shape](scaled)
        # Where the nearest donors lie on the edge, the bandwidth widens to just past them, and they share equally.
        on_edge = (nearest >= width * (1 - 2 * TIE)) & (sizes > 0)
        if on_edge.any():
            values[np.repeat(on_edge, sizes)] = 1.0
        fixed = 1.0 if isinstance(self.bandwidth, tuple) else self.bandwidth or math.inf
        beyond = (nearest > fixed**2 * (1 + TIE)) | (SHAPES[self.shape](np.ones(1))[0] == 0)
        widened = on_edge & beyond & (self.bandwidth is not None)
        return values, width, widened * np.uint8(Fallback.WIDENED)

    def _weights(self, found: Neighborhoods, tile: Tile, sample: PlanningSample) -> PairWeights:
        values, _, fell_back = self._kernel(found)
        whole, held_out = np.empty((2, len(values)))
        fold, count = tile.searcher.fold[found.donors], tile.searcher.count[found.donors]
        _normalise(found.offsets, values, fold, count, np.empty(sample.folds), whole, held_out)
        return PairWeights(whole, held_out, fell_back)


@compiled
def _normalise(
    offsets: Array, values: Array, fold: Array, count: Array, by_fold: Array, whole: Array, held_out: Array
) -> None:
    """k / S, and k / (S − S_k + k) with S_k the part of the kernel sum S that lies in the donor's fold."""
    for r in range(len(offsets) - 1):
        for k in range(len(by_fold)):
            by_fold[k] = 0.0
        total = 0.0
        for pair in range(offsets[r], offsets[r + 1]):
            by_fold[fold[pair]] += count[pair] * values[pair]
            total += count[pair] * values[pair]
        for pair in range(offsets[r], offsets[r + 1]):
            whole[pair] = values[pair] / total
            held_out[pair] = values[pair] / max(max(total - by_fold[fold[pair]], 0.0) + values[pair], 1e-300)
