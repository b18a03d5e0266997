"""The record of a result, as result.json holds it.

A record is made for each comparison of a treated arm with the control. They are then joined into one, whose rows name
their arm. With two arms, that is all that joining changes.
"""

import math
from collections.abc import Sequence
from typing import Any

Record = dict[str, Any]
_TABLES = ("effects", "means", "ratios", "group_tests", "folds", "balance")
_ANALYSES = ("sensitivity", "benchmarks", "heterogeneity")  # made from the joined record, if they are asked for
_UNBOUNDED = {"lower": -math.inf, "upper": math.inf, "lower_joint": -math.inf, "upper_joint": math.inf}


def is_event_study(record: Record) -> bool:
    return "by_event_time" in record


def has_several_arms(record: Record) -> bool:
    return len(record["columns"].get("arms", ())) > 2


def with_infinite_ends(effect: Record) -> Record:
    """JSON has no infinity, so a record holds None at each end of an unbounded interval."""
    ends = {key: end for key, end in _UNBOUNDED.items() if key in effect and effect[key] is None}
    return effect | ends


def overall_effects(comparison: Record) -> dict[str, Record]:
    """Each outcome's effect over all groups, which is its first."""
    return dict(reversed({row["outcome"]: row for row in reversed(comparison["effects"])}.items()))


def overall_ratios(comparison: Record, outcome: str) -> dict[str, Record]:
    rows = (row for row in reversed(comparison.get("ratios", ())) if (row["outcome"], row["group"]) == (outcome, "all"))
    return dict(reversed({row["quantity"]: row for row in rows}.items()))


def join_comparisons(comparisons: Sequence[Record]) -> Record:
    first = comparisons[0]
    by_arm = dict(zip(first["columns"]["arms"][1:], comparisons, strict=True))
    joined = first | {key: [row | {"arm": arm} for arm, own in by_arm.items() for row in own[key]] for key in _TABLES}
    joined["warnings"] = _join_warnings(by_arm, first["columns"]["arms"][0])
    if has_several_arms(first):
        joined["diagnostics"] = {"by_arm": {arm: own["diagnostics"] for arm, own in by_arm.items()}}
    return joined


def gravest_first(warnings: list[Record]) -> list[Record]:
    """The serious before the notes, and within each grade those about the whole before those about a group."""
    return sorted(warnings, key=lambda warning: (not warning["serious"], warning["group"] is not None))


def _join_warnings(by_arm: dict[str, Record], control: str) -> list[Record]:
    """One that every comparison has is about the whole."""
    first, *others = ({tuple(warning.values()): warning for warning in own["warnings"]} for own in by_arm.values())
    common = set(first).intersection(*others)
    warnings = [warning | {"arm": None} for key, warning in first.items() if key in common] + [
        warning | {"arm": arm, "message": f"For {arm!r} against {control!r}: {warning['message']}"}
        for arm, own in by_arm.items()
        for warning in own["warnings"]
        if tuple(warning.values()) not in common
    ]
    return gravest_first(warnings)


def split_comparisons(record: Record) -> list[Record]:
    """A record of two arms for each comparison."""
    if not has_several_arms(record):
        return [record]
    return [
        record
        | {key: [row for row in record[key] if row["arm"] == arm] for key in (*_TABLES, *_ANALYSES) if key in record}
        | {
            "diagnostics": diagnostics,
            "rows": record["rows"] | {"treated": record["rows"]["by_arm"][arm]},
            "columns": record["columns"] | {"treated": arm},
        }
        for arm, diagnostics in record["diagnostics"]["by_arm"].items()
    ]
