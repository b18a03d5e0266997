"""The seeded study of several arms, families, weights, trimming, overlap, ratios and repeats.

    python benchmarks/estimands.py [--designs ...] [--runs N] [--first-seed N]

Try changes with --first-seed 10000, and keep seeds from 0 for the report.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

import hard_designs
import paribus.runs.estimate
from harness import heading, row, sized
from paribus.data.table import as_table
from paribus.settings import Settings

ROWS = sized(3_000)
POPULATION = sized(4_000_000)  # the draw that the truths are computed from


def world(random, rows, log_odds, effects, noise=True):
    """The covariates, each unit's propensities, and its outcome under each arm. Both functions take the covariates."""
    x = random.normal(size=(3, rows))
    propensities = softmax(np.column_stack([np.zeros(rows), *log_odds(*x)]), axis=1)
    untreated = x[0] + np.sin(x[1]) + 0.5 * x[0] * x[2] + noise * random.normal(size=rows)
    outcomes = untreated[:, None] + np.column_stack([np.zeros(rows), *effects(*x)])
    return pd.DataFrame({"x1": x[0], "x2": x[1], "x3": x[2]}), propensities, outcomes


# A design gives a world, each unit's share of each comparison's population given the arms, and the settings.


def four_arms(random, rows, estimand="ate"):
    table, e, y = world(
        random,
        rows,
        lambda a, b, c: (0.5 * a, 0.4 * b - 0.3 * a, 0.5 * c - 0.4),
        lambda a, b, c: (1 + 0.5 * a, 0 * a, 0.5 + b**2 / 2),
    )
    share = (
        e[:, 1:]
        if estimand == "att"
        else 1 / (1 / e).sum(axis=1, keepdims=True)
        if estimand == "overlap"
        else np.ones((rows, 1))
    )
    return table, e, y, share, {"control": 0, "estimand": estimand}


def four_arms_att(random, rows):
    return four_arms(random, rows, "att")


def four_arms_overlap(random, rows):
    return four_arms(random, rows, "overlap")


