import gc
import importlib
import os
import sys

import pytest
from threadpoolctl import threadpool_limits

import paribus
from on_engines import UNIX_SOCKETS, Local, OnConnect, OnSpark
from servers import QUICK_JVM

os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
os.environ["PYSPARK_PYTHON"] = sys.executable
os.environ["GRPC_ENABLE_FORK_SUPPORT"] = "0"  # else the fork that starts Java can abort while a Connect session is open

# The release tests must also run as they were released, and then named two internal modules by their places in 0.1.
sys.modules["paribus.inference.warnings"] = importlib.import_module("paribus.diagnostics.warnings")
sys.modules["paribus.output.report"] = importlib.import_module("paribus.report.page")

ENGINES = ("local", "spark", "connect", "connect-uncached")


def pytest_addoption(parser):
    parser.addoption("--engine", action="append", choices=ENGINES, help="for the common tests (default: local, spark)")


def pytest_generate_tests(metafunc):
    marks = metafunc.definition.iter_markers("parametrize")
    if "engine" in metafunc.fixturenames and not any(mark.args[0] == "engine" for mark in marks):
        metafunc.parametrize("engine", metafunc.config.getoption("engine") or ENGINES[:2], indirect=True)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        engine = item.callspec.params.get("engine") if hasattr(item, "callspec") else None
        if engine:
            item.add_marker("common")
        if "spark" in item.fixturenames or engine not in (None, "local"):
            item.add_marker("on_spark")


def pytest_collection_finish():
    if "PYTEST_XDIST_WORKER" in os.environ:
        threadpool_limits(1)  # each core has a worker already, and BLAS's threads would spin as they wait for one
    gc.freeze()  # else every full collection walks all that was imported


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    from pyspark.sql import SparkSession

    session = (
        SparkSession.builder.master("local[2]")
        .config("spark.ui.enabled", "false")
        .config("spark.ui.showConsoleProgress", "false")
        .config("spark.log.level", "FATAL")
        .config("spark.driver.extraJavaOptions", QUICK_JVM)
        .config(map=UNIX_SOCKETS)
        .config("spark.sql.shuffle.partitions", 4)
        .config("spark.sql.warehouse.dir", str(tmp_path_factory.mktemp("warehouse")))
        .getOrCreate()
    )
    yield session
    session.stop()


@pytest.fixture(scope="session")
def connect_port(tmp_path_factory):
    from servers import connect_server

    with connect_server(tmp_path_factory.mktemp("connect")) as port:
        yield port


@pytest.fixture(scope="session")
def connect(connect_port):
    from servers import connected

    with connected(connect_port) as session:
        yield session


@pytest.fixture(scope="session")
def uncached(connect_port):
    """A Connect session that may not cache."""
    from servers import connected, refusing_to_cache

    with refusing_to_cache(connect_port) as port, connected(port) as session:
        yield session


@pytest.fixture
def engine(request, tmp_path_factory, monkeypatch):
    """Runs a test once on each engine. A run on Spark takes seconds, so sweeps belong on the local one."""
    if request.param == "local":
        return Local()
    if request.param == "spark":
        return OnSpark(request.getfixturevalue("spark"))
    monkeypatch.setenv("SPARK_CONNECT_MODE_ENABLED", "1")  # as PySpark's builder does; its functions look at this
    if request.param == "connect":
        return OnConnect(request.getfixturevalue("connect"))
    # The common tests name no scratch, so it becomes the default.
    for function in (paribus.estimate, paribus.estimate_each, paribus.event_study, paribus.dose_response):
        monkeypatch.setitem(function.__kwdefaults__, "scratch", tmp_path_factory.mktemp("scratch"))
    return OnConnect(request.getfixturevalue("uncached"))
