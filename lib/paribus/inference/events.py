"""Few events. Where most units share one outcome, such as no purchase, the others are events.

An arm with no events has no spread, but its mean is far from certain. So pseudo-events are added to its variance, as
Agresti and Caffo add them to a count. They fade out as real events come in.
"""

from dataclasses import dataclass

import numpy as np

from paribus.data.places import Places
from paribus.estimator.scores import NEITHER
from paribus.numerics.arrays import Additive, Array, sum_by

_PSEUDO_EVENTS = 4  # with no events, this gives the upper end of Wilson's interval
_ENOUGH = 30


@dataclass(frozen=True)
class EventSizes(Additive):
    """By column. Outcomes are measured from their median, so an event is one that isn't zero."""

    units: int
    events: Array
    total: Array  # Σ y
    squares: Array  # Σ y²

    @classmethod
    def of(cls, outcomes: Array) -> "EventSizes":
        return cls(len(outcomes), (outcomes != 0).sum(axis=0), outcomes.sum(axis=0), (outcomes**2).sum(axis=0))

    @property
    def two_valued(self) -> Array:
        return self.total**2 >= (1 - 1e-9) * self.events * self.squares

    @property
    def mean_square(self) -> Array:
        return np.where(self.events > 0, self.squares / np.maximum(self.events, 1), 1)


@dataclass(frozen=True)
class Events(Additive):
    """Of some estimates, each of which gives a weight a to a unit's outcome."""

    weights: Array  # Σ |a| and Σ a², by estimate and side
    event_weights: Array  # the same over the events, by column
    sizes: EventSizes

    @classmethod
    def by_place(cls, outcomes: Array, weight: Array, side: Array, group: Array, places: Places) -> "Events":
        """There is an estimate for each place."""
        compared, groups = side != NEITHER, places.groups
        outcomes, cell = outcomes[compared], 2 * group[compared].astype(np.intp) + side[compared]
        powers = np.abs(weight[compared])[:, None] ** [1, 2]
        weights = sum_by(cell, powers, 2 * groups).reshape(groups, 2, 2)
        event_weights = sum_by(cell, powers[:, :, None] * (outcomes != 0)[:, None], 2 * groups)
        return cls(places.sums(weights), places.sums(event_weights.reshape(groups, 2, 2, -1)), EventSizes.of(outcomes))

    @classmethod
    def of(cls, outcome: Array, weights: Array, side: Array) -> "Events":
        """Of one column. `weights` is by unit and estimate."""
        on_side = np.equal.outer((0, 1), side).astype(float)

        def sums(counted: Array) -> Array:
            return np.stack([counted @ np.abs(weights), counted @ weights**2]).T

        sizes = EventSizes.of(outcome[side != NEITHER, None])
        return cls(sums(on_side), sums(on_side * (outcome != 0))[..., None], sizes)

    @property
    def are_constant(self) -> Array:
        """Whether all of an estimate's units are known to have one outcome, by estimate and column."""
        weight, of_events = self.weights[:, :, 0].sum(axis=1)[:, None], self.event_weights[:, :, 0].sum(axis=1)
        return np.asarray((of_events == 0) | (self.sizes.two_valued & (of_events >= (1 - 1e-12) * weight)))

    @property
    def counts(self) -> Array:
        """The effective number, by estimate, side and column. It is infinite where most units have an event.

        Of a yes/no outcome, the rarer answer counts.
        """
        count, others = _effective(self.event_weights), _effective(self.weights[..., None] - self.event_weights)
        count = np.where(self.sizes.two_valued, np.minimum(count, others), count)
        return np.where(2 * self.sizes.events <= self.sizes.units, count, np.inf)

    @property
    def added_squares(self) -> Array:
        """The pseudo-events' squared scores, by estimate, side and column."""
        weights, counts = self.weights[..., None], np.minimum(self.counts, _ENOUGH)
        rarity = np.clip(1 - 2 * counts / np.maximum(_effective(weights), 1), 0, 1)
        typical_weight = weights[:, :, 1] / np.maximum(weights[:, :, 0], 1e-300)
        return _PSEUDO_EVENTS * (1 - counts / _ENOUGH) * rarity * self.sizes.mean_square * typical_weight**2


def of_pseudo_events(counts: Array, units: Array) -> Array:
    """What they add to the variance of a share, from the effective numbers of its events and of its units."""
    counts = np.minimum(counts, _ENOUGH)
    return np.asarray(_PSEUDO_EVENTS * (1 - counts / _ENOUGH) * np.clip(1 - 2 * counts / units, 0, 1) / units**2)


def _effective(sums: Array) -> Array:
    """Kish's (Σ a)² / Σ a²."""
    total, squares = sums[:, :, 0], sums[:, :, 1]
    return np.where(total > 1e-9, total**2 / np.maximum(squares, 1e-18), 0)
