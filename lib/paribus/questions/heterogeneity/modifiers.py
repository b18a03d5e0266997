"""The modifiers as features. They are described by plain data, so a stored result can make them from new rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paribus.data.encoding import Feature
from paribus.data.schema import Variable
from paribus.data.study import Study
from paribus.numerics.arrays import Array

_KNOTS = 33


@dataclass(frozen=True)
class Modifier:
    """One feature of a column: its number, the indicator of one of its levels, or that of its being missing."""

    column: str
    kind: str  # of the column: numeric, boolean, time or category
    reading: str | None  # of the text that its numbers were written in
    level: str | None
    is_missing: bool
    usual: float  # for a cell that says nothing: a number's median, or an indicator's mean
    knots: list[float]  # some of its values, from the lowest to the highest
    ranks: list[float]

    @classmethod
    def of(cls, feature: Feature, variable: Variable) -> "Modifier":
        kept = np.arange(len(feature.knots))
        if len(kept) > _KNOTS:
            kept = np.unique(np.searchsorted(feature.ranks, np.linspace(0, 1, _KNOTS)).clip(0, len(kept) - 1))
        return cls(
            variable.name,
            variable.kind,
            variable.reading,
            None if feature.level in (None, -1) else feature.name.removeprefix(f"{variable.name}="),
            bool(feature.level == -1),
            feature.median if feature.level is None else feature.mean,
            feature.knots[kept].tolist(),
            feature.ranks[kept].tolist(),
        )

    @property
    def name(self) -> str:
        if self.is_missing:
            return f"{self.column} is missing"
        return self.column if self.level is None else f"{self.column}={self.level}"


@dataclass(frozen=True)
class Described:
    """Some rows, with one row of each array for each modifier."""

    features: Array
    modifiers: Sequence[Modifier]

    @cached_property
    def ranks(self) -> Array:
        return np.array(
            [np.interp(row, own.knots, own.ranks) for row, own in zip(self.features, self.modifiers, strict=True)]
        )


def describe_modifiers(study: Study) -> list[Modifier]:
    variables = {variable.name: variable for variable in study.schema.variables}
    return [Modifier.of(feature, variables[feature.variable]) for feature in study.modifiers.features]
