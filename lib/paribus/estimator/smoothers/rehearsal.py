"""A first run compiles the search on a second core, while the first compiles the outcome models.

Numba compiles in one thread only, so this module is run as a process. It weighs a tiny tile, which fills the cache.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from paribus.estimator.smoothers.neighbors import Neighbors
from paribus.neighbors.tile import PlanningSample, Points, Tile


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Nothing depends on the process: what it hasn't compiled in time is compiled here."""
    command = [sys.executable, "-P", "-c", f"import {__name__} as module; module.rehearse()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with ExitStack() as running:
        with suppress(OSError):
            quiet = subprocess.DEVNULL
            process = running.enter_context(
                subprocess.Popen(command, env=environment, stdin=quiet, stdout=quiet, stderr=quiet)
            )
            running.callback(process.kill)
        yield


def rehearse() -> None:
    zeros, values = np.zeros(2, dtype=np.uint8), np.eye(2)
    points = Points(values, zeros, zeros, zeros + 1, zeros, zeros, zeros, values)
    Neighbors(1).weigh(Tile.by_stratum(0, points, points), PlanningSample((points,), (), (2, 2), 1, 0, 2, ()))
