"""Python environments outside the checkout, and commands that run without this process's Spark settings."""

import os
import subprocess
import sys
from pathlib import Path

from servers import HOST, QUICK_JVM

ROOT = Path(__file__).parents[2]
BIN = Path(sys.executable).parent
AIRFLOW, TOOLS = ROOT / ".venv-airflow" / "bin", ROOT / ".venv-tools" / "bin"


def variables(**changes):
    """What a user's shell would have, with this environment's commands and Spark on the loopback address."""
    own = ("PYSPARK_", "SPARK_", "PYTHONPATH", "NUMBA_", "XDG_CACHE_HOME", "MPLCONFIGDIR")
    kept = {key: value for key, value in os.environ.items() if not key.startswith(own)}
    added = {"SPARK_LOCAL_IP": HOST, "SPARK_SUBMIT_OPTS": QUICK_JVM, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    return kept | added | {key: str(value) for key, value in changes.items()}


def run(command, *, code=0, cwd=None, **changes):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, cwd=cwd, env=variables(**changes), timeout=1200
    )
    assert done.returncode == code, done.stdout[-5000:] + done.stderr[-5000:]
    return done


def jars(name, pattern="*"):
    found = sorted(map(str, (ROOT / ".jars" / name).glob(f"{pattern}.jar")))
    assert found, f"Run make .jars/{name}/ready"
    return found


class Environment:
    def __init__(self, folder):
        self.folder, self.python, self.paribus = folder, folder / "bin" / "python", folder / "bin" / "paribus"
        run([sys.executable, "-m", "venv", "--without-pip", folder])

    def install(self, requirement):
        pip = [sys.executable, "-m", "pip", "--python", self.python]
        run([*pip, "install", "--no-compile", "--constraint", ROOT / "conf/constraints/current.txt", requirement])

    def has(self, package):
        return any(self.folder.glob(f"lib/*/site-packages/{package}/__init__.py"))
