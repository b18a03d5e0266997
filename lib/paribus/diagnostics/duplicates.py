"""Rows that stand in the table more than once, as after a bad join. They make the interval too narrow."""

from dataclasses import dataclass
from operator import add

import numpy as np
import pyarrow as pa

from paribus.data import cells
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.engines.routing import Addressed, Parcel
from paribus.estimator.outcome_models.models import Predicted
from paribus.numerics.arrays import Additive, Array, Columns, distinct_hashes
from paribus.numerics.hashing import bucket, hash_rows

_EXAMPLES = 3
_COMMON = 0.02  # of the units
_SMALL_SET, _FEWEST_EVENTS, _TOO_ALIKE = 6, 40, 0.35


@dataclass(frozen=True)
class RepeatedIds:
    ids: int = 0
    rows: int = 0  # beyond the first of each id
    examples: tuple[str, ...] = ()

    def __add__(self, other: "RepeatedIds") -> "RepeatedIds":
        examples = sorted(self.examples + other.examples)[:_EXAMPLES]
        return RepeatedIds(self.ids + other.ids, self.rows + other.rows, tuple(examples))


@dataclass(frozen=True)
class _Ids(Columns):
    hashes: Array
    text: pa.Table


def find_repeated_ids(table: Blocks[pa.Table], study: Study) -> RepeatedIds:
    name, tasks = study.settings.id, -(-study.schema.rows // study.cell_size)
    if name is None or name == study.settings.cluster:
        return RepeatedIds()

    def address(block: pa.Table) -> Parcel:
        column = cells.decoded(block[name])
        (hashes, missing), (places, text) = cells.level_hashes(column), cells.levels_of(column)
        ids = _Ids(hashes, pa.table({"id": text.take(places).cast(pa.large_string())})).take(~missing)
        return [Addressed(bucket(ids.hashes, tasks), ids)]

    def count(ids: _Ids) -> RepeatedIds:
        _, first, counts = np.unique(ids.hashes, return_index=True, return_counts=True)
        examples = ids.text.take(first[counts > 1]).sort_by("id")["id"][:_EXAMPLES]
        return RepeatedIds(int((counts > 1).sum()), len(ids) - len(first), tuple(examples.to_pylist()))

    return table.exchange(address, tasks).map(lambda kinds: count(*kinds)).total_if_any(add) or RepeatedIds()


@dataclass(frozen=True)
class Repeats(Additive):
    """Two signs of copies among the units that are equal in their covariates and arm."""

    units: Array  # of the control, and of the other arms
    off_median: int  # units with such an outcome
    exact: int  # those that repeat an earlier one's uncommon outcome
    by_chance: int  # those that would, if the outcomes were shuffled
    tied: Array  # likewise, in small sets of equal units, beyond the first of each
    tied_events: int  # their units with a first outcome off its median
    spread: float  # Σ (Y − its set's mean)² of that outcome
    expected_spread: float  # the same from the residuals, had each unit its own noise

    @classmethod
    def of(cls, predicted: Predicted) -> "Repeats":
        units = predicted.partition.units
        # A censored time is completed from the covariates, which gives equal units equal outcomes.
        observed = units.outcomes if units.follow_up is None else units.follow_up.time[:, None]
        off_median, alike = observed.any(axis=1), (np.cumsum(predicted.partition.rows.is_first) - 1)[units.row]
        size = np.bincount(alike)[alike]
        side = np.minimum(predicted.partition.arm[units.row], 1)
        if size.max() == 1:
            return cls(np.bincount(side, minlength=2), off_median.sum(), 0, 0, np.zeros(2), 0, 0, 0)
        # A common value, such as a ceiling, may go with the covariates, and so repeats more than shuffling shows.
        value = np.unique(hash_rows(observed, np.asarray(off_median), 0), return_inverse=True)[1]
        telling = off_median & (np.bincount(value)[value] <= max(_COMMON * len(units), 50))
        outcomes, sets = observed[telling], alike[telling]
        shuffled = outcomes[np.argsort(units.chance[telling])]
        exact, by_chance = (len(sets) - len(distinct_hashes(hash_rows(y, sets, 0))) for y in (outcomes, shuffled))

        outcome, surplus = units.outcomes[:, 0], (size <= _SMALL_SET) * (1 - 1 / size)
        departures = outcome - np.bincount(alike, outcome)[alike] / size
        return cls(
            np.bincount(side, minlength=2),
            off_median.sum(),
            exact,
            by_chance,
            tied=np.bincount(side, surplus, 2).round(),
            tied_events=int(np.count_nonzero(outcome * surplus)),
            spread=(surplus > 0) @ departures**2,
            expected_spread=surplus @ predicted.residuals(predicted.summed)[:, 0] ** 2,
        )

    @property
    def share(self) -> float:
        """Of the rows that are copies, or zero if chance could explain them. The second sign serves for yes or no."""
        shares = [0.0]
        if self.exact > max(10, 0.01 * self.off_median, 5 * self.by_chance):
            shares.append(self.exact / self.off_median)
        if self.tied_events >= _FEWEST_EVENTS and self.spread < _TOO_ALIKE * self.expected_spread:
            copies = 1 - self.spread / self.expected_spread
            shares.append(copies * max(self.tied.sum() / self.units.sum(), self.tied_events / 2 / self.off_median))
        return float(max(shares))
