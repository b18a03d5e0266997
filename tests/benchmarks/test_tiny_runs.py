"""Every benchmark at a tiny size. `make test-benchmarks` runs this."""

import concurrent.futures
import re
import runpy
from contextlib import nullcontext
from types import SimpleNamespace

import pandas as pd
import pytest

import standalone
from made_up import write_tables
from servers import QUICK_JVM
from without_processes import BENCHMARKS, Executor, LoggedSpark, printed_by

SPEED = "first-run search boosting small million engagement hard synapse notebook diagnostics methods wide recall"
SPEED += " mllib ten-million hundred-million pieces skew strata binary shapes"
COMMANDS = [
    "against.py {checkout} 1",
    "competition.py {data}",
    "constants.py --competition {data}",
    "csv_speed.py",
    "curves.py shops months large_spending",
    "curves_speed.py spark",
    "curves_speed.py double-ml",
    "decisions.py",
    "doses.py curves",
    "doses.py arms",
    "doses.py large",
    "doses.py large_arms",
    "doses.py published --data {data}",
    "doses.py emails --data {data}",
    "doses.py time",
    "estimands.py --designs arms_in_groups_and_clusters weights_by_covariates yes_or_no",
    "features.py",
    "intervals.py --designs rare small_group equal_groups --runs 2",
    "large_tables.py --designs towns customers",
    "large_tables.py --designs engagement --method DoubleML",
    "outcomes.py",
    "panels.py intervals",
    "panels.py instruments",
    "panels.py real {data}",
    "panels_speed.py long",
    "panels_speed.py diff-diff",
    "panels_speed.py spark",
    "partitions.py",
    "peers_on_decisions.py units_effects",
    "peers_on_decisions.py bounds",
    "peers_on_decisions.py prediction",
    "real_data.py {data}",
    "verdicts.py {data} --mistakes near_copy",
    "weekly.py coverage",
    "weekly.py speed",
    "weekly.py matches",
    *(f"speed.py {section}" for section in SPEED.split()),
]
AS_PROCESSES = ["memory.py", "speed.py connect"]
OVERHEAD, PUBLISHED, TABLE = "speed.py overhead", "curves_published.py {data}", "weekly.py table {data}/week.parquet"
STARTED_BY = {
    "diagnostics_cost.py": "speed.py diagnostics",
    "lsh_search.py": "speed.py mllib",
    "notebook.py": "speed.py notebook",
    "peers/double_ml.py": "speed.py million",
    "peers/double_ml_quantiles.py": "curves_speed.py double-ml",
}
NOT_INSTALLED = {"peers/diff_diff_panel.py", "peers/synapse_ml.py"}  # their sections run without them


@pytest.fixture(scope="module")
def harness(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TINY_BENCHMARKS", str(tmp_path_factory.mktemp("work") / "new"))
        patch.setenv("SPARK_SUBMIT_OPTS", QUICK_JVM)
        patch.delenv("SYNAPSE_ML", raising=False)
        import harness

        assert harness.TINY, "it was imported before, with the full sizes"
        yield harness


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    write_tables(folder := tmp_path_factory.mktemp("data"))
    return folder


@pytest.fixture(scope="module")
def logged_spark(tmp_path_factory):
    yield (spark := LoggedSpark(tmp_path_factory.mktemp("events")))
    if spark.session:
        spark.session.stop()


@pytest.fixture
def executor(harness, logged_spark, monkeypatch):
    monkeypatch.setattr(harness, "execute", Executor(logged_spark))
    monkeypatch.setattr(standalone, "standalone_cluster", lambda *_: nullcontext(SimpleNamespace(submit=[])))
    monkeypatch.setattr(concurrent.futures, "ProcessPoolExecutor", lambda *_: concurrent.futures.ThreadPoolExecutor(1))
    return harness.execute


@pytest.fixture
def run(harness, data):
    def run(command):
        script, *arguments = (word.format(data=data, checkout=harness.ROOT) for word in command.split())
        print(printed := printed_by(BENCHMARKS / script, *arguments))
        return printed

    return run


def assert_finite_tables(printed):
    tables = re.findall(r"(?:^\|.*\n)+", printed, re.MULTILINE)
    assert tables
    for table in tables:
        head, _, *rows = table.splitlines()
        assert rows and all(row.count("|") == head.count("|") and re.search(r"\d", row) for row in rows)
    assert not re.search(r"\b(nan|inf|None)\b", printed)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_benchmark_prints_tables_of_finite_figures(command, run, executor, logged_spark):
    if command == "csv_speed.py":  # it would start and stop a session of its own
        logged_spark.start()
    assert_finite_tables(run(command))
    assert executor.scripts >= {script for script, starter in STARTED_BY.items() if starter == command}


@pytest.mark.parametrize("command", AS_PROCESSES)
def test_whole_processes_are_measured(command, run):
    printed = run(command)
    assert_finite_tables(printed)
    assert re.search(r"driver [1-9]", printed)


def test_the_overhead_counts_jobs_and_their_stages_and_tasks(run, executor):
    assert_finite_tables(printed := run(OVERHEAD))
    jobs, stages, tasks = map(int, re.search(r"(\d+) \| (\d+) \| (\d+) \|", printed).groups())
    assert 0 < jobs <= stages <= tasks


def test_published_curves_are_printed_with_finite_figures(run):
    printed = run(PUBLISHED)
    assert not re.search(r"\b(nan|inf|None)\b", printed)
    assert "uantile" in printed and "urvival" in printed


def test_a_week_is_written_with_its_features_and_metrics(run, data):
    run(TABLE)
    assert pd.read_parquet(data / "week.parquet")[["uses_recs", "revenue"]].std().gt(0).all()


@pytest.mark.parametrize("python", ["python", "no-such-python"])
def test_an_absent_peer_is_named(harness, python, capsys):
    assert harness.has_package("NumPy")
    assert not harness.has_package("no-such-peer", python)
    assert capsys.readouterr().out.strip() == "no-such-peer is not installed, so only paribus runs."


def test_every_script_and_every_section_is_run(harness):
    commands = [command.split() for command in (*COMMANDS, *AS_PROCESSES, OVERHEAD, PUBLISHED, TABLE)]
    scripts = {
        path.relative_to(BENCHMARKS).as_posix() for path in BENCHMARKS.rglob("*.py") if "__main__" in path.read_text()
    }
    assert scripts == {words[0] for words in commands} | set(STARTED_BY) | NOT_INSTALLED
    assert set(STARTED_BY.values()) <= set(COMMANDS)
    for script in {words[0] for words in commands}:
        if sections := runpy.run_path(str(BENCHMARKS / script)).get("SECTIONS"):
            assert set(sections) == {words[1] for words in commands if words[0] == script}, script
