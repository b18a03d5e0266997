"""What each feature adds to a million rows on Spark. Run it on an idle machine:

    python benchmarks/features.py [FEATURE ...]

The runs take turns, twice over, and their means are compared.
"""

import sys

import numpy as np
import pandas as pd

from harness import MILLION, WORK, heading, on_spark, row, simulated, sized, warm_up

ROUNDS = sized(2, 1)
FEATURES = {
    "plain": "",
    "four-arms": "--treatment _arm --control 0",
    "weights": "--weights _weight",
    "trim": "--trim auto",
    "sensitivity": "--sensitivity",
    "benchmark": "--benchmarks x0",
    "modifiers": "--modifiers x0,x1,x2,x3,x4",
}


def table():
    """`smooth`, with weights, and with each of its arms cut in two. Columns that begin with _ are no covariates."""
    rows, random = pd.read_parquet(simulated("smooth", MILLION)), np.random.default_rng(0)
    rows = rows.assign(
        _arm=2 * rows.d.astype(int) + random.integers(0, 2, MILLION), _weight=random.gamma(2, size=MILLION)
    )
    rows.to_parquet(WORK / "features.parquet", row_group_size=MILLION // 4)
    return WORK / "features.parquet"


if __name__ == "__main__":
    path, runs = table(), {name: [] for name in ("plain", *(sys.argv[1:] or FEATURES))}
    warm_up()
    for _ in range(ROUNDS):
        for name, done in runs.items():
            done.append(on_spark(path, FEATURES[name]))
    seconds = {name: np.mean([run.seconds for run in done]) for name, done in runs.items()}
    heading("A million rows on Spark", "run", "seconds", "range", "over the plain run", "a worker's peak MB")
    for name, done in runs.items():
        ends = " to ".join(f"{end(run.seconds for run in done):.1f}" for end in (min, max))
        peak = max(run.peak["worker"] for run in done)
        row(name, f"{seconds[name]:.1f}", ends, f"{seconds[name] / seconds['plain']:.2f}", f"{peak:,.0f}")
