"""Add each row's predicted effect, whether to treat it and its best arm, from a stored result that has modifiers."""

import argparse
import json
from typing import Any

from paribus.cli.job import ENGINES
from paribus.engines.session import LazySession
from paribus.errors import counted
from paribus.io.folder import (
    FORMAT,
    PREDICTION,
    check_target,
    locate_result,
    read_record,
    refusing_damage,
    write_folder,
)
from paribus.io.readers.failures import refusing_bad_input
from paribus.io.readers.opening import locate_output, open_table
from paribus.io.stores.base import local_path
from paribus.questions.heterogeneity.prediction import Prediction, describe_counts


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--result", required=True, metavar="FOLDER", help="that `estimate` wrote, with --modifiers")
    parser.add_argument("--input", required=True, help="a file, a folder, a glob or a catalog table")
    parser.add_argument("--where", default=None, help="a Spark SQL condition that rows must meet")
    parser.add_argument("--output", required=True, metavar="FOLDER", help="for the rows, in Parquet")
    parser.add_argument("--overwrite", action="store_true", default=False, help="replace an earlier prediction")
    parser.add_argument("--engine", choices=ENGINES, help="spark, local, or auto to choose by the input")


def run(flags: dict[str, Any], engine: str) -> int:
    engine, result, overwrite = flags.get("engine", engine), flags["result"], flags["overwrite"]
    with LazySession() as session, refusing_bad_input(flags["where"]):
        spark = session.spark if engine == "spark" else None
        folder = locate_result(result, spark)
        with refusing_damage(folder):
            prediction = Prediction.of(read_record(folder, spark))
        table = open_table(flags["input"], prediction, session, engine, flags["where"])
        output, spark = locate_output(flags["output"], table), table.engine.session
        check_target(output, spark, PREDICTION, overwrite=overwrite)
        rows, counts = prediction.add_to(table)
        record = json.dumps({"format": FORMAT, "result": result, **counts}, indent=1)
        write_folder(output, {PREDICTION.record: record}, rows, spark, PREDICTION, overwrite=overwrite)
    wrote = f"Wrote {counted(counts['rows'], 'row')} to {local_path(output) or output}"
    print(*filter(None, (wrote, describe_counts(counts))), sep="\n")
    return 0
