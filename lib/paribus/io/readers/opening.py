"""Open the table that `--input` names."""

import os
import re
from typing import Any

from paribus.data.source import TableSource
from paribus.data.table import SparkTable, Table, engine_for
from paribus.engines.catalog import sql_name
from paribus.engines.local import LocalEngine
from paribus.engines.session import LazySession, has_jvm, has_spark
from paribus.errors import InputError, cause
from paribus.io.readers import frames
from paribus.io.readers.dataset import Dataset
from paribus.io.readers.delta import delta_dataset
from paribus.io.readers.files import reading
from paribus.io.readers.formats import ENDINGS
from paribus.io.readers.listing import Listing, list_files, partitions_of
from paribus.io.readers.logs import logs_above
from paribus.io.readers.table import FileTable, Reading
from paribus.io.readers.versions import Pinned, pin_catalog_table, pin_delta_folder
from paribus.io.stores import store_at
from paribus.io.stores.base import Source, is_uri, local_path, spark_path
from paribus.io.stores.hadoop import HadoopStore, has_own_file_system
from paribus.io.stores.served import ServedSource
from paribus.options import has_wildcard

LARGE = 1 << 30  # bytes on disk from which Spark is the default
_TABLE_NAME = re.compile(r"(\w+|`[^`]+`)(\.(\w+|`[^`]+`)){0,2}")


def open_table(source: str, settings: Reading, session: LazySession, engine: str, where: str | None) -> Table:
    where = where if where and where.strip() else None
    may_use_spark = engine == "spark" or (engine == "auto" and has_spark())
    found = _find(source, None) if source and (local_path(source) or not may_use_spark) else None
    if found and engine == "spark" and not is_uri(source) and has_own_file_system(session.spark):
        found = _find_on_cluster(source, session.spark) or found  # which is what Spark would read
    if found is None and source and may_use_spark:
        if _TABLE_NAME.fullmatch(source) and not source.lower().endswith(ENDINGS):
            table = _filtered(_catalog_table(source, session.spark), source, where)
            table.on_cluster = True
            return table
        if engine == "spark" or not local_path(source):
            found = _find_on_cluster(source, session.spark)
    if found is None:
        advice = "" if may_use_spark or not _TABLE_NAME.fullmatch(source) else " A catalog table needs --engine spark."
        raise InputError(f"There is no file or folder {source}. Check the path.{advice}")
    place, listing = found
    is_large = sum(file.size for file in listing.files) >= LARGE
    spark = session.spark if may_use_spark and (engine == "spark" or is_uri(source) or is_large) else None
    if listing.delta and spark and (pinned := _delta_frame(spark, listing, listing.delta)):
        table = _filtered(pinned, source, where)
    else:
        if listing.delta:
            dataset, version = delta_dataset(place, listing, listing.delta, where)
            read = TableSource(source, where, "delta", str(version))
        else:
            named = [name for name in settings.columns if not has_wildcard(name)]
            dataset, read = Dataset.of(place, listing, named, where), TableSource(source, where)
        table = FileTable(dataset, engine_for(spark) if spark else LocalEngine(), settings)
        table.source = read
    table.on_cluster = isinstance(place, HadoopStore)
    return table


def locate_output(location: str, table: Table) -> str:
    """A path without a scheme is on this machine only if the input is, and the driver's disk outlasts the job."""
    spark = table.engine.session
    if is_uri(location) or not has_own_file_system(spark):
        return location
    if not (table.on_cluster or spark.sparkContext.getConf().get("spark.submit.deployMode") == "cluster"):
        return location
    with reading(location):
        return HadoopStore(spark, location).qualified(location)


def _find(location: str, spark: Any) -> tuple[Source, Listing] | None:
    place, path = store_at(location, spark)
    if not is_uri(path) and (real := os.path.realpath(path).replace(os.sep, "/")) != path:
        path = real if any(logs for _, logs in logs_above(place, real)) else path  # a link must not get round a log
    return _listed(place, path)


def _listed(place: Source, path: str) -> tuple[Source, Listing] | None:
    with reading(path):
        listing = list_files(place, path)
    return (place, listing) if listing else None


def _find_on_cluster(location: str, spark: Any) -> tuple[Source, Listing] | None:
    """A URI, or a path that this machine lacks and the cluster's default file system may have."""
    if not has_jvm(spark):
        return _listed(ServedSource(spark), location.rstrip("/") if is_uri(location) else os.path.abspath(location))
    if not is_uri(location):
        with reading(location):
            location = HadoopStore(spark, location).qualified(location)
    return _find(location, spark)


def _filtered(pinned: Pinned, source: str, where: str | None) -> Table:
    table = SparkTable(frames.where(pinned.frame, where) if where else pinned.frame)
    table.source = TableSource(source, where, pinned.format, pinned.version)
    return table


def _catalog_table(name: str, spark: Any) -> Pinned:
    from pyspark.errors import AnalysisException

    try:
        frame = spark.table(name)
        _ = frame.schema
    except AnalysisException as error:
        if "NOT_FOUND" in str(error):
            raise InputError(f"There is no file, folder or catalog table {name}. Check the name.") from None
        raise InputError(f"Can't open the catalog table {name}: {cause(error)}.") from None
    return pin_catalog_table(spark, name, frame)


def _delta_frame(spark: Any, listing: Listing, root: str) -> Pinned | None:
    """The table, or one of its partitions. None for other parts of it, or if this Spark has no Delta Lake."""
    from pyspark.sql.functions import lit

    above, partitions = partitions_of(root, listing.root + "/")
    if above != root or not listing.is_folder:
        return None
    try:
        pinned = pin_delta_folder(spark, spark_path(root), spark.read.format("delta").load(spark_path(root)))
        frame = pinned.frame
        for key, value in partitions.items():
            column = frame[sql_name([key])]
            frame = frame.where(column.isNull() if value is None else column == lit(value))
        _ = frame.schema
    except Exception as error:  # its class differs by version, and between classic Spark and Connect
        if "DATA_SOURCE_NOT_FOUND" in str(error):
            return None
        raise InputError(f"Can't read the Delta table {root}: {cause(error)}.") from None
    return pinned._replace(frame=frame)
