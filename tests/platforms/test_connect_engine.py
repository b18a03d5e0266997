"""What is particular to Spark Connect. The engines' common tests run on it too, with `--engine connect`."""

import gc
import json
import threading

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet
from sklearn.linear_model import LinearRegression

import paribus
from environments import BIN, ROOT, run
from on_engines import OnConnect
from paribus.engines.connect import ConnectEngine
from paribus.engines.connect_stores import open_scratch
from servers import HOST, connect_server, connected
from studies import figures
from written import read, rows_of

QUICK = {"outcome_model": "linear", "folds": 2}


def collect_garbage():
    gc.collect()
    for thread in threading.enumerate():
        if thread.name == "paribus-release":
            thread.join()


def leftovers(session, folder):
    tables = [row.tableName for row in session.sql("SHOW TABLES").collect()]
    return [name for name in (*tables, *(path.name for path in folder.iterdir())) if "paribus" in name]


@pytest.fixture(params=["cache", "folder", "tables"])
def place(request, tmp_path):
    """A session, and the scratch that goes with it."""
    collect_garbage()  # earlier tests' results
    session = request.getfixturevalue("connect" if request.param == "cache" else "uncached")
    return session, {"cache": None, "folder": str(tmp_path), "tables": "default.paribus"}[request.param]


def test_blocks_are_kept_while_the_units_are_in_use_and_no_longer(place, study, tmp_path):
    session, scratch = place
    result = paribus.estimate(session.read.parquet(str(study.path)), *study.roles, scratch=scratch, **QUICK)
    assert (result.to_dict()["run"]["engine"], figures(result.to_dict())) == ("connect", study.expected(**QUICK))
    scores = result.units.select("score")
    del result
    collect_garbage()
    assert len(leftovers(session, tmp_path)) == 3  # the table, its labels by partition, and the scores
    assert len(scores.collect()) == len(study.table)
    del scores
    collect_garbage()
    assert leftovers(session, tmp_path) == []


def test_a_failed_run_leaves_nothing_behind(place, study, tmp_path):
    session, scratch = place
    frame = session.read.parquet(str(study.path))
    with pytest.raises(Exception, match="fit_intercept"):
        paribus.estimate(frame, *study.roles, scratch=scratch, outcome_model=LinearRegression(fit_intercept="never"))
    assert leftovers(session, tmp_path) == []


@pytest.mark.parametrize(
    ("scratch", "said"),
    [(None, "refuses to cache.*--scratch"), ("absent.scratch", "can't write to scratch"), ("a/b", "absolute path")],
)
def test_without_a_cache_or_a_usable_scratch_the_run_is_refused(scratch, said, uncached, study, tmp_path):
    collect_garbage()
    with pytest.raises(paribus.InputError, match=said):
        paribus.estimate(uncached.read.parquet(str(study.path)), *study.roles, scratch=scratch)
    assert leftovers(uncached, tmp_path) == []


def test_a_scratch_folder_that_only_spark_can_reach_is_emptied(connect, tmp_path):
    store = open_scratch(connect, f"file:{tmp_path}")  # a form that isn't looked for on this machine
    name, kept = store.put(connect.range(5).withColumnRenamed("id", "key"))
    assert kept.count() == 5
    store.discard(name)
    assert connect.read.parquet(str(tmp_path / f"paribus_{name}")).count() == 0


def test_each_key_gets_a_task_of_its_own(connect):
    from pyspark import TaskContext

    spread = ConnectEngine(connect).spread([range(7)]).regroup(lambda keys: ((key, None) for key in keys), 7)
    assert spread.map(lambda _: TaskContext.get().partitionId()).collect() == list(range(7))


def test_a_block_larger_than_a_message_arrives_whole(connect):
    size = 17 << 20  # 136 MiB
    blocks = ConnectEngine(connect).spread([size]).regroup(lambda size: [(0, np.arange(size)), (0, "after")], 1)
    ((numbers, after),) = blocks.collect()
    assert (np.array_equal(numbers, np.arange(size)), after) == (True, "after")


def test_a_large_model_is_sent_once_however_often_its_blocks_are_used(connect):
    engine, model = ConnectEngine(connect), np.random.default_rng(0).bytes(45 << 20)
    kept = engine.spread([0]).map(lambda _: len(model)).keep()
    assert kept.join(kept).join(kept).collect() == [((len(model), len(model)), len(model))]
    engine.release()


