import copy
from pathlib import Path

import numpy as np
import pytest

import paribus
from pages import Page
from paribus.io.effects_table import append_effects
from paribus.io.history import COLUMNS, run_id
from weeks import QUICK, USES, small_week

TEXT = "x'); DROP TABLE effects; -- ${spark.app.name} `{a}`"


@pytest.fixture(params=[pytest.param("spark", marks=pytest.mark.core), "connect"])
def session(request):
    session = request.getfixturevalue(request.param)
    yield session
    session.sql("DROP TABLE IF EXISTS effects")


@pytest.fixture(scope="module")
def record(study):
    treatment, outcome, covariates = study.roles
    table = study.table.rename(columns={outcome: TEXT})
    return paribus.estimate(table, treatment, TEXT, covariates, outcome_model="linear").to_dict()


def test_a_run_is_appended_once_and_its_text_stays_text(session, record):
    added = [append_effects(record, "effects", session, TEXT, where) for where in (TEXT, TEXT, None)]
    rows = session.table("effects").collect()
    assert added == [True, False, True]
    assert {(row.input, row.input_filter, row.outcome) for row in rows} == {(TEXT, TEXT, TEXT), (TEXT, None, TEXT)}
    assert [row.estimate for row in rows] == [record["effects"][0]["estimate"]] * 2


def test_a_table_of_the_first_release_takes_rows_even_with_a_column_of_the_users(session, record):
    session.sql(
        "CREATE TABLE effects (note string, run_id string, written_at timestamp, input string, input_filter string, "
        "treatment string, outcome string, `group` string, estimand string, estimate double, std_error double, "
        "lower double, upper double, p_value double, n bigint, warnings array<string>, settings string) USING parquet"
    )
    append_effects(record, "default.`effects`", session, "events", None)
    (row,) = session.table("effects").collect()
    effect = {key: value for key, value in record["effects"][0].items() if key in COLUMNS}
    assert (row.serious, row.verdict, row.release) == (False, "clean", paribus.__version__)
    assert {key: row[key] for key in effect} == effect
    assert (row.note, row.input) == (None, "events")


def test_a_table_of_the_first_release_gains_the_columns_that_several_arms_need(session, record, study):
    columns = ", ".join(f"`{name}` {kind}" for name, kind in COLUMNS.items())
    session.sql(f"CREATE TABLE effects ({columns}) USING parquet")
    treatment, outcome, covariates = study.roles
    table = study.table.assign(offer=study.table[treatment] * (1 + np.arange(len(study.table)) % 2))
    several = paribus.estimate(table, "offer", outcome, covariates, control=0, outcome_model="linear").to_dict()
    for each in (record, several):
        append_effects(each, "effects", session, "events", None)
    stored = sorted(map(tuple, session.table("effects").select("arm", "estimate", "p_adjusted").collect()))
    assert stored == sorted(
        (row["arm"], row["estimate"], row["p_adjusted"]) for row in record["effects"] + several["effects"]
    )


def test_a_retry_adds_nothing_and_a_rollback_becomes_the_latest(session):
    good, bad, other = (
        paribus.estimate(small_week(rows), "uses_recs", "revenue", "prev_*", period=period, **QUICK).to_dict()
        for rows, period in ((1500, "W1"), (40, "W1"), (900, "W2"))
    )
    assert good["settings"]["neighbors"] != bad["settings"]["neighbors"]
    added = [append_effects(own, "effects", session, "weeks", None) for own in (good, other, good, bad, good, good)]
    assert added == [True, True, False, True, True, False]
    latest = session.sql("SELECT period, max_by(estimate, written_at) FROM effects GROUP BY period").collect()
    assert dict(latest) == {"W1": good["effects"][0]["estimate"], "W2": other["effects"][0]["estimate"]}


def test_a_weeks_rows_can_be_queried_by_their_levels(session, record, tmp_path):
    append_effects(record, "effects", session, "events", None)
    table = small_week().rename(columns={"country": "Land (ISO)", "platform": "period"})
    table.loc[:9, "orders"] = np.nan
    results = paribus.estimate_each(
        table, USES, ["revenue", "orders"], "prev_*", by=["Land (ISO)", "period"], margins=True, period="W1", **QUICK
    )
    results.save(tmp_path / "out")
    assert [append_effects(results.to_dict(), "effects", session, None, None, str(tmp_path / "out")) for _ in "12"] == [
        True,
        False,
    ]
    rows = session.table("effects").where("period = 'W1' AND land_iso = 'US' AND group_period IS NULL")
    rows = rows.orderBy("treatment", "outcome").collect()
    expected = results.effects.query("group == 'US, all'").sort_values(["treatment", "outcome"])
    for column in ("estimate", "p_adjusted", "lift", "lift_upper", "control_mean", "serious"):
        assert [row[column] for row in rows] == list(expected[column])
    assert [row.lost_rows for row in rows] == [10, 0] * 2
    assert rows[0].fingerprint == results[USES[0]].to_dict()["source"]["fingerprint"]
    assert "uses_recs changes" in " ".join(Page(Path(rows[0].report).read_text(encoding="utf-8"))["answer"].split())


def test_a_table_that_cannot_take_effects_is_refused(session, record):
    session.range(3).write.saveAsTable("effects")
    refusals = {
        "effects": "lacks 'run_id string'",
        "absent.effects": "no schema",
        "absent.sales.effects": "must start with a catalog",
        TEXT: "Name a table",
    }
    for name, said in refusals.items():
        with pytest.raises(paribus.InputError, match=said):
            append_effects(record, name, session, None, None)
    assert session.table("effects").count() == 3


def test_the_identity_of_a_run_is_fixed_by_its_input_settings_and_nine_digits():
    effect = {"outcome": "y", "group": "all", "n": 10, "estimate": 1.5, "std_error": 0.25}
    record = {"effects": [effect], "settings": {"seed": 0, "level": 0.95}}
    assert run_id(record, "events", None) == "9ebb984f34b6f1d7ad025ac3626a1b43"
    for change, is_same in ((1e-13, True), (1e-7, False)):
        other = copy.deepcopy(record)
        other["effects"][0]["estimate"] += change
        assert (run_id(other, "events", None) == run_id(record, "events", None)) == is_same
    assert run_id(record | {"settings": {"seed": 1, "level": 0.95}}, "events", None) != run_id(record, "events", None)
