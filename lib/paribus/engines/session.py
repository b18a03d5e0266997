"""The command line's Spark session: started only when it is needed, and stopped only if it was started here."""

import importlib.util
import json
import logging
import os
import re
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, nullcontext, redirect_stderr
from functools import cache, cached_property
from io import TextIOBase
from pathlib import Path
from typing import Any, Self

from paribus.engines.java import check_java
from paribus.errors import InputError
from paribus.numerics.compiling import load_compiler

_LONGEST_SOCKET_FOLDER = 60


def has_spark() -> bool:
    return importlib.util.find_spec("pyspark") is not None


def has_jvm(session: Any) -> bool:
    """Whether it is a classic session, rather than Spark Connect's or none."""
    modules = (kind.__module__ for kind in type(session).__mro__)
    return session is not None and not any(module.startswith("pyspark.sql.connect.") for module in modules)


def active_session(*, create: bool = True) -> Any:
    """The caller's session, from this thread or another, or None. `create` makes one for a bare context."""
    if "pyspark" not in sys.modules:
        return None
    from pyspark.errors import PySparkRuntimeError
    from pyspark.sql import SparkSession
    from pyspark.sql.utils import is_remote

    try:
        return SparkSession.active()
    except PySparkRuntimeError:
        has_context = getattr(getattr(sys.modules["pyspark"], "SparkContext", None), "_active_spark_context", None)
        return SparkSession.builder.getOrCreate() if has_context and create and not is_remote() else None


class LazySession:
    def __init__(self, *, verbose: bool = False) -> None:
        self._verbose, self._exits = verbose, ExitStack()
        self.ends_spark = False  # whether Spark's driver runs for this command alone

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    @cached_property
    def spark(self) -> Any:
        if not has_spark():
            raise InputError("This needs Spark. Install PySpark, as the extra paribus[spark], or use --engine local.")
        if active := active_session():
            return active
        if not self._verbose:
            self._quieten_python()
        _prefer_installed_spark()
        from pyspark.sql import SparkSession

        if on_databricks():
            return SparkSession.builder.getOrCreate()
        session = _connect(SparkSession.builder, url) if (url := _remote()) else self._start()
        self._exits.callback(session.stop)
        return session

    def _start(self) -> "_SessionOnDemand":
        from pyspark import SparkConf, SparkContext

        check_java(_submitted_with("java.version"))
        if not _submitted():
            os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        settings = {key: value for key, value in _defaults().items() if _submitted_with(key) is None}
        settings |= {"spark.ui.showConsoleProgress": "false"} | ({} if self._verbose else {"spark.log.level": "FATAL"})
        self.ends_spark = True
        with ThreadPoolExecutor(1) as meanwhile:  # Python only waits for the JVM here, for about two seconds
            meanwhile.submit(_load_libraries)
            return _SessionOnDemand(SparkContext.getOrCreate(SparkConf().setAll(list(settings.items()))))

    def _quieten_python(self) -> None:
        """PySpark warns about its own dependencies, and logs each error as well as raising it."""
        self._exits.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="pyspark")
        self._exits.callback(logging.disable, logging.root.manager.disable)
        logging.disable(logging.ERROR)


def _load_libraries() -> None:
    """Those that a run needs later. A failure here shows again where they are used."""
    for name in ("pandas", "matplotlib.figure", "matplotlib.backends.backend_svg", "jinja2", "scipy.special"):
        importlib.import_module(name)
    load_compiler()


def _prefer_installed_spark() -> None:
    """spark-submit puts a zipped PySpark first, which Python compiles at every start. pip's copy is the same code."""
    home = Path(os.environ.get("SPARK_HOME", ""))
    zipped = str(home / "python" / "lib" / "pyspark.zip")
    if zipped in sys.path and home.name == "pyspark" and str(home.parent) in sys.path and "pyspark" not in sys.modules:
        sys.path.remove(zipped)


