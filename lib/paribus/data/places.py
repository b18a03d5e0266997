"""Places: the sets of units that each get an effect.

The whole population is place 0. Next come the groups, one for each combination of the levels of `by` that occurs. With
`margins`, the levels of each column alone follow. A margin is a union of groups, so its sums are sums of theirs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paribus.data.schema import Variable
from paribus.numerics.arrays import Array, sum_by

EVERYONE = "all"
_MISSING = "(missing)"


@dataclass(frozen=True)
class Group:
    """What a group or a margin stands for."""

    name: str
    levels: dict[str, str | None]  # by column. A margin has None for those that it is averaged over.


@dataclass(frozen=True)
class Places:
    by: tuple[Variable, ...]
    codes: Array  # by column and group: the position of the group's level, which is past the last if it is missing
    margins: tuple[Array, ...]  # for each column: the margin that each group lies in, counted from 0

    @classmethod
    def of(cls, by: tuple[Variable, ...], groups: Array, has_margins: bool) -> "Places":
        """A group's number has its levels' positions as digits."""
        codes = np.array(np.unravel_index(groups, [len(column.levels) + 1 for column in by] or [1]))
        margins = [np.unique(own, return_inverse=True)[1] for own in codes] if has_margins and by[1:] else []
        return cls(by, codes, tuple(margins))

    @property
    def groups(self) -> int:
        return int(self.codes.shape[1])

    @property
    def spans(self) -> list[range]:
        """The places of the groups, and then those of each column's margins. Each span covers every unit once."""
        ends = np.cumsum([1, self.groups, *(margin.max() + 1 for margin in self.margins)]).tolist()
        return list(map(range, ends, ends[1:]))

    @property
    def count(self) -> int:
        return self.spans[-1].stop

    @cached_property
    def of_groups(self) -> Array:
        """By span and group: the place that the group lies in."""
        within = [np.arange(self.groups), *self.margins]
        return np.array([span.start + own for span, own in zip(self.spans, within, strict=True)])

    def sums(self, by_group: Array) -> Array:
        """From sums by group along the first axis, those by place."""
        margins = (sum_by(own, by_group, len(span)) for own, span in zip(self.margins, self.spans[1:], strict=True))
        return np.concatenate([by_group.sum(axis=0, keepdims=True), by_group, *margins])

    def described(self) -> list[Group]:
        """Every place but the whole. Levels are quoted if two places would otherwise have one name."""
        if not self.by:
            return []
        levels = [np.array([*column.levels, None])[own] for column, own in zip(self.by, self.codes, strict=True)]
        places = [dict(enumerate(own)) for own in zip(*levels, strict=True)]
        for at, margin in enumerate(self.margins):
            places += [{at: level} for level in levels[at][np.unique(margin, return_index=True)[1]]]
        names = self._names(places, quote=False)
        names = names if len(set(names)) == len(names) else self._names(places, quote=True)
        return [
            Group(name, {own.name: (place[at] or _MISSING) if at in place else None for at, own in enumerate(self.by)})
            for name, place in zip(names, places, strict=True)
        ]

    def _names(self, places: Sequence[dict[int, str | None]], *, quote: bool) -> list[str]:
        def written(level: str | None) -> str:
            return _MISSING if level is None else repr(level) if quote else level

        columns = range(len(self.by))
        return [", ".join(written(place[at]) if at in place else EVERYONE for at in columns) for place in places]
