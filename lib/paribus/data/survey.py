"""The first pass: what each column's cells hold. Surveys of blocks add up, in any order, to the table's."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from paribus.data import cells, text
from paribus.data.conversion import is_vector, vector_lengths
from paribus.data.dates import ORDERS, SHORT_YEAR, ZONED
from paribus.data.spelling import Spellings
from paribus.data.table import POSITION
from paribus.errors import InputError
from paribus.numerics.arrays import Array
from paribus.settings.limits import MOST_GROUPS

LARGEST = 1e100  # squares of differences must stay finite
_MOST_COUNTED = 1_000  # levels of a column, unless it makes groups


@dataclass(frozen=True)
class Cases:
    """How many cells are of some kind, and one of them."""

    count: int = 0
    example: str = ""

    def __add__(self, other: "Cases") -> "Cases":
        examples = [cases.example for cases in (self, other) if cases.count]
        return Cases(self.count + other.count, min(examples, default=""))

    def __bool__(self) -> bool:
        return self.count > 0

    @classmethod
    def among(cls, values: pa.Array, counts: Array, chosen: Array) -> "Cases":
        return cls(int(counts[chosen].sum()), pc.min(pc.filter(values, chosen)).as_py()) if chosen.any() else cls()


@dataclass(frozen=True)
class ColumnSurvey:
    storage: str
    rows: int
    blank: int = 0  # null, NaN or empty
    levels: Counter[str] | None = None  # None if they are too many, or weren't asked for
    infinite: int = 0
    marked: int = 0  # text that stands for a missing number, such as NA
    misfits: dict[str, Cases] = field(default_factory=dict)  # for each reading of text, the cells that it can't read
    ambiguous: Cases = Cases()  # text that is a different number under each decimal mark
    quantities: int = 0  # text that is a number or a date, or looks like one
    most_levels: int = _MOST_COUNTED
    spellings: Spellings = field(default_factory=Spellings)
    order: tuple[str, ...] = ()  # of the levels, if their type has one
    is_flat: bool = True
    lengths: frozenset[int] | None = None  # if the cells are vectors of numbers
    has_short_years: bool = False
    has_zones: bool = False

    def __add__(self, other: "ColumnSurvey") -> "ColumnSurvey":
        levels = None if self.levels is None or other.levels is None else self.levels + other.levels
        return ColumnSurvey(
            self.storage,
            self.rows + other.rows,
            self.blank + other.blank,
            levels if levels is None or len(levels) <= self.most_levels else None,
            self.infinite + other.infinite,
            self.marked + other.marked,
            {reading: cases + other.misfits[reading] for reading, cases in self.misfits.items()},
            self.ambiguous + other.ambiguous,
            self.quantities + other.quantities,
            self.most_levels,
            self.spellings + other.spellings,
            max(self.order, other.order, key=lambda order: (len(order), order)),
            self.is_flat,
            None if self.lengths is None or other.lengths is None else self.lengths | other.lengths,
            self.has_short_years or other.has_short_years,
            self.has_zones or other.has_zones,
        )


Survey = dict[str, ColumnSurvey]


@dataclass(frozen=True)
class Notation:
    """What is known of how numbers and dates are written, beside what a column's own cells show."""

    given: str | None  # the decimal mark
    dates: str | None  # their order, if it was given
    usual: str | None  # the decimal mark in files of this kind
    shown: str | None = None  # the one that the table's other columns show

    def date_reading(self, name: str, column: ColumnSurvey) -> str:
        allowed = ["time", self.dates] if self.dates else list(ORDERS)
        best, second = sorted(allowed, key=lambda key: column.misfits[key].count)[:2]
        if best != "time" and not column.misfits[second]:
            raise InputError(
                f"Column {name!r} holds dates such as {column.misfits['time'].example!r}, and none shows whether the "
                "day or the month comes first. Say so with --dates or dates=, as day-first or month-first."
            )
        return best

    def reading(self, name: str, column: ColumnSurvey) -> str:
        """The way to read a column of text that leaves the fewest cells unread. A guess is refused."""
        allowed = [key for key in column.misfits if key not in (".", ",") or self.given in (None, key)]
        best = min(allowed, key=lambda key: (column.misfits[key].count, key != self.shown))
        if best in ORDERS:
            return self.date_reading(name, column)
        if self.given or self.shown or column.misfits["."] or column.misfits[","] or not column.ambiguous:
            return best
        if self.usual and self.usual in column.ambiguous.example:
            return self.usual
        raise InputError(
            f"Column {name!r} holds numbers such as {column.ambiguous.example!r}, which can be read in two ways. "
            "Say what the decimal mark is, with --decimal or decimal=."
        )


