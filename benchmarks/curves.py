"""How often the intervals and bands of quantiles and of survival hold the truth.

    python benchmarks/curves.py --runs 400 --rows 2000 [DESIGN ...]
    python benchmarks/curves.py --runs 1 --rows 1000000 large_spending large_churn

Each run is written to a file, so a study that was stopped goes on where it was.
"""

import argparse
import json
from pathlib import Path

import numpy as np
import pandas as pd

import paribus
from curve_designs import LARGE, SMALL
from harness import WORK, heading, row, sized

DESIGNS = SMALL | LARGE


class Truth:
    """The distributions of both potential outcomes in the population, from many draws."""

    def __init__(self, design, draws):
        parts = []
        for part in range(draws):
            table, settings = design(np.random.default_rng([1, part]), sized(500_000))
            table = table[table.d == 1] if settings.get("estimand") == "att" else table
            parts.append(table[["y0", "y1"]].assign(v=table.get("v", 1.0)))
        table = pd.concat(parts)
        ordered = [table.sort_values(name) for name in ("y0", "y1")]
        self.values = [own[name].to_numpy() for own, name in zip(ordered, ("y0", "y1"), strict=True)]
        self.shares = [np.append(0, own.v.cumsum() / own.v.sum()) for own in ordered]
        self.sums = [
            np.append(0, (own * np.diff(at)).cumsum()) for own, at in zip(self.values, self.shares, strict=True)
        ]

    def up_to(self, side, values):
        return self.shares[side][np.searchsorted(self.values[side], values, "right")]

    def quantile(self, side, shares):
        return self.values[side][np.searchsorted(self.shares[side], shares) - 1]

    def restricted(self, side, horizons):
        below = self.sums[side][np.searchsorted(self.values[side], horizons, "right")]
        return below + horizons * (1 - self.up_to(side, horizons))


def judge(design, truth, seed, rows):
    table, settings = design(np.random.default_rng([0, seed]), rows)
    result = paribus.estimate(table.drop(columns=["y0", "y1"]), "d", "y", **settings, seed=seed)
    if "event" in settings:
        found, curves = result.survival, pd.DataFrame(result.to_dict()["survival_curves"])
        at = found.horizon.to_numpy()
        sides = [
            np.where(found.quantity == "survival", 1 - truth.up_to(own, at), truth.restricted(own, at))
            for own in (0, 1)
        ]
        shares = [1 - truth.up_to(own, curves.time) for own in (0, 1)]
    else:
        found, curves = result.quantiles, pd.DataFrame(result.to_dict()["distributions"])
        sides = [truth.quantile(own, found["quantile"]) for own in (0, 1)]
        shares = [truth.up_to(own, curves.value + 1e-9) for own in (0, 1)]
    effect = sides[1] - sides[0]
    in_band = [
        (curves[f"{side}_lower"] - 1e-9 <= own) & (own <= curves[f"{side}_upper"] + 1e-9)
        for side, own in zip(("control", "treated"), shares, strict=True)
    ]
    return {
        "covers": ((found.lower - 1e-9 <= effect) & (effect <= found.upper + 1e-9)).tolist(),
        "joint": bool(((found.lower_joint - 1e-9 <= effect) & (effect <= found.upper_joint + 1e-9)).all()),
        "band": bool(np.all(in_band)),
        "errors": (found.estimate - effect).tolist(),
        "std_errors": found.std_error.tolist(),
        "warnings": sorted({own.code for own in result.warnings if own.serious}),
    }


def study(name, seeds, rows, folder):
    path = folder / f"{name}-{rows}-{seeds[0]}.jsonl"
    done = list(map(json.loads, path.read_text().splitlines())) if path.exists() else []
    if len(done) < len(seeds):
        truth = Truth(DESIGNS[name], max(4, 16 * rows // 1_000_000))
        for seed in seeds[len(done) :]:
            done.append(judge(DESIGNS[name], truth, seed, rows))
            with path.open("a") as file:
                print(json.dumps(done[-1]), file=file)
    return pd.DataFrame(done[: len(seeds)])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(SMALL))
    parser.add_argument("--runs", type=int, default=sized(400, 1))
    parser.add_argument("--rows", type=int, default=sized(2000))
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--folder", type=Path, default=WORK / "curves")
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    columns = "pointwise", "least to most", "joint", "band", "largest bias, in std. errors", "serious warnings"
    heading(f"{given.runs} runs of {given.rows:,} rows", "design", *columns)
    for name in given.designs:
        runs = study(name, range(given.first_seed, given.first_seed + given.runs), given.rows, given.folder)
        covers, errors, std_errors = (
            np.array(runs[key].tolist()).mean(axis=0) for key in ("covers", "errors", "std_errors")
        )
        bias = np.abs(errors / np.where(std_errors > 0, std_errors, np.inf)).max()
        shares = (f"{own:.3f}" for own in (runs.joint.mean(), runs.band.mean()))
        warned = f"{runs.warnings.map(bool).mean():.3f} {' '.join(sorted(set(runs.warnings.sum())))}"
        row(name, f"{covers.mean():.3f}", f"{covers.min():.3f} to {covers.max():.3f}", *shares, f"{bias:.2f}", warned)


if __name__ == "__main__":
    main()
