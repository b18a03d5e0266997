"""Each unit's rows, brought together. In repeated cross-sections, every row is a unit of its own."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from paribus.data import cells, text
from paribus.data.fingerprint import Fingerprint
from paribus.errors import InputError, quoted
from paribus.numerics.arrays import Array, Columns, position_in_run, run_starts
from paribus.numerics.hashing import mix
from paribus.panels.settings import PanelSettings
from paribus.panels.times import Times


@dataclass(frozen=True)
class Rows(Columns):
    unit: Array  # a hash of its name, or else of the row's content
    cluster: Array | None  # likewise
    group: Array
    time: Array  # a place among the times
    start: Array
    outcomes: Array
    columns: pa.Table  # the unit's name, and the baseline columns


@dataclass(frozen=True)
class Histories:
    """One partition's units, by group and cohort, and then their rows, by unit and time."""

    key: Array  # a hash of each unit
    cluster: Array  # likewise of its cluster, or else of itself
    group: Array
    cohort: Array  # the place of its first treated time
    moved: int  # units whose start lay between two times
    unit: Array  # this and the rest are by row
    time: Array
    outcomes: Array  # NaN where one is missing
    columns: pa.Table  # a missing cell holds its unit's last earlier value, if there is one

    @classmethod
    def of(cls, rows: Rows, times: Times, settings: PanelSettings) -> "Histories":
        if settings.unit:
            rows = rows.take(_by_unit_and_time(rows, len(times)))
            _check_units(rows, times, settings)
            first = run_starts(rows.unit)
            key = rows.unit[first]
        else:
            rows = rows.take(np.lexsort([rows.unit, rows.start, rows.time, rows.group]))
            first = np.arange(len(rows))
            key = mix(rows.unit + position_in_run(run_starts(rows.unit), len(rows)).astype(np.uint64))
        start, unit = (
            rows.start[first],
            np.repeat(np.arange(len(first), dtype=np.int32), np.diff(first, append=len(rows))),
        )
        cohort = times.place_of(start, settings.lead)
        return cls(
            key=key,
            cluster=key if rows.cluster is None else rows.cluster[first],
            group=rows.group[first],
            cohort=cohort.astype(np.int16),
            moved=int(((cohort > 0) & (cohort < len(times)) & ~np.isin(start, times.values)).sum()),
            unit=unit,
            time=rows.time,
            outcomes=rows.outcomes,
            columns=pa.table({name: _carried_forward(rows.columns[name], unit) for name in settings.baseline_columns}),
        )

    @property
    def fingerprint(self) -> Fingerprint:
        of_units = mix(
            mix(mix(self.key) ^ self.cluster) ^ (self.group.astype(np.int64) << 16 | self.cohort).view(np.uint64)
        )
        columns = {f"column {name}": _hashable(self.columns[name]) for name in self.columns.column_names}
        columns |= {f"outcome {place}": values for place, values in enumerate(self.outcomes.T)}
        return Fingerprint.of(columns | {"unit": of_units[self.unit], "time": self.time})

    def rows_at(self, time: int, outcome: int) -> Array:
        """Each unit's row at this time, or −1 if it has none with this outcome."""
        rows, found = np.full(len(self.key), -1), np.flatnonzero(self.time == time)
        found = found[~np.isnan(self.outcomes[found, outcome])]
        rows[self.unit[found]] = found
        return rows


def _hashable(chunked: pa.ChunkedArray) -> Array | None:
    if not cells.is_flat(chunked.type):
        return None
    column = cells.decoded(chunked)
    if cells.storage(column.type) in ("number", "boolean", "time"):
        return cells.typed_numbers(column)
    numbers = text.plain_numbers(column) if cells.storage(column.type) == "text" else None
    return cells.level_hashes(column)[0] if numbers is None else numbers


def _by_unit_and_time(rows: Rows, times: int) -> Array:
    encoded = pc.dictionary_encode(pa.array(rows.unit))
    unit, any_row = encoded.indices.to_numpy(), np.empty(len(encoded.dictionary), dtype=np.intp)
    any_row[unit] = np.arange(len(rows))
    place = np.empty_like(any_row)
    place[np.lexsort([rows.unit[any_row], rows.start[any_row], rows.group[any_row]])] = np.arange(len(place))
    return np.argsort(place[unit] * times + rows.time)


def _check_units(rows: Rows, times: Times, settings: PanelSettings) -> None:
    def changes(values: Array | None) -> Array | bool:
        return values is not None and values[1:] != values[:-1]

    same_unit, method = rows.unit[1:] == rows.unit[:-1], settings.method
    one_row = "Keep one for each unit and time. If its rows are different people, leave out unit, and give "
    one_row += f"{settings.unit!r} as the cluster: they are repeated cross-sections"
    for differs, fault, advice in (
        (rows.time[1:] == rows.time[:-1], "has more than one row", one_row),
        (changes(rows.start), f"changes its {settings.first_treated!r}", "Give it one start in all rows"),
        (changes(rows.cluster), f"changes its {method.cluster!r}", "A unit must stay in one cluster"),
        (changes(rows.group), f"changes its {quoted(method.by)}", "Give it one group in all rows, such as its first"),
    ):
        for row in np.flatnonzero(same_unit & differs)[:1] + 1:
            example = quoted([rows.columns[settings.unit][row].as_py()])
            raise InputError(f"The unit {example} {fault} at the time {times.label(rows.time[row])}. {advice}.")


def _carried_forward(column: pa.ChunkedArray, unit: Array) -> pa.ChunkedArray:
    if cells.storage(column.type) == "text":
        plain = cells.decoded(column)
        is_a_level = pc.equal(pc.utf8_lower(plain), "none")
        known = np.asarray(pc.or_kleene(text.without_marks(plain).is_valid(), is_a_level).fill_null(False))
    else:
        known = ~np.asarray(pc.is_null(column, nan_is_null=True))
    if known.all():
        return column
    rows = np.arange(len(column))
    last = np.maximum.accumulate(np.where(known, rows, 0))
    return column.take(np.where((unit[last] == unit) & known[last], last, rows))
