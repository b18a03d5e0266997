"""Many combinations of settings, whose figures are kept in recorded.json. `python recorded.py` writes that anew.

Write it anew only for a figure that was wrong. The tables are rounded, so that every processor draws the same ones.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import paribus

FILE = Path(__file__).with_name("recorded.json")
TABLES = (
    "effects", "means", "ratios", "group_tests", "folds", "first_stage", "sensitivity", "benchmarks", "heterogeneity",
    "overall", "by_cohort", "by_event_time",
)  # fmt: skip
ARMS = {"treatment": "offer", "control": 0}
LOTTERY = {"treatment": "took", "instrument": "d"}
STUDIES = {
    "plain": {},
    "calibrated": {"calibrate": True, "outcome": ["y", "bought", "rare"]},
    "on the treated, in groups": {"estimand": "att", "by": "region", "calibrate": True},
    "clusters": {"cluster": "shop", "outcome": ["y", "rare"]},
    "clusters across groups": {"cluster": "shop", "by": "region", "outcome": ["y", "bought"]},
    "clusters in one fold": {"cluster": "shop", "folds": 1},
    "small strata": {"exact": "street", "calibrate": True},
    "strata and clusters": {"exact": "shop", "cluster": "shop"},
    "strata across clusters": {"exact": "region", "cluster": "shop", "estimand": "atc"},
    "absorbed": {"covariates": ["a", "b", "town"], "categorical": "town", "cluster": "shop", "calibrate": True},
    "the sample": {"target": "sample", "by": "region", "outcome": ["y", "rare"]},
    "the sample in strata": {"target": "sample", "exact": "street"},
    "weights": {"weights": "v", "calibrate": True, "by": "region"},
    "weights in strata": {"weights": "v", "calibrate": True, "exact": "shop"},
    "caliper": {"caliper": 0.15, "smoother": "kernel"},
    "arms": ARMS | {"by": "region", "outcome": ["y", "bought"]},
    "arms in clusters": ARMS | {"cluster": "shop", "estimand": "att", "calibrate": True},
    "arms in strata": ARMS | {"exact": "shop", "target": "sample"},
    "repeats": {"repeats": 3, "by": "region", "outcome": ["y", "bought"], "placebo": "earlier"},
    "before": {"before": "earlier", "cluster": "shop"},
    "overlap": {"estimand": "overlap", "calibrate": True},
    "instrument": LOTTERY | {"by": "region", "outcome": ["y", "bought"]},
    "instrument, repeated": LOTTERY | {"cluster": "shop", "repeats": 2},
    "sensitivity": {"benchmarks": "a", "outcome": ["y", "bought"], "trim": 0.2},
    "sensitivity of arms": ARMS | {"sensitivity": True, "cluster": "shop", "weights": "v"},
    "modifiers": {"modifiers": ["a", "region"], "cost": 1.0},
    "modifiers of arms": ARMS | {"modifiers": "a", "cluster": "shop", "estimand": "att"},
}
EVENT_STUDIES = {
    "event study": {},
    "event study with covariates": {"covariates": ["a"], "outcome_model": "linear", "comparison": "not-yet"},
    "event study in clusters": {"cluster": "shop", "weights": "v"},
    "event study with a lone unit": {"first_treated": "lone"},
}


def customers(rows=900):
    rng = np.random.default_rng(0)
    (a, b, noise, earlier), shop = rng.standard_normal((4, rows)).round(3), rng.integers(0, 30, rows)
    d = (rng.random(rows) < expit(0.7 * a)).astype(int)
    took = (rng.random(rows) < 0.25 + 0.5 * d).astype(int)
    return pd.DataFrame({"a": a, "b": b, "d": d, "took": took, "shop": shop, "earlier": earlier}).assign(
        y=(3 + a + np.abs(b) + d * (1 + a / 2) + rng.normal(0, 0.5, 30)[shop] + noise).round(3),
        offer=d * rng.integers(1, 3, rows),
        bought=(rng.random(rows) < expit(a / 2 + d / 2)).astype(int),
        rare=(rng.random(rows) < 0.02) * rng.integers(1, 9, rows),
        region=rng.choice(["east", "north", "west"], rows),
        street=np.arange(rows) // 6,
        town=shop // 2,
        v=rng.uniform(0.5, 2, rows).round(2),
    )


def panel(units=450, times=5):
    rng, unit = np.random.default_rng(0), np.repeat(np.arange(units), times)
    start, a, time = (
        np.array([0, 3, 4])[unit % 3],
        rng.standard_normal(units).round(3)[unit],
        np.arange(len(unit)) % times + 1,
    )
    y = a * time / 4 + (start > 0) * (time >= start) + rng.standard_normal(len(unit))
    table = pd.DataFrame({"unit": unit, "time": time, "start": start, "a": a, "y": y.round(3), "shop": unit % 40})
    return table.assign(v=1 + unit % 7 / 4, lone=np.where(unit == 1, 2, start))


def run(name, as_table=lambda table: table):
    if name in EVENT_STUDIES:
        settings = {"first_treated": "start"} | EVENT_STUDIES[name]
        return paribus.event_study(as_table(panel()), "unit", "time", outcome="y", **settings)
    plain = {"treatment": "d", "outcome": "y", "covariates": ["a", "b"], "outcome_model": "linear", "cell_size": 500}
    return paribus.estimate(as_table(customers()), **plain | STUDIES[name])


def numbers(value):
    if isinstance(value, dict):
        return [number for key, part in value.items() if key not in ("model", "serious") for number in numbers(part)]
    if isinstance(value, list):
        return [number for part in value for number in numbers(part)]
    return [float(f"{value:.11g}")] if isinstance(value, int | float) else []


def figures(result):
    return {table: numbers(rows) for table, rows in result.to_dict().items() if table in TABLES and rows}


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(figures(run(name)))}" for name in (*STUDIES, *EVENT_STUDIES))
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
