"""Run the DAG for some days in Airflow's environment, and write what became of each run."""

import json
import sys
from datetime import UTC, datetime
from pathlib import Path

from airflow.models.xcom import XComModel
from airflow.utils.session import create_session
from airflow_dag import dag, weekly_dag
from sqlalchemy import select

params, days = json.loads(sys.argv[1])
dag, reading = (weekly_dag, "read_changes") if "weekly" in sys.argv[2:] else (dag, "read_effect")
outcomes = {}
for day in days:
    run = dag.test(logical_date=datetime.fromisoformat(day).replace(hour=2, tzinfo=UTC), run_conf=params)
    with create_session() as session:
        pushed = session.scalars(select(XComModel).filter_by(run_id=run.run_id, task_id=reading))
        xcom = {row.key: XComModel.deserialize_value(row) for row in pushed}
    tasks = {task.task_id: [task.state, task.try_number] for task in run.get_task_instances()}
    outcomes[day] = {"state": run.state, "tasks": tasks, "xcom": xcom}
Path("outcomes.json").write_text(json.dumps(outcomes))
