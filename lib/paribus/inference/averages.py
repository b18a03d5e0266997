"""Averages of many effects that share units, from each unit's or cluster's influence on those effects.

Each effect belongs to a population, such as a cohort. An average weighs the populations by their sizes, whose error
counts too. Its variance is summed directly, so the cost grows with the effects and not with their square.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import add
from typing import TYPE_CHECKING

import numpy as np

from paribus.engines.base import BLOCK_VALUES, Blocks
from paribus.inference import degrees_of_freedom
from paribus.inference.clusters import Clustered, shuffle_by_cluster, sum_within_clusters
from paribus.numerics.arrays import Additive, Array, quotient, rows_by_key, run_starts, slices

if TYPE_CHECKING:
    from scipy.sparse import csc_matrix, csr_matrix

CONTROLS, TREATED = range(2)  # the sides
# The layers of an influence. The first three have one for each side.
SCORE, WEIGHT, SHARE, MEMBER, LAYERS = 0, 2, 4, 6, 7
_MOST_LEVERAGE = 0.95


@dataclass(frozen=True)
class Averages:
    parts: "csr_matrix"  # by average and effect: what part of its population's effect that one is
    population: Array  # of each effect
    families: list[slice]  # runs of averages that get joint intervals
    correlated: Array  # whether a family's covariance is wanted


@dataclass(frozen=True)
class Estimates:
    """Arrays are by average."""

    estimate: Array
    variance: Array
    df: Array
    correlations: Sequence[Array | None]  # by family


def correlation_of(covariance: Array) -> Array:
    errors = np.sqrt(np.maximum(covariance.diagonal(), 0))
    return quotient(covariance, np.outer(errors, errors))


@dataclass(frozen=True)
class Effects:
    """Arrays are by effect."""

    estimate: Array
    size: Array  # of its population, under the sampling weights
    own_variance: Array  # that no influence shows
    fitted: Array  # by side: the means and slopes that took some of a source's own noise, or 0 to overlook that
    controls: Array  # their units or clusters
    is_lone: Array  # whether the treated are one unit or cluster


@dataclass(frozen=True)
class Influence:
    """Of some sources of noise, which are units or clusters, on some effects.

    `values` is by layer, effect and source. The layers hold, for each side, the source's part in the effect's error,
    its absolute weight and its share of the side's sampling weights; and then its share of the population.
    """

    effects: Array
    sources: Array  # their hashes
    values: Array


@dataclass(frozen=True)
class _Slopes:
    """Each is by average and effect."""

    estimate: Array  # by average
    on_effect: "csc_matrix"
    on_size: "csc_matrix"  # times the size
    share: "csc_matrix"  # of the effect's population

    @classmethod
    def of(cls, averages: Averages, effects: Effects) -> "_Slopes":
        from scipy.sparse import csc_matrix

        parts = averages.parts.tocoo()
        average, effect, sized = parts.row, parts.col, parts.data * effects.size[parts.col]
        sized /= np.bincount(average, sized)[average]
        pairs = average.astype(np.int64) * (averages.population.max() + 1) + averages.population[effect]
        pair = np.unique(pairs, return_inverse=True)[1]
        share, mean = (np.bincount(pair, own)[pair] for own in (sized, parts.data * effects.estimate[effect]))
        estimate = np.bincount(average, parts.data * share * effects.estimate[effect])
        values = parts.data * share, sized * (mean - estimate[average]), share
        return cls(estimate, *(csc_matrix((own, (average, effect)), shape=parts.shape) for own in values))


@dataclass(frozen=True)
class _Squares(Additive):
    """Sums over the sources, by average. z is a source's influence, and v its noise as far as the weights tell."""

    squares: Array  # Σ z²
    cubes: Array
    noise: Array  # Σ v
    squared_noise: Array
    products: Array  # Σ z z' within each correlated family, one after the other


