"""The table with one row for each unit."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa

from paribus.data.names import out_of_the_way
from paribus.data.partitions import in_canonical_order, partition_units
from paribus.data.rows import Rows
from paribus.data.study import Study
from paribus.data.table import POSITION, Table
from paribus.engines.base import Blocks
from paribus.errors import InputError
from paribus.estimator.population import CAUSES
from paribus.estimator.scores import Scored
from paribus.neighbors.tile import slot_of
from paribus.numerics.arrays import Array, Several

Column = Callable[[Several[Scored]], Array | pa.Array]
CHANGED = "Spark lost its copy of the table, which has changed since. Estimate again."


@dataclass(frozen=True)
class UnitColumns:
    """The user's columns that say which unit a row is, and then the computed ones."""

    studies: Sequence[Study]  # The first lends the columns that aren't named after an outcome.

    @property
    def study(self) -> Study:
        return self.studies[0]

    @cached_property
    def computed(self) -> pa.Schema:
        kinds = {_fold: pa.int32(), _trimmed: pa.bool_(), _group: pa.string(), _left_out: pa.string()}
        return pa.schema(
            [
                (name, kinds.get(getattr(column, "func", column), pa.float64()))
                for name, (_, column) in self._columns.items()
            ]
        )

    def of_study(self, study: Study) -> dict[str, Column]:
        return {name: column for name, (place, column) in self._columns.items() if place == study.place}

    @cached_property
    def _columns(self) -> dict[str, tuple[int, Column]]:
        """Each with the place of its study."""
        named, taken = dict[str, tuple[int, Column]](), set[str]()
        for study in self.studies:
            for name, column in _columns_of(study, has_several=len(self.studies) > 1 or len(study.roles.reported) > 1):
                while name.casefold() in taken:  # an arm may be called like an outcome
                    name += "_"
                named[name] = study.place, column
                taken.add(name.casefold())
        taken |= {name.casefold() for name in self._used}
        described = {"group": partial(_group, self.study.group_names)} if self.study.settings.by else {}
        for name, column in (described | {"left_out": _left_out}).items():
            while name in taken:  # the user's column had this name first, in an earlier release
                name += "_"
            named[name] = 0, column
        return named

    @property
    def _used(self) -> list[str]:
        settings = self.study.settings
        read = [name for study in self.studies for name in study.roles.columns if name != settings.fold_column]
        used = [settings.id, settings.treatment, *settings.by] if settings.id else read
        return [name for name in dict.fromkeys(used) if name in self.study.positions]

    @property
    def positions(self) -> dict[str, int]:
        return {label: self.study.positions[name] for label, name in self.labels.items()}

    @cached_property
    def labels(self) -> dict[str, str]:
        """The name in the table of units for each of the user's columns. A clash gets `input_` in front."""
        settings, used = self.study.settings, self._used
        labels = dict(zip(out_of_the_way(used, ["fold", *self.computed.names]), used, strict=True))
        return labels | ({"fold": settings.fold_column} if settings.fold_column else {})

    @property
    def sources(self) -> list[str]:
        return list(dict.fromkeys(self.labels.values()))

    def table(self, table: Table, scored: Blocks[Several[Scored]], blocks: Blocks[pa.Table] | None = None) -> Any:
        """Where the labels didn't travel with the scores, they are taken from the table's `blocks`."""
        if blocks is None:
            labelled = scored.map(lambda each: (each, each[0].partition.units.labels))
        else:
            partitions = partition_units(blocks, self.study, self.sources)
            partitions = partitions.map(lambda rows: in_canonical_order(rows, self.study))
            labelled = scored.join(partitions).map(lambda pair: (pair[0], self._labels_for(*pair)))
        return table.assemble(labelled.map(lambda pair: self._of_block(*pair)), self.positions, self.computed)

    def _labels_for(self, comparisons: Several[Scored], rows: Rows | None) -> pa.Table | None:
        units = comparisons[0].partition.units
        outcomes = units.outcomes[:, 0]
        if units.follow_up is not None:  # a stand-in has taken the censored time's place
            outcomes = np.nan_to_num(units.follow_up.time - self.study.middles[0])
        if rows is None or not np.array_equal(np.nan_to_num(rows.outcomes[:, 0] - self.study.middles[0]), outcomes):
            raise InputError(CHANGED)
        return rows.labels

    def _of_block(self, comparisons: Several[Scored], labels: pa.Table | None) -> pa.Table:
        assert labels is not None
        columns = {label: labels[name] for label, name in self.labels.items()}
        columns |= compute(self.of_study(self.study), comparisons)
        if POSITION in labels.column_names:
            columns[POSITION] = labels[POSITION]
        return pa.table(columns)


