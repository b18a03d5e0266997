"""Twelve outcomes with four patterns of missing values in one run, beside a run for each pattern. On an idle machine:

python benchmarks/outcomes.py
"""

import numpy as np
import pandas as pd

from harness import BIN, WORK, heading, measure, row, simulated, sized

ROWS, OUTCOMES, PATTERNS = sized(200_000), 12, 4


def table():
    """`smooth`, with noisier copies of its outcome. Each pattern loses another tenth of the rows."""
    rows, random = pd.read_parquet(simulated("smooth", ROWS)), np.random.default_rng(0)
    lost = random.random((PATTERNS, ROWS)) < 0.1
    copies = {f"y{at}": (rows.y + random.standard_normal(ROWS)).mask(lost[at % PATTERNS]) for at in range(OUTCOMES)}
    rows.assign(**copies).to_parquet(WORK / "outcomes.parquet")
    return WORK / "outcomes.parquet"


def seconds(path, outcomes):
    flags = ["--treatment=d", f"--outcome={','.join(f'y{at}' for at in outcomes)}", "--covariates=x0,x1,x2,x3,x4"]
    return measure([BIN / "paribus", "estimate", f"--input={path}", "--engine=local", *flags, "--json"]).seconds


if __name__ == "__main__":
    path = table()
    seconds(path, [0])  # compiles
    heading("Twelve outcomes on 200,000 rows, in one process", "work", "seconds")
    row("one run", f"{seconds(path, range(OUTCOMES)):.1f}")
    for name, step in {"a pattern's three outcomes": PATTERNS, "one outcome": OUTCOMES}.items():
        row(
            f"four runs, each of {name}",
            f"{sum(seconds(path, range(at, OUTCOMES, step)) for at in range(PATTERNS)):.1f}",
        )
