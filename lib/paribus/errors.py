"""Refusals, and the phrases that their messages share."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """The data or the settings can't be used. The message names the cause and the way out."""


def refusal(problems: Sequence[str]) -> InputError:
    listed = f"{len(problems)} problems:" + "".join(f"\n  - {problem}" for problem in problems)
    return InputError(problems[0] if len(problems) == 1 else listed)


def refuse(problems: Sequence[str]) -> None:
    """Raise one error for all the problems, if there are any."""
    if problems:
        raise refusal(problems)


@contextmanager
def about_outcomes(outcomes: Sequence[str]) -> Iterator[None]:
    """A refusal says which of a run's outcomes it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"For {quoted(outcomes)}: {error}") from None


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


def percentage(share: float) -> str:
    """To two digits."""
    return f"{float(f'{100 * share:.2g}'):g}%"


def sentences(*parts: str | None) -> str:
    """Those that aren't None, one after the other."""
    return " ".join(part for part in parts if part)


def suggestion(name: str, known: Collection[str]) -> str:
    by_folded = {option.casefold(): option for option in known}
    near = [by_folded[match] for match in get_close_matches(name.casefold(), by_folded, cutoff=0.5)]
    return f"Did you mean {' or '.join(map(repr, near))}?" if near else f"Choose from {quoted(known, 20)}."
