"""Binary search for unsorted values. It is many times faster than NumPy's, as searches go abreast and never branch."""

import numpy as np

from paribus.numerics.arrays import Array
from paribus.numerics.compiling import compiled


def count_up_to(edges: Array, values: Array) -> Array:
    """`np.searchsorted(edges, values, side="right")`."""
    counts = np.zeros(len(values), dtype=np.uintp)
    _search(np.append(-np.inf, edges), np.ascontiguousarray(values), counts)
    return counts


@compiled
def _search(edges: Array, values: Array, below: Array) -> None:
    for first in range(0, len(values), 64):
        span, some = len(edges), np.uintp(min(first + 64, len(values)))
        while span > 1:
            half = np.uintp(span >> 1)
            for i in range(np.uintp(first), some):
                below[i] += half * np.uintp(edges[below[i] + half] <= values[i])
            span -= span >> 1
