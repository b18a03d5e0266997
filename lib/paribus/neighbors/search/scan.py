"""Find the donors of a run of recipients. Float32 only filters; ranks and ties are decided in float64.

The inner loops count and compare rather than branch, since the processor could not predict their branches.
"""

import math
from typing import Any

import numpy as np

from paribus.neighbors.search.ordering import sort
from paribus.neighbors.search.simd import BOXES, LANES, boxes_within, count_bits, lanes_within, lowest_bit
from paribus.numerics.arrays import Array
from paribus.numerics.compiling import compiled, helper, vector_helper

TIE = 1e-9  # squared distances within this relative gap are equal
_ROUNDING = 2.0**-22  # twice float32's machine epsilon
_ZERO: Any = np.intp(0)  # Numba would compile each helper once more for a literal 0
_ONE, _ALL_LANES = np.uint64(1), np.uint64(2**LANES - 1)


@compiled
def scan(tree: Any, donors: Any, queries: Any, reach: Any, found: Any, scratch: Any, first: int) -> int:
    """Fill `found` for the queries from `first` on, until its buffers are full. Returns how many were done.

    Each query guesses its radius from those before it, gathers all that lies within it, and sorts once.
    A guess that is too wide shrinks as candidates pile up, and one that is too narrow is dropped.
    """
    start, end, fan, members, boxes, blocks = tree
    coordinates, fold, count = donors
    centres, coarse_centres, slacks, probes, caps = queries
    least, most, radius, scale = reach
    offsets, found_donors, found_squares, radii = found
    squares, candidates, slots, masks, stack, by_fold = scratch
    width = coordinates.shape[1]
    typical, widening, filled = np.inf, 1.0 / (width + 1), _ZERO
    for query in range(first, len(centres)):
        coarse, cap = coarse_centres[query], caps[query]
        guess = typical if typical == radius else typical * (1 + widening)
        limit, depth, gathered, crowd = guess if guess < cap else cap, _ZERO, _ZERO, 0.0
        while True:
            if not depth:
                gathered, crowd = _ZERO, 3.0 * (least if most == np.inf and limit > radius else most) + LANES
                for probe in range(probes.shape[1]):
                    stack[depth] = probes[query, probe]
                    depth += stack[depth] >= 0
            distance = math.sqrt(limit) * scale + slacks[query]  # no point within the limit seems farther in float32
            bound = np.float32(distance * distance * (1 + _ROUNDING * (width + 4)) + 1e-35)
            runs, seen = _ZERO, gathered
            while depth and seen < crowd:
                depth -= 1
                node = np.uintp(stack[depth])
                if fan[node] >= 0:
                    hits = boxes_within(boxes, fan[node], coarse, bound)
                    while hits:
                        stack[depth] = members[fan[node], lowest_bit(hits) % BOXES]
                        hits &= hits - _ONE
                        depth += 1
                    continue
                if filled + seen + LANES > len(found_squares):
                    return query - first
                donor = start[node]
                while donor < end[node]:  # a leaf may lie across two blocks
                    hits = lanes_within(blocks, donor // LANES, coarse, bound) >> np.uint64(donor % LANES)
                    masks[runs] = hits = hits & _ALL_LANES >> np.uint64(LANES - end[node] + donor)
                    slots[runs] = donor
                    runs, seen, donor = runs + (hits > 0), seen + count_bits(hits), donor + LANES - donor % LANES
            runs = _ZERO
            for i in range(gathered, seen):
                hits = masks[runs]
                candidates[i], masks[runs] = slots[runs] + lowest_bit(hits), hits & hits - _ONE
                runs += hits & hits - _ONE == 0
            gathered = _measure(coordinates, centres[query], limit, seen, candidates, squares)
            into_squares, into_donors = found_squares[filled:], found_donors[filled:]
            sort(squares, candidates, gathered, into_squares, into_donors, slots)
            needed, gathered = _settle(into_squares, into_donors, gathered, fold, count, reach, by_fold)
            if depth:
                for i in range(gathered):
                    candidates[i] = into_donors[i]
                limit, crowd = min(limit, needed), max(crowd, 2.0 * gathered)
            elif needed <= limit or limit >= cap:
                break
            else:  # one wider try is cheaper than an open search
                limit = min(min(needed, cap), limit * (1 + 3 * widening) if limit == guess > 0 else np.inf)
                widening = min(4.0, widening * 1.05)
        widening = max(1e-3, widening * 0.99)  # it settles where one guess in six is too narrow
        typical = (needed + 4 * typical) / 5 if needed > radius and needed / 2 < typical < 2 * needed else needed
        filled += gathered
        offsets[query - first + 1], radii[query - first] = filled, needed
    return len(centres) - first


def rounding_slack(coarse: Array) -> Array:
    """How far rounding to float32 may have moved each point."""
    return _ROUNDING * np.sqrt(np.einsum("ij,ij->i", coarse, coarse, dtype=float))


@vector_helper
def _measure(coordinates: Array, centre: Array, limit: float, seen: int, candidates: Array, squares: Array) -> int:
    """Keep the candidates that lie within the limit in float64, with their squares. Returns their number."""
    kept = _ZERO
    for i in range(seen):
        donor, square = np.uintp(candidates[i]), 0.0
        for column in range(len(centre)):
            gap = coordinates[donor, column] - centre[column]
            square += gap * gap
        squares[kept], candidates[kept] = square, donor
        kept += square * (1 - TIE) <= limit
    return kept


@helper
def _settle(
    squares: Array, donors: Array, gathered: int, fold: Array, count: Array, reach: Any, by_fold: Array
) -> tuple[float, int]:
    """The squared radius that these sorted donors give, and how many lie within it."""
    least, most, radius = reach[0], int(min(reach[1], 2.0**62)), reach[2]
    for k in range(len(by_fold)):
        by_fold[k] = 0
    inner = outer = np.inf
    total = fullest = 0
    for i in range(gathered):
        donor = np.uintp(donors[i])
        total += count[donor]
        if len(by_fold) > 1:
            own = np.uintp(fold[donor])
            by_fold[own] += count[donor]
            fullest = max(fullest, by_fold[own])
        if total - fullest >= least:
            inner = min(inner, squares[i])
        if total - fullest >= most:
            outer = squares[i]
            break
    needed = max(inner, min(radius, outer))
    while gathered and squares[gathered - 1] * (1 - TIE) > needed:
        gathered -= 1
    return needed, gathered
