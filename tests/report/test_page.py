import json
import re
import subprocess
import sys
import tomllib

import matplotlib
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import paribus
from pages import QUIET, Page, estimate, grouped, grouped_html, page_of, table
from paribus.data.table import as_table
from paribus.report.config import to_toml
from paribus.report.numbers import figure
from paribus.report.page import render
from paribus.runs.estimate import run
from paribus.settings import Settings

pytestmark = QUIET

ODD_NAMES = ["<script>alert(1)</script>", r"$\frac{a$ C:\new", "\"'><img src=x>&amp;", "年齢 عمر 🙂", "{{ 7 * 7 }}"]


def test_the_first_sentence_holds_the_population_the_interval_the_means_and_the_lift():
    result = grouped()
    answer, (control, treated, lift) = Page(grouped_html())["answer"], result.means.head(3).itertuples()
    assert f"{result.effects.n[0]} treated units" in answer
    for value in (result.estimate, *result.interval):
        assert figure(value, result.std_error) in answer
    assert f"{figure(control.estimate, control.std_error)} without" in answer
    assert f"{figure(treated.estimate, grouped().std_error)} with it" in answer
    assert f"relative change of {100 * lift.estimate:.1f}%" in answer


def test_every_warning_is_shown_in_full():
    shown = Page(grouped_html())["warnings"]
    assert grouped().warnings
    assert all(f"{code} Note: {message}" in shown for code, message in grouped().warnings)


def test_nothing_outside_the_page_is_referred_to():
    html = grouped_html()
    page = Page(html)
    assert not re.search(r"https?:|@import|url\((?!#)", html)
    assert not {"script", "link", "img", "image", "iframe", "object"} & {tag for tag, _ in page.elements}
    ids = [attributes["id"] for _, attributes in page.elements if "id" in attributes]
    assert len(ids) == len(set(ids))
    assert set(re.findall(r'(?:href="|url\()([^")]*)', html)) <= {f"#{name}" for name in ids}


def test_a_notebook_gets_the_saved_page_in_a_frame(tmp_path):
    grouped().save(tmp_path / "result")
    ((tag, attributes),) = Page(grouped()._repr_html_()).elements
    assert tag == "iframe"
    assert attributes["srcdoc"] == (tmp_path / "result" / "report.html").read_text(encoding="utf-8")


def test_the_saved_record_alone_gives_the_same_page():
    record = json.loads(json.dumps(grouped().to_dict()))
    assert render(record) == grouped_html()
    assert record == grouped().to_dict()


def test_names_and_levels_stay_text(capfd):
    treatment, outcome, covariate, group, other = ODD_NAMES
    data = table().rename(columns={"offer": treatment, "spend": outcome, "age": covariate, "noise": other})
    data[group] = np.resize(ODD_NAMES, len(data))
    data[treatment] = data[treatment].map({0: "<i>no", 1: "</h1><i>yes"})
    settings = {"by": group, "treated": "</h1><i>yes", "outcome_model": "linear"}
    record = paribus.estimate(data, treatment, [outcome, other], [covariate], **settings).to_dict()
    record["warnings"].append({"code": "imbalance", "message": " ".join(ODD_NAMES)})
    capfd.readouterr()
    page = Page(render(record))
    assert capfd.readouterr() == ("", "")
    assert not page.all("script") + page.all("img") + page.all("i")
    assert f"{treatment} changes {outcome}" in page["answer"]
    assert covariate in page["balance"]
    assert all(name in page["groups"] and name in page["warnings"] for name in ODD_NAMES)
    assert tomllib.loads(page.raw("settings")) == record["settings"]


def test_a_long_name_keeps_both_ends_and_is_whole_in_the_settings():
    name = "start" + "x" * 500 + "end"
    page = page_of(estimate(table().rename(columns={"spend": name}), name))
    assert re.search("startx{1,40}…x{1,40}end", page["answer"])
    assert name in page["settings"]


def test_any_setting_survives_toml():
    settings = {"names": [*ODD_NAMES, "a\nb\t\x00\x7f\u202e\xa0"], "yes": True, "matrix": [[1e-20, 2], [1e30, np.inf]]}
    assert tomllib.loads(to_toml(settings)) == settings


def test_the_size_does_not_grow_with_the_table():
    small, large = (len(render(estimate(table(rows)).to_dict())) for rows in (400, 10_000))
    assert large < 1.1 * small < 100_000


@pytest.mark.parametrize(
    "settings",
    [
        {"by": "region", "estimand": "atc", "seed": 3, "level": 0.9, "caliper": 0.5},
        {"smoother": paribus.Neighbors(weights=[0.5, 0.3, 0.2]), "folds": "region", "treated": 0},
        {"smoother": "kernel", "metric": "mahalanobis"},
        {"smoother": paribus.LocalLinear(bandwidth=[1.0, 2.0])},
        {"smoother": "forest"},
        {"index": "lsh"},
    ],
    ids=["groups", "own weights", "kernel", "local linear", "forest", "lsh"],
)
def test_the_printed_settings_repeat_the_estimate(settings):
    result = estimate(**settings)
    again = run(as_table(table()), Settings.from_keys(tomllib.loads(page_of(result).raw("settings"))))
    pd.testing.assert_frame_equal(again.effects, result.effects)


def test_a_regressor_is_said_not_to_fit_in_a_file():
    assert "scikit-learn object" in page_of(estimate(outcome_model=Ridge()))["repeat"]
    assert "scikit-learn regressor" not in Page(grouped_html())["repeat"]


def test_the_users_style_neither_reaches_the_page_nor_changes():
    record = grouped().to_dict()
    plain = grouped_html()
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "axes.grid": True, "figure.autolayout": True}):
        before = matplotlib.rcParams.copy()
        assert render(record) == plain
        assert dict.items(matplotlib.rcParams) == dict.items(before)


def test_matplotlib_is_loaded_only_to_render_and_pyplot_never():
    script = """
import json, sys, paribus
assert "matplotlib" not in sys.modules
from paribus.report.page import render
render(json.load(sys.stdin))
assert "matplotlib.pyplot" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], input=json.dumps(grouped().to_dict()), text=True, check=False)
    assert done.returncode == 0
