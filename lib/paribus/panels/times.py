"""The times of a panel, and each unit's start among them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from paribus.data import cells, text
from paribus.data.schema import Variable
from paribus.errors import InputError, quoted
from paribus.numerics.arrays import Array

_PERIODS = [
    (r"^(\d{4}-\d\d)$", r"\1-01"),
    (r"^(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d$", r"\1"),
    *((rf"^(\d{{4}})-?[Qq]{quarter}$", rf"\1-{3 * quarter - 2:02}-01") for quarter in (1, 2, 3, 4)),
]
_NEVER = r"(?i)^(never|\+?inf(inity)?)$"
_NEVER_AS_A_DATE = r"^(0(\.0)?$|(2[3-9]|[3-9]\d)\d\d-\d\d-\d\d|\d\d?[./]\d\d?[./]9999)"  # no timestamp holds such years


def periods_as_dates(column: pa.ChunkedArray) -> pa.Array:
    """Text such as 2024-03 or 2024Q1 becomes its first day, and a time in a zone becomes what its clocks showed."""
    plain = cells.decoded(column) if cells.is_flat(column.type) else column
    if cells.storage(plain.type) != "text":
        return pc.local_timestamp(plain) if getattr(plain.type, "tz", None) else plain
    encoded = pc.dictionary_encode(plain)
    values = pc.utf8_trim_whitespace(encoded.dictionary)
    for pattern, replacement in _PERIODS:
        values = pc.replace_substring_regex(values, pattern, replacement)
    return values.take(encoded.indices)


def read_starts(name: str, column: pa.Array, time: Variable) -> Array:
    """On the scale of the times, and infinite where a unit is plainly never treated."""
    is_date, storage = time.kind == "time", cells.storage(column.type)
    if storage == "text":
        column = text.without_marks(column)
        never = pc.match_substring_regex(column, _NEVER)
        never = pc.or_(never, pc.match_substring_regex(column, _NEVER_AS_A_DATE)) if is_date else never
        column = pc.if_else(never, pa.scalar(None, column.type), column)
        starts = text.read_as(column, time.reading or ("time" if is_date else "."))
        misfits = column.filter(pa.array(np.isnan(starts))).drop_null()
    elif storage in ("number", "time"):
        starts = cells.typed_numbers(column)
        if is_date and storage == "number":
            starts = np.where((starts == 0) | np.isinf(starts), np.nan, starts)
        misfits = column.filter(pa.array(~np.isnan(starts) & ((storage == "time") != is_date)))
    else:
        starts, misfits = np.full(len(column), np.nan), column.drop_null()
    if len(misfits):
        raise InputError(
            f"Column {name!r} holds {quoted([str(misfits[0].as_py())])}, but the times in {time.name!r} are "
            f"{'dates' if is_date else 'numbers'}. Write each start as a time, and leave it empty for never."
        )
    return np.where(np.isnan(starts), np.inf, starts)


@dataclass(frozen=True)
class Times:
    values: Array  # ascending. Dates are in days.
    are_dates: bool

    def __len__(self) -> int:
        return len(self.values)

    def label(self, place: int) -> int | float | str:
        if self.are_dates:
            return str(self._instants[place]).removesuffix("T00:00:00")
        return _plain(self.values[place])

    def since(self, start: int, place: int) -> int | float:
        """The event time: a difference of numbers, or else a count of the dates' common step, such as a week."""
        return _plain(round(self._steps[place] - self._steps[start], 9))

    @cached_property
    def _instants(self) -> Array:
        return np.round(self.values * 86_400).astype("datetime64[s]")

    @cached_property
    def _steps(self) -> Array:
        if not self.are_dates:
            return self.values
        is_daily = np.diff(self.values).min() > 0.9
        ticks = (
            np.round(self.values - self.values[0]) if is_daily else np.round((self.values - self.values[0]) * 86_400)
        )
        months = ticks / 30.436875
        if (
            is_daily
            and np.diff(ticks).min() >= 28
            and np.abs(months - np.round(months)).max() < 0.12
            and (ticks % 28).any()
        ):
            ticks = np.round(months)
        return ticks / np.gcd.reduce(ticks.astype(np.int64))


def _plain(number: float) -> int | float:
    return int(number) if float(number).is_integer() else float(number)
