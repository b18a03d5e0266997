"""Cut the dose into ranges. A dose that many units share, such as zero, is an atom, and has a range of its own."""

from dataclasses import dataclass

import numpy as np

from paribus.numerics.arrays import Array
from paribus.numerics.histogram import Histogram
from paribus.results.doses import name_of_doses

FEW_DOSES = 8  # each is then an atom
_ATOM_SHARE, _ATOM_SHARE_AT_AN_END = 0.1, 0.03
_FEWEST_IN_ATOM = 20
_FEWEST_IN_RANGE, _LEAST_SHARE = 40, 0.01


def towards_the_ends(parts: int) -> Array:
    """The shares of the units below each cut. The outer parts hold fewer, since doses lie far apart there."""
    even = np.arange(1, parts) / parts
    return (even + (1 - np.cos(np.pi * even)) / 2) / 2


def is_atom(doses: Histogram) -> Array:
    """By bin. Among very many distinct doses, an atom's bin also holds the few that agree with it to several digits."""
    least = np.full(len(doses.counts), _ATOM_SHARE if len(doses.counts) > FEW_DOSES else 0.0)
    least[[0, -1]] = np.minimum(least[0], _ATOM_SHARE_AT_AN_END)
    return np.asarray(doses.counts >= np.maximum(least * doses.total, _FEWEST_IN_ATOM))


@dataclass(frozen=True)
class Ranges:
    """Arrays are by range, in ascending order."""

    low: Array  # the lowest dose that was given in it
    high: Array
    units: Array
    mean: Array
    spread: Array

    @classmethod
    def of(cls, doses: Histogram, wanted: int, fewest: int = _FEWEST_IN_RANGE) -> "Ranges":
        """About so many for the doses that aren't atoms, if those are all. There must be two distinct doses."""
        atoms = is_atom(doses)
        others = np.cumsum(doses.counts * ~atoms)
        parts = int(np.ceil(wanted * others[-1] / doses.total))
        at_quantiles = np.searchsorted(others, towards_the_ends(parts) * others[-1]) + 1
        starts = np.unique([0, *at_quantiles, *np.flatnonzero(atoms), *np.flatnonzero(atoms) + 1])
        starts = starts[starts < len(atoms)]
        if len(starts) < 2:
            starts = np.array([0, np.searchsorted(others, others[-1] / 2).clip(1, len(atoms) - 1)])
        starts = _merged(starts, doses.counts, max(fewest, _LEAST_SHARE * doses.total), max(wanted, FEW_DOSES))

        units, sizes = np.add.reduceat(doses.counts, starts), np.diff(starts, append=len(atoms))
        mean = np.add.reduceat(doses.counts * doses.values, starts) / units
        squares = np.add.reduceat(doses.counts * (doses.values - np.repeat(mean, sizes)) ** 2, starts)
        return cls(
            doses.low[starts], doses.high[starts + sizes - 1], units, mean, np.sqrt(squares / units) * (sizes > 1)
        )

    def __len__(self) -> int:
        return len(self.low)

    def place_of(self, doses: Array) -> Array:
        return np.searchsorted(self.low[1:], doses, side="right")

    @property
    def names(self) -> list[str]:
        """With as few digits as tell them apart."""
        digits = next(
            own for own in range(3, 18) if len({name_of_doses(low, low, own) for low in self.low}) == len(self)
        )
        return [name_of_doses(low, high, digits) for low, high in zip(self.low, self.high, strict=True)]


def _merged(starts: Array, counts: Array, fewest: float, most: int) -> Array:
    """The smallest range joins its smaller neighbour, until all are large enough and they aren't too many."""
    while len(starts) > 2:
        units = np.add.reduceat(counts, starts)
        if units.min() >= fewest and len(starts) <= most:
            break
        smallest, beside = int(units.argmin()), np.pad(units.astype(float), 1, constant_values=np.inf)
        starts = np.delete(starts, smallest + (beside[smallest + 2] < beside[smallest]))
    return starts
