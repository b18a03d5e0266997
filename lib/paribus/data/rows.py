"""A block of the table as numbers, without the rows that can't be used."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from paribus.data import cells, text
from paribus.data.follow_up import FollowUp
from paribus.data.roles import Kind
from paribus.data.schema import Schema, Variable
from paribus.data.table import CONTENT, POSITION
from paribus.data.treatment import OTHER_ARM
from paribus.errors import InputError
from paribus.numerics.arrays import Additive, Array, Columns, narrow, rows_by_key
from paribus.numerics.hashing import mix
from paribus.settings import Settings

_BY_CHANCE = ("missing_weight", "missing_covariate")  # causes that are no choice of the user's, like a missing outcome


@dataclass(frozen=True)
class Rows(Columns):
    arm: Array
    values: Array  # of the schema's variables: a number, or a level's place; NaN if missing
    outcomes: Array
    weight: Array | None  # the sampling weight v
    stratum: Array  # a hash of the columns that are matched exactly
    levels: Array  # a hash of each absorbed category
    group: Array  # the places of the levels of `by`, as digits of one number
    fold: Array | None  # None until the folds are dealt, unless a column gives them
    cluster: Array | None
    identity: Array | None  # a hash of the id, which orders rows that are otherwise equal
    labels: pa.Table | None  # the user's columns that the table of units repeats
    key: Array | None = None  # a hash of covariates, stratum, treatment and seed
    follow_up: FollowUp | None = None

    @property
    def hashes(self) -> Array:
        """`key`, which the rows get on their way to the partitions."""
        assert self.key is not None
        return self.key

    def count(self, folds: int, arms: int) -> Array:
        """The units by fold and arm. Until the folds are dealt, all are in the first."""
        fold = 0 if self.fold is None else self.fold.astype(np.intp)
        return np.bincount(arms * fold + self.arm.astype(np.intp), minlength=arms * folds).reshape(folds, arms)


@dataclass(frozen=True)
class Losses(Additive):
    """The rows that can't be used. The last three count only those that lack nothing but outcomes."""

    dropped: Counter[str]  # by their first cause
    columns: Counter[str]  # the missing cells, in rows of the compared arms, that may cost a row
    incomplete: Array  # the rows that have such a cell, by arm
    by_arm: Array  # the rows that lack any outcome
    by_outcome: Array  # those that lack each, by arm
    together: Array  # those that lack both of two outcomes

    @property
    def names(self) -> list[str]:
        return sorted(+self.columns)

    @property
    def patterns(self) -> list[list[int]]:
        """The outcomes, in sets that are missing in the very same rows."""
        own = self.together.diagonal()
        first_alike = ((self.together == own) & (self.together == own[:, None])).argmax(axis=1)
        return [members.tolist() for _, members in rows_by_key(first_alike)]