def arms_in_groups_and_clusters(random, rows):
    table, e, y, share, settings = four_arms(random, rows)
    table = table.assign(region=random.integers(0, 3, rows), firm=np.arange(rows) // 25)
    luck = 0.4 * random.normal(size=(rows // 25, 4))[table.firm]
    return table, e, y + luck, share, settings | {"by": "region", "cluster": "firm"}


def two_arms(random, rows, steepness):
    return world(random, rows, lambda a, b, c: [steepness * (a + 0.5 * b)], lambda a, b, c: [1 + 0.5 * a + a**2 / 4])


def weights_by_covariates(random, rows):
    """The effect and the weights both rise with x1."""
    table, e, y = two_arms(random, rows, 0.5)
    v = (0.3 + expit(2 * table.x1.to_numpy())) * random.gamma(4, size=rows)
    return table.assign(v=v), e, y, v[:, None], {"weights": "v"}


def weights_by_own_effect(random, rows):
    """The weights follow a part of the effect that no covariate shows."""
    table, e, y = two_arms(random, rows, 0.5)
    gain = random.normal(size=rows)
    v = 0.3 + expit(2 * gain + table.x2.to_numpy())
    return table.assign(v=v), e, y + np.outer(gain, [0, 1]), v[:, None], {"weights": "v"}


def weights_in_strata_of_twelve(random, rows):
    table, e, y, share, settings = weights_by_own_effect(random, rows)
    level = np.repeat(random.normal(size=rows // 12 + 1), 12)[:rows, None]
    return table.assign(site=np.arange(rows) // 12), e, y + level, share, settings | {"exact": "site"}


def overlap(random, rows):
    table, e, y = two_arms(random, rows, 1.8)
    return table, e, y, e.prod(axis=1, keepdims=True), {"estimand": "overlap"}


def trimmed(random, rows):
    table, e, y = two_arms(random, rows, 1.8)
    return table, e, y, e.min(axis=1, keepdims=True) >= 0.1, {"trim": 0.1}


def yes_or_no(random, rows):
    table, e, y = two_arms(random, rows, 0.5)
    return table, e, (y > 1.5).astype(float), np.ones((rows, 1)), {}


def repeated(random, rows):
    """A table a tenth of the size."""
    rows //= 10
    return *two_arms(random, rows, 0.5), np.ones((rows, 1)), {"repeats": 5}


WORLDS = [four_arms, four_arms_att, four_arms_overlap, arms_in_groups_and_clusters, weights_by_covariates]
WORLDS = {
    each.__name__: each
    for each in (*WORLDS, weights_by_own_effect, weights_in_strata_of_twelve, overlap, trimmed, yes_or_no, repeated)
}
WITHOUT_CONTROLS = {
    "region_without_controls, trimmed": {"trim": "auto"},
    "region_without_controls, overlap": {"estimand": "overlap"},
}


@cache
def true_means(name):
    """Of the control and of the treated arm, in each comparison's population."""
    _, _, y, share, _ = WORLDS[name](np.random.default_rng(0), POPULATION)
    share = np.broadcast_to(share, (len(y), y.shape[1] - 1))
    return {str(arm): np.average(y[:, [0, arm]], 0, share[:, arm - 1]) for arm in range(1, y.shape[1])}


def run(name, seed, means):
    """A record for each quantity that is judged."""
    if name in WORLDS:
        random = np.random.default_rng([1, seed])
        table, e, y, _, settings = WORLDS[name](random, ROWS)
        d = (np.log(e) + random.gumbel(size=e.shape)).argmax(axis=1)
        table, settings = table.assign(d=d, y=y[np.arange(len(d)), d]), settings | {"covariates": ["x1", "x2", "x3"]}
    else:
        table, settings = hard_designs.region_without_controls(seed)[:2]
        settings = settings | WITHOUT_CONTROLS[name]
    result = paribus.runs.estimate.run(as_table(table), Settings("d", "y", **settings), with_units=False, quiet=True)
    effects = result.effects.assign(truth=lambda t: [np.diff(means[arm])[0] for arm in t.arm])
    judged = effects[effects.group == "all"].assign(quantity=lambda t: "arm " + t.arm if len(means) > 1 else "effect")
    if name == "yes_or_no":
        ratios = result.means[3:].assign(
            truth=[np.divide(*each[::-1]) for each in (means["1"], means["1"] / (1 - means["1"]))]
        )
        judged = pd.concat([judged, ratios])
    found = [
        (r.quantity, r.estimate - r.truth, r.std_error, r.lower <= r.truth <= r.upper) for r in judged.itertuples()
    ]
    if len(effects) > 1:
        jointly = effects.truth.between(effects.lower_joint, effects.upper_joint).all()
        found.append((f"all {len(effects)} jointly", np.nan, np.nan, jointly))
    return [(*each, any(warning.serious for warning in result.warnings)) for each in found]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "--designs", nargs="+", choices=[*WORLDS, *WITHOUT_CONTROLS], default=[*WORLDS, *WITHOUT_CONTROLS]
    )
    parser.add_argument("--runs", type=int, default=sized(400, 2))
    parser.add_argument("--first-seed", type=int, default=0)
    asked = parser.parse_args()
    heading("Beyond two plain arms", "design", "quantity", "bias", "spread", "std. error", "coverage", "serious")
    with ProcessPoolExecutor() as pool:
        for name in asked.designs:
            means = true_means(name) if name in WORLDS else {"1": np.array([0.0, 1.0])}
            runs = [pool.submit(run, name, asked.first_seed + turn, means) for turn in range(asked.runs)]
            records = [record for future in runs for record in future.result()]
            table = pd.DataFrame(records, columns=["quantity", "error", "std_error", "covered", "serious"])
            for quantity, own in table.groupby("quantity", sort=False):
                sizes = f"{own.error.mean():+.4f}", f"{own.error.std():.4f}", f"{own.std_error.mean():.4f}"
                shares = f"{own.covered.mean():.3f}", f"{own.serious.mean():.3f}"
                row(f"`{name}`", quantity, *("" if "nan" in size else size for size in sizes), *shares)
