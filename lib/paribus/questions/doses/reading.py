"""Check the dose, and give the table a column with each row's range."""

from collections.abc import Mapping
from operator import add
from typing import Any

import numpy as np
import pyarrow as pa

from paribus.data import cells
from paribus.data.conversion import simplify
from paribus.data.names import locate
from paribus.data.roles import Needs, Roles
from paribus.data.rows import numbers_of
from paribus.data.schema import ColumnChecks, Variable
from paribus.data.survey import add_surveys, survey_block
from paribus.data.table import Table
from paribus.engines.base import Blocks
from paribus.errors import InputError, counted, quoted, refuse
from paribus.numerics.arrays import Array
from paribus.numerics.histogram import Histogram
from paribus.questions.doses.ranges import Ranges
from paribus.questions.doses.settings import RANGE, DoseSettings

_BINS = 1 << 16
_FEWEST_UNITS = 50


def read_doses(table: Table, settings: DoseSettings) -> tuple[Variable, Histogram]:
    """How the dose is read, and its distribution among the rows that have an outcome and a weight."""
    names = [name for name in (settings.dose, settings.outcome, settings.method.weights) if name]
    positions, problems = locate(names, table.names)
    refuse(problems and locate(settings.columns, table.names)[1])
    blocks = table.read(positions).map(lambda block: simplify(block, frozenset())).keep()
    survey = blocks.map(lambda block: survey_block(block, frozenset())).total_if_any(add_surveys)
    if survey is None or not survey[settings.dose].rows:
        raise InputError("The table has 0 rows. Check the input, and any filter on it.")
    checks = ColumnChecks(survey, settings.method, Roles.of(settings.method, Needs()), table.decimal)
    if survey[settings.dose].misfits and not survey[settings.dose].quantities and survey[settings.dose].levels:
        raise InputError(
            f"The dose {settings.dose!r} must be an amount, and holds words such as "
            f"{quoted(sorted(survey[settings.dose].levels or ())[:3])}. For arms that have names, use estimate."
        )
    dose, *others = map(checks.quantity, positions)
    if dose.kind == "time":
        raise InputError(f"The dose {dose.name!r} holds dates or times. Turn it into a number, such as of days.")

    def histogram(block: pa.Table) -> Histogram:
        needed = {own.name: _numbers(block, own) for own in others}
        usable = ~np.isnan(list(needed.values())).any(axis=0) & (needed.get(settings.method.weights or "", 1) != 0)
        return Histogram.of(_numbers(block, dose)[usable], _BINS)

    doses = blocks.map(histogram).total(add, fan_in=16)
    blocks.release()
    _check_spread(doses, names, settings)
    return dose, doses


def _check_spread(doses: Histogram, needed: list[str], settings: DoseSettings) -> None:
    if doses.total < _FEWEST_UNITS:
        raise InputError(
            f"The table has {counted(doses.total, 'row')} with a value in each of {quoted(needed)}, and a curve needs "
            f"at least {_FEWEST_UNITS}. Check the input, and any filter on it."
        )
    lowest, highest = doses.low[0], doses.high[-1]
    if lowest == highest:
        raise InputError(
            f"The dose {settings.dose!r} is {lowest:g} in every row that has an outcome, so there is nothing to "
            "compare. If a missing dose means none, fill in 0."
        )
    if beyond := [dose for dose in settings.doses if not lowest <= dose <= highest]:
        raise InputError(
            f"doses lists {quoted(beyond)}, but those that were given run from {lowest:.10g} to {highest:.10g}. The "
            "curve isn't known beyond them. List doses within them."
        )


def _numbers(block: pa.Table, variable: Variable) -> Array:
    return numbers_of(cells.decoded(block[variable.name]), variable).astype(float) + 0.0


class RangedTable(Table):
    """The user's table, with the dose as plain numbers and then the column of ranges."""

    def __init__(self, table: Table, dose: Variable, ranges: Ranges) -> None:
        self.engine, self.names, self.decimal = table.engine, [*table.names, RANGE], table.decimal
        self._table, self._dose, self._ranges = table, dose, ranges

    def read(self, columns: Mapping[str, int], limit: int | None = None) -> Blocks[pa.Table]:
        dose, ranges = self._dose, self._ranges

        def with_ranges(block: pa.Table) -> pa.Table:
            doses = _numbers(simplify(block.select([dose.name]), frozenset()), dose)
            block = block.set_column(block.column_names.index(dose.name), dose.name, pa.array(doses))
            return block.add_column(0, RANGE, pa.array(ranges.place_of(doses).astype(np.int8), mask=np.isnan(doses)))

        return self._table.read({name: at for name, at in columns.items() if name != RANGE}, limit).map(with_ranges)

    def assemble(self, units: Blocks[pa.Table], labels: Mapping[str, int], computed: pa.Schema) -> Any:
        raise TypeError("A dose-response study has no table of units.")
