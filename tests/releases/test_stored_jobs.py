"""From 0.3 on, a release also stores a job of each further kind."""

from pathlib import Path

import pandas as pd
import pytest

import paribus
from paribus.cli.main import main

JOBS = sorted(path.parent for path in Path(__file__).parent.glob("*/jobs/*/settings.toml"))
COMMANDS_AND_TABLES = {
    "dose-response": ("dose-response", ("effects", "curve", "balance", "overlap")),
    "estimate-each": ("estimate-each", ("effects",)),
    "quantiles": ("estimate", ("effects", "quantiles", "distributions")),
    "survival": ("estimate", ("effects", "survival", "survival_curves")),
}


@pytest.mark.parametrize("job", JOBS, ids=lambda folder: f"{folder.parents[1].name}-{folder.name}")
def test_its_result_opens_and_its_settings_give_it_again(job, tmp_path, monkeypatch):
    command, tables = COMMANDS_AND_TABLES[job.name]
    monkeypatch.chdir(job)
    main([command, "--config", "settings.toml", "--output", str(tmp_path / "out")])
    then, now = paribus.load(job), paribus.load(tmp_path / "out")
    for name in tables:
        promised = getattr(then, name)
        assert len(promised)
        pd.testing.assert_frame_equal(getattr(now, name)[promised.columns], promised, rtol=1e-5)
    assert "&lt;table" in then._repr_html_()
