"""Effects from several runs that share units, such as an event study's cohorts, and their averages.

An effect's standard error is that of its own run, which allows for strata, few clusters and few events. The units'
influence adds how the effects of different runs go together.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import add

import numpy as np

from paribus.engines.base import Blocks
from paribus.estimator.scores import Scored
from paribus.inference import degrees_of_freedom
from paribus.inference.averages import Estimates, correlation_of
from paribus.inference.clusters import Clustered, shuffle_by_cluster, sum_within_clusters
from paribus.inference.means import GroupInterval, Means
from paribus.numerics.arrays import Additive, Array, Several, quotient, rows_by_key
from paribus.numerics.hashing import bucket, mix
from paribus.settings.limits import MOST_CORRELATED

_VALUES = 1 << 23  # clusters times columns in one task


@dataclass(frozen=True)
class RunInfluence(Clustered):
    """Its group is the number of its run."""

    values: Array


@dataclass(frozen=True)
class LinkedRun:
    """The influence has a column for each effect, one for the population's size, and any for borrowed noise."""

    population: int  # a number that runs with the same treated units share
    effects: list[GroupInterval]
    pseudo_events: Array  # their share of each effect's variance
    control_clusters: int  # or units
    treated_clusters: int

    @classmethod
    def of(
        cls,
        number: int,
        population: int,
        means: Means,
        scores: Blocks[Several[Scored]],
        cluster_of: Callable[[Scored], Array],
    ) -> tuple["LinkedRun", Blocks[RunInfluence]]:
        """`cluster_of` names each unit's cluster, or the unit itself, in the same way in every run."""
        study, size = means.study, means.repeats[0].totals[0].places.shares[0]
        estimates = [means.effect(1, measure.name) for measure in study.roles.measures]
        effects = [means.intervals(estimate)[0] for estimate in estimates]
        values = np.array([effect.interval.estimate for effect in effects])
        controls, treated = [arm.count for arm in study.clusters] or study.arms

        def influence(comparisons: Several[Scored]) -> RunInfluence:
            scored = comparisons[0]
            arms, share, cluster = scored.arm_scores(), scored.share[:, None], cluster_of(scored)
            columns = np.hstack([(arms[:, 1] - arms[:, 0] - share * values) / size, share * study.mean_weight])
            if treated == 1:
                cluster, columns = _with_borrowed_noise(
                    scored, cluster, columns, controls**0.5 / study.arms[0], population
                )
            return RunInfluence(np.full(len(cluster), number), cluster, columns)

        pseudo_events = np.array([means.share_of_pseudo_events(estimate)[0] for estimate in estimates])
        return cls(population, effects, pseudo_events, controls, treated), scores.map(influence)

    @property
    def columns(self) -> int:
        return len(self.effects) * (2 if self.treated_clusters == 1 else 1) + 1


def _with_borrowed_noise(
    scored: Scored, cluster: Array, columns: Array, scale: float, salt: int
) -> tuple[Array, Array]:
    """One treated unit or cluster shows none of its own noise, so it borrows a control's (Conley and Taber 2011)."""
    control = scored.side == 0
    noise = scale * scored.predicted.residuals(scored.predicted.final)[control]
    beside, below = np.zeros((len(columns), noise.shape[1])), np.zeros((len(noise), columns.shape[1]))
    return np.append(cluster, mix(cluster[control], salt)), np.block([[columns, beside], [below, noise]])


@dataclass(frozen=True)
class _Products(Additive):
    totals: Array
    products: Array


ByCluster = Blocks[list[RunInfluence]]  # all of a cluster's rows, from every run, lie in one block


