"""The effects by cohort and time, and their averages. Cohorts are weighed by their size, whose error counts too."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from paribus.engines.base import Blocks
from paribus.engines.routing import Addressed
from paribus.estimator.family import adjust_for_family
from paribus.estimator.record import Record
from paribus.estimator.variance import Interval
from paribus.numerics.arrays import Additive, Array, Columns, quotient, rows_by_key, sum_by
from paribus.numerics.hashing import bucket
from paribus.panels.comparisons import Compared, Influences
from paribus.panels.times import Times
from paribus.settings import MOST_CORRELATED, Settings

_VALUES = 1 << 23  # clusters times columns in one task
_FEW_CONTROLS = 100


@dataclass(frozen=True)
class _Placed(Columns):
    """Influences, each padded to the most columns that any comparison has, and with its first column."""

    cluster: Array
    start: Array
    values: Array


@dataclass(frozen=True)
class _Sums(Additive):
    totals: Array
    products: Array


def _sum_products(compared: Sequence[Compared], starts: Array, units: int) -> _Sums:
    """Of all the comparisons' influences, over clusters. A control takes part in many."""
    width, widest = int(starts[-1]), int(np.diff(starts).max())
    tasks = -(-units * width // _VALUES)

    def placed(own: Compared, start: int) -> Blocks[_Placed]:
        def padded(part: Influences) -> _Placed:
            values = np.pad(part.values, ((0, 0), (0, widest - part.values.shape[1])))
            return _Placed(part.cluster, np.full(len(values), start), values)

        return own.influences.map(padded)

    def products(rows: _Placed) -> _Sums:
        clusters, cluster = np.unique(rows.cluster, return_inverse=True)
        table = np.zeros((len(clusters), width + widest))
        for start, own in rows_by_key(rows.start):
            table[:, start : start + widest] += sum_by(cluster[own], rows.values[own], len(clusters))
        table = table[:, :width]
        return _Sums(table.sum(axis=0), table.T @ table)

    parts = reduce(Blocks.chained, map(placed, compared, starts.tolist()))
    sent = parts.exchange(lambda rows: [Addressed(bucket(rows.cluster, tasks), rows)], tasks)
    return sent.map(lambda kinds: products(*kinds)).total(add, fan_in=4 if width > 500 else 32)


@dataclass(frozen=True)
class Cells:
    """The effects by cohort and time, in that order. Each has three columns among the influences."""

    rows: list[Record]
    cohort: Array
    time: Array
    estimate: Array
    df: Array
    size: Array
    columns: Array  # of its error, its cohort's size, and its borrowed noise or −1
    scale: Array  # from its influence to its own standard error, which allows for strata, few clusters and few events
    products: Array
    most_df: float  # where the cohorts share few controls, more cohorts add no degrees of freedom

    @classmethod
    def of(cls, compared: Sequence[Compared], units: int) -> "Cells":
        starts = np.cumsum([0, *(own.columns for own in compared)])
        sums, found = _sum_products(compared, starts, units), []
        for own, start in zip(compared, starts.tolist(), strict=False):
            count, rows = len(own.comparison.times), own.record["rows"]
            sizes = {"controls": rows["control"], "left_out": own.comparison.left_out}
            for place, (time, row) in enumerate(zip(own.comparison.times, own.record["effects"], strict=True)):
                noise = start + count + 1 + place if own.clusters == 1 else -1
                found.append((own.comparison.cohort, time, (start + place, start + count, noise), row | sizes))
        cohort, time, columns, rows = zip(*sorted(found, key=lambda cell: cell[:2]), strict=True)
        estimate, error, df = np.array([[row[key] for row in rows] for key in ("estimate", "std_error", "df")])
        places, controls = np.array(columns), max(own.control_clusters for own in compared)
        scale = quotient(error, np.sqrt(sums.products.diagonal()[places[:, 0]]))
        return cls(
            list(rows),
            np.array(cohort),
            np.array(time),
            estimate,
            df,
            sums.totals[places[:, 1]],
            places,
            scale,
            sums.products,
            controls - 1 if controls < _FEW_CONTROLS else np.inf,
        )

    def averages(self, parts: Array, settings: Settings) -> list[Record]:
        """`parts` says, by average and cell, what part of its cohort's effect the cell is. Each is a family's row."""
        sizes = parts * self.size
        total, cohorts = sizes.sum(axis=1, keepdims=True), self.cohort[:, None] == np.unique(self.cohort)
        of_cohort = sizes @ cohorts / total
        weights = parts * (of_cohort @ cohorts.T)
        estimate, by_cohort = weights @ self.estimate, (parts * self.estimate) @ cohorts
        # The spread of the cohorts already shows a lone unit's noise, but for the part that its own weight hides.
        slopes = [weights * self.scale, parts * ((by_cohort - estimate[:, None]) @ cohorts.T) / total]
        slopes.append(weights * np.sqrt(of_cohort @ cohorts.T) * (self.columns[:, 2] >= 0))
        gradient = sum(
            sum_by(places.clip(0), own.T, len(self.products)).T
            for places, own in zip(self.columns.T, slopes, strict=True)
        )
        covariance = np.asarray(gradient) @ self.products @ np.transpose(gradient)
        variance = np.maximum(covariance.diagonal(), 0)
        interval = Interval.of(estimate, np.sqrt(variance), self._df(slopes, cohorts), settings.level)
        units = np.round(parts @ np.array([row["n"] for row in self.rows])).astype(int).tolist()
        rows = [row | {"n": n} for row, n in zip(interval.rows(), units, strict=True)]
        return adjust_for_family(
            rows, covariance if len(rows) <= MOST_CORRELATED else None, settings.level, settings.seed
        )

    def _df(self, slopes: list[Array], cohorts: Array) -> Array:
        """Satterthwaite's, from each cohort's own part of the variance and its own degrees of freedom."""
        parts, df = np.zeros((2, cohorts.shape[1], len(slopes[0])))
        for part, least, own in zip(parts, df, cohorts.T, strict=True):
            least[:] = np.where(slopes[0][:, own] != 0, self.df[own], np.inf).min(axis=1)
            for column in (0, 2):
                places, gradient = self.columns[own, column], slopes[column][:, own]
                part += ((gradient @ self.products[np.ix_(places, places)]) * gradient).sum(axis=1)
        spread = (quotient(parts, parts.sum(axis=0)) ** 2 / df).sum(axis=0)
        return np.maximum(np.minimum(quotient(1, spread), self.most_df), 1)


def average(cells: Cells, times: Times, settings: Settings) -> Record:
    since = np.array([times.since(*pair) for pair in zip(cells.cohort, cells.time, strict=True)])
    event_times, after = np.unique(since), cells.time >= cells.cohort
    cohorts = np.unique(cells.cohort[after])
    of_cohorts = (cells.cohort == cohorts[:, None]) & after
    of_cohorts = of_cohorts / of_cohorts.sum(axis=1, keepdims=True)
    at_event_times = 1.0 * (since == event_times[:, None])
    heads = [
        {"cohort": times.label(cohort), "time": times.label(time), "event_time": times.since(cohort, time)}
        for cohort, time in zip(cells.cohort, cells.time, strict=True)
    ]
    counts = [{key: row[key] for key in ("controls", "left_out")} for row in cells.rows]
    each = cells.averages(np.eye(len(since)), settings)
    earlier = cells.averages(at_event_times[event_times < 0], settings) if event_times[0] < 0 else []
    return {
        "overall": cells.averages(of_cohorts.sum(axis=0, keepdims=True), settings)[0],
        "effects": [head | row | own for head, row, own in zip(heads, each, counts, strict=True)],
        "by_cohort": [
            {"cohort": times.label(cohort)} | row
            for cohort, row in zip(cohorts, cells.averages(of_cohorts, settings), strict=True)
        ],
        "by_event_time": [
            {"event_time": at} | row
            for at, row in zip(event_times.tolist(), cells.averages(at_event_times, settings), strict=True)
        ],
        "pre_trend_p_value": min((row["p_adjusted"] for row in earlier), default=None),
    }
