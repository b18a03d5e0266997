"""The job under spark-submit, on one machine."""

import json

import pandas as pd
import pytest

import paribus
from datasets import small
from environments import ROOT, run
from studies import figures

SUBMIT = ["spark-submit", "--properties-file", ROOT / "conf/spark/laptop.conf", "--master", "local[2]"]
JOB = ROOT / "jobs/estimate.py"
QUIET = {"SPARK_CONF_DIR": ROOT / "conf/spark"}


@pytest.mark.core
def test_standard_output_holds_json_alone_and_the_log_is_quiet(study, tmp_path):
    done = run([*SUBMIT, JOB, *study.flags(outcome_model="linear"), "--json"], cwd=tmp_path, **QUIET)
    assert figures(json.loads(done.stdout)) == study.expected(outcome_model="linear")
    assert "paribus: [" in done.stderr
    assert [line for line in done.stderr.splitlines() if not line.startswith("paribus: ") and "INFO" in line] == []
    assert "Warning:" not in done.stderr


@pytest.mark.core
def test_a_refusal_goes_to_standard_error_with_exit_code_2(study, tmp_path):
    refused = run([*SUBMIT, JOB, *study.flags(folds=0), "--json"], cwd=tmp_path, code=2, **QUIET)
    assert refused.stdout == ""
    assert "paribus: error: folds" in refused.stderr


def test_a_table_that_would_end_with_the_job_is_refused(study, tmp_path):
    refused = run([*SUBMIT, JOB, *study.flags(output_table="effects")], cwd=tmp_path, code=2, **QUIET)
    assert "spark.sql.catalogImplementation=hive" in refused.stderr


def test_a_repeated_job_finds_its_rows_in_a_hive_catalog(study, tmp_path):
    command = [*SUBMIT, "--conf=spark.sql.catalogImplementation=hive", JOB]
    command += study.flags(engine="local", outcome_model="linear", output_table="effects")
    first, second = (run(command, cwd=tmp_path, **QUIET).stderr for _ in range(2))
    assert ("already has" in first, "already has" in second) == (False, True)
    assert len(list(tmp_path.glob("spark-warehouse/effects/*.parquet"))) == 1


def test_spark_submit_writes_the_result_that_the_function_gives(tmp_path):
    columns = ["--treatment", "d", "--outcome", "y", "--covariates", "x0,x1"]
    small().to_parquet(tmp_path / "table.parquet")
    files = ["--input", tmp_path / "table.parquet", "--output", tmp_path / "out", "--units", "--json"]
    done = run(["spark-submit", "--master", "local[2]", JOB, *files, *columns], cwd=tmp_path)
    stored, expected = (
        json.loads((tmp_path / "out" / "result.json").read_text()),
        paribus.estimate(small(), "d", "y", ["x0", "x1"]),
    )
    assert json.loads(done.stdout) == stored
    assert (stored["format"], stored["run"]["engine"]) == (1, "spark")
    source = expected.to_dict()["source"] | {"input": str(tmp_path / "table.parquet")}
    assert stored | {"run": None} == expected.to_dict() | {"run": None, "source": source}
    assert pd.read_parquet(tmp_path / "out" / "units").score.mean() == pytest.approx(expected.estimate)
    assert done.stderr.count(" INFO ") < 6
