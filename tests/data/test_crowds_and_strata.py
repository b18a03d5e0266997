"""Equal rows that are too many for one task, and small strata that lie whole in one. Tasks are made small for this."""

import numpy as np
import pandas as pd
import pytest

import paribus
from paribus.data import checking, study
from paribus.data.partitions import Partition

TASK = 800


@pytest.fixture
def small_tasks(monkeypatch):
    monkeypatch.setattr(study, "_CELL_POINTS", TASK)


@pytest.fixture
def partitions(monkeypatch):
    """Those that the local engine makes."""
    made, make = [], Partition.of

    def recorded(*arguments):
        made.append(make(*arguments))
        return made[-1]

    monkeypatch.setattr(Partition, "of", recorded)
    return made


def crowded(outcome):
    random = np.random.default_rng(0)
    a, b = random.random((2, 9000)) < [[0.15], [0.3]]
    d = random.random(9000) < 0.2 + 0.3 * a + 0.2 * b
    y = d + 2.0 * a * b + random.normal(size=9000)
    return pd.DataFrame({"d": d, "y": y if outcome == "number" else y > 1, "a": a, "b": b, "id": np.arange(9000)})


def stratified():
    random = np.random.default_rng(1)
    place, x = np.arange(4800) // 24, random.normal(size=4800)
    level = random.normal(size=200)[place]
    d = random.random(4800) < 1 / (1 + np.exp(-0.5 * (x + level)))
    y = d + x + 2 * level + random.normal(size=4800)
    return pd.DataFrame({"d": d, "y": y, "x": x, "place": place, "region": place // 4, "fold": np.arange(4800) % 2})


def figures(result):
    return result.estimate, result.std_error


@pytest.mark.parametrize("outcome", ["number", "yes or no"])
def test_a_crowd_is_spread_over_tasks_and_gives_the_stratified_estimate(small_tasks, partitions, outcome):
    table = crowded(outcome)
    result = paribus.estimate(table, "d", "y", ["a", "b"], folds=1, outcome_model="none", id="id")
    assert table.value_counts(["d", "a", "b"]).max() > 5 * TASK > 2 * max(len(each.units) for each in partitions)
    means = table.groupby(["a", "b", "d"]).y.mean().unstack()
    assert result.estimate == pytest.approx(
        np.average(means[True] - means[False], weights=table.groupby(["a", "b"]).size())
    )
    sizes = table.groupby(["a", "b"]).y.transform("size") / table.groupby(["a", "b", "d"]).y.transform("size")
    np.testing.assert_allclose(result.units.set_index("id").times_used[table.id], sizes - 1)


@pytest.mark.parametrize("outcome", ["number", "yes or no"])
def test_spreading_a_crowd_leaves_the_standard_error(monkeypatch, outcome):
    def estimate():
        return figures(paribus.estimate(crowded(outcome), "d", "y", ["a", "b"], folds=1, outcome_model="linear"))

    whole = estimate()
    monkeypatch.setattr(study, "_CELL_POINTS", TASK)
    assert estimate() == pytest.approx(whole, rel=1e-9)


@pytest.mark.parametrize("outcome", ["number", "yes or no"])
def test_a_crowds_folds_are_fair_samples_of_it(small_tasks, outcome):
    units = paribus.estimate(crowded(outcome), "d", "y", ["a", "b"], outcome_model="linear").units
    by_fold = units[~(units.d | units.a | units.b)].groupby("fold").y.agg(["mean", "sem", "size"])
    assert np.ptp(by_fold["size"]) < 0.1 * by_fold["size"].mean()
    assert (by_fold["mean"] - by_fold["mean"].mean()).abs().max() < 3 * by_fold["sem"].mean()


def test_order_and_engine_change_no_digit_of_a_crowded_table(small_tasks, engine):
    table, settings = crowded("yes or no").drop(columns="id"), {"outcome_model": "linear", "cell_size": 3000}
    shuffled = engine.table(table.sample(frac=1, random_state=0), 3)
    first, second = (paribus.estimate(each, "d", "y", ["a", "b"], **settings) for each in (table, shuffled))
    assert figures(first) == figures(second)


@pytest.mark.parametrize(
    "more", [{"folds": 1}, {"folds": "fold"}, {"folds": 1, "cluster": "region"}, {"folds": 1, "trim": 0.1}]
)
def test_strata_that_lie_together_give_what_scattered_ones_do(small_tasks, partitions, monkeypatch, more):
    def estimate():
        partitions.clear()
        result = paribus.estimate(
            stratified(), "d", "y", ["x"], exact="place", outcome_model="linear", calibrate=True, **more
        )
        return figures(result), sum(len(np.unique(each.rows.stratum)) for each in partitions)

    together, pieces = estimate()
    assert pieces == 200
    monkeypatch.setattr(checking, "_STRATA_IN_TASK", TASK)
    scattered, pieces = estimate()
    assert pieces > 1000 and together == pytest.approx(scattered, rel=1e-6)


def test_order_engine_and_the_size_of_tasks_leave_a_stratified_estimate(small_tasks, engine):
    table, roles = stratified(), ("d", "y", ["x"])
    expected = paribus.estimate(table, *roles, exact="place", outcome_model="linear", cell_size=500)
    shuffled = engine.table(table.sample(frac=1, random_state=0), 3)
    result = paribus.estimate(shuffled, *roles, exact="place", outcome_model="linear", cell_size=2500)
    assert figures(result) == pytest.approx(figures(expected), rel=1e-9)