class _Summing:
    """Adds up the squares of one task."""

    def __init__(self, averages: Averages, effects: Effects, slopes: _Slopes) -> None:
        self._averages, self._effects, self._slopes = averages, effects, slopes
        self._sizes = np.array([own.stop - own.start for own in averages.families])
        self._family = np.repeat(np.arange(len(self._sizes)), self._sizes)
        self._ends = np.cumsum(self._sizes**2 * averages.correlated)

    def total(self, influences: Iterable[Influence]) -> _Squares:
        squares, cubes, noise, squared_noise = np.zeros((4, len(self._family)))
        sums = _Squares(squares, cubes, noise, squared_noise, np.zeros(self._ends[-1]))
        for own in influences:
            self._add(sums, own)
        return sums

    def products_of(self, family: int, sums: _Squares) -> Array:
        size = self._sizes[family]
        return sums.products[self._ends[family] - size**2 : self._ends[family]].reshape(size, size)

    def _add(self, sums: _Squares, influence: Influence) -> None:
        values, effects = influence.values, influence.effects
        rows = np.unique(self._slopes.on_effect[:, effects].indices)
        on_effect, on_size, share = (
            own[:, effects].tocsr()[rows] for own in (self._slopes.on_effect, self._slopes.on_size, self._slopes.share)
        )
        controls, treated = (
            _with_own_noise(values[SCORE + side], values[SHARE + side], self._effects.fitted[effects, side])
            for side in (CONTROLS, TREATED)
        )
        z = on_effect @ (controls + values[SCORE + TREATED]) + on_size @ values[MEMBER]
        if self._effects.fitted[effects, TREATED].any():
            # The spread of the populations already shows what their means took, but for the part of their own weight.
            z += on_effect.multiply(share) @ (treated - values[SCORE + TREATED])
        self._add_products(sums, rows, z)
        sums.cubes[rows] += np.einsum("as,as,as->a", z, z, z)
        noise = (on_effect @ values[WEIGHT + CONTROLS]) ** 2 + (on_effect @ values[WEIGHT + TREATED]) ** 2
        sums.noise[rows] += noise.sum(axis=1)
        sums.squared_noise[rows] += np.einsum("as,as->a", noise, noise)

        # One treated unit or cluster shows none of its own noise, so it borrows a control's (Conley and Taber 2011).
        lone, population = self._effects.is_lone[effects], self._averages.population[effects]
        for members in (np.flatnonzero(lone & (population == own)) for own in np.unique(population[lone])):
            borrowed = quotient(controls[members], np.sqrt(values[WEIGHT + CONTROLS, members]))
            slopes = on_effect[:, members].multiply(share[:, members].sqrt()).tocsr()
            used = np.flatnonzero(slopes.getnnz(axis=1))
            self._add_products(sums, rows[used], slopes[used] @ borrowed)

    def _add_products(self, sums: _Squares, rows: Array, z: Array) -> None:
        sums.squares[rows] += np.einsum("as,as->a", z, z)
        for family, members in rows_by_key(self._family[rows]):
            if self._averages.correlated[family]:
                places = rows[members] - self._averages.families[family].start
                self.products_of(family, sums)[np.ix_(places, places)] += (own := z[members]) @ own.T


def _with_own_noise(scores: Array, shares: Array, fitted: Array) -> Array:
    """score / √(1 − h), as in the CR2 variance. Each fitted mean or slope leaves 1 − share of a source's noise."""
    if not fitted.any():
        return scores
    leverage = np.where(
        shares < 1 - 1e-9, np.minimum(1 - (1 - shares.clip(0, 1)) ** fitted[:, None], _MOST_LEVERAGE), 0
    )
    return scores / np.sqrt(1 - leverage)


def estimate_averages(
    influences: Blocks[Iterator[Influence]], averages: Averages, effects: Effects, cluster_tasks: int | None
) -> tuple[Estimates, Array]:
    """Also the skewness of each estimate. With `cluster_tasks`, sources with one hash are one cluster."""
    slopes = _Slopes.of(averages, effects)
    summing = _Summing(averages, effects, slopes)
    if cluster_tasks:
        by_cluster = shuffle_by_cluster(influences.map(_Entries.of), cluster_tasks)
        influences = by_cluster.map(_Entries.influences)
    sums = influences.map(summing.total).total(add, fan_in=16)

    own_errors = slopes.on_effect.multiply(np.sqrt(effects.own_variance)).tocsr()
    variance = sums.squares + np.asarray(own_errors.power(2).sum(axis=1)).ravel()
    correlations = [
        correlation_of(summing.products_of(place, sums) + (own_errors[family] @ own_errors[family].T).toarray())
        if averages.correlated[place]
        else None
        for place, family in enumerate(averages.families)
    ]
    df = degrees_of_freedom.satterthwaite(sums.noise, sums.squared_noise)
    if cluster_tasks:
        controls = np.maximum.reduceat(effects.controls[averages.parts.indices], averages.parts.indptr[:-1])
        df = np.minimum(df, degrees_of_freedom.most_with_control_clusters(controls))
    return Estimates(slopes.estimate, variance, df, correlations), quotient(sums.cubes, variance**1.5)


@dataclass(frozen=True)
class _Entries(Clustered):
    """A row for each cluster's part in an effect, which is its group."""

    values: Array  # by layer

    @classmethod
    def of(cls, influences: Iterable[Influence]) -> "_Entries":
        parts = [cls(np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.uint64), np.zeros((0, LAYERS)))]
        for own in influences:
            order = np.argsort(own.sources, kind="stable")
            starts = run_starts(own.sources[order])
            sums = np.add.reduceat(own.values[:, :, order], starts, axis=2)
            effect, cluster = np.nonzero(sums[WEIGHT + CONTROLS] + sums[WEIGHT + TREATED] + sums[SHARE + CONTROLS])
            parts.append(cls(own.effects[effect], own.sources[order][starts][cluster], sums[:, effect, cluster].T))
            if len(parts) > 16 and sum(map(len, parts[1:])) > len(parts[0]):
                parts = [sum_within_clusters(cls.concat(parts))]
        return cls.concat(parts)

    def influences(self) -> Iterator[Influence]:
        assert self.cluster is not None
        order = np.argsort(self.cluster, kind="stable")
        bounds = np.append(run_starts(self.cluster[order]), len(order))
        for part in slices(len(bounds) - 1, max(BLOCK_VALUES // 4 // len(np.unique(self.group)), 1)):
            rows = order[bounds[part.start] : bounds[part.stop]]
            effects, effect = np.unique(self.group[rows], return_inverse=True)
            clusters, cluster = np.unique(self.cluster[rows], return_inverse=True)
            values = np.zeros((LAYERS, len(effects), len(clusters)))
            values[:, effect, cluster] = self.values[rows].T
            yield Influence(effects, clusters, values)
