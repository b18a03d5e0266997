"""Each unit's centred score, in a form whose squares add up to the variance.

Where the weights add up within each stratum, its level cancels from the estimate, so it must leave the variance too:

- In a large stratum, each arm's residuals are centred, and scaled up for the leverage of their cluster (CR2).
- A small one has too few units for that. Its scores are summed, as if it were a cluster (Abadie and Spiess 2022).

The levels of an absorbed category are treated alike.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from paribus.data.partitions import Partition
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.estimator.levels import map_each_with_level_sums
from paribus.estimator.scores import NEITHER, Scored, Totals
from paribus.numerics.arrays import Array, Columns, Several
from paribus.numerics.hashing import mix

# An arm's concentration in a stratum is Σ p², over the shares p of its weight that lie on each cluster or unit.
_ONE_CLUSTER = 0.6
_FEW_UNITS = 0.15
_SMALL_SHARE = 0.25  # of its group. Fewer strata than four would leave too little to compare.


@dataclass(frozen=True)
class Deviations(Columns):
    """Of the control mean and of the effect, by outcome. Rows are units, or the parts of clusters in one group."""

    group: Array
    members: Array  # the units that take part in the comparison
    from_overall: Array
    from_group: Array
    loads: Array  # by side: the weight on the row's noise, and that again with its leverage. They set the df.
    # With clusters, the squares of each unit's loads and of its weighted residuals. They count if units are unrelated.
    squared_loads: Array | None
    squared_residuals: Array | None
    cluster: Array | None


@dataclass(frozen=True)
class _Parts:
    """A partition's scores in their two parts, by unit, side and outcome."""

    modelled: Array  # S · μ_a
    residual: Array  # [D = a] · (S + K) · R
    share: Array
    weight: Array  # by side
    leverage: Array  # 1 / (1 − h)

    @classmethod
    def of(cls, scored: Scored, of_sample: bool) -> "_Parts":
        residual = scored.weighted_residuals(scored.predicted.final)
        modelled = np.zeros_like(residual) if of_sample else scored.modelled(scored.predicted.final)
        return cls(modelled, residual, scored.share, scored.on_own_side(scored.weight), np.ones(len(residual)))

    def about(self, residual_means: Array) -> "_Parts":
        """With each side's mean residual moved into the model."""
        moved = self.share[:, None, None] * residual_means, self.weight[:, :, None] * residual_means
        return replace(self, modelled=self.modelled + moved[0], residual=self.residual - moved[1])

    def deviations(self, scored: Scored, means: Array) -> Deviations:
        partition = scored.partition
        scores, group = self.modelled + self.residual, scored.group
        members = (scored.side != NEITHER) | (scored.share > 0)

        def about(centre: Array) -> Array:
            centred = scores - self.share[:, None, None] * centre
            centred[:, 1:] -= centred[:, :1]
            return centred

        overall, loads = about(means[0]), np.stack([self.weight, self.weight * self.leverage[:, None] ** 0.25], axis=1)
        own = about(means[1:][group]) if len(means) > 2 else overall
        if partition.units.cluster is None:
            return Deviations(group, members, overall, own, loads, None, None, None)
        residuals = scored.weight[:, None] * scored.predicted.residuals(scored.predicted.final)
        return Deviations(group, members, overall, own, loads, loads**2, residuals**2, partition.units.cluster)


def centre_scores(
    scores: Blocks[Several[Scored]], totals: Several[Totals], cross_fitted_weights: bool, study: Study
) -> tuple[Blocks[Several[Deviations]], bool]:
    """The deviations, and whether they already allow for the means that were estimated."""
    of_sample, sizes = study.settings.target == "sample", [each.sizes[1:] for each in totals]
    residual_means = [each.residual_means for each in totals]
    means = residual_means if of_sample else [each.means for each in totals]

    def plain(scored: Scored) -> Deviations:
        parts = _Parts.of(scored, of_sample)
        if scored.population.weighs_donors:  # the models weren't fitted to the weighted mean, but calibration meets it
            parts = parts.about(residual_means[scored.arm - 1][1:][scored.group])
        return parts.deviations(scored, means[scored.arm - 1])

    levels = _finest_levels(cross_fitted_weights, study)
    if levels is None:
        return scores.map(lambda each: each.map(plain)), False

    def cells(scored: Scored) -> Array:
        return mix(levels(scored.partition)) ^ scored.partition.units.cluster

    def own_weights(scored: Scored) -> Array:
        return scored.on_own_side(scored.weight)

    def summands(block: tuple[Scored, Array]) -> Array:
        parts = _Parts.of(block[0], of_sample)
        columns = [parts.weight, parts.weight * block[1], np.repeat(parts.share[:, None], 2, axis=1)]
        return np.concatenate([np.stack(columns, axis=2), parts.modelled, parts.residual], axis=2)

    def centred(block: tuple[Scored, Array], sums: Array) -> Deviations:
        scored, cell_weights = block
        group_size = sizes[scored.arm - 1][scored.group]
        parts = _within_levels(_Parts.of(scored, of_sample), cell_weights, sums, group_size, study)
        return parts.deviations(scored, means[scored.arm - 1])

    if study.clusters:
        with_cells = map_each_with_level_sums(scores, cells, own_weights, lambda scored, sums: (scored, sums))
    else:
        with_cells = scores.map(lambda each: each.map(lambda scored: (scored, own_weights(scored))))
    return map_each_with_level_sums(with_cells, lambda block: levels(block[0].partition), summands, centred), True


