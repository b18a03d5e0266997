"""Append a run's effects to a catalog table, so that the newest rows there are always those of the newest run."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

from paribus.engines.catalog import name_parts, sql_name
from paribus.engines.session import active_session
from paribus.errors import InputError, cause, quoted
from paribus.io.history import COLUMNS, LATER_COLUMNS, Entry, entries_of, series_of
from paribus.results.record import Record

_OF_ARMS = ("arm",)  # without which the rows of several arms couldn't be told apart


def check_effects_table(table: str, session: Any, *, session_ends: bool = False) -> None:
    """Refuse a table that couldn't take the effects, before the work is done."""
    parts = name_parts("The table of effects", table)
    if session_ends and _in_memory(parts, session):
        raise InputError(
            f"This Spark's catalog is in memory, so table {table} would be forgotten when the job ends. "
            "Run the job through spark-submit --conf spark.sql.catalogImplementation=hive, or name a table in a "
            "lasting catalog."
        )
    with _as_refusal(table):
        if session.catalog.tableExists(sql_name(parts)):
            found = _columns_of(sql_name(parts), session)
            if lacking := [f"{name} {kind}" for name, kind in COLUMNS.items() if found.get(name) != kind]:
                raise InputError(f"Table {table} isn't a table of effects: it lacks {quoted(lacking)}. Name a new one.")
        elif len(parts) > 1 and not session.catalog.databaseExists(sql_name(parts[:-1])):
            raise InputError(f"There is no schema {'.'.join(parts[:-1])} for table {table}. Create it first.")


def append_effects(
    record: Record, table: str, session: Any, source: str | None, where: str | None, folder: str | None = None
) -> bool:
    """Whether rows were added. They are not on a retry: when this run is already the latest of its series."""
    session = session or active_session()
    if session is None:
        raise InputError(f"Table {table} needs a Spark session, and none is active. Start one first.")
    check_effects_table(table, session)
    name, entries = sql_name(name_parts("The table of effects", table)), entries_of(record, source, where, folder)
    with _as_refusal(table):
        if not session.catalog.tableExists(name):
            _frame(entries, session).write.saveAsTable(name, mode="append")
            return True
        latest = _latest_runs(name, entries, session)
        if not (entries := [entry for entry in entries if latest.get(entry.series) != entry.run_id]):
            return False
        new, needed = _frame(entries, session), _OF_ARMS if any(own.has_several_arms for own in entries) else ()
        columns, found = dict(new.dtypes), _with_columns(name, dict(new.dtypes), needed, session)
        if needed and found["arm"] != "string":
            raise InputError(f"Table {table} has a column 'arm' that can't hold the arms' names. Name a new table.")
        in_order = [f"`{column}`" if columns.get(column) == kind else "NULL" for column, kind in found.items()]
        new.selectExpr(*in_order).write.insertInto(name)
    return True


def _frame(entries: Sequence[Entry], session: Any) -> Any:
    """It makes one file, so all of a run's rows appear or none."""
    rows = [row for entry in entries for row in entry.rows]
    columns = COLUMNS | LATER_COLUMNS | {column: "string" for entry in entries for column in entry.level_columns}
    return session.createDataFrame([tuple(map(row.get, columns)) for row in rows], _schema(columns)).coalesce(1)


def _latest_runs(name: str, entries: Sequence[Entry], session: Any) -> dict[str, str]:
    """The identity of the run that was written last, in each series of these treatments and this input."""
    first, table = entries[0].rows[0], session.table(name)
    is_alike = table["treatment"].isin([entry.rows[0]["treatment"] for entry in entries])
    for column in ("input", "input_filter"):
        is_alike &= table[column].isNull() if first[column] is None else table[column] == first[column]
    runs = table.where(is_alike).groupBy("run_id", "settings").agg({"written_at": "max"})
    latest = {}
    for run_id, settings, _ in runs.toDF("run_id", "settings", "last").orderBy("last").collect():
        with suppress(ValueError, TypeError, AttributeError):  # the user may have rows of their own there
            latest[series_of(json.loads(settings))] = run_id
    return latest


def _with_columns(name: str, wanted: dict[str, str], needed: Sequence[str], session: Any) -> dict[str, str]:
    """Add those that the table lacks, and give all that it then has. One who may only append still can."""
    from pyspark.errors import PySparkException

    found = _columns_of(name, session)
    if lacking := {column: kind for column, kind in wanted.items() if column not in found}:
        with nullcontext() if lacking.keys() & needed else suppress(PySparkException):
            session.sql(f"ALTER TABLE {name} ADD COLUMNS ({_schema(lacking)})")
            return _columns_of(name, session)  # a partition's column stays last
    return found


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
        has_catalog = len(name_parts("The table of effects", table)) == 3
        raise InputError(
            f"Can't append to table {table} ({cause(error)}). Check its name and your rights to it."
            + " A name of three parts must start with a catalog that this Spark has." * has_catalog
        ) from None
