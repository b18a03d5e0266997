"""Tables over one, two or three axes. They find places, calendars, and interactions with categories of many levels.

A table is fitted from the sums in its cells, by kernel smoothing from coarse to fine. Cross-validation decides how
much of each step to take. It needs only those sums too, so it costs no pass over the units.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import iadd

import numpy as np

from paribus.learners.inputs import Axis, Inputs
from paribus.learners.learner import Learner, Quadratic, Training
from paribus.learners.table_search import MOST_CELLS, likely_tables
from paribus.numerics.arrays import Array, looked_up

_MOST_TABLES = 48
_MOST_VALUES = 1 << 19  # in all the tables
_TRIED = 16  # of the likeliest new tables of each size
_MOST_BINS = {1: 1024, 2: 128, 3: 32}  # along each of so many numbers
_FOLDS = 3
_PENALTIES = (100, 30, 10, 3, 1, 0.3, 0.1, 0.01)  # times the curvature that a kernel usually spans
_LEAST_GAIN = 12  # cross-validated, in variances of the noise
_FREE_SHARE = 0.03  # of the units: the degrees of freedom that inherited tables may spend, and the variance they add


@dataclass(frozen=True)
class Table:
    axes: tuple[int, ...]
    bins: tuple[Array, ...]  # of each axis's codes
    values: Array
    inherited: bool = False

    @classmethod
    def over(cls, axes: tuple[int, ...], described: Sequence[Axis]) -> "Table":
        """Of zeros, with bins as fine as there is room for."""
        numbers = sum(described[axis].is_ordered for axis in axes)
        room = MOST_CELLS / math.prod(described[axis].size for axis in axes if not described[axis].is_ordered)
        most = min(_MOST_BINS[len(axes)], int(room ** (1 / max(numbers, 1))))
        bins = tuple(described[axis].bins(most).astype(np.uint16) for axis in axes)
        return cls(axes, bins, np.zeros([int(own[-1]) + 1 for own in bins], dtype=np.float32))

    def cells(self, inputs: Inputs) -> Array:
        """Each unit's, in the flattened table."""
        strides = [math.prod(self.values.shape[place + 1 :]) for place in range(len(self.axes))]
        parts = zip(self.axes, self.bins, strides, strict=True)
        steps = (looked_up(bins.astype(np.intp) * stride, inputs.codes[axis]) for axis, bins, stride in parts)
        return reduce(iadd, steps)


@dataclass(frozen=True)
class Tables(Learner):
    tables: tuple[Table, ...] = ()

    def predict(self, inputs: Inputs) -> Array:
        return sum((table.values.take(table.cells(inputs)) for table in self.tables), np.zeros(len(inputs)))

    def guided_by(self, guides: Sequence["Tables"]) -> "Tables":
        theirs = {table.axes: table for guide in guides for table in guide.tables}
        blank = {axes: replace(table, values=0 * table.values) for axes, table in list(theirs.items())[:_MOST_TABLES]}
        tables = blank | {table.axes: table for table in self.tables}
        return Tables(tuple(replace(tables[axes], inherited=axes in blank) for axes in sorted(tables, key=len)))

    def improved(self, training: Training) -> "Tables":
        """One sweep of backfitting, and then a search for new tables of each size."""
        inputs, kept = training.inputs, list[Table]()
        loss = Quadratic.of(training.loss.moved(self.predict(inputs)))
        fold = (training.lot * 2**20 % 1 * _FOLDS).astype(np.intp)  # the lot's first digits hold units out
        inherited = sum(table.values.size for table in self.tables if table.inherited)

        def refit(table: Table, is_new: bool) -> None:
            nonlocal loss
            cells = table.cells(inputs)
            without = loss.moved(-table.values.take(cells))
            smoothing = _Smoothing(table, inputs.axes, fold * table.values.size + cells, without)
            if smoothing.cross_validate() > _LEAST_GAIN * is_new * loss.dispersion or table.inherited:
                if table.inherited:
                    smoothing.undersmooth(_FREE_SHARE * len(inputs) * table.values.size / inherited)
                kept.append(replace(table, values=smoothing.values.astype(np.float32)))
                without = without.moved(kept[-1].values.take(cells))
            loss = without

        for table in self.tables:
            refit(table, is_new=False)
        for size in (1, 2, 3):
            for axes in likely_tables(size, [table.axes for table in kept], inputs, loss.residuals)[:_TRIED]:
                if len(kept) < _MOST_TABLES and sum(table.values.size for table in kept) < _MOST_VALUES:
                    refit(Table.over(axes, inputs.axes), is_new=True)
        return Tables(tuple(kept))


