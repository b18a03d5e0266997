"""Run commands as whole processes, and measure their time and memory.

With TINY_BENCHMARKS=FOLDER in the environment, every benchmark runs at a tiny size and keeps its files in that folder.
That shows only that it runs: the figures mean nothing, and the headings still name the full sizes.
"""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import psutil
import pyarrow.parquet as pq

ROOT = Path(__file__).parents[1]
TINY = os.environ.get("TINY_BENCHMARKS")
WORK = Path(TINY or ROOT / "build" / "benchmarks").absolute()
BIN = Path(sys.executable).parent
ENVIRONMENT = os.environ | {
    "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
    "PYSPARK_PYTHON": sys.executable,
    "PYTHONDONTWRITEBYTECODE": "",  # a checkout keeps its bytecode, as the installed peers do
    "SPARK_LOCAL_IP": "127.0.0.1",
}
SUBMIT = ["spark-submit", "--master", "local[2]", "--driver-memory", "4g"]


def sized(full, tiny=500):
    """A number of rows or of runs."""
    return tiny if TINY else full


MILLION = sized(1_000_000)


@dataclass
class Run:
    seconds: float
    peak: dict  # megabytes resident in the largest JVM, driver and worker
    output: dict

    @property
    def effect(self):
        return self.output["effects"][0]

    @property
    def memory(self):
        return ", ".join(f"{kind} {size:,.0f}" for kind, size in sorted(self.peak.items()))


def measure(command, limit=None, environment=ENVIRONMENT):
    """The command must print JSON on standard output. None if it passes the limit."""
    started = time.perf_counter()
    if not (done := execute([str(part) for part in command], limit, environment)):
        return None
    seconds, (printed, peak) = time.perf_counter() - started, done
    return Run(seconds, peak, json.loads(printed[printed.index("{") :]))


def execute(command, limit=None, environment=ENVIRONMENT):
    """What the command prints, and its peak memory. None if it passes the limit."""
    WORK.mkdir(parents=True, exist_ok=True)
    with open(WORK / "stdout", "w+") as out, open(WORK / "stderr", "w+") as err:
        started, peak = time.perf_counter(), {}
        process = psutil.Popen(command, stdout=out, stderr=err, env=environment)
        while True:
            with suppress(psutil.TimeoutExpired):
                code = process.wait(0.5)
                break
            family = [process, *process.children(recursive=True)]
            for member in family:
                with suppress(psutil.Error):
                    line = " ".join(member.cmdline())
                    kind = "JVM" if member.name() == "java" else "worker" if "pyspark.daemon" in line else "driver"
                    if member.name() == "java" or "java" not in line.split(" ")[0]:
                        peak[kind] = max(peak.get(kind, 0), member.memory_info().rss / 1e6)
            if limit and time.perf_counter() - started > limit:
                for member in family:
                    with suppress(psutil.Error):
                        member.kill()
                return None
        out.seek(0), err.seek(0)
        if code:
            raise RuntimeError(f"{command} failed:\n{out.read()[-3000:]}\n{err.read()[-3000:]}")
        return out.read(), peak


def simulated(design, rows):
    path = WORK / f"{design}-{rows}.parquet"
    if not path.exists():
        execute(["paribus", "simulate", "--design", design, "--rows", str(rows), "--output", str(path)])
    return path


def flags(path, more=""):
    covariates = [name for name in pq.read_schema(path).names if name[0] not in "dy_"]
    columns = ["--treatment", "d", "--outcome", "y", "--covariates", ",".join(covariates)]
    return ["--input", path, "--output", WORK / "result", "--overwrite", "--json", *columns, *more.split()]


def on_spark(path, more="", spark=()):
    return measure([*SUBMIT, *spark, ROOT / "jobs" / "estimate.py", *flags(path, more)])


def plain_run(rows):
    """`smooth` through spark-submit. Each section times it anew, since a machine's speed drifts."""
    return on_spark(simulated("smooth", rows))


def in_process(path, more=""):
    return measure(["paribus", "estimate", "--engine", "local", *flags(path, more)])


def peer(name, *arguments, launcher=(sys.executable,), limit=None):
    return measure([*launcher, ROOT / "benchmarks" / "peers" / name, *arguments], limit)


def has_peer(name, *probe):
    """Whether the command `probe` succeeds. If it doesn't, this says that the peer is left out."""
    with suppress(OSError):
        if not subprocess.run(probe, capture_output=True).returncode:
            return True
    print(f"\n{name} is not installed, so only paribus runs.")
    return False


def has_package(name, python=sys.executable):
    module = name.lower().replace("-", "_")
    return has_peer(name, python, "-c", f"import importlib.util; assert importlib.util.find_spec({module!r})")


@cache
def warm_up():
    """Fill the cache of compiled code, which a first run pays for once."""
    for smoother in ("neighbors", "kernel", "local-linear", "forest"):
        in_process(simulated("smooth", sized(5000)), f"--smoother {smoother}")
    in_process(simulated("smooth", sized(300_000)))  # the stacks, and a table of several partitions


def heading(title, *columns):
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def comparison(title, baseline):
    heading(title, "run", "seconds", f"over {baseline}", "error", "std. error", "peak MB")


def compare(name, run, baseline, truth):
    times = (f"{run.seconds:.1f}", f"{run.seconds / baseline.seconds:.2f}")
    row(name, *times, f"{run.effect['estimate'] - truth:+.4f}", f"{run.effect['std_error']:.4f}", run.memory)
