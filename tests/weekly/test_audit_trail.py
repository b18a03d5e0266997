import json

import pyarrow as pa
import pytest
from deltalake import write_deltalake

import paribus
from launches import ROLES, stores
from pages import Page, page_of
from paribus.cli.main import main
from paribus.data.source import TableSource
from weeks import small_week


def fingerprint(table, covariates=("prev_0", "prev_1", "country"), **settings):
    result = paribus.estimate(table, "uses_recs", "orders", covariates, outcome_model="linear", **settings)
    return result.to_dict()["source"]["fingerprint"]


def test_the_fingerprint_is_of_the_used_values_alone(engine):
    table = small_week(400)
    same = table.sample(frac=1, random_state=0).astype({"orders": float, "uses_recs": bool}).assign(revenue=0)
    assert fingerprint(engine.table(same, 3), ["country", "prev_1", "prev_0"], seed=1) == fingerprint(table)


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.assign(prev_0=table.prev_0 + 1e-12 * (table.index == 7)),
        lambda table: table.assign(orders=table.orders.to_numpy()[::-1]),
        lambda table: table.assign(uses_recs=table.uses_recs ^ (table.index == 0)),
        lambda table: table.replace({"country": {"US": "UK"}}),
        lambda table: table.iloc[[0, 0, *range(len(table))]],
    ],
)
def test_any_change_of_a_used_value_changes_the_fingerprint(change):
    assert fingerprint(change(small_week(400))) != fingerprint(small_week(400))


def test_a_result_says_which_version_of_which_table_it_read(tmp_path):
    for seed in (0, 1):
        write_deltalake(tmp_path / "weeks", pa.table(small_week(400, seed)), mode="overwrite")
    flags = [
        "--treatment=uses_recs",
        "--outcome=orders",
        "--covariates=prev_0,prev_1,country",
        "--outcome-model=linear",
    ]
    main(
        ["estimate", f"--input={tmp_path / 'weeks'}", "--where=customer < 300", f"--output={tmp_path / 'out'}", *flags]
    )
    source = json.loads((tmp_path / "out/result.json").read_text())["source"]
    assert source == {
        "input": str(tmp_path / "weeks"),
        "where": "customer < 300",
        "format": "delta",
        "version": "1",
        "fingerprint": fingerprint(small_week(400, 1)[:300]),
    }
    said = Page((tmp_path / "out/report.html").read_text(encoding="utf-8"))["source"]
    assert all(text in said for text in ("customer < 300", "Delta version 1", source["fingerprint"], "weeks"))


def test_an_event_study_has_an_audit_trail_patterns_and_a_place_in_a_comparison(engine):
    table, labels = stores(60), {"period": "2026-Q1", "title": "Launch"}
    study = paribus.event_study(engine.table(table[::-1], 3), *ROLES, "si*", **labels)
    same, other = (paribus.event_study(own, *ROLES, "size") for own in (table, table.assign(size=table["size"] + 1)))
    assert study.to_dict()["source"] == same.to_dict()["source"] != other.to_dict()["source"]
    assert "Launch · 2026-Q1" in page_of(study)["header"] and "Fingerprint" in page_of(study)["source"]
    assert paribus.compare([same, study]).effects.change.iloc[1] == 0


def test_so_has_the_response_to_a_dose():
    table = small_week(600)
    one, other = (
        paribus.dose_response(own, "prev_1", "revenue", "prev_*", outcome_model="linear", period="W1")
        for own in (table, table[::-1])
    )
    assert one.to_dict()["settings"]["covariates"] == ["prev_0", "prev_2"]
    assert one.to_dict()["source"]["fingerprint"] in Page(other._report())["source"] and "W1" in str(one)
    assert paribus.compare([one, other]).effects.change.iloc[1] == 0


def test_a_data_frame_has_no_input_and_a_password_is_not_kept():
    result = paribus.estimate(small_week(200), "uses_recs", "orders", [])
    assert "Input a data frame" in page_of(result)["source"]
    assert TableSource("s3a://key:secret@bucket/week").input == "s3a://key@bucket/week"
    assert TableSource("hdfs://name:8020/a@b").input == "hdfs://name:8020/a@b"
