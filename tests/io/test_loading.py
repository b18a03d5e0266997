"""Stored results, opened again."""

import io
import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

import paribus
from datasets import offers, small
from paribus.cli.main import main

RELEASES = sorted(path.parent for path in Path(__file__).parents[1].glob("releases/*/result.json"))
FIGURES = ["balance", "overlap", "weights", "path", "folds", "groups", "outcomes"]


@pytest.fixture(scope="module")
def result():
    table = small().assign(z=lambda t: t.y**2, side=lambda t: t.g0.map(lambda g: ["$\\left", "$a$"][g % 2]))
    return paribus.estimate(table, "d", ["y", "z"], ["x0", "x1"], by="side", caliper=0.3, outcome_model="linear")


def test_a_saved_result_comes_back_whole(result, tmp_path):
    result.save(tmp_path / "out", units=True)
    loaded = paribus.load((tmp_path / "out").as_uri())
    assert (loaded.to_dict(), str(loaded), loaded.warnings) == (result.to_dict(), str(result), result.warnings)
    pd.testing.assert_frame_equal(loaded.units, result.units)
    loaded.save(tmp_path / "copy")
    with pytest.raises(paribus.InputError, match="without its units"):
        _ = paribus.load(tmp_path / "copy").units


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_every_releases_result_opens_and_gets_a_new_report(release, tmp_path):
    stored, loaded = json.loads((release / "result.json").read_text()), paribus.load(release)
    assert loaded.to_dict() == stored
    assert [each.code for each in loaded.warnings] == [each["code"] for each in stored["warnings"]]
    assert f" {loaded.estimate:.3f} " in str(loaded)
    assert isinstance(loaded.plot("groups"), Figure)
    shutil.copy(release / "result.json", tmp_path)
    main(["report", str(tmp_path)])
    assert "Effects by group" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "said"),
    [(None, "holds no result"), ("{", "holds no result"), ('{"format": 99, "effects": []}', "later release")],
)
def test_a_folder_without_a_result_that_can_be_read_is_refused(tmp_path, text, said):
    if text:
        (tmp_path / "result.json").write_text(text)
    with pytest.raises(paribus.InputError, match=said):
        paribus.load(tmp_path)


@pytest.mark.parametrize("name", FIGURES)
def test_each_figure_stands_alone(result, name):
    figure = result.plot(name)
    figure.savefig(io.BytesIO(), format="png")
    assert figure.axes[0].get_title() and figure.axes[0].get_xlabel()


def test_a_figure_shows_the_results_figures_under_the_users_names(result):
    (axes,), effects = result.plot("groups").axes, result.effects[:3]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["All groups", *effects.group[1:]]
    assert axes.collections[-1].get_offsets()[:, 0].tolist() == effects.estimate.tolist()
    with pytest.raises(paribus.InputError, match="Did you mean 'balance'"):
        result.plot("balanse")
    with pytest.raises(paribus.InputError, match="has no groups"):
        paribus.estimate(small(), "d", "y", "x0").plot("groups")


def test_a_record_that_lacks_a_key_is_refused_or_still_works(result, tmp_path):
    record, refused = result.to_dict(), set()
    for key in record:
        (tmp_path / "result.json").write_text(json.dumps({name: own for name, own in record.items() if name != key}))
        try:
            assert paribus.load(tmp_path).estimate == result.estimate
        except paribus.InputError:
            refused.add(key)
    assert {"effects", "settings", "warnings", "diagnostics"} <= refused


def test_a_model_with_a_missing_coefficient_predicts_nothing(tmp_path):
    table = offers(600).assign(d=lambda own: own.index % 2)
    fitted = paribus.estimate(table, "d", "y", ["a", "b"], modifiers=["b"])
    fitted.save(tmp_path / "out")
    text = json.dumps(fitted.to_dict())
    damaged = re.sub(r'("coefficients": \[+)[^],]+', r"\1null", text)
    assert damaged != text
    (tmp_path / "out/result.json").write_text(damaged)
    with pytest.raises(paribus.InputError, match="damaged"):
        paribus.load(tmp_path / "out").predict(table)