def _defaults() -> dict[str, str]:
    """They give way to what spark-submit was told. conf/spark explains each."""
    defaults = {"spark.python.worker.memory": "2g", "spark.shuffle.sort.bypassMergeThreshold": "1"}
    unconfigured = not (_submitted() or "SPARK_CONF_DIR" in os.environ or "SPARK_HOME" in os.environ)
    if unconfigured:
        defaults["spark.driver.memory"] = "4g"
    if unconfigured or re.fullmatch(r"local(\[.*])?", _submitted_with("spark.master") or ""):
        defaults["spark.shuffle.compress"] = "false"
        if os.name == "posix" and len(os.fsencode(folder := tempfile.gettempdir())) <= _LONGEST_SOCKET_FOLDER:
            defaults |= {
                "spark.python.unix.domain.socket.enabled": "true",
                "spark.python.unix.domain.socket.dir": folder,
            }
    return defaults


class _SessionOnDemand:
    """Stands for a classic session. Spark SQL takes seconds to start, and a run on Parquet files never needs it."""

    def __init__(self, context: Any) -> None:
        self.sparkContext, self.version = context, context.version

    @cached_property
    def _session(self) -> Any:
        from pyspark.sql import SparkSession

        builder = SparkSession.builder
        return (builder.enableHiveSupport() if _has_metastore(self.sparkContext) else builder).getOrCreate()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._session, name)

    def stop(self) -> None:
        (active_session(create=False) or self.sparkContext).stop()


def _has_metastore(context: Any) -> bool:
    """Spark's shells use Hive's metastore unasked, and a job doesn't. So look whether one is configured."""
    settings, loader = dict(context.getConf().getAll()), context._jvm.Thread.currentThread().getContextClassLoader()
    if "spark.sql.catalogImplementation" in settings or not loader.getResource(
        "org/apache/hadoop/hive/conf/HiveConf.class"
    ):
        return False
    is_named = any(re.search(r"hive\.metastore\.(uris|client)|javax\.jdo\.option", key) for key in settings)
    return is_named or loader.getResource("hive-site.xml") is not None or os.path.isdir("metastore_db")


def own_stderr() -> AbstractContextManager[object]:
    """spark-submit merges Python's standard error into standard output. The JVM's own stays apart, so use that."""
    merged = _submitted() and not on_databricks() and sys.stderr is sys.__stderr__
    return redirect_stderr(_SubmitterStderr()) if merged else nullcontext()


class _SubmitterStderr(TextIOBase):
    def __init__(self) -> None:
        super().__init__()
        self._stream = _submitter_jvm().System.err

    def write(self, text: str) -> int:
        self._stream.print(text)
        return len(text)


def _remote() -> str | None:
    """The Connect server's address. Spark 4's `spark-submit --remote` leaves it among the session's settings only."""
    parts = (json.loads(text) for key, text in os.environ.items() if re.fullmatch(r"PYSPARK_REMOTE_INIT_CONF_\d+", key))
    submitted = next((part["spark.remote"] for part in parts if "spark.remote" in part), None)
    return os.environ.get("SPARK_REMOTE", submitted)


def _connect(builder: Any, url: str) -> Any:
    try:
        return builder.remote(url).getOrCreate()
    except ImportError as error:
        raise InputError(f"Spark Connect lacks a package: {error} Install the extra paribus[connect].") from None


def _submitted() -> bool:
    return "PYSPARK_GATEWAY_PORT" in os.environ


def _submitted_with(setting: str) -> str | None:
    return _submitter_jvm().System.getProperty(setting) if _submitted() else None


@cache
def _submitter_jvm() -> Any:
    from py4j.java_gateway import GatewayParameters, JavaGateway

    port, secret = int(os.environ["PYSPARK_GATEWAY_PORT"]), os.environ["PYSPARK_GATEWAY_SECRET"]
    return JavaGateway(gateway_parameters=GatewayParameters(port=port, auth_token=secret)).jvm


def on_databricks() -> bool:
    return "DATABRICKS_RUNTIME_VERSION" in os.environ
