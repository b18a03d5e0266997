import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.spatial.distance import cdist

import paribus
from paribus.cli.main import main
from weeks import assert_same, small_week

COVARIATES = ["prev_0", "prev_2"]
PLAIN = {"outcome_model": "none", "metric": "euclidean", "folds": 1, "matches": True, "id": "customer"}


def estimate(table, outcome="revenue", **settings):
    return paribus.estimate(table, "uses_recs", outcome, COVARIATES, **PLAIN | settings)


def in_order(matches):
    return matches.sort_values(["recipient", "donor"]).reset_index(drop=True)


def test_the_matches_are_the_nearest_units_of_the_other_arm():
    table = small_week(400)
    distances = cdist(table[COVARIATES], table[COVARIATES])
    distances[np.equal.outer(*[table.uses_recs.to_numpy()] * 2)] = np.inf
    donors = distances.argsort(axis=1)[:, :3]
    expected = {
        "recipient": np.arange(400).repeat(3),
        "donor": donors.ravel(),
        "arm": table.uses_recs.astype(str).to_numpy()[donors.ravel()],
        "weight": 1 / 3,
        "distance": np.take_along_axis(distances, donors, 1).ravel(),
    }
    assert_same(estimate(table, neighbors=3, folds=5, cell_size=64).matches, pd.DataFrame(expected))


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize(
    "settings",
    [
        {"cell_size": 100},
        {"smoother": "kernel", "cell_size": 200, "exact": "platform"},
        {"smoother": "local-linear", "caliper": 0.3},
        {"smoother": "forest", "trees": 20, "cell_size": 200},
        {"index": "ann", "cell_size": 150},
        {"index": "lsh", "bucket_size": 64},
        {"control": 0},
    ],
    ids=str,
)
def test_the_weights_add_up_to_times_used_and_give_the_imputations(settings, ties):
    table = small_week(600).round({"prev_0": 0, "prev_2": 0} if ties else 9)
    table["uses_recs"] += table.uses_wallet * ("control" in settings)
    result = estimate(table, **settings)
    matches, units = result.matches, result.units.set_index("customer")
    assert not matches.duplicated(["recipient", "donor"]).any()
    assert matches.groupby(["recipient", "arm"]).weight.sum().to_numpy() == pytest.approx(1)
    used = matches.groupby("donor").weight.sum().reindex(units.index, fill_value=0)
    assert used.to_numpy() == pytest.approx(units.times_used, abs=1e-9)
    assert set(matches.recipient) == set(units.index[units.left_out.isna()])
    if "control" not in settings:
        imputed = (matches.weight * table.revenue[matches.donor].to_numpy()).groupby(matches.recipient).sum()
        assert imputed.to_numpy() == pytest.approx(units.imputed[imputed.index], abs=1e-9)


@pytest.mark.core
@pytest.mark.parametrize("settings", [{"estimand": "att"}, {"outcome": ["revenue", "orders"], "index": "lsh"}], ids=str)
def test_matches_and_units_are_the_same_on_every_engine(engine, settings):
    table = small_week(600).round({"prev_0": 1, "prev_2": 0}).astype({"customer": str})
    table.loc[::10, "orders"] = np.nan
    settings = settings | {"cell_size": 200, "by": "platform", "trim": 0.3, "folds": 2}
    found, expected = estimate(engine.table(table), **settings), estimate(table[::-1], **settings)
    assert_same(in_order(engine.to_pandas(found.matches)), in_order(expected.matches))
    units = engine.to_pandas(found.units).set_index("customer").loc[table.customer]
    assert list(units.uses_recs) == list(table.uses_recs) and list(units.group) == list(table.platform)
    assert list(units.left_out == "trim") == list(units.trimmed) and units.trimmed.any()
    if "estimand" in settings:
        assert set(expected.matches.recipient) == set(units.index[(units.uses_recs == 1) & ~units.trimmed])


def test_without_an_id_a_unit_is_named_by_its_index_or_position():
    table = small_week(200).drop(index=[3, 4])
    by_id = estimate(table).matches
    assert_same(estimate(table, id=None).matches, by_id)
    with pytest.raises(paribus.InputError, match="index repeats"):
        _ = estimate(table.set_index("country"), id=None).matches
    for kind, make in ((pa.Table, pa.Table.from_pandas), (pl.DataFrame, pl.from_pandas)):
        named, numbered = (estimate(make(table), id=own).matches for own in ("customer", None))
        assert isinstance(named, kind) and list(named["donor"].to_numpy()) == list(by_id.donor)
        assert list(table.index[numbered["donor"].to_numpy()]) == list(by_id.donor)


def test_a_users_column_keeps_the_name_that_it_had_in_the_units():
    table = small_week(300).rename(columns={"platform": "group"})
    units = estimate(table, by="group", id=None).units
    assert list(units.group) == list(units.group_) == list(table.group)


def test_a_job_writes_the_matches(tmp_path):
    small_week(300).to_parquet(tmp_path / "week.parquet")
    flags = [
        f"--input={tmp_path / 'week.parquet'}",
        "--treatment=uses_recs",
        "--outcome=revenue",
        "--covariates=prev_*",
    ]
    flags += ["--outcome-model=linear", "--id=customer", "--neighbors=2", "--matches"]
    for _ in range(2):
        main(["estimate", *flags, f"--output={tmp_path / 'out'}", "--overwrite"])
    assert list(paribus.load(tmp_path / "out").matches.recipient) == list(np.arange(300).repeat(2))
    with pytest.raises(SystemExit, match="2"):
        main(["estimate", *flags])


def test_too_many_matches_are_refused_with_their_cause(spark):
    table = small_week(30_000)
    with pytest.raises(paribus.InputError, match="Many units are equal"):
        estimate(table.assign(prev_0=table.prev_0 > 0, prev_2=table.prev_2 > 0))
    with pytest.raises(paribus.InputError, match="The forest smoother"):
        estimate(table, smoother="forest")
    with pytest.raises(paribus.InputError, match="Name a column as id"):
        estimate(spark.createDataFrame(table[:50]), id=None)
    with pytest.raises(paribus.InputError, match="matches=True"):
        _ = estimate(table[:200], matches=False).matches
