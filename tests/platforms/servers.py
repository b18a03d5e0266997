"""Real Spark servers for the tests. Each listens on the loopback address, on a free port, and is stopped by its pid."""

import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from ipaddress import ip_address
from pathlib import Path

import psutil

from on_engines import UNIX_SOCKETS

HOST = "127.0.0.1"
# For short runs, most of whose time goes to loading classes
QUICK_JVM = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:-PrintWarnings -Xverify:none"


def free_port():
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


def wait_for(condition, process, what, seconds=300):
    """The condition's first true value, which must come while the process runs."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert process.poll() is None and time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return found


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def is_on_loopback(processes):
    addresses = set()
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            addresses |= {own.laddr.ip for own in process.net_connections() if own.status == "LISTEN"}
    return bool(addresses) and all(ip_address(own.removeprefix("::ffff:")).is_loopback for own in addresses)


@contextmanager
def running(command, log, **options):
    """A process, which is ended afterwards together with its descendants."""
    with open(log, "w") as output:
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=output, cwd=log.parent, **options)
    try:
        yield process
    finally:
        if process.poll() is None:
            for member in [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()


@contextmanager
def connect_server(folder):
    """The port of a Spark Connect server with two cores."""
    port = free_port()
    settings = {
        "spark.connect.grpc.binding.address": HOST,
        "spark.connect.grpc.binding.port": port,
        "spark.ui.enabled": "false",
        "spark.driver.extraJavaOptions": QUICK_JVM,
        "spark.sql.warehouse.dir": folder / "warehouse",
        "spark.local.dir": folder,
        **UNIX_SOCKETS,
    }
    command = [Path(sys.executable).with_name("spark-submit"), "--master", "local[2]", "--driver-memory", "2g"]
    command += [f"--conf={key}={value}" for key, value in settings.items()]
    command += ["--class", "org.apache.spark.sql.connect.service.SparkConnectServer"]
    environment = {key: value for key, value in os.environ.items() if not key.startswith("SPARK_CONNECT")}
    environment["PYSPARK_DRIVER_PYTHON"] = sys.executable
    environment["PYTHONPATH"] = str(Path(__file__).parents[1])  # for functions that the tests define
    with running(command, folder / "server.log", env=environment) as server:
        wait_for(lambda: is_listening(port), server, f"the Connect server, whose log is in {folder}")
        yield port


@contextmanager
def refusing_to_cache(port):
    """The port of a proxy to a Connect server, which refuses to cache as Databricks' serverless compute does."""
    import grpc
    from pyspark.sql.connect import proto

    def caches(method, request):
        if method.endswith("/AnalyzePlan"):
            return proto.AnalyzePlanRequest.FromString(request).HasField("persist")
        if method.endswith("/ExecutePlan"):
            plan = proto.ExecutePlanRequest.FromString(request).plan
            return plan.root.catalog.HasField("cache_table") or plan.command.HasField("checkpoint_command")
        return False

    class Proxy(grpc.GenericRpcHandler):
        def service(self, call):
            def forward(requests, context):
                requests = list(requests)
                if any(caches(call.method, request) for request in requests):
                    context.abort(grpc.StatusCode.UNIMPLEMENTED, "PERSIST TABLE is not supported on serverless compute")
                try:
                    yield from channel.stream_stream(call.method)(iter(requests))
                except grpc.RpcError as error:
                    context.set_trailing_metadata(error.trailing_metadata())
                    context.abort(error.code(), error.details())

            return grpc.stream_stream_rpc_method_handler(forward)

    limits = [("grpc.max_receive_message_length", 128 << 20), ("grpc.absolute_max_metadata_size", 1 << 20)]
    with grpc.insecure_channel(f"{HOST}:{port}", limits) as channel, ThreadPoolExecutor(8) as threads:
        proxy = grpc.server(threads, [Proxy()], options=limits)
        own_port = proxy.add_insecure_port(f"{HOST}:0")
        proxy.start()
        try:
            yield own_port
        finally:
            proxy.stop(None).wait()


@contextmanager
def connected(port):
    """A Connect session that is not the active one, so that it can stand beside a classic session."""
    from pyspark.sql.connect.session import SparkSession

    session = SparkSession(f"sc://{HOST}:{port}")
    try:
        yield session
    finally:
        session.stop()
