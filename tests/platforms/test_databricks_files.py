"""The notebooks and the bundle's task, on local Spark. Only what Databricks itself defines is stood in for."""

import json
import re
import sys
from importlib.metadata import entry_points
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
import yaml

import paribus
from datasets import simulated
from environments import ROOT
from studies import figures, nine_digits
from weeks import small_week

COVARIATES = ["age", "spend", "visits"]


def execute(notebook, session, **given):
    """The notebook's variables after its last cell, and what it displayed."""
    source, values, shown = (ROOT / "notebooks" / notebook).read_text(encoding="utf-8"), dict(given), []
    assert source.startswith("# Databricks notebook source\n")

    def declare(name, default, *_):
        values.setdefault(name, default)

    def display(thing):
        shown.append(thing._repr_html_() if hasattr(type(thing), "to_dict") else thing.collect())

    widgets = SimpleNamespace(text=declare, dropdown=declare, get=values.__getitem__)
    names = {"spark": session, "dbutils": SimpleNamespace(widgets=widgets), "display": display}
    for cell in source.split("# COMMAND ----------"):
        exec(compile(cell, notebook, "exec"), names)
    return SimpleNamespace(**names), shown


@pytest.fixture(params=[pytest.param("spark", marks=pytest.mark.core), "uncached"])
def compute(request, monkeypatch):
    """A session like that of dedicated compute, or of serverless."""
    if request.param == "uncached":
        monkeypatch.setenv("SPARK_CONNECT_MODE_ENABLED", "1")
    return request.getfixturevalue(request.param)


@pytest.fixture
def events(compute):
    table = simulated("customers", 1500)[0]
    compute.createDataFrame(table).write.saveAsTable("default.events")
    yield table
    for name in ("events", "effects"):
        compute.sql(f"DROP TABLE IF EXISTS default.{name}")


def test_the_first_study_covers_the_trial(compute, tmp_path):
    notebook, (_, report, donors) = execute("first_study.py", compute, scratch=str(tmp_path))
    assert notebook.result.interval[0] < notebook.in_trial < notebook.result.interval[1]
    assert "re78" in report
    assert [donor.times_used > 0 for donor in donors] == [True] * 10


def test_the_decision_notebook_chooses_richer_households(compute):
    notebook, (report, chosen) = execute("decision.py", compute)
    assert "as strong as inc" in report
    assert len(chosen) == 10 and min(row.inc for row in chosen) > notebook.households.inc.median()


def test_the_large_run_shows_the_report_and_appends_its_effects(compute, events, tmp_path):
    widgets = {"table": "default.events", "where": "age > 25", "by": "mobile", "output_table": "default.effects"}
    notebook, (report, rows) = execute("large_run.py", compute, scratch=str(tmp_path), **widgets)
    expected = paribus.estimate(events[events.age > 25], "d", "y", COVARIATES, by="mobile").to_dict()
    by_group = {row.group: row.asDict() for row in rows}
    assert figures({"effects": [by_group[effect["group"]] for effect in expected["effects"]]}) == nine_digits(expected)
    assert (len(rows), rows[0].input, rows[0].input_filter) == (3, "default.events", "age > 25")
    assert "mobile" in report
    assert not notebook.result.append_to("default.effects", input="default.events", where="age > 25")
    assert list(tmp_path.iterdir()) == []


def test_the_weekly_notebook_keeps_a_history_and_compares_with_last_week(compute, tmp_path):
    weeks = pd.concat(small_week(800, seed).assign(week=week) for seed, week in enumerate(["2025-W52", "2026-W01"]))
    compute.createDataFrame(weeks).write.saveAsTable("default.weeks")
    widgets = {
        "table": "default.weeks",
        "output_table": "default.history",
        "volume": str(tmp_path),
        "scratch": str(tmp_path / "scratch"),
    }
    widgets |= {"treatments": "uses_recs", "outcome": "revenue", "by": "platform"}
    try:
        _, (page, _) = execute("weekly.py", compute, week="2025-W52", **widgets)
        notebook, (_, changes, history) = execute("weekly.py", compute, week="2026-W01", **widgets)
    finally:
        for name in ("weeks", "history"):
            compute.sql(f"DROP TABLE IF EXISTS default.{name}")
    assert "order_value" in page and "No overall effect moved" in changes
    assert [(row.period, row.outcome) for row in history] == [
        (week, outcome) for outcome in ("order_value", "revenue") for week in ("2025-W52", "2026-W01")
    ]
    assert history[-1].lift == notebook.results.effects.lift[0] and Path(history[-1].report).is_file()


def test_the_wheel_task_returns_and_leaves_the_session_as_it_was(compute, events, tmp_path, monkeypatch):
    bundle = yaml.safe_load((ROOT / "conf/databricks.yml").read_text())
    task = bundle["resources"]["jobs"]["estimate"]["tasks"][0]["python_wheel_task"]
    values = {"input": "default.events", "output_table": "default.effects", "volume": str(tmp_path)}
    assert values.keys() == bundle["variables"].keys()
    arguments = [re.sub(r"\$\{var\.(\w+)}", lambda found: values[found[1]], word) for word in task["parameters"]]
    (entry,) = entry_points(group="console_scripts", name=task["entry_point"])
    assert entry.dist.name == task["package_name"]
    monkeypatch.setattr(sys, "argv", [task["package_name"], *arguments])
    monkeypatch.setattr("pyspark.sql.SparkSession.active", lambda: compute)

    settings = compute.sql("SET").collect()
    assert entry.load()() is None
    assert compute.sql("SET").collect() == settings
    expected = nine_digits(paribus.estimate(events, "d", "y", COVARIATES).to_dict())
    assert figures({"effects": compute.table("default.effects").collect()}) == expected
    assert figures(json.loads((tmp_path / "latest/result.json").read_text())) == expected


@pytest.mark.parametrize("notebook", ["first_study.py", "large_run.py", "decision.py", "weekly.py"])
def test_notebooks_install_this_version(notebook):
    assert f"/paribus-{paribus.__version__}-py3-none-any.whl" in (ROOT / "notebooks" / notebook).read_text()
