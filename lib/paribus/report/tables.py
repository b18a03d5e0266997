"""The tables that questions ask to have shown. They are all written in one way."""

from collections.abc import Iterator
from typing import NamedTuple

from paribus.questions import all_questions
from paribus.report import curves
from paribus.report.charts import MOST_ROWS, jointly
from paribus.report.numbers import amount, figure, interval, marked, p_value, shorten
from paribus.results.record import Record

_FIGURES = {"serious", "warnings"} | {
    "estimate",
    "std_error",
    "lower",
    "upper",
    "p_value",
    "df",
    "lower_joint",
    "upper_joint",
    "p_adjusted",
}


class ShownTable(NamedTuple):
    name: str
    title: str
    heads: list[str]
    rows: list[list[str]]
    left_out: int


def shown_tables(record: Record) -> Iterator[ShownTable]:
    for shown in filter(None, (question.shown for question in all_questions())):
        if shown.name not in curves.TABLES and (rows := record.get(shown.name)):
            cells = [_cells(row) for row in rows[:MOST_ROWS]]
            yield ShownTable(
                shown.name, shown.title, list(cells[0]), [list(own.values()) for own in cells], len(rows[MOST_ROWS:])
            )


def _cells(row: Record) -> dict[str, str]:
    """The row's own fields, and then its estimate with what there is of its intervals."""
    cells = {key.replace("_", " "): _written(value) for key, value in row.items() if key not in _FIGURES}
    if "std_error" in row:
        cells |= {
            "estimate": figure(row["estimate"], row["std_error"]),
            "interval": interval(row),
            "p": p_value(row["p_value"]),
        }
    if "p_adjusted" in row:
        cells |= {"joint interval": interval(jointly(row)), "adjusted p": p_value(row["p_adjusted"])}
    first = next(iter(cells))
    return cells | {first: marked(cells[first], row)}


def _written(value: object) -> str:
    if isinstance(value, float):
        return amount(value)
    return f"{value:,}" if isinstance(value, int) else shorten(value)
