"""One of 2,000 partition folders by --where, beside that folder alone: python benchmarks/partitions.py"""

import pyarrow.parquet as pq

from harness import WORK, flags, heading, measure, row, sized
from paribus.data.designs import DESIGNS

if __name__ == "__main__":
    root, table = WORK / "partitioned", DESIGNS["smooth"].table(sized(2000))
    for day in range(sized(2000, 10)):
        (root / f"day={day}").mkdir(parents=True, exist_ok=True)
        pq.write_table(table, root / f"day={day}/part.parquet")
    common = flags(root / "day=7/part.parquet")[2:]
    heading("The least of three runs, in seconds", "engine", "the folder alone", "by --where", "ratio")
    for engine in ("local", "spark"):
        alone, chosen = (
            min(
                measure(["paribus", "estimate", "--engine", engine, *common, *source]).seconds
                for _ in range(sized(3, 1))
            )
            for source in (["--input", root / "day=7"], ["--input", root, "--where", "day = 7"])
        )
        row(engine, f"{alone:.1f}", f"{chosen:.1f}", f"{chosen / alone:.2f}")