def count_tasks(units: int, columns: int) -> int:
    return -(-units * columns // _VALUES)


def from_small_runs(influences: Blocks[list[RunInfluence]], tasks: int) -> ByCluster:
    """Each block holds whole runs."""

    def route(runs: list[RunInfluence]) -> list[tuple[int, list[RunInfluence]]]:
        pieces: dict[int, list[RunInfluence]] = {}
        for rows in map(sum_within_clusters, runs):
            for task, members in rows_by_key(bucket(np.asarray(rows.cluster), tasks)):
                pieces.setdefault(task, []).append(rows.take(members))
        return list(pieces.items())

    return influences.regroup(route, tasks).map(lambda pieces: [rows for piece in pieces for rows in piece])


def from_a_large_run(influence: Blocks[RunInfluence], tasks: int) -> ByCluster:
    """It is kept, and has a block for every task, so that it can be joined with another."""
    every_task = influence.engine.spread(range(tasks)).regroup(lambda task: [(task, None)], tasks)
    joined = every_task.join(shuffle_by_cluster(influence, tasks))
    return joined.map(lambda pair: [] if pair[1] is None else [pair[1]]).keep_in_place_of(influence)


def joined_in_pairs(runs: Sequence[ByCluster]) -> ByCluster:
    """A union of them all would take one Python worker for each on Spark, in every task."""
    if len(runs) == 1:
        return runs[0]
    first, second = joined_in_pairs(runs[: len(runs) // 2]), joined_in_pairs(runs[len(runs) // 2 :])
    both = first.join(second).map(lambda pair: pair[0] + (pair[1] or [])).keep_in_place_of(first)
    second.release()
    return both


def _sum_products(influences: ByCluster, starts: Array) -> _Products:
    """Of all the runs' columns, over clusters. A control takes part in many."""
    width = int(starts[-1])

    def products(runs: list[RunInfluence]) -> _Products:
        clusters = np.unique(np.concatenate([np.empty(0, dtype=np.uint64), *(np.asarray(own.cluster) for own in runs)]))
        table = np.zeros((len(clusters), width))
        for own in runs:
            number = own.group[0]
            table[np.searchsorted(clusters, np.asarray(own.cluster)), starts[number] : starts[number + 1]] += own.values
        return _Products(table.sum(axis=0), table.T @ table)

    return influences.map(products).total(add, fan_in=4 if width > 500 else 32)


@dataclass(frozen=True)
class LinkedEffects:
    """Arrays have an entry for each effect of each run, in their order."""

    population: Array
    estimate: Array
    df: Array
    size: Array  # of the population, under the sampling weights
    controls: Array
    own_variance: Array  # that no influence shows
    scale: Array  # from an effect's influence to the rest of its standard error
    effect_column: Array
    size_column: Array
    borrowed_column: Array  # or −1
    products: Array  # of every two columns

    @classmethod
    def of(cls, runs: Sequence[LinkedRun], influences: ByCluster) -> "LinkedEffects":
        starts = np.cumsum([0, *(run.columns for run in runs)])
        sums, counts = _sum_products(influences, starts), [len(run.effects) for run in runs]
        intervals = [effect.interval for run in runs for effect in run.effects]
        variance = np.array([interval.std_error for interval in intervals]) ** 2
        effect_column = np.concatenate([start + np.arange(count) for start, count in zip(starts, counts, strict=False)])
        borrows = np.repeat([run.treated_clusters == 1 for run in runs], counts)
        size_column, squares = np.repeat(starts[:-1] + counts, counts), sums.products.diagonal()[effect_column]
        own_variance = variance * np.where(squares > 0, np.concatenate([run.pseudo_events for run in runs]), 1)
        return cls(
            population=np.repeat([run.population for run in runs], counts),
            estimate=np.array([interval.estimate for interval in intervals]),
            df=np.array([interval.df for interval in intervals]),
            size=sums.totals[size_column],
            controls=np.repeat([run.control_clusters for run in runs], counts),
            own_variance=own_variance,
            scale=np.sqrt(quotient(variance - own_variance, squares)),
            effect_column=effect_column,
            size_column=size_column,
            borrowed_column=np.where(borrows, effect_column + np.repeat(counts, counts) + 1, -1),
            products=sums.products,
        )

    def averages(self, parts: Array, families: Sequence[slice]) -> Estimates:
        """Averages over the populations, each weighed by its size, whose error counts too.

        `parts` says, by average and effect, what part of its population's effect that one is.
        """
        belongs = self.population[:, None] == np.unique(self.population)  # by effect and population
        total = (parts * self.size).sum(axis=1, keepdims=True)
        population_shares = (parts * self.size) @ belongs / total @ belongs.T
        weights = parts * population_shares
        estimate = weights @ self.estimate
        departures = (parts * self.estimate) @ belongs - estimate[:, None]
        # The spread of the populations already shows a lone unit's noise, but for the part that its own weight hides.
        on_borrowed = weights * np.sqrt(population_shares) * (self.borrowed_column >= 0)

        gradient = np.zeros((len(self.products), len(parts)))
        np.add.at(gradient, self.effect_column, (weights * self.scale).T)
        np.add.at(gradient, self.size_column, (parts * (departures @ belongs.T) / total).T)
        np.add.at(gradient, self.borrowed_column, on_borrowed.T)
        towards, own_errors = self.products @ gradient, weights * np.sqrt(self.own_variance)
        variance = np.maximum((gradient * towards).sum(axis=0) + (own_errors**2).sum(axis=1), 0)
        correlations = [
            correlation_of(gradient[:, own].T @ towards[:, own] + own_errors[own] @ own_errors[own].T)
            if own.stop - own.start <= MOST_CORRELATED
            else None
            for own in families
        ]
        return Estimates(estimate, variance, self._df(weights, on_borrowed, belongs), correlations)

    def _df(self, weights: Array, on_borrowed: Array, belongs: Array) -> Array:
        """From each population's own part of the variance, and the least of its effects' degrees of freedom."""
        of_effects = self.products[np.ix_(self.effect_column, self.effect_column)] * np.outer(self.scale, self.scale)
        of_effects += np.diag(self.own_variance)
        of_borrowed = self.products[np.ix_(self.borrowed_column, self.borrowed_column)]
        variances, dfs = [], []
        for own in belongs.T:
            parts = ((weights[:, own], of_effects), (on_borrowed[:, own], of_borrowed))
            variances.append(sum((slopes @ whole[np.ix_(own, own)] * slopes).sum(axis=1) for slopes, whole in parts))
            dfs.append(np.where(weights[:, own] != 0, self.df[own], np.inf).min(axis=1))
        most = degrees_of_freedom.most_with_shared_controls(weights, of_effects, self.controls, self.df)
        return degrees_of_freedom.of_sum(np.array(variances), np.array(dfs), most)
