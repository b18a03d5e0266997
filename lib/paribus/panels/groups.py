"""The groups that `by` makes."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from paribus.data import cells
from paribus.data.places import EVERYONE
from paribus.data.spelling import in_order, merged
from paribus.data.survey import Survey
from paribus.errors import InputError
from paribus.numerics.arrays import Array

MOST_GROUPS = 1_000


@dataclass(frozen=True)
class Grouping:
    """A group's number has the places of its levels as digits. The last place is for a missing value."""

    levels: dict[str, tuple[str, ...]]  # of each column

    @classmethod
    def of(cls, by: tuple[str, ...], survey: Survey) -> "Grouping":
        levels = {}
        for name in by:
            column = survey[name]
            if not column.is_flat:
                raise InputError(f"Column {name!r} holds {column.storage}, not single values. Unpack it first.")
            if column.levels is None:
                raise InputError(f"Column {name!r} has more than {MOST_GROUPS:,} groups. Merge some.")
            levels[name] = in_order(merged(column.levels), column.order)
        if np.prod([len(own) + 1.0 for own in levels.values()]) > 2**53:
            raise InputError("The columns of by have too many levels together. Join them into one column.")
        return cls(levels)

    def numbers(self, block: pa.Table) -> Array:
        numbers = np.zeros(len(block), dtype=np.int64)
        for name, levels in self.levels.items():
            places = cells.level_codes(cells.decoded(block[name]), levels, any_spelling=True)
            numbers = numbers * (len(levels) + 1) + np.nan_to_num(places, nan=len(levels)).astype(np.int64)
        return numbers

    def names(self, numbers: Array) -> list[str]:
        """The levels of each, joined by commas. They are quoted if a name would otherwise be taken twice."""
        if not self.levels:
            return []
        columns = [(*levels, None) for levels in self.levels.values()]
        places = zip(*np.unravel_index(numbers, [len(own) for own in columns]), strict=True)
        groups = [[own[at] for own, at in zip(columns, each, strict=True)] for each in places]
        for written in (str, repr):
            names = [", ".join("(missing)" if level is None else written(level) for level in own) for own in groups]
            if len({EVERYONE, *names}) > len(names):
                break
        return names
