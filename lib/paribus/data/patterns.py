"""Patterns in lists of columns, such as prev_*. A star stands for any text, and a question mark for one character."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from paribus.data.names import folded, positions_of
from paribus.errors import InputError, quoted, suggestion
from paribus.options import has_wildcard
from paribus.settings import Settings

_MEASURED = ("outcome", "placebo", "before")


def with_patterns_expanded(settings: Settings, names: Sequence[str], measured: Sequence[str] = ()) -> Settings:
    """A pattern gives the table's columns in their order, but for those that already have a part which excludes this.

    So the covariates "*" are all the columns that play no other part. `measured` are other studies' outcomes, which
    nothing should be adjusted for either.
    """
    lists = {key: getattr(settings, key) for key in Settings.LISTS}
    if not any(is_pattern(entry, names) for entries in lists.values() for entry in entries):
        return settings
    taken = [*settings.single_columns, *(entry for key in _MEASURED for entry in lists[key])]
    lists["outcome"] = expand("outcome", settings.outcome, names, [*taken, *settings.covariates, *settings.strata])
    lists["before"] = _paired(settings, lists["outcome"], names)
    taken += [*lists["outcome"], *lists["before"], *settings.ratio_parts]
    lists["placebo"] = expand("placebo", settings.placebo, names, [*taken, *settings.covariates])
    for key in ("covariates", "exact", "by", "modifiers"):
        lists[key] = expand(key, lists[key], names, [*taken, *lists["placebo"], *measured])
    adjusted = {folded(name) for key in ("covariates", "modifiers", "exact", "by") for name in lists[key]}
    others = [name for name in names if folded(name) not in adjusted]
    lists["categorical"] = expand("categorical", settings.categorical, names, others)
    lists["benchmarks"] = expand("benchmarks", settings.benchmarks, names, [*others, *lists["exact"], *lists["by"]])
    return replace(settings, **lists)


def is_pattern(entry: str, names: Sequence[str]) -> bool:
    """A column that has this very name comes first."""
    return has_wildcard(entry) and not positions_of(entry, names)


def expand(key: str, entries: Sequence[str], names: Sequence[str], excluded: Iterable[str] = ()) -> tuple[str, ...]:
    """No pattern repeats a column that the list already has."""
    expanded, barred = list[str](), set(map(folded, excluded))
    for entry in entries:
        if not is_pattern(entry, names):
            expanded.append(entry)
            continue
        matching = [name for name in names if matches(entry, name)]
        if not matching:
            raise InputError(f"No column matches {entry!r}, in {key}. {suggestion(entry, names)}")
        if not (free := [name for name in matching if folded(name) not in barred]):
            raise InputError(
                f"{entry!r}, in {key}, matches only {quoted(matching)}, which can't have that part in this run. "
                "Change the pattern, or leave it out."
            )
        listed = set(map(folded, [*entries, *expanded]))
        expanded += [name for name in free if folded(name) not in listed]
    return tuple(expanded)


def matches(pattern: str, name: str) -> re.Match[str] | None:
    wildcards = {"*": "(.*)", "?": "(.)"}
    expression = "".join(wildcards.get(sign, re.escape(sign)) for sign in folded(re.sub(r"\*+", "*", pattern)))
    return re.fullmatch(expression, folded(name), re.DOTALL)


def _paired(settings: Settings, outcomes: Sequence[str], names: Sequence[str]) -> tuple[str, ...]:
    """An outcome's earlier column is the one in which the wildcards stand for the same text."""
    if not (settings.before and any(is_pattern(entry, names) for entry in (*settings.outcome, *settings.before))):
        return settings.before

    def wildcards(entry: str) -> list[str]:
        return re.findall(r"\*+|\?", entry) if is_pattern(entry, names) else []

    if list(map(wildcards, settings.outcome)) != list(map(wildcards, settings.before)):
        raise InputError(
            "outcome and before are paired, so a pattern in one needs a like pattern at the same place in the other, "
            "as in spend_* and prev_spend_*. Or name each column."
        )
    pairs = dict(zip(settings.outcome, settings.before, strict=True))

    def earlier(outcome: str) -> str:
        if outcome in pairs:
            return pairs[outcome]
        match, pattern = next((found, pairs[own]) for own in pairs if (found := matches(own, outcome)))
        texts = iter(match.groups())
        return re.sub(r"\*+|\?", lambda _: next(texts), pattern)

    return tuple(map(earlier, outcomes))
