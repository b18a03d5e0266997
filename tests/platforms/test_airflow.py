"""The DAG in real Airflow, with real spark-submit."""

import json
import shutil
from pathlib import Path

import pytest

import paribus
from environments import AIRFLOW, BIN, ROOT, run, variables
from studies import figures
from weeks import QUICK, USES, assert_same, small_week

GOOD_DAY, EARLIER_BAD_DAY, SILENT_DAY = "2025-03-02", "2025-03-01", "2025-03-03"
# The first job does all its work and then reports a failure, as when a worker is lost at the last moment.
# One day's job does nothing and reports success, as spark-submit does for a failed job on Kubernetes.
FAILING_ONCE = f"""#!/bin/sh
case "$*" in *day={SILENT_DAY}*) exit 0;; esac
'{BIN}/spark-submit' "$@" || exit
[ -e "$0.failed" ] || {{ touch "$0.failed"; exit 1; }}
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("airflow")


@pytest.fixture(scope="module")
def run_dag(folder):
    (folder / "dags").mkdir()
    for name in ("airflow_dag.py", "estimate.py", "estimate_each.py", "compare.py"):
        shutil.copy(ROOT / "jobs" / name, folder / "dags")
    (folder / "bin").mkdir()
    (folder / "bin/spark-submit").write_text(FAILING_ONCE)
    (folder / "bin/spark-submit").chmod(0o755)

    settings = {
        "AIRFLOW_HOME": folder,
        "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        "AIRFLOW__CORE__DEFAULT_TASK_RETRY_DELAY": 1,
        "AIRFLOW_CONN_SPARK_DEFAULT": json.dumps({"conn_type": "spark", "host": "local[2]"}),
        "PATH": f"{folder / 'bin'}:{variables()['PATH']}",
        "PYTHONPATH": folder / "dags",
        "SPARK_CONF_DIR": ROOT / "conf/spark",
    }
    run([AIRFLOW / "airflow", "db", "migrate"], cwd=folder, **settings)

    def outcomes(params, days, *which):
        asked = json.dumps([{key: str(folder / name) for key, name in params.items()}, days])
        done = run([AIRFLOW / "python", Path(__file__).with_name("run_dag.py"), asked, *which], cwd=folder, **settings)
        (folder / "airflow.log").write_text(done.stdout + done.stderr)
        return json.loads((folder / "outcomes.json").read_text())

    return outcomes


@pytest.fixture(scope="module")
def runs(folder, study, run_dag):
    treatment, outcome, covariates = study.roles
    apart = study.table.assign(**{covariates[0]: study.table[covariates[0]] + 100 * study.table[treatment]})
    for day, table in {GOOD_DAY: study.table, EARLIER_BAD_DAY: apart}.items():
        (folder / f"events/day={day}").mkdir(parents=True)
        table.to_parquet(folder / f"events/day={day}/part-0.parquet")
    keys = {"treatment": treatment, "outcome": outcome, "covariates": covariates, "outcome_model": "linear"}
    (folder / "daily.toml").write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
    paribus.estimate(study.table, *study.roles, outcome_model="none").save(folder / f"effects/day={SILENT_DAY}")
    params = {"input": "events", "output": "effects", "config": "daily.toml"}
    return run_dag(params, [GOOD_DAY, EARLIER_BAD_DAY, SILENT_DAY])


def test_a_retry_replaces_the_result_of_the_failed_try(runs, folder, study):
    assert runs[GOOD_DAY]["state"] == "success"
    assert runs[GOOD_DAY]["tasks"]["estimate"] == ["success", 2]
    written = json.loads((folder / f"effects/day={GOOD_DAY}/result.json").read_text())
    assert figures(written) == study.expected(outcome_model="linear")


def test_the_estimate_is_passed_on_through_xcom(runs, study):
    assert figures({"effects": [runs[GOOD_DAY]["xcom"]]}) == study.expected(outcome_model="linear")
    assert figures({"effects": runs[GOOD_DAY]["xcom"]["by_arm"]}) == study.expected(outcome_model="linear")


def test_a_backfill_writes_its_own_day_only(runs, folder):
    assert sorted(path.name for path in (folder / "effects").iterdir()) == [f"day={day}" for day in sorted(runs)]
    assert runs[EARLIER_BAD_DAY]["xcom"]["estimate"] != runs[GOOD_DAY]["xcom"]["estimate"]


def test_a_job_that_fails_in_silence_does_not_pass_on_an_earlier_result(runs):
    assert runs[SILENT_DAY]["state"] == "failed"
    assert runs[SILENT_DAY]["tasks"]["read_effect"] == ["failed", 1]


def test_a_serious_warning_fails_the_run_without_a_retry(runs):
    bad = runs[EARLIER_BAD_DAY]
    assert "poor-overlap" in [warning["code"] for warning in bad["xcom"]["warnings"]]
    assert bad["state"] == "failed"
    assert bad["tasks"] == {"estimate": ["success", 1], "read_effect": ["success", 1], "check_warnings": ["failed", 1]}


def test_the_weekly_dag_compares_with_the_week_before_and_fails_on_late_data(runs, run_dag, folder):
    weeks = {"2025-12-22": ("2025-W52", small_week()), "2025-12-29": ("2026-W01", small_week(700, 1))}
    for week, table in weeks.values():
        (folder / f"weeks/week={week}").mkdir(parents=True)
        table.to_parquet(folder / f"weeks/week={week}/part-0.parquet")
    keys = {"treatments": USES, "outcome": "revenue", "covariates": "prev_*", **QUICK}
    (folder / "weekly.toml").write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
    first, second = run_dag(
        {"input": "weeks", "output": "features", "config": "weekly.toml"}, list(weeks), "weekly"
    ).values()

    assert (first["state"], first["tasks"]["compare"][0]) == ("success", "skipped")
    assert_same(
        paribus.load(folder / "features/effects/week=2025-W52").effects,
        paribus.estimate_each(small_week(), **keys).effects,
    )
    assert (second["tasks"]["check_warnings"], second["tasks"]["check_changes"]) == (["success", 1], ["failed", 1])
    assert "'2026-W01' against '2025-W52': it read 700 rows" in second["xcom"]["warnings"][0]["message"]
    assert Path(second["xcom"]["report"]).is_file()
