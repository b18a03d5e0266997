"""The record, gathered by outcome, and the choice of what to show where there is too much."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from typing import TypeVar

from paribus.report.numbers import figure
from paribus.results.record import Record, overall_ratios

T = TypeVar("T")


@dataclass(frozen=True)
class Finding:
    """What the run found for one outcome. Each effect also holds its `control`, `treated` and any `lift`."""

    outcome: str
    overall: Record
    groups: list[Record]
    test: Record | None
    model: Record  # empty for a ratio metric


def gather(record: Record) -> list[Finding]:
    # Means are paired with effects by position, since a user's group can be called "all" too.
    means: list[Record] = []
    for row in record["means"]:
        if row["quantity"] == "control":
            means.append({})
        means[-1][row["quantity"]] = row
    effects = (effect | own for effect, own in zip(record["effects"], means, strict=True))
    tests = {test["outcome"]: test for test in record["group_tests"]}
    models = {model["outcome"]: model for model in record["diagnostics"]["outcomes"]}
    return [
        Finding(outcome, overall | overall_ratios(record, outcome), groups, tests.get(outcome), models.get(outcome, {}))
        for outcome, (overall, *groups) in groupby(effects, itemgetter("outcome"))
    ]


def has_propensity_model(record: Record) -> bool:
    return any(map(record["settings"].get, ("trim", "sensitivity"))) or record["settings"]["estimand"] == "overlap"


def highest(items: Sequence[T], most: int, *merits: Callable[[T], float]) -> list[T]:
    """At most so many items, in their own order. The merits take turns to pick their best."""
    rankings = [sorted(range(len(items)), key=[-merit(item) for item in items].__getitem__) for merit in merits]
    picked = list(dict.fromkeys(place for turn in zip(*rankings, strict=True) for place in turn))
    return [items[place] for place in sorted(picked[:most])]


def errors_from(value: float, row: Record) -> float:
    """How many of its standard errors an estimate lies from a value."""
    return 0.0 if row["estimate"] is None else abs(row["estimate"] - value) / max(row["std_error"], 1e-300)


def percent(lift: Record, key: str = "estimate") -> str:
    return figure(100 * lift[key], 100 * lift["std_error"]) + "%"


def percent_interval(lift: Record) -> str:
    return f"{percent(lift, 'lower')} to {percent(lift, 'upper')}"
