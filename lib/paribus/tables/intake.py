"""Take a table in: check it, learn its encoding, and move its rows to their home blocks."""

import math
from dataclasses import dataclass
from functools import partial
from operator import add
from typing import Any

import numpy as np
import pyarrow as pa

from paribus import limits
from paribus.arrays import Array
from paribus.engines.base import Blocks
from paribus.errors import InputError, counted, refusal, refuse
from paribus.settings import Settings
from paribus.tables.encoding import Encoding
from paribus.tables.homes import Home, build_home, count_arms, send_home
from paribus.tables.metric import Metric
from paribus.tables.names import find_columns
from paribus.tables.profile import Profile
from paribus.tables.rows import group_name, parse_rows
from paribus.tables.schema import Judge, Schema, columns_with_levels
from paribus.tables.survey import add_surveys, survey_block
from paribus.tables.table import Table

_GLANCE = 20_000  # rows whose problems are reported along with those of the names
_CELL_POINTS = 1 << 18
_CELL_NUMBERS = 1 << 22


@dataclass(frozen=True)
class Study:
    """All that is known of the table before the heavy work. It is small."""

    settings: Settings
    positions: dict[str, int]
    schema: Schema
    encoding: Encoding
    dropped: dict[str, int]
    arms: tuple[int, int]
    folds: int
    groups: Array  # the numbers of those that occur
    middles: Array  # of the outcomes

    @property
    def width(self) -> int:
        """About how many numbers a unit brings into a task."""
        return len(self.encoding.features) + 3 * len(self.settings.outcome)

    @property
    def cell_size(self) -> int:
        return self.settings.cell_size or min(_CELL_POINTS, _CELL_NUMBERS // self.width)

    @property
    def group_names(self) -> list[str]:
        return [group_name(self.schema, group) for group in self.groups.tolist()] if self.settings.by else []

    def understood(self) -> dict[str, Any]:
        """How the table was read, for the user to check."""
        covariates = []
        for variable in self.schema.variables:
            if variable.matched:
                kind = "constant" if variable.name in self.encoding.constant else variable.kind
                levels = sum(f.variable == variable.name and f.level not in (None, -1) for f in self.encoding.features)
                missing = self.encoding.filled.get(variable.name, 0)
                covariates.append({"name": variable.name, "kind": kind, "levels": levels or None, "missing": missing})
        control, treated = self.schema.arm_names
        return {"treated": treated, "control": control, "covariates": covariates}


def check_table(table: Table, settings: Settings) -> tuple[Study, Blocks[pa.Table]]:
    positions, problems = find_columns(table.names, settings)
    if not positions:
        refuse(problems)
    blocks = table.read(positions, _GLANCE) if problems else table.read(positions).keep()
    survey = blocks.map(partial(survey_block, with_levels=columns_with_levels(settings))).total(add_surveys)
    if survey is None or not any(column.rows for column in survey.values()):
        raise refusal([*problems, "The table has 0 rows. Check the input, and any filter on it."])
    judge = Judge(survey, settings, table.decimal)
    schema = judge.schema(whole_table=not problems or next(iter(survey.values())).rows < _GLANCE)
    refuse(problems + judge.problems)

    folds = len(schema.fold_levels) if isinstance(settings.folds, str) else settings.folds
    profiles = blocks.map(lambda block: Profile.of(*parse_rows(block, schema, settings, ()), folds))
    profile = profiles.total(add, fan_in=8)  # each takes megabytes
    assert profile is not None
    _check_arms(profile, folds, settings)
    encoding = Encoding.learn(schema, profile)
    _check_width(len(encoding.features), folds, settings)
    groups, middles = np.array(sorted(profile.groups)), np.array([bins.quantile(0.5) for bins in profile.outcomes])
    study = Study(settings, positions, schema, encoding, dict(+profile.dropped), profile.arms, folds, groups, middles)
    return study, blocks


def _check_arms(profile: Profile, folds: int, settings: Settings) -> None:
    control, treated = profile.arms
    sizes = f"There are {treated:,} treated and {counted(control, 'control unit')}"
    if lost := sum(profile.dropped.values()):
        sizes += f", after {counted(lost, 'row')} with missing values were dropped"
    dealt = not (settings.fold_column or settings.cluster)
    if not min(control, treated):
        raise InputError(f"{sizes}. Both arms are needed.")
    if dealt and min(control, treated) < folds:
        raise InputError(f"{sizes}, and {folds} folds need at least {folds} of each. Use fewer folds, or folds=1.")
    if not dealt and folds > 1 and (profile.units == profile.arms).any():
        source = f"column {settings.fold_column!r}" if settings.fold_column else f"clusters of {settings.cluster!r}"
        raise InputError(f"The {source} put a whole arm in one fold. Each arm needs at least 2 folds, or use folds=1.")


def _check_width(width: int, folds: int, settings: Settings) -> None:
    if width > limits.COLUMNS:
        raise InputError(
            f"With their indicators, the covariates make {width:,} columns. The limit is {limits.COLUMNS:,}; use fewer."
        )
    if settings.outcome_model in ("auto", "series", "linear") and folds * width**2 > limits.SUMS:
        raise InputError(f"{width:,} columns allow at most {limits.SUMS // width**2} folds. Use fewer of either.")


def move_home(blocks: Blocks[pa.Table], study: Study, labels: list[str]) -> Blocks[Home]:
    settings, number = study.settings, math.ceil(sum(study.arms) / study.cell_size)

    def route(block: pa.Table) -> Any:
        rows, _ = parse_rows(block, study.schema, settings, labels)
        return send_home(rows, study.encoding, study.groups, number, settings.seed)

    pieces = blocks.regroup(route, number, reused=True)
    sizes = np.zeros((number + 1, 2), dtype=np.int64)
    sizes[0, 1] = study.arms[0]  # the treated are dealt on from where the controls end
    for home, counts in pieces.map_with_key(lambda home, parts: (home, count_arms(parts))).collect():
        sizes[home + 1] = counts
    before = np.cumsum(sizes, axis=0)
    return pieces.map_with_key(lambda home, parts: build_home(home, parts, before[home], study.folds, study.middles))


def learn_metric(homes: Blocks[Home], study: Study) -> Metric:
    name, encoding = study.settings.metric, study.encoding
    metric, crossed = Metric.rough(name, encoding), name == "mahalanobis"
    if name in ("rank", "euclidean") or not encoding.matched:
        return metric
    sums = homes.map(lambda home: metric.moments(encoding.expand(home.sites.values), home.sites.count, crossed=crossed))
    moments = sums.total(add, fan_in=16)
    assert moments is not None
    return (metric.whitened if crossed else metric.standardized)(moments, sum(study.arms))
