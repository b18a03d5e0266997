"""The means of a curve's columns on both sides of one comparison, and their covariance.

    influence = S · (μ − mean) + [D = a] · w · (Z − μ)

Here μ is fitted outside the unit's fold, so the residuals are those of a jackknife, for units and for clusters.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from operator import add

import numpy as np

from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.estimator.curves.regression import Regression
from paribus.estimator.curves.units import FOLDS, CurveUnits, Piece
from paribus.estimator.levels import map_with_level_sums
from paribus.estimator.scores import NEITHER, Scored
from paribus.inference.clusters import Clustered, shuffle_by_cluster, sum_within_clusters
from paribus.inference.own_outcome import many_levels
from paribus.numerics.arrays import Array, quotient, rows_by_key
from paribus.numerics.hashing import mix

ColumnsOf = Callable[[Piece, int], Array]  # Z of one side's units for a place, by column and unit
_SMALL_LEVEL = 50  # units
_NEARLY_ALL = 0.9  # the most that a leverage may be


@dataclass(frozen=True)
class Curves:
    """Of one place."""

    means: Array  # by side and column
    covariance: Array  # twice by side and column

    def of_columns(self, columns: Array) -> "Curves":
        return Curves(self.means[:, columns], self.covariance[:, columns][..., columns])

    def inflated(self, factor: float) -> "Curves":
        return Curves(self.means, self.covariance * factor)

    @property
    def variances(self) -> Array:
        return np.asarray(np.einsum("scsc->sc", self.covariance))

    @property
    def of_differences(self) -> Array:
        """The covariance of the treated's means less the control's."""
        return np.asarray(np.einsum("s,sctd,t->cd", [-1, 1], self.covariance, [-1, 1]))


@dataclass(frozen=True)
class _Influence(Clustered):
    """Its group is a place."""

    values: Array  # by side and column
    leverage: Array  # by side: the row's share of the weight


def with_clusters(
    scores: Blocks[Scored], cross_fitted_weights: bool, study: Study
) -> Blocks[tuple[Scored, Array | None]]:
    """Each block with its units' clusters. Weights add up in a level, so a small one counts as a cluster."""
    levels = None if study.clusters else many_levels(cross_fitted_weights, study)
    if levels is None:
        return scores.map(lambda scored: (scored, scored.partition.units.cluster))

    def clustered(scored: Scored, size: Array) -> tuple[Scored, Array | None]:
        alone = scored.partition.units.chance.view(np.uint64)
        return scored, mix(np.where(size <= _SMALL_LEVEL, levels(scored.partition), alone))

    return map_with_level_sums(
        scores, lambda own: levels(own.partition), lambda own: np.ones(len(own.share)), clustered
    )


def places_of(piece: Piece, study: Study) -> tuple[int, ...]:
    """The whole, and then its group and that group's margins."""
    return (0, *study.places.of_groups[:, piece.group].tolist()) if study.settings.by else (0,)


def estimate_curves(
    blocks: Blocks[CurveUnits], regression: Regression, columns_of: ColumnsOf, columns: int, study: Study
) -> list[Curves]:
    """By place."""
    ramps, places = regression.ramps, 1 + len(study.group_names)

    def sums_of(units: CurveUnits) -> tuple[Array, Array]:
        """Σ q b Z for the columns of each of a group's places; and Σ w Z, with Σ w last."""
        cross = np.zeros((min(places, 1 + len(study.places.spans)), len(study.groups), 2, FOLDS, len(ramps), columns))
        totals = np.zeros((places, 2, columns + 1))
        for piece in (own for own in units.pieces() if own.side != NEITHER):
            values = ramps.values(piece, piece.side)
            weights, scaled = regression.weights(piece, values), values * np.abs(piece.units.weight)
            for kind, place in enumerate(places_of(piece, study)):
                observed = columns_of(piece, place)
                cross[kind, piece.group, piece.side, piece.fold] += scaled @ observed.T
                totals[place, piece.side] += np.append(observed @ weights, weights.sum())
        return cross, totals

    cross, totals = blocks.totals(sums_of, fan_in=8)
    coefficients, sizes = regression.coefficients(cross, held_out=study.folds > 1), totals[:, :, -1:]
    means = quotient(totals[:, :, :-1], sizes)

    def influences(piece: Piece) -> Iterator[_Influence]:
        units, values = piece.units, [ramps.values(piece, side) for side in (0, 1)]
        for kind, place in enumerate(places_of(piece, study)):
            influence, leverage = np.zeros((2, columns, len(units))), np.zeros((len(units), 2))
            for side, scale in enumerate(quotient(1, sizes[place, :, 0])):
                modelled = coefficients[kind, piece.group, side, piece.fold].T @ values[side]
                if study.settings.target != "sample":
                    influence[side] = (modelled - means[place, side, :, None]) * (units.share * scale)
                if side == piece.side:
                    leverage[:, side] = regression.weights(piece, values[side]) * scale
                    influence[side] += (columns_of(piece, place) - modelled) * leverage[:, side]
            yield _Influence(np.full(len(units), place), units.cluster, np.moveaxis(influence, 2, 0), leverage)

    def products(rows: _Influence) -> Array:
        """Without folds, the residuals are scaled up for the mean that they have seen."""
        values = (
            rows.values if study.folds > 1 else rows.values / np.sqrt(1 - rows.leverage.clip(0, _NEARLY_ALL))[..., None]
        )
        flat = values.reshape(len(rows), 2 * columns)
        return np.asarray(flat.T @ flat)

    def over_units(units: CurveUnits) -> Array:
        sums = np.zeros((places, 2 * columns, 2 * columns))
        for rows in (rows for piece in units.pieces() for rows in influences(piece)):
            sums[rows.group[0]] += products(rows)
        return sums

    def by_cluster(units: CurveUnits) -> _Influence:
        none = _Influence(np.zeros(0, int), np.zeros(0, np.uint64), np.zeros((0, 2, columns)), np.zeros((0, 2)))
        summed = [sum_within_clusters(rows) for piece in units.pieces() for rows in influences(piece)]
        return _Influence.concat([none, *summed])

    def over_clusters(rows: _Influence) -> Array:
        sums = np.zeros((places, 2 * columns, 2 * columns))
        for place, members in rows_by_key(rows.group):
            sums[place] = products(rows.take(members))
        return sums

    if regression.is_clustered:
        sums = shuffle_by_cluster(blocks.map(by_cluster), blocks.keys or 1).map(over_clusters)
    else:
        sums = blocks.map(over_units)
    return list(map(Curves, means, sums.total(add, fan_in=8).reshape(places, 2, columns, 2, columns)))
