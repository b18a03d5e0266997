"""For each kind of source, setting of the session and time zone, paribus sees the rows that Spark does."""

from contextlib import contextmanager

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import paribus
from checksums import of_blocks, of_frame, of_input
from paribus.data.table import as_table
from paribus.panels.settings import PanelSettings
from written import opened

ZONE = "spark.sql.session.timeZone"
COLUMNS = ["n", "x", "town", "k", "day", "time"]
ROWS = """SELECT id AS n, if(id % 7 = 0, NULL, id / 8) AS x, concat('town ', id % 5) AS town, int(id % 3) AS k,
    date_add(DATE '2025-12-30', int(id % 4)) AS day, timestamp_seconds(1767139200 + id * 5000) AS time,
    if(id % 2 = 0, DATE '0001-01-01', DATE '2020-02-29') AS born, concat(1 + id % 12, '/', 1 + id % 28, '/2026') AS text
    FROM range(0, 90, 1, 2)"""
WRITTEN = {
    "parquet": ("parquet", [], {}),
    "partitions": ("parquet", ["k", "day"], {}),
    "micros": ("parquet", [], {"spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS"}),
    "legacy": (
        "parquet",
        [],
        {f"spark.sql.parquet.{kind}RebaseModeInWrite": "LEGACY" for kind in ("datetime", "int96")},
    ),
    "orc": ("orc", ["k"], {}),
}
SETTINGS = [
    {ZONE: "UTC", "spark.sql.files.maxPartitionBytes": 1024},
    {ZONE: "America/Los_Angeles", "spark.sql.parquet.enableVectorizedReader": "false"},
    {ZONE: "GMT+8", "spark.sql.ansi.enabled": "false", "spark.sql.execution.arrow.maxRecordsPerBatch": 7},
    {ZONE: "PST", "spark.sql.caseSensitive": "true", "spark.sql.datetime.java8API.enabled": "true"},
]


@contextmanager
def having(session, settings):
    before = {key: session.conf.get(key, None) for key in settings}
    try:
        for key, value in settings.items():
            session.conf.set(key, value)
        yield
    finally:
        for key, value in before.items():
            session.conf.unset(key) if value is None else session.conf.set(key, value)


@pytest.fixture
def on_spark(engine):
    if engine.name == "local":
        pytest.skip("it has no session")
    return engine


@pytest.fixture(scope="module")
def sources(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    for name, (kind, keys, settings) in WRITTEN.items():
        with having(spark, settings):
            spark.sql(ROWS).write.partitionBy(*keys).format(kind).save(str(folder / name))
    return {name: (str(folder / name), kind) for name, (kind, _, _) in WRITTEN.items()}


@pytest.mark.parametrize("source", WRITTEN)
def test_files(engine, spark, sources, source):
    (path, kind), session = sources[source], getattr(engine, "session", spark)
    cases = [(COLUMNS, None), (COLUMNS[:4], None), (COLUMNS, "day > '2025-12-30' AND x < 9")]
    for settings, (columns, where) in zip(SETTINGS, cases[2:] + cases[:1] * 2 + cases[1:2], strict=True):
        with having(session, {} if engine.name == "local" else settings):  # which has the machine's zone
            expected = of_frame(session.read.format(kind).load(path), columns, where)
            assert of_input(path, engine, columns, where) == expected, settings


@pytest.mark.parametrize("zone", ["", "-08:00"])
def test_a_condition_on_times_in_text(engine, spark, zone, tmp_path):
    lines = "".join(f"{hour},2026-01-30 {hour:02}:30:00{zone}\n" for hour in range(24))
    (tmp_path / "a.csv").write_text(f"n,time\n{lines}")
    session, where = getattr(engine, "session", spark), "time >= '2026-01-30 17:00:00'"
    with having(session, {} if engine.name == "local" else {ZONE: "Asia/Kolkata"}):
        frame = session.read.csv(str(tmp_path), "n string, time timestamp", header=True)
        assert of_input(tmp_path, engine, ["n"], where) == of_frame(frame, ["n"], where)


def test_early_dates_are_sparks_or_are_refused(engine, spark, sources):
    where = "born = DATE '0001-01-01'"
    for source in ("parquet", "legacy"):
        path = sources[source][0]
        if engine.name == "local" and source == "legacy":
            with pytest.raises(paribus.InputError, match="old calendar"):
                of_input(path, engine, ["n"], where)
        else:
            found = of_input(path, engine, ["n", "born"], where)
            assert found == of_frame(spark.read.parquet(path), ["n", "born"], where)
            assert found[0] == 45


@pytest.mark.core
def test_a_frame_that_depends_on_the_sessions_settings(on_spark):
    legacy = {"spark.sql.legacy.timeParserPolicy": "LEGACY", "spark.sql.ansi.enabled": "false"}
    columns = [*COLUMNS, "parsed"]
    for settings in SETTINGS[1:3]:
        with having(on_spark.session, settings | legacy):
            frame = on_spark.session.sql(ROWS).selectExpr("*", "to_date(text, 'MM/dd/yyyy') AS parsed")
            frame = frame.where("parsed IS NOT NULL")
            blocks = as_table(frame).read({name: frame.columns.index(name) for name in columns}).collect()
            found = of_blocks(pa.concat_tables(blocks).select(columns))
            assert found == of_frame(frame, columns)
            assert found[0] == 90


def test_an_event_study_of_files_is_that_of_their_frame(on_spark, tmp_path):
    """Midnight in the session's zone is another day in UTC, and a start that is a date has no zone."""
    unit, period = np.divmod(np.arange(800), 4)
    days = pd.date_range("2026-01-01", periods=4, tz="Etc/GMT-8")
    y = np.random.default_rng(0).normal(size=800) / 10 + 2 * (unit % 2) * (period >= 2)
    start = np.where(unit % 2, days[2].date(), None)
    pd.DataFrame({"unit": unit, "time": days[period], "start": start, "y": y}).to_parquet(tmp_path / "a.parquet")
    roles = {"unit": "unit", "time": "time", "first_treated": "start", "outcome": "y"}
    with having(on_spark.session, {ZONE: "GMT+8"}):
        table = opened(tmp_path, on_spark, settings=PanelSettings.of(roles))
        assert paribus.event_study(table, **roles).estimate == pytest.approx(2, abs=0.05)


def test_a_second_run_sees_files_that_were_replaced(on_spark, tmp_path):
    results = []
    for effect in (1, 5):
        x = np.random.default_rng(0).normal(size=200)
        d = np.arange(200) % 2
        pd.DataFrame({"d": d, "x": x, "y": effect * d + x[::-1] / 10}).to_parquet(tmp_path / "a.parquet")
        frame = on_spark.session.read.parquet(str(tmp_path))
        results.append(paribus.estimate(frame, "d", "y", ["x"], outcome_model="none", folds=1))  # the first stays alive
    assert [result.estimate for result in results] == pytest.approx([1, 5], abs=0.1)
