"""What the outcomes' own values show: their middles, codes for a missing value, and outliers."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from paribus.data.sentinels import count_codes, find_sentinel
from paribus.errors import counted
from paribus.numerics.arrays import Array, run_starts
from paribus.numerics.histogram import Histogram
from paribus.panels.histories import Histories
from paribus.results.warnings import StudyWarning

_BINS = 1 << 10
_MOST = 10  # outliers
_GAP = 4  # times as large as any of the rest
_SHARE = 0.5  # of the squares


@dataclass(frozen=True)
class OutcomeValues:
    bins: Histogram
    codes: Array

    @classmethod
    def of(cls, values: Array) -> "OutcomeValues":
        return cls(Histogram.of(values, _BINS), count_codes(values))

    def __add__(self, other: "OutcomeValues") -> "OutcomeValues":
        return OutcomeValues(self.bins + other.bins, self.codes + other.codes)

    @property
    def middle(self) -> float:
        return self.bins.quantile(0.5) if self.bins.total else 0.0


@dataclass(frozen=True)
class Jumps:
    """Each unit's largest step from one time to the next. In cross-sections, it is the step from the middle."""

    largest: Array  # the size of each of the largest few, and the outcome at its farther end, in descending order
    squares: float
    units: int

    @classmethod
    def of(cls, own: Histories, outcome: int, middle: float, is_panel: bool) -> "Jumps":
        seen = ~np.isnan(own.outcomes[:, outcome])
        values, first = own.outcomes[seen, outcome], run_starts(own.unit[seen])
        if not len(first):
            return cls(np.zeros((0, 2)), 0.0, 0)
        steps = np.abs(values - middle)
        if is_panel:
            steps = np.abs(np.diff(values, prepend=0))
            steps[first] = 0
        sizes, lowest, highest = (
            np.maximum.reduceat(steps, first), np.minimum.reduceat(values, first), np.maximum.reduceat(values, first)
        )  # fmt: skip
        farthest = np.where(highest - middle > middle - lowest, highest, lowest)
        return cls(_largest(np.column_stack([sizes, farthest])), float(sizes @ sizes), len(first))

    def __add__(self, other: "Jumps") -> "Jumps":
        largest = _largest(np.vstack([self.largest, other.largest]))
        return Jumps(largest, self.squares + other.squares, self.units + other.units)

    @property
    def outliers(self) -> Array:
        sizes, count = self.largest[:, 0], np.arange(1, len(self.largest))
        apart = (sizes[:-1] > _GAP * sizes[1:]) & (sizes[1:] > 0) & (count <= self.units / 20)
        decisive = np.cumsum(sizes**2)[:-1] > _SHARE * self.squares
        return self.largest[: (count * (apart & decisive)).max(initial=0), 1]


def _largest(rows: Array) -> Array:
    return rows[np.argsort(-rows[:, 0], kind="stable")[: _MOST + 1]]


def suspect_values(outcome: str, values: OutcomeValues, jumps: Jumps, is_skewed: bool) -> Iterator[StudyWarning]:
    if len(far := jumps.outliers):
        listed = ", ".join(dict.fromkeys(f"{value:.10g}" for value in far))
        message = (
            f"The outcome {outcome!r} has {'a value' if len(far) == 1 else 'values'} far beyond all others: {listed}. "
            "Check for an error, or a code for a missing value."
        )
    elif code := find_sentinel(values.codes, values.bins):
        message = (
            f"The outcome {outcome!r} is {code.value:.10g} in {counted(code.rows, 'row')}, which looks like a code for "
            "a missing value. It was taken as a number. If it is a code, make those values missing. If not, set accept "
            f"to {[f'outliers:{outcome}']!r}."
        )
    elif is_skewed:
        message = f"A few very large values of {outcome!r} decide the estimate. Cap the outcome, or take its logarithm."
    else:
        return
    yield StudyWarning("outliers", message, serious=True, outcome=outcome)
