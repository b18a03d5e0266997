"""The first pass: every arm's sums of squares and products. All the regressions follow from them."""

from dataclasses import dataclass, fields

import numpy as np

from paribus.inference.events import Events, EventSizes
from paribus.numerics.arrays import Array, quotient, run_starts
from paribus.numerics.hashing import bucket
from paribus.numerics.sketch import Sketch
from paribus.panels.regression.arms import COHORT, Arms

SLOTS = 512  # Up to so many clusters are told apart. More of them share the slots.


@dataclass(frozen=True)
class Sums:
    """By effect and role. v is the sampling weight, φ the terms and y the outcome. An event is a y that isn't zero."""

    units: Array
    squared_weights: Array  # Σ v²
    terms: Array  # Σ v φ
    cross: Array  # Σ v φ y
    squares: Array  # Σ v y²
    gram: Array  # Σ v φ φ', of the donors' roles alone
    events: Array  # their number, Σ y, Σ y², Σ v and Σ v²
    slots: Array  # a bit for each cluster that has a unit in the arm

    @classmethod
    def empty(cls, effects: int, roles: int, width: int, has_clusters: bool) -> "Sums":
        return cls(
            units=np.zeros((effects, roles), dtype=np.int64),
            squared_weights=np.zeros((effects, roles)),
            terms=np.zeros((effects, roles, width)),
            cross=np.zeros((effects, roles, width)),
            squares=np.zeros((effects, roles)),
            gram=np.zeros((effects, roles - 1, width, width)),
            events=np.zeros((effects, roles, 5)),
            slots=np.zeros((effects, roles, SLOTS // 8 * has_clusters), dtype=np.uint8),
        )

    def __add__(self, other: "Sums") -> "Sums":
        added = {own.name: getattr(self, own.name) + getattr(other, own.name) for own in fields(self)}
        return Sums(**added | {"slots": self.slots | other.slots})

    def take(self, effects: Array) -> "Sums":
        return Sums(*(getattr(self, own.name)[effects] for own in fields(self)))

    def include(self, arms: Arms, slot: Array | None) -> None:
        at, weight, outcome = (arms.effects, arms.role), arms.weight, arms.outcome
        is_member, is_event = weight > 0, outcome != 0
        weighted, of_events = weight * outcome, weight * is_event
        self.units[at] += is_member.sum(axis=1)
        self.squared_weights[at] += _dots(weight, weight)
        self.terms[at] += weight @ arms.terms.T
        self.cross[at] += weighted @ arms.terms.T
        self.squares[at] += _dots(weighted, outcome)
        events = is_event.sum(axis=1), outcome.sum(axis=1), _dots(outcome, outcome), of_events.sum(axis=1)
        self.events[at] += np.column_stack([*events, _dots(of_events, weight)])
        if arms.role != COHORT:
            self.gram[arms.effects, arms.role - 1] += _grams(arms.terms, weight)
        if slot is not None:
            order = np.argsort(slot, kind="stable")
            starts, present = run_starts(slot[order]), np.zeros((len(weight), SLOTS), dtype=bool)
            present[:, slot[order][starts]] = np.logical_or.reduceat(is_member[:, order], starts, axis=1)
            self.slots[at] |= np.packbits(present, axis=1)

    @property
    def mass(self) -> Array:
        """Σ v."""
        return self.terms[:, :, 0]

    def count_clusters(self, clusters: Sketch | None, all_units: int) -> Array:
        """Or units. Where the slots are shared, a large arm is taken to have its share of all the clusters."""
        if clusters is None:
            return self.units
        counted = np.unpackbits(self.slots, axis=2).sum(axis=2, dtype=np.int64)
        if clusters.count <= SLOTS:
            return counted
        return np.where(counted < SLOTS // 2, counted, np.maximum(counted, self.units * clusters.count // all_units))

    def few_events(self) -> Events:
        """The effects are its estimates, and the roles its sides."""
        count, total, squares = (own[:, None, None] for own in self.events[:, :, :3].sum(axis=1).T)
        sizes = EventSizes(self.units.sum(axis=1)[:, None, None], count, total, squares)
        scale = np.stack([self.mass, self.mass**2], axis=2)
        weights = quotient(np.stack([self.mass, self.squared_weights], axis=2), scale)
        return Events(weights, quotient(self.events[:, :, 3:], scale)[..., None], sizes)


def slots_of(cluster: Array, clusters: Sketch) -> Array:
    slots = np.searchsorted(clusters.hashes, cluster) if clusters.count <= SLOTS else bucket(cluster, SLOTS)
    return slots.astype(np.int16)


def _dots(one: Array, other: Array) -> Array:
    return np.einsum("au,au->a", one, other)


def _grams(terms: Array, weights: Array) -> Array:
    """Σ v φ φ' of each arm. An arm has nearly the units of the one before it, so only their difference is summed."""
    if len(terms) == 1:
        return weights.sum(axis=1)[:, None, None]

    def gram(units: Array, weight: Array) -> Array:
        rooted = (terms if units.all() else terms[:, units]) * np.sqrt(weight[units])
        return rooted @ rooted.T

    grams = np.empty((len(weights), len(terms), len(terms)))
    for arm, weight in enumerate(weights):
        change = weight - weights[arm - 1] if arm else weight
        if arm == 0 or np.count_nonzero(change) >= np.count_nonzero(weight):
            grams[arm] = gram(weight > 0, weight)
        elif change.any():
            grams[arm] = grams[arm - 1] + gram(change > 0, change) - gram(change < 0, -change)
        else:
            grams[arm] = grams[arm - 1]
    return grams
