"""Each unit's influence on the means: its centred score, in a form whose squares add up to the variance.

influence = ψ − S · mean
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from paribus.data.places import Places
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.estimator.levels import map_each_with_level_sums
from paribus.estimator.scores import NEITHER, Scored
from paribus.inference.clusters import Clustered, with_cluster_weights
from paribus.inference.strata import LevelSums, ScoreParts, finest_levels, has_finer_category, without_levels
from paribus.inference.totals import Totals
from paribus.numerics.arrays import Array, Several

CONTROL_MEAN, EFFECT = range(2)  # the two parts of a comparison. Keeping the effect itself spares its digits.


@dataclass(frozen=True)
class Influence(Clustered):
    """Rows are units, or the parts of clusters in one group. Each further array is by row and comparison."""

    members: Array  # the units that take part in the comparison
    on_whole: Array  # by part and column
    on_group: Array | None  # likewise, if there are several groups
    noise_weights: Array  # the weight on the row's noise, and that again with its leverage; by side. They set the df.
    # With clusters, the squares of each unit's noise weights and weighted residuals. They count if units are unrelated.
    squared_noise_weights: Array | None
    squared_residuals: Array | None
    on_margins: Array | None = None  # by row, column of `by`, and then as `on_whole`


def measure_influence(
    scores: Blocks[Several[Scored]], totals: Sequence[Totals], cross_fitted_weights: bool, study: Study
) -> tuple[Blocks[Influence], bool]:
    """The influence, and whether its leverage already allows for the means that were estimated."""
    residual_means = [own.residual_means for own in totals]
    means = residual_means if study.settings.target == "sample" else [own.places.means for own in totals]
    sizes = [own.places.shares for own in totals]

    def plain(scored: Scored) -> tuple[Scored, ScoreParts]:
        parts = ScoreParts.of(scored, study)
        if scored.population.weighs_donors:  # the models weren't fitted to the weighted mean, but calibration meets it
            parts = _with_mean_in_model(parts, residual_means[scored.arm - 1][1:][scored.group])
        return scored, parts

    def summands(view: tuple[Scored, Array]) -> Array:
        scored, cluster_weight = view
        return LevelSums.summands(ScoreParts.of(scored, study), cluster_weight)

    def within_levels(view: tuple[Scored, Array], sums: Array) -> tuple[Scored, ScoreParts]:
        scored, cluster_weight = view
        parts, group_size = ScoreParts.of(scored, study), sizes[scored.arm - 1][1:][scored.group]
        return scored, without_levels(parts, LevelSums.of(sums), cluster_weight, group_size, study)

    levels = finest_levels(cross_fitted_weights, study)
    if levels is None:
        parts = scores.map(lambda each: each.map(plain))
    else:
        together = study.strata_together and not has_finer_category(study)
        views = with_cluster_weights(scores, levels, bool(study.clusters), together)
        parts = map_each_with_level_sums(views, lambda view: levels(view[0]), summands, within_levels, together)
    return parts.map(lambda each: _influence(each, means, study.places)), levels is not None


def _with_mean_in_model(parts: ScoreParts, residual_means: Array) -> ScoreParts:
    return replace(
        parts,
        modelled=parts.modelled + parts.share[:, None, None] * residual_means,
        residual=parts.residual - parts.weight[:, :, None] * residual_means,
    )


def _influence(comparisons: Several[tuple[Scored, ScoreParts]], means: Sequence[Array], places: Places) -> Influence:
    """`means` are each comparison's, by place, side and column."""
    scores, parts = zip(*comparisons, strict=True)
    group, cluster, has_groups = scores[0].group, scores[0].partition.units.cluster, places.groups > 1

    def centred(place: Array | int) -> Array:
        return np.stack([_centred(own, mean[place]) for own, mean in zip(parts, means, strict=True)], axis=1)

    noise_weights = np.stack([_noise_weights(own) for own in parts], axis=1)
    return Influence(
        group=group,
        cluster=cluster,
        members=np.column_stack([(own.side != NEITHER) | (own.share > 0) for own in scores]),
        on_whole=centred(0),
        on_group=centred(group.astype(np.intp) + 1) if has_groups else None,
        noise_weights=noise_weights,
        squared_noise_weights=None if cluster is None else noise_weights**2,
        squared_residuals=None if cluster is None else np.stack([_squared_residuals(own) for own in scores], axis=1),
        on_margins=np.stack([centred(own[group]) for own in places.of_groups[1:]], axis=1) if places.margins else None,
    )


def _centred(parts: ScoreParts, means: Array) -> Array:
    """By unit, part and column."""
    centred = parts.modelled + parts.residual - parts.share[:, None, None] * means
    centred[:, EFFECT] -= centred[:, CONTROL_MEAN]
    return centred


def _noise_weights(parts: ScoreParts) -> Array:
    return np.stack([parts.weight, parts.weight * parts.inflation[:, None] ** 0.25], axis=1)


def _squared_residuals(scored: Scored) -> Array:
    return (scored.weight[:, None] * scored.predicted.residuals(scored.predicted.final)) ** 2
