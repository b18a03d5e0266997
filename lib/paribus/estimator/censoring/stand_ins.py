"""The stand-in for [T > t]. Its mean is right if either hazard is (Rubin and van der Laan 2007).

A unit is followed until U, and Δ says whether it had the event then. S and G are its chances of no event and of no
censoring, and λ is its hazard of the event.

    Z(t) = S(t) · (1 + Σ_{u ≤ min(t, U)} λ(u) / (S(u) G(u−)) − Δ [U ≤ t] / (S(U) G(U−)))

Call that W(t) while the unit is followed. Afterwards it is (W(U) − Δ / G(U−)) · S(t) / S(U). Its integral up to h
stands in for min(T, h). Without censoring they are [T > t] and min(T, h) themselves.
"""

from dataclasses import dataclass

import numpy as np

from paribus.estimator.censoring.hazards import ArmHazards, cells_of
from paribus.numerics.arrays import Array

_LEAST_SURVIVAL = 1e-8


@dataclass(frozen=True)
class StandIns:
    """Of some units of one arm. The first four are by class and cell."""

    survival: Array  # S
    followed: Array  # G just before the cell, and no less than its floor
    while_followed: Array  # W
    is_unseen: Array  # whether G is below that floor
    edges: Array
    classes: Array
    cell: Array
    afterwards: Array  # (W(U) − Δ / G(U−)) / S(U)
    early: Array  # Δ (the cell's edge − U) / G(U−), which rounding the time up has added

    @classmethod
    def of(
        cls, hazards: ArmHazards, edges: Array, floor: float, time: Array, event: Array, indices: Array
    ) -> "StandIns":
        survival = np.maximum((1 - hazards.event.chances()).cumprod(axis=1), _LEAST_SURVIVAL)
        unfloored = _before((1 - hazards.censoring.chances()).cumprod(axis=1), 1)
        followed = np.maximum(unfloored, floor)
        while_followed = survival * (1 + ((1 / survival - 1 / _before(survival, 1)) / followed).cumsum(axis=1))
        at = hazards.classes(indices), cells_of(time, event, edges)
        afterwards = (while_followed[at] - event / followed[at]) / survival[at]
        early = event * (edges[at[1]] - time) / followed[at]
        return cls(survival, followed, while_followed, unfloored < floor, edges, *at, afterwards, early)

    def survived(self, times: Array) -> Array:
        """Z, by unit and time. The times are among the edges."""
        cells = np.searchsorted(self.edges, times)
        later = self.survival[:, cells][self.classes] * self.afterwards[:, None]
        return np.where(cells < self.cell[:, None], self.while_followed[:, cells][self.classes], later)

    def restricted(self, horizons: Array) -> Array:
        """The integral of Z, by unit and horizon."""
        cells, widths = np.searchsorted(self.edges, horizons), np.diff(self.edges, append=self.edges[-1])
        area, area_followed = (
            _before((own * widths).cumsum(axis=1), 0) for own in (self.survival, self.while_followed)
        )
        classes, until = self.classes[:, None], np.minimum(self.cell[:, None], cells)
        later = (area[classes, cells] - area[classes, until]) * self.afterwards[:, None]
        return np.asarray(area_followed[classes, until] + later - self.early[:, None] * (self.cell[:, None] <= cells))

    def unseen(self, horizons: Array) -> Array:
        """The chance of being without the event when next to no like unit is followed any more, by unit and horizon."""
        lost = np.maximum.accumulate(_before(self.survival, 1) * self.is_unseen, axis=1)
        return np.asarray(lost[:, np.searchsorted(self.edges, horizons)][self.classes])


def _before(values: Array, first: float) -> Array:
    """Each cell gets the value of the one before it."""
    return np.column_stack([np.full(len(values), first), values[:, :-1]])
