"""The seeded study of large tables: how far off the estimate is, and whether the interval or the verdict says so.

    python benchmarks/large_tables.py [--designs ...] [--rows ...] [--runs N] [--first-seed N] [--method NAME]

The method DoubleML is the peer. Any other name labels the paribus that Python imports, so another release is run by
putting its `lib` on PYTHONPATH. Finished runs are kept under build/, so a study can be stopped and taken up again, and
the report shows all that are kept. Try changes with --first-seed 10000, and keep seeds from 0 for the report.
"""

import argparse
import json
import os
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from itertools import product
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

import large_designs
import paribus
from harness import WORK, heading, row, sized

DESIGNS = {
    design.__name__: design
    for design in (*large_designs.HARD, *large_designs.EASY, *large_designs.OTHERS, *large_designs.UNSEEN)
}
KEY = ["design", "rows", "method", "seed"]


def run(design, rows, method, seed):
    drawn, started = DESIGNS[design](rows, seed), time.perf_counter()
    if method == "DoubleML":
        from peers import double_ml

        with threadpool_limits(1):
            estimate, error = double_ml.fit(pd.get_dummies(drawn.table, dtype="float32"), seed=seed, threads=1)
        interval, serious, allowance = (estimate - 1.96 * error, estimate + 1.96 * error), [], 0.0
    else:
        result = paribus.estimate(drawn.table, "d", "y", **drawn.settings)
        estimate, error, interval = result.estimate, result.std_error, result.interval
        serious = [warning.code for warning in result.warnings if warning.serious]
        allowance = result.to_dict()["diagnostics"]["outcomes"][0].get("settling", {}).get("bias_allowance", 0.0)
    return dict(zip(KEY, (design, rows, method, seed), strict=True)) | {
        "error": estimate - drawn.truth,
        "std_error": error,
        "allowance": allowance,
        "oracle": drawn.oracle,
        "covered": bool(interval[0] <= drawn.truth <= interval[1]),
        "serious": serious,
        "seconds": time.perf_counter() - started,
    }


def report(records):
    runs = pd.DataFrame(records).astype({"oracle": float})
    warned = runs.serious.map(bool)
    runs = runs.assign(warned=warned, clean=runs.covered & ~warned, misled=~runs.covered & ~warned)
    figures = ("mean error", "std. error", "over the oracle's", "allowance")
    counts = ("cover", "with a clean verdict", "serious", "miss without a warning")
    heading("Large tables", "design", "rows", "method", "runs", *figures, *counts)
    for (design, rows, method), part in runs.groupby(KEY[:3]):
        over_oracle = f"{part.std_error.mean() / part.oracle.mean():.2f}" if part.oracle.notna().all() else ""
        sizes = (
            f"{part.error.mean():+.4f}",
            f"{part.std_error.mean():.4f}",
            over_oracle,
            f"{part.allowance.mean():.4f}",
        )
        tallies = (part[name].sum() for name in ("covered", "clean", "warned", "misled"))
        row(f"`{design}`", f"{rows:,}", method, len(part), *sizes, *tallies)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--rows", nargs="+", type=int, default=[sized(500_000)])
    parser.add_argument("--method", default="paribus")
    parser.add_argument("--runs", type=int, default=sized(10, 1))
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--log", type=Path, default=WORK / "large_tables.jsonl")
    asked = parser.parse_args()
    seeds = range(asked.first_seed, asked.first_seed + asked.runs)
    asked.log.parent.mkdir(parents=True, exist_ok=True)
    with open(asked.log, "a+") as log, ProcessPoolExecutor(asked.processes) as pool:
        log.seek(0)
        records = [json.loads(line) for line in log]
        done = {tuple(record[name] for name in KEY) for record in records}
        planned = (
            (design, rows, asked.method, seed) for seed, rows, design in product(seeds, asked.rows, asked.designs)
        )
        for future in as_completed([pool.submit(run, *task) for task in planned if task not in done]):
            records.append(future.result())
            print(json.dumps(records[-1]), file=log, flush=True)
    report(records)


if __name__ == "__main__":
    main()
