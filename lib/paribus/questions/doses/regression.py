"""The curve, as a weighted regression of the outcome on terms of the dose.

A unit of range a has the weight w = P(a) · (S + K), and the pseudo-outcome  Y − μ_a(X) + mean of μ_a  (Kennedy, Ma,
McHugh and Small 2017). That makes the ranges alike. But within a range, some kinds of unit still get more than others.
So each range has four further terms:

    u, v, u · t, v · t

Here u = μ_a(X) and v = δ_a(X) are the outcome and the dose that such a unit would have in the range, and t is its own
dose there. u and v are measured from their means over the population, so the dose's terms alone are the curve.
"""

from dataclasses import dataclass

import numpy as np

from paribus.inference.regression import Parts
from paribus.numerics.arrays import Additive, Array, quotient
from paribus.questions.doses.basis import DoseBasis
from paribus.questions.doses.ranges import Ranges
from paribus.questions.doses.units import DosedUnits, PlaceSums

_RIDGE = 2  # units' worth, on the further terms, since u and v may be nearly one
_FARTHEST = 4  # standard deviations, for t
_COLLINEAR = 1e-11


@dataclass(frozen=True)
class NormalEquations(Additive):
    gram: Array  # Σ w x xᵀ
    cross: Array  # Σ w x · pseudo-outcome
    plain: Array  # Σ S x, of the curve's terms
    tilted: Array  # Σ S (D − its mean) x, likewise


@dataclass(frozen=True)
class Design:
    """Of one place. Its columns are the curve's terms, the further ones, a finer curve's, and each range's 1 and t."""

    place: int
    sums: PlaceSums
    ranges: Ranges
    basis: DoseBasis
    finer: DoseBasis
    middle: float  # the dose that the sums are measured from

    @property
    def mean_dose(self) -> float:
        return self.middle + float(self.sums.doses[0]) / self.sums.size

    @property
    def dose_variation(self) -> float:
        """Σ S (D − its mean)²."""
        return float(self.sums.doses[1] - self.sums.doses[0] ** 2 / self.sums.size)

    @property
    def layout(self) -> list[Array]:
        """The positions of the four kinds of column."""
        sizes = np.cumsum([len(self.basis), 4 * len(self.ranges), len(self.finer), 2 * len(self.ranges)])
        return np.split(np.arange(sizes[-1]), sizes[:-1])

    def weights(self, units: DosedUnits) -> Array:
        """w, with a mean of 1. A range that the population was never given still needs some."""
        chances = np.maximum(self.sums.shares / self.sums.size, 0.01)
        return np.asarray(units.weight * chances[units.range] * self.sums.units / self.sums.size)

    @property
    def scales(self) -> Array:
        """That standardize u and v, by range. One that is a single dose has no v, whatever a model makes of it."""
        return self.sums.inverse_spreads * np.column_stack([np.ones(len(self.ranges)), self.ranges.spread > 0])

    def scores(self, units: DosedUnits) -> Array:
        """The standardized u and v, by unit, range and measure."""
        return np.asarray((units.predicted - self.sums.means) * self.scales)

    def columns_and_target(self, units: DosedUnits) -> tuple[Array, Array]:
        rows, own = np.arange(len(units)), units.range
        spread = np.where(self.ranges.spread > 0, self.ranges.spread, np.inf)[own]
        t = ((units.dose - self.ranges.mean[own]) / spread).clip(-_FARTHEST, _FARTHEST)
        predicted, one_and_t = units.predicted[rows, own] - self.sums.means[own], np.column_stack([np.ones(len(t)), t])
        u_and_v = predicted * self.scales[own]

        further, of_ranges = np.zeros((len(t), len(self.ranges), 2, 2)), np.zeros((len(t), len(self.ranges), 2))
        further[rows, own], of_ranges[rows, own] = u_and_v[:, :, None] * one_and_t[:, None], one_and_t
        kinds = self.basis.values(units.dose), further, self.finer.values(units.dose), of_ranges
        return np.hstack([kind.reshape(len(t), -1) for kind in kinds]), units.outcome - predicted[:, 0]

    def equations(self, units: DosedUnits) -> NormalEquations:
        width = self.layout[-1][-1] + 1
        total = NormalEquations(np.zeros((width, width)), np.zeros(width), *np.zeros((2, len(self.basis))))
        for piece in units.in_pieces():
            (columns, target), root = self.columns_and_target(piece), np.sqrt(self.weights(piece))
            plain, tilted = [piece.share, piece.share * (piece.dose - self.mean_dose)] @ columns[:, : len(self.basis)]
            columns *= root[:, None]
            total += NormalEquations(columns.T @ columns, (root * target) @ columns, plain, tilted)
        return total