def compute(columns: dict[str, Column], comparisons: Several[Scored]) -> dict[str, pa.Array]:
    found = {name: column(comparisons) for name, column in columns.items()}
    return {name: own if isinstance(own, pa.Array) else pa.array(own, from_pandas=True) for name, own in found.items()}


def _columns_of(study: Study, has_several: bool) -> Iterator[tuple[str, Column]]:
    """With several arms or outcomes, a column that belongs to one has its name at the end."""
    settings, is_first, several_arms = study.settings, study.place == 0, len(study.arm_names) > 2
    arms = [(arm, f"_{name}" if several_arms else "") for arm, name in enumerate(study.arm_names)]
    named = (study.roles.reported if is_first else settings.outcome) if has_several else ()
    outcomes = [(0, "")] * is_first + [
        (at, f"_{name}") for at, name in enumerate(named) if name not in study.unlisted_parts
    ]
    if is_first:
        yield from [] if settings.fold_column else [("fold", _fold)]
        yield "times_used", _times_used
        for name in ("weight", "propensity"):
            yield from ((name + end, partial(_of_comparison, name, arm)) for arm, end in arms[1:])
    for outcome, tail in outcomes:
        imputed = partial(_imputed, outcome, study.middles[outcome], study.assigned)
        yield from (
            (f"imputed{end}{tail}", partial(imputed, arm)) for arm, end in (arms if several_arms else [(None, "")])
        )
        yield from ((f"score{end}{tail}", partial(_score, outcome, arm)) for arm, end in arms[1:])
    if settings.weights or settings.is_tilted:
        yield from ((f"share{tail}", _share) for _, tail in (outcomes[:1] if is_first else outcomes))
    if settings.trim and is_first:
        yield "trimmed", _trimmed


def _fold(comparisons: Several[Scored]) -> Array:
    partition = comparisons[0].partition
    return partition.rows.fold.astype(np.int32)[partition.units.row]


def _times_used(comparisons: Several[Scored]) -> Array:
    return comparisons[0].matches.times_used[:, :, -1].sum(axis=1)[comparisons[0].partition.units.row]


def _of_comparison(name: str, arm: int, comparisons: Several[Scored]) -> Array:
    return getattr(comparisons[arm - 1], name)


def _imputed(outcome: int, middle: float, assigned: Array, arm: int | None, comparisons: Several[Scored]) -> Array:
    """The outcome under an arm, or under the other of two: μ + Σ_i w[j←i] · R_i. It is NaN without donors."""
    scored = comparisons[0]
    got, units = scored.matches.imputation, scored.partition.units
    own = scored.partition.arm[units.row]
    wanted = 1 - assigned[own] if arm is None else arm
    slot = units.row, np.minimum(slot_of(wanted, own), len(assigned) - 2)
    imputed = scored.predicted.final[units.row, wanted, outcome] + got.residuals[*slot, outcome]
    return np.where(own == wanted, units.outcomes[:, outcome], np.where(got.matched[slot], imputed, np.nan)) + middle


def _score(outcome: int, arm: int, comparisons: Several[Scored]) -> Array:
    return comparisons[arm - 1].effect_scores(outcome)


def _share(comparisons: Several[Scored]) -> Array:
    return np.max([scored.share for scored in comparisons], axis=0)


def _group(names: list[str], comparisons: Several[Scored]) -> pa.Array:
    return pa.array(names, pa.string()).take(comparisons[0].group)


def _left_out(comparisons: Several[Scored]) -> pa.Array:
    """Null for a unit that wasn't."""
    cause = comparisons[0].population.left_out[comparisons[0].partition.units.row]
    return pa.array([None, *CAUSES], pa.string()).take(cause)


def _trimmed(comparisons: Several[Scored]) -> Array:
    return comparisons[0].population.left_out_for("trim")[comparisons[0].partition.units.row]
