"""The commands of docs/cluster.md, word for word, on a million rows. The nodes have no paribus but the archive's."""

import json
import re
import shutil
from pathlib import Path

import pytest

from datasets import simulated
from environments import AIRFLOW, BIN, ROOT, TOOLS, run, variables
from hadoop import hadoop_cluster
from servers import is_on_loopback, running, wait_for
from studies import Study, figures

PACK, CLUSTER_MODE, CLIENT_MODE = re.findall(
    r"```sh\n(.*?)```", (ROOT / "docs/cluster.md").read_text().split("\n## YARN")[1].split("\n## ")[0], re.DOTALL
)


@pytest.fixture(scope="module")
def hadoop(tmp_path_factory):
    with hadoop_cluster(tmp_path_factory.mktemp("hadoop"), gigabytes=16) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def home(hadoop, wheel, study, tmp_path_factory):
    """A user's folder, with the packed environment and the settings."""
    folder = tmp_path_factory.mktemp("home")
    for name in ("jobs", "conf"):
        shutil.copytree(ROOT / name, folder / name)
    shutil.copytree(wheel.parent, folder / "dist")
    own = {"PATH": f"{hadoop.variables['PATH']}:{TOOLS}", "PIP_CONSTRAINT": ROOT / "conf/constraints/current.txt"}
    run(["bash", "-ec", PACK], cwd=folder, PIP_NO_COMPILE=0, **hadoop.variables | own)
    keys = dict(zip(("treatment", "outcome", "covariates"), study.roles, strict=True))
    (folder / "daily.toml").write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
    return folder


@pytest.fixture(scope="module")
def expected(hadoop, tmp_path_factory):
    table, *roles = simulated("smooth", 1_000_000)
    path = tmp_path_factory.mktemp("million") / "events"
    table.to_parquet(path, row_group_size=250_000)
    hadoop.dfs("-mkdir", "-p", "/data")
    hadoop.dfs("-put", path, "/data/events")
    return Study(table, path, tuple(roles)).expected()


def taken(hadoop, folder="/data/effects"):
    record = json.loads(hadoop.dfs("-cat", f"{folder}/result.json"))
    hadoop.dfs("-rm", "-r", folder)
    return figures(record)


@pytest.mark.parametrize("command", [CLUSTER_MODE, CLIENT_MODE], ids=["cluster", "client"])
def test_a_million_rows_give_the_answer_of_one_process(command, hadoop, home, expected):
    run(["bash", "-ec", command], cwd=home, **hadoop.variables)
    assert taken(hadoop) == expected
    assert "is running beyond" not in hadoop.logs("node.log")


def test_executors_are_added_and_losing_one_changes_no_digit(hadoop, home, expected):
    log = home / "job.log"
    with running(["bash", "-ec", f"{CLIENT_MODE.strip()} --verbose"], log, env=variables(**hadoop.variables)) as driver:
        wait_for(lambda: "matching and scoring" in log.read_text(), driver, "the matching", 900)
        wait_for(lambda: len(hadoop.executors()) > 1, driver, "a second executor")
        assert is_on_loopback(hadoop.processes())
        min(hadoop.executors(), key=lambda own: own.create_time()).kill()  # it holds the kept blocks
        assert driver.wait(1200) == 0, log.read_text()[-5000:]
    assert "Lost executor" in log.read_text()
    assert taken(hadoop) == expected


def test_the_dag_submits_to_yarn_and_reads_its_result_from_hdfs(hadoop, home, study, tmp_path):
    day = "2025-03-02"
    hadoop.dfs("-mkdir", "-p", f"/daily/day={day}")
    hadoop.dfs("-put", study.path, f"/daily/day={day}")
    conf = shutil.copytree(hadoop.folder / "conf", tmp_path / "conf")
    with open(conf / "spark-defaults.conf", "a") as defaults:  # as docs/airflow.md says
        defaults.write((ROOT / "conf/spark/cluster.conf").read_text())
        defaults.write(f"spark.pyspark.python {BIN}/python\n")
    shutil.copytree(home / "jobs", tmp_path / "dags")
    settings = hadoop.variables | {
        "AIRFLOW_HOME": tmp_path,
        "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        "AIRFLOW__CORE__DEFAULT_TASK_RETRY_DELAY": 1,
        "AIRFLOW_CONN_SPARK_DEFAULT": json.dumps({"conn_type": "spark", "host": "yarn"}),
        "PYTHONPATH": tmp_path / "dags",
        "SPARK_CONF_DIR": conf,
    }
    params = {"input": "hdfs:///daily", "output": "hdfs:///effects", "config": str(home / "daily.toml")}
    run([AIRFLOW / "airflow", "db", "migrate"], cwd=tmp_path, **settings)
    days = json.dumps([params, [day]])
    done = run([AIRFLOW / "python", Path(__file__).parents[1] / "run_dag.py", days], cwd=tmp_path, **settings)
    outcome = json.loads((tmp_path / "outcomes.json").read_text())[day]
    assert outcome["state"] == "success", done.stdout[-5000:]
    assert figures({"effects": [outcome["xcom"]]}) == taken(hadoop, f"/effects/day={day}") == study.expected()
