"""Repeats: one answer from runs with different seeds (Chernozhukov and others 2018).

estimate = median(estimates)          variance = median(std. error² + (its estimate − the median)²)
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from paribus.estimator.record import Record, overall_effects
from paribus.estimator.settling import describe_settling
from paribus.estimator.variance import Interval

Key = tuple[Any, ...]


def pool_repeats(runs: Sequence[Record], level: float) -> Record:
    """From the records of one comparison. The first lends its rows, its folds and its diagnostics."""
    first = runs[0]
    if len(runs) == 1:
        return first
    pooled = {
        table: [_median(rows, level, on_log_scale=table == "ratios") for rows in _matching(runs, table)]
        for table in ("effects", "means", "ratios")
    }
    tests = [sorted(rows, key=lambda row: row["p_value"])[len(rows) // 2] for rows in _matching(runs, "group_tests")]
    overall = overall_effects(pooled)
    by_outcome = zip(*(run["diagnostics"]["outcomes"] for run in runs), strict=True)
    outcomes = [_pooled_outcome(own, overall[own[0]["outcome"]]) for own in by_outcome]
    spread = [
        {
            "seed": run["settings"]["seed"],
            **{key: row[key] for key in ("outcome", "estimate", "std_error", "lower", "upper")},
        }
        for run in runs
        for row in overall_effects(run).values()
    ]
    diagnostics = first["diagnostics"] | {"outcomes": outcomes, "repeats": spread}
    return first | pooled | {"group_tests": tests, "diagnostics": diagnostics, "warnings": list(_in_most(runs))}


def _pooled_outcome(of_runs: Sequence[Record], effect: Record) -> Record:
    """The first run's path and stages, which end at the pooled estimate, and the median allowance."""
    first = of_runs[0]
    pooled = first | {"path": first["path"] | {"adjusted": effect["estimate"]}}
    if "settling" in first:
        stages, allowance = (
            first["settling"]["stages"],
            np.median([own["settling"]["bias_allowance"] for own in of_runs]),
        )
        changes = [stage["estimate"] - stages[-1]["estimate"] for stage in stages]
        pooled["settling"] = describe_settling([stage["units"] for stage in stages], changes, float(allowance), effect)
    return pooled


def _keyed(rows: list[Record]) -> dict[Key, Record]:
    """A key ends with the row's number among its like, since a user's group can be called "all" too."""
    seen, keyed = Counter[Key](), {}
    for row in rows:
        key = tuple(map(row.get, ("outcome", "group", "quantity")))
        seen[key] += 1
        keyed[*key, seen[key]] = row
    return keyed


def _matching(runs: Sequence[Record], table: str) -> list[list[Record]]:
    """Each row of the first run, with the same row of the others that have it."""
    keyed = [_keyed(run[table]) for run in runs]
    return [[own[key] for own in keyed if key in own] for key in keyed[0]]


def _median(rows: list[Record], level: float, *, on_log_scale: bool) -> Record:
    estimates, errors, df = np.array([[row[key] for row in rows] for key in ("estimate", "std_error", "df")])
    if on_log_scale:
        estimates, errors = np.log(estimates), errors / estimates
    middle = np.median(estimates)
    interval = Interval.of(middle, np.sqrt(np.median(errors**2 + (estimates - middle) ** 2)), np.median(df), level)
    interval = interval.exponentiated() if on_log_scale else interval
    return rows[0] | {key: float(np.nan_to_num(value)) for key, value in interval._asdict().items() if key in rows[0]}


def _in_most(runs: Sequence[Record]) -> Iterator[Record]:
    """The warnings that at least half of the runs gave. Each is serious if it was so in as many."""
    alike = defaultdict(list)
    for warning in (warning for run in runs for warning in run["warnings"]):
        alike[warning["code"], warning["group"], warning["outcome"]].append(warning)
    for warnings in alike.values():
        if 2 * len(warnings) >= len(runs):
            serious = 2 * sum(warning["serious"] for warning in warnings) >= len(runs)
            yield next(warning for warning in warnings if warning["serious"] == serious)
