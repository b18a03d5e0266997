"""HDFS and YARN from Hadoop's own jars, on the loopback address. Sizes and memory checks are a stock cluster's."""

import os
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
    "yarn.resourcemanager.address",
    "yarn.resourcemanager.scheduler.address",
    "yarn.resourcemanager.resource-tracker.address",
    "yarn.resourcemanager.admin.address",
    "yarn.resourcemanager.webapp.address",
]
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
        return {"HADOOP_CONF_DIR": self.folder / "conf", "SPARK_CONF_DIR": self.folder / "conf", "JAVA_HOME": JAVA_HOME}

    def dfs(self, *arguments, code=0):
        return run([*_java(self.folder), "org.apache.hadoop.fs.FsShell", *arguments], code=code).stdout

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
    options = [QUICK_JVM, "-Xmx512m", "-Djava.net.preferIPv4Stack=true", "--add-opens=java.base/java.lang=ALL-UNNAMED"]
    return [Path(JAVA_HOME, "bin/java"), *options, f"-Dhadoop.log.dir={folder}", "-cp", classes]


def _configure(folder, url):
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
        "yarn.nodemanager.pmem-check-enabled": "true",
        "yarn.nodemanager.vmem-check-enabled": "true",
        "yarn.nodemanager.disk-health-checker.max-disk-utilization-per-disk-percentage": 100,
        "yarn.nodemanager.env-whitelist": "JAVA_HOME,HADOOP_CONF_DIR,PATH,LANG,SPARK_LOCAL_IP",
    }
    queues = {"yarn.scheduler.capacity.root.queues": "default", "yarn.scheduler.capacity.root.default.capacity": 100}
    for name, keys in {"core-site": site, "hdfs-site": site, "yarn-site": site, "capacity-scheduler": queues}.items():
        listed = "".join(f"<property><name>{key}</name><value>{own}</value></property>" for key, own in keys.items())
        (conf / f"{name}.xml").write_text(f"<configuration>{listed}</configuration>")
    (conf / "log4j.properties").write_text(_LOGGING)
    defaults = {
        "spark.yarn.jars": f"local:{Path(pyspark.__file__).parent}/jars/*",
        "spark.ui.enabled": "false",
        **{f"spark.{part}.extraJavaOptions": QUICK_JVM for part in ("driver", "executor", "yarn.am")},
    }
    (conf / "spark-defaults.conf").write_text("".join(f"{key} {value}\n" for key, value in defaults.items()))


@contextmanager
def hadoop_cluster(folder, nodes=1):
    url = f"hdfs://{HOST}:{free_port()}"
    _configure(folder, url)
    environment = variables(
        JAVA_HOME=JAVA_HOME, HADOOP_CONF_DIR=folder / "conf", MALLOC_ARENA_MAX=4
    )  # as its scripts do

    def server(name, kind, *arguments):
        command = [*_java(folder), f"org.apache.hadoop.{kind}", *arguments]
        return stack.enter_context(running(command, folder / f"{name}.log", env=environment))

    def node(name):
        own = {part: f"{HOST}:{free_port()}" for part in ("address", "localizer.address", "webapp.address")}
        own |= {"local-dirs": folder / name / "local", "log-dirs": folder / name / "logs"}
        flags = [f"-Dyarn.nodemanager.{key}={value}" for key, value in own.items()]
        return server(name, "yarn.server.nodemanager.NodeManager", *flags)

    def has_logged(name, words, times=1):
        return lambda: (folder / f"{name}.log").read_text().count(words) >= times

    with ExitStack() as stack:
        manager = server("manager", "yarn.server.resourcemanager.ResourceManager")
        run([*_java(folder), "org.apache.hadoop.hdfs.server.namenode.NameNode", "-format"])
        names, data = server("names", "hdfs.server.namenode.NameNode"), server("data", "hdfs.server.datanode.DataNode")
        workers = [node(f"node{number}") for number in range(nodes)]
        wait_for(has_logged("data", "Successfully sent block report"), data, f"HDFS, whose logs are in {folder}")
        wait_for(has_logged("manager", "Added node", nodes), manager, f"YARN, whose logs are in {folder}")
        yield Hadoop(folder, url, [psutil.Process(own.pid) for own in (manager, names, data, *workers)])
