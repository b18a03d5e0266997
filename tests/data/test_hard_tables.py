"""Tables that break other tools, each with its right result."""

import datetime
import decimal
import gc

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import paribus
from datasets import simulated, small
from paribus import InputError
from paribus.data.table import as_table
from paribus.runs import estimate as runs
from paribus.settings import Settings

X = ["x0", "x1"]
LINEAR = {"outcome_model": "linear"}


def understood(engine, table, treatment="d", outcome="y", covariates=X, **settings):
    """How the table is read. It stops before the heavy work, which keeps the tests on Spark short."""
    return runs.plan(as_table(engine.table(table)), Settings(treatment, outcome, covariates, **settings))


def stratified(table, columns):
    means = table.pivot_table("y", columns, "d")
    return np.average(means[1] - means[0], weights=table.groupby(columns).size())


@pytest.mark.parametrize("smoother", ["neighbors", "kernel", "local-linear", "forest"])
@pytest.mark.parametrize("columns", [["a"], ["a", "b"]])
def test_binary_covariates_give_the_stratified_difference(smoother, columns):
    random = np.random.default_rng(0)
    a, b = random.integers(0, 2, (2, 100_000))
    d = (random.random(100_000) < 0.2 + 0.3 * a + 0.2 * b).astype(int)
    table = pd.DataFrame({"a": a, "b": b, "d": d, "y": d * (1 + a) + 3 * a * b + random.normal(size=100_000)})
    plain, crossed = (
        paribus.estimate(table, "d", "y", columns, smoother=smoother, folds=f, outcome_model="none") for f in (1, 5)
    )
    assert plain.estimate == pytest.approx(stratified(table, columns), abs=1e-9)
    assert crossed.estimate == pytest.approx(plain.estimate, abs=0.1 * plain.std_error)


def test_rounding_does_not_break_a_tie(engine):
    table = pd.DataFrame({"x": [0.2, 0.1, 0.3], "d": [1, 0, 0], "y": [7.0, 0, 10]})
    settings = {"smoother": paribus.Neighbors(1), "metric": "euclidean", "outcome_model": "none", "folds": 1}
    result = engine.estimate(table, "d", "y", "x", estimand="att", **settings)
    assert engine.to_pandas(result.units).query("d == 1").imputed.item() == pytest.approx(5)
    assert result.estimate == pytest.approx(2)
    assert "only 1 unit" in dict(result.warnings)["small-arm"]


SPELLINGS = [(0.0, 1.0), (False, True), ("no", "YES"), ("False", " true"), ("Control", "TREATED"), ("0", "1.0")]


@pytest.mark.parametrize("spelling", SPELLINGS, ids=str)
def test_evident_treatments_give_one_result(spelling):
    table = small()
    result = paribus.estimate(table.assign(d=[spelling[d] for d in table.d]), "d", "y", X, **LINEAR)
    assert result.effects.assign(arm="1").equals(paribus.estimate(table, "d", "y", X, **LINEAR).effects)


@pytest.mark.parametrize("spelling", SPELLINGS[:3], ids=str)
def test_evident_treatments_are_understood_on_every_engine(engine, spelling):
    table = small().assign(d=lambda t: [spelling[d] for d in t.d])
    assert understood(engine, table)["rows"]["treated"] == small().d.sum()


@pytest.mark.parametrize(("control", "treated"), [(2, 1), ("placebo", "active"), ("None", "Drug")])
def test_the_sign_is_never_guessed(control, treated):
    table = small().assign(d=lambda t: [(control, treated)[d] for d in t.d])
    with pytest.raises(InputError, match=f"(?i)'{treated}', '{control}'.*--treated"):
        paribus.estimate(table, "d", "y", X)
    assert paribus.estimate(table, "d", "y", X, treated=treated, **LINEAR).estimate > 1
    assert paribus.estimate(table, "d", "y", X, treated=control, **LINEAR).estimate < -1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(d=t.index % 3), r"has 3: '0' \(80 rows\), '1' \(80 rows\), '2' \(80 rows\)"),
        (lambda t: t.assign(d=1), r"has 1: '1' \(240 rows\)"),
        (lambda t: t.head(0), "has 0 rows"),
        (lambda t: t.assign(d=(t.index == 0) * 1), "1 treated and 239 control units, and 5 folds need at least 5"),
        (lambda t: t.assign(y=t.y.where(t.d == 0)), "No row of arm '1' has a value of 'y'"),
    ],
)
def test_arms_that_cannot_be_compared_are_refused_with_their_counts(engine, change, message):
    with pytest.raises(InputError, match=message):
        engine.estimate(change(small()), "d", "y", X)


