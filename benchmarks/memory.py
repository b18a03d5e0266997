"""A Python task's memory on a table of 200 covariates: python benchmarks/memory.py"""

import numpy as np
import pandas as pd

from harness import WORK, heading, on_spark, row, sized

ROWS = sized(100_000)  # five full blocks

if __name__ == "__main__":
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.normal(size=(ROWS, 200))).add_prefix("x")
    table["d"] = random.random(ROWS) < 0.5 + 0.2 * np.tanh(table.x0)
    table["y"] = table.d + table.x0 + table.x1 * table.x2 + random.normal(size=ROWS)
    WORK.mkdir(parents=True, exist_ok=True)
    table.to_parquet(WORK / "two-hundred.parquet")
    run = on_spark(WORK / "two-hundred.parquet")
    heading("200 covariates, through spark-submit", "rows", "error", "peak MB")
    row(f"{ROWS:,}", f"{run.effect['estimate'] - 1:+.4f}", run.memory)
