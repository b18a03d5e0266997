"""The condition of --where: which columns it names, and what type each must have for it."""

import re
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import sqlglot
from sqlglot import exp

from paribus.data import cells, dates, text
from paribus.data.names import positions_of
from paribus.data.survey import ColumnSurvey, Notation, survey_block
from paribus.engines.base import Blocks
from paribus.errors import InputError, counted, quoted, refuse, suggestion
from paribus.io.readers.columns import INSTANT, READING_TYPES, Column

_COMPARISONS = (exp.EQ, exp.NEQ, exp.NullSafeEQ, exp.LT, exp.LTE, exp.GT, exp.GTE, exp.In, exp.Between)
_ON_NUMBERS = (exp.Add, exp.Sub, exp.Mul, exp.Div, exp.Mod, exp.Neg, exp.Abs)
_ON_TEXT = (exp.Like, exp.ILike, exp.RegexpLike, exp.Lower, exp.Upper, exp.Trim, exp.Length, exp.Substring, exp.DPipe)
_ON_TEXT_TOO = (exp.StartsWith, exp.EndsWith, exp.Contains, exp.Concat, exp.Left, exp.Right)
_NEEDS = {"number": "numbers", "time": "dates such as 2024-01-31"}


def parse_sql(sql: str) -> Any:
    try:
        tree = sqlglot.condition(sql, dialect="spark")
    except sqlglot.errors.SqlglotError as error:
        details = getattr(error, "errors", None)
        place = f" near {details[0]['highlight']!r}" if details and details[0].get("highlight") else ""
        raise InputError(
            f"--where can't be read{place}: {sql}. Write a Spark SQL condition, such as "
            "\"age > 30 AND `home town` = 'Oslo'\"."
        ) from None
    if tree.find(exp.Query, exp.AggFunc, exp.Window):
        raise InputError(f"--where must judge each row by itself, without queries or aggregates: {sql}.")
    return tree


@dataclass(frozen=True)
class Condition:
    sql: str
    tree: Any
    names: dict[str, str]  # the table's name for each name in the condition, in lower case

    @classmethod
    def parse(cls, sql: str, available: Sequence[str]) -> "Condition":
        tree = parse_sql(sql)
        names, problems = {}, []
        for name in dict.fromkeys(column.parts[0].name for column in tree.find_all(exp.Column)):
            found = positions_of(name, available)
            if len(found) == 1:
                names[name.lower()] = available[found[0]]
            elif found:
                problems.append(f"The table has {len(found)} columns named {name!r}. Rename all but one.")
            else:
                advice = f"{suggestion(name, available)} Text goes in single quotes."
                problems.append(f"--where names {name!r}, which isn't a column of the table. {advice}")
        refuse(problems)
        return cls(sql, tree, names)

    def typed(
        self,
        columns: Sequence[Column],
        read: Callable[[Sequence[Column]], Blocks[pa.Table]] | None,
        notation: Notation,
    ) -> list[Column]:
        """The condition's columns. With `read`, text gets the type that all of its cells have."""
        uses = [set(self._uses(name)) for name in self.names]
        unknown = [c for c, use in zip(columns, uses, strict=True) if c.type == pa.string() and use != {"text"}]
        found = read(unknown).map(_survey).total_if_any(_add) if read and unknown else None
        surveys = dict(zip(unknown, found, strict=True)) if found else {}
        typed = []
        for column, use in zip(columns, uses, strict=True):
            if column in surveys and "text" not in use:
                column = _judged(column, *surveys[column], use, notation)
            elif column.type == pa.string() and "number" in use:
                raise InputError(
                    f"--where takes column {column.name!r} for numbers, but it holds text or is used as text too. "
                    f"Compare it with quoted text, or write CAST(`{column.name}` AS DOUBLE)."
                )
            typed.append(column)
        return typed

    def _uses(self, name: str) -> Iterator[str]:
        """What each mention of a column takes it for: text, a number, a time, or anything."""
        for node in self.tree.find_all(exp.Column):
            if node.parts[0].name.lower() != name:
                continue
            while isinstance(node.parent, exp.Paren):
                node = node.parent
            parent = node.parent
            if isinstance(parent, _COMPARISONS):
                kinds = {_kind(other) for other in parent.iter_expressions() if other is not node}
                is_match = isinstance(parent, exp.EQ | exp.NEQ | exp.NullSafeEQ | exp.In)
                yield from (kind if is_match or kind != "text" else "any" for kind in kinds)
            elif isinstance(parent, _ON_NUMBERS):
                yield "any" if parent.find(exp.Interval) else "number"
            else:
                yield "text" if isinstance(parent, _ON_TEXT + _ON_TEXT_TOO) and node.arg_key == "this" else "any"


def _kind(node: Any) -> str:
    if node.is_number or isinstance(node, _ON_NUMBERS):
        return "any" if node.find(exp.Interval) else "number"
    if node.is_string:
        is_truth = node.name.lower() in ("true", "false")
        return "time" if re.match(r"\d{4}-\d\d-\d\d", node.name) else "any" if is_truth else "text"
    return "time" if isinstance(node, exp.Cast) and node.to.is_type(*exp.DataType.TEMPORAL_TYPES) else "any"


Surveys = list[tuple[ColumnSurvey, bool]]  # with whether every cell is a whole number


def _survey(block: pa.Table) -> Surveys:
    def is_whole(name: str) -> bool:
        values = text.without_marks(cells.decoded(block[name]))
        return bool(pc.all(pc.match_substring_regex(values, r"^-?\d{1,18}$"), min_count=0).as_py())

    return [(survey, is_whole(name)) for name, survey in survey_block(block, frozenset()).items()]


def _add(left: Surveys, right: Surveys) -> Surveys:
    return [(one + other, whole and also) for (one, whole), (other, also) in zip(left, right, strict=True)]


def _judged(column: Column, survey: ColumnSurvey, is_whole: bool, uses: set[str], notation: Notation) -> Column:
    filled = survey.rows - survey.blank - survey.marked
    reading = notation.date_reading(column.name, survey) if "time" in uses else notation.reading(column.name, survey)
    if cases := survey.misfits[reading]:
        needs = [_NEEDS[use] for use in sorted(uses) if use in _NEEDS]
        if not needs and 2 * survey.quantities < filled:
            return column
        raise InputError(
            f"--where needs {needs[0] if needs else 'numbers or dates'} in column {column.name!r}, but it has other "
            f"text in {counted(cases.count, 'row')}, such as {quoted([cases.example])}. Fix them, or compare the "
            "column as text, with = or LIKE."
        )
    reading = "whole" if reading in (".", ",") and is_whole else reading
    if reading in dates.ORDERS and survey.has_short_years:
        print(f"paribus: the dates in {column.name!r}, which --where uses, have {dates.CENTURIES}", file=sys.stderr)
    is_instant = reading in dates.ORDERS and survey.has_zones
    return Column(column.name, INSTANT if is_instant else READING_TYPES[reading], reading)
