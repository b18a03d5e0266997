"""The seeded study of the intervals: bias, spread, mean standard error, coverage and serious warnings.

    python benchmarks/intervals.py [--designs ...] [--methods ...] [--rows ...] [--runs N] [--first-seed N]

Every method sees the same draws. Finished runs are kept under build/, so a study can be stopped and taken up again.
Pass --fresh after changing the estimator. Try changes with --first-seed 10000, and keep seeds from 0 for the report.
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

import paribus.runs.estimate
from hard_designs import DOUBTFUL, SOUND, Draw, equal_groups
from harness import WORK, heading, row, sized
from paribus.data.designs import DESIGNS, Design, parts_of
from paribus.data.table import as_table
from paribus.estimator import nuisances
from paribus.estimator.smoothers import SMOOTHERS
from paribus.settings import Settings

LOG = WORK / "intervals.jsonl"
ROWS = sized((2000, 20_000), (500,))
METHODS = [*SMOOTHERS, "DoubleML", "oracle"]
FIELDS = ["case", "rows", "seed", "method", "error", "std_error", "covered", "serious", "oracle", "groups_differ"]


def _rare(random, rows):
    """The smooth design, with its propensities scaled down to 2% on average."""
    population = DESIGNS["smooth"].draw(random, rows)
    return replace(population, propensity=population.propensity * 0.02 / 0.436)


SIMULATED = DESIGNS | {"rare": Design(_rare, 1.0)}
STUDIES = {design.__name__: design for design in (*SOUND, equal_groups, *DOUBTFUL)}  # each has one size
IN_DOUBT = {"kang_schafer", *(design.__name__ for design in DOUBTFUL)}


def planned_runs(case, rows, method):
    """At 400 runs, a coverage of 0.95 has a standard error of 0.011."""
    if method in ("DoubleML", "oracle"):
        return 0 if case in STUDIES else 50 if method == "DoubleML" else 400
    if method == Settings.smoother or case == "rare_treatment":
        return 400
    return 0 if rows == 20_000 or case == "many_features" else 100


@cache
def bound(case):
    """The least standard deviation at one row that a regular estimator can have."""
    truth = SIMULATED[case].draw(np.random.default_rng(0), sized(1_000_000))
    return np.sqrt(np.mean(1 / truth.propensity + 1 / (1 - truth.propensity)) + truth.effect.var())


def draw(case, rows, seed):
    if case in STUDIES:
        return STUDIES[case](seed)
    table = SIMULATED[case].table(rows, seed).to_pandas()
    return Draw(table, {"covariates": list(table)[2:]}, SIMULATED[case].effect, bound(case) / rows**0.5)


def oracle(design, table, seed):
    """The efficient estimate, from the true propensities and means. It shows how lucky the draws were."""
    parts = [design.population(len(table), seed, number)[0] for number in range(parts_of(len(table)))]
    propensity, untreated, effect = np.hstack([(part.propensity, part.untreated, part.effect) for part in parts])
    treated = table.d.to_numpy()
    noise = table.y.to_numpy() - untreated - treated * effect
    scores = effect + (treated / propensity - (1 - treated) / (1 - propensity)) * noise
    return scores.mean(), scores.std() / len(scores) ** 0.5


def run(case, rows, seed, methods):
    """The methods on one draw. The outcome models don't depend on the smoother, so they are fitted once."""
    drawn, fit, models, records = draw(case, rows, seed), nuisances.fit_outcome_models, [], []

    def fit_once(*arguments):
        models[:] = models or [fit(*arguments)]
        return models[0]

    def ours(smoother):
        settings = Settings("d", "y", smoother=smoother, **drawn.settings)
        with patch.object(nuisances, "fit_outcome_models", fit_once):
            result = paribus.runs.estimate.run(as_table(drawn.table), settings, with_units=False, quiet=True)
        effect, tests = result.effects.set_index("group").loc[drawn.group], result.to_dict()["group_tests"]
        serious = [each.code for each in result.warnings if each.serious and each.group in (None, drawn.group)]
        covered = bool(effect.lower <= drawn.truth <= effect.upper)
        return effect.estimate, effect.std_error, covered, serious, tests[0]["p_value"] < 0.05 if tests else None

    def peer(method):
        if method == "oracle":
            estimate, error = oracle(SIMULATED[case], drawn.table, seed)
        else:
            from peers import double_ml

            with threadpool_limits(1):
                estimate, error = double_ml.fit(drawn.table, "ate", seed, threads=1)
        return estimate, error, bool(abs(estimate - drawn.truth) <= 1.96 * error), [], None

    for method in methods:
        estimate, *found, differ = (ours if method in SMOOTHERS else peer)(method)
        records.append([case, rows, seed, method, estimate - drawn.truth, *found, drawn.oracle, differ])
    return records