@pytest.mark.parametrize("smoother", ["neighbors", paribus.Neighbors(50), "kernel", "local-linear", "forest"], ids=str)
@pytest.mark.parametrize(("treated", "folds"), [(1, 1), (2, 2), (5, 5)])
def test_a_tiny_arm_gives_a_finite_estimate_and_a_warning(smoother, treated, folds):
    result = paribus.estimate(
        small().assign(d=lambda t: t.index < treated), "d", "y", X, smoother=smoother, folds=folds
    )
    assert np.isfinite([result.estimate, result.std_error, *result.units.imputed, *result.units.score]).all()
    assert "small-arm" in dict(result.warnings)


@pytest.mark.parametrize(("share", "rows"), [(0.02, 10_000), (0.001, 60_000)])
def test_a_rare_treatment_is_in_every_fold_and_covered(share, rows):
    random = np.random.default_rng(0)
    x = random.random((rows, 2))
    d = (random.random(rows) < share * (0.5 + x[:, 0])).astype(int)
    table = pd.DataFrame(x, columns=X).assign(d=d, y=d + x.sum(axis=1) + random.normal(size=rows))
    result = paribus.estimate(table, "d", "y", X, cell_size=rows // 8)
    assert np.ptp(result.units.groupby("fold").d.sum()) <= 1
    assert abs(result.estimate - 1) < 3 * result.std_error
    assert result.std_error == pytest.approx(d.sum() ** -0.5, rel=0.3)
    assert "poor-overlap" not in dict(result.warnings)


@pytest.mark.parametrize("rows", [40, 5000])
def test_arms_that_lie_apart_are_warned_of_first(rows):
    table, *columns = simulated("smooth", rows)
    result = paribus.estimate(table.assign(x0=table.x0 + 2 * table.d), *columns, cell_size=500, **LINEAR)
    assert np.isfinite(result.estimate)
    assert result.warnings[0].code == "poor-overlap"


def with_gaps():
    table = small().assign(colour=lambda t: np.array(["red", "blue"], dtype=object)[t.g0 % 2])
    table.loc[[0, 1], "d"] = np.nan
    table.loc[[1, 2, 3], "y"] = np.nan
    table.loc[[10, 11, 12], "x0"] = np.nan
    table.loc[[12, 13], "colour"] = None
    return table


@pytest.mark.core
def test_rows_without_treatment_or_outcome_are_dropped_and_covariates_filled(engine):
    table, covariates = with_gaps(), [*X, "colour"]
    result = engine.estimate(table, "d", "y", covariates, **LINEAR)
    rows = result.to_dict()["rows"]
    assert (rows["read"], rows["used"], rows["dropped_for"]) == (
        240,
        236,
        {"missing_treatment": 2, "missing_outcome": 2},
    )
    assert "4 of 240" in dict(result.warnings)["dropped-rows"]
    assert "'x0' (3 rows), 'colour' (2 rows)" in dict(result.warnings)["filled-values"]
    assert {"x0 is missing", "colour is missing"} < set(result.balance.covariate)
    assert result.estimate == paribus.estimate(table.drop(range(4)), "d", "y", covariates, **LINEAR).estimate


def test_a_filled_covariate_equals_one_filled_by_hand():
    table = with_gaps().drop(range(4))
    by_hand = table.assign(x0=table.x0.fillna(table.x0.median()), gap=table.x0.isna())
    filled = paribus.estimate(table, "d", "y", X, folds="fold", **LINEAR)
    assert filled.estimate == pytest.approx(
        paribus.estimate(by_hand, "d", "y", [*X, "gap"], folds="fold", **LINEAR).estimate
    )


def test_missing_covariates_can_be_dropped_or_refused(engine):
    table, covariates = with_gaps(), [*X, "colour"]
    assert (
        understood(engine, table, covariates=covariates, missing="drop")["rows"]["dropped_for"]["missing_covariate"]
        == 4
    )
    dropped = paribus.estimate(table, "d", "y", covariates, missing="drop", **LINEAR)
    assert dropped.estimate == paribus.estimate(table.dropna(), "d", "y", covariates, **LINEAR).estimate
    with pytest.raises(InputError, match=r"(?s)'x0' is missing in 3 rows.*'colour' is missing in 2 rows"):
        engine.estimate(table, "d", "y", covariates, missing="error")


def test_awkward_names_types_and_unused_columns_work(engine):
    table, start = small(), datetime.datetime(2024, 1, 1)
    awkward = pa.table(
        {
            "was treated": pa.array(table.d == 1),
            "out.come": [decimal.Decimal(f"{y:.6f}") for y in table.y],
            "`día`": [start.date() + datetime.timedelta(days=day) for day in table.g0.tolist()],
            "a.b c": [start + datetime.timedelta(hours=hours) for hours in table.g1.tolist()],
            "<b>flag</b>": pa.array(table.x0 > 0.5),
            "nothing": pa.nulls(240, pa.string()),
            "arrays": [[1, 2]] * 240,
            "essay": ["words " * 2000] * 240,
        }
    )
    names, settings = awkward.column_names, {"folds": 1, **LINEAR}
    result = engine.estimate(awkward, names[0], names[1], names[2:5], **settings)
    expected = paribus.estimate(table.assign(flag=(table.x0 > 0.5) * 1), "d", "y", ["g0", "g1", "flag"], **settings)
    assert result.estimate == pytest.approx(expected.estimate, abs=1e-9)
    assert [column["kind"] for column in result.to_dict()["columns"]["covariates"]] == ["time", "time", "boolean"]
    assert list(engine.to_pandas(result.units))[:5] == names[:5]


def test_an_unused_column_is_never_converted():
    table = small().assign(junk=[object(), 1, "a", None] * 60)
    assert paribus.estimate(table, "d", "y", X, **LINEAR).effects.n[0] == 240


@pytest.mark.parametrize("dtype", ["Float64", "float32", "Int64", "category", "string", "object", "Sparse[int]"])
def test_pandas_own_types_give_the_plain_result(dtype):
    table = small()
    settings = {"categorical": "g0", "exact": "g1", **LINEAR}
    typed = table.astype(dict.fromkeys(["d", "g0", "g1"], dtype))
    assert paribus.estimate(typed, "d", "y", ["x0", "g0"], **settings).effects.equals(
        paribus.estimate(table, "d", "y", ["x0", "g0"], **settings).effects
    )


@pytest.mark.core
def test_all_of_a_tables_problems_come_in_one_message(engine):
    table = small().assign(
        endless=lambda t: t.x0.mask(t.index == 5, np.inf),
        spend=lambda t: t.x1.astype(str).mask(t.index < 3, "12x"),
        price=lambda t: "$" + t.g0.astype(str),
        nested=[["a"]] * 240,
    )
    with pytest.raises(InputError) as refusal:
        engine.estimate(table, "d", "y", ["endless", "spend", "price", "nested", "y", "d", "x00"])
    lines = str(refusal.value).splitlines()
    expected = [
        "7 problems",
        "no column 'x00'. Did you mean 'x0'",
        "'y' is an outcome, so it can't also be a covariate",
        "'d' is the treatment, so it can't also be a covariate",
        "'endless' has an infinite value",
        "'spend' is numeric, but 3 rows hold other text, such as '12x'. Fix them, or list it in --categorical",
        "'price' must be numeric",
        "'nested' holds list",
    ]
    assert len(lines) == len(expected)
    assert [part for part, line in zip(expected, lines, strict=True) if part not in line] == []


def test_a_comma_does_not_join_two_strata(engine):
    table = pd.DataFrame(
        {
            "p": ["a,b", "a,b", "a", "a", "alone", "alone"],
            "q": ["c", "c", "b,c", "b,c", "c", "c"],
            "x": [0, 9, 9, 0, 0, 1],
            "d": [1, 0, 1, 0, 1, 1],
            "y": [1.0, 0, 103, 100, 50, 60],
        }
    )
    result = engine.estimate(
        table, "d", "y", "x", exact=["p", "q"], smoother=paribus.Neighbors(4), folds=1, outcome_model="none"
    )
    assert result.estimate == pytest.approx(2)
    assert result.to_dict()["rows"]["dropped_for"] == {"no_donor": 2}
    assert "The population changed" in dict(result.warnings)["dropped-rows"]
    assert "match exactly on fewer columns" in dict(result.warnings)["dropped-rows"]


def test_exact_matching_needs_no_covariate():
    table = small().query("g0 > 0")
    result = paribus.estimate(table, "d", "y", exact="g0", folds=1)
    assert result.estimate == pytest.approx(stratified(table, ["g0"]), abs=1e-9)


def test_too_many_encoded_columns_are_refused(engine):
    table = small().assign(**{f"c{i}": [f"level {row % 180}" for row in range(240)] for i in range(6)})
    with pytest.raises(InputError, match=r"make 1,080 columns.*limit is 1,000"):
        engine.estimate(table, "d", "y", [f"c{i}" for i in range(6)], outcome_model="linear")


def test_a_constant_outcome_has_no_effect_and_no_certainty():
    result = paribus.estimate(small().assign(y=3), "d", "y", X)
    assert (result.estimate, result.effects.p_value[0]) == (0, 1)
    assert result.interval[0] < 0 < result.interval[1]
    assert result.warnings[0].serious and "'y' is 3 for every unit" in result.warnings[0].message


def test_the_callers_session_is_left_as_it_was(spark):
    def cached():
        return spark.sparkContext._jsc.getPersistentRDDs().size()

    gc.collect()
    frame, before = spark.createDataFrame(list(small().itertuples(index=False)), list(small())), cached()
    settings = spark.sql("SET").collect()
    result = paribus.estimate(frame, "d", "y", X, **LINEAR)
    assert cached() == before + 2  # the table and the scores, for the units
    del result
    with pytest.raises(InputError):
        paribus.estimate(frame, "g0", "y", X)
    assert cached() == before
    assert spark.sql("SET").collect() == settings
