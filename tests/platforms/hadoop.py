"""HDFS and YARN from Hadoop's own jars, on the loopback address. Sizes and memory checks are a stock cluster's."""

import os
import shlex
import shutil
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import pyspark

from environments import jars, run, variables
from servers import HOST, QUICK_JVM, free_port, running, wait_for

JAVA_HOME = os.environ.get("JAVA_HOME") or Path(shutil.which("java")).resolve().parents[1]
_PORTS = [
    "dfs.namenode.http-address",
    "dfs.datanode.address",
    "dfs.datanode.ipc.address",
    "dfs.datanode.http.address",
    "yarn.nodemanager.address",
    "yarn.nodemanager.localizer.address",
    "yarn.nodemanager.webapp.address",
    "yarn.resourcemanager.address",
    "yarn.resourcemanager.scheduler.address",
    "yarn.resourcemanager.resource-tracker.address",
    "yarn.resourcemanager.admin.address",
    "yarn.resourcemanager.webapp.address",
]
# By containers. They also get this process's choice of BLAS's kernels, on which the last digits depend.
_INHERITED = ("JAVA_HOME", "HADOOP_CONF_DIR", "PATH", "LANG", "SPARK_LOCAL_IP")
_LOGGING = """log4j.rootLogger=INFO,console
log4j.appender.console=org.apache.log4j.ConsoleAppender
log4j.appender.console.Target=System.err
log4j.appender.console.layout=org.apache.log4j.PatternLayout
log4j.appender.console.layout.ConversionPattern=%d %p %c{1}: %m%n
"""


@dataclass
class Hadoop:
    folder: Path
    url: str
    servers: list[psutil.Process]

    @property
    def variables(self):
        """Those of a machine that submits to it."""
        conf, path = self.folder / "conf", f"{variables()['PATH']}{os.pathsep}{self.folder}"
        return {"HADOOP_CONF_DIR": conf, "SPARK_CONF_DIR": conf, "JAVA_HOME": JAVA_HOME, "PATH": path}

    def dfs(self, *arguments, code=0):
        return run([self.folder / "hdfs", "dfs", *arguments], code=code).stdout

    def processes(self):
        return [each for server in self.servers for each in (server, *server.children(recursive=True))]

    def executors(self):
        found = []
        for process in self.processes():
            with suppress(psutil.NoSuchProcess):
                is_executor = process.name() == "java" and any("ExecutorBackend" in own for own in process.cmdline())
                found += [process] * is_executor
        return found

    def logs(self, pattern):
        return "\n".join(path.read_text(errors="replace") for path in sorted(self.folder.glob(pattern)))


def _java(folder):
    classes = os.pathsep.join([str(folder / "conf"), *jars("hadoop")])
    options = [
        *QUICK_JVM.split(),
        "-Xmx512m",
        "-Djava.net.preferIPv4Stack=true",
        "--add-opens=java.base/java.lang=ALL-UNNAMED",
    ]
    options.append("-Djdk.lang.Process.launchMechanism=VFORK")  # without native code, it runs chmod on each file
    return [Path(JAVA_HOME, "bin/java"), *options, f"-Dhadoop.log.dir={folder}", "-cp", classes]


def _configure(folder, url, gigabytes):
    conf = folder / "conf"
    for pages in ("hdfs", "datanode", "static"):  # the servers want the folders of their web pages, which the jars lack
        (conf / "webapps" / pages).mkdir(parents=True)
    site = {key: f"{HOST}:{free_port()}" for key in _PORTS} | {
        "fs.defaultFS": url,
        "hadoop.tmp.dir": folder,
        "dfs.replication": 1,
        "yarn.resourcemanager.hostname": HOST,
        "yarn.nodemanager.hostname": HOST,
        "yarn.nodemanager.bind-host": HOST,
        "yarn.nodemanager.log-dirs": folder / "containers",
        "yarn.nodemanager.pmem-check-enabled": "true",
        "yarn.nodemanager.vmem-check-enabled": "true",
        "yarn.nodemanager.disk-health-checker.max-disk-utilization-per-disk-percentage": 100,
        "yarn.nodemanager.env-whitelist": ",".join([*_INHERITED, *(key for key in os.environ if "BLAS" in key)]),
        "yarn.nodemanager.resource.memory-mb": gigabytes << 10,
    }
    queues = {"yarn.scheduler.capacity.root.queues": "default", "yarn.scheduler.capacity.root.default.capacity": 100}
    for name, keys in {"core-site": site, "hdfs-site": site, "yarn-site": site, "capacity-scheduler": queues}.items():
        listed = "".join(f"<property><name>{key}</name><value>{own}</value></property>" for key, own in keys.items())
        (conf / f"{name}.xml").write_text(f"<configuration>{listed}</configuration>")
    shell = shlex.join(map(str, [*_java(folder), "org.apache.hadoop.fs.FsShell"]))
    (folder / "hdfs").write_text(f'#!/bin/sh\nshift\nexec {shell} "$@"\n')  # `hdfs dfs`, which the jars lack
    (folder / "hdfs").chmod(0o755)
    (conf / "log4j.properties").write_text(_LOGGING)
    defaults = {
        "spark.yarn.jars": f"local:{Path(pyspark.__file__).parent}/jars/*",
        "spark.ui.enabled": "false",
        **{f"spark.{part}.extraJavaOptions": QUICK_JVM for part in ("driver", "executor", "yarn.am")},
    }
    (conf / "spark-defaults.conf").write_text("".join(f"{key} {value}\n" for key, value in defaults.items()))


@contextmanager
def hadoop_cluster(folder, gigabytes=8):
    """With one node of this much memory."""
    url = f"hdfs://{HOST}:{free_port()}"
    _configure(folder, url, gigabytes)
    environment = variables(
        JAVA_HOME=JAVA_HOME, HADOOP_CONF_DIR=folder / "conf", MALLOC_ARENA_MAX=4
    )  # as its scripts do

    def server(name, kind, *arguments):
        command = [*_java(folder), f"org.apache.hadoop.{kind}", *arguments]
        return stack.enter_context(running(command, folder / f"{name}.log", env=environment))

    def has_logged(name, words):
        return lambda: words in (folder / f"{name}.log").read_text()

    with ExitStack() as stack:
        manager = server("manager", "yarn.server.resourcemanager.ResourceManager")
        run([*_java(folder), "org.apache.hadoop.hdfs.server.namenode.NameNode", "-format"])
        names, data = server("names", "hdfs.server.namenode.NameNode"), server("data", "hdfs.server.datanode.DataNode")
        node = server("node", "yarn.server.nodemanager.NodeManager")
        wait_for(has_logged("data", "Successfully sent block report"), data, f"HDFS, whose logs are in {folder}")
        wait_for(has_logged("manager", "Added node"), manager, f"YARN, whose logs are in {folder}")
        yield Hadoop(folder, url, [psutil.Process(own.pid) for own in (manager, names, data, node)])