def report(records):
    runs = pd.DataFrame(records, columns=FIELDS).astype({"oracle": float, "groups_differ": float})
    runs["warned"] = runs.serious.map(bool)
    runs["misled"] = ~runs.covered & ~runs.warned
    studied = dict(list(runs.groupby(["case", "rows", "method"], sort=False)))
    defaults = {(case, rows): part for (case, rows, method), part in studied.items() if method == Settings.smoother}

    figures = ("bias", "spread", "std. error", "over the oracle's", "coverage", "serious")
    heading("Studies that can be answered", "design", "runs", *figures, "the oracle's coverage")
    for (case, rows), part in defaults.items():
        if case not in IN_DOUBT:
            best = studied.get((case, rows, "oracle"))
            row(title(case, rows), *summary(part), "" if best is None else f"{best.covered.mean():.3f}")

    heading("Doubtful studies", "design", "runs", "coverage", "serious", "a miss without one", "the commonest")
    for (case, rows), part in defaults.items():
        if case in IN_DOUBT:
            shares = (f"{part[name].mean():.3f}" for name in ("covered", "warned", "misled"))
            row(title(case, rows), len(part), *shares, *(f"`{code}`" for code in part.serious.explode().mode()[:1]))

    others = [method for method in METHODS if method in set(runs.method) - {Settings.smoother, "oracle"}]
    heading("Other methods: coverage, or a miss without a serious warning (runs)", "design", *others)
    for case, rows in dict.fromkeys(key[:2] for key in studied if key[2] in others):
        parts, shown = [studied.get((case, rows, each)) for each in others], "misled" if case in IN_DOUBT else "covered"
        row(title(case, rows), *("" if p is None else f"{p[shown].mean():.3f} ({len(p)})" for p in parts))

    for method, part in runs[runs.case == "equal_groups"].groupby("method", sort=False):
        print(f"\nWith {method}, the test of equal groups rejects {part.groups_differ.mean():.3f} of {len(part)} runs.")


def title(case, rows):
    return f"`{case}`, {rows:,} rows" if rows else f"`{case}`"


def summary(part):
    sizes = (f"{part.error.mean():+.4f}", f"{part.error.std():.4f}", f"{part.std_error.mean():.4f}")
    over_oracle = f"{part.std_error.mean() / part.oracle.mean():.2f}" if part.oracle.notna().all() else ""
    return len(part), *sizes, over_oracle, f"{part.covered.mean():.3f}", f"{part.warned.mean():.3f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--designs", nargs="+", choices=[*SIMULATED, *STUDIES], default=[*SIMULATED, *STUDIES])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument(
        "--rows", nargs="+", type=int, default=ROWS, help="of the designs that have no size of their own"
    )
    parser.add_argument("--runs", type=int, default=sized(400, 2), help="at most")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--fresh", action="store_true")
    asked = parser.parse_args()
    draws = {
        (case, rows, asked.first_seed + turn): [each for each in asked.methods if turn < planned_runs(case, rows, each)]
        for case in asked.designs
        for rows in ([0] if case in STUDIES else asked.rows)
        for turn in range(asked.runs)
    }
    WORK.mkdir(parents=True, exist_ok=True)
    with open(LOG, "w+" if asked.fresh else "a+") as log, ProcessPoolExecutor(asked.processes) as pool:
        log.seek(0)
        done = {tuple(record[:4]): record for record in map(json.loads, log)}
        left = [(*key, [method for method in methods if (*key, method) not in done]) for key, methods in draws.items()]
        for future in [pool.submit(run, *task) for task in left if task[-1]]:
            for record in future.result():
                done[tuple(record[:4])] = record
                print(json.dumps(record), file=log, flush=True)
    report([done[*key, method] for key, methods in draws.items() for method in methods])


if __name__ == "__main__":
    main()
