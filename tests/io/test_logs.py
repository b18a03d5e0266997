"""Folders with a log, and folders that `--where` rules out."""

import json
import shutil

import pyarrow as pa
import pytest
from deltalake import write_deltalake
from pyarrow import parquet

from paribus import InputError
from written import opened, read, rows_of


def put(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    parquet.write_table(pa.table(columns), path)


@pytest.fixture
def events(tmp_path):
    """A Delta table whose first day was overwritten."""
    day = {"day": ["2026-01-31", "2026-02-01"], "n": [1, 2]}
    write_deltalake(tmp_path / "events", pa.table(day), partition_by=["day"])
    again = pa.table({"day": ["2026-01-31"], "n": [3]})
    write_deltalake(tmp_path / "events", again, mode="overwrite", predicate="day = '2026-01-31'")
    return tmp_path / "events"


@pytest.mark.parametrize("part", ["day=2026-01-31", "day=*-31/*.parquet"])
def test_a_part_of_a_delta_table_has_the_rows_that_its_log_counts(engine, events, part):
    assert rows_of(read(events / part, engine, ["n", "day"])) == [(3, "2026-01-31")]


def test_a_file_that_a_delta_table_has_replaced_is_refused(events):
    files = {parquet.ParquetFile(file).read()["n"][0].as_py(): file for file in events.glob("*/*.parquet")}
    assert rows_of(read(files[3], "local", ["n"])) == [(3,)]
    with pytest.raises(InputError, match="0 rows in the latest version"):
        opened(files[1], "local")
    with pytest.raises(InputError, match="is a Delta table"):
        opened(events.parent, "local")
    files[3].unlink()
    with pytest.raises(InputError, match="which can't be found"):
        opened(files[3].parent, "local")


@pytest.mark.parametrize(
    ("log", "kind"), [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/hoodie.properties", "Hudi")]
)
@pytest.mark.parametrize("part", ["", "table", "table/data/k=1", "table/data/*/*.parquet"])
def test_a_table_whose_log_cannot_be_read_is_refused(tmp_path, log, kind, part):
    put(tmp_path / "table/data/k=1/a.parquet", n=[1])
    put(tmp_path / "table" / log, n=[1])
    with pytest.raises(InputError, match=f"{kind} table"):
        opened(tmp_path / part, "local")


@pytest.fixture(scope="module")
def sink(spark, tmp_path_factory):
    """What a stream wrote in three batches, of which two were compacted, and a file that it never committed."""
    folder, setting = tmp_path_factory.mktemp("stream"), "spark.sql.streaming.fileSink.log.compactInterval"
    for n in range(3):
        put(folder / "in" / f"{n}.parquet", n=[n], k=[n % 2])
    spark.conf.set(setting, 2)
    stream = spark.readStream.schema("n long, k long").option("maxFilesPerTrigger", 1).parquet(str(folder / "in"))
    writer = stream.writeStream.partitionBy("k").option("checkpointLocation", str(folder / "checkpoint"))
    writer.trigger(availableNow=True).start(str(folder / "top/out")).awaitTermination()
    spark.conf.unset(setting)
    put(folder / "top/out/k=0/part-stray.parquet", n=[99])
    return folder / "top/out"


@pytest.mark.on_spark
def test_a_streams_folder_has_the_rows_that_spark_reads(spark, sink, tmp_path):
    expected = sorted(map(tuple, spark.read.parquet(str(sink)).select("n", "k").collect()))
    assert len(expected) == 3
    assert rows_of(read(sink, "local", ["n", "k"])) == rows_of(read(sink, "spark", ["n", "k"])) == expected
    assert rows_of(read(sink / "k=0", "local", ["n"])) == rows_of(read(sink / "*0/*", "local", ["n"])) == [(0,), (2,)]
    with pytest.raises(InputError, match="never committed"):
        opened(sink.parent, "local")
    moved = shutil.copytree(sink, tmp_path / "moved")
    assert rows_of(read(moved, "local", ["n", "k"])) == expected
    shutil.rmtree(moved / "k=1")
    with pytest.raises(InputError, match="which isn't there"):
        opened(moved, "local")


@pytest.mark.parametrize(
    ("where", "expected"), [("day = '2026-01-02' AND k < 5", [(1,), (2,)]), ("n > 1 AND day > '2026-01-01'", [(2,)])]
)
def test_folders_that_the_condition_rules_out_are_never_opened(engine, tmp_path, where, expected):
    put(tmp_path / "day=2026-01-01/k=1/a.parquet", n=[9])
    (tmp_path / "day=2026-01-01/k=1/b.parquet").write_bytes(b"damaged")
    put(tmp_path / "day=2026-01-02/k=1/a.parquet", n=[1, 2])
    assert rows_of(read(tmp_path, engine, ["n"], where=where)) == expected


def test_leaving_folders_out_changes_no_row_and_no_type(tmp_path):
    for key in ("01", "1", "x"):
        put(tmp_path / "text" / f"k={key}/a.parquet", n=[len(key)])
    assert rows_of(read(tmp_path / "text", "local", ["n", "k"], where="k = '01'")) == [(2, "01")]
    assert rows_of(read(tmp_path / "text", "local", ["n"], where="k = 'none'")) == []
    assert rows_of(read(tmp_path / "text", "local", ["n"], where="k = 'x' OR n = 2")) == [(1,), (2,)]
    put(tmp_path / "both/k=1/a.parquet", k=[1, 2])
    assert rows_of(read(tmp_path / "both", "local", ["k"], where="k = 2")) == [(2,)]


def test_a_link_into_a_delta_table_does_not_get_round_its_log(events, tmp_path):
    (tmp_path / "latest").symlink_to(events / "day=2026-01-31")
    assert rows_of(read(tmp_path / "latest", "local", ["n"])) == [(3,)]


def test_two_folders_never_become_one_value(tmp_path):
    for version in ("1.1", "1.10"):
        put(tmp_path / f"v={version}/a.parquet", n=[len(version)])
    assert rows_of(read(tmp_path, "local", ["n", "v"], where="v = '1.10'")) == [(4, "1.10")]


def edit_log(table, old, new):
    for path in (table / "_delta_log").glob("*.json"):
        path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("place", ["prefix", "other table"])
def test_a_delta_partition_has_its_files_wherever_they_lie(engine, events, place):
    write_deltalake(events, pa.table({"day": ["2026-01-31"], "n": [4]}), mode="append")
    moved = next(own for own in events.glob("*/*.parquet") if parquet.ParquetFile(own).read()["n"].to_pylist() == [4])
    (folder := events / "Xq" if place == "prefix" else events.parent / "other").mkdir()
    logged = f"Xq/{moved.name}" if place == "prefix" else (folder / moved.name).as_uri()
    edit_log(events, str(moved.relative_to(events)), logged)
    moved.rename(folder / moved.name)
    assert rows_of(read(events / "day=2026-01-31", engine, ["n"])) == [(3,), (4,)]
    assert rows_of(read(events, engine, ["n"])) == [(2,), (3,), (4,)]
    with pytest.raises(InputError, match="Name the table whole"):
        opened(events / "day=*-31/*.parquet", engine)


def test_a_delta_table_with_uniform_is_read_by_its_own_log(engine, events):
    put(events / "metadata/v1.metadata.json", n=[9])
    assert rows_of(read(events, engine, ["n"])) == [(2,), (3,)]


def test_files_that_no_job_has_committed_do_not_count(engine, tmp_path):
    names = {job: f"part-00000-tid-{job}-a-1-c000.parquet" for job in (1, 2, 3)}
    for job, name in names.items():
        put(tmp_path / name, n=[job])
        (tmp_path / f"_started_{job}").touch()
    put(tmp_path / "part-00000-tid-2-a-0-c000.parquet", n=[20])  # a task's first try
    put(tmp_path / "more.parquet._COPYING_", n=[4])
    (tmp_path / "_committed_1").write_text(json.dumps({"added": [names[1]], "removed": []}))
    (tmp_path / "_committed_2").write_text(json.dumps({"added": [names[2]], "removed": [names[1]]}))
    assert rows_of(read(tmp_path, engine, ["n"])) == rows_of(read(tmp_path / names[2], engine, ["n"])) == [(2,)]
    for name in (names[1], names[3], "more.parquet._COPYING_"):
        with pytest.raises(InputError, match=r"never committed|being copied"):
            opened(tmp_path / name, engine)


def test_a_transactional_table_of_hive_is_refused(engine, tmp_path):
    for folder in ("base_0000005", "delta_0000006_0000006_0000"):
        put(tmp_path / "k=1" / folder / "bucket_00000", n=[1])
    for part in ("", "k=1/base_0000005", "k=1/base_0000005/*", "k=1/base_0000005/bucket_00000"):
        with pytest.raises(InputError, match="transactional table of Hive"):
            opened(tmp_path / part, engine)