def _finest_levels(cross_fitted_weights: bool, study: Study) -> Callable[[Partition], Array] | None:
    """The strata, or the absorbed category that has more levels. A table without them is one stratum."""
    counts = study.absorbed_levels
    if counts and max(counts) > study.strata:
        place = counts.index(max(counts))
        return lambda p: (mix(p.rows.levels[:, place]) + p.rows.group)[p.units.row]
    # Residuals from held-out clusters are those of a jackknife already.
    if (study.settings.strata and not cross_fitted_weights) or (study.clusters and study.folds == 1):
        return lambda partition: partition.rows.stratum[partition.units.row]
    return None


def _within_levels(parts: _Parts, cell_weights: Array, sums: Array, group_size: Array, study: Study) -> _Parts:
    """`sums` holds the sums over each unit's level, and `cell_weights` the weights of its cluster there."""
    weight, squares, share = sums[:, :, 0], sums[:, :, 1], sums[:, 0, 2]
    modelled, residual = np.split(sums[:, :, 3:], 2, axis=2)
    concentration, of_group = _over(squares, weight**2), _over(share, group_size)
    spread_out = (concentration <= _ONE_CLUSTER) & (concentration > 0)

    # An arm that can't be centred on itself is measured from the other.
    own_mean = _over(residual, weight[:, :, None]) * spread_out[:, :, None]
    mean = np.where(spread_out[:, :, None], own_mean, own_mean[:, ::-1])
    leverage = 1 / (1 - (_over(cell_weights, weight).clip(0, 0.9) * spread_out * (parts.weight != 0)).sum(axis=1))
    centred = replace(
        parts, residual=(parts.residual - parts.weight[:, :, None] * mean) * leverage[:, None, None] ** 0.5
    )
    if study.settings.target == "sample":  # the level's own effect is then no error
        centred = replace(centred, share=parts.share * ~spread_out.any(axis=1), leverage=leverage)
    else:
        moved = (_over(parts.share, share)[:, None] * weight)[:, :, None] * mean
        centred = replace(centred, modelled=parts.modelled + moved, leverage=leverage)

    # The units of the scarcer arm carry a small level's sum, in parts whose squares add up to its square.
    scarcer = np.arange(len(share)), np.round(concentration, 9).argmax(axis=1)
    small = concentration[scarcer] > (_ONE_CLUSTER if study.clusters else _FEW_UNITS) + 1e-9
    small &= (of_group <= _SMALL_SHARE) | (~spread_out.any(axis=1) & (of_group < 0.9))
    unfitted = 1 - np.minimum(of_group, 0.9)
    part = _over(parts.weight[scarcer], np.sqrt(np.maximum(squares[scarcer], 0)))
    scaled = part / np.sqrt(unfitted)
    summed = _Parts(
        modelled * scaled[:, None, None],
        residual * scaled[:, None, None],
        share * scaled,
        np.sqrt(np.maximum(squares, 0)) * part[:, None],
        _over(1 / unfitted, concentration[scarcer]),
    )
    pairs = zip(vars(summed).values(), vars(centred).values(), strict=True)
    return _Parts(*(np.where(small, one.T, other.T).T for one, other in pairs))


def _over(numerator: Array, denominator: Array) -> Array:
    """The quotient, or zero where there is nothing to divide by."""
    return np.where(denominator > 1e-12, numerator / np.maximum(denominator, 1e-12), 0)
