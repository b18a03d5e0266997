"""Run the benchmarks' commands within this process, since starting one takes far longer than a tiny table does."""

import io
import runpy
import sys
from contextlib import redirect_stdout
from pathlib import Path
from unittest.mock import patch

import psutil

import paribus
from on_engines import UNIX_SOCKETS
from servers import QUICK_JVM

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
_LOG_FOLDER = "--conf=spark.eventLog.dir="


def printed_by(script, *arguments):
    with patch.object(sys, "argv", [str(script), *arguments]), redirect_stdout(io.StringIO()) as printed:
        runpy.run_path(str(script), run_name="__main__")
    return printed.getvalue()


class LoggedSpark:
    """One session with an event log, which starts when it is first needed."""

    def __init__(self, folder):
        self.folder, self.session = folder, None

    def start(self):
        from pyspark.sql import SparkSession

        settings = UNIX_SOCKETS | {
            "spark.master": "local[2]",
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
            "spark.driver.extraJavaOptions": QUICK_JVM,
            "spark.sql.shuffle.partitions": 2,
            "spark.eventLog.enabled": "true",
            "spark.eventLog.dir": str(self.folder),
            "spark.eventLog.compress": "false",
            "spark.eventLog.rolling.enabled": "false",
        }
        self.session = self.session or SparkSession.builder.config(map=settings).getOrCreate()

    def log(self):
        self.start()
        self.session.sparkContext._jsc.sc().listenerBus().waitUntilEmpty()
        (file,) = self.folder.glob("[!.]*")
        return file.read_text()


class Executor:
    """Stands for `harness.execute`. Our jobs use the local engine, unless the benchmark reads their event log."""

    def __init__(self, spark):
        self.spark, self.scripts = spark, set()

    def __call__(self, command, limit=None, environment=None):
        if folder := next((word.removeprefix(_LOG_FOLDER) for word in command if word.startswith(_LOG_FOLDER)), None):
            before = self.spark.log()
            printed = self._run(command, "spark")
            Path(folder, "events").write_text(self.spark.log().removeprefix(before))
        else:
            printed = self._run(command, "local")
        return printed, {"worker": psutil.Process().memory_info().rss / 1e6}

    def _run(self, command, engine):
        first = next(at for at, word in enumerate(command) if word.endswith(".py") or Path(word).name == "paribus")
        script, arguments = Path(command[first]), command[first + 1 :]
        if script.is_relative_to(BENCHMARKS):
            self.scripts.add(script.relative_to(BENCHMARKS).as_posix())
            if command[0] == "spark-submit":
                self.spark.start()
            return printed_by(script, *arguments)
        if script.name == "paribus":
            script = Path(paribus.__file__).with_name("__main__.py")
        return printed_by(script, *arguments, "--engine", engine)
