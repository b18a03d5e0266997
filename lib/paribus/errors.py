"""Refusals, and the small checks that settings share."""

import math
import re
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from numbers import Integral, Real


class InputError(ValueError):
    """The data or the settings can't be used. The message names the cause and the way out."""


def refusal(problems: Sequence[str]) -> InputError:
    listed = f"{len(problems)} problems:" + "".join(f"\n  - {problem}" for problem in problems)
    return InputError(problems[0] if len(problems) == 1 else listed)


def refuse(problems: Sequence[str]) -> None:
    """Raise one error for all the problems, if there are any."""
    if problems:
        raise refusal(problems)


def cause(error: BaseException) -> str:
    """The first line of what a library said, without the codes that Spark puts round it."""
    said = str(getattr(error, "strerror", None) or getattr(error, "java_exception", error)).strip()
    line = (said or type(error).__name__).splitlines()[0]
    return re.sub(r"^\[[A-Z_.]+\] |\s*SQLSTATE.*|; line \d+.*", "", line)[:400].rstrip(".; ")


def quoted(values: Iterable[object], most: int = 8) -> str:
    shown = [repr(value if len(str(value)) <= 60 else str(value)[:57] + "...") for value in values]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(name: str, known: Collection[str]) -> str:
    by_folded = {option.casefold(): option for option in known}
    near = [by_folded[match] for match in get_close_matches(name.casefold(), by_folded, cutoff=0.5)]
    return f"Did you mean {' or '.join(map(repr, near))}?" if near else f"Choose from {quoted(known, 20)}."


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