def parse_rows(block: pa.Table, schema: Schema, settings: Settings, labels: Sequence[str]) -> tuple[Rows, Losses]:
    roles = schema.roles
    column = {name: cells.decoded(block[name]) for name in roles.columns}
    levels = tuple(schema.arms.of_level)
    place = cells.level_codes(column[roles.assignment], levels)
    arm = np.array([*schema.arms.of_level.values(), np.nan])[np.nan_to_num(place, nan=len(levels)).astype(np.intp)]
    values, measures = _matrix(column, schema.variables, len(block), settings.cluster), _measures(column, schema)
    follow_up = None
    if settings.event:
        event = numbers_of(column[settings.event], schema.measures[settings.event]).astype(float)
        follow_up = FollowUp.of(measures[settings.outcome[0]], event, settings)
        measures[settings.outcome[0]] = follow_up.time
    weight = _matrix(column, [schema.weights], len(block), None)[:, 0] if schema.weights else None
    stratum: Array = np.zeros(len(block), dtype=np.uint64)
    lacks_level: Array = np.zeros(len(block), dtype=bool)
    for name in sorted(settings.strata):
        hashes, missing = cells.level_hashes(column[name], any_spelling=name != settings.cluster)
        stratum, lacks_level = mix(stratum) ^ hashes, lacks_level | missing
    absorbed = np.empty((len(block), len(schema.absorbed)), dtype=np.uint64)
    for number, name in enumerate(schema.absorbed):
        absorbed[:, number], missing = cells.level_hashes(column[name], any_spelling=name != settings.cluster)
        lacks_level |= missing
    group = np.zeros(len(block))
    for variable in schema.groups:
        codes = cells.level_codes(
            column[variable.name], variable.levels, any_spelling=variable.name != settings.cluster
        )
        group = group * (len(variable.levels) + 1) + np.nan_to_num(codes, nan=len(variable.levels))
    cluster = cells.level_hashes(column[settings.cluster])[0] if settings.cluster else None
    kept = block.select([*labels, *([POSITION] if POSITION in block.column_names else [])]) if labels else None
    rows = Rows(
        np.fmax(arm, 0).astype(np.uint8),
        values,
        np.array(list(measures.values())).T,
        weight,
        stratum,
        absorbed,
        narrow(group),
        cells.level_codes(column[folds], schema.fold_levels).astype(np.uint8)
        if (folds := settings.fold_column)
        else None,
        cluster,
        _identity(block, settings, labels),
        kept,
        follow_up=follow_up,
    )
    is_missing = np.isnan([measures[name] for name in roles.named(Kind.OUTCOME)])
    lacks_outcome = is_missing.any(axis=0)

    causes = {"missing_treatment": np.isnan(arm)}
    if settings.instrument:
        causes = {"missing_instrument": np.isnan(arm), "missing_treatment": np.isnan(measures[settings.treatment])}
    causes["other_arm"] = arm == OTHER_ARM
    if weight is not None:
        causes |= {"missing_weight": np.isnan(weight), "zero_weight": weight == 0}
    if settings.missing == "drop":
        causes["missing_covariate"] = np.isnan(values).any(axis=1) | lacks_level
    is_compared = ~np.any([own for cause, own in causes.items() if cause not in _BY_CHANCE], axis=0)
    is_incomplete = is_compared & np.any(
        [lacks_outcome, *(causes.get(own, ~is_compared) for own in _BY_CHANCE)], axis=0
    )
    if schema.keeps_incomplete:
        causes, lacks_outcome = {cause: own for cause, own in causes.items() if cause not in _BY_CHANCE}, is_incomplete
    usable, dropped = np.ones(len(block), dtype=bool), Counter[str]()
    for cause, applies in causes.items():
        dropped[cause] = int((usable & applies).sum())
        usable &= ~applies
    lost, counts = usable & lacks_outcome, is_missing[:, usable & lacks_outcome].astype(float)
    if schema.imputed_arms:
        rows.arm[lost] = len(schema.arms.names) + np.searchsorted(schema.imputed_arms, rows.arm[lost])
        rows.outcomes[lost] = np.nan
    else:
        dropped["missing_outcome"], usable = int(lost.sum()), usable & ~lost
    for name in roles.named(Kind.DERIVED):
        if not np.isfinite(measures[name][usable & ~lost]).all():
            raise InputError(f"{name!r} can't be computed for every row. Check the outcomes that it is made from.")

    def by_arm(members: Array) -> Array:
        return np.bincount(arm[members].astype(np.intp), minlength=len(schema.arms.names))

    losses = Losses(
        dropped,
        columns=_missing_cells(column, is_incomplete, schema, settings),
        incomplete=by_arm(is_incomplete),
        by_arm=by_arm(lost),
        by_outcome=np.array([by_arm(lost & own) for own in is_missing]),
        together=(counts @ counts.T).astype(np.int64),
    )
    return rows if usable.all() else rows.take(usable), losses


def _missing_cells(column: dict[str, pa.Array], rows: Array, schema: Schema, settings: Settings) -> Counter[str]:
    variables = [schema.measures[name] for name in (*settings.outcome, *settings.before, *schema.roles.event)]
    variables += [schema.weights] if schema.weights else []
    variables += schema.variables if settings.missing == "drop" else ()
    levels = [*schema.absorbed, *settings.strata] if settings.missing == "drop" else []
    if not rows.any():
        return Counter()
    chosen = pa.array(rows)
    found = {own.name: np.isnan(numbers_of(column[own.name].filter(chosen), own)) for own in variables}
    found |= {name: cells.level_hashes(column[name].filter(chosen))[1] for name in levels}
    return Counter({name: int(missing.sum()) for name, missing in found.items()})


def _identity(block: pa.Table, settings: Settings, labels: Sequence[str]) -> Array | None:
    if CONTENT in labels:
        return np.asarray(block[CONTENT].to_numpy())
    return cells.level_hashes(cells.decoded(block[settings.id]))[0] if settings.id and labels else None


def _measures(column: dict[str, pa.Array], schema: Schema) -> dict[str, Array]:
    """In the order of the roles."""
    read = {name: numbers_of(column[name], variable).astype(float) for name, variable in schema.measures.items()}
    found: dict[str, Array] = {}
    for measure in schema.roles.measures:
        if measure.formula:
            with np.errstate(all="ignore"):  # a row without its outcome is dropped, and any other fault is refused
                found[measure.name] = np.asarray(measure.formula(found), dtype=float)
        elif measure.before:
            found[measure.name] = read[measure.name] - read[measure.before]
        else:
            found[measure.name] = read[measure.name]
    return found


def _matrix(column: dict[str, pa.Array], variables: Sequence[Variable], rows: int, cluster: str | None) -> Array:
    matrix = np.empty((len(variables), rows))
    for place, variable in enumerate(variables):
        matrix[place] = numbers_of(column[variable.name], variable, any_spelling=variable.name != cluster)
    return matrix.T


def numbers_of(column: pa.Array, variable: Variable, *, any_spelling: bool = True) -> Array:
    if variable.numbers:
        places = np.nan_to_num(cells.level_codes(column, variable.levels), nan=-1).astype(np.intp)
        return np.array([*variable.numbers, np.nan])[places]
    if variable.kind == "category":
        return cells.level_codes(column, variable.levels, any_spelling=any_spelling)
    return text.read_as(column, variable.reading) if variable.reading else cells.typed_numbers(column)