def test_a_model_too_large_to_send_is_refused(connect):
    model = bytes(130 << 20)
    with pytest.raises(paribus.InputError, match="smaller outcome_model"):
        ConnectEngine(connect).spread([0]).map(lambda _: len(model)).collect()


@pytest.mark.parametrize("submitted", [False, True])
def test_the_command_line_runs_on_a_remote_spark(submitted, connect_port, study, tmp_path):
    url, flags = (
        f"sc://{HOST}:{connect_port}",
        [*study.flags(**QUICK, engine="spark", output=tmp_path / "out"), "--json"],
    )
    if submitted:
        done = run(["spark-submit", "--remote", url, ROOT / "jobs/estimate.py", *flags], cwd=tmp_path)
    else:
        done = run([BIN / "paribus", "estimate", *flags, "--units", f"--scratch={tmp_path}"], SPARK_REMOTE=url)
    record = json.loads(done.stdout)
    assert (record["run"]["engine"], figures(record)) == ("connect", study.expected(**QUICK))
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


@pytest.fixture
def served(connect, tmp_path, monkeypatch):
    """The URI of a folder that only the server can open."""
    monkeypatch.setenv("SPARK_CONNECT_MODE_ENABLED", "1")
    connect.conf.set(f"fs.viewfs.mounttable.{tmp_path.name[-8:].replace('_', '')}.link./data", tmp_path.as_uri())
    return f"viewfs://{tmp_path.name[-8:].replace('_', '')}/data"


def test_many_files_that_only_the_server_sees_take_a_few_requests(connect, served, tmp_path, monkeypatch):
    for day in range(60):
        (tmp_path / f"day={day}").mkdir()
        parquet.write_table(pa.table({"n": [day]}), tmp_path / f"day={day}/a.parquet")
    requests, collect = [], type(connect.range(1)).collect
    monkeypatch.setattr(type(connect.range(1)), "collect", lambda frame: requests.append(1) or collect(frame))
    assert len(read(served, OnConnect(connect), ["n"], where="day >= 20")) == 40
    assert len(requests) < 20


def test_a_parquet_file_that_is_too_large_to_fetch_is_read_where_it_lies(connect, served, tmp_path):
    """A hole before its footer makes it large, and takes no room."""
    parquet.write_table(pa.table({"n": [1, 2]}), tmp_path / "large.parquet")
    data = (tmp_path / "large.parquet").read_bytes()
    footer = len(data) - 8 - int.from_bytes(data[-8:-4], "little")
    with open(tmp_path / "large.parquet", "r+b") as file:
        file.seek(2**31 + 1000)
        file.write(data[footer:])
    assert rows_of(read(f"{served}/large.parquet", OnConnect(connect), ["n"])) == [(1,), (2,)]


def test_a_script_that_ends_with_live_results_ends_quietly_and_leaves_nothing(connect_port, study, tmp_path):
    script = f"""if True:
        import paribus
        from pyspark.sql import SparkSession
        frame = SparkSession.builder.getOrCreate().read.parquet({str(study.path)!r})
        result = paribus.estimate(frame, *{study.roles!r}, scratch={str(tmp_path)!r}, **{QUICK!r})
    """
    assert "Traceback" not in run([BIN / "python", "-c", script], SPARK_REMOTE=f"sc://{HOST}:{connect_port}").stderr
    assert list(tmp_path.iterdir()) == []


def test_lost_shuffle_files_are_made_again(tmp_path):
    """Spark gives up if a task that it repeats writes other bytes, once some of the first ones have been used."""

    def losing(values):
        if len(values) == 2 and 1 in values and not (tmp_path / "lost").exists():
            (tmp_path / "lost").touch()
            for path in tmp_path.glob("blockmgr-*/*/shuffle_*.data"):
                path.unlink()
        return sum(values)

    with connect_server(tmp_path) as port, connected(port) as session:
        blocks = ConnectEngine(session).spread([0, 1]).regroup(lambda n: ((key, n * key) for key in range(8)), 8)
        assert blocks.map(losing).regroup(lambda n: [(0, n)], 1).map(sum).collect() == [28]
    assert (tmp_path / "lost").exists()
