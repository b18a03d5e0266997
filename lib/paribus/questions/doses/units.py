"""What the run of the ranges knows of each unit, and the first sums over the units."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from paribus.estimator.scores import Scored
from paribus.numerics.arrays import Additive, Array, Columns, Several, quotient, slices
from paribus.numerics.histogram import Histogram
from paribus.questions.doses.basis import Atoms

_BINS = 1 << 12
_PIECE = 1 << 12  # units, whose terms fit in the processor's cache


@dataclass(frozen=True)
class DosedUnits(Columns):
    dose: Array
    range: Array
    outcome: Array  # less its median
    share: Array  # S
    weight: Array  # S + K, which is Σ S over the units of each range
    predicted: Array  # the outcome and the dose that the unit would have in each range
    group: Array
    cluster: Array | None

    @classmethod
    def of(cls, comparisons: Several[Scored], dose: str) -> "DosedUnits":
        """Each comparison weighs the lowest range and one other. The regression can't take a negative weight."""
        first, units = comparisons[0], comparisons[0].partition.units
        assert units.labels is not None
        own_range = first.partition.arm[units.row]
        weight = sum(each.weight for each in comparisons) / np.where(own_range == 0, len(comparisons), 1)
        return cls(
            dose=np.asarray(units.labels[dose].to_numpy()),
            range=own_range,
            outcome=units.outcomes[:, 0],
            share=first.share,
            weight=np.maximum(weight, 0),
            predicted=first.predicted.final[units.row],
            group=first.group,
            cluster=units.cluster,
        )

    def of_place(self, place: int) -> "DosedUnits":
        """The whole is place 0, and the groups follow. Units that count for nothing are left out."""
        counted = (self.share > 0) | (self.weight > 0)
        counted &= self.group == place - 1 if place else True
        return self if counted.all() else self.take(counted)

    def in_pieces(self) -> Iterator["DosedUnits"]:
        return (self.take(np.arange(rows.start, rows.stop)) for rows in slices(len(self), _PIECE))


@dataclass(frozen=True)
class PlaceSums(Additive):
    """Of the whole population, or of a group."""

    units: int  # that have a share
    shares: Array  # Σ S, by range
    doses: Array  # Σ S (D − the table's middle dose)^k, for k = 1 and 2
    predicted: Array  # Σ S m_a, by range and measure
    squares: Array  # Σ S m_a²
    in_atoms: Array  # the units that have a weight, by atom
    others: Histogram  # and the doses of the rest of those

    @classmethod
    def of(cls, units: DosedUnits, atoms: Atoms, middle: float) -> "PlaceSums":
        donors, centred = units.dose[units.weight > 0], units.dose - middle
        in_atoms = atoms.indicators(donors)
        return cls(
            units=int((units.share > 0).sum()),
            shares=np.bincount(units.range, units.share, units.predicted.shape[1]),
            doses=np.array([units.share @ centred, units.share @ centred**2]),
            predicted=np.tensordot(units.share, units.predicted, 1),
            squares=np.tensordot(units.share, units.predicted**2, 1),
            in_atoms=in_atoms.sum(axis=0),
            others=Histogram.of(donors[~in_atoms.any(axis=1)], _BINS),
        )

    @property
    def size(self) -> float:
        return float(self.shares.sum())

    @property
    def means(self) -> Array:
        return np.asarray(self.predicted / self.size)

    @property
    def inverse_spreads(self) -> Array:
        """Of the predictions. It is zero where they are constant, but for rounding."""
        variance = self.squares / self.size - self.means**2
        return quotient(1, np.sqrt(variance * (variance > 1e-12 * (self.squares / self.size).max(axis=0))))
