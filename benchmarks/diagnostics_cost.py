"""The CPU seconds that the diagnostics and the report take in one run on a Parquet file, imports included."""

import json
import sys
import time

import pyarrow.parquet as pq

import paribus
from paribus import pipeline
from paribus.diagnostics.findings import Findings
from paribus.diagnostics.tallies import TableTallies

seconds = {"diagnostics": 0.0}


def timed(function):
    def call(*arguments):
        started = time.thread_time()
        value = function(*arguments)
        seconds["diagnostics"] += time.thread_time() - started
        return value

    return call


if __name__ == "__main__":
    for owner, name in ((TableTallies, "of"), (Findings, "of_comparison"), (pipeline, "find_outliers")):
        setattr(owner, name, timed(getattr(owner, name)))
    table = pq.read_table(sys.argv[1])
    result = paribus.estimate(table, "d", "y", table.column_names[2:])
    started = time.process_time()
    result._report()
    print(json.dumps(seconds | {"report": time.process_time() - started}))
