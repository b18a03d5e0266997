"""Draw the report of a stored result anew."""

import argparse
from typing import Any

from paribus.engines.session import LazySession
from paribus.io.folder import locate_result, read_record, refusing_damage, replace_report


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", help="a result of any release")
    parser.add_argument("--engine", choices=("local", "spark"), help="spark reaches a URI that only Spark can open")


def run(flags: dict[str, Any], engine: str) -> int:
    from paribus.report.page import render

    with LazySession() as session:
        spark = session.spark if flags.get("engine", engine) == "spark" else None
        folder = locate_result(flags["folder"], spark)
        with refusing_damage(folder):
            page = render(read_record(folder, spark))
        print(replace_report(folder, page, spark))
    return 0
