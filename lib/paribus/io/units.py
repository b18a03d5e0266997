"""The table with one row for each unit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from paribus.data.partitions import in_canonical_order, partition_units
from paribus.data.rows import Rows
from paribus.data.study import Study
from paribus.data.table import POSITION, Table
from paribus.engines.base import Blocks
from paribus.errors import InputError
from paribus.estimator.scores import Scored
from paribus.neighbors.tile import slot_of
from paribus.numerics.arrays import Array, Several

Column = Callable[[Several[Scored]], Array]


@dataclass(frozen=True)
class UnitColumns:
    """The user's columns that say which unit a row is, and then the computed ones."""

    study: Study

    @property
    def computed(self) -> pa.Schema:
        kinds = {"fold": pa.int32(), "trimmed": pa.bool_()}
        return pa.schema([(name, kinds.get(name, pa.float64())) for name in self._columns])

    @property
    def _columns(self) -> dict[str, Column]:
        """With several arms, a column that belongs to one has its name at the end."""
        study, settings, several = self.study, self.study.settings, len(self.study.arms) > 2
        arms = [(arm, f"_{name}" if several else "") for arm, name in enumerate(study.schema.arms.names)]
        outcomes = [
            (0, ""),
            *((at, f"_{name}") for at, name in enumerate(study.roles.reported) if study.roles.reported[1:]),
        ]
        columns: list[tuple[str, Column]] = [] if settings.fold_column else [("fold", _fold)]
        columns.append(("times_used", _times_used))
        for name in ("weight", "propensity"):
            columns += [(name + end, partial(_of_comparison, name, arm)) for arm, end in arms[1:]]
        for outcome, tail in outcomes:
            imputed = partial(_imputed, outcome, study.middles[outcome])
            columns += [
                (f"imputed{end}{tail}", partial(imputed, arm)) for arm, end in (arms if several else [(None, "")])
            ]
            columns += [(f"score{end}{tail}", partial(_score, outcome, arm)) for arm, end in arms[1:]]
        if settings.weights or settings.is_tilted:
            columns.append(("share", _share))
        if settings.trim:
            columns.append(("trimmed", _trimmed))
        named: dict[str, Column] = {}
        for name, column in columns:
            while name.casefold() in map(str.casefold, named):  # an arm may be called like an outcome
                name += "_"
            named[name] = column
        return named

    @property
    def labels(self) -> dict[str, str]:
        """The name in the table of units for each of the user's columns. A clash gets `input_` in front."""
        settings = self.study.settings
        taken = {name.casefold() for name in ("fold", *self.computed.names)}
        labels = {}
        used = [
            name for name in self.study.roles.columns if name != settings.fold_column and name in self.study.positions
        ]
        for name in [settings.id] if settings.id else used:
            label = name
            while label.casefold() in taken:
                label = f"input_{label}"
            taken.add(label.casefold())
            labels[label] = name
        return labels | ({"fold": settings.fold_column} if settings.fold_column else {})

    @property
    def sources(self) -> list[str]:
        return list(dict.fromkeys(self.labels.values()))

    def table(self, table: Table, scored: Blocks[Several[Scored]], blocks: Blocks[pa.Table] | None = None) -> Any:
        """Where the labels didn't travel with the scores, they are taken from the table's `blocks`."""
        if blocks is None:
            labelled = scored.map(lambda each: (each, each[0].partition.units.labels))
        else:
            partitions = partition_units(blocks, self.study, self.sources).map(in_canonical_order)
            labelled = scored.join(partitions).map(lambda pair: (pair[0], self._labels_for(*pair)))
        positions = {label: self.study.positions[name] for label, name in self.labels.items()}
        return table.assemble(labelled.map(lambda pair: self._of_block(*pair)), positions, self.computed)

    def _labels_for(self, comparisons: Several[Scored], rows: Rows | None) -> pa.Table | None:
        outcomes = comparisons[0].partition.units.outcomes[:, 0]
        if rows is None or not np.array_equal(rows.outcomes[:, 0] - self.study.middles[0], outcomes):
            raise InputError("Spark lost its copy of the table, which has changed since. Estimate again.")
        return rows.labels

    def _of_block(self, comparisons: Several[Scored], labels: pa.Table | None) -> pa.Table:
        assert labels is not None
        columns = {label: labels[name] for label, name in self.labels.items()}
        columns |= {name: pa.array(column(comparisons), from_pandas=True) for name, column in self._columns.items()}
        if POSITION in labels.column_names:
            columns[POSITION] = labels[POSITION]
        return pa.table(columns)


def _fold(comparisons: Several[Scored]) -> Array:
    partition = comparisons[0].partition
    return partition.rows.fold.astype(np.int32)[partition.units.row]


def _times_used(comparisons: Several[Scored]) -> Array:
    return comparisons[0].matches.times_used[:, :, -1].sum(axis=1)[comparisons[0].partition.units.row]


def _of_comparison(name: str, arm: int, comparisons: Several[Scored]) -> Array:
    return getattr(comparisons[arm - 1], name)


def _imputed(outcome: int, middle: float, arm: int | None, comparisons: Several[Scored]) -> Array:
    """The outcome under an arm, or under the other of two: μ + Σ_i w[j←i] · R_i. It is NaN without donors."""
    scored = comparisons[0]
    got, units = scored.matches.imputation, scored.partition.units
    own = scored.partition.arm[units.row]
    wanted = 1 - own if arm is None else arm
    slot = units.row, np.minimum(slot_of(wanted, own), len(comparisons) - 1)
    imputed = scored.predicted.final[units.row, wanted, outcome] + got.residuals[*slot, outcome]
    return np.where(own == wanted, units.outcomes[:, outcome], np.where(got.matched[slot], imputed, np.nan)) + middle


def _score(outcome: int, arm: int, comparisons: Several[Scored]) -> Array:
    return comparisons[arm - 1].effect_scores(outcome)


def _share(comparisons: Several[Scored]) -> Array:
    return np.max([scored.share for scored in comparisons], axis=0)


def _trimmed(comparisons: Several[Scored]) -> Array:
    return comparisons[0].population.left_out_for("trim")[comparisons[0].partition.units.row]
