"""Several results side by side: each effect, with its change from the one before."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping

from paribus.inference.changes import changes
from paribus.inference.family import sidak
from paribus.inference.intervals import Interval
from paribus.results.flat import flat_effects
from paribus.results.record import Record, has_several_arms
from paribus.results.shifts import find_shifts

_NO_CHANGE = dict.fromkeys(
    ("previous", "change", "change_std_error", "change_lower", "change_upper", "change_p_value", "change_p_adjusted")
) | {"moved": False}
_NORMAL = 1e6  # degrees of freedom. Release 0.1 stored none.


def compare_records(records: Mapping[str, Record]) -> Record:
    """An effect is compared with its like in the nearest earlier result that has one."""
    level = next(iter(records.values()))["settings"]["level"]
    effects, pairs, latest = list[Record](), list[tuple[Record, Record]](), dict[Hashable, Record]()
    for name, record in records.items():
        for flat in flat_effects(record):
            own = record.get("treatments", {}).get(flat["treatment"], record)
            row = {"name": name} | flat | {"has_arms": "columns" in own and has_several_arms(own)} | _NO_CHANGE
            effects.append(row)
            if row["estimate"] is not None:
                pairs += [(latest[key_of(row)], row)] if key_of(row) in latest else []
                latest[key_of(row)] = row
    _add_changes(pairs, level)
    return {
        "compared": [_described(name, record) for name, record in records.items()],
        "effects": effects,
        "warnings": find_shifts(records, pairs),
        "settings": {"level": level},
    }


def key_of(row: Record) -> Hashable:
    """What makes two rows the same effect. A lone treated arm may be 1 in one run, and True in another."""
    group = None if row["is_overall"] else frozenset(row["levels"].items()) or row["group"]
    return row["treatment"], row["has_arms"] and row["arm"], row["outcome"], group


def _add_changes(pairs: list[tuple[Record, Record]], level: float) -> None:
    """Each result's overall changes are a family, and its groups' another."""
    found = changes([_interval(earlier) for earlier, _ in pairs], [_interval(later) for _, later in pairs], level)
    family = defaultdict[Hashable, int](int)
    for _, later in pairs:
        family[later["name"], later["is_overall"]] += 1
    for (earlier, later), change in zip(pairs, found, strict=True):
        adjusted = max(float(sidak(change.p_value, family[later["name"], later["is_overall"]])), change.p_value)
        later.update(
            previous=earlier["name"],
            change=change.estimate,
            change_std_error=change.std_error,
            change_lower=change.lower,
            change_upper=change.upper,
            change_p_value=change.p_value,
            change_p_adjusted=adjusted,
            moved=adjusted < 1 - level,
        )


def _interval(row: Record) -> Interval:
    return Interval(row["estimate"], row["std_error"], -math.inf, math.inf, row["p_value"], row.get("df") or _NORMAL)


def _settings_used(record: Record) -> Record:
    """Of several treatments, each has its name in front where they don't all share it."""
    each = {name: own["settings"] for name, own in record.get("treatments", {}).items()}
    if not each:
        return dict(record["settings"])
    first, *others = each.values()
    shared = {key: value for key, value in first.items() if all(own.get(key) == value for own in others)}
    own = {f"{name}: {key}": value for name in each for key, value in each[name].items() if key not in shared}
    return {key: value for key, value in (shared | own).items() if not key.endswith("treatment")}


def _described(name: str, record: Record) -> Record:
    first = next(iter(record.get("treatments", {}).values()), record)
    return {
        "name": name,
        "period": record["settings"].get("period"),
        "rows": first["rows"]["read"],
        "source": record.get("source"),
        "settings": _settings_used(record),
        "failures": record.get("failures", {}),
        "release": record["run"]["versions"].get("paribus"),
    }
