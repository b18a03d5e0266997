"""Boxes: the units that meet a few conditions, such as an age over 40 and one country."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from paribus.learners.inputs import Inputs
from paribus.learners.learner import Quadratic
from paribus.numerics.arrays import Array, looked_up, transposed
from paribus.numerics.compiling import compiled
from paribus.numerics.pair_sums import add_pair

MOST_CONDITIONS = 5
FEWEST_UNITS = 30
_BINS = 64
_MOST_LEVELS = 256
_SPLITS_OF_A_PARENT = 3


class Condition(NamedTuple):
    """The code on this axis lies between these two, or at either."""

    axis: int
    low: int
    high: int


Box = tuple[Condition, ...]  # sorted


def inside(box: Box, codes: Array) -> Array:
    """Whether each unit is."""
    mask = np.ones(codes.shape[1], dtype=bool)
    for axis, low, high in box:
        _keep_between(codes[axis], np.uint16(low), np.uint16(high), mask)
    return mask


def parents_of(box: Box) -> list[Box]:
    """The box without each of its conditions."""
    return [box[:place] + box[place + 1 :] for place in range(len(box))]


def _narrowed(box: Box, condition: Condition) -> Box:
    return tuple(sorted({*box, condition}))


class Split(NamedTuple):
    gain: float  # twice the loss that it would remove, in variances of the noise
    parent: Box
    children: tuple[Box, ...]


class Splitter:
    """It finds where a box is best split in two, among coarse bins."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self._axes = [place for place, axis in enumerate(inputs.axes) if axis.is_ordered or axis.size <= _MOST_LEVELS]
        self._bins = [inputs.axes[axis].bins(_BINS) for axis in self._axes]
        self._is_ordered = np.array([inputs.axes[axis].is_ordered for axis in self._axes])
        by_axis = np.empty((len(self._axes), len(inputs)), dtype=np.uint8)
        for row, axis, bins in zip(by_axis, self._axes, self._bins, strict=True):
            looked_up(bins.astype(np.uint8), inputs.codes[axis], row)
        self._binned = transposed(by_axis)

    def halves(self) -> list[Box]:
        """The lower and the upper half of each number, where a search can start."""
        cuts = [(place, bins[-1] // 2) for place, bins in enumerate(self._bins) if self._is_ordered[place]]
        return [(side,) for place, cut in cuts for side in self._sides(place, cut)]

    def splits(self, parents: Iterable[Box], loss: Quadratic) -> Iterator[Split]:
        """The best few of each parent, along different axes."""
        values = np.column_stack([loss.residuals, loss.curvature]).astype(np.float32)
        least, dispersion = FEWEST_UNITS * loss.curvature.mean(), loss.dispersion
        known: dict[Box, Array] = {}
        for parent in parents:
            known[parent] = sums = self._sums(parent, values, known)
            part = np.where(self._is_ordered[:, None, None], sums.cumsum(axis=1, dtype=float), sums)
            gains = _gains_of_cuts(part, sums[0].sum(axis=0, dtype=float), least) / dispersion
            for place in np.argsort(-gains.max(axis=1), kind="stable")[:_SPLITS_OF_A_PARENT]:
                if gain := float(gains[place].max()):
                    sides = self._sides(place, gains[place].argmax())
                    yield Split(gain, parent, tuple(_narrowed(parent, side) for side in sides))

    def _sums(self, box: Box, values: Array, known: dict[Box, Array]) -> Array:
        """Of the values in each bin of each axis. Above a cut, they are often a whole's less those below it."""
        for (axis, low, high), whole in zip(box, parents_of(box), strict=True):
            below = _narrowed(whole, Condition(axis, 0, low - 1))
            if high == self._inputs.axes[axis].size - 1 and whole in known and below in known:
                return np.asarray(known[whole] - known[below])
        sums = np.zeros((len(self._axes), max(bins[-1] for bins in self._bins) + 1, 2), dtype=np.float32)
        units = np.flatnonzero(inside(box, self._inputs.codes))
        _sum_in_bins(self._binned, units, values, sums.shape[1], sums.reshape(-1, 2))
        return sums

    def _sides(self, place: int, last_bin: int | np.intp) -> list[Condition]:
        """A number's codes up to a bin and beyond it, or one level of a category."""
        axis, bins = self._axes[place], self._bins[place]
        last = int(np.searchsorted(bins, last_bin, side="right")) - 1
        if not self._is_ordered[place]:
            return [Condition(axis, last, last)]
        return [Condition(axis, 0, last), Condition(axis, min(last + 1, len(bins) - 1), len(bins) - 1)]


def _gains_of_cuts(part: Array, whole: Array, least: float) -> Array:
    """Twice the loss that is removed if a part and the rest each get a value. The last axis holds the two sums."""
    residuals, curvature = part[..., 0], part[..., 1]
    fits = (curvature >= least) & (whole[1] - curvature >= least)
    share = curvature / max(whole[1], least)
    return np.where(fits, (residuals - share * whole[0]) ** 2 / np.where(fits, curvature * (1 - share), 1), 0)


def move_cuts(boxes: Sequence[Box], steps: Array, inputs: Inputs, loss: Quadratic) -> list[Box]:
    """Move each cut to the very code at which it fits best. `steps` are the boxes' values, which `loss` includes."""
    residuals, moved = loss.residuals.copy(), []
    for box, step in zip(boxes, steps, strict=True):
        units = np.flatnonzero(inside(box, inputs.codes))
        residuals[units] += step * loss.curvature[units]
        for condition in [each for each in box if inputs.axes[each.axis].is_ordered]:
            parent = tuple(each for each in box if each != condition)
            units = np.flatnonzero(inside(parent, inputs.codes))
            gains = step * (2 * residuals[units] - step * loss.curvature[units])  # of having each unit in the box
            size = inputs.axes[condition.axis].size
            by_code = np.bincount(inputs.codes[condition.axis, units], gains, size)
            if condition.low:
                box = _narrowed(parent, condition._replace(low=size - 1 - int(by_code[:0:-1].cumsum().argmax())))
            else:
                box = _narrowed(parent, condition._replace(high=int(by_code[:-1].cumsum().argmax())))
        units = np.flatnonzero(inside(box, inputs.codes))
        residuals[units] -= step * loss.curvature[units]
        moved.append(box)
    return moved


@compiled
def _keep_between(codes: Array, low: np.uint16, high: np.uint16, mask: Array) -> None:
    for unit in range(len(codes)):
        mask[unit] &= (low <= codes[unit]) & (codes[unit] <= high)


@compiled
def _sum_in_bins(binned: Array, units: Array, values: Array, bins: int, sums: Array) -> None:
    for place in range(len(units)):
        unit = np.uintp(units[place])
        residual, curvature = values[unit, 0], values[unit, 1]
        for axis in range(binned.shape[1]):
            add_pair(sums, axis * bins + binned[unit, axis], residual, curvature)
