"""Take the strata's levels out of the scores. The levels of an absorbed category are treated alike.

Where the weights add up within each stratum, its level cancels from the estimate, so it must leave the variance too.

- In a large stratum, each arm's residuals are centred, and scaled up for the leverage of their cluster (CR2).
- A small one has too few units for that. Its scores are summed, as if it were a cluster (Abadie and Spiess 2022).
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np

from paribus.data.study import Study
from paribus.estimator.scores import Scored
from paribus.numerics.arrays import Array
from paribus.numerics.hashing import mix

# An arm's concentration in a level is Σ p², over the shares p of its weight that lie on each cluster or unit.
# The designs that are named here are those of benchmarks/constants.py.
_ONE_CLUSTER = 0.6  # above two equal clusters' 0.5. One leaves no residual once centred: see `paired_schools`.
_FEW_UNITS = 0.15  # With `_ONE_CLUSTER` in its place, `strata_with_own_slopes` covers 0.92 and not 0.94.
# Of its group: fewer strata than four would leave too little to compare, and `small_group` no standard error.
_SMALL_SHARE = 0.25
_NEARLY_ALL = 0.9  # the most that a leverage may be, or a level's share of its group


@dataclass(frozen=True)
class ScoreParts:
    """A partition's scores in their two parts, by unit, side and column."""

    modelled: Array  # S · μ_a
    residual: Array  # [D = a] · (S + K) · R
    share: Array
    weight: Array  # by unit and side
    inflation: Array  # 1 / (1 − leverage), by unit

    @classmethod
    def of(cls, scored: Scored, study: Study) -> "ScoreParts":
        """For the sample's own effect, the spread of the units' effects is no error."""
        residual = scored.weighted_residuals(scored.predicted.final)
        of_sample = study.settings.target == "sample"
        return cls(
            modelled=np.zeros_like(residual) if of_sample else scored.modelled(scored.predicted.final),
            residual=residual,
            share=scored.share,
            weight=scored.on_own_side(scored.weight),
            inflation=np.ones(len(residual)),
        )


def has_finer_category(study: Study) -> bool:
    """Whether an absorbed category has more levels than there are strata."""
    return max(study.absorbed_levels, default=0) > study.strata


def finest_levels(cross_fitted_weights: bool, study: Study) -> Callable[[Scored], Array] | None:
    """Each unit's stratum, or its level of the absorbed category that has more. A table without them is one stratum."""
    if has_finer_category(study):
        category = int(np.argmax(study.absorbed_levels))
        return lambda own: mix(own.partition.rows.levels[:, category])[own.partition.units.row] + own.group
    # Residuals from held-out clusters are those of a jackknife already.
    if (study.settings.strata and not cross_fitted_weights) or (study.clusters and study.folds == 1):
        return lambda own: own.partition.rows.stratum[own.partition.units.row]
    return None


@dataclass(frozen=True)
class LevelSums:
    """For each unit, the sums over its level."""

    weight: Array  # by side
    squares: Array  # of the clusters' or the units' weights, by side
    share: Array
    modelled: Array  # by side and column
    residual: Array

    @staticmethod
    def summands(parts: ScoreParts, cluster_weight: Array) -> Array:
        """Each unit's, side by side, to be summed in one pass."""
        shares = np.column_stack([parts.share, parts.share])
        weights = np.stack([parts.weight, parts.weight * cluster_weight, shares], axis=2)
        return np.concatenate([weights, parts.modelled, parts.residual], axis=2)

    @classmethod
    def of(cls, sums: Array) -> "LevelSums":
        modelled, residual = np.split(sums[:, :, 3:], 2, axis=2)
        return cls(sums[:, :, 0], sums[:, :, 1], sums[:, 0, 2], modelled, residual)

    @property
    def concentration(self) -> Array:
        return _over(self.squares, self.weight**2)

    @property
    def can_be_centred(self) -> Array:
        """By side."""
        return (self.concentration > 0) & (self.concentration <= _ONE_CLUSTER)

    def on_scarcer_side(self, by_side: Array) -> Array:
        scarcer = np.round(self.concentration, 9).argmax(axis=1)
        return by_side[np.arange(len(scarcer)), scarcer]


