"""One arm's hazards of the event and of censoring.

Time is cut into cells, and units are put in classes by two indices, one for each hazard. In a cell,

    hazard = the cell's baseline · the class's relative risk in that period

The periods are a few runs of cells, each with a Cox regression on both indices. So hazards need not be proportional.
"""

from dataclasses import dataclass

import numpy as np

from paribus.numerics.arrays import Array, quotient

_MOST_CELLS = 512  # from the sample's times. A time that repeats takes one more.
_MOST_CLASSES = 48, 16  # by the event's index and by the censoring's
_EVENTS_PER_PERIOD, _MOST_PERIODS = 150, 12
_EVENTS_PER_RAMP, _MOST_RAMPS = 40, 8
_RIDGE = 4.0  # a prior standard deviation of 0.5 on each term of a log risk
_NEWTON_STEPS = 6
_LARGEST_LOG_RISK = 8


def cut_time(times: Array, needed: Array) -> Array:
    """The cells' upper edges. The first cell holds only zero, and the last ends at the last horizon."""
    times = np.sort(times[times < needed.max()])
    values, counts = np.unique(times[:: 1 + len(times) // _MOST_CELLS], return_counts=True)
    before_ties = np.nextafter(np.append(values[counts > 1], needed), 0)
    return np.unique(np.concatenate([[0], values, needed, before_ties]))


def cells_of(time: Array, event: Array, edges: Array) -> Array:
    """In a cell, events come before censoring. So a censored time goes to the nearer edge, which errs neither way."""
    cell = np.searchsorted(edges, time)
    is_early = time - edges[np.maximum(cell - 1, 0)] < edges[cell] - time
    return np.asarray(cell - (is_early & ~event))


@dataclass(frozen=True)
class Hazard:
    baseline: Array  # by cell. It is infinite where all who were at risk left.
    period: Array  # of each cell
    risks: Array  # by class and period

    @classmethod
    def fit(cls, left: Array, at_risk: Array, index: Array, own_rank: Array, other_rank: Array) -> "Hazard":
        """`left` and `at_risk` are by class and cell, and the others by class."""
        is_certain = (left.sum(axis=0) > 0) & (left.sum(axis=0) >= (1 - 1e-9) * at_risk.sum(axis=0))
        left = left * ~is_certain
        counts = left.sum(axis=0)
        periods = int(np.clip(counts.sum() // _EVENTS_PER_PERIOD, 1, _MOST_PERIODS))
        period = np.minimum(quotient(periods * (counts.cumsum() - counts / 2), counts.sum()), periods - 1).astype(int)
        ramps = int(np.clip(counts.sum() / periods // _EVENTS_PER_RAMP, 1, _MOST_RAMPS))
        terms = np.column_stack([index, other_rank, (ramps * own_rank[:, None] - np.arange(ramps)).clip(0, 1)])
        risks = np.column_stack(
            [_cox(left[:, period == own], at_risk[:, period == own], index, terms) for own in range(periods)]
        )
        baseline = quotient(counts, (at_risk * risks[:, period]).sum(axis=0))
        return cls(np.where(is_certain, np.inf, baseline), period, risks)

    def chances(self) -> Array:
        """Of leaving in a cell, for those at risk in it: by class and cell."""
        return np.minimum(self.baseline * self.risks[:, self.period], 1)


def _cox(left: Array, at_risk: Array, offset: Array, terms: Array) -> Array:
    """Each class's relative risk, by Breslow's partial likelihood with a ridge."""
    counts, slopes = left.sum(axis=0), np.zeros(terms.shape[1])

    def risks() -> Array:
        return np.asarray(np.exp((offset + terms @ slopes).clip(-_LARGEST_LOG_RISK, _LARGEST_LOG_RISK)))

    for _ in range(_NEWTON_STEPS):
        shares = at_risk * risks()[:, None]
        shares = shares * quotient(1, shares.sum(axis=0))
        expected, means = shares @ counts, terms.T @ shares
        curvature = (terms.T * expected) @ terms - (means * counts) @ means.T + _RIDGE * np.eye(len(slopes))
        step = np.linalg.solve(curvature, terms.T @ (left.sum(axis=1) - expected) - _RIDGE * slopes)
        slopes = slopes + step / max(1, np.abs(step).max())
    return risks()


@dataclass(frozen=True)
class ArmHazards:
    cuts: tuple[Array, Array]  # between the classes of each index
    event: Hazard
    censoring: Hazard

    @classmethod
    def fit(cls, cell: Array, event: Array, indices: Array, weight: Array, cells: int) -> "ArmHazards":
        """`indices` are by unit, the event's and then the censoring's."""
        counts = [int(np.clip(len(cell) ** 0.5 / 2, 2, most)) for most in _MOST_CLASSES]
        ranks = [(1 - np.cos(np.linspace(0, np.pi, 2 * count + 1))) / 2 for count in counts]  # narrow in the tails
        points = [np.quantile(index, own) for index, own in zip(indices.T, ranks, strict=True)]
        cuts, classes = (points[0][2:-1:2], points[1][2:-1:2]), counts[0] * counts[1]
        place = _classes(cuts, indices) * cells + cell

        def table(members: Array) -> Array:
            return np.bincount(place, weight * members, classes * cells).reshape(classes, cells)

        def by_class(own: list[Array]) -> list[Array]:
            return [grid.ravel() for grid in np.meshgrid(own[0][1::2], own[1][1::2], indexing="ij")]

        events, censored = table(event), table(~event)
        at_risk = (events + censored)[:, ::-1].cumsum(axis=1)[:, ::-1]
        middles, (event_rank, censoring_rank) = by_class(points), by_class(ranks)
        return cls(
            cuts,
            Hazard.fit(events, at_risk, middles[0], event_rank, censoring_rank),
            Hazard.fit(censored, at_risk - events, middles[1], censoring_rank, event_rank),
        )

    def classes(self, indices: Array) -> Array:
        return _classes(self.cuts, indices)


def _classes(cuts: tuple[Array, Array], indices: Array) -> Array:
    return np.asarray(
        np.searchsorted(cuts[0], indices[:, 0]) * (len(cuts[1]) + 1) + np.searchsorted(cuts[1], indices[:, 1])
    )
