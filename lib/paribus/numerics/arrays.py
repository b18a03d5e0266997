"""Records of parallel arrays: the form in which all data moves."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from operator import add
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from paribus.numerics.compiling import compiled

Array = NDArray[Any]
V = TypeVar("V")
W = TypeVar("W")
_WORTH_PACKING = 256


class Columns:
    """A dataclass whose fields hold one entry per row. A field may be an array, an Arrow table, `Columns` or None."""

    def _parts(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)]  # type: ignore[arg-type]

    def __len__(self) -> int:
        return len(self._parts()[0])

    def __reduce__(self) -> tuple[Any, ...]:
        """Many columns hold one number throughout, as the stratum does in a study without strata. They travel as it."""
        return type(self), tuple(_Constant(part) if _is_constant(part) else part for part in self._parts())

    def take(self, rows: Array) -> Self:
        """The rows at these positions, or under this mask."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return type(self)(*(_take(part, rows) for part in self._parts()))

    @classmethod
    def concat(cls, pieces: Sequence[Self]) -> Self:
        if len(pieces) == 1:
            return pieces[0]
        return cls(*map(joined, zip(*(piece._parts() for piece in pieces), strict=True)))


class _Constant:
    def __init__(self, values: Array) -> None:
        self._values = values

    def __reduce__(self) -> tuple[Any, ...]:
        return np.full, (self._values.shape, self._values.item(0), self._values.dtype)


def _is_constant(part: Any) -> bool:
    is_whole = isinstance(part, np.ndarray) and part.dtype.kind in "biu" and part.size > _WORTH_PACKING
    return bool(is_whole and part.item(0) == part.item(-1) and (part == part.flat[0]).all())


class Additive:
    """A dataclass whose fields add up one by one."""

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))  # type: ignore[arg-type]


class Several(tuple[V, ...]):
    """Values that go through the same steps side by side, and add up one by one."""

    def map(self, function: Callable[[V], W]) -> "Several[W]":
        return Several(map(function, self))

    def __add__(self, other: Any) -> "Several[V]":
        return Several(map(add, self, other))


def quotient(numerator: Any, denominator: Any) -> Array:
    """Zero where there is nothing to divide by."""
    return np.where(denominator > 0, numerator / np.where(denominator > 0, denominator, 1), 0)


def _take(part: Any, rows: Array) -> Any:
    if part is None:
        return None
    return part.take(rows, axis=0) if isinstance(part, np.ndarray) else part.take(rows)


def joined(parts: Sequence[Any]) -> Any:
    """One after the other, for any kind of field that `Columns` may have."""
    if parts[0] is None:
        return None
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts)
    if isinstance(parts[0], Columns):
        return parts[0].concat(parts)
    import pyarrow as pa

    return pa.concat_tables(parts)


def rows_by_key(keys: Array) -> Iterator[tuple[int, Array]]:
    """Each small whole number in `keys` with its positions, both ascending."""
    order = np.argsort(narrow(keys), kind="stable")  # a radix sort, for narrow types
    counts = np.bincount(keys.astype(np.intp))
    ends = np.cumsum(counts)
    for key in np.flatnonzero(counts):
        yield int(key), order[ends[key] - counts[key] : ends[key]]


def narrow(values: Array) -> Array:
    """Whole numbers from zero up, in the smallest type that holds them."""
    return values.astype(np.min_scalar_type(int(values.max(initial=0))))


def run_starts(*columns: Array) -> Array:
    """Where each run of equal rows begins."""
    new = np.zeros(len(columns[0]), dtype=bool)
    new[:1] = True
    for column in columns:
        new[1:] |= column[1:] != column[:-1]
    return np.flatnonzero(new)


def position_in_run(starts: Array, rows: int) -> Array:
    return np.arange(rows) - np.repeat(starts, np.diff(starts, append=rows))


def distinct_hashes(hashes: Array) -> Array:
    """In ascending order. Since NumPy 2.3, `np.unique` takes thirty times as long over many distinct integers."""
    ordered = np.sort(hashes, axis=None)
    return np.append(ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]])


def sum_by(keys: Array, values: Array, size: int) -> Array:
    """The sum of the rows for each key below `size`."""
    if len(keys) != len(values) or keys.min(initial=0) < 0 or (len(keys) and keys.max() >= size):
        raise IndexError("Each row needs a key below the size.")  # compiled code wouldn't notice
    flat = np.require(values, float, ["C", "W"]).reshape(len(values), math.prod(values.shape[1:]))
    sums = np.zeros((size, flat.shape[1]))
    _add_rows(keys.astype(np.uintp), flat, sums)
    return sums.reshape(size, *values.shape[1:])


@compiled
def _add_rows(keys: Array, values: Array, sums: Array) -> None:
    for row in range(len(keys)):
        for column in range(values.shape[1]):
            sums[keys[row], column] += values[row, column]


def looked_up(table: Array, codes: Array, out: Array | None = None) -> Array:
    """`table[codes]`, for unsigned codes that all lie within it. NumPy would first copy them to a wider type."""
    out = np.empty(len(codes), dtype=table.dtype) if out is None else out
    _look_up(table, codes, out)
    return out


@compiled
def _look_up(table: Array, codes: Array, out: Array) -> None:
    for row in range(len(codes)):
        out[row] = table[codes[row]]


def slices(rows: int, step: int) -> Iterator[slice]:
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def transposed(matrix: Array) -> Array:
    """A contiguous copy. Made in one go, it would read every line of memory once for each column."""
    copy = np.empty(matrix.shape[::-1], dtype=matrix.dtype)
    for rows in slices(len(matrix), 256 + 2**14 // max(len(copy), 1)):
        copy[:, rows] = matrix[rows].T
    return copy


def project(rows: Array, matrix: Array) -> Array:
    """A matrix product that gives equal rows equal results, which BLAS doesn't promise."""
    return np.einsum("ij,kj->ik", np.ascontiguousarray(rows), np.ascontiguousarray(matrix.T))
