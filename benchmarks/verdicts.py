"""The seeded study of the verdict: mistakes are planted in real tables, and the same tables are also left sound.

    python benchmarks/verdicts.py FOLDER [--runs N] [--sound-runs N] [--first-seed N] [--tables ...] [--mistakes ...]

The folder is that of real_data.py, with emails.csv.gz and catheter.csv.gz too. Each run draws some of a table's rows.
Finished runs are kept under build/. Try changes with --first-seed 10000, and keep seeds from 0 for the report.
"""

import argparse
import json
import os
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import paribus
from harness import WORK, heading, row, sized
from mistakes import MISTAKES, Study

NSW = ["age", "educ", "black", "hisp", "marr", "nodegree", "re74", "re75"]


@cache
def _read(folder, name):
    if (path := folder / f"{name}.csv.gz").exists():
        return pd.read_csv(path)
    return pd.read_stata(str(distribution("causaldata").locate_file(f"causaldata/{name}/{name}.dta")))


def _study(table, d, y, covariates, confounder, rows, random, **settings):
    table = table[covariates].assign(d=d.astype(int), y=y.astype(float))
    return Study(table.sample(min(sized(rows), len(table)), random_state=random), covariates, confounder, settings)


def _thinned(study, rows, random):
    """A trial becomes confounded: the treated with a high confounder are kept more, and the controls less."""
    table = study.table
    rank = table[study.confounder].rank(pct=True) - 0.5
    kept = table[random.random(len(table)) < expit(4 * rank * (2 * table.d - 1))]
    return study._replace(table=kept[:rows])


def _emails(folder, random, outcome):
    table = _read(folder, "emails").query("segment != 'Womens E-Mail'")
    return _study(table, table.segment != "No E-Mail", table[outcome], list(table)[:7], "recency", 50_000, random)


def email_visits(folder, random):
    return _thinned(_emails(folder, random, "visit"), 9_000, random)


def email_spending(folder, random):
    study = _emails(folder, random, "spend")
    return study._replace(table=study.table[:36_000])


def turnout(folder, random):
    table = _read(folder, "turnout").query("messages in ('Control', 'Neighbors')")
    covariates = ["sex", "yearofbirth", "primary2004", "hhsize"]
    study = _study(table, table.messages != "Control", table.primary2006, covariates, "yearofbirth", 60_000, random)
    return _thinned(study, 30_000, random)


def nsw(folder, random):
    table = _read(folder, "nsw_mixtape")
    return _study(table, table.treat, table.re78, NSW, "re75", 400, random)


def catheter(folder, random):
    table = _read(folder, "catheter")
    return _study(table, table.rhc == "Yes", table.death_d30, list(table)[2:], "surv2md1", 5_000, random)


def savings(folder, random):
    table = _read(folder, "savings")
    return _study(table, table.e401, table.net_tfa, list(table)[3:], "inc", 8_000, random)


def nhefs(folder, random):
    table = _read(folder, "nhefs")
    covariates = ["sex", "race", "age", "education", "smokeintensity", "smokeyrs", "exercise", "active", "wt71"]
    return _study(table, table.qsmk, table.wt82_71, covariates, "age", 1_400, random)


TABLES = {own.__name__: own for own in (email_visits, email_spending, turnout, nsw, catheter, savings, nhefs)}
BY_NAME = {own.__name__: own for own in MISTAKES}


def run(folder, table, mistake, seed):
    study, codes, column = TABLES[table](folder, np.random.default_rng(seed)), (), ""
    if mistake:
        study, codes, column = BY_NAME[mistake](study, np.random.default_rng([seed, *f"{table}{mistake}".encode()]))
    result = paribus.estimate(study.table, "d", "y", study.covariates, seed=seed, **study.settings)
    serious = [warning for warning in result.warnings if warning.serious]
    return {
        "table": table,
        "mistake": mistake,
        "seed": seed,
        "estimate": result.estimate,
        "std_error": result.std_error,
        "serious": [warning.code for warning in serious],
        "named": any(warning.code in codes and column in warning.message for warning in serious),
    }


def report(records):
    runs = pd.DataFrame(records).assign(warned=lambda runs: runs.serious.map(bool))
    sound = runs[runs.mistake == ""]
    heading("Sound tables", "table", "runs", "serious")
    for table, part in [*sound.groupby("table", sort=False), ("all", sound)]:
        row(f"`{table}`", len(part), f"{part.warned.mean():.2f}")
    spoilt = runs[runs.mistake != ""].merge(sound, on=["table", "seed"], suffixes=("", "_if_sound"))
    spoilt["moved"] = (spoilt.estimate - spoilt.estimate_if_sound).abs() > 2 * spoilt.std_error_if_sound
    heading("Planted mistakes", "mistake", "runs", "moved by over two errors", "of those, named", "serious at all")
    for mistake in (name for name in BY_NAME if name in set(spoilt.mistake)):
        part = spoilt[spoilt.mistake == mistake]
        moved = part[part.moved]
        row(f"`{mistake}`", len(part), len(moved), moved.named.sum(), moved.warned.sum())


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--mistakes", nargs="+", choices=BY_NAME, default=list(BY_NAME))
    parser.add_argument("--runs", type=int, default=sized(5, 1), help="of each mistake in each table")
    parser.add_argument("--sound-runs", type=int, default=sized(20, 1))
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--log", type=Path, default=WORK / "verdicts.jsonl")
    asked = parser.parse_args()
    planned = [
        (table, mistake, asked.first_seed + turn)
        for turn in range(max(asked.runs, asked.sound_runs))
        for table in asked.tables
        for mistake in ["", *(asked.mistakes if turn < asked.runs else ())]
    ]
    asked.log.parent.mkdir(parents=True, exist_ok=True)
    with open(asked.log, "a+") as log, ProcessPoolExecutor(asked.processes) as pool:
        log.seek(0)
        done = {(own["table"], own["mistake"], own["seed"]): own for own in map(json.loads, log)}
        tasks = {pool.submit(run, asked.folder, *task): task for task in planned if task not in done}
        for future in as_completed(tasks):
            done[tasks[future]] = future.result()
            print(json.dumps(future.result()), file=log, flush=True)
    report([done[task] for task in planned])


if __name__ == "__main__":
    main()