class _Smoothing:
    """A table's fit, in steps of the form  K · residuals / (K · curvature + penalty)  for a kernel K.

    Sums have one more axis in front: all the units come first, and then those outside each fold.
    """

    def __init__(self, table: Table, described: Sequence[Axis], fold_and_cell: Array, loss: Quadratic) -> None:
        shape = table.values.shape

        def sums(values: Array) -> Array:
            by_fold = np.bincount(fold_and_cell, values, _FOLDS * table.values.size).reshape(_FOLDS, *shape)
            return (by_fold.sum(axis=0) - np.concatenate([np.zeros((1, *shape)), by_fold])).astype(np.float32)

        self._residuals, self._curvature = sums(loss.residuals), sums(loss.curvature)
        self._held_residuals = self._residuals[0] - self._residuals[1:]
        self._held_curvature = self._curvature[0] - self._curvature[1:]
        self._ordered = [place for place, axis in enumerate(table.axes) if described[axis].is_ordered]
        self.values = np.zeros(shape)

    def cross_validate(self) -> float:
        """Take each step that lowers the held-out loss, and return twice the loss that they remove."""
        total = 0.0
        for kernels in self._kernels():
            spanned = _smoothed(self._curvature, kernels)
            usual = float((spanned[0] * self._curvature[0]).sum() / self._curvature[0].sum())
            for _ in range(2):
                smoothed = _smoothed(self._residuals, kernels)
                gains = [self._gain(smoothed[1:] / (spanned[1:] + penalty * usual)) for penalty in _PENALTIES]
                if max(gains) <= 0:
                    break
                self._take(smoothed / (spanned + _PENALTIES[int(np.argmax(gains))] * usual))
                total += max(gains)
        return total

    def undersmooth(self, freedom: float) -> None:
        """Add the finest step that takes no more than so many degrees of freedom.

        Where the propensity varies, whatever both models smooth away is bias. Noise in this one only adds variance.
        """
        for kernels in reversed(list(self._kernels())):
            spanned = _smoothed(self._curvature[:1], kernels)
            usual = float((spanned * self._curvature[0]).sum() / self._curvature[0].sum())
            for penalty in _PENALTIES[-1:] if kernels else reversed(_PENALTIES):
                if (self._curvature[0] / (spanned + penalty * usual)).sum() <= freedom:
                    for _ in range(2):  # the second step takes up most of the first one's bias
                        self._take(_smoothed(self._residuals[:1], kernels) / (spanned + penalty * usual))
                    return
                if self._ordered:
                    break

    def _kernels(self) -> Iterator[dict[int, Array]]:
        """Gaussian kernels for the ordered axes, each half as wide as the last, down to none at all."""
        sizes: dict[int, int] = {place: self.values.shape[place] for place in self._ordered}
        width = 0.5  # of an axis
        while width * max(sizes.values(), default=0) >= 0.5:
            yield {place: _kernel(size, width * size) for place, size in sizes.items()}
            width /= 2
        yield {}

    def _gain(self, steps: Array) -> float:
        return float(np.vdot(steps, 2 * self._held_residuals - self._held_curvature * steps))

    def _take(self, steps: Array) -> None:
        self.values += steps[0]
        self._residuals -= self._curvature * steps
        self._held_residuals -= self._held_curvature * steps[-_FOLDS:]


def _kernel(size: int, width: float) -> Array:
    """It is cut off at four widths, beyond which lie subnormal numbers."""
    by_distance = np.exp(-0.5 * (np.arange(1 - size, size) / width) ** 2)
    by_distance = np.where(by_distance > 3e-4, by_distance, 0).astype(np.float32)
    return np.ascontiguousarray(np.lib.stride_tricks.sliding_window_view(by_distance, size)[::-1])


def _smoothed(sums: Array, kernels: dict[int, Array]) -> Array:
    for place, kernel in kernels.items():
        sums = np.moveaxis(np.tensordot(sums, kernel, (place + 1, 0)), -1, place + 1)
    return np.ascontiguousarray(sums)
