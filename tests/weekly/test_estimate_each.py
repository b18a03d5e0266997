import json
import pickle
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import paribus
from pages import Page
from paribus.cli.main import main
from paribus.data.table import ArrowTable
from weeks import BY, FIGURES, QUICK, RATIO, USES, assert_same, small_week

OUTCOMES = ["revenue", "orders"]
TEXT = "<script>alert(1)</script> ../{{ 1 }}"


def each(table=None, treatments=USES, outcome=OUTCOMES, covariates="prev_*", **settings):
    table = small_week() if table is None else table
    return paribus.estimate_each(table, treatments, outcome, covariates, **QUICK | settings)


@pytest.mark.core
def test_each_treatment_has_the_result_of_its_run_alone(engine):
    table, shared = small_week(), {"by": "platform", "ratio_metrics": RATIO, "id": "customer"}
    table.loc[::40, "uses_wallet"] = np.nan
    own = {"uses_recs": {}, "uses_wallet": {"estimand": "att", "smoother": "kernel"}}
    results = each(engine.table(table), own, covariates=["prev_*", *USES], neighbors=5, **shared)
    for name, other, keys in zip(USES, USES[::-1], ({"neighbors": 5}, own["uses_wallet"]), strict=True):
        alone = paribus.estimate(table, name, OUTCOMES, ["prev_*", other], **QUICK, **shared, **keys)
        for attribute in ("effects", "means", "balance"):
            assert_same(getattr(results[name], attribute), getattr(alone, attribute))
        assert_same(results.effects[results.effects.treatment == name], alone.effects, FIGURES)
        assert results[name].to_dict()["source"] == alone.to_dict()["source"]
    assert_same(engine.to_pandas(results[name].units).sort_values("customer"), alone.units, ["score", "times_used"])


def test_the_table_is_read_once(monkeypatch):
    reads, read = [], ArrowTable.read
    monkeypatch.setattr(ArrowTable, "read", lambda *given: reads.append(given) or read(*given))
    assert list(each(treatments="uses_*")) == USES
    assert len(reads) == 1


def test_no_pattern_adjusts_for_another_treatments_outcome():
    table = small_week()[[*USES, *OUTCOMES, "prev_0"]]
    results = each(table, {"uses_recs": {}, "uses_wallet": {"outcome": "ord*"}}, "revenue", "*")
    assert results["uses_recs"].to_dict()["settings"]["covariates"] == ["uses_wallet", "prev_0"]
    assert "orders" not in results["uses_recs"].units


def test_a_ratio_without_an_estimate_is_in_the_headline():
    table = small_week().eval("orders = orders * uses_recs")
    results = each(table, "uses_recs", "retained", ratio_metrics=RATIO)
    assert "'order_value' lacks an estimate" in str(results)
    assert "no estimate for 'order_value'" in " ".join(str(results["uses_recs"]).split())


def test_the_family_is_the_whole_run_and_the_placebos_are_another():
    table = small_week().assign(earlier=np.random.default_rng(0).normal(size=1500))
    effects = each(table, by="platform", placebo="earlier").effects
    for _, family in effects.groupby(effects.outcome == "earlier"):
        tail = 1 - 0.95 ** (1 / len(family))
        assert family.p_adjusted.to_numpy() == pytest.approx(1 - (1 - family.p_value) ** len(family), abs=1e-12)
        half = stats.t.isf(tail / 2, family.df) * family.std_error
        assert (family.upper_joint - family.estimate).to_numpy() == pytest.approx(half)
    assert set(effects.platform[~effects.is_overall]) == {"ios", "android", "web"}


def test_an_instruments_joint_interval_is_the_one_at_the_familys_level():
    random, table = np.random.default_rng(0), small_week()
    table["offered"] = random.integers(2, size=len(table))
    table["uses_wallet"] = table.offered * (random.random(len(table)) < 0.15) | (random.random(len(table)) < 0.1)
    table["revenue"] += 60 * table.uses_wallet
    joint = each(table, {"uses_recs": {}, "uses_wallet": {"instrument": "offered"}}, "revenue").effects.iloc[1]
    alone = paribus.estimate(table, "uses_wallet", "revenue", "prev_*", instrument="offered", level=0.95**0.5, **QUICK)
    assert (joint.lower_joint, joint.upper_joint) == pytest.approx(alone.interval)
    assert np.isnan(joint.lift)


