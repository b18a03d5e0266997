"""Declare a setting once, as a dataclass field. Flags, the keys of settings files and the reference follow from it."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

import numpy as np

from paribus.errors import InputError, quoted

Names = str | Sequence[str]


@dataclass(frozen=True)
class Option:
    help: str
    parse: Callable[[str], Any]  # from a flag's text
    key: str | None  # where it differs from the field's name


def option(default: Any, help: str, parse: Callable[[str], Any] = str, key: str | None = None) -> Any:
    return field(default=default, metadata={"option": Option(help, parse, key)})


def options_of(holder: Any) -> dict[str, tuple[str, Option]]:
    """The field name and the option behind each key of a dataclass."""
    declared = [(part.name, part.metadata["option"]) for part in fields(holder) if "option" in part.metadata]
    return {declaration.key or name: (name, declaration) for name, declaration in declared}


def values_of(holder: Any) -> dict[str, Any]:
    return {key: plain(getattr(holder, name)) for key, (name, _) in options_of(holder).items()}


def plain(value: Any) -> Any:
    """A value as JSON can hold it."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, tuple | list):
        return [plain(part) for part in value]
    if isinstance(value, Mapping):
        return {str(key): plain(part) for key, part in value.items()}
    return value if value is None or isinstance(value, str | int | float) else repr(value)


def names(text: str) -> list[str]:
    """Names between commas. A name that holds a comma goes in double quotes."""
    import csv

    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True), []) if name.strip()]


def switch(text: str) -> bool | str:
    return {"true": True, "false": False}.get(text.lower(), text)


def number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def numbers(text: str) -> Any:
    """One number, numbers between commas, or rows of them between semicolons."""
    rows = [[float(part) for part in row.split(",")] for row in text.split(";")]
    return rows if len(rows) > 1 else rows[0] if len(rows[0]) > 1 else rows[0][0]


def named(text: str) -> dict[str, str]:
    """Pairs such as name=value, between commas."""
    pairs = [pair.rpartition("=") for pair in names(text)]
    if not all(name for name, _, _ in pairs):
        raise ValueError(text)
    return {name.strip(): value.strip() for name, _, value in pairs}


def amounts(text: str) -> float | dict[str, float]:
    """One number, or a number for each of some names."""
    return {name: float(value) for name, value in named(text).items()} if "=" in text else float(text)


def quotients(text: str) -> dict[str, list[str]]:
    """Such as name=numerator/denominator, between commas."""
    return {name: [part.strip() for part in parts.split("/")] for name, parts in named(text).items()}


def has_wildcard(name: str) -> bool:
    return "*" in name or "?" in name


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} can't be {value!r}. Choose from {quoted(choices, 20)}.")


def check_whole(name: str, value: object, least: int, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least:,} to {most:,}, not {value!r}.")


def check_number(name: str, value: object, low: float, high: float = math.inf, *, ends: str = "()") -> None:
    """Check that the value lies in an interval, whose `ends` are written as in mathematics."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    above = number >= low if ends[0] == "[" else number > low
    below = number <= high if ends[1] == "]" else number < high
    if not (above and below):
        limits = f"{'at least' if ends[0] == '[' else 'above'} {low:g}"
        if high < math.inf:
            limits += f" and {'at most' if ends[1] == ']' else 'below'} {high:g}"
        raise InputError(f"{name} must be a number {limits}, not {value!r}.")
