"""Numbers and names as the summary and the page write them."""

import math
from collections.abc import Iterable

from paribus.results.record import Record

DOUBT = "⚠ "


def figure(value: float | None, error: float | None) -> str:
    """A value, down to the second digit of its standard error. A group that an instrument doesn't move has neither."""
    if value is None or error is None:
        return "–"
    scale = error if error > 1e-9 * abs(value) else abs(value) / 100
    decimals = 1 - math.floor(math.log10(scale)) if scale else 0
    return f"{value:z,.{max(decimals, 0)}f}" if decimals <= 8 and abs(value) < 1e15 else f"{value:.3e}"


def amount(value: float) -> str:
    """A value that has no standard error, to three digits or more."""
    return figure(value, abs(value) / 10)


def common_error(rows: Iterable[Record]) -> float:
    """By which to write a column, so that all its numbers have the same decimals."""
    return min(
        (row["std_error"] for row in rows if row["std_error"] and row["std_error"] > 1e-9 * abs(row["estimate"])),
        default=0,
    )


def interval(row: Record, error: float = 0) -> str:
    if row["lower"] is None:
        gap = row.get("excluded")
        return f"up to {amount(gap[0])}, or from {amount(gap[1])}" if gap else "unbounded"
    return " to ".join(figure(row[end], error or row["std_error"]) for end in ("lower", "upper"))


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def shorten(name: object, most: int = 60) -> str:
    """Long names tend to differ at their ends, so the middle goes."""
    text, half = str(name), most // 2
    return text if len(text) <= most else f"{text[:half]}…{text[1 - half :]}"


def verdict(row: Record) -> str:
    return "don't trust" if row.get("serious") else ""


def marked(label: str, row: Record) -> str:
    return DOUBT + label if row.get("serious") else label
