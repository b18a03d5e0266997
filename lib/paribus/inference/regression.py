"""The covariance of some linear functions of a weighted regression, such as the points of a curve.

    influence = loading · w · residual / sqrt(1 − h) + the unit's influence as a member of the population

A cluster's units are summed first. Its leverage h is that of their weighted mean, which is a unit's own if it is alone.
Several regressions share one pass. Each has its own units, and all have the same quantities.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from operator import add
from typing import TypeVar

import numpy as np

from paribus.engines.base import Blocks
from paribus.inference import degrees_of_freedom
from paribus.inference.clusters import Clustered, shuffle_by_cluster, sum_within_clusters
from paribus.inference.events import Events
from paribus.numerics.arrays import Additive, Array, Several, quotient

V = TypeVar("V")
W = TypeVar("W")
_ROUNDING = 1e-9
_NEARLY_ALL = 0.9  # the most that a leverage may be


@dataclass(frozen=True)
class Parts:
    """Some units of one regression."""

    weight: Array  # w
    whitened: Array  # their terms, in coordinates where Σ w x xᵀ is the identity
    loadings: Array  # by unit and quantity: a quantity is Σ loading · w · outcome
    residuals: Array
    as_member: Array  # by unit and quantity
    outcome: Array  # less its median
    cluster: Array | None


@dataclass(frozen=True)
class _Rows(Clustered):
    """`group` is the regression's number."""

    weight: Array
    weighted_terms: Array
    by_residual: Array
    as_member: Array
    noise: Array  # (loading · w)²

    @classmethod
    def of(cls, parts: Parts, number: int, width: int) -> "_Rows":
        on_outcome = parts.loadings * parts.weight[:, None]
        terms = np.pad(parts.whitened * parts.weight[:, None], ((0, 0), (0, width - parts.whitened.shape[1])))
        by_residual, group = on_outcome * parts.residuals[:, None], np.full(len(terms), number)
        return cls(group, parts.cluster, parts.weight, terms, by_residual, parts.as_member, on_outcome**2)


@dataclass(frozen=True)
class _Products(Additive):
    products: Array  # of every two quantities' influence
    noise: Array  # Σ v and Σ v², by quantity
    count: int  # of the units or clusters

    @classmethod
    def of(cls, rows: _Rows) -> "_Products":
        leverage = quotient(np.einsum("ij,ij->i", rows.weighted_terms, rows.weighted_terms), rows.weight)
        inflation = 1 / (1 - np.minimum(leverage, _NEARLY_ALL))[:, None]
        influence, noise = rows.by_residual * np.sqrt(inflation) + rows.as_member, rows.noise
        return cls(influence.T @ influence, np.array([noise.sum(axis=0), (noise**2).sum(axis=0)]), len(rows))


@dataclass(frozen=True)
class Spread:
    """Of one regression's quantities."""

    covariance: Array  # without the pseudo-events
    pseudo_events: Array  # the variance that they add
    df: Array
    events: Events
    count: int  # of its units, or its clusters

    def test_of_zero(self, estimates: Array, chosen: Array, rank: int) -> float:
        """The p-value of Wald's test that some quantities are all zero, in the directions where they vary most."""
        from scipy.special import fdtrc

        variances, axes = np.linalg.eigh(self.covariance[np.ix_(chosen, chosen)] + np.diag(self.pseudo_events[chosen]))
        kept = np.flatnonzero(variances > _ROUNDING * variances.max(initial=0))[::-1][: max(rank, 0)]
        if not len(kept):
            return 1.0
        statistic = ((estimates[chosen] @ axes[:, kept]) ** 2 / variances[kept]).mean()
        return float(fdtrc(len(kept), np.median(self.df[chosen]), statistic))


def measure_spread(
    blocks: Blocks[V],
    parts_of: Callable[[V, int], Iterable[Parts]],
    widths: list[int],
    quantities: int,
    clustered: bool,
) -> list[Spread]:
    """`parts_of` gives a block's units in one regression, in pieces. `widths` has each regression's terms."""
    numbers, width = range(len(widths)), max(widths)
    none, by_quantity = np.zeros(0), np.zeros((0, quantities))
    nobody = Parts(none, np.zeros((0, 0)), by_quantity, none, by_quantity, none, none.astype(np.uint64))

    def summed(block: V, number: int, summarize: Callable[[_Rows], W]) -> tuple[list[W], Events]:
        pieces, events = [summarize(_Rows.of(nobody, number, width))], _events(nobody)
        for parts in parts_of(block, number):
            pieces.append(summarize(_Rows.of(parts, number, width)))
            events += _events(parts)
        return pieces, events

    def over_units(block: V) -> tuple[Several[_Products], Several[Events]]:
        pieces, events = zip(*(summed(block, number, _Products.of) for number in numbers), strict=True)
        return Several(sum(own[1:], own[0]) for own in pieces), Several(events)

    def by_cluster(block: V) -> tuple[_Rows, Several[Events]]:
        pieces, events = zip(*(summed(block, number, sum_within_clusters) for number in numbers), strict=True)
        return _Rows.concat([rows for own in pieces for rows in own]), Several(events)

    def over_clusters(rows: _Rows) -> Several[_Products]:
        return Several(_Products.of(rows.take(rows.group == number)) for number in numbers)

    if clustered:
        kept = blocks.map(by_cluster).keep()
        products = shuffle_by_cluster(kept.map(lambda pair: pair[0]), blocks.keys or 1).map(over_clusters).total(add)
        events = kept.map(lambda pair: pair[1]).total(add)
        kept.release()
    else:
        products, events = blocks.totals(over_units)
    return [
        Spread(
            own.products,
            seen.added_squares.sum(axis=(1, 2)),
            degrees_of_freedom.satterthwaite(*own.noise),
            seen,
            own.count,
        )
        for own, seen in zip(products, events, strict=True)
    ]


def _events(parts: Parts) -> Events:
    return Events.of(parts.outcome, parts.loadings * parts.weight[:, None], np.zeros(len(parts.outcome)))
