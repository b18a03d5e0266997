"""The way in: `estimate`, and what the command line shares with it."""

import os
import platform
import weakref
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial
from importlib import metadata
from typing import Any

from threadpoolctl import threadpool_limits

from paribus import pipeline
from paribus.compiling import is_cached
from paribus.engines.connect import ConnectEngine
from paribus.indices import Ann, Lsh
from paribus.inference.diagnostics import count_rows
from paribus.inference.effects import Record
from paribus.output.result import Result
from paribus.output.units import UnitColumns
from paribus.progress import Progress
from paribus.search.scan import scan
from paribus.settings import Settings
from paribus.smoothers import Smoother
from paribus.tables.intake import check_table
from paribus.tables.table import Table, as_table

Names = str | Sequence[str]


def estimate(
    data: Any,
    treatment: str,
    outcome: Names,
    covariates: Names = (),
    *,
    estimand: str = Settings.estimand,
    smoother: str | Smoother = Settings.smoother,
    metric: str = Settings.metric,
    outcome_model: Any = Settings.outcome_model,
    index: str | Ann | Lsh = Settings.index,
    folds: int | str = Settings.folds,
    seed: int = Settings.seed,
    treated: Any = None,
    categorical: Names | None = None,
    missing: str = Settings.missing,
    exact: Names | None = None,
    caliper: float | None = None,
    by: Names | None = None,
    cluster: str | None = None,
    id: str | None = None,
    level: float = Settings.level,
    decimal: str | None = None,
    cell_size: int | None = None,
    scratch: str | os.PathLike[str] | None = None,
) -> Result:
    """Estimate the average effect of `treatment` on `outcome`, adjusting for `covariates`.

    A Spark data frame is processed on its cluster; a pandas or Arrow table in this process. The result is the same.
    docs/reference.md describes each setting. Raises `InputError` for data or settings that can't be used.
    """
    settings = Settings(**{key: value for key, value in locals().items() if key not in ("data", "scratch")})
    table = as_table(data)
    table.use_scratch(scratch)
    return run(table, settings)


def run(table: Table, settings: Settings, *, with_units: bool = True, quiet: bool = False) -> Result:
    engine = table.engine
    try:
        # Tasks already fill the cores, and BLAS rounds differently with more threads.
        with threadpool_limits(1, "blas"), Progress(engine.tasks, quiet=quiet) as progress:
            progress.stage("checking the table")
            study, blocks = check_table(table, settings)
            if not is_cached(scan):
                progress.note("compiling for this processor, which takes ten to fifteen seconds, on the first run only")
            columns = UnitColumns(study)
            record, scored = pipeline.run(blocks, study, columns.sources if with_units else [], progress)
    except BaseException:
        with suppress(Exception):  # the first error is the one to report
            engine.release()
        raise
    engine.release(but=scored if with_units else None)
    record["run"] = {"engine": engine.name, "seconds": progress.seconds, "versions": _versions(engine.session)}
    units = partial(columns.table, table, scored) if with_units else None
    if not isinstance(engine, ConnectEngine):
        return Result(record, units, engine.release, engine.session)
    result = Result(record, units, engine.release_for_owner, engine.session)
    engine.owner = weakref.ref(result)  # its units can't be computed anew, so their frame keeps the result alive
    return result


def plan(table: Table, settings: Settings) -> Record:
    """Check the table, and say how it would be read."""
    try:
        study, _ = check_table(table, settings)
    finally:
        table.engine.release()
    blocks = -(-sum(study.arms) // study.cell_size)
    return {
        "rows": count_rows(study),
        "columns": study.understood(),
        "settings": settings.to_keys(),
        "plan": {"engine": table.engine.name, "blocks": blocks, "coordinates": len(study.encoding.matched)},
    }


def _versions(session: Any) -> dict[str, str]:
    return _installed() | ({"spark": session.version} if session else {})


@cache
def _installed() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in ("paribus", "numpy", "numba", "scikit-learn", "pandas", "pyarrow"):
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
