"""Check a long table, and bring each unit's rows together."""

from dataclasses import dataclass
from operator import add

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from paribus.data import cells, text
from paribus.data.conversion import simplify
from paribus.data.names import locate
from paribus.data.roles import Needs, Roles
from paribus.data.rows import numbers_of
from paribus.data.schema import ColumnChecks, Variable, columns_with_levels
from paribus.data.survey import add_surveys, survey_block
from paribus.data.table import Table
from paribus.engines.base import Blocks
from paribus.engines.routing import Addressed, Parcel
from paribus.errors import InputError, quoted, refuse
from paribus.numerics.arrays import Additive, Array, Columns, run_starts
from paribus.numerics.hashing import bucket, mix
from paribus.panels.settings import PanelSettings
from paribus.panels.times import Times, periods_as_dates, read_starts

MOST_TIMES = 1_000
_VALUES = 1 << 23  # rows times columns in one partition


@dataclass(frozen=True)
class _Rows(Columns):
    unit: Array  # a hash
    time: Array  # a place among the times
    start: Array
    outcome: Array
    columns: pa.Table  # the unit's name, and the baseline columns


@dataclass(frozen=True)
class Histories:
    """One partition's units, in the order of their hashes. `unit`, `time` and `outcome` are by row."""

    key: Array  # a hash of each unit
    cluster: Array  # likewise of its cluster, or else of itself
    cohort: Array  # the place of its first treated time, or the number of times if it has none
    moved: int  # units whose start lay between two times
    unit: Array
    time: Array
    outcome: Array
    columns: pa.Table

    def rows_at(self, time: int) -> Array:
        """Each unit's row at this time, or −1."""
        rows, found = np.full(len(self.key), -1), np.flatnonzero(self.time == time)
        rows[self.unit[found]] = found
        return rows

    def last_known(self, name: str, rows: Array) -> pa.ChunkedArray:
        """A column at these rows. A missing cell takes its unit's last value before it, if there is one."""
        column = self.columns[name]
        if cells.storage(column.type) == "text":
            plain = cells.decoded(column)
            known = pc.or_kleene(
                text.without_marks(plain).is_valid(), pc.equal(pc.utf8_lower(plain), "none")
            ).fill_null(False)
        else:
            known = pc.invert(pc.is_null(column, nan_is_null=True))
        last = np.maximum.accumulate(np.where(np.asarray(known), np.arange(len(column)), 0))[rows]
        return column.take(np.where(self.unit[last] == self.unit[rows], last, rows))


@dataclass(frozen=True)
class Counts(Additive):
    rows: int  # that have a unit, a time and an outcome
    cohorts: Array  # units, by cohort. The first were treated from the outset, and the last never.
    moved: int


@dataclass(frozen=True)
class Panel:
    histories: Blocks[Histories]
    times: Times
    rows_read: int
    counts: Counts
    short_years: tuple[str, ...]  # the columns whose dates have years of two digits


