"""Append a run's effects to a catalog table, once however often the run is repeated."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from datetime import UTC, datetime
from typing import Any

from paribus.engines.catalog import name_parts, sql_name
from paribus.engines.session import active_session
from paribus.errors import InputError, cause, quoted
from paribus.results.record import Record, has_several_arms, with_infinite_ends
from paribus.results.verdicts import with_verdicts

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
# A new table has these too. An older one gets `serious`, and the others only when it must tell several arms apart.
_LATER_COLUMNS = {"arm": "string"} | dict.fromkeys(("df", "lower_joint", "upper_joint", "p_adjusted"), "double")
_LATER_COLUMNS["serious"] = "boolean"
# The identities that are stored lack these settings.
_LATER_DEFAULTS = [
    ("target", "population"),
    ("calibrate", "auto"),
    ("repeats", 1),
    ("sensitivity", False),
    ("missing_outcomes", "drop"),
]


def run_id(record: Record, source: str | None, where: str | None) -> str:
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
    return hashlib.sha256(json.dumps([source, where, settings, figures], sort_keys=True).encode()).hexdigest()[:32]


def check_effects_table(table: str, session: Any, *, session_ends: bool = False) -> None:
    """Refuse a table that couldn't take the effects, before the work is done."""
    parts = name_parts("The table of effects", table)
    if session_ends and _in_memory(parts, session):
        raise InputError(
            f"This Spark's catalog is in memory, so table {table} would be forgotten when the job ends. "
            "Set spark.sql.catalogImplementation=hive, or name a table in a lasting catalog."
        )
    with _as_refusal(table):
        if session.catalog.tableExists(sql_name(parts)):
            found = _columns_of(sql_name(parts), session)
            if lacking := [f"{name} {kind}" for name, kind in COLUMNS.items() if found.get(name) != kind]:
                raise InputError(f"Table {table} isn't a table of effects: it lacks {quoted(lacking)}. Name a new one.")
        elif len(parts) > 1 and not session.catalog.databaseExists(sql_name(parts[:-1])):
            raise InputError(f"There is no schema {'.'.join(parts[:-1])} for table {table}. Create it first.")


def append_effects(record: Record, table: str, session: Any, source: str | None, where: str | None) -> bool:
    """Whether rows were added. They are not if the table already has this run."""
    session = session or active_session()
    if session is None:
        raise InputError(f"Table {table} needs a Spark session, and none is active. Start one first.")
    from pyspark.errors import PySparkException

    check_effects_table(table, session)
    name, identity = sql_name(name_parts("The table of effects", table)), run_id(record, source, where)
    run = {
        "run_id": identity,
        "written_at": datetime.now(UTC),
        "input": source,
        "input_filter": where,
        "treatment": record["settings"]["treatment"],
        "settings": json.dumps(record["settings"]),
    }
    columns = COLUMNS | _LATER_COLUMNS
    rows = [tuple(map((run | with_infinite_ends(row)).get, columns)) for row in with_verdicts(record)["effects"]]
    new = session.createDataFrame(rows, _schema(columns)).coalesce(1)  # one file, so all of a run's rows appear or none
    with _as_refusal(table):
        if not session.catalog.tableExists(name):
            new.write.saveAsTable(name, mode="append")
            return True
        if not session.table(name).where(f"run_id = '{identity}'").isEmpty():
            return False
        found = _columns_of(name, session)
        wanted = _LATER_COLUMNS if has_several_arms(record) else ["serious"]
        if lacking := {column: _LATER_COLUMNS[column] for column in wanted if column not in found}:
            # One who may only append still can, as long as the rows needn't be told apart by their arm.
            with nullcontext() if "arm" in lacking else suppress(PySparkException):
                session.sql(f"ALTER TABLE {name} ADD COLUMNS ({_schema(lacking)})")
                found |= lacking
        if has_several_arms(record) and found["arm"] != "string":
            raise InputError(f"Table {table} has a column 'arm' that can't hold the arms' names. Name a new table.")
        in_order = [f"`{column}`" if columns.get(column) == kind else "NULL" for column, kind in found.items()]
        new.selectExpr(*in_order).write.insertInto(name)
    return True


def _schema(columns: dict[str, str]) -> str:
    return ", ".join(f"`{column}` {kind}" for column, kind in columns.items())


def _columns_of(name: str, session: Any) -> dict[str, str]:
    return {column.lower(): kind for column, kind in session.table(name).dtypes}


def _in_memory(parts: list[str], session: Any) -> bool:
    in_other_catalog = len(parts) > 1 and session.conf.get(f"spark.sql.catalog.{parts[0]}", None)
    if in_other_catalog or session.catalog.currentCatalog() != "spark_catalog":
        return False
    return session.conf.get("spark.sql.catalogImplementation") == "in-memory"


@contextmanager
def _as_refusal(table: str) -> Iterator[None]:
    from pyspark.errors import PySparkException

    try:
        yield
    except PySparkException as error:
        raise InputError(
            f"Can't append to table {table} ({cause(error)}). Check its name and your rights to it."
        ) from None
