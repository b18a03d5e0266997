"""From 0.2 on, a release also stores an event study, and what its result predicted."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import paribus
from datasets import small
from paribus.cli.main import main

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/event-study"))
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def test_its_result_opens_and_predicts_as_it_did(release, tmp_path):
    shutil.copy(release / "result.json", tmp_path)
    result, promised = paribus.load(tmp_path), pd.read_csv(release / "predicted.csv")
    pd.testing.assert_frame_equal(result.predict(small()[["x0", "x1"]].head(len(promised))), promised, rtol=1e-8)
    assert len(result.bounds()) == len(result.sensitivity) == len(result.benchmarks) == 1
    assert result.heterogeneity.rule.text in " ".join(str(result).split())


def test_its_event_study_opens_and_its_settings_give_it_again(release, tmp_path, monkeypatch):
    monkeypatch.chdir(release / "event-study")
    main(["event-study", "--config", "settings.toml", "--output", str(tmp_path / "out")])
    then, now = paribus.load(release / "event-study"), paribus.load(tmp_path / "out")
    for name in ("effects", "by_event_time", "by_cohort", "balance"):
        promised = getattr(then, name)
        pd.testing.assert_frame_equal(getattr(now, name)[promised.columns], promised, rtol=1e-6)
    assert str(then) == str(now)
