"""Draw the report of a stored result anew."""

import argparse
from typing import Any

from paribus.api.load import open_folder
from paribus.each_result import Results
from paribus.engines.session import LazySession
from paribus.io.folder import locate_result, replace_report


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", help="a result of any release")
    parser.add_argument("--engine", choices=("local", "spark"), help="spark reaches a URI that only Spark can open")


def run(flags: dict[str, Any], engine: str) -> int:
    with LazySession() as session:
        spark = session.spark if flags.get("engine", engine) == "spark" else None
        folder = locate_result(flags["folder"], spark)
        result = open_folder(folder, spark)
        for own in (*(result.values() if isinstance(result, Results) else ()), result):
            print(replace_report(own._place, own._report(), spark))
    return 0
