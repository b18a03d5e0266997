"""Selecting and sorting in place. NumPy's versions take Numba many seconds to compile."""

import numpy as np

from paribus.numerics.arrays import Array
from paribus.numerics.compiling import helper


@helper
def select(keys: Array, items: Array, start: int, end: int, position: int) -> tuple[int, int]:
    """Move the key of this rank to `position`, smaller ones before it, and return the range of its equals."""
    while True:
        quarter = (end - start) // 4
        a, b, c = keys[start + quarter], keys[(start + end) // 2], keys[end - 1 - quarter]
        pivot = max(min(a, b), min(max(a, b), c))
        first = start
        for i in range(start, end):  # swapping every time avoids a branch that can't be predicted
            key, item = keys[i], items[i]
            keys[i], items[i] = keys[first], items[first]
            keys[first], items[first] = key, item
            first += key < pivot
        if position < first:
            end = first
            continue
        last = first
        for i in range(first, end):
            if keys[i] == pivot:
                keys[i], keys[last] = keys[last], pivot
                items[i], items[last] = items[last], items[i]
                last += 1
        if position < last:
            return first, last
        start = last


@helper
def sort(keys: Array, items: Array, count: int, into_keys: Array, into_items: Array, slots: Array) -> None:
    """Sort the first `count` keys and their items into other arrays: deal them into ranges, then insert."""
    low = high = keys[0]
    for i in range(count):
        low, high = min(low, keys[i]), max(high, keys[i])
    ranges = 2 * count
    scale = (ranges - 1) / max(high - low, 1e-290)
    for slot in range(ranges):
        slots[slot] = 0
    for i in range(count):
        slots[np.uint32((keys[i] - low) * scale)] += 1
    before = fullest = 0
    for slot in range(ranges):
        slots[slot], before, fullest = before, before + slots[slot], fullest | slots[slot]
    for i in range(count):
        own = np.uint32((keys[i] - low) * scale)
        at = np.uintp(slots[own])
        into_keys[at], into_items[at] = keys[i], items[i]
        slots[own] += 1
    gap = 1
    while 9 * gap < fullest:  # Shell's gaps keep a crowded range from costing its square
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, count):
            key, item, j = into_keys[i], into_items[i], i
            while j >= gap and into_keys[j - gap] > key:
                into_keys[j], into_items[j] = into_keys[j - gap], into_items[j - gap]
                j -= gap
            into_keys[j], into_items[j] = key, item
        gap //= 3
