"""Find the axes whose cells hold more of the residuals than chance would put there."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from paribus.learners.inputs import Inputs
from paribus.numerics.arrays import Array
from paribus.numerics.compiling import compiled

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
    for resolution in resolutions:
        bins = {axis: inputs.axes[axis].bins(resolution).astype(np.uint16) for axis in set().union(*tables)}
        binned = {axis: by_code.take(inputs.codes[axis]) for axis, by_code in bins.items()}
        for table in tables:
            sizes = [int(bins[axis][-1]) + 1 for axis in table]
            if math.prod(sizes) <= MOST_CELLS:
                strides = [math.prod(sizes[place + 1 :]) for place in range(len(table))]
                sums = np.zeros((math.prod(sizes), 2), dtype=np.float32)
                first, second, third = (binned[axis] for axis in (*table, *table, *table)[:3])
                _sum_in_cells(first, second, third, np.array([*strides, 0, 0], dtype=np.uintp), residuals, sums)
                scores[table] = max(scores[table], _z(sums[:, 0], sums[:, 1], variance))
    return scores


def _z(sums: Array, squares: Array, variance: float) -> float:
    """A standardized χ², in which each cell's own squares stand for its variance. A lone unit counts for nothing."""
    weight = 1 / (squares + variance)
    return float((sums**2 - squares) @ weight / np.sqrt(2 * ((squares * weight) ** 2).sum() + 1))


@compiled
def _sum_in_cells(first: Array, second: Array, third: Array, strides: Array, values: Array, sums: Array) -> None:
    stride_1, stride_2, stride_3 = strides[0], strides[1], strides[2]
    for unit in range(len(values)):
        cell = first[unit] * stride_1 + second[unit] * stride_2 + third[unit] * stride_3
        sums[cell, 0] += values[unit]
        sums[cell, 1] += values[unit] * values[unit]
