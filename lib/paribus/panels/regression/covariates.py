"""The covariates and the weights: how they are read, and the terms that the regressions have."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from paribus.data import cells
from paribus.data.checking import check_table
from paribus.data.partitions import Covariates, DistinctRows
from paribus.data.roles import Needs
from paribus.data.rows import numbers_of
from paribus.data.study import Study
from paribus.errors import InputError, quoted
from paribus.learners.basis import Basis
from paribus.numerics.arrays import Array
from paribus.panels.design import Design
from paribus.panels.histories import Histories
from paribus.panels.reading import Panel
from paribus.panels.settings import BASE, TREATED
from paribus.panels.tables import DerivedTable

UNITS_PER_TERM = 12  # A regression gets curved terms only as far as its donors allow for so many each.
_MOST_TERMS = 400
_MOST_SUMS = 8_000_000  # regressions times the square of their terms


@dataclass(frozen=True)
class Adjustment:
    """Without covariates, each regression has only its constant. Without weights too, there is no `study`."""

    study: Study | None
    basis: Basis

    @property
    def features(self) -> int:
        """The basis begins with the constant, and then has a linear term for each."""
        return len(self.study.encoding.features) if self.study else 0

    @property
    def width(self) -> int:
        return len(self.basis) + self.features

    def read(self, own: Histories) -> tuple[Array, Array]:
        """Each row's covariates, and its sampling weight. That is zero if the row can't be used."""
        if self.study is None:
            return np.empty((len(own.time), 0)), np.ones(len(own.time))
        schema, weight = self.study.schema, np.ones(len(own.time))
        values = np.empty((len(own.time), len(schema.variables)))
        for place, variable in enumerate(schema.variables):
            values[:, place] = numbers_of(cells.decoded(own.columns[variable.name]), variable)
        if schema.weights:
            weight = np.nan_to_num(numbers_of(cells.decoded(own.columns[schema.weights.name]), schema.weights))
        if self.study.settings.missing == "drop":
            weight = weight * ~np.isnan(values).any(axis=1)
        return self.study.encoding.canonical(values), weight / self.study.mean_weight

    def covariates(self, values: Array) -> Covariates:
        assert self.study is not None
        none = np.zeros(len(values), dtype=np.uint8)
        rows = DistinctRows(
            arm=none,
            values=values,
            stratum=none,
            levels=none,
            group=none,
            fold=none,
            count=none + 1,
            is_first=none == 0,
        )
        return Covariates(rows, self.study.encoding)

    def terms(self, values: Array) -> Array:
        """By term and unit: the basis, and then the squares of its linear terms, which only the balance needs."""
        terms = np.ones((self.width, len(values)))
        if self.features:
            for rows, chunk in self.basis.chunks(self.covariates(values), np.arange(len(values))):
                terms[: len(self.basis), rows[0] : rows[-1] + 1] = chunk
            terms[len(self.basis) :] = terms[1 : self.features + 1] ** 2
        return terms


def plan_adjustment(panel: Panel, design: Design, decimal: str | None) -> Adjustment | None:
    """None if the covariates are too many for sums, so that a panel must be matched instead."""
    settings = design.settings
    if not (settings.method.covariates or settings.method.weights):
        return Adjustment(None, Basis.of([[]]))
    study = _check_columns(panel, design, decimal)
    rows = sum(study.arms)
    if unknown := [name for name, missing in study.filled.items() if missing == rows]:
        raise InputError(f"No unit has a value of {quoted(unknown)} before the start. Fill it in, or leave it out.")
    features, regressions = study.encoding.features, design.effects * (1 if settings.unit else 3)
    affordable = int((_MOST_SUMS / regressions) ** 0.5) - len(features)
    if study.schema.absorbed or study.elements or regressions * len(features) ** 2 > _MOST_SUMS:
        if settings.unit:
            return None
        raise InputError(
            f"Column {next(iter(study.schema.absorbed))!r} has too many levels for repeated cross-sections. Merge them."
            if study.schema.absorbed
            else f"{len(features):,} columns of covariates are too many for {design.effects:,} effects. Use fewer, or "
            "set a window."
        )
    units = panel.counts.units.sum() // (1 if settings.unit else max(design.times // 2, 1))
    budget = 0 if settings.method.outcome_model == "linear" else min(units // UNITS_PER_TERM, affordable, _MOST_TERMS)
    return Adjustment(study, Basis.series(features, int(budget)))


def _check_columns(panel: Panel, design: Design, decimal: str | None) -> Study:
    """By the checks of `estimate`, on the rows whose covariates and weights some comparison may take."""
    given, never = design.settings.method, design.times + design.settings.lead
    method = design.settings.within_a_group(outcome=(BASE,), before=(), cluster=None, outcome_model="series")
    names = [name for name in method.columns if name not in (TREATED, BASE)]
    if misused := [name for name in names if name in given.outcome and not design.settings.unit]:
        raise InputError(f"Column {quoted(misused)} is an outcome, so in cross-sections it can't also be a covariate.")
    is_used = np.zeros((design.times, never + 1), dtype=bool)  # by time and cohort
    for cohort in np.flatnonzero(panel.counts.cohorts):
        takes_part = design.is_control(np.arange(len(design)), np.array([cohort]))[:, 0] | (design.cohort == cohort)
        for times in [design.base] if design.settings.unit else [design.base, design.time]:
            is_used[times[takes_part], cohort] = True
    last = min(np.flatnonzero(panel.counts.cohorts)[-1], design.times)  # those from here on are only ever controls

    def table_of(own: Histories) -> pa.Table:
        cohort = own.cohort[own.unit]
        used = is_used[own.time, cohort]
        table = own.columns.select(names).filter(pa.array(used))
        return table.append_column(TREATED, pa.array(cohort[used] < last)).append_column(BASE, [np.zeros(len(table))])

    held = list(panel.histories.engine.kept)
    table = DerivedTable(panel.histories.map(table_of), method.columns, decimal)
    (study,), _ = check_table(table, method, lambda _: Needs())
    table.engine.release(but=held)
    return replace(study, is_cohort=True)
