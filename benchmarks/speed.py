"""The speed benchmark. Run it on an idle machine, for some sections or for all:

    python benchmarks/speed.py [SECTION ...]

Ours and the peers run as whole processes on the same file, one after the other.
"""

import os
import socket
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import large_designs
import paribus
from harness import (
    ENVIRONMENT,
    MILLION,
    ROOT,
    SUBMIT,
    WORK,
    compare,
    comparison,
    flags,
    has_peer,
    heading,
    in_process,
    measure,
    on_spark,
    peer,
    plain_run,
    row,
    simulated,
    sized,
    warm_up,
)
from paribus.data.designs import DESIGNS
from paribus.neighbors import INDICES
from parts import boosting, diagnostics, mllib, recall, search
from scale import hundred_million, overhead, pieces, skew, ten_million
from shapes import binary, shapes, strata


def million():
    path = simulated("smooth", MILLION)
    comparison("A million rows of smooth", "DoubleML")
    rival = peer("double_ml.py", path)
    for name, run in (
        ("DoubleML", rival),
        ("spark-submit", plain_run(MILLION)),
        ("in one process", in_process(path)),
    ):
        compare(name, run, rival, 1)


def beside_double_ml(design):
    """Our run and DoubleML's on a million rows, and the true effect. DoubleML gets indicators for the categories."""
    drawn, path = design(MILLION, 0), WORK / f"{design.__name__}.parquet"
    drawn.table.to_parquet(path, row_group_size=MILLION // 8)
    pd.get_dummies(drawn.table, dtype="float32").to_parquet(coded := path.with_suffix(".coded.parquet"))
    return on_spark(path), peer("double_ml.py", coded), drawn.truth


def engagement():
    ours, rival, truth = beside_double_ml(large_designs.engagement)
    comparison("A million rows of engagement", "DoubleML")
    compare("DoubleML", rival, rival, truth)
    compare("spark-submit", ours, rival, truth)


def hard():
    heading(
        "A million rows of each hard design", "design", "spark-submit, seconds", "DoubleML, seconds", "ratio", "peak MB"
    )
    for design in large_designs.HARD:
        ours, rival, _ = beside_double_ml(design)
        seconds = f"{ours.seconds:.1f}", f"{rival.seconds:.1f}", f"{ours.seconds / rival.seconds:.2f}"
        row(f"`{design.__name__}`", *seconds, ours.memory)


def synapse():
    """SYNAPSE_ML names a Python environment with Spark 3.5 and synapseml 1.1.3, and with a folder `jars`.

    That folder holds what `make .jars/synapse/ready` fetches.
    SynapseML's LightGBM listens on every address, so it runs in a Linux network namespace with only the loopback.
    """
    path, home = simulated("smooth", MILLION), Path(os.environ.get("SYNAPSE_ML", sys.prefix)).absolute()
    ours, python = plain_run(MILLION), home / "bin" / "python"
    runs = {"spark-submit": ours}
    if has_peer("SynapseML", python, "-c", "import synapse.ml.causal"):
        alone = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
        own = ["env", f"PATH={python.parent}{os.pathsep}{os.environ['PATH']}", f"PYSPARK_PYTHON={python}"]
        submit = [*alone, *own, *SUBMIT, "--jars", home / "jars" / "*.jar"]
        runs["SynapseML, one fit and no interval"] = peer("synapse_ml.py", path, launcher=submit)
    heading("A million rows of smooth on Spark", "run", "seconds", "over ours", "estimate", "peak MB")
    for name, run in runs.items():
        row(
            name, f"{run.seconds:.1f}", f"{run.seconds / ours.seconds:.2f}", f"{run.effect['estimate']:.4f}", run.memory
        )
    print("\nThe ATE is 1. The effect that SynapseML estimates, with weights e(1 − e), is 1.01.")


def notebook():
    path, script = simulated("smooth", MILLION), [*SUBMIT, ROOT / "benchmarks" / "notebook.py"]
    heading("A million rows of smooth, as a Spark data frame", "session", "seconds", "by --input", "ratio")
    warm = np.median(measure([*script, path, "warm"]).output["turns"], axis=0)
    new = measure([*script, path]).seconds, plain_run(MILLION).seconds
    for name, (frame, file) in {"in use": warm, "new, with its start": new}.items():
        row(name, f"{frame:.1f}", f"{file:.1f}", f"{frame / file:.2f}")


def methods():
    pairs = [*(f"neighbors {index}" for index in INDICES), "kernel exact", "local-linear exact"]
    path, default = simulated("smooth", MILLION), plain_run(MILLION)
    comparison("A million rows of smooth, through spark-submit", "the default")
    for pair in [*pairs, "forest auto"]:
        more = "--smoother {} --index {}".format(*pair.split())
        compare(pair, default if pair == "neighbors exact" else on_spark(path, more), default, 1)


def small():
    """Within this process, and after a first call of each."""
    from peers import double_ml

    def seconds(function, *arguments, **settings):
        function(*arguments, **settings)
        started = time.perf_counter()
        function(*arguments, **settings)
        return time.perf_counter() - started

    def show(rows, name, theirs, ours):
        cells = (f"{theirs:.2f}", f"{ours:.3f}", f"{theirs / ours:.1f}") if theirs else ("", f"{ours:.3f}", "")
        row(f"{rows:,}", name, *cells)

    has_matching = has_peer("R's Matching", "Rscript", "-e", "library(Matching)")
    heading("Small tables of smooth", "rows", "peer", "its seconds", "ours", "times as fast")
    table = DESIGNS["smooth"].table(sized(40_000)).to_pandas()
    roles, first = ("d", "y", list(table.columns[2:])), table.head(sized(5000))
    table.to_csv(WORK / "small.csv", index=False)
    matching = {"smoother": paribus.Neighbors(16), "outcome_model": "linear"}
    show(len(first), "DoubleML", seconds(double_ml.fit, first), seconds(paribus.estimate, first, *roles))
    theirs = has_matching and peer("matching.R", WORK / "small.csv", launcher=["Rscript"]).output["seconds"]
    show(len(table), "Match()", theirs, seconds(paribus.estimate, table, *roles, **matching))


def first_run():
    heading("5,000 rows in one process, with an empty cache of compiled code", "run", "seconds")
    with tempfile.TemporaryDirectory() as cache:
        command = ["paribus", "estimate", *flags(simulated("smooth", sized(5000)))]
        first, second = (measure(command, environment=ENVIRONMENT | {"NUMBA_CACHE_DIR": cache}).seconds for _ in "12")
    for name, seconds in (("first", first), ("second", second), ("compiling", first - second)):
        row(name, f"{seconds:.1f}")


def wide():
    path = simulated("wide", MILLION)
    comparison("A million rows of wide", "DoubleML")
    rival, ours = peer("double_ml.py", path), on_spark(path)
    compare("DoubleML", rival, rival, 1)
    compare("spark-submit", ours, rival, 1)
    print(ours.output["index"])


def connect():
    """The server is new, so its first run pays for warming up, as the classic engine's does."""
    path = simulated("smooth", MILLION)
    comparison("A million rows of smooth on each Spark engine", "classic")
    classic = plain_run(MILLION)
    compare("classic", classic, classic, 1)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    binding = [f"--conf=spark.connect.grpc.binding.{key}" for key in ("address=127.0.0.1", f"port={port}")]
    command = [
        *SUBMIT,
        *binding,
        "--class",
        "org.apache.spark.sql.connect.service.SparkConnectServer",
        "spark-internal",
    ]
    started = time.perf_counter()
    server = psutil.Popen(command, env=ENVIRONMENT, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, cwd=WORK)
    try:
        while server.poll() is None and not any(c.laddr.port == port for c in server.net_connections()):
            time.sleep(0.2)
        remote = ENVIRONMENT | {"SPARK_REMOTE": f"sc://127.0.0.1:{port}"}
        run = measure(["paribus", "estimate", "--engine", "spark", *flags(path)], environment=remote)
        with_start = time.perf_counter() - started
    finally:
        server.terminate()
        server.wait()
    compare(run.output["run"]["engine"], run, classic, 1)
    compare("with starting the server", replace(run, seconds=with_start), classic, 1)


SECTIONS = {
    section.__name__.replace("_", "-"): section
    for section in (
        first_run,
        search,
        boosting,
        small,
        overhead,
        million,
        engagement,
        hard,
        synapse,
        notebook,
        connect,
        diagnostics,
        methods,
        wide,
        recall,
        mllib,
        ten_million,
        hundred_million,
        pieces,
        skew,
        strata,
        binary,
        shapes,
    )
}

if __name__ == "__main__":
    chosen = [SECTIONS[name] for name in sys.argv[1:] or SECTIONS]
    warm_up()
    for section in chosen:
        section()
