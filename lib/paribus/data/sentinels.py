"""Numbers such as −999 that stand for a missing value. They are pointed out, and never replaced."""

from typing import NamedTuple

import numpy as np

from paribus.numerics.arrays import Array
from paribus.numerics.histogram import Histogram

_NINES = 10.0 ** np.arange(1, 11) - 1
_LIKE_NINES = [98, 998, 9998, 888, 8888, 777, 7777, 99.9, 999.9, 99.99, 999.99, 2**15 - 1, 2**15, 2**31 - 1, 2**31]
_CODES = np.sort(np.r_[_NINES, -_NINES, _LIKE_NINES, np.negative(_LIKE_NINES), -1])
_FEWEST, _FEW = 3, 10
_APART = 2  # times the range of all other values
_SPIKE, _NEAR = 10, 0.05  # so many times as many as each whole number has, within this share of it


class Sentinel(NamedTuple):
    value: float
    rows: int


def count_codes(values: Array) -> Array:
    place = np.searchsorted(_CODES, values).clip(0, len(_CODES) - 1)
    return np.bincount(place[_CODES[place] == values], minlength=len(_CODES))


def find_sentinel(counts: Array, bins: Histogram) -> Sentinel | None:
    """The commonest of the usual codes that doesn't fit in among a column's other values."""
    candidates = [Sentinel(float(_CODES[at]), int(counts[at])) for at in np.flatnonzero(counts >= _FEWEST)]
    return max((own for own in candidates if _stands_out(own, bins)), key=lambda own: own.rows, default=None)


def _stands_out(code: Sentinel, bins: Histogram) -> bool:
    """It lies far from the rest; or is the only negative value; or is a spike, far below zero."""
    others = (bins.low != code.value) | (bins.high != code.value)
    if others.sum() < 2:
        return False
    lowest, highest = bins.low[others][0], bins.high[others][-1]
    gap, is_scale = max(lowest - code.value, code.value - highest), bool((np.diff(bins.low[others]) == 1).all())
    is_list = others.sum() <= _FEW and not is_scale  # of prices, say, whose highest may well be 99
    if gap > (_FEW if is_list else _APART) * (highest - lowest) or (is_scale and gap >= _FEWEST):
        return True
    if code.value < 0 <= lowest:  # a scale from −1 up has few values
        return bool(others.sum() > _FEW and (code.value < -1 or code.rows > bins.counts[others][:2].sum()))
    reach = _NEAR * abs(code.value)
    near = bins.counts[(bins.high >= code.value - reach) & (bins.low <= code.value + reach)].sum() - code.rows
    return bool(code.value <= -99 and code.rows > _SPIKE * max(near / (2 * reach), 1))
