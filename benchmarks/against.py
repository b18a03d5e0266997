"""Time and memory on Spark beside another checkout of paribus, such as the last release. Run it on an idle machine:

    python benchmarks/against.py OTHER_CHECKOUT [MILLIONS_OF_ROWS ...]

The two take turns, and a size that is named twice is run twice.
"""

import sys
from pathlib import Path

from harness import ENVIRONMENT, MILLION, ROOT, SUBMIT, flags, heading, measure, row, simulated, sized


def run(checkout, design, rows):
    command = [*SUBMIT, checkout / "jobs" / "estimate.py", *flags(simulated(design, rows))]
    return measure(command, environment=ENVIRONMENT | {"PYTHONPATH": str(checkout / "lib")})


if __name__ == "__main__":
    checkouts = {"other": Path(sys.argv[1]).resolve(), "this": ROOT.resolve()}
    heading("Through spark-submit", "design", "million rows", "checkout", "seconds", "estimate", "peak MB")
    for design in ("smooth", "customers"):
        for checkout in checkouts.values():
            run(checkout, design, sized(50_000))  # fills the cache of compiled code
        for millions in map(int, sys.argv[2:] or (1, 1, 1, 10)):
            for name, checkout in checkouts.items():
                done = run(checkout, design, millions * MILLION)
                row(f"`{design}`", millions, name, f"{done.seconds:.1f}", f"{done.effect['estimate']:.9f}", done.memory)
