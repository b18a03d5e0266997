"""Estimate from a Spark data frame, as a notebook does. Run by speed.py, with spark-submit and a Parquet file.

With `warm` after the file, the session is used first, and the same file is then read both ways in turn.
"""

import io
import json
import sys
import time
from contextlib import redirect_stdout

from pyspark.sql import SparkSession

import paribus
from harness import sized
from paribus.cli.main import main


def from_frame():
    result = paribus.estimate(spark.read.parquet(path), "d", "y", covariates)
    result.release()
    return result.to_dict()


def from_file():
    with redirect_stdout(io.StringIO()):
        main(
            ["estimate", "--input", path, "--treatment=d", "--outcome=y", "--covariates", ",".join(covariates)],
            engine="spark",
        )


def seconds(function):
    started = time.perf_counter()
    function()
    return time.perf_counter() - started


if __name__ == "__main__":
    spark, path = SparkSession.builder.getOrCreate(), sys.argv[1]
    covariates = spark.read.parquet(path).columns[2:]
    record = from_frame()
    if sys.argv[2:] == ["warm"]:
        record["turns"] = [(seconds(from_frame), seconds(from_file)) for _ in range(sized(3, 1))]
    print(json.dumps(record))
