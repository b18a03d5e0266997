import json
import os
import resource
import signal
import subprocess
import sys
import time

import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from paribus import InputError
from paribus.io import folder as io_folder
from paribus.io.folder import check_target, write_folder
from paribus.io.staging import side_folder


def result(number):
    return {"result.json": json.dumps({"format": 1, "effects": [number]}), "report.html": f"<p>é {number}"}


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def effects(folder):
    return json.loads((folder / "result.json").read_text())["effects"]


@pytest.fixture(params=["path", "viewfs"])
def place(request, tmp_path):
    """The folder, its location for a run, and the run's session."""
    if request.param == "path":
        yield tmp_path / "new" / "out", str(tmp_path / "new" / "out"), None
        return
    spark, link = request.getfixturevalue("spark"), f"fs.viewfs.mounttable.{os.urandom(4).hex()}.link./data"
    spark.conf.set(link, tmp_path.as_uri())
    yield tmp_path / "new" / "out", f"viewfs://{link.split('.')[3]}/data/new/out", spark
    spark.conf.unset(link)


def test_a_result_is_replaced_only_with_overwrite_and_then_wholly(place):
    folder, location, session = place
    check_target(location, session, overwrite=False)
    assert not folder.parent.exists()
    units = session.range(3) if session else pa.table({"id": range(3)})
    write_folder(location, result(1), units, session, overwrite=False)
    assert parquet.read_table(folder / "units").num_rows == 3
    with pytest.raises(InputError, match="--overwrite"):
        check_target(location, session, overwrite=False)
    write_folder(location, result(2), None, session, overwrite=True)
    assert effects(folder) == [2]
    assert (folder / "report.html").read_text(encoding="utf-8") == "<p>é 2"
    assert not (folder / "units").exists()
    assert os.listdir(folder.parent) == ["out"]


@pytest.mark.parametrize(
    "files",
    [
        {"thesis.tex": "mine"},
        {"result.json": '{"format": 1}'},
        {"result.json": "not JSON"},
        result(1) | {"notes.txt": "mine"},
        result(1) | {".git/HEAD": "mine"},
        result(1) | {"units/mine.csv": "mine"},
    ],
)
def test_other_peoples_files_are_never_replaced(files, place):
    folder, location, session = place
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    before = contents(folder)
    with pytest.raises(InputError, match="replaced"):
        write_folder(location, result(2), None, session, overwrite=True)
    assert contents(folder) == before


def test_an_empty_folder_is_filled(place):
    folder, location, session = place
    folder.mkdir(parents=True)
    write_folder(location, result(1), None, session, overwrite=False)
    assert effects(folder) == [1]


def test_a_target_that_cannot_be_written_is_refused_before_the_work(place):
    folder, location, session = place
    folder.parent.write_text("a file")
    with pytest.raises(InputError, match="Can't write"):
        check_target(location, session, overwrite=True)


def test_a_result_that_a_dead_run_moved_aside_is_put_back(place):
    folder, location, session = place
    write_folder(location, result(1), None, session, overwrite=False)
    code = "import os, sys; from paribus.io.staging import *; os.rename(sys.argv[1], side_folder(sys.argv[1], 'old'))"
    subprocess.run([sys.executable, "-c", code, folder], check=True)
    check_target(location, session, overwrite=True)
    assert effects(folder) == [1]


def test_a_live_runs_staging_folder_is_left_alone(tmp_path):
    os.mkdir(staged := side_folder(str(tmp_path / "out")))
    write_folder(str(tmp_path / "out"), result(1), None, None, overwrite=False)
    assert os.path.isdir(staged)


def test_a_link_stays_and_leads_to_the_new_result(tmp_path):
    write_folder(str(tmp_path / "real"), result(1), None, None, overwrite=False)
    (tmp_path / "link").symlink_to(tmp_path / "real")
    write_folder(str(tmp_path / "link"), result(2), None, None, overwrite=True)
    assert (tmp_path / "link").is_symlink()
    assert effects(tmp_path / "real") == [2]


def test_units_from_pandas_are_written_without_the_index(tmp_path):
    units = pd.DataFrame({"id": ["a", 2], "weight": [0.5, 1.5]}, index=[7, 3])
    write_folder(str(tmp_path / "out"), result(1), units, None, overwrite=False)
    assert parquet.read_table(tmp_path / "out" / "units").to_pydict() == {"id": ["a", "2"], "weight": [0.5, 1.5]}


def test_a_spark_job_that_fails_leaves_the_earlier_result_whole(spark, tmp_path):
    location = (tmp_path / "out here").as_uri()
    write_folder(location, result(1), spark.range(3), spark, overwrite=False)
    before = contents(tmp_path)
    with pytest.raises(Exception, match="broken"):
        write_folder(location, result(2), spark.range(3).where("raise_error('broken') IS NULL"), spark, overwrite=True)
    assert contents(tmp_path) == before
    assert effects(tmp_path / "out here") == [1]


LONG_WRITE = """
import sys, numpy, pyarrow
from paribus.io.folder import write_folder
units = pyarrow.table({"id": pyarrow.chunked_array([numpy.random.default_rng(0).random(1 << 20)] * 60)})
write_folder(sys.argv[1], {"result.json": "{}"}, units, None, overwrite=True)
"""


def test_a_run_killed_while_writing_leaves_the_earlier_result_whole(tmp_path):
    folder = tmp_path / "out"
    write_folder(str(folder), result(1), pa.table({"id": [1]}), None, overwrite=False)
    before = contents(folder)
    with subprocess.Popen([sys.executable, "-c", LONG_WRITE, folder]) as writer:
        while writer.poll() is None and not list(tmp_path.glob(".out.*/units/*.parquet")):
            time.sleep(0.01)
        writer.kill()
    assert writer.returncode == -signal.SIGKILL
    assert contents(folder) == before
    assert len(os.listdir(tmp_path)) == 2
    write_folder(str(folder), result(2), None, None, overwrite=True)
    assert effects(folder) == [2]
    assert os.listdir(tmp_path) == ["out"]


def test_of_two_runs_to_one_new_folder_the_later_is_refused(place, monkeypatch):
    (folder, location, session), swap_in = place, io_folder.swap_in

    def overtaken(*arguments):
        monkeypatch.undo()
        write_folder(location, result(1), None, session, overwrite=False)
        swap_in(*arguments)

    monkeypatch.setattr(io_folder, "swap_in", overtaken)
    with pytest.raises(InputError, match="earlier result"):
        write_folder(location, result(2), None, session, overwrite=False)
    assert (effects(folder), list(folder.parent.iterdir())) == ([1], [folder])


def test_a_new_report_that_does_not_fit_leaves_the_earlier_one(tmp_path):
    write_folder(str(tmp_path / "out"), result(1), None, None, overwrite=False)
    before, limits = contents(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 24, limits[1]))
    try:
        with pytest.raises(InputError, match="too large"):
            io_folder.replace_report(str(tmp_path / "out"), "x" * (1 << 25), None)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(tmp_path) == before
