"""Compare each cohort with untreated units, on the change since its last untreated time.

One search serves all the times at which the same units can be compared. In a balanced panel with units that are never
treated, those are all of a cohort's times.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from operator import add
from typing import Any

import numpy as np
import pyarrow as pa

from paribus import pipeline
from paribus.data import cells
from paribus.data.checking import check_table
from paribus.data.roles import Needs
from paribus.data.study import Study
from paribus.data.table import Table
from paribus.diagnostics.findings import Diagnosis
from paribus.engines.base import Blocks
from paribus.engines.progress import Progress
from paribus.errors import InputError, counted, quoted
from paribus.estimator.scores import Scored
from paribus.estimator.smoothers import Neighbors
from paribus.inference.linked import LinkedRun
from paribus.numerics.arrays import Array
from paribus.panels.histories import Histories, Panel
from paribus.panels.settings import BASE, TREATED, PanelSettings
from paribus.settings import MOST_OUTCOMES

MOST_EFFECTS = 2_000  # cohorts times times
MOST_SEARCHES = 500
_CLUSTER = "\0cluster"


@dataclass(frozen=True)
class Comparison:
    cohort: int
    times: list[int]
    left_out: int  # units that lack an outcome at one of the two times


@dataclass(frozen=True)
class Compared:
    comparison: Comparison
    controls: int
    diagnosis: Diagnosis
    linked: LinkedRun


def plan_comparisons(panel: Panel, settings: PanelSettings) -> list[Comparison]:
    times, sizes = len(panel.times), panel.counts.cohorts
    cohorts = (np.flatnonzero(sizes[1:-1]) + 1).tolist()
    if not cohorts:
        raise InputError(f"No unit's {settings.first_treated!r} lies after the first time and by the last. Check both.")
    if not sizes[-1] and settings.comparison == "never":
        early = (
            f"{counted(sizes[0], 'unit')} started by the first time. If that means never, leave their start empty. Else"
        )
        raise InputError(f"No unit is never treated. {early if sizes[0] else 'So'} set comparison to not-yet.")
    if len(cohorts) * (times - 1) > MOST_EFFECTS:
        raise InputError(
            f"{len(cohorts)} cohorts at {times} times make over {MOST_EFFECTS:,} effects. Use coarser times."
        )

    def census(own: Histories) -> Array:
        """By cohort and time: the usable units of each side, and a fingerprint of them."""
        sums = np.zeros((len(cohorts), 3, times))
        for row, cohort in zip(sums, cohorts, strict=True):
            based, start = (own.rows_at(cohort - 1) >= 0)[own.unit], own.cohort[own.unit]
            treated, control = based & (start == cohort), based & _is_control(start, cohort, own.time, times, settings)
            fingerprint = (treated | control) * (own.key >> np.uint64(40))[own.unit]
            row[:] = [np.bincount(own.time, each, times) for each in (treated, control, fingerprint)]
        return sums

    comparisons, starts = [], np.arange(times + 1)
    for cohort, found in zip(cohorts, panel.histories.map(census).total(add), strict=True):
        alike = defaultdict(list)
        for time in np.flatnonzero((found[0] > 0) & (found[1] > 1) & (starts[:-1] != cohort - 1)).tolist():
            eligible = sizes[cohort] + sizes @ _is_control(starts, cohort, time, times, settings)
            alike[int(eligible - found[0, time] - found[1, time]), *found[:, time]].append(time)
        for (left_out, *_), own in alike.items():
            comparisons += [
                Comparison(cohort, own[at : at + MOST_OUTCOMES], left_out) for at in range(0, len(own), MOST_OUTCOMES)
            ]
    if not any(max(each.times) >= each.cohort for each in comparisons):
        raise InputError("No cohort is seen both just before and after its start, beside at least 2 untreated units.")
    if len(comparisons) > MOST_SEARCHES:
        cause, remedy = "Units come and go so often", "keep the units that are seen throughout"
        if not any(each.left_out for each in comparisons):
            cause, remedy = "The comparison units change with so many starts", "compare with the never treated"
        raise InputError(
            f"{cause} that the study needs {len(comparisons):,} searches. The limit is {MOST_SEARCHES}. Use coarser "
            f"times, or {remedy}."
        )
    return comparisons


def _is_control(start: Array, cohort: int, time: Array | int, never: int, settings: PanelSettings) -> Array:
    return start == never if settings.comparison == "never" else start > np.maximum(time, cohort)


class _CohortTable(Table):
    """One row for each unit of a comparison. It is read once, and whole."""

    def __init__(self, blocks: Blocks[pa.Table], names: list[str], decimal: str | None) -> None:
        self.engine, self.names, self.decimal, self._blocks = blocks.engine, names, decimal, blocks

    def read(self, columns: Mapping[str, int], limit: int | None = None) -> Blocks[pa.Table]:
        return self._blocks

    def assemble(self, units: Blocks[pa.Table], labels: Mapping[str, int], computed: pa.Schema) -> Any:
        raise TypeError("A cohort's table has no table of units.")


def compare(
    comparison: Comparison, panel: Panel, settings: PanelSettings, decimal: str | None, progress: Progress
) -> Compared:
    engine, cohort, times, count = panel.histories.engine, comparison.cohort, comparison.times, len(panel.times)
    outcomes = {f"{settings.outcome} at {panel.times.label(time)}": time for time in times}
    method, held = (
        replace(settings.method, outcome=tuple(outcomes), before=(BASE,) * len(times), folds=1),
        list(engine.kept),
    )

    def table_of(own: Histories) -> pa.Table:
        base, treated = own.rows_at(cohort - 1), own.cohort == cohort
        inside = (
            (treated | _is_control(own.cohort, cohort, times[0], count, settings))
            & (base >= 0)
            & (own.rows_at(times[0]) >= 0)
        )
        base = base[inside]
        columns = {name: own.outcome[own.rows_at(time)[inside]] for name, time in outcomes.items()}
        columns |= {TREATED: treated[inside], BASE: own.outcome[base], _CLUSTER: own.cluster[inside]}
        return pa.table(columns | {name: own.last_known(name, base) for name in settings.baseline_columns})

    try:
        (study,), blocks = check_table(
            _CohortTable(panel.histories.map(table_of), method.columns, decimal), method, lambda _: Needs()
        )
        clusters = [arm.count for arm in study.clusters] or study.arms
        _check_comparison(study, clusters)
        study = _for_its_size(study, min(int(settings.method.folds), *clusters))
        run = pipeline.run(blocks, study, [_CLUSTER], progress, held)
    except InputError as error:
        raise InputError(f"In the comparison of cohort {panel.times.label(cohort)}: {error}") from None
    linked = LinkedRun.of(cohort, run.means, run.units.blocks, _cluster_of)
    engine.release(but=[*held, linked.influence])
    return Compared(comparison, run.rows.control, run.diagnoses[0], linked)


def at_the_start(compared: Sequence[Compared]) -> dict[int, Compared]:
    """Each cohort's comparison at its first treated time that has one."""
    first: dict[int, Compared] = {}
    for own in compared:
        if max(own.comparison.times) >= own.comparison.cohort:
            first.setdefault(own.comparison.cohort, own)
    return first


