"""One regression for all of a curve's columns Z, in each group and side: μ(X) = b(X)ᵀβ, with b a spline of indices.

    β = (Σ q b bᵀ + ridge)⁻¹ Σ q b Z          with q = |S + K|

That is linear in Z. So the sum of the scores, Σ S μ + Σ (S + K) (Z − μ), is Σ w Z for every Z at once, with

    w = S + K + q · bᵀλ,  where  (Σ q b bᵀ + ridge) λ = Σ S b − Σ (S + K) b
"""

from dataclasses import dataclass
from operator import add

import numpy as np

from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.estimator.curves.units import FOLDS, CurveUnits, Piece
from paribus.estimator.scores import NEITHER
from paribus.numerics.arrays import Array, quotient, sum_by
from paribus.numerics.compiling import compiled
from paribus.numerics.searching import count_up_to

_SAMPLED = 1024  # units of each group and side
_RANKS = np.linspace(0, 1, 65)
_MOST_RAMPS = 16
_MAIN_INDICES = 2  # the others get a third as many ramps
_RIDGE = 3.0  # in units of typical weight
_UNITS_PER_CLUSTER = 5  # the most that a cluster counts for, in choosing the number of ramps


@dataclass(frozen=True)
class Ramps:
    """A linear spline in each index's rank. Each term rises from 0 to 1, so a ridge on them favours a flat curve."""

    knots: Array  # the indices' quantiles, by group, side, index and rank
    counts: list[int]  # of each index

    def __len__(self) -> int:
        return 1 + sum(self.counts)

    def values(self, piece: Piece, side: int) -> Array:
        """b, by term and unit. The first is the constant."""
        values, first = np.empty((len(self), len(piece.units))), 1
        values[0] = 1
        for index, count in enumerate(self.counts):
            own, knots = piece.units.indices[:, side, index].astype(float), self.knots[piece.group, side, index]
            _fill_ramps(own, count_up_to(knots[1:-1], own), knots, values[first : first + count])
            first += count
        return values


@compiled
def _fill_ramps(index: Array, below: Array, knots: Array, ramps: Array) -> None:
    """Ramp j is count · rank − j, held between 0 and 1. The index is overwritten."""
    for i in range(len(index)):
        low, high = knots[below[i]], knots[below[i] + np.uintp(1)]
        part = min(max((index[i] - low) / max(high - low, 1e-300), 0.0), 1.0)
        index[i] = len(ramps) * (below[i] + part) / (len(knots) - 1)
    for j in range(len(ramps)):
        for i in range(len(index)):
            ramps[j, i] = min(max(index[i] - j, 0.0), 1.0)


@dataclass(frozen=True)
class Regression:
    ramps: Ramps
    grams: Array  # Σ q b bᵀ, by group, side and fold
    ridges: Array  # by group and side
    steps: Array  # λ, likewise
    sizes: Array  # Kish's effective number of units, by place and side
    is_clustered: bool

    def weights(self, piece: Piece, values: Array | None = None) -> Array:
        """w, for the units of one of the two sides. `values` are their ramps'."""
        values = self.ramps.values(piece, piece.side) if values is None else values
        return np.asarray(
            piece.units.weight + np.abs(piece.units.weight) * (self.steps[piece.group, piece.side] @ values)
        )

    def coefficients(self, cross: Array, held_out: bool) -> Array:
        """β for each fold, from Σ q b Z. Both end in the axes of group, side, fold, term and column."""
        grams, total = self.grams.sum(axis=2, keepdims=True), cross.sum(axis=-3, keepdims=True)
        has_others = self.grams[..., :1, :1] < (1 - 1e-9) * grams[..., :1, :1]
        left_out = has_others * held_out
        return np.linalg.solve(grams - left_out * self.grams + self.ridges[:, :, None], total - left_out * cross)


def fit_regression(blocks: Blocks[CurveUnits], study: Study) -> tuple[Regression, CurveUnits]:
    """Also a sample of each group and side."""
    groups = len(study.groups)
    sample, powers = blocks.map(lambda own: (own.sampled(_SAMPLED), _weight_powers(own, groups))).total(
        lambda a, b: (CurveUnits.concat([a[0], b[0]]).sampled(_SAMPLED), a[1] + b[1]), fan_in=8
    )
    totals, squares = np.moveaxis(study.places.sums(powers), 2, 0)
    sizes = quotient(totals**2, squares)
    ramps = _choose_ramps(sample, float(np.median(sizes[study.places.spans[0]].min(axis=1))), study)

    def sums_of(units: CurveUnits) -> Array:
        """Σ q b bᵀ, and then a row for the gap."""
        sums = np.zeros((groups, 2, FOLDS, len(ramps) + 1, len(ramps)))
        for piece in units.pieces():
            for side, own in enumerate(sums[piece.group, :, piece.fold]):
                values = ramps.values(piece, side)
                own[-1] += values @ (piece.units.share - piece.units.weight * (piece.side == side))
                if piece.side == side:
                    scaled = values * np.sqrt(np.abs(piece.units.weight))
                    own[:-1] += scaled @ scaled.T
        return sums

    sums = blocks.map(sums_of).total(add, fan_in=8)
    grams, gaps = sums[:, :, :, :-1], sums[:, :, :, -1].sum(axis=2)
    typical = np.where(totals > 0, quotient(squares, totals), 1)[study.places.spans[0]]
    ridges = typical[:, :, None, None] * np.diag([1e-12, *[_RIDGE] * (len(ramps) - 1)])
    steps = np.linalg.solve(grams.sum(axis=2) + ridges, gaps[..., None])[..., 0]
    return Regression(ramps, grams, ridges, steps, sizes, sample.cluster is not None), sample


def _weight_powers(units: CurveUnits, groups: int) -> Array:
    """Σ q and Σ q², by group and side."""
    cell = units.group.astype(np.intp) * (NEITHER + 1) + units.side
    sums = sum_by(cell, np.abs(units.weight)[:, None] ** [1, 2], groups * (NEITHER + 1))
    return sums.reshape(groups, NEITHER + 1, 2)[:, :NEITHER]


def _choose_ramps(sample: CurveUnits, units: float, study: Study) -> Ramps:
    """Their number grows with the cube root of the units in a typical group's smaller side."""
    units = min([units, *(_UNITS_PER_CLUSTER * arm.count for arm in study.clusters)])
    most, indices = int(np.clip(units ** (1 / 3) / 1.6, 1, _MOST_RAMPS)), sample.indices.shape[2]
    knots = np.zeros((len(study.groups), 2, indices, len(_RANKS)))
    for group in np.unique(sample.group) if indices else ():
        knots[group] = np.moveaxis(np.quantile(sample.indices[sample.group == group], _RANKS, axis=0), 0, -1)
    return Ramps(knots, [most if index < _MAIN_INDICES else max(most // 3, 1) for index in range(indices)])
