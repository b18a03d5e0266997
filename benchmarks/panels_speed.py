"""The speed of event studies. Run it on an idle machine:

python benchmarks/panels_speed.py long
python benchmarks/panels_speed.py diff-diff [PYTHON [UNITS]]  # that Python has diff-diff
python benchmarks/panels_speed.py spark [UNITS [FLAG ...]]
"""

import sys
import threading
import time
from contextlib import suppress

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

import paribus
from harness import MILLION, ROOT, SUBMIT, WORK, has_package, heading, measure, peer, row, sized
from panel_designs import LARGE, X, panel, run, walks

FLAGS = f"--json --unit unit --time time --first-treated start --outcome y --covariates {','.join(X)}".split()


def long():
    """Fifty years and forty cohorts, with 2% of the rows missing, beside one estimate on as many rows."""
    years, random = sized(50, 12), np.random.default_rng(0)
    starts = np.append(np.zeros(80, int), np.repeat(np.arange(8, years - 2), 6))
    table = walks(0, starts, years, x=random.normal(size=len(starts))).sample(frac=0.98, random_state=0)
    plain = table.assign(x=random.normal(size=len(table)), d=random.random(len(table)) < 0.4)
    runs = {
        "one estimate, with a covariate": lambda: paribus.estimate(plain, "d", "y", ["x"]),
        "the event study, with a covariate": lambda: run(table, covariates="x", comparison="not-yet"),
    }
    heading(f"{len(table):,} rows", "run", "seconds, the least of five")
    for name, once in runs.items():
        seconds = []
        for _ in range(sized(5, 1)):
            started, _ = time.perf_counter(), once()
            seconds.append(time.perf_counter() - started)
        row(name, f"{min(seconds):.2f}")


def stored(units):
    path, step = WORK / f"panel-{units}.parquet", min(units, 100_000)
    WORK.mkdir(parents=True, exist_ok=True)
    if not path.exists():
        parts = (panel(first, step, *LARGE)[0].eval(f"unit = unit + {first}") for first in range(0, units, step))
        tables = map(pa.Table.from_pandas, parts)
        with pq.ParquetWriter(path, (first := next(tables)).schema) as writer:
            writer.write_table(first)
            for table in tables:
                writer.write_table(table)
    return path


def diff_diff(python=sys.executable, units=MILLION // 2):
    """Their overall effect is another average, so the errors are compared at each event time and cohort too."""
    command = [sys.executable, "-m", "paribus", "event-study", "--engine", "local", *FLAGS, "--input"]
    measure([*command, stored(sized(2_000, 250))])  # compiles
    ours, theirs = measure([*command, stored(int(units))]), None
    if has_package("diff-diff", python):
        theirs = peer("diff_diff_panel.py", "study", stored(int(units)), ",".join(X), launcher=[python])
    heading(f"{int(units):,} units", "run", "seconds", "overall std. error", "peak MB")
    for name, done in (("in one process", ours), ("diff-diff, doubly robust", theirs)):
        if done:
            row(name, f"{done.seconds:.1f}", f"{done.output['overall']['std_error']:.5f}", done.memory)
    if theirs:
        _compare_errors(ours, theirs)


def _compare_errors(ours, theirs):
    heading("Our standard errors over theirs", "table", "least", "most")
    for name, key in (("by_event_time", "event_time"), ("by_cohort", "cohort")):
        ratios = [own["std_error"] / theirs.output[name][str(own[key])][1] for own in ours.output[name]]
        row(f"`{name}`", f"{min(ratios):.3f}", f"{max(ratios):.3f}")


def spark(units=5 * MILLION, *more):
    path, workers, stopped = stored(int(units)), [0], threading.Event()

    def count_workers():
        while not stopped.wait(0.5):
            with suppress(psutil.Error):
                daemons = [
                    own for own in psutil.Process().children(True) if "pyspark.daemon" in " ".join(own.cmdline())
                ]
                workers.append(sum(own.parent() in daemons for own in daemons))

    threading.Thread(target=count_workers, daemon=True).start()
    done = measure([*SUBMIT, ROOT / "jobs" / "event_study.py", "--engine", "spark", "--input", path, *FLAGS, *more])
    stopped.set()
    heading(f"{int(units):,} units on Spark, with two cores", "seconds", "estimate", "most workers", "peak MB")
    row(f"{done.seconds:.1f}", f"{done.output['overall']['estimate']:.4f}", max(workers), done.memory)


SECTIONS = {own.__name__.replace("_", "-"): own for own in (long, diff_diff, spark)}

if __name__ == "__main__":
    SECTIONS[sys.argv[1]](*sys.argv[2:])
