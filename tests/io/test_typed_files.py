import gzip
import subprocess
import sys
from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake
from pyarrow import orc, parquet

import paribus
from checksums import of_input
from paribus import InputError
from paribus.cli.main import main
from written import COLUMNS, Style, opened, people, read, rows_of, typed

WRITERS = {
    "a.parquet": lambda table, path: parquet.write_table(typed(table), path),
    "a.orc": lambda table, path: orc.write_table(typed(table), path),
    "a.dta": lambda table, path: table.astype({"d": float}).to_stata(path, write_index=False, version=118),
    "delta": lambda table, path: write_deltalake(path, typed(table), partition_by=["town"]),
}


def put(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    parquet.write_table(pa.table(columns), path)


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_rows(name, engine, tmp_path):
    table = people()
    WRITERS[name](table, tmp_path / name)
    assert rows_of(read(tmp_path / name, engine)) == rows_of(typed(table[COLUMNS]))


def test_files_of_a_folder_are_matched_by_name_whatever_their_types(engine, tmp_path):
    put(tmp_path / "a.parquet", n=pa.array([1], pa.int8()), code=[7], unused=[[1, 2]])
    put(
        tmp_path / "b.parquet", code=pa.array(["x"]).dictionary_encode(), N=[2.5], unused=pa.array([1], "timestamp[ns]")
    )
    put(tmp_path / "deeper" / "no ending", code=pa.nulls(1), n=pa.array([3], pa.uint32()))
    put(tmp_path / "c.parquet", code=["y"], n=pa.array([4], pa.int32()))
    for hidden in ("_SUCCESS", ".a.parquet.crc"):
        (tmp_path / hidden).write_text("?")
    assert rows_of(read(tmp_path, engine, ["n", "code"])) == [(1, "7"), (2.5, "x"), (3, None), (4, "y")]


def test_times_decimals_and_odd_names_arrive_alike(engine, tmp_path):
    moment = datetime(2024, 3, 1, 12, 30, 15, 123456)
    plain = {"a.b": [date(2024, 3, 1)], "c`d": [Decimal("1.10")], "é f": [True], "at": [moment.replace(tzinfo=UTC)]}
    put(tmp_path / "pandas.parquet", when=pa.array([moment], pa.timestamp("ns")), **plain)
    put(tmp_path / "arrow.parquet", when=[moment], **plain)
    expected = (moment, *(values[0] for values in plain.values()))
    assert rows_of(read(tmp_path, engine, ["when", *plain])) == [expected] * 2


@pytest.mark.parametrize("form", ["parquet", "orc"])
def test_what_spark_wrote_reads_alike_on_both_engines(form, spark, tmp_path):
    columns = ["id", "timestamp_seconds(id * 9999) AS at", "CAST(id / 3 AS DECIMAL(9, 2)) AS price", "id % 2 AS half"]
    spark.range(0, 6, 1, 1).selectExpr(*columns).write.format(form).partitionBy("half").save(str(tmp_path / "t"))
    here, there = (of_input(tmp_path / "t", on, ["id", "at", "price", "half"]) for on in ("local", "spark"))
    assert here == there
    assert here[0] == 6


def test_partitions_are_columns_and_a_glob_chooses_among_them(engine, tmp_path):
    for number, town in enumerate(["a%2Fb c", "__HIVE_DEFAULT_PARTITION__", "x"]):
        put(tmp_path / f"day=2024-01-0{number + 1}" / f"town={town}" / "part.parquet", n=[number])
    found = read(tmp_path / "day=2024-01-{01,02}" / "*" / "*.parquet", engine, ["n", "day", "town"])
    assert rows_of(found) == [(0, date(2024, 1, 1), "a/b c"), (1, date(2024, 1, 2), None)]


def test_a_column_that_one_file_lacks_is_refused(engine, tmp_path):
    put(tmp_path / "a.parquet", d=[1], y=[2])
    put(tmp_path / "b.parquet", d=[1])
    with pytest.raises(InputError, match=r"b\.parquet has no column 'y'"):
        read(tmp_path, engine, ["d", "y"])


def test_stata_gives_codes_for_labels_and_null_for_every_missing_value(tmp_path):
    table = pd.DataFrame({"d": np.int8([1, 2, 99]), "town": ["a", "", "b"]})
    table.to_stata(tmp_path / "a.dta", write_index=False, value_labels={"d": {1: "yes", 2: "no"}})
    stored = (tmp_path / "a.dta").read_bytes()
    (tmp_path / "a.dta").write_bytes(stored.replace(b"\x63b", b"\x66b"))  # 102 is the missing value .a
    assert rows_of(read(tmp_path, "local", ["d", "town"])) == [(1, "a"), (2, None), (None, "b")]


def test_delta_gives_the_rows_of_its_latest_version(engine, tmp_path):
    write_deltalake(tmp_path, pa.table({"n": [1, 2]}))
    DeltaTable(tmp_path).delete("n = 1")
    write_deltalake(tmp_path, pa.table({"n": [3], "new": [0.5]}), mode="append", schema_mode="merge")
    assert rows_of(read(tmp_path, engine, ["n", "new"])) == [(2, None), (3, 0.5)]
    assert rows_of(read(tmp_path / "*.parquet", engine, ["n"])) == [(2,), (3,)]


def test_delta_with_deletion_vectors_is_refused_without_delta_lake(tmp_path):
    pytest.importorskip("deltalake", minversion="1.7", reason="older ones may not write such a table")
    write_deltalake(tmp_path, pa.table({"n": [1, 2]}), configuration={"delta.enableDeletionVectors": "true"})
    with pytest.raises(InputError, match="deletionVectors"):
        opened(tmp_path, "local")


def test_a_catalog_table_is_read_on_spark(spark):
    spark.range(5).createOrReplaceTempView("five_rows")
    assert rows_of(read("five_rows", "auto", ["id"], where="id > 2")) == [(3,), (4,)]
    with pytest.raises(InputError, match="no file, folder or catalog table six_rows"):
        opened("six_rows", "auto")


def test_a_uri_is_read_like_a_path(engine, tmp_path):
    root, link = tmp_path.as_uri(), "fs.viewfs.mounttable.inputs.link./data"
    if engine.name != "local":
        engine.session.conf.set(link, root)
        root = "viewfs://inputs/data"
    put(tmp_path / "typed" / "k=1" / "a b.parquet", n=[1])
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"Title\nn;m\n2;3\n"))
    assert rows_of(read(f"{root}/typed", engine, ["n", "k"])) == [(1, 1)]
    assert rows_of(read(f"{root}/*.gz", engine, ["n"])) == [("2",)]
    write_deltalake(tmp_path / "delta", pa.table({"n": [1]}))
    with pytest.raises(InputError, match="Delta table"):
        opened(f"{root}/delt*", engine)
    with pytest.raises(InputError, match="no file or folder"):
        opened(f"{root}/absent", engine)
    with pytest.raises(InputError, match=r"^Can't (reach|read) nothing://a/b[^\n]*$"):
        opened("nothing://a/b", engine)
    if engine.name != "local":
        engine.session.conf.unset(link)


