"""How the cost grows with the table: the figures behind the forecast for a cluster. Sections of speed.py."""

import json
import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from harness import (
    MILLION,
    ROOT,
    WORK,
    compare,
    comparison,
    flags,
    heading,
    in_process,
    measure,
    on_spark,
    peer,
    plain_run,
    row,
    simulated,
    sized,
)
from paribus.data.designs import DESIGNS

sys.path += [str(ROOT / "tests"), str(ROOT / "tests" / "platforms")]

_SMALL_BLOCK = 500
_PARTITIONS = sized(3815, 10)  # of a billion rows
_FILES = sized(1670, 4)  # as many as the tasks that read a billion rows of Parquet


def _logged(run):
    """What `run` gives with an event log, each task's seconds, shuffled bytes and pieces, and the events' counts."""
    with tempfile.TemporaryDirectory() as folder:
        settings = {"enabled": "true", "dir": folder, "compress": "false", "rolling.enabled": "false"}
        done = run([f"--conf=spark.eventLog.{key}={value}" for key, value in settings.items()])
        (log,) = Path(folder).glob("[!.]*")
        tasks, counts = [], Counter()
        with log.open() as lines:
            for event in map(json.loads, lines):
                counts[event["Event"].removeprefix("SparkListener")] += 1
                if event["Event"] == "SparkListenerTaskEnd":
                    task = event["Task Metrics"]
                    written = (task["Shuffle Write Metrics"][f"Shuffle {own} Written"] for own in ("Bytes", "Records"))
                    tasks.append((task["Executor Run Time"] / 1000, *written))
    return done, pd.DataFrame(tasks, columns=["seconds", "bytes", "pieces"]), counts


def _sizes(*millions):
    columns = ("seconds", "tiles", "copies of a donor", "shuffled bytes a row", "task µs a row", "longest task")
    heading("What Spark did", "million rows", *columns, "error", "std. error", "peak MB")
    for size in millions:
        run, tasks, _ = _logged(lambda spark, rows=size * MILLION: on_spark(simulated("smooth", rows), spark=spark))
        index, each = run.output["index"], tasks.sum() / size
        costs = f"{each.bytes / MILLION:.0f}", f"{each.seconds:.1f}", f"{tasks.seconds.max():.1f}"
        answer = f"{run.effect['estimate'] - 1:+.4f}", f"{run.effect['std_error']:.4f}"
        row(size, f"{run.seconds:.1f}", index["tiles"], index["donor_copies"], *costs, *answer, run.memory)


def overhead():
    """What Spark costs where there is little to do. The counts come from another run, so that the log takes no time."""
    rows = sized(20_000)
    path = simulated("smooth", rows)
    here, there = in_process(path), on_spark(path)
    *_, counts = _logged(lambda spark: on_spark(path, spark=spark))
    heading(f"{rows:,} rows of smooth", "run", "seconds", "jobs", "stages", "tasks", "peak MB")
    row("in one process", f"{here.seconds:.1f}", "", "", "", here.memory)
    row(
        "spark-submit",
        f"{there.seconds:.1f}",
        counts["JobEnd"],
        counts["StageCompleted"],
        counts["TaskEnd"],
        there.memory,
    )


def ten_million():
    ours, rival = plain_run(10 * MILLION), peer("double_ml.py", simulated("smooth", 10 * MILLION))
    comparison("Ten million rows of smooth", "DoubleML")
    compare("DoubleML", rival, rival, 1)
    compare("spark-submit", ours, rival, 1)


def hundred_million():
    """It takes about 60 GB of disk."""
    try:
        _sizes(10, 100)
    finally:
        (WORK / f"smooth-{100 * MILLION}.parquet").unlink(missing_ok=True)


def pieces():
    """As many tasks as a billion rows would have, and a tenth of that, with small blocks on a standalone cluster."""
    from standalone import standalone_cluster

    columns = ("tiles", "tasks", "pieces", "pieces a partition", "most of a task", "seconds", "seconds a partition")
    heading(f"Blocks of {_SMALL_BLOCK} rows on two workers", "partitions", *columns, "peak MB")
    # A condition makes Spark read the files, and these settings give each file a task.
    settings = {"sql.files.maxPartitionBytes": "1m", "sql.files.openCostInBytes": "1m", "executor.extraJavaOptions": ""}
    settings["python.unix.domain.socket.enabled"] = "true"
    more = ["--cell-size", _SMALL_BLOCK, "--outcome-model", "linear", "--where", "d >= 0"]
    with tempfile.TemporaryDirectory() as folder, standalone_cluster(Path(folder), sys.executable) as cluster:
        submit = [*cluster.submit, *(f"--conf=spark.{key}={value}" for key, value in settings.items())]
        for share in (10, 1):
            partitions, files = _PARTITIONS // share, WORK / "small-blocks"
            table, step = DESIGNS["smooth"].table(partitions * _SMALL_BLOCK), _SMALL_BLOCK * _PARTITIONS // _FILES
            shutil.rmtree(files, ignore_errors=True)
            files.mkdir(parents=True)
            for first in range(0, len(table), step):
                pq.write_table(table.slice(first, step), files / f"{first}.parquet")
            job = [ROOT / "jobs" / "estimate.py", *flags(files / "0.parquet"), "--input", files, *more]
            run, tasks, _ = _logged(lambda spark, job=job: measure([*submit, *spark, *job]))
            total = tasks.pieces.sum()
            counts = f"{len(tasks):,}", f"{total:,}", round(total / partitions), tasks.pieces.max()
            times = f"{run.seconds:.0f}", f"{run.seconds / partitions:.2f}"
            row(f"{partitions:,}", run.output["index"]["tiles"], *counts, *times, run.memory)


def skew():
    """The blocks are a quarter of the usual size, so that there are sixteen."""
    table = pd.read_parquet(simulated("smooth", MILLION))
    number = np.arange(len(table))
    table["_place"] = np.where(number % 2, 0, 1 + number // 2 % 1000)
    table.to_parquet(WORK / "shape.parquet", row_group_size=MILLION // 4)
    roles = {
        "stratum": "--exact _place",
        "cluster": "--cluster _place",
        "level": "--covariates x0,x1,x2,x3,x4,_place --categorical _place",
    }
    heading("Half of a million rows in one", "role", "seconds", "seconds of all tasks", "longest task", "peak MB")
    for role, more in roles.items():
        run, tasks, _ = _logged(
            lambda spark, more=more: on_spark(WORK / "shape.parquet", f"{more} --cell-size 65536", spark)
        )
        row(role, f"{run.seconds:.1f}", f"{tasks.seconds.sum():.0f}", f"{tasks.seconds.max():.1f}", run.memory)
