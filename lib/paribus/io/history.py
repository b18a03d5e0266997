"""The rows of the table of effects, and which earlier runs a run takes the place of."""

import hashlib
import json
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime

from paribus.data.source import TableSource
from paribus.results.flat import flat_effects
from paribus.results.record import Record, has_several_arms, with_infinite_ends
from paribus.results.treatments import folders_of

# Users' tables have these columns, and their rows have identities made as below. Neither may change.
COLUMNS = {
    "run_id": "string",
    "written_at": "timestamp",
    "input": "string",
    "input_filter": "string",
    "treatment": "string",
    "outcome": "string",
    "group": "string",
    "estimand": "string",
    "estimate": "double",
    "std_error": "double",
    "lower": "double",
    "upper": "double",
    "p_value": "double",
    "n": "bigint",
    "warnings": "array<string>",
    "settings": "string",
}
# A new table has these too, and an older one is given them.
LATER_COLUMNS = {
    "arm": "string",
    **dict.fromkeys(("df", "lower_joint", "upper_joint", "p_adjusted"), "double"),
    "serious": "boolean",
    "verdict": "string",
    "period": "string",
    "is_overall": "boolean",
    **dict.fromkeys(("control_mean", "lift", "lift_lower", "lift_upper"), "double"),
    "lost_rows": "bigint",
    **dict.fromkeys(("input_version", "fingerprint", "release", "report"), "string"),
}
# The identities that are stored lack these settings.
_LATER_DEFAULTS = [
    ("target", "population"),
    ("calibrate", "auto"),
    ("repeats", 1),
    ("sensitivity", False),
    ("missing_outcomes", "drop"),
]
# A run may choose these by its data, or a pattern may, so they can differ between two runs of one settings file.
_CHOSEN = ("metric", "folds", "neighbors", "trees", "subsample", "min_leaf", "title")


@dataclass(frozen=True)
class Entry:
    """One treatment's part of a run."""

    run_id: str
    series: str
    rows: list[Record]
    level_columns: list[str]
    has_several_arms: bool


def entries_of(record: Record, source: str | None, where: str | None, folder: str | None) -> list[Entry]:
    """`source` and `where` stand in for what the record says was read. `folder` is where it is saved."""
    read = record.get("source", {})
    source, where = TableSource(source).input or read.get("input"), where or read.get("where")
    each = record.get("treatments", {record["settings"].get("treatment"): record})
    places = folders_of(each) if "treatments" in record else {}
    effects, now, entries = flat_effects(record), datetime.now(UTC), []
    columns = _level_columns(dict.fromkeys(name for row in effects for name in row["levels"]))
    for treatment, own in each.items():
        run = {
            "run_id": run_id(own, source, where, sorted(places)),
            "written_at": now,
            "input": source,
            "input_filter": where,
            "settings": json.dumps(own["settings"]),
            "period": own["settings"].get("period"),
            "input_version": read.get("version"),
            "fingerprint": own.get("source", {}).get("fingerprint"),
            "release": own["run"]["versions"].get("paribus"),
            "report": folder and "/".join(filter(None, (folder, places.get(treatment), "report.html"))),
        }
        rows = [
            run
            | with_infinite_ends(row)
            | {"verdict": _verdict(row)}
            | {columns[n]: v for n, v in row["levels"].items()}
            for row in effects
            if row["treatment"] == treatment
        ]
        entries.append(
            Entry(run["run_id"], series_of(own["settings"]), rows, [*columns.values()], has_several_arms(own))
        )
    return entries


def run_id(record: Record, source: str | None, where: str | None, family: Collection[str] = ()) -> str:
    """The same for the same data and settings. Nine digits leave out what differs between machines."""
    figures = [
        [
            effect["outcome"],
            effect["group"],
            effect["n"],
            *(f"{effect[key] or 0:.8e}" for key in ("estimate", "std_error")),
        ]
        for effect in record["effects"]
    ]
    settings = {key: f"{value:.8e}" if isinstance(value, float) else value for key, value in record["settings"].items()}
    settings = {key: value for key, value in settings.items() if (key, value) not in _LATER_DEFAULTS}
    identity = [source, where, settings, figures, *family]
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:32]


def series_of(settings: Record) -> str:
    """Runs on one input that were asked the same are a series. Each takes the place of the one before."""
    asked = {
        key: value for key, value in settings.items() if key not in _CHOSEN and (key, value) not in _LATER_DEFAULTS
    }
    return json.dumps(asked, sort_keys=True)


def _verdict(row: Record) -> str:
    return "serious" if row["serious"] else "notes" if row["warnings"] else "clean"


def _level_columns(names: Collection[str]) -> dict[str, str]:
    """Each column of `by` keeps its name, as far as every catalog can hold it and no other column has it."""
    columns: dict[str, str] = {}
    for name in names:
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        column = re.sub(r"[^a-z0-9_]+", "_", plain.lower()).strip("_")[:100]
        if not re.match("[a-z]", column):  # as with a name in another script
            column = f"group_{column or hashlib.sha256(name.encode()).hexdigest()[:8]}"
        while column in (*COLUMNS, *LATER_COLUMNS, *columns.values()):
            column = f"group_{column}"
        columns[name] = column
    return columns