def test_a_uri_goes_to_spark_by_default(spark, tmp_path):
    put(tmp_path / "a.parquet", n=[1])
    assert opened(tmp_path.as_uri(), "auto").engine.session is spark


@pytest.mark.parametrize("name", ["a.parquet", "a.orc", "a.dta", "a.csv.gz"])
@pytest.mark.parametrize("kept", [0, 0.1, 0.6])
def test_a_file_that_is_cut_short_is_refused_by_name(name, kept, tmp_path):
    path = tmp_path / name
    WRITERS.get(name, lambda table, path: path.write_bytes(Style(gzipped=True).bytes(table)))(people(400), path)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=rf"^[^\n]*{name}[^\n]*$"):
        read(path, "local")


def test_damage_behind_a_sound_footer_is_a_short_refusal(engine, tmp_path):
    put(tmp_path / "a.parquet", n=np.arange(1000))
    stored = (tmp_path / "a.parquet").read_bytes()
    (tmp_path / "a.parquet").write_bytes(stored[:4] + b"\xff" * 200 + stored[204:])
    with pytest.raises(InputError, match=r"^Can't read [^\n]*a\.parquet[^\n]*$"):
        read(tmp_path, engine, ["n"])


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({}, "is empty"),
        ({"a.zip": b"PK"}, "format that isn't read"),
        ({"a.bin": b"\x01\x02\x03\0\n" + bytes(range(256))}, "isn't text"),
    ],
)
def test_what_is_no_table_is_refused(files, cause, tmp_path):
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=cause):
        opened(tmp_path, "local")


def test_a_folder_of_two_formats_is_refused(tmp_path):
    put(tmp_path / "a.parquet", d=[1])
    (tmp_path / "a.csv").write_text("d\n1\n")
    with pytest.raises(InputError, match="mixes formats"):
        opened(tmp_path, "local")


def test_a_small_local_file_needs_no_spark(tmp_path):
    (tmp_path / "a.csv").write_bytes(Style().bytes(people()))
    flags = f"estimate --input {tmp_path} --treatment d --outcome y --covariates town --dry-run --where y>-9".split()
    code = f"import sys; from paribus.cli.main import main; main({flags}); sys.exit('pyspark' in sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
    assert "local engine" in run.stdout


def test_a_wide_parquet_file_is_read_whole_a_window_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr("paribus.io.readers.formats.BATCH_ROWS", 7)
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 100))).add_prefix("x")
    table = table.assign(d=np.arange(400) % 2, y=table.x0, kind=pd.Categorical(np.resize(["a", "b", "c"], 400)))
    table.to_parquet(tmp_path / "wide.parquet", row_group_size=250)
    covariates = [*table.columns[1:100], "kind"]
    flags = ["--treatment", "d", "--outcome", "y", "--covariates", ",".join(covariates), "--outcome-model", "none"]
    main(["estimate", "--input", str(tmp_path / "wide.parquet"), "--output", str(tmp_path / "out"), *flags])
    assert paribus.load(tmp_path / "out").effects.equals(
        paribus.estimate(table, "d", "y", covariates, outcome_model="none").effects
    )
