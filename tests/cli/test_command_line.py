import inspect
import json
import os
import re
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import paribus
from datasets import DATA
from paribus.cli.main import main
from paribus.data.designs import DESIGNS
from paribus.diagnostics.warnings import RULES

ROOT = Path(__file__).parents[2]
COLUMNS = ["--treatment", "d", "--outcome", "y", "--covariates", "x0,x1"]
SMALL = ["estimate", "--input", str(DATA / "small.csv"), *COLUMNS]


@pytest.fixture
def run(capsys):
    def invoke(*arguments):
        try:
            code = main([str(argument) for argument in arguments]) or 0
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return invoke


def test_a_list_with_spaces_is_told_to_use_commas(run):
    code, _, err = run(*SMALL, "--covariates", "x0", "x1")
    assert code == 2 and "unrecognized arguments: x1. Separate the items of a list with commas and no spaces" in err
    assert "commas" not in run(*SMALL, "--covariate", "x0")[2].splitlines()[-1]


def test_an_unknown_flag_is_named_with_its_command(run):
    code, _, err = run("dose-response", "--treatment=discount")
    assert code == 2 and "dose-response has no flag --treatment. `paribus dose-response --help`" in err


def test_two_treatments_are_sent_to_estimate_each(run):
    code, _, err = run(*SMALL, "--treatment", "d,g0")
    assert code == 2 and "'d,g0' names several columns" in err and "estimate-each" in err


def test_the_summary_says_what_was_understood(run):
    code, out, _ = run(*SMALL, "--covariates", "x0,g0", "--categorical", "g0")
    assert code == 0
    assert "240 read, 0 dropped, 240 used" in out
    assert "d = 1 (118 units)" in out
    assert "x0 (numeric), g0 (category, 6 levels)" in out


def test_flags_win_over_the_settings_file(run, tmp_path):
    stored = 'smoother = "kernel"\nbandwidth = 0.1\nfolds = 3\noutcome-model = "linear"\nmetric = "euclidean"\n'
    (tmp_path / "settings.toml").write_text(stored)
    flags = ["--smoother", "neighbors", "--neighbors", 4, "--fold-column", "fold", "--json"]
    _, out, _ = run(*SMALL, "--config", tmp_path / "settings.toml", *flags)
    assert json.loads(out)["effects"][0]["estimate"] == pytest.approx(1.53249106005, abs=1e-9)


@pytest.mark.parametrize(
    "flags",
    [
        "--neighbor-weights 3,2,1 --index lsh --tables 3",
        "--smoother local-linear --bandwidth 2,0.5;0.5,2 --ridge 0 --index ann --probes 2 --fold-column fold",
        "--smoother forest --trees 5 --subsample 40 --splits treatment --by g0 --estimand att --level 0.9",
    ],
)
def test_a_results_settings_repeat_the_run(run, tmp_path, flags):
    first = json.loads(run(*SMALL, *flags.split(), "--json")[1])
    (tmp_path / "again.toml").write_text("".join(f"{k} = {json.dumps(v)}\n" for k, v in first["settings"].items()))
    again = json.loads(run("estimate", "--input", DATA / "small.csv", "--config", tmp_path / "again.toml", "--json")[1])
    assert (again["effects"], again["settings"]) == (first["effects"], first["settings"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--metric manhattan", "metric can't be 'manhattan'. Choose from 'auto'"),
        ("--folds 0", "folds must be a whole number from 1 to 100"),
        ("--level 95", "level must be a number above 0 and below 1"),
        ("--neighbors 5000", "from 1 to 1,000"),
        ("--neighbors 2 --neighbor-weights 1,1,1", "3 weights for 2 neighbors"),
        ("--bandwidth 1", "bandwidth applies only where smoother is kernel or local-linear"),
        ("--smoother kernel --bandwidth 1,2,3", "3 entries, for 2 covariates"),
        ("--smoother kernel --bandwidth 1,2;2,1", "positive definite"),
        ("--smoother forest --index ann", "A forest searches no index"),
        ("--fail-on overlap", "Did you mean 'poor-overlap'"),
        ("--caliper 0", "No unit has a donor within the caliper"),
        ("--fold-column d", "puts a whole arm in one fold"),
        ("--config absent.toml", "Can't read the settings file absent.toml"),
    ],
)
def test_a_bad_setting_exits_with_2_and_names_the_cause(run, flags, message):
    code, out, err = run(*SMALL, *flags.split())
    assert (code, out) == (2, "")
    assert message in err


