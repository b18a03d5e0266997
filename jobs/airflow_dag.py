"""An Airflow 3 DAG that estimates one day's effect, passes it on, and fails if an overall effect can't be trusted.

Put this file and estimate.py in the folder of DAGs, and set the defaults in `params`. docs/airflow.md has the rest.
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


@task(multiple_outputs=True)
def read_effect(folder: str, started: str) -> dict[str, Any]:
    """The first effect, and then each arm's, for later tasks. SparkSubmitOperator itself returns no XCom."""
    result = json.loads(read_text(f"{folder}/result.json"))
    # In cluster mode, spark-submit can report success for a job that failed, and an earlier result is then still there.
    if result["run"].get("finished", "") < started:
        raise AirflowFailException(f"The job wrote no result to {folder}. Its driver's log says why.")
    first_of_each_arm = {effect.get("arm"): effect for effect in reversed(result["effects"])}
    by_arm = list(first_of_each_arm.values())[::-1]
    return by_arm[0] | {"by_arm": by_arm, "warnings": result["warnings"], "report": f"{folder}/report.html"}


@task
def check_warnings(warnings: list[dict[str, Any]], params: dict[str, Any]) -> None:
    def is_chosen(warning: dict[str, Any]) -> bool:
        grades = ["serious", "overall"] if warning.get("group") is None else ["serious"]
        names = {warning["code"], *(grades if warning.get("serious") else ())}
        return not warning.get("accepted") and bool(names & set(params["fail_on"]))

    if fired := [f"{each['code']}: {each['message']}" for each in warnings if is_chosen(each)]:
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
    estimate = SparkSubmitOperator(
        task_id="estimate",
        conn_id="spark_default",
        name="paribus-{{ ds }}",
        application=str(Path(__file__).with_name("estimate.py")),
        # A day's folder is replaced whole, so a retry or a backfill is safe.
        application_args=["--config", "{{ params.config }}", "--input", INPUT, "--output", OUTPUT, "--overwrite"],
        pre_execute=note_the_start,
    )
    effect = read_effect(OUTPUT, estimate.output["started"])
    check_warnings(effect["warnings"])
