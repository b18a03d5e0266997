"""Numbers as the summary and the page write them."""

import math

from paribus.results.record import Record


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


def interval(row: Record) -> str:
    if row["lower"] is None:
        gap = row.get("excluded")
        return f"up to {amount(gap[0])}, or from {amount(gap[1])}" if gap else "unbounded"
    return f"{figure(row['lower'], row['std_error'])} to {figure(row['upper'], row['std_error'])}"


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}"