def survey_block(block: pa.Table, with_levels: frozenset[str], groups: Collection[str] = ()) -> Survey:
    """Levels are counted for text, and for the columns in `with_levels`."""
    most = {name: MOST_GROUPS if name in groups else _MOST_COUNTED for name in block.column_names if name != POSITION}
    return {
        name: replace(
            _survey(block[name], name in with_levels, most[name]),
            most_levels=most[name],
            order=_order(block[name], most[name]),
        )
        for name in most
    }


def add_surveys(left: Survey, right: Survey) -> Survey:
    return {name: column + right[name] for name, column in left.items()}


def _survey(chunked: pa.ChunkedArray, with_levels: bool, most_levels: int) -> ColumnSurvey:
    storage = cells.storage(chunked.type)
    if not cells.is_flat(chunked.type):
        return ColumnSurvey(
            storage, len(chunked), is_flat=False, lengths=vector_lengths(chunked) if is_vector(chunked.type) else None
        )
    column = cells.decoded(chunked)
    held = cells.storage(column.type)
    levels = _count_levels(column, most_levels) if with_levels or storage in ("text", "category") else None
    if held == "text":
        return _survey_text(column, storage, levels)
    if held not in ("number", "boolean", "time"):
        return ColumnSurvey(storage, len(column), len(column) - levels.total() if levels else column.null_count, levels)
    values = cells.typed_numbers(column)
    return ColumnSurvey(storage, len(column), int(np.isnan(values).sum()), levels, int((abs(values) > LARGEST).sum()))


def _order(column: pa.ChunkedArray, most: int) -> tuple[str, ...]:
    is_ordered = cells.storage(column.type) == "category" and column.type.ordered
    if not (is_ordered and column.num_chunks) or len(column.chunk(0).dictionary) > most:
        return ()
    places, names = cells.levels_of(cells.decoded(column.chunk(0).dictionary))
    return tuple(filter(None, names.take(places).to_pylist()))


def _count_levels(column: pa.Array, most: int) -> Counter[str] | None:
    if len(pc.unique(column[: 4 * most])) > 2 * most:  # a glance is often enough
        return None
    places, names = cells.levels_of(column)
    levels: Counter[str] = Counter()
    if len(names) <= 2 * most:
        for name, count in zip(names.to_pylist(), np.bincount(places, minlength=len(names)).tolist(), strict=True):
            levels[name] += count
        del levels[None]
    return levels if len(names) <= 2 * most and len(levels) <= most else None


def _survey_text(column: pa.Array, storage: str, levels: Counter[str] | None) -> ColumnSurvey:
    rows, plain = len(column), text.plain_numbers(column)
    blank = column.null_count
    if plain is None:
        blank += pc.sum(pc.equal(pc.binary_length(pc.utf8_trim_whitespace(column)), 0)).as_py() or 0
        column = text.without_marks(column)
        plain = text.plain_numbers(column)
    if plain is not None and np.isnan(text.READINGS[","](column[:64]))[~np.isnan(plain[:64])].any():
        # Plain numbers, and some of them only with a decimal point: the other readings need no exact count.
        present = int((~np.isnan(plain)).sum())
        unfit = Cases(present, pc.min(column[:64]).as_py())
        misfits = {reading: Cases() if reading == "." else unfit for reading in text.READINGS}
        infinite = int((abs(plain) > LARGEST).sum())
        return ColumnSurvey(storage, rows, blank, levels, infinite, rows - blank - present, misfits, Cases(), present)
    counted = pc.value_counts(column.drop_null())
    values, counts = text.without_marks(counted.field("values")), counted.field("counts").to_numpy()
    counts = counts * values.is_valid().to_numpy(zero_copy_only=False)
    read = {reading: parse(values) for reading, parse in text.READINGS.items()}
    misfits = {name: Cases.among(values, counts, np.isnan(numbers) & (counts > 0)) for name, numbers in read.items()}
    is_read = ~np.isnan([numbers for name, numbers in read.items() if name != "boolean"]).all(axis=0)
    is_quantity = is_read | text.looks_like_quantity(values)
    return ColumnSurvey(
        storage,
        rows,
        blank,
        levels,
        infinite=int(counts[np.fmax(abs(read["."]), abs(read[","])) > LARGEST].sum()),
        marked=rows - blank - int(counts.sum()),
        misfits=misfits,
        ambiguous=Cases.among(values, counts, (read["."] < read[","]) | (read["."] > read[","])),
        quantities=int(counts[is_quantity].sum()),
        spellings=Spellings.of(counted.field("values").filter(pa.array(~is_read))),
        has_short_years=bool(pc.any(pc.match_substring_regex(values, SHORT_YEAR)).as_py()),
        has_zones=bool(pc.any(pc.match_substring_regex(values, ZONED)).as_py()),
    )
