"""Check a long table, and bring each unit's rows together."""

from dataclasses import dataclass
from operator import add

import numpy as np
import pyarrow as pa

from paribus.data import cells
from paribus.data.conversion import simplify
from paribus.data.fingerprint import Fingerprint
from paribus.data.names import locate
from paribus.data.roles import Needs, Roles
from paribus.data.rows import numbers_of
from paribus.data.schema import ColumnChecks, Variable, columns_with_levels
from paribus.data.survey import add_surveys, survey_block
from paribus.data.table import Table
from paribus.engines.base import BLOCK_VALUES, Blocks
from paribus.engines.routing import Addressed, Parcel
from paribus.errors import InputError, counted, refuse
from paribus.numerics.arrays import Additive, Array, distinct_hashes
from paribus.numerics.hashing import bucket, hash_rows, mix
from paribus.numerics.sketch import Sketch
from paribus.panels.groups import MOST_GROUPS, Grouping
from paribus.panels.histories import Histories, Rows
from paribus.panels.settings import PanelSettings
from paribus.panels.times import Times, periods_as_dates, read_starts

MOST_TIMES = 1_000
_VALUES = 1 << 23  # rows times columns in one partition


@dataclass(frozen=True)
class Counts(Additive):
    rows: int  # that have a unit, a time and an outcome
    units: Array  # by group and cohort. The last cohort is never treated.
    moved: int
    fingerprint: Fingerprint

    @property
    def cohorts(self) -> Array:
        return self.units.sum(axis=0)


@dataclass(frozen=True)
class Panel:
    histories: Blocks[Histories]
    times: Times
    groups: list[str]  # none without `by`
    clusters: Sketch | None
    rows_read: int
    counts: Counts
    short_years: tuple[str, ...]  # the columns whose dates have years of two digits


@dataclass(frozen=True)
class _Reading:
    """How each column is read."""

    settings: PanelSettings
    time: Variable
    outcomes: list[Variable]
    grouping: Grouping
    rows: int
    short_years: tuple[str, ...]

    def times_and_starts(self, block: pa.Table) -> tuple[Array, Array]:
        name = self.settings.first_treated
        starts = read_starts(name, cells.decoded(block[name]), self.time)
        return numbers_of(cells.decoded(block[self.settings.time]), self.time), starts


@dataclass(frozen=True)
class _Distinct:
    """The values that occur, or one more than are allowed."""

    times: Array
    starts: Array
    groups: Array
    clusters: Sketch
    has_zero: bool  # as a start
    without_cluster: int  # rows

    @classmethod
    def of(cls, block: pa.Table, reading: _Reading) -> "_Distinct":
        at, start = reading.times_and_starts(block)
        name, usable = reading.settings.method.cluster, ~np.isnan(at)
        clusters, missing = _hashes(block, name) if name else (np.empty(0, dtype=np.uint64), np.zeros(0))
        return cls(
            times=np.unique(at[usable])[: MOST_TIMES + 1],
            starts=np.unique(start)[: MOST_TIMES + 1],
            groups=distinct_hashes(reading.grouping.numbers(block)[usable])[: MOST_GROUPS + 1],
            clusters=Sketch.of(clusters),
            has_zero=bool((start == 0).any()),
            without_cluster=int(missing.sum()),
        )

    def __add__(self, other: "_Distinct") -> "_Distinct":
        return _Distinct(
            times=np.union1d(self.times, other.times)[: MOST_TIMES + 1],
            starts=np.union1d(self.starts, other.starts)[: MOST_TIMES + 1],
            groups=np.union1d(self.groups, other.groups)[: MOST_GROUPS + 1],
            clusters=self.clusters + other.clusters,
            has_zero=self.has_zero or other.has_zero,
            without_cluster=self.without_cluster + other.without_cluster,
        )


def read_panel(table: Table, settings: PanelSettings) -> Panel:
    blocks = _used_columns(table, settings).keep()
    reading = _learn_reading(blocks, settings, table.decimal)
    distinct = blocks.map(lambda block: _Distinct.of(block, reading)).total(add)
    times = _checked_times(distinct, reading)
    zero_is_never = not times.are_dates and settings.never != "missing"
    partitions = _count_partitions(distinct, reading)

    def address(block: pa.Table) -> Parcel:
        at, start = reading.times_and_starts(block)
        start = np.where((start == 0) & zero_is_never, np.inf, start)
        start = np.where(times.place_of(start, settings.lead) == len(times) + settings.lead, np.inf, start)
        outcomes = np.column_stack([numbers_of(cells.decoded(block[own.name]), own) for own in reading.outcomes])
        group = np.searchsorted(distinct.groups, reading.grouping.numbers(block)).astype(np.int16)
        if settings.unit:
            unit, unnamed = _hashes(block, settings.unit)
        else:
            unit, unnamed = _content(block, np.column_stack([at, start, group, outcomes]), settings), np.isnan(at)
        rows = Rows(
            unit=unit,
            cluster=_hashes(block, settings.method.cluster)[0] if settings.method.cluster else None,
            group=group,
            time=np.searchsorted(times.values, at).astype(np.int16),
            start=start,
            outcomes=outcomes,
            columns=block.select(list(dict.fromkeys([settings.unit or settings.time, *settings.baseline_columns]))),
        )
        usable = np.flatnonzero(~unnamed & ~np.isnan(at))
        return [Addressed(bucket(unit[usable], partitions), rows, usable)]

    def count(own: Histories) -> Counts:
        shape = len(distinct.groups), len(times) + settings.lead + 1
        units = np.bincount(np.ravel_multi_index((own.group, own.cohort), shape), minlength=shape[0] * shape[1])
        return Counts(
            int((~np.isnan(own.outcomes)).any(axis=1).sum()), units.reshape(shape), own.moved, own.fingerprint
        )

    histories = blocks.exchange(address, partitions).map(lambda kinds: Histories.of(kinds[0], times, settings)).keep()
    counts = histories.map(count).total_if_any(add)
    if counts is None:
        raise InputError(f"Column {settings.unit!r} is missing in every row.")
    blocks.release()
    clusters = distinct.clusters if settings.method.cluster else None
    groups = reading.grouping.names(distinct.groups)
    return Panel(histories, times, groups, clusters, reading.rows, counts, reading.short_years)


