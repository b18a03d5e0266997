"""Tables that make other tools quadratic. Each has the effect 1. Sections of speed.py."""

import numpy as np
import pandas as pd

from harness import MILLION, WORK, compare, comparison, on_spark, plain_run, simulated, sized


def two_binary_covariates(random):
    a, b = random.integers(0, 2, (2, 10 * MILLION), dtype=np.int8)
    d = random.random(len(a)) < 0.2 + 0.3 * a + 0.2 * b
    table = pd.DataFrame({"d": d, "y": d + 2.0 * a * b + random.normal(size=len(a)), "a": a, "b": b})
    return "ten million rows on two binary covariates", table, ""


def in_strata(table):
    """Of a hundred rows each."""
    return table.assign(_place=np.arange(len(table)) % (len(table) // 100))


def repetitions(random):
    """Each table with its name and its flags."""
    yield two_binary_covariates(random)

    base = pd.read_parquet(simulated("smooth", 10 * MILLION))
    d = random.random(len(base)) < sized(0.001, 0.02) * (0.5 + base.x0)
    rare = base.assign(d=d, y=d + base.x0 + base.x1**2 + random.normal(size=len(base)))
    yield "ten million rows, 0.1% treated", rare, ""
    yield "ten million rows in 100,000 strata", in_strata(base), "--exact _place --folds 1"

    base = pd.read_parquet(simulated("smooth", MILLION))
    more = {f"y{i}": base.y + random.normal(size=MILLION) for i in range(9)}
    yield "a million rows, ten outcomes", base.assign(**more), "--outcome " + ",".join(["y", *more])


def _run(table, more):
    table.to_parquet(WORK / "shape.parquet", row_group_size=MILLION // 4)
    return on_spark(WORK / "shape.parquet", more)


def _beside_a_million(tables):
    default = plain_run(MILLION)
    comparison("Hard shapes, through spark-submit", "a million rows of smooth")
    for name, table, more in tables:
        compare(name, _run(table, more), default, 1)


def shapes():
    _beside_a_million(repetitions(np.random.default_rng(0)))


def binary():
    """The first table of `shapes` alone."""
    _beside_a_million([two_binary_covariates(np.random.default_rng(0))])


def strata():
    """With the default folds."""
    comparison("Exact matching on smooth, through spark-submit", "the plain run")
    for rows in (MILLION, 10 * MILLION):
        plain, table = plain_run(rows), in_strata(pd.read_parquet(simulated("smooth", rows)))
        compare(f"{rows:,} rows", plain, plain, 1)
        compare(f"the same in {table._place.nunique():,} strata", _run(table, "--exact _place"), plain, 1)
