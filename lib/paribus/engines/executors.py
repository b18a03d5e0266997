"""Say plainly when the executors' Python isn't like the driver's. The first job of a run shows that."""

import re
import sys

from paribus.errors import InputError

_ADVICE = "Give every executor the driver's environment, as docs/cluster.md shows."
OTHER_RELEASE = "paribus-release"
_SIGNS = {
    rf"{OTHER_RELEASE}:([\w.+!-]+):": "Spark's executors have paribus {0}, and the driver has {release}.",
    r"Python in worker has different version:? \(?(\d+)[.,] ?(\d+)": "Spark's executors run Python {0}.{1}, and the "
    "driver {python}. Name a like one in spark.pyspark.python.",
    r"No module named '(paribus)'": "Spark's executors lack paribus.",
    r"(No module named 'paribus\.|Can't get attribute '[\w.]+' on <module 'paribus)": "Spark's executors have another "
    "release of paribus than the driver's {release}.",
    r"ModuleNotFoundError: No module named '([\w.]+)'": "Spark's executors lack the Python package {0}.",
    r"\[PACKAGE_NOT_INSTALLED\] (\w+)": "Spark's executors lack the Python package {0}.",
    r'Cannot run program "([^"]*python[^"]*)"': "Spark's executors have no Python at {0}. Name theirs in "
    "spark.pyspark.python.",
}


def own_release() -> str:
    return str(sys.modules["paribus"].__version__)


def unlike_executors(said: str) -> InputError | None:
    """From the text of a job's failure."""
    for sign, message in _SIGNS.items() if re.search("Job aborted|Python worker|PythonException", said) else ():
        if found := re.search(sign, said):
            python = f"{sys.version_info.major}.{sys.version_info.minor}"
            return InputError(f"{message.format(*found.groups(), release=own_release(), python=python)} {_ADVICE}")
    return None