def read_panel(table: Table, settings: PanelSettings) -> Panel:
    positions, problems = locate(settings.columns, table.names)
    refuse(problems)
    as_levels = {settings.unit, *columns_with_levels(settings.method)} - {settings.time, settings.first_treated}

    def plain(block: pa.Table) -> pa.Table:
        block = simplify(block.select(list(positions)), as_levels)
        dated = (settings.time, settings.first_treated)
        return pa.table({name: periods_as_dates(block[name]) if name in dated else block[name] for name in positions})

    blocks = table.read(positions).map(plain).keep()
    time, outcome, rows, short_years = _read_quantities(blocks, settings, table.decimal)
    times, zero_is_never = _find_times(blocks, time, settings)
    partitions = -(-rows * max(len(positions), 8) // _VALUES)

    def address(block: pa.Table) -> Parcel:
        if not cells.is_flat(block[settings.unit].type):
            raise InputError(f"Column {settings.unit!r} holds {block[settings.unit].type}, not single values.")
        unit, unnamed = cells.level_hashes(cells.decoded(block[settings.unit]))
        at, start = _times_and_starts(block, time, settings)
        own = _Rows(
            mix(unit),
            np.searchsorted(times.values, at).astype(np.int16),
            np.where((start > times.values[-1]) | ((start == 0) & zero_is_never), np.inf, start),
            numbers_of(cells.decoded(block[settings.outcome]), outcome),
            block.select(list(dict.fromkeys([settings.unit, *settings.baseline_columns]))),
        ).take(~unnamed & ~np.isnan(at))
        return [Addressed(bucket(own.unit, partitions), own)]

    histories = blocks.exchange(address, partitions).map(lambda kinds: _histories(kinds[0], times, settings)).keep()
    counts = histories.map(
        lambda own: Counts(len(own.time), np.bincount(own.cohort, minlength=len(times) + 1), own.moved)
    ).total_if_any(add)
    if counts is None:
        raise InputError(f"Column {settings.unit!r} is missing in every row.")
    blocks.release()
    return Panel(histories, times, rows, counts, short_years)


def _read_quantities(
    blocks: Blocks[pa.Table], settings: PanelSettings, decimal: str | None
) -> tuple[Variable, Variable, int, tuple[str, ...]]:
    names = [settings.time, settings.outcome]
    survey = blocks.map(lambda block: survey_block(block.select(names), frozenset())).total_if_any(add_surveys)
    if survey is None or not survey[settings.time].rows:
        raise InputError("The table has 0 rows. Check the input, and any filter on it.")
    checks = ColumnChecks(survey, settings.method, Roles.of(settings.method, Needs()), decimal)
    time, outcome = checks.quantity(settings.time), checks.quantity(settings.outcome)
    return time, outcome, survey[settings.time].rows, checks.with_short_years([time, outcome])


def _times_and_starts(block: pa.Table, time: Variable, settings: PanelSettings) -> tuple[Array, Array]:
    starts = read_starts(settings.first_treated, cells.decoded(block[settings.first_treated]), time)
    return numbers_of(cells.decoded(block[settings.time]), time), starts


def _find_times(blocks: Blocks[pa.Table], time: Variable, settings: PanelSettings) -> tuple[Times, bool]:
    """The times, and whether a start of 0 means never."""

    def distinct(block: pa.Table) -> tuple[Array, bool]:
        at, start = _times_and_starts(block, time, settings)
        return np.unique(at[~np.isnan(at)])[: MOST_TIMES + 1], bool((start == 0).any())

    values, has_zero = blocks.map(distinct).total(lambda a, b: (np.union1d(a[0], b[0])[: MOST_TIMES + 1], a[1] or b[1]))
    if not 2 <= len(values) <= MOST_TIMES:
        found = f"over {MOST_TIMES:,}" if len(values) > 2 else "fewer than 2"
        raise InputError(f"Column {settings.time!r} has {found} times. An event study needs 2 to {MOST_TIMES:,}.")
    are_dates = time.kind == "time"
    if has_zero and not are_dates and values[0] <= 0 <= values[-1] and settings.never == "auto":
        raise InputError(
            f"Column {settings.first_treated!r} holds 0, which is also a time in {settings.time!r}. Set never to zero "
            "if it means never treated, or to missing if those units started then."
        )
    return Times(values, are_dates), not are_dates and settings.never != "missing"


def _histories(rows: _Rows, times: Times, settings: PanelSettings) -> Histories:
    rows = rows.take(np.lexsort([rows.time, rows.unit]))
    first, same_unit = run_starts(rows.unit), rows.unit[1:] == rows.unit[:-1]
    cluster = rows.unit
    if (name := settings.method.cluster) and cells.is_flat(rows.columns[name].type):
        cluster = mix(cells.level_hashes(cells.decoded(rows.columns[name]))[0])
    for differs, fault, advice in (
        (rows.time[1:] == rows.time[:-1], "has more than one row", "Keep one for each unit and time"),
        (rows.start[1:] != rows.start[:-1], f"changes its {settings.first_treated!r}", "Give it one start in all rows"),
        (cluster[1:] != cluster[:-1], f"changes its {name!r}", "A unit must stay in one cluster"),
    ):
        for row in np.flatnonzero(same_unit & differs)[:1] + 1:
            example = quoted([rows.columns[settings.unit][row].as_py()])
            raise InputError(f"The unit {example} {fault} at the time {times.label(rows.time[row])}. {advice}.")
    start, seen = rows.start[first], ~np.isnan(rows.outcome)
    cohort = np.searchsorted(times.values, start)
    moved = int(((cohort > 0) & np.isfinite(start) & ~np.isin(start, times.values)).sum())
    unit = np.repeat(np.arange(len(first), dtype=np.int32), np.diff(first, append=len(rows)))
    columns = rows.columns.select(settings.baseline_columns or [settings.unit]).filter(pa.array(seen))
    return Histories(
        rows.unit[first], cluster[first], cohort, moved, unit[seen], rows.time[seen], rows.outcome[seen], columns
    )
