"""Event studies and instruments: the seeded study of their intervals, and the speed of a large panel.

python benchmarks/panels.py intervals [FIRST_SEED]
python benchmarks/panels.py speed        # on an idle machine
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

import paribus
from harness import MILLION, ROOT, SUBMIT, WORK, heading, measure, row

RUNS = 400
X = ["x1", "x2", "x3"]


def panel(seed, units, times, starts):
    """Trends bend with the covariates, which also decide the start. The effect is 1, and grows by a half."""
    random = np.random.default_rng([4, seed])
    x = random.normal(size=(3, units))
    leanings = [0 * x[0], *((0.6 - 0.3 * place) * x[0] + 0.3 * x[1] - 0.7 for place in range(len(starts)))]
    chances = softmax(np.column_stack(leanings), axis=1)
    start = np.array([0, *starts])[(np.log(chances) + random.gumbel(size=chances.shape)).argmax(axis=1)]
    at = np.arange(1, times + 1)
    trend = np.outer(0.4 * x[0] + 0.2 * x[0] ** 2 + 0.4 * np.sin(x[1]), at) + np.outer(x[2], np.sqrt(at))
    effect = (start[:, None] > 0) * (at >= start[:, None]) * (1 + (at - start[:, None]) / 2)
    y = random.normal(size=(units, 1)) + trend + effect + random.normal(size=(units, times))
    columns = {"unit": np.arange(units), "start": start, **dict(zip(X, x, strict=True))}
    table = pd.DataFrame({name: np.repeat(values, times) for name, values in columns.items()})
    return table.assign(time=np.tile(at, units), y=y.ravel()), chances.mean(axis=0)[1:]


def staggered(seed, comparison):
    times, starts = 5, (3, 4)
    shares = panel(0, 200_000, times, starts)[1]
    truth = np.average([1 + (times - start) / 4 for start in starts], weights=shares)
    study = paribus.event_study(
        panel(seed, 1_500, times, starts)[0], "unit", "time", "start", "y", X, comparison=comparison
    )
    events = study.by_event_time
    band = (
        ((events.event_time >= 0) * (1 + events.event_time / 2)).between(events.lower_joint, events.upper_joint).all()
    )
    serious = {warning.code for warning in study.warnings if warning.serious}
    covered = study.interval[0] <= truth <= study.interval[1]
    return study.estimate - truth, study.std_error, covered, band, "pre-trend" in serious, bool(serious - {"pre-trend"})


def instrumented(seed, pull):
    """The keen take the treatment more often, and do better anyway. The effect is 1."""
    random = np.random.default_rng([5, seed])
    x1, x2, keen, noise = random.normal(size=(4, 2_000))
    z = random.random(len(x1)) < expit(0.7 * x1)
    d = keen + 0.3 * x1 + pull * z > 0.5
    table = pd.DataFrame({"z": z, "d": d, "x1": x1, "x2": x2, "y": d + x1 + np.sin(x2) + 2 * keen + noise})
    result = paribus.estimate(table, "d", "y", ["x1", "x2"], instrument="z")
    (low, high), gap = result.interval, result.to_dict()["effects"][0]["excluded"]
    covered = low <= 1 <= high and not (gap and gap[0] < 1 < gap[1])
    return result.first_stage.f[0], covered, np.isinf(high), "weak-instrument" in dict(result.warnings)


def intervals(first_seed=0):
    seeds = range(int(first_seed), int(first_seed) + RUNS)
    with ProcessPoolExecutor() as pool:
        heading("Instruments", "pull", "mean F", "coverage", "unbounded", "warned")
        for pull in (1.5, 0.1):
            row(pull, *(f"{mean:.3f}" for mean in np.mean(list(pool.map(instrumented, seeds, [pull] * RUNS)), axis=0)))
        figures = ("bias", "spread", "std. error", "coverage", "of the joint band", "`pre-trend`", "other serious")
        heading("Event studies", "comparison", *figures)
        for comparison in ("never", "not-yet"):
            runs = np.array(list(pool.map(staggered, seeds, [comparison] * RUNS)))
            bias, error, *shares = runs.mean(axis=0)
            row(
                comparison,
                f"{bias:+.4f}",
                f"{runs[:, 0].std():.4f}",
                f"{error:.4f}",
                *(f"{share:.3f}" for share in shares),
            )


def double_ml(table):
    from doubleml.data import DoubleMLPanelData
    from doubleml.did import DoubleMLDIDMulti
    from lightgbm import LGBMClassifier, LGBMRegressor

    table = table.assign(start=table.start.where(table.start > 0, np.inf))
    data = DoubleMLPanelData(table, y_col="y", d_cols="start", t_col="time", id_col="unit", x_cols=X)
    fitted = DoubleMLDIDMulti(
        data, LGBMRegressor(verbose=-1), LGBMClassifier(verbose=-1), control_group="never_treated"
    ).fit()
    return fitted.aggregate("group").overall_aggregated_framework.thetas[0]


def speed():
    shape = 12, (4, 6, 8, 10)
    table = panel(0, 100_000, *shape)[0]
    paribus.event_study(table[: 12 * 2000], "unit", "time", "start", "y", X)  # compiles
    heading("Twelve times and four cohorts", "run", "seconds", "estimate", "peak MB")
    runs = {
        "in one process": lambda: paribus.event_study(table, "unit", "time", "start", "y", X).estimate,
        "DoubleML": lambda: double_ml(table),
    }
    for name, run in runs.items():
        started, estimate = time.perf_counter(), run()
        row(f"100,000 units, {name}", f"{time.perf_counter() - started:.1f}", f"{estimate:.4f}", "")
    WORK.mkdir(parents=True, exist_ok=True)
    panel(0, MILLION, *shape)[0].to_parquet(WORK / "panel.parquet")
    roles = [
        "--unit",
        "unit",
        "--time",
        "time",
        "--first-treated",
        "start",
        "--outcome",
        "y",
        "--covariates",
        ",".join(X),
    ]
    done = measure([*SUBMIT, ROOT / "jobs" / "event_study.py", "--input", WORK / "panel.parquet", "--json", *roles])
    row("a million units, on Spark", f"{done.seconds:.1f}", f"{done.output['overall']['estimate']:.4f}", done.memory)


if __name__ == "__main__":
    {"intervals": intervals, "speed": speed}[sys.argv[1]](*sys.argv[2:])