@dataclass(frozen=True)
class Fit:
    """Its quantities are the slope, the curve at each point, and how far the finer curve departs from that."""

    design: Design
    estimates: Array
    loadings: Array  # a quantity is Σ w · xᵀ loadings · pseudo-outcome
    coefficients: Array
    whitening: Array  # R, where R Rᵀ is the inverse of the fitted columns' Gram matrix
    on_ranges: Array  # what each quantity gains if a range's outcomes all rise by 1
    on_scores: Array  # and if the mean of u or v does, by range and measure
    mean_of_curve: float

    @classmethod
    def of(cls, design: Design, equations: NormalEquations, points: Array) -> "Fit":
        curve, further, finer, of_ranges = design.layout
        gram, ranges = equations.gram.copy(), len(design.ranges)
        gram[further, further] += _RIDGE
        own, other = np.append(curve, further), np.append(finer, further)
        whitening, finer_whitening = (_whitening(gram[np.ix_(at, at)]) for at in (own, other))

        def loadings_of(functions: Array, columns: Array, root: Array) -> Array:
            loadings = np.zeros((len(gram), len(functions)))
            loadings[columns] = root @ (functions @ root[: functions.shape[1]]).T
            return loadings

        reached = design.basis.reaches(points)
        at_points = loadings_of(design.basis.values(points) * reached[:, None], own, whitening)
        departures = loadings_of(design.finer.values(points), other, finer_whitening) - at_points
        slope = loadings_of(equations.tilted[None] / design.dose_variation, own, whitening)
        loadings = np.hstack([slope, at_points, departures * (reached & design.finer.reaches(points))])

        coefficients = whitening @ (equations.cross[own] @ whitening)
        on_one_and_t = (gram[of_ranges] @ loadings).reshape(ranges, 2, -1)
        slopes = coefficients[further].reshape(ranges, 2, 2).copy()  # by range, u or v, and 1 or t
        slopes[:, 0, 0] += quotient(
            1, design.sums.inverse_spreads[:, 0]
        )  # the pseudo-outcome took u out with a slope of 1
        return cls(
            design=design,
            estimates=equations.cross @ loadings,
            loadings=loadings,
            coefficients=coefficients,
            whitening=whitening,
            on_ranges=on_one_and_t[:, 0],
            on_scores=np.einsum("amk,akq->amq", slopes, on_one_and_t),
            mean_of_curve=float(equations.plain @ coefficients[curve]) / design.sums.size,
        )

    def parts(self, units: DosedUnits) -> Parts:
        """Each unit's influence: by its residual, and as one of the population that the means are over."""
        design, terms = self.design, len(self.design.basis)
        (columns, target), weight = design.columns_and_target(units), design.weights(units)
        fitted = columns[:, : len(self.coefficients)]
        as_member = design.scores(units).reshape(len(units), -1) @ self.on_scores.reshape(-1, len(self.estimates))
        as_member *= (units.share / design.sums.size)[:, None]

        centred = units.dose - design.mean_dose  # the best line is also over the doses that happened to be given
        off_the_line = columns[:, :terms] @ self.coefficients[:terms] - self.mean_of_curve - self.estimates[0] * centred
        as_member[:, 0] += units.share * centred * off_the_line / design.dose_variation
        return Parts(
            weight=weight,
            whitened=fitted @ self.whitening,
            loadings=columns @ self.loadings,
            residuals=target - fitted @ self.coefficients,
            as_member=as_member,
            outcome=units.outcome,
            cluster=units.cluster,
        )


def _whitening(gram: Array) -> Array:
    """R, with a column of zeros for each direction that the units don't determine."""
    scale = quotient(1, np.sqrt(gram.diagonal()))
    variances, axes = np.linalg.eigh(gram * np.outer(scale, scale))
    return np.asarray(scale[:, None] * axes * quotient(1, np.sqrt(variances * (variances > _COLLINEAR))))
