"""What must hold for each smoother with each index."""

import numpy as np
import pandas as pd
import pytest

import paribus
from datasets import simulated

INDICES = {"exact": "exact", "ann": paribus.Ann(probes=3), "lsh": paribus.Lsh(tables=3, bucket_size=256)}
METHODS = {
    f"{smoother}-{name}": {"smoother": smoother, "index": index}
    for smoother in ("neighbors", "kernel", "local-linear")
    for name, index in INDICES.items()
} | {f"forest-{splits}": {"smoother": paribus.Forest(40, splits=splits)} for splits in ("random", "treatment")}
each_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def curved(rows, seed=0):
    """The effect is 1. Both the treatment and the outcome rise with a², which no linear model sees."""
    random = np.random.default_rng(seed)
    a, b = random.uniform(-1, 1, (2, rows))
    propensity = 0.15 + 0.7 * a**2
    d = (random.random(rows) < propensity).astype(int)
    return pd.DataFrame({"a": a, "b": b, "d": d, "y": d + 4 * a**2 + b + random.normal(size=rows), "e": propensity})


def run(table, method, **settings):
    return paribus.estimate(table, "d", "y", ["a", "b"], **{"outcome_model": "linear"} | method | settings)


@each_method
def test_an_arms_times_used_sum_to_the_other_arms_size(method):
    table = curved(9000)
    for folds, tolerance in ((1, 1e-10), (5, 0.06)):
        used = run(table, method, folds=folds, cell_size=2500).units.groupby("d").times_used.sum()
        assert used.tolist() == pytest.approx([table.d.sum(), (1 - table.d).sum()], rel=tolerance)


@each_method
def test_times_used_approach_the_odds(method):
    errors = []
    for rows in (400, 50_000):
        table = curved(rows)
        odds = np.where(table.d == 1, (1 - table.e) / table.e, table.e / (1 - table.e))
        # The default number of neighbours stops at 16, where the theory has it grow.
        grown = {"smoother": paribus.Neighbors(round(rows**0.5 / 3))} if method["smoother"] == "neighbors" else {}
        errors.append(np.mean((run(table, method | grown).units.times_used / odds - 1) ** 2))
    assert errors[1] < min(0.6 * errors[0], 0.1)


@each_method
def test_the_weights_remove_the_bias_of_a_wrong_outcome_model(method):
    table = curved(20_000, seed=1)
    design = np.c_[np.ones(len(table)), table.a, table.b]
    fits = [np.linalg.lstsq(design[table.d == arm], table.y[table.d == arm], rcond=None)[0] for arm in (0, 1)]
    result = run(table, method, cell_size=6000)
    assert (design @ (fits[1] - fits[0])).mean() - 1 > 30 * result.std_error
    assert abs(result.estimate - 1) < 3 * result.std_error


@each_method
def test_row_order_changes_nothing(method):
    table = curved(5000).round(2)
    first, second = (run(t, method, cell_size=1500) for t in (table, table.sample(frac=1, random_state=1)))
    assert (first.estimate, first.std_error) == (second.estimate, second.std_error)


@pytest.mark.parametrize(
    "name", ["neighbors-ann", "kernel-lsh", "local-linear-exact", "forest-treatment"]
)  # each smoother and each index once
def test_engine_and_partitions_change_nothing(engine, name):
    table, settings = curved(3000).round(2), {"cell_size": 1500}
    expected = run(table, METHODS[name], **settings)
    shuffled = engine.table(table.sample(frac=1, random_state=2), partitions=3)
    assert run(shuffled, METHODS[name], **settings).effects.equals(expected.effects)


@pytest.mark.parametrize("index", ["ann", "lsh"])
def test_an_approximate_index_reports_what_brute_force_finds(index):
    table, *columns = simulated("wide", 8000)
    chosen = {"ann": paribus.Ann(probes=1), "lsh": paribus.Lsh(tables=1, bucket_size=128)}[index]
    exact, approximate = (
        paribus.estimate(table, *columns, index=i, outcome_model="none", folds=1) for i in ("exact", chosen)
    )
    ratio = approximate.diagnostics["distances"]["mean"] / exact.diagnostics["distances"]["mean"]
    report = approximate.to_dict()["index"]
    assert ratio > 1.02
    assert report["distance_ratio"] == pytest.approx(ratio, abs=0.015)
    assert 0.1 < report["recall"] < 0.8


def test_probing_every_list_is_exact():
    table, *columns = simulated("wide", 5000)
    exact, thorough = (
        paribus.estimate(table, *columns, index=i, outcome_model="none") for i in ("exact", paribus.Ann(99))
    )
    assert thorough.to_dict()["index"]["recall"] == 1
    assert thorough.estimate == pytest.approx(exact.estimate, abs=1e-10)


def test_tiny_buckets_warn_but_leave_no_recipient_without_donors():
    table, *columns = simulated("wide", 12_000)
    index, smoother = paribus.Lsh(tables=1, bucket_size=8), paribus.Neighbors(1)
    result = paribus.estimate(table, *columns, smoother=smoother, index=index, outcome_model="none", cell_size=100)
    assert result.units.imputed.notna().all()
    assert "distant-donors" in [warning.code for warning in result.warnings]


@pytest.mark.parametrize(
    ("design", "rows", "expected"), [("smooth", 60_000, "exact"), ("wide", 2000, "exact"), ("wide", 60_000, "ann")]
)
def test_auto_keeps_exact_search_where_it_is_cheap(design, rows, expected):
    result = paribus.estimate(*simulated(design, rows), outcome_model="none", smoother=paribus.Neighbors(1))
    assert result.to_dict()["index"]["name"] == expected


@pytest.mark.parametrize("smoother", [paribus.Kernel, paribus.LocalLinear])
def test_a_recipient_with_no_donor_in_reach_gets_the_nearest(smoother):
    table = pd.DataFrame({"x": [0, 0.1, 0.2, 9, 0.05, 0.15, 5], "d": [1, 1, 1, 1, 0, 0, 0], "y": [0, 0, 0, 0, 1, 2, 7]})
    result = paribus.estimate(
        table, "d", "y", ["x"], smoother=smoother(0.5), metric="euclidean", outcome_model="none", folds=1
    )
    assert result.units.imputed[3] == pytest.approx(7)
    assert dict(result.warnings)["widened-bandwidth"].startswith("2 recipients")


def test_a_singular_local_fit_falls_back_and_is_counted():
    table = curved(600).assign(a=lambda t: (t.a > 0) * 10.0)
    result = run(table, {"smoother": paribus.LocalLinear(0.5, ridge=0)}, metric="euclidean")
    ridged = run(table, {"smoother": paribus.LocalLinear(0.5)}, metric="euclidean")
    assert "600 recipients" in dict(result.warnings)["singular-fit"]
    assert result.estimate == pytest.approx(ridged.estimate, abs=1e-10)


def test_a_quadratic_bandwidth_is_refused_with_one_that_runs():
    table, *columns = simulated("smooth", 100_000)
    with pytest.raises(paribus.InputError, match=r"pairs in all.*A bandwidth of [\d.]+ would do") as refusal:
        paribus.estimate(table, *columns, smoother=paribus.Kernel(5.0), outcome_model="series")
    suggested = float(str(refusal.value).split("A bandwidth of ")[1].split()[0])
    result = paribus.estimate(table, *columns, smoother=paribus.Kernel(suggested), outcome_model="series")
    assert abs(result.estimate - 1) < 3 * result.std_error