def test_a_misspelt_key_gets_the_nearest(run, tmp_path):
    (tmp_path / "settings.toml").write_text("neighbours = 4")
    assert "Did you mean 'neighbors'" in run(*SMALL, "--config", tmp_path / "settings.toml")[2]


def test_fail_on_writes_the_result_and_exits_with_3(run, tmp_path):
    assert run(*SMALL, "--caliper", 0.2, "--fail-on", "poor-overlap")[0] == 0
    assert run(*SMALL, "--caliper", 0.2, "--fail-on", "poor-overlap,dropped-rows", "--output", tmp_path / "out")[0] == 3
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["report.html", "result.json"]


def test_fail_on_serious_lets_a_note_pass(run):
    assert run(*SMALL, "--caliper", 0.2, "--fail-on", "serious")[0] == 0
    code, out, err = run(*SMALL, "--where", "d = 0 or x0 < 0.049", "--folds", 1, "--fail-on", "serious")
    assert code == 3
    assert out.startswith("Don't trust this interval") and "small-arm" in err


def test_a_dry_run_prints_the_plan_and_writes_nothing(run, tmp_path):
    code, out, _ = run(*SMALL, "--dry-run", "--output", tmp_path / "out")
    assert code == 0
    assert "240 read" in out
    assert "Plan: " in out
    assert list(tmp_path.iterdir()) == []


def test_every_keyword_is_a_flag_and_every_flag_and_warning_is_documented(run):
    flags = set(re.findall(r"^ +(--[a-z-]+)", run("estimate", "--help")[1], re.MULTILINE)) - {"--help"}
    keywords = set(inspect.signature(paribus.estimate).parameters) - {"data"}
    assert {"--" + keyword.replace("_", "-") for keyword in keywords} <= flags
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    assert [name for name in [*flags, *RULES] if not re.search(f"`{name}[` ]", manual)] == []


@pytest.mark.parametrize("design", DESIGNS)
def test_a_simulated_design_has_its_stated_effect(run, tmp_path, design):
    assert run("simulate", "--design", design, "--rows", 260_000, "--output", tmp_path / "table.parquet")[0] == 0
    table = pd.read_parquet(tmp_path / "table.parquet")
    assert (len(table), table.y.nunique()) == (260_000, 260_000)
    assert DESIGNS[design].draw(np.random.default_rng(0), 200_000).effect.mean() == pytest.approx(
        DESIGNS[design].effect, abs=0.005
    )


def test_spark_simulates_the_same_rows(run, tmp_path, spark):
    for engine in ("local", "spark"):
        run("simulate", "--rows", 300_000, "--seed", 3, "--engine", engine, "--output", tmp_path / f"{engine}.parquet")
    pd.testing.assert_frame_equal(*(pd.read_parquet(tmp_path / f"{engine}.parquet") for engine in ("local", "spark")))


def test_the_example_settings_run(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("simulate", "--design", "customers", "--rows", 5000, "--output", "events.parquet")
    assert run("estimate", "--config", ROOT / "conf" / "estimate.toml")[0] == 0
    assert len(json.loads(Path("out/result.json").read_text())["effects"]) == 3


def test_a_reader_that_stops_early_causes_no_error(tmp_path):
    command = [sys.executable, "-m", "paribus", *SMALL, "--quiet", "--output", tmp_path / "out"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
    assert (tmp_path / "out" / "result.json").exists()


def test_fail_on_overall_passes_a_thin_group_and_what_was_accepted(run):
    thin = (*SMALL, "--by", "g0,g1")
    assert [run(*thin, "--fail-on", grade)[0] for grade in ("serious", "overall")] == [3, 0]
    doubted = (*SMALL, "--where", "d = 0 or x0 < 0.049", "--folds", 1, "--fail-on", "overall,small-arm")
    assert run(*doubted)[0] == 3
    assert run(*doubted, "--accept", "small-arm,poor-overlap,model-dependent")[0] == 0


def test_an_interrupt_ends_the_run_with_one_line(tmp_path):
    """The run reads its settings from a pipe, so it is surely under way."""
    os.mkfifo(tmp_path / "settings.toml")
    command = [sys.executable, "-m", "paribus", "estimate", "--config", tmp_path / "settings.toml"]
    restore = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a job in the background ignores it
    with (
        subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=restore) as process,
        open(command[-1], "w"),
    ):
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read(), process.wait()) == ("paribus: interrupted\n", 130)
