"""What every run has: its progress, its clean-up and its facts."""

import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from typing import Any

from threadpoolctl import ThreadpoolController

from paribus.engines.base import Engine
from paribus.engines.executors import own_release
from paribus.engines.progress import Progress
from paribus.report.methods import describe_methods
from paribus.results.analysis import RunFacts
from paribus.results.record import Record
from paribus.results.verdicts import with_verdicts


def finished(record: Record) -> Record:
    """With what follows from the rest. A record of an earlier release gets these when it is shown."""
    return with_verdicts(record) | {"methods": describe_methods(record)}


@contextmanager
def running(engine: Engine, *, quiet: bool) -> Iterator[Progress]:
    try:
        # Tasks already fill the cores, and BLAS rounds differently with more threads.
        with _libraries().limit(limits=1, user_api="blas"), Progress(engine.tasks_done, quiet=quiet) as progress:
            yield progress
    except BaseException:
        with suppress(Exception):  # the first error is the one to report
            engine.release()
        raise


@cache
def _libraries() -> ThreadpoolController:
    """NumPy's and SciPy's BLAS are both loaded with paribus, so one search finds them for good."""
    return ThreadpoolController()


def describe_run(engine: Engine, progress: Progress) -> RunFacts:
    return RunFacts(engine.name, progress.seconds, _versions(engine.session), finished=datetime.now(UTC).isoformat())


def _versions(session: Any) -> dict[str, str]:
    return _installed() | ({"spark": session.version} if session else {})


@cache
def _installed() -> dict[str, str]:
    versions = {"python": platform.python_version(), "paribus": own_release()}
    for package in ("numpy", "numba", "scikit-learn", "pandas", "pyarrow"):
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
