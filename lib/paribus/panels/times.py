"""The times of a panel, and each unit's start among them."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from paribus.data import cells, text
from paribus.data.schema import Variable
from paribus.errors import InputError, quoted
from paribus.numerics.arrays import Array

_PERIODS = [
    (r"^(\d{4}-(?:0[1-9]|1[0-2]))$", r"\1-01"),
    (r"^(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d$", r"\1"),
    *((rf"^(\d{{4}})-?[Qq]{quarter}$", rf"\1-{3 * quarter - 2:02}-01") for quarter in (1, 2, 3, 4)),
]
_CODES = {"quarters": (1, 4), "months": (2, 12), "weeks": (2, 53), "days": (4, 1231)}  # digits after the year, and most
_UNEVEN = 0.15  # of a step, by which months differ
_ISO_WEEK = r"^(\d{4})-?[Ww](\d\d?)(?:-?([1-7]))?$"
_NEVER = r"(?i)^(never|\+?inf(inity)?)$"
_NEVER_AS_A_DATE = r"^(0(\.0)?$|(2[3-9]|[3-9]\d)\d\d-\d\d-\d\d|\d\d?[./]\d\d?[./]9999)"  # no timestamp holds such years


def periods_as_dates(column: pa.ChunkedArray) -> pa.Array:
    """Text such as 2024-03, 2024Q1 or 2024-W05 becomes its first day, and a time in a zone what its clocks showed."""
    plain = cells.decoded(column) if cells.is_flat(column.type) else column
    if cells.storage(plain.type) != "text":
        return pc.local_timestamp(plain) if getattr(plain.type, "tz", None) else plain
    encoded = pc.dictionary_encode(plain)
    values = pc.utf8_trim_whitespace(encoded.dictionary)
    for pattern, replacement in _PERIODS:
        values = pc.replace_substring_regex(values, pattern, replacement)
    if pc.any(pc.match_substring_regex(values, _ISO_WEEK)).as_py():
        values = pa.array([value and _day_of_iso_week(value) for value in values.to_pylist()], values.type)
    return values.take(encoded.indices)


def _day_of_iso_week(written: str) -> str:
    """Other text stays as it is, as does a week that its year lacks."""
    if found := re.match(_ISO_WEEK, written):
        with suppress(ValueError):
            return date.fromisocalendar(int(found[1]), int(found[2]), int(found[3] or 1)).isoformat()
    return written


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
        return plain_number(self.values[place])

    def since(self, start: Array, place: Array) -> Array:
        """Event times: differences of numbers, or else counts of the calendar's common step, such as a week."""
        return np.round(self._steps[place] - self._steps[start], 9)

    def place_of(self, starts: Array, beyond: int) -> Array:
        """Of each start's first treated time. Past the last, the times go on by their usual step, for so many more."""
        places = np.searchsorted(self.values, starts)
        late = (places == len(self)) & np.isfinite(starts)
        scale = self._on_a_line(self.values)
        steps = (self._on_a_line(starts[late].clip(max=1e12)) - scale[-1]) / np.median(np.diff(scale))
        places[late] += np.clip(np.ceil(steps - _UNEVEN) - 1, 0, beyond).astype(np.intp)
        return np.where(np.isfinite(starts), places, len(self) + beyond)

    @cached_property
    def coded(self) -> str | None:
        """What numbers such as 20241, 202401 or 20240131 stand for, if they all have such a form."""
        values = self.values
        if self.are_dates or (values % 1).any():
            return None
        has_week_zero = (values % 100 >= 52).any() and (values % 100 == 0).any()  # the days before the first Monday
        numbered = values + (has_week_zero & (values % 100 == 0))
        return next((name for name in _CODES if _fits(numbered, name).all()), None)

    def miswritten(self, starts: Array) -> Array:
        """Starts in another form than the coded times, which would pass for never. Those of all nines do mean that."""
        if self.coded is None:
            return starts[:0]
        later = starts[np.isfinite(starts) & (starts > self.values[0]) & ~np.isin(starts, self.values)]
        return later[~_fits(later, self.coded) & (later // 10 ** np.floor(np.log10(later) - 3) != 9999)]

    def _on_a_line(self, values: Array) -> Array:
        """Coded numbers as days, so that a year's end is a step like any other."""
        if self.coded is None:
            return values
        year, rest = np.divmod(values.astype(np.int64), {"quarters": 10, "days": 10_000}.get(self.coded, 100))
        if self.coded == "weeks":  # the first is that of January 4, and day 0 was a Thursday
            fourth = _day(year, 1, 4)
            return fourth - (fourth + 3) % 7 + 7 * (rest - 1)
        if self.coded == "days":
            return _day(year, rest // 100, rest % 100)
        return _day(year, 3 * rest - 2 if self.coded == "quarters" else rest, 1)

    @cached_property
    def _instants(self) -> Array:
        return np.round(self.values * 86_400).astype("datetime64[s]")

    @cached_property
    def _steps(self) -> Array:
        if not (self.are_dates or self.coded):
            return self.values
        days = self._on_a_line(self.values)
        if self.coded and np.diff(days).min() < 1:  # such as a week 53 that its year lacks
            return np.arange(len(self), dtype=float)
        is_daily = np.diff(days).min() > 0.9
        ticks = np.round((days - days[0]) * (1 if is_daily else 86_400))
        months = ticks / 30.436875
        if (
            is_daily
            and np.diff(ticks).min() >= 28
            and np.abs(months - np.round(months)).max() < 0.12
            and (ticks % 28).any()
        ):
            ticks = np.round(months)
        return ticks / np.gcd.reduce(ticks.astype(np.int64))


def _fits(values: Array, code: str) -> Array:
    digits, most = _CODES[code]
    year, rest = np.divmod(values, 10**digits)
    fits = (year >= 1900) & (year < 2200) & (rest >= 1) & (rest <= most)
    return np.asarray(fits & (rest > 100) & (rest % 100 >= 1) & (rest % 100 <= 31) if code == "days" else fits)


def _day(year: Array, month: Array | int, day: Array | int) -> Array:
    """Counted from 1970."""
    first = (12 * (year - 1970) + month - 1).astype("datetime64[M]").astype("datetime64[D]")
    return first.astype(float) + day - 1


def plain_number(number: float) -> int | float:
    return int(number) if float(number).is_integer() else float(number)