def _used_columns(table: Table, settings: PanelSettings) -> Blocks[pa.Table]:
    positions, problems = locate(settings.columns, table.names)
    refuse(problems)
    dated = {settings.time, settings.first_treated}
    as_levels = {settings.unit or settings.time, *columns_with_levels(settings.method)} - dated

    def plain(block: pa.Table) -> pa.Table:
        block = simplify(block.select(list(positions)), as_levels)
        return pa.table({name: periods_as_dates(block[name]) if name in dated else block[name] for name in positions})

    return table.read(positions).map(plain)


def _learn_reading(blocks: Blocks[pa.Table], settings: PanelSettings, decimal: str | None) -> _Reading:
    by = settings.method.by
    names = list(dict.fromkeys([settings.time, *settings.outcomes, *by]))
    survey = blocks.map(lambda block: survey_block(block.select(names), frozenset(by))).total_if_any(add_surveys)
    if survey is None or not survey[settings.time].rows:
        raise InputError("The table has 0 rows. Check the input, and any filter on it.")
    method = settings.method.of_metrics(settings.outcomes[:1])
    checks = ColumnChecks(survey, method, Roles.of(method, Needs()), decimal)
    time, outcomes = checks.quantity(settings.time), [checks.quantity(name) for name in settings.outcomes]
    short_years = checks.with_short_years([time, *outcomes])
    return _Reading(settings, time, outcomes, Grouping.of(by, survey), survey[settings.time].rows, short_years)


def _checked_times(distinct: _Distinct, reading: _Reading) -> Times:
    settings, values, are_dates = reading.settings, distinct.times, reading.time.kind == "time"
    if not 2 <= len(values) <= MOST_TIMES:
        found = f"over {MOST_TIMES:,}" if len(values) > 2 else "fewer than 2"
        raise InputError(f"Column {settings.time!r} has {found} times. An event study needs 2 to {MOST_TIMES:,}.")
    if distinct.has_zero and not are_dates and values[0] <= 0 <= values[-1] and settings.never == "auto":
        raise InputError(
            f"Column {settings.first_treated!r} holds 0, which is also a time in {settings.time!r}. Set never to zero "
            "if it means never treated, or to missing if those units started then."
        )
    if len(distinct.groups) > MOST_GROUPS:
        raise InputError(f"by makes over {MOST_GROUPS:,} groups, which is the limit. Merge some, or split the run.")
    if distinct.without_cluster:
        rows = counted(distinct.without_cluster, "row")
        raise InputError(f"Column {settings.method.cluster!r} is missing in {rows}. Every row needs a value.")
    times = Times(values, are_dates)
    for start in times.miswritten(distinct.starts)[:1]:
        raise InputError(
            f"Column {settings.first_treated!r} holds {start:.12g}, but the times in {settings.time!r} are "
            f"{times.coded} such as {times.label(0)}. Write each start in that form, and leave it empty for never."
        )
    return times


def _count_partitions(distinct: _Distinct, reading: _Reading) -> int:
    """With many clusters, a partition also sends each one's part in every effect, which must fit a task too."""
    settings, times = reading.settings, len(distinct.times)
    values = reading.rows * max(len(settings.columns), 8)
    cohorts = min(len(distinct.starts), times) * len(settings.outcomes)
    if distinct.clusters.count * len(distinct.groups) * cohorts * times > BLOCK_VALUES:
        values = max(values, 8 * reading.rows * cohorts)
    return -(-values // _VALUES)


def _hashes(block: pa.Table, name: str) -> tuple[Array, Array]:
    """A hash of each cell, and whether it is missing. Whole numbers are spared the way through text."""
    column = block[name]
    if not cells.is_flat(column.type):
        raise InputError(f"Column {name!r} holds {column.type}, not single values.")
    if pa.types.is_integer(column.type):
        return mix(column.fill_null(0).to_numpy()), np.asarray(column.is_null())
    hashes, missing = cells.level_hashes(cells.decoded(column))
    return mix(hashes), missing


def _content(block: pa.Table, numbers: Array, settings: PanelSettings) -> Array:
    """A hash of each row, so that neither its partition nor its place there depends on the table's order."""
    hashes: Array = np.zeros(len(block), dtype=np.uint64)
    columns = list(numbers.T)
    for name in settings.baseline_columns:
        if cells.storage(block[name].type) == "number":
            columns.append(cells.typed_numbers(cells.decoded(block[name])))
        else:
            hashes = mix(hashes) ^ _hashes(block, name)[0]
    return hash_rows(np.nan_to_num(np.column_stack(columns), nan=-np.inf), hashes, 0)
