"""Each effect as one row that stands alone, for a table that holds those of many runs."""

from collections.abc import Iterator

from paribus.results.record import Record, is_event_study
from paribus.results.verdicts import with_overall, with_verdicts


def flat_effects(record: Record) -> list[Record]:
    """Of any kind of result, from any release. What that lacks is None."""
    if "treatments" in record:
        return [dict(row) for row in record["effects"]]
    record = with_verdicts(record)
    return list(_of_event_study(record) if is_event_study(record) else _of_estimate(record))


def _of_estimate(record: Record) -> Iterator[Record]:
    settings, rows, means = record["settings"], record["rows"], _means(record)
    levels = {group["name"]: group["levels"] for group in record.get("groups", ())}
    for row, is_overall in with_overall(record["effects"]):
        own = means.get((row.get("arm"), row["outcome"], None if is_overall else row["group"]), {})
        lift = own.get("lift", {})
        yield (
            {"treatment": settings.get("treatment") or settings["dose"]}
            | row
            | {
                "is_overall": is_overall,
                "levels": {} if is_overall else levels.get(row["group"], {}),
                "control_mean": own.get("control", {}).get("estimate"),
                "control_std_error": own.get("control", {}).get("std_error"),
                "lift": lift.get("estimate"),
                "lift_std_error": lift.get("std_error"),
                "lift_lower": lift.get("lower"),
                "lift_upper": lift.get("upper"),
                "lost_rows": rows.get("dropped_by_outcome", {}).get(row["outcome"], rows["dropped"]),
            }
        )


def _means(record: Record) -> dict[tuple[str | None, str, str | None], Record]:
    """By arm, outcome and group, which is None for the whole. With an instrument, they aren't the compliers'."""
    found: dict[tuple[str | None, str, str | None], Record] = {}
    for row in () if "instrument" in record["settings"] else record.get("means", ()):
        if row["quantity"] == "control":  # it comes first, and the whole's before any group's
            whole = row.get("arm"), row["outcome"], None
            key = (*whole[:2], row["group"]) if whole in found else whole
        found.setdefault(key, {})[row["quantity"]] = row
    return found


def _of_event_study(record: Record) -> Iterator[Record]:
    settings = record["settings"]
    first = {"outcome": settings["outcome"][0], "group": "all"} | record["overall"]  # release 0.2 had no others
    for row, is_overall in with_overall(record.get("overall_effects", [first])):
        yield (
            {"treatment": settings["first_treated"], "estimand": "att"} | row | {"is_overall": is_overall, "levels": {}}
        )
