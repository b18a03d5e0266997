"""The seeded study of the test of differing effects, the slopes, the fifths, the rule, the bounds and placebos.

    python benchmarks/decisions.py [--designs ...] [--runs N] [--first-seed N]

Try changes with --first-seed 10000, and keep seeds from 0 for the report.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from scipy.special import expit

import paribus.runs.estimate
from harness import heading, row, sized
from paribus.data.table import as_table
from paribus.settings import Settings

ROWS = sized(3_000)
X = ["x1", "x2", "x3"]


def constant(random, table):
    """A design gives what is added to every unit's outcome, the effect's slope on x1, and settings."""
    return random.normal(size=ROWS), 0.0, {}


def skewed(random, table):
    return random.lognormal(size=ROWS), 0.0, {}


def clustered(random, table):
    """A hundred firms, each with its own x3, and its own luck in each arm."""
    table["firm"] = np.arange(ROWS) % 100
    table["x3"] = random.normal(size=100)[table.firm]
    return random.normal(size=ROWS) + 0.5 * random.normal(size=(100, 2))[table.firm, table.d], 0.0, {"cluster": "firm"}


def on_the_treated(random, table):
    table["v"] = random.gamma(4, size=ROWS)
    return random.normal(size=ROWS), 0.0, {"estimand": "att", "weights": "v"}


def sloping(random, table):
    return random.normal(size=ROWS), 0.5, {}


DESIGNS = {design.__name__: design for design in (constant, skewed, clustered, on_the_treated, sloping)}


def estimate(table, **settings):
    return paribus.runs.estimate.run(as_table(table), Settings("d", "y", **settings), with_units=False, quiet=True)


def who_gains(name, seed):
    random = np.random.default_rng([2, seed])
    table = pd.DataFrame(random.normal(size=(ROWS, 3)), columns=X)
    table["d"] = (random.random(ROWS) < expit(0.6 * table.x1 - 0.3 * table.x2)).astype(int)
    noise, slope, settings = DESIGNS[name](random, table)
    table["y"] = table.x1 + np.sin(table.x2) + table.d * (1 + slope * table.x1) + noise
    table["before"] = table.x1 + table.x2**2 + random.normal(size=ROWS)
    result = estimate(table, modifiers=X, cost=1, placebo="before", **settings)
    found = result.heterogeneity
    figures = {"rejects": found.p_value < 0.05, "slopes": covers(found.slopes, np.array([slope, 0, 0]))}
    if not slope:  # then the truth doesn't depend on what was fitted
        figures |= {"fifths": covers(found.groups, 1), "rule": found.rule.interval[0] <= 0 <= found.rule.interval[1]}
    return figures | {"placebo": "placebo-effect" in dict(result.warnings)}


def covers(rows, truth):
    return np.mean((rows.lower <= truth) & (truth <= rows.upper))


def hidden(seed):
    """u moves the propensity from 0.3 to 0.7, and the outcome by 1.5, so both shares are known. The effect is 1."""
    random = np.random.default_rng([3, seed])
    (x, noise), u = random.normal(size=(2, ROWS)), random.integers(0, 2, ROWS)
    d, left_by_u = random.random(ROWS) < 0.3 + 0.4 * u, 1.5**2 * 0.21
    result = estimate(
        pd.DataFrame({"d": d, "x": x, "y": d + np.sin(x) + 1.5 * u + noise}), covariates="x", sensitivity=True
    )
    bounds = result.bounds(left_by_u / (1 + left_by_u), 1 - 4 * 0.21)
    return result.estimate, bounds.low[0], bounds.lower[0] <= 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--runs", type=int, default=sized(400, 1))
    parser.add_argument("--first-seed", type=int, default=0)
    asked = parser.parse_args()
    seeds = range(asked.first_seed, asked.first_seed + asked.runs)
    columns = {"rejects": "the test rejects", "slopes": "slopes cover", "fifths": "fifths cover"}
    columns |= {"rule": "the rule's value covers", "placebo": "a sound placebo warns"}
    with ProcessPoolExecutor() as pool:
        heading("Who gains", "design", *columns.values())
        for name in asked.designs:
            means = pd.DataFrame(pool.map(who_gains, [name] * len(seeds), seeds)).mean()
            row(f"`{name}`", *(f"{means[key]:.3f}" if key in means else "" for key in columns))
        heading(
            "A hidden confounder, and an effect of 1", "mean estimate", "mean bound at its strength", "the limit holds"
        )
        row(*(f"{mean:.3f}" for mean in np.mean(list(pool.map(hidden, seeds)), axis=0)))
