"""The seeded study of the intervals: bias, spread, mean standard error and coverage.

    python benchmarks/intervals.py [--designs ...] [--methods ...] [--rows ...] [--runs N]

Every method sees the same draws. Finished runs are kept under build/, so a study can be stopped and taken up again.
Pass --fresh after changing the estimator.
"""

import argparse
import json
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from harness import WORK, heading, row
from paribus import api, pipeline
from paribus.designs import DESIGNS, Design
from paribus.settings import Settings
from paribus.tables.table import as_table

LOG = WORK / "intervals.jsonl"
METHODS = ["neighbors", "kernel", "local-linear", "forest", "DoubleML"]
DOUBTS = {"model-dependent", "poor-overlap", "imbalance", "heavy-weights"}
# For each method, by rows. At 400 runs, a coverage has a standard error of 0.011. DoubleML takes longer than the rest.
RUNS = {2000: (1000, 400, 400, 400, 50), 20_000: (500, 400, 400, 400, 50), 1_000_000: (3, 1, 1, 1, 1)}


def _rare(random, rows):
    """The smooth design, with its propensities scaled down to 2% on average."""
    population = DESIGNS["smooth"].draw(random, rows)
    return replace(population, propensity=population.propensity * 0.02 / 0.436)


CASES = {name: (design, "ate") for name, design in DESIGNS.items()}
CASES |= {"smooth-att": (DESIGNS["smooth"], "att"), "rare": (Design(_rare, 1.0), "ate")}


@cache
def truth_and_bound(case):
    """The true effect, and the least standard deviation at one row that a regular estimator can have."""
    design, estimand = CASES[case]
    population = design.draw(np.random.default_rng(0), 2_000_000)
    propensity, effect = population.propensity, population.effect
    if estimand == "ate":
        return design.effect, np.sqrt(np.mean(1 / propensity + 1 / (1 - propensity)) + effect.var())
    truth = np.average(effect, weights=propensity)
    variance = np.mean(propensity / (1 - propensity) + propensity * (effect - truth) ** 2)
    return truth, np.sqrt(variance) / propensity.mean()


def run(case, rows, seed, methods):
    """The methods on one draw. The outcome models don't depend on the smoother, so they are fitted once."""
    design, estimand = CASES[case]
    table, fit, models, records = design.table(rows, seed), pipeline.fit_outcome_models, [], []

    def fit_once(*arguments):
        models[:] = models or [fit(*arguments)]
        return models[0]

    for method in methods:
        if method == "DoubleML":
            from peers import double_ml

            with threadpool_limits(1):
                found = [*double_ml.fit(table.to_pandas(), estimand, seed), []]
        else:
            settings = Settings("d", "y", table.column_names[2:], estimand=estimand, smoother=method)
            with patch.object(pipeline, "fit_outcome_models", fit_once):
                result = api.run(as_table(table), settings, with_units=False, quiet=True)
            found = [result.estimate, result.std_error, [warning.code for warning in result.warnings]]
        records.append([case, rows, seed, method, *found])
    return records


def report(records):
    sizes, shares = ("bias", "spread", "mean std. error"), ("coverage", "warned", "misses warned")
    heading("95% intervals", "design", "rows", "method", "runs", *sizes, "spread over the bound", *shares)
    runs = pd.DataFrame(records, columns=["case", "rows", "seed", "method", "estimate", "std_error", "warnings"])
    for (case, rows, method), part in runs.groupby(["case", "rows", "method"], sort=False):
        truth, bound = truth_and_bound(case)
        errors = part.estimate - truth
        covered, warned = errors.abs() <= 1.96 * part.std_error, ~part.warnings.map(DOUBTS.isdisjoint)
        sizes = (f"{errors.mean():+.4f}", f"{errors.std():.4f}", f"{part.std_error.mean():.4f}")
        shares = (f"{covered.mean():.3f}", f"{warned.mean():.2f}", f"{warned[~covered].sum()} of {(~covered).sum()}")
        row(case, f"{rows:,}", method, len(part), *sizes, f"{errors.std() * rows**0.5 / bound:.2f}", *shares)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--designs", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--rows", nargs="+", type=int, choices=RUNS, default=list(RUNS))
    parser.add_argument("--runs", type=int, default=1000, help="at most")
    parser.add_argument("--fresh", action="store_true")
    asked = parser.parse_args()
    draws = {
        (case, rows, seed): [method for method in asked.methods if seed < RUNS[rows][METHODS.index(method)]]
        for case in asked.designs
        for rows in asked.rows
        for seed in range(asked.runs)
    }
    WORK.mkdir(parents=True, exist_ok=True)
    with open(LOG, "w+" if asked.fresh else "a+") as log, ProcessPoolExecutor(os.cpu_count()) as pool:
        log.seek(0)
        done = {tuple(record[:4]): record for record in map(json.loads, log)}
        left = [
            (*draw, [method for method in methods if (*draw, method) not in done]) for draw, methods in draws.items()
        ]
        for future in [pool.submit(run, *task) for task in left if task[-1]]:
            for record in future.result():
                done[tuple(record[:4])] = record
                print(json.dumps(record), file=log, flush=True)
    report([done[*draw, method] for draw, methods in draws.items() for method in methods])


if __name__ == "__main__":
    main()