def test_a_treatment_that_cannot_be_estimated_loses_no_other():
    results = each(small_week().assign(unused=0), ["unused", "uses_recs", "absent"])
    assert list(results) == ["uses_recs"] and list(results.failures) == ["unused", "absent"]
    assert "no column 'absent'" in results.failures["absent"]
    assert [(own.code, own.serious) for own in results.warnings[:2]] == [("not-estimated", True)] * 2
    assert "'unused', 'absent' couldn't be estimated" in str(results)
    with pytest.raises(paribus.InputError, match="has no result"):
        results["unused"]
    with pytest.raises(KeyError, match="Did you mean 'uses_recs'"):
        results["uses_rec"]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"treatments": []}, "Name from 1 to"),
        ({"treatments": ["uses_recs", "Uses_Recs"]}, "twice"),
        ({"treatments": "used_*"}, "No column matches 'used_\\*'"),
        ({"treatments": {"uses_recs": "att"}}, "its own settings"),
        ({"treatments": {"uses_recs": {"level": 0.9}}}, "for the whole run"),
        ({"treatments": {"uses_recs": {"estimnad": "att"}}}, "For 'uses_recs': There is no setting"),
        ({"outcome": "profit"}, "^The table has no column 'profit'"),
        ({"treatments": ["country", "absent"]}, "2 problems"),
    ],
)
def test_what_leaves_nothing_to_estimate_is_refused(keys, said):
    with pytest.raises(paribus.InputError, match=said):
        each(**keys)


def test_units_are_refused_once_the_table_has_changed():
    table = small_week()
    results = each(table)
    table.loc[0, "revenue"] += 1
    with pytest.raises(paribus.InputError, match="has changed"):
        _ = results["uses_recs"].units


def test_the_folder_holds_every_report_and_opens_whole(tmp_path):
    table = small_week().rename(columns={"uses_wallet": TEXT})
    results = each(table, ["uses_recs", TEXT, "absent"], title=TEXT, period="2026-W45", matches=True, id="customer")
    for _ in range(2):
        results.save(tmp_path / "out", units=True, overwrite=True)
    page = Page((tmp_path / "out/report.html").read_text(encoding="utf-8"))
    links = {own["href"] for own in page.all("a")}
    assert len(links) == 2 and all((tmp_path / "out" / link).is_file() and ".." not in link for link in links)
    assert not page.all("script") and page["h1"] == TEXT and "2026-W45" in page["header"]
    lift = results.effects.lift[0]
    assert f"{100 * lift:.1f}%" in page["overall"] and "Not estimated" in page["treatments"]

    stored = paribus.load(tmp_path / "out")
    for copy in (stored, pickle.loads(pickle.dumps(results))):
        assert_same(copy.effects, results.effects)
    assert_same(stored[TEXT].matches, results[TEXT].matches)
    assert len(stored[TEXT].units) == len(table)
    assert paribus.load(tmp_path / "out/treatments/uses_recs").interval == results["uses_recs"].interval
    (tmp_path / "out/treatments/uses_recs/notes.txt").write_text("mine")
    with pytest.raises(paribus.InputError, match=r"treatments/uses_recs/notes\.txt"):
        results.save(tmp_path / "out", overwrite=True)


def test_the_pages_settings_repeat_the_run(tmp_path):
    own = {"uses_recs": {"by": None}, "uses_wallet": {"smoother": paribus.Neighbors(3)}}
    results = each(treatments=own, by="platform", ratio_metrics=RATIO)
    results.save(tmp_path / "out")
    keys = tomllib.loads(Page((tmp_path / "out/report.html").read_text(encoding="utf-8")).raw("settings"))
    for settings in (keys, results.to_dict()["settings"]):
        assert_same(paribus.estimate_each(small_week(), **settings).effects, results.effects)


def test_the_weekly_job_is_one_file_and_one_command(tmp_path, capsys):
    small_week().assign(uses_nothing=0).to_csv(tmp_path / "week.csv", index=False)
    config = Path(__file__).parents[2] / "conf/weekly.toml"
    flags = [f"--config={config}", f"--input={tmp_path / 'week.csv'}", "--outcome=revenue", "--outcome-model=linear"]
    main(["estimate-each", *flags, "--dry-run"])
    assert "'uses_nothing' can't be estimated" in capsys.readouterr().out
    with pytest.raises(SystemExit, match="3"):
        main(["estimate-each", *flags, f"--output={tmp_path / 'out'}", "--period=2026-W45", "--fail-on=overall"])
    assert "not-estimated" in capsys.readouterr().err
    stored = json.loads((tmp_path / "out/result.json").read_text())
    expected = each(outcome="revenue", ratio_metrics=RATIO, by=BY, margins=True)
    assert_same(pd.DataFrame(stored["effects"]), expected.effects, [*FIGURES, "p_adjusted"])
    assert stored["source"] | {"input": None} == expected.to_dict()["source"]

    (tmp_path / "out/treatments/uses_recs/report.html").unlink()
    main(["report", str(tmp_path / "out")])
    assert "Weekly features · 2026-W45" in (tmp_path / "out/treatments/uses_recs/report.html").read_text("utf-8")
    main(["estimate-each", *flags, "--treatments=uses_recs", "--json"])
    assert '"uses_wallet"' not in capsys.readouterr().out
