"""Find the axes whose cells hold more of the residuals than chance would put there."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from paribus.learners.inputs import Axis, Inputs
from paribus.numerics.arrays import Array, looked_up, run_starts
from paribus.numerics.compiling import compiled
from paribus.numerics.pair_sums import add_pair

MOST_CELLS = 1 << 17
_UNITS = 200_000
_PAIRED_AXES = 40  # all pairs are tried among so many
_EXTENDED_PAIRS = 8
_BINS = {1: (8, 64, 1024), 2: (5, 32), 3: (4,)}  # along a number, for tables of each size
_LEAST_Z = 5


def likely_tables(
    size: int, known: Sequence[tuple[int, ...]], inputs: Inputs, residuals: Array
) -> list[tuple[int, ...]]:
    """New tables of so many axes, the likeliest first. A table of three extends a known pair, or joins categories."""
    inputs, residuals = inputs.take(slice(_UNITS)), residuals[:_UNITS]
    varying = np.flatnonzero(np.ptp(inputs.codes, axis=1)).tolist()
    candidates: list[tuple[int, ...]] = [(axis,) for axis in varying]
    if size > 1:
        scores = _scores(candidates, _BINS[1], inputs, residuals) if len(varying) > _PAIRED_AXES else {}
        used = {axis for table in known for axis in table}
        likeliest = sorted(varying, key=lambda axis: (axis not in used, -scores.get((axis,), 0)))[:_PAIRED_AXES]
        candidates = list(combinations(sorted(likeliest), 2))
    if size > 2:
        categories = [axis for axis in sorted(likeliest) if not inputs.axes[axis].is_ordered][:10]
        pairs = [table for table in known if len(table) == 2][:_EXTENDED_PAIRS]
        extended = (tuple(sorted({*pair, axis})) for pair in pairs for axis in likeliest if axis not in pair)
        candidates = sorted({*extended, *combinations(categories, 3)})
    scores = _scores([table for table in candidates if table not in known], _BINS[size], inputs, residuals)
    return sorted((table for table, z in scores.items() if z > _LEAST_Z), key=lambda table: -scores[table])


def _scores(
    tables: Sequence[tuple[int, ...]], resolutions: Sequence[int], inputs: Inputs, residuals: Array
) -> dict[tuple[int, ...], float]:
    """Each table's highest z at any of the resolutions."""
    scores, residuals = dict.fromkeys(tables, 0.0), (residuals - residuals.mean()).astype(np.float32)
    variance = float(residuals @ residuals) / len(residuals) or 1.0
    axes = {axis: _Binned.of(inputs.axes[axis], inputs.codes[axis], resolutions) for axis in set().union(*tables)}
    for table in tables:
        own = [axes[axis] for axis in table]
        for sums in _sums_at_each_resolution(own, residuals):
            scores[table] = max(scores[table], _z(sums[..., 0].ravel(), sums[..., 1].ravel(), variance))
    return scores


class _Binned(NamedTuple):
    """An axis, in bins so fine that each resolution's bins are unions of them."""

    units: Array  # each one's fine bin
    size: int
    starts: list[Array]  # for each resolution, the first fine bin of each of its own

    @classmethod
    def of(cls, axis: Axis, codes: Array, resolutions: Sequence[int]) -> "_Binned":
        by_code = [axis.bins(resolution) for resolution in resolutions]
        first_codes = run_starts(*by_code)
        fine = np.searchsorted(first_codes, np.arange(axis.size), side="right") - 1
        starts = [run_starts(bins[first_codes]) for bins in by_code]
        return cls(looked_up(fine.astype(np.uint16), codes), len(first_codes), starts)

    def at(self, resolution: int) -> "_Binned":
        """In the bins of that one alone."""
        starts = self.starts[resolution]
        coarse = np.searchsorted(starts, np.arange(self.size), side="right") - 1
        return _Binned(looked_up(coarse.astype(np.uint16), self.units), len(starts), [np.arange(len(starts))])


def _sums_at_each_resolution(axes: Sequence[_Binned], residuals: Array) -> Iterator[Array]:
    """Σ r and Σ r² in each cell, from one pass over the units. Resolutions with too many cells are left out."""
    sizes, resolutions = [axis.size for axis in axes], range(len(axes[0].starts))
    if math.prod(sizes) > MOST_CELLS:
        for at in (at for at in resolutions if math.prod(len(axis.starts[at]) for axis in axes) <= MOST_CELLS):
            yield from _sums_at_each_resolution([axis.at(at) for axis in axes], residuals)
        return
    fine, cells = np.zeros((math.prod(sizes), 2), dtype=np.float32), np.zeros(len(residuals), dtype=np.uint32)
    for axis in axes:
        _subdivide(cells, np.uint32(axis.size), axis.units)
    _sum_in_cells(cells, residuals, fine)
    for at in resolutions:
        sums = fine.reshape(*sizes, 2)
        for place, axis in enumerate(axes):
            sums = sums if len(axis.starts[at]) == axis.size else np.add.reduceat(sums, axis.starts[at], axis=place)
        yield sums


def _z(sums: Array, squares: Array, variance: float) -> float:
    """A standardized χ², in which each cell's own squares stand for its variance. A lone unit counts for nothing."""
    weight = 1 / (squares + variance)
    return float((sums**2 - squares) @ weight / np.sqrt(2 * ((squares * weight) ** 2).sum() + 1))


@compiled
def _subdivide(cells: Array, size: np.uint32, bins: Array) -> None:
    for unit in range(len(cells)):
        cells[unit] = cells[unit] * size + bins[unit]


@compiled
def _sum_in_cells(cells: Array, values: Array, sums: Array) -> None:
    for unit in range(len(values)):
        add_pair(sums, cells[unit], values[unit], values[unit] * values[unit])
