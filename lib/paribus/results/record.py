"""The record: a result as result.json holds it. `to_record` makes it once, at the end of a run.

Whatever shows or stores a result reads its record, since that may come from any release.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

Record = dict[str, Any]
_MERGED = (
    "interval",
    "joint",
    "figures",
    "tables",
)  # a field of such a name lends its own fields to the row that holds it
_BY_ARM = (
    "effects",
    "means",
    "ratios",
    "group_tests",
    "folds",
    "balance",
    "sensitivity",
    "benchmarks",
    "heterogeneity",
    "quantiles",
    "distributions",
    "survival",
    "survival_curves",
)
_UNBOUNDED = {"lower": -math.inf, "upper": math.inf, "lower_joint": -math.inf, "upper_joint": math.inf}


def to_record(value: Any) -> Any:
    """A dataclass becomes a dict, without the fields that were left at a default of None. Infinity becomes None.

    A class that needs another form gives it by a method `to_keys`.
    """
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, str | int | float):
        return None if value in (math.inf, -math.inf) else value
    if hasattr(value, "to_keys"):
        return to_record(value.to_keys())
    if isinstance(value, Mapping):
        return {key: to_record(part) for key, part in value.items()}
    if not is_dataclass(value):
        return [to_record(part) for part in value]
    record: Record = {}
    for field in fields(value):
        part = getattr(value, field.name)
        if field.name in _MERGED:
            record |= to_record(part)
        elif part is not None or field.default is not None:
            record[field.name] = to_record(part)
    return record


def is_event_study(record: Record) -> bool:
    return "by_event_time" in record


def has_several_arms(record: Record) -> bool:
    return len(record["columns"].get("arms", ())) > 2


def with_infinite_ends(effect: Record) -> Record:
    """JSON has no infinity, so a record holds None at each end of an unbounded interval."""
    ends = {key: end for key, end in _UNBOUNDED.items() if key in effect and effect[key] is None}
    return effect | ends


def overall_ratios(comparison: Record, outcome: str) -> dict[str, Record]:
    """The first rows of their name, since a user's group can be called "all" too."""
    found: dict[str, Record] = {}
    for row in comparison.get("ratios", ()):
        if (row["outcome"], row["group"]) == (outcome, "all"):
            found.setdefault(row["quantity"], row)
    return found


def as_reduced_form(record: Record) -> Record:
    """The record of an instrument's own effects, which the diagnostics are about."""
    if "reduced_form" not in record:
        return record
    settings = record["settings"]
    roles = {"treatment": settings["instrument"], "outcome": [*settings["outcome"], settings["treatment"]]}
    return record | {"effects": record["reduced_form"], "settings": settings | roles}


def split_comparisons(record: Record) -> list[Record]:
    """A record of two arms for each treated arm."""
    if not has_several_arms(record):
        return [record]
    return [
        record
        | {key: [row for row in record[key] if row["arm"] == arm] for key in _BY_ARM if key in record}
        | {
            "diagnostics": diagnostics,
            "rows": record["rows"] | {"treated": record["rows"]["by_arm"][arm]},
            "columns": record["columns"] | {"treated": arm},
        }
        for arm, diagnostics in record["diagnostics"]["by_arm"].items()
    ]


def verdict_of(warnings: Iterable[Record]) -> Record:
    """Of a row that these warnings concern."""
    listed = list(warnings)
    codes = list(dict.fromkeys(each["code"] for each in listed))
    return {"serious": any(each.get("serious") for each in listed), "warnings": codes}
