"""What each constant that chooses between methods is worth: a seeded study is run with it, and then without.

    python benchmarks/constants.py [--runs N] [--competition FOLDER] [CONSTANT ...]

The default of 39 runs shows only a gross loss. Both rows see the same draws. The folder is that of competition.py, and
without it the constants that were chosen on those tables are passed over.
"""

import argparse
import time
from functools import cache, partial
from importlib import import_module
from math import inf
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.special import expit

import paribus
from hard_designs import Draw, nested
from harness import heading, row, sized
from intervals import draw

STRATA, FITTING = "inference.strata", "estimator.outcome_models.fitting"
PROPENSITY, CONFOUNDING = "estimator.propensity", "diagnostics.rules.confounding"


def paired_schools(seed):
    """One school of each pair is treated, and each school has a shock of its own."""
    random, school = np.random.default_rng(seed), np.repeat(np.arange(60), 20)
    x, noise = random.standard_normal((2, len(school)))
    y = x + school % 2 + random.standard_normal(60)[school] + noise
    table = pd.DataFrame({"d": school % 2, "y": y, "x": x, "school": school, "pair": school // 2})
    return Draw(table, {"covariates": ["x"], "exact": "pair", "cluster": "school", "target": "sample"}, 1.0)


def strata_with_own_slopes(seed):
    """Strata of ten, in each of which the covariate has another slope."""
    drawn = nested(seed, 150, 10, exact="site", target="sample")
    slope = np.random.default_rng(seed + 1).standard_normal(150).repeat(10)
    return drawn._replace(table=drawn.table.assign(y=drawn.table.y + 2 * slope * drawn.table.x1))


def corner_without_controls(seed):
    """Everyone who meets two conditions is treated, and has a higher outcome."""
    random, rows = np.random.default_rng(seed), sized(5000)
    x = random.standard_normal((30, rows))
    corner = (x[:2] > 0.3).all(axis=0)
    d = corner | (random.random(rows) < 0.4)
    table = pd.DataFrame({f"x{i}": own for i, own in enumerate(x)})
    table = table.assign(d=d.astype(int), y=d + x[3] + 2 * corner + random.standard_normal(rows))
    return Draw(table, {"covariates": list(table)[:30], "estimand": "overlap"}, 1.0)


def steps_beside_slopes(seed):
    """Thresholds decide the treatment and much of the outcome, beside many slopes."""
    random, rows = np.random.default_rng(seed), sized(3000)
    x = random.standard_normal((20, rows))
    steps = (x[0] > 0.3) * (x[1] < 0.5) * (x[2] > -0.5) + (np.abs(x[3]) < 0.5) * (x[4] > 0.0)
    d = random.random(rows) < expit(2 * steps + 0.3 * x[5] - 1.2)
    y = d + 6 * steps + x[5:].sum(axis=0) + 0.5 * random.standard_normal(rows)
    table = pd.DataFrame({f"x{i}": own for i, own in enumerate(x)})
    return Draw(table.assign(d=d.astype(int), y=y), {"covariates": list(table)}, 1.0)


def small_group(seed):
    return draw("small_group", 0, seed)


def wide(seed):
    return draw("wide", sized(1000), seed)


def kang_schafer(seed):
    return draw("kang_schafer", sized(1000), seed)


def competition(seed, folder):
    """One of the ACIC competition's odd settings, in standard deviations of the outcome."""
    covariates = pd.read_parquet(folder / "covariates.parquet")
    own = pd.read_parquet(folder / "outcomes.parquet", filters=[("setting", "=", 2 * seed + 1)]).sort_values("row")
    table = covariates.assign(d=own.z.to_numpy(), y=own.y.to_numpy() / own.y.std())
    settings = {"covariates": list(covariates), "estimand": "att", "target": "sample"}
    return Draw(table, settings, own.effect[own.z == 1].mean() / own.y.std())


# The module, the value that removes the constant, and the design that shows what it is for.
CONSTANTS = {
    "_ONE_CLUSTER": (STRATA, inf, paired_schools),
    "_FEW_UNITS": (STRATA, 0.6, strata_with_own_slopes),
    "_SMALL_SHARE": (STRATA, inf, small_group),
    "_REFITTED_UNITS": (FITTING, 0, competition),
    "_WORTH_REFITTING": (FITTING, 0, competition),
    "_MOST_SCREENED": (FITTING, 0, wide),
    "_FEWEST_TO_BOOST": (PROPENSITY, inf, corner_without_controls),
    "_DISAGREEMENT": (CONFOUNDING, inf, steps_beside_slopes),
    "_THIN_GAP": (CONFOUNDING, inf, kang_schafer),
}


def study(runs, design):
    found, started = [], time.process_time()
    for seed in range(runs):
        drawn = design(seed)
        result = paribus.estimate(drawn.table, "d", "y", **drawn.settings)
        effect = result.effects.set_index("group").loc[drawn.group]
        serious = any(own.serious and own.group in (None, drawn.group) for own in result.warnings)
        found.append(
            (effect.estimate - drawn.truth, effect.std_error, effect.lower <= drawn.truth <= effect.upper, serious)
        )
    runs = pd.DataFrame(found, columns=["error", "std_error", "covered", "serious"])
    sizes = (runs.error**2).mean() ** 0.5, runs.std_error.mean()
    shares = runs.covered.mean(), runs.serious.mean(), (~runs.covered & ~runs.serious).mean()
    seconds = (time.process_time() - started) / len(runs)
    return [*(f"{size:.4f}" for size in sizes), *(f"{share:.2f}" for share in shares), f"{seconds:.2f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("constants", nargs="*", default=list(CONSTANTS))
    parser.add_argument("--runs", type=int, default=sized(39, 1))
    parser.add_argument("--competition", type=Path)
    asked, as_it_is = parser.parse_args(), cache(study)
    figures = "error", "std. error", "coverage", "serious", "a miss without one", "seconds"
    heading("Constants", "constant", "design", "", *figures)
    of_folder = partial(competition, folder=asked.competition)
    for name in asked.constants:
        module, removed, design = CONSTANTS[name]
        if design is competition and not asked.competition:
            continue
        case = (min(asked.runs, 39), of_folder) if design is competition else (asked.runs, design)
        row(f"`{name}`", f"`{design.__name__}`", "with", *as_it_is(*case))
        with patch.object(import_module(f"paribus.{module}"), name, removed):
            row("", "", "without", *study(*case))


if __name__ == "__main__":
    main()
