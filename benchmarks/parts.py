"""Single parts of a run: the search, boosting, the indices and the diagnostics. Sections of speed.py."""

import sys
import time

import numpy as np
from scipy.spatial import cKDTree
from threadpoolctl import threadpool_limits

import large_designs
from harness import (
    MILLION,
    ROOT,
    SUBMIT,
    TINY,
    heading,
    in_process,
    measure,
    plain_run,
    row,
    simulated,
    sized,
)
from paribus.data.designs import DESIGNS
from paribus.learners.boosting import boost
from paribus.learners.losses import SquaredError
from paribus.neighbors.search.searcher import Reach, Searcher


def search():
    heading("The search alone: 32 neighbours, 500,000 normal points per arm, d = 5, one core", "search", "CPU seconds")
    donors, recipients = np.random.default_rng(0).standard_normal((2, sized(500_000), 5))
    Searcher(donors[:100]).nearest(recipients[:100], 32)
    in_order = recipients[cKDTree(recipients).indices]
    for name, find in (
        ("paribus", lambda: sum(len(found.donors) for found in Searcher(donors).search(recipients, Reach(32, 32)))),
        ("cKDTree, with queries sorted beforehand", lambda: cKDTree(donors).query(in_order, 32)),
    ):
        started = time.process_time()
        find()
        row(name, f"{time.process_time() - started:.1f}")


def drawn(design, rows):
    return (
        DESIGNS[design].table(rows).to_pandas() if design in DESIGNS else getattr(large_designs, design)(rows, 0).table
    )


def boosting():
    import lightgbm
    from sklearn.ensemble import HistGradientBoostingRegressor

    def ours(points, target):
        return boost(points, SquaredError(target), 0).trees

    def light(points, target):
        held = len(target) * 15 // 100
        training, stopping = (
            lightgbm.Dataset(points[held:], target[held:]),
            lightgbm.Dataset(points[:held], target[:held]),
        )
        return lightgbm.train({"verbose": -1, "num_threads": 1, "early_stopping_round": 10}, training, 500, [stopping])

    heading("Boosting alone, on one core", "design", "rows", "boosting", "CPU seconds", "error on new rows")
    for design, rows in (("kang_schafer", 2000), ("kang_schafer", 100_000), ("scored", 100_000), ("towns", 100_000)):
        table = drawn(design, 2 * sized(rows))
        (points, others), (target, truth) = np.split(table.drop(columns="y").to_numpy(), 2), np.split(table.y.values, 2)
        theirs = HistGradientBoostingRegressor(max_iter=500, early_stopping=True, validation_fraction=0.15)
        ours(points[:100], target[:100])
        for name, fit in (("paribus", ours), ("scikit-learn", theirs.fit), ("LightGBM", light)):
            with threadpool_limits(1):
                started = time.process_time()
                errors = fit(points, target - target.mean()).predict(others) + target.mean() - truth
            row(f"`{design}`", f"{rows:,}", name, f"{time.process_time() - started:.2f}", f"{errors.std():.3f}")


def recall():
    """Without an outcome model, the error shows how much confounding the donors leave."""
    heading("200,000 rows of wide, in one process", "index", "seconds", "error", "recall", "distance ratio")
    for more in ("auto", "ann", "ann --probes 24 --overlap 2.5", "lsh"):
        run = in_process(simulated("wide", sized(200_000)), f"--outcome-model none --index {more}")
        index = run.output["index"]
        quality = (f"{1 if index['name'] == 'exact' else index[key]:.3f}" for key in ("recall", "distance_ratio"))
        row(more, f"{run.seconds:.1f}", f"{run.effect['estimate'] - 1:+.3f}", *quality)


def mllib():
    """MLlib's time grows with the square of the rows. A small run says how many it can do in under five minutes."""
    heading("LSH on wide: the 16 nearest controls of each treated unit", "rows", "search", "seconds", "distance ratio")

    def run(rows, name, *settings):
        script = ROOT / "benchmarks" / "lsh_search.py"
        found = measure([*SUBMIT, script, simulated("wide", rows), name, *settings], limit=360)
        cells = [f"{found.output[key]:.3f}" for key in ("seconds", "distance_ratio")] if found else ["stopped", ""]
        row(f"{rows:,}", name, *cells)
        return found.output["seconds"] if found else 360

    rows = sized(8000)
    seconds = run(rows, "mllib", 0.5, 1)
    while not (TINY or 150 < seconds <= 300):
        rows = int(round(rows * (250 / seconds) ** 0.5, -3))
        seconds = run(rows, "mllib", 0.5, 1)
    run(rows, "paribus", 1024, 1)


def diagnostics():
    """The tallies ride along in a pass that the estimate needs anyway, so they are timed by themselves."""
    path = simulated("smooth", MILLION)
    heading("Diagnostics and report at a million rows", "part", "seconds", "share of the spark-submit run")
    whole = plain_run(MILLION).seconds
    for name, seconds in measure([sys.executable, ROOT / "benchmarks" / "diagnostics_cost.py", path]).output.items():
        row(name, f"{seconds:.2f}", f"{seconds / whole:.1%}")