def _cluster_of(scored: Scored) -> Array:
    labels = scored.partition.units.labels
    assert labels is not None
    return np.asarray(cells.decoded(labels[_CLUSTER]).to_numpy())


def _check_comparison(study: Study, clusters: Sequence[int]) -> None:
    if unknown := [name for name, missing in study.filled.items() if missing == sum(study.arms)]:
        raise InputError(f"No unit has a value of {quoted(unknown)} before the start. Fill it in, or leave it out.")
    if max(clusters) == 1:
        raise InputError(
            f"It is one cluster of {study.settings.cluster!r} against one other, so its effect can't be told from "
            "their own luck. Without cluster, the interval would hold only if they have none."
        )


def _for_its_size(study: Study, folds: int) -> Study:
    """With nothing to fit, folds would only add noise. Without them, trees would fit the noise of their own units."""
    settings = study.settings
    folds = folds if study.encoding.features else 1
    if folds == 1 and settings.outcome_model == "auto":
        settings = replace(settings, outcome_model="series", calibrate=settings.calibrates)
    if settings.smoother == Neighbors() and study.arms[1] < study.arms[0]:  # a small cohort may still have many donors
        settings = replace(settings, smoother=Neighbors(int(np.clip(study.arms[0] // 20, 1, 16))))
    return replace(study, is_cohort=True, folds=folds, settings=replace(settings, folds=folds))
