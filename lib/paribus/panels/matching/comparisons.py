"""One search: a cohort against untreated units, on the changes since a base time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from paribus import pipeline
from paribus.data import cells
from paribus.data.checking import check_table
from paribus.data.roles import Needs
from paribus.data.study import Study
from paribus.diagnostics.findings import Diagnosis
from paribus.engines.base import Blocks
from paribus.engines.progress import Progress
from paribus.errors import InputError, quoted
from paribus.estimator.scores import Scored
from paribus.estimator.smoothers import Neighbors
from paribus.inference.linked import LinkedRun, RunInfluence
from paribus.numerics.arrays import Array
from paribus.panels.design import Design
from paribus.panels.findings import one_against_one
from paribus.panels.histories import Histories
from paribus.panels.matching.searches import Search
from paribus.panels.settings import BASE, TREATED, PanelSettings
from paribus.panels.tables import DerivedTable
from paribus.panels.times import Times

_CLUSTER = "\0cluster"


@dataclass(frozen=True)
class Compared:
    controls: int
    diagnosis: Diagnosis
    linked: LinkedRun


@dataclass(frozen=True)
class Comparing:
    """What all the searches of one outcome and one seed share. It is small, so it can go to a task."""

    searches: Sequence[Search]
    design: Design
    times: Times
    groups: Sequence[str]
    seed: int
    decimal: str | None

    def table_of(self, number: int, own: Histories) -> pa.Table:
        """One row for each unit of a search."""
        search, design, first = self.searches[number], self.design, self.searches[number].comparisons[0]
        base, treated = own.rows_at(design.base[first], search.outcome), own.cohort == design.cohort[first]
        inside = (treated | design.is_control(np.array([first]), own.cohort)[0]) & (own.group == search.group)
        inside &= (base >= 0) & (own.rows_at(design.time[first], search.outcome) >= 0)
        base, outcome = base[inside], own.outcomes[:, search.outcome]
        columns = {name: outcome[own.rows_at(at, search.outcome)[inside]] for name, at in self._times(search).items()}
        columns |= {TREATED: treated[inside], BASE: outcome[base], _CLUSTER: own.cluster[inside]}
        return pa.table(columns | {name: own.columns[name].take(base) for name in design.settings.baseline_columns})

    def compare(
        self, number: int, tables: Blocks[pa.Table], progress: Progress
    ) -> tuple[Compared, Blocks[RunInfluence]]:
        """The influence is mapped from blocks that are still kept."""
        search, settings, held = self.searches[number], self.design.settings, list(tables.engine.kept)
        cohort, outcomes = int(self.design.cohort[search.comparisons[0]]), tuple(self._times(search))
        method = settings.within_a_group(outcome=outcomes, before=(BASE,) * len(outcomes), seed=self.seed)
        try:
            (study,), blocks = check_table(
                DerivedTable(tables, method.columns, self.decimal), method, lambda _: Needs()
            )
            clusters = [arm.count for arm in study.clusters] or study.arms
            _check_comparison(study, clusters, settings)
            study = _for_its_size(study, min(int(settings.method.folds), *clusters))
            run = pipeline.run(blocks, study, [_CLUSTER], progress, held)
        except InputError as error:
            group = f" in group {quoted([self.groups[search.group]])}" if self.groups else ""
            raise InputError(f"In the comparison of cohort {self.times.label(cohort)}{group}: {error}") from None
        population = search.group * self.design.times + cohort
        linked, influence = LinkedRun.of(number, population, run.means, run.units.blocks, _cluster_of)
        return Compared(run.rows.control, run.diagnoses[0], linked), influence

    def _times(self, search: Search) -> dict[str, int]:
        """By the names of their columns."""
        outcome = self.design.settings.outcomes[search.outcome]
        return {f"{outcome} at {self.times.label(at)}": at for at in self.design.time[search.comparisons].tolist()}


def _cluster_of(scored: Scored) -> Array:
    labels = scored.partition.units.labels
    assert labels is not None
    return np.asarray(cells.decoded(labels[_CLUSTER]).to_numpy())


def _check_comparison(study: Study, clusters: Sequence[int], settings: PanelSettings) -> None:
    if unknown := [name for name, missing in study.filled.items() if missing == sum(study.arms)]:
        raise InputError(f"No unit has a value of {quoted(unknown)} before the start. Fill it in, or leave it out.")
    if max(clusters) == 1:
        raise InputError(one_against_one(settings))


def _for_its_size(study: Study, folds: int) -> Study:
    """With nothing to fit, folds would only add noise. Without them, trees would fit the noise of their own units."""
    settings = study.settings
    folds = folds if study.encoding.features else 1
    if folds == 1 and settings.outcome_model == "auto":
        settings = replace(settings, outcome_model="series", calibrate=settings.calibrates)
    if settings.smoother == Neighbors() and study.arms[1] < study.arms[0]:  # a small cohort may still have many donors
        settings = replace(settings, smoother=Neighbors(int(np.clip(study.arms[0] // 20, 1, 16))))
    return replace(study, is_cohort=True, folds=folds, settings=replace(settings, folds=folds))
