"""Two DAGs for Airflow 3. Each passes its effects on, and fails if an overall one can't be trusted.

paribus_daily estimates one treatment's effect. paribus_weekly estimates several, and compares them with last week's.
Put this file and the jobs in the folder of DAGs, and set the defaults in `params`. docs/airflow.md has the rest.
"""

import json
import re
import subprocess
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import DAG, ObjectStoragePath, Param, task
from airflow.timetables.interval import CronDataIntervalTimetable

try:
    from airflow.sdk.exceptions import AirflowFailException
except ImportError:  # before Airflow 3.2
    from airflow.exceptions import AirflowFailException

INPUT = "{{ params.input }}/day={{ ds }}"
OUTPUT = "{{ params.output }}/day={{ ds }}"
WEEK = "{{ macros.ds_format(ds, '%Y-%m-%d', '%G-W%V') }}"
LAST_WEEK = "{{ macros.ds_format(macros.ds_add(ds, -7), '%Y-%m-%d', '%G-W%V') }}"
EFFECTS, CHANGES = "{{ params.output }}/effects/week=", "{{ params.output }}/changes/week="


def submit(job: str, period: str, *arguments: str) -> SparkSubmitOperator:
    """A period's folder is replaced whole, so a retry or a backfill is safe."""
    return SparkSubmitOperator(
        task_id=job,
        conn_id="spark_default",
        name=f"paribus-{period}",
        application=str(Path(__file__).with_name(f"{job}.py")),
        application_args=[*arguments, "--overwrite"],
        pre_execute=note_the_start,
    )


def note_the_start(context: Any) -> None:
    context["ti"].xcom_push("started", datetime.now(UTC).isoformat())


def read_text(path: str) -> str:
    """Airflow has no provider for HDFS, so that is read by Hadoop's shell, which comes with Spark."""
    if path.startswith(("hdfs:", "viewfs:")) or (path.startswith("/") and not Path(path).exists()):
        shell = ["spark-submit", "--master", "local", "--class", "org.apache.hadoop.fs.FsShell", "spark-internal"]
        return subprocess.run([*shell, "-cat", path], stdout=subprocess.PIPE, check=True, encoding="utf-8").stdout
    # Airflow would take the container in abfss://container@account/path for the name of a connection.
    return ObjectStoragePath(re.sub(r"^(?:abfss?|wasbs?)://([^@/]+)@[^/]+\.[^/]+", r"abfs://\1", path)).read_text(
        encoding="utf-8"
    )


def read_result(folder: str, started: str) -> dict[str, Any]:
    result: dict[str, Any] = json.loads(read_text(f"{folder}/result.json"))
    # In cluster mode, spark-submit can report success for a job that failed, and an earlier result is then still there.
    if result["run"].get("finished", "") < started:
        raise AirflowFailException(f"The job wrote no result to {folder}. Its driver's log says why.")
    return result


@task(multiple_outputs=True)
def read_effect(folder: str, started: str) -> dict[str, Any]:
    """The first effect, and then each arm's, for later tasks. SparkSubmitOperator itself returns no XCom."""
    result = read_result(folder, started)
    first_of_each_arm = {effect.get("arm"): effect for effect in reversed(result["effects"])}
    by_arm = list(first_of_each_arm.values())[::-1]
    return by_arm[0] | {"by_arm": by_arm, "warnings": result["warnings"], "report": f"{folder}/report.html"}


@task(multiple_outputs=True)
def read_effects(folder: str, started: str) -> dict[str, Any]:
    """Every treatment's overall effects."""
    result = read_result(folder, started)
    overall = [effect for effect in result["effects"] if effect["is_overall"]]
    return {"overall": overall, "warnings": result["warnings"], "report": f"{folder}/report.html"}


@task.short_circuit
def has_result(folder: str) -> bool:
    """The first week has none before it, so its comparison is skipped."""
    try:
        return bool(read_text(f"{folder}/result.json"))
    except (FileNotFoundError, subprocess.CalledProcessError):
        return False


@task(multiple_outputs=True)
def read_changes(folder: str, started: str) -> dict[str, Any]:
    """The overall effects that moved."""
    result = read_result(folder, started)
    moved = [effect for effect in result["effects"] if effect["is_overall"] and effect["moved"]]
    return {"moved": moved, "warnings": result["warnings"], "report": f"{folder}/report.html"}


@task
def check_warnings(warnings: list[dict[str, Any]], params: dict[str, Any]) -> None:
    def is_chosen(warning: dict[str, Any]) -> bool:
        grades = ["serious", "overall"] if warning.get("group") is None else ["serious"]
        names = {warning["code"], *(grades if warning.get("serious") else ())}
        return not warning.get("accepted") and bool(names & set(params["fail_on"]))

    def said(warning: dict[str, Any]) -> str:
        return ": ".join(warning[key] for key in ("treatment", "code", "message") if key in warning)

    if fired := [said(each) for each in warnings if is_chosen(each)]:
        raise AirflowFailException("\n".join(fired))  # no retry: the same data would warn again


with DAG(
    "paribus_daily",
    schedule=CronDataIntervalTimetable("0 2 * * *", "UTC"),  # with intervals, `ds` is the day that has ended
    start_date=datetime(2025, 1, 1, tzinfo=UTC),
    catchup=False,
    max_active_runs=2,
    default_args={"retries": 2},
    params={
        "input": Param("/data/events", type="string", description="holds a folder day=YYYY-MM-DD for each day"),
        "output": Param("/data/effects", type="string", description="gets a folder for each day"),
        "config": Param("/etc/paribus/daily.toml", type="string", description="the columns and the method"),
        "fail_on": Param(["overall"], type="array", description="overall, serious, or codes of warnings"),
    },
) as dag:
    estimate = submit("estimate", "{{ ds }}", "--config", "{{ params.config }}", "--input", INPUT, "--output", OUTPUT)
    effect = read_effect(OUTPUT, estimate.output["started"])
    check_warnings(effect["warnings"])

with DAG(
    "paribus_weekly",
    schedule=CronDataIntervalTimetable("0 2 * * 1", "UTC"),  # each Monday, for the week that has ended
    start_date=datetime(2025, 1, 1, tzinfo=UTC),
    catchup=False,
    max_active_runs=1,  # in a backfill, each week then finds the one before
    default_args={"retries": 2},
    params={
        "input": Param("/data/weeks", type="string", description="holds a folder week=YYYY-Www for each week"),
        "output": Param("/data/features", type="string", description="gets effects/ and changes/, by week"),
        "config": Param("/etc/paribus/weekly.toml", type="string", description="the treatments, metrics and method"),
        "fail_on": Param(["overall"], type="array", description="overall, serious, or codes of warnings"),
    },
) as weekly_dag:
    estimate_each = submit(
        "estimate_each",
        WEEK,
        *("--config", "{{ params.config }}", "--input", "{{ params.input }}/week=" + WEEK),
        *("--period", WEEK, "--output", EFFECTS + WEEK),
    )
    effects = read_effects(EFFECTS + WEEK, estimate_each.output["started"])
    check_warnings(effects["warnings"])

    compare = submit("compare", WEEK, EFFECTS + LAST_WEEK, EFFECTS + WEEK, "--output", CHANGES + WEEK)
    effects >> has_result(EFFECTS + LAST_WEEK) >> compare
    changes = read_changes(CHANGES + WEEK, compare.output["started"])
    check_warnings.override(task_id="check_changes")(changes["warnings"])
