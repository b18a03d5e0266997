"""What a curve needs of one comparison's units. It is little, so further passes over it are cheap."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from paribus.data.study import Study
from paribus.estimator.scores import NEITHER, Scored
from paribus.numerics.arrays import Array, Columns, position_in_run, run_starts, slices

FOLDS = 5  # Further folds are merged into these.
_UNITS_AT_ONCE = 4096


@dataclass(frozen=True)
class Piece:
    """Some units of one group, side and fold."""

    group: int
    side: int
    fold: int
    units: "CurveUnits"


@dataclass(frozen=True)
class CurveUnits(Columns):
    """In the order of their group, side and fold."""

    group: Array
    side: Array
    fold: Array
    share: Array  # S
    weight: Array  # S + K
    chance: Array
    cluster: Array | None
    indices: Array  # by side and index
    observed: Array  # the outcome, or whatever else the curve's columns are made from

    @classmethod
    def of(cls, scored: Scored, indices: Array, observed: Array, cluster: Array | None) -> "CurveUnits":
        """Only those that have a share or a weight."""
        units = scored.partition.units
        fold = scored.partition.rows.fold[units.row] % FOLDS
        every = cls(
            scored.group, scored.side, fold, scored.share, scored.weight, units.chance, cluster, indices, observed
        )
        order = np.lexsort([fold, scored.side, scored.group])
        return every.take(order[((scored.share > 0) | (scored.weight != 0))[order]])

    def pieces(self) -> Iterator[Piece]:
        starts = run_starts(self.group, self.side, self.fold).tolist()
        for start, end in zip(starts, [*starts[1:], len(self)], strict=False):
            for part in slices(end - start, _UNITS_AT_ONCE):
                own = slice(start + part.start, start + part.stop)
                units = CurveUnits(*(None if values is None else values[own] for values in self._parts()))  # type: ignore[arg-type]
                yield Piece(int(self.group[start]), int(self.side[start]), int(self.fold[start]), units)

    def sampled(self, most: int) -> "CurveUnits":
        """Of each group and side, the units with the lowest chances."""
        donors = np.flatnonzero(self.side != NEITHER)
        order = donors[np.lexsort([self.chance[donors], self.side[donors], self.group[donors]])]
        return self.take(order[position_in_run(run_starts(self.group[order], self.side[order]), len(order)) < most])


def indices_of(scored: Scored, column: int, learned: list[Array], study: Study) -> Array:
    """By unit, side and index: the side's outcome model, those that were `learned`, the other side's, and the log-odds.

    The learned ones are by unit and side. Fixed effects are left out, since they have seen the unit's own outcome.
    """
    partition, found = scored.partition, list(learned)
    if study.settings.outcome_model == "none" or study.settings.is_plain:
        return np.empty((len(partition.units), 2, 0))
    if study.encoding.features:
        predictions = scored.predicted.final[:, :, column]
        if partition.fixed_effects is not None:
            predictions = np.round(predictions - partition.fixed_effects[:, [column]], 12)
        own = scored.both_sides(predictions)
        found = [own, *learned, own[:, ::-1]]
    if partition.rows.log_odds is not None:
        found.append(partition.rows.log_odds[:, [scored.arm - 1] * 2][partition.units.row])
    return np.stack(found, axis=2).astype(np.float32)
