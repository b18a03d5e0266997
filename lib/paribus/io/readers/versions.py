"""Hold a Delta or Iceberg table at one version, so that the version which is recorded is the one that is read."""

from contextlib import suppress
from typing import Any, NamedTuple


class Pinned(NamedTuple):
    frame: Any
    format: str | None = None
    version: str | None = None


def pin_catalog_table(spark: Any, name: str, frame: Any) -> Pinned:
    """A view, or a table that refuses time travel, as one with a row filter does, is read as it is."""
    with suppress(Exception):  # the class differs by catalog, by version, and between classic Spark and Connect
        described = {row[0]: row[1] for row in spark.sql(f"DESCRIBE TABLE EXTENDED {name}").collect()}
        kind = str(described.get("Provider")).lower()
        if kind in ("delta", "iceberg"):
            version = _delta_version(spark, name) if kind == "delta" else _iceberg_snapshot(spark, name)
            pinned = spark.sql(f"SELECT * FROM {name} VERSION AS OF {version}")
            if pinned.schema == frame.schema:  # Iceberg's columns can change without a snapshot
                return Pinned(pinned, kind, str(version))
    return Pinned(frame)


def pin_delta_folder(spark: Any, path: str, frame: Any) -> Pinned:
    with suppress(Exception):
        version = _delta_version(spark, f"delta.`{path.replace('`', '``')}`")
        pinned = spark.read.format("delta").option("versionAsOf", version).load(path)
        if pinned.schema == frame.schema:
            return Pinned(pinned, "delta", str(version))
    return Pinned(frame)


def _delta_version(spark: Any, name: str) -> int:
    return int(spark.sql(f"DESCRIBE HISTORY {name} LIMIT 1").collect()[0]["version"])


def _iceberg_snapshot(spark: Any, name: str) -> int:
    """Of the branch that the session reads."""
    branches = dict(spark.sql(f"SELECT name, snapshot_id FROM {name}.refs").collect())
    return int(branches.get(spark.conf.get("spark.wap.branch", None)) or branches["main"])
