"""What each constant that chooses between methods is worth: a seeded study is run with it, and then without.

    python benchmarks/constants.py [--runs N] [CONSTANT ...]

The default of 40 runs shows only a gross loss. Both rows see the same draws.
"""

import argparse
from functools import cache
from importlib import import_module
from math import inf
from unittest.mock import patch

import pandas as pd

import paribus
from harness import heading, row
from intervals import draw

STRATA, FITTING = "inference.strata", "estimator.outcome_models.fitting"
PROPENSITY, CONFOUNDING = "estimator.propensity", "diagnostics.rules.confounding"
# The module, the value that removes the constant, and the study: a design, its rows and further settings.
CONSTANTS = {
    "_ONE_CLUSTER": (STRATA, inf, ("matched_and_clustered", 0)),
    "_FEW_UNITS": (STRATA, 0.6, ("strata_of_six", 0)),
    "_SMALL_SHARE": (STRATA, inf, ("small_group", 0)),
    "_REFITTED_UNITS": (FITTING, 0, ("kang_schafer", 1000)),
    "_WORTH_REFITTING": (FITTING, 0, ("customers", 2000)),
    "_MOST_SCREENED": (FITTING, 0, ("wide", 1000)),
    "_PRIOR_UNITS": (PROPENSITY, 1e-9, ("strata_of_six", 0, ("estimand", "overlap"))),
    "_FEWEST_TO_BOOST": (PROPENSITY, inf, ("region_without_controls", 0, ("trim", "auto"))),
    "_DISAGREEMENT": (CONFOUNDING, inf, ("kang_schafer", 1000)),
    "_LEANING": (CONFOUNDING, inf, ("kang_schafer", 1000)),
    "_THIN_GAP": (CONFOUNDING, inf, ("kang_schafer", 1000)),
}


def study(runs, design, rows, *settings):
    found = []
    for seed in range(runs):
        drawn = draw(design, rows, seed)
        result = paribus.estimate(drawn.table, "d", "y", **drawn.settings, **dict(settings))
        effect = result.effects.set_index("group").loc[drawn.group]
        serious = any(own.serious and own.group in (None, drawn.group) for own in result.warnings)
        found.append(
            (effect.estimate - drawn.truth, effect.std_error, effect.lower <= drawn.truth <= effect.upper, serious)
        )
    runs = pd.DataFrame(found, columns=["error", "std_error", "covered", "serious"])
    sizes = (runs.error**2).mean() ** 0.5, runs.std_error.mean()
    shares = runs.covered.mean(), runs.serious.mean(), (~runs.covered & ~runs.serious).mean()
    return [*(f"{size:.4f}" for size in sizes), *(f"{share:.2f}" for share in shares)]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("constants", nargs="*", default=list(CONSTANTS))
    parser.add_argument("--runs", type=int, default=40)
    asked, as_it_is = parser.parse_args(), cache(study)
    heading("Constants", "constant", "design", "", "error", "std. error", "coverage", "serious", "a miss without one")
    for name in asked.constants:
        module, removed, case = CONSTANTS[name]
        row(f"`{name}`", f"`{case[0]}`", "with", *as_it_is(asked.runs, *case))
        with patch.object(import_module(f"paribus.{module}"), name, removed):
            row("", "", "without", *study(asked.runs, *case))


if __name__ == "__main__":
    main()
