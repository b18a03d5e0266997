"""A standalone master and two workers, whose executors have the wheel's environment and no checkout."""

import json
import shutil
from pathlib import Path

import psutil
import pytest

from environments import BIN, ROOT, Environment, run, variables
from servers import is_on_loopback, running, wait_for
from standalone import standalone_cluster
from studies import figures

SMALL_CELLS = {"cell_size": 800, "outcome_model": "linear", "folds": 2}
METHODS = [
    *(
        {"smoother": smoother, "index": index, **SMALL_CELLS}
        for smoother in ("neighbors", "kernel", "local-linear")
        for index in ("exact", "ann", "lsh")
    ),
    {"smoother": "forest", **SMALL_CELLS, "outcome_model": "auto"},
]


@pytest.fixture(scope="module")
def cluster(wheel_only, tmp_path_factory):
    with standalone_cluster(tmp_path_factory.mktemp("cluster"), wheel_only.python) as started:
        yield started


@pytest.fixture(scope="module")
def answers(cluster, study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("every-method")
    job = shutil.copy(Path(__file__).with_name("every_method.py"), folder)
    studies = json.dumps([str(study.path), study.roles, METHODS])
    run([*cluster.submit, job, studies], cwd=folder, SPARK_CONF_DIR=ROOT / "conf/spark")
    return json.loads((folder / "answers.json").read_text())


@pytest.mark.parametrize("method", METHODS, ids=lambda method: f"{method['smoother']}-{method.get('index')}")
def test_every_smoother_and_index_gives_the_answer_of_one_process(method, answers, study):
    assert figures(answers["records"][METHODS.index(method)]) == study.expected(**method)


def test_executors_run_the_wheel(answers, wheel_only):
    assert {Path(source).is_relative_to(wheel_only.folder) for source in answers["sources"]} == {True}


def test_losing_an_executor_changes_no_digit(cluster, study, tmp_path):
    log, job = tmp_path / "job.log", shutil.copy(ROOT / "jobs/estimate.py", tmp_path)
    command = [*cluster.submit, job, *study.flags(**SMALL_CELLS, output="out"), "--verbose"]
    with running(command, log, env=variables(SPARK_CONF_DIR=ROOT / "conf/spark")) as driver:
        wait_for(lambda: "matching and scoring" in log.read_text(), driver, "the matching")
        executors = cluster.executors()
        servers = [cluster.master, *cluster.workers, *executors, psutil.Process(driver.pid)]
        assert is_on_loopback(servers)
        executors[0].kill()
        assert driver.wait(600) == 0, log.read_text()
    assert "Lost executor" in log.read_text()
    assert figures(json.loads((tmp_path / "out/result.json").read_text())) == study.expected(**SMALL_CELLS)


@pytest.mark.parametrize(("release", "said"), [(None, "lack paribus"), ("0.0.1", "have paribus 0.0.1")])
def test_executors_without_the_drivers_paribus_are_named_at_once(release, said, cluster, study, tmp_path):
    python = Environment(tmp_path / "bare").python
    flags = [f"--conf=spark.pyspark.driver.python={BIN}/python"]
    if release:
        other = shutil.copytree(ROOT / "lib/paribus", tmp_path / "other/paribus") / "__init__.py"
        other.write_text(f"{other.read_text()}\n__version__ = {release!r}\n")
        flags.append(f"--conf=spark.executorEnv.PYTHONPATH={tmp_path / 'other'}")
    else:
        flags.append(f"--conf=spark.pyspark.python={python}")
    job = [shutil.copy(ROOT / "jobs/estimate.py", tmp_path), *study.flags(output="out")]
    refusal = run([*cluster.submit, *flags, *job], code=2, cwd=tmp_path, SPARK_CONF_DIR=ROOT / "conf/spark").stderr
    assert f"Spark's executors {said}" in refusal
    assert "Traceback" not in refusal
