"""Set stored results side by side, and test whether each effect moved."""

import argparse
import sys
from typing import Any

from paribus.api.compare import compare
from paribus.api.load import open_folder
from paribus.cli.flags import WARNED, show
from paribus.engines.session import LazySession
from paribus.errors import InputError, quoted
from paribus.io.folder import check_target, locate_result
from paribus.io.stores.base import is_uri, local_path
from paribus.io.stores.hadoop import HadoopStore, has_own_file_system
from paribus.options import check_choice, names

_FAILURES = ("moved", "shifted-data", "serious", "unlike-results")


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", nargs="+", metavar="FOLDER", help="results of any kind and release, earliest first")
    parser.add_argument("--names", type=names, help="one for each (default: their periods, or else their folders)")
    parser.add_argument("--output", metavar="FOLDER", help="for result.json and report.html")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier result")
    parser.add_argument("--fail-on", type=names, help="moved or shifted-data: exit with 3 after writing the result")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument("--engine", choices=("local", "spark"), help="spark reaches a URI that only Spark can open")


def run(flags: dict[str, Any], engine: str) -> int:
    given, output, overwrite = flags.get("names"), flags.get("output"), flags.get("overwrite", False)
    for code in flags.get("fail_on", ()):
        check_choice("--fail-on", code, _FAILURES)
    if given and not len(set(given)) == len(given) == len(flags["folders"]):
        raise InputError(f"--names has {quoted(given)}. Give a different name for each folder.")
    with LazySession() as session:
        spark = session.spark if flags.get("engine", engine) == "spark" else None
        folders = [locate_result(folder, spark) for folder in flags["folders"]]
        if output and is_uri(folders[-1]) and not is_uri(flags["folders"][-1]) and has_own_file_system(spark):
            output = output if is_uri(output) else HadoopStore(spark, output).qualified(output)  # beside its inputs
        if output:
            check_target(output, spark, overwrite=overwrite)
            if (local_path(output) or output).rstrip("/") in [folder.rstrip("/") for folder in folders]:
                raise InputError(f"{output} is one of the results that are compared. Name another folder for --output.")
        results = [open_folder(folder, spark) for folder in folders]
        comparison = compare(dict(zip(given, results, strict=True)) if given else results)
        if output:
            comparison.save(output, overwrite=overwrite)
    show(
        comparison._json()
        if flags.get("json")
        else f"{comparison}" + f"\n\nSaved in {comparison._place}" * bool(output)
    )
    found = {code for own in comparison.warnings for code in (own.code, *["serious"] * own.serious)}
    found |= {"moved" for row in comparison.to_dict()["effects"] if row["moved"] and row["is_overall"]}
    if fired := [code for code in flags.get("fail_on", ()) if code in found]:
        print(f"paribus: failing on {', '.join(fired)}", file=sys.stderr)
    return WARNED if fired else 0