def without_levels(
    parts: ScoreParts, level: LevelSums, cluster_weight: Array, group_size: Array, study: Study
) -> ScoreParts:
    """`cluster_weight` is that of each unit's cluster within its level, and `group_size` is Σ S over its group."""
    share_of_group = _over(level.share, group_size)
    small = _is_small(level, share_of_group, study)
    summed = _sum_small_levels(parts, level, share_of_group)
    centred = _centre_large_levels(parts, level, cluster_weight, study)

    def by_size(name: str) -> Array:
        return np.where(small, getattr(summed, name).T, getattr(centred, name).T).T

    return ScoreParts(*(by_size(field.name) for field in fields(ScoreParts)))


def _is_small(level: LevelSums, share_of_group: Array, study: Study) -> Array:
    """Whether an arm is too concentrated in the level, and its group has other levels to compare it with."""
    most = _ONE_CLUSTER if study.clusters else _FEW_UNITS
    is_concentrated = level.on_scarcer_side(level.concentration) > most + 1e-9
    is_last_resort = ~level.can_be_centred.any(axis=1) & (share_of_group < _NEARLY_ALL)
    return is_concentrated & ((share_of_group <= _SMALL_SHARE) | is_last_resort)


def _centre_large_levels(parts: ScoreParts, level: LevelSums, cluster_weight: Array, study: Study) -> ScoreParts:
    """With R̄ an arm's weighted mean residual in the level, and h a cluster's share of that arm's weight there:

    (S + K) R  becomes  (S + K) (R − R̄) / sqrt(1 − h)          and the model gains R̄
    """
    is_centred = level.can_be_centred
    own_mean = _over(level.residual, level.weight[:, :, None]) * is_centred[:, :, None]
    mean = np.where(is_centred[:, :, None], own_mean, own_mean[:, ::-1])  # else it is measured from the other arm
    leverage = _over(cluster_weight, level.weight).clip(0, _NEARLY_ALL) * is_centred * (parts.weight != 0)
    inflation = 1 / (1 - leverage.sum(axis=1))
    residual = (parts.residual - parts.weight[:, :, None] * mean) * np.sqrt(inflation)[:, None, None]
    if study.settings.target == "sample":  # the level's own effect is then no error
        return replace(parts, residual=residual, share=parts.share * ~is_centred.any(axis=1), inflation=inflation)
    own_part = _over(parts.share, level.share)[:, None] * level.weight
    return replace(parts, modelled=parts.modelled + own_part[:, :, None] * mean, residual=residual, inflation=inflation)


def _sum_small_levels(parts: ScoreParts, level: LevelSums, share_of_group: Array) -> ScoreParts:
    """The level's sum, over sqrt(1 − its share of the group).

    The units of its scarcer arm carry that sum, in parts whose squares add up to its square.
    """
    root_squares = np.sqrt(np.maximum(level.squares, 0))
    carried = _over(level.on_scarcer_side(parts.weight), level.on_scarcer_side(root_squares))
    unfitted = 1 - np.minimum(share_of_group, _NEARLY_ALL)
    scale = carried / np.sqrt(unfitted)
    return ScoreParts(
        modelled=level.modelled * scale[:, None, None],
        residual=level.residual * scale[:, None, None],
        share=level.share * scale,
        weight=root_squares * carried[:, None],
        inflation=_over(1 / unfitted, level.on_scarcer_side(level.concentration)),
    )


def _over(numerator: Array, denominator: Array) -> Array:
    """The quotient, or zero where there is nothing but rounding to divide by."""
    return np.where(denominator > 1e-12, numerator / np.maximum(denominator, 1e-12), 0)
