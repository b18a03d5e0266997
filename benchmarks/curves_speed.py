"""What quantiles and survival cost: over the plain run on Spark, and beside DoubleML's quantiles.

python benchmarks/curves_speed.py spark double-ml --rows 1000000
"""

import argparse

import numpy as np
import pandas as pd

from harness import MILLION, WORK, heading, in_process, on_spark, peer, row, simulated, sized

NINE = "--quantiles 0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9"
PATIENCE = 11  # times our own seconds on Spark, after which DoubleML is stopped


def censored(rows):
    """`smooth`, with its outcome made a time. A quarter is censored, by its first covariate. Also three horizons."""
    table, path = pd.read_parquet(simulated("smooth", rows)), WORK / f"censored-{rows}.parquet"
    time, first = np.exp((table.y - table.y.mean()) / table.y.std()), table[table.columns[2]]
    end = 4 * np.exp(0.3 * (first - first.mean()) / first.std()) * np.random.default_rng(0).exponential(size=rows)
    table.assign(y=np.minimum(time, end), _event=time <= end).to_parquet(path, row_group_size=MILLION // 8)
    return path, "--event _event --horizons 0.5,1,2"


def spark(rows, turns):
    """The plain run and the question take turns, on the same table."""
    heading(f"{rows:,} rows of smooth, by spark-submit", "question", "plain, seconds", "seconds", "ratio", "peak MB")
    for name, path, more in (("nine quantiles", simulated("smooth", rows), NINE), ("survival", *censored(rows))):
        runs = [(on_spark(path), on_spark(path, more)) for _ in range(turns)]
        plain, asked = (np.median([run.seconds for run in own]) for own in zip(*runs, strict=True))
        row(name, f"{plain:.1f}", f"{asked:.1f}", f"{asked / plain:.2f}", runs[-1][1].memory)


def double_ml(rows, turns):
    path = simulated("smooth", rows)
    heading(f"Nine quantiles of {rows:,} rows", "run", "seconds", "times as fast", "effect on the median", "std. error")
    runs = {"in one process": in_process(path, NINE), "spark-submit": on_spark(path, NINE)}
    limit = PATIENCE * runs["spark-submit"].seconds
    if rival := peer("double_ml_quantiles.py", path, limit=limit):
        runs["DoubleML"] = rival
    seconds, over = (rival.seconds, "") if rival else (limit, "over ")
    for name, run in runs.items():
        figures = (f"{run.output['quantiles'][4][key]:.4f}" for key in ("estimate", "std_error"))
        row(name, f"{run.seconds:.1f}", f"{over}{seconds / run.seconds:.1f}", *figures)
    if not rival:
        row("DoubleML", f"stopped at {limit:.0f}", "", "", "")


SECTIONS = {"spark": spark, "double-ml": double_ml}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="+", choices=SECTIONS)
    parser.add_argument("--rows", type=int, default=MILLION)
    parser.add_argument("--turns", type=int, default=sized(2, 1), help="of the section spark")
    given = parser.parse_args()
    in_process(simulated("smooth", sized(20_000)), NINE)  # fills the cache of compiled code
    for section in given.sections:
        SECTIONS[section](given.rows, given.turns)
