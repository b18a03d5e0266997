"""The covariance of one run's means, and from it the variance and the degrees of freedom of any estimate.

    variance = Σ (gradient · influence)² / (Σ S)²

Three terms are added to it: for few events, for the outcome model's error in the sample's own effect, and for the bias
that may be left on a large table.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from operator import add
from typing import NamedTuple

import numpy as np

from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.errors import InputError
from paribus.estimator.outcome_models.models import OutcomeModels
from paribus.estimator.scores import Scored
from paribus.inference import degrees_of_freedom
from paribus.inference.degrees_of_freedom import Noise
from paribus.inference.influence import CONTROL_MEAN, EFFECT, measure_influence
from paribus.inference.products import Layout, Products, sum_products
from paribus.inference.totals import Totals
from paribus.numerics.arrays import Array, Several, quotient, sum_by


class Mean(NamedTuple):
    """One of the figures whose covariance is kept. Every estimate is a function of these."""

    comparison: int
    part: int  # CONTROL_MEAN or EFFECT
    column: int


Slopes = dict[Mean, Array]  # an estimate's derivatives, by place


@dataclass(frozen=True)
class Covariance:
    layout: Layout
    blocks: Array  # by place and block
    pseudo_events: Array  # the variance that they add to a side's mean, by place, comparison, side and column
    noise: list[Noise]  # of each comparison
    clusters: Array  # or units, by place and comparison
    between_groups: Array  # as in `Products`, but of the means
    of_effects: Array  # likewise

    def between(self, one: Slopes, other: Slopes) -> Array:
        """The covariance of two estimates in each place, without the pseudo-events."""
        total = np.zeros(len(self.blocks))
        for (mean, slope), (other_mean, other_slope) in product(one.items(), other.items()):
            (block, row), (other_block, column) = self.layout.locate(*mean), self.layout.locate(*other_mean)
            assert block == other_block, "A question that combines columns must set `joins_columns`."
            total += slope * other_slope * self.blocks[:, block, row, column]
        return total

    def of_pseudo_events(self, slopes: Slopes) -> Array:
        """The comparisons have one control arm, so they share its pseudo-events."""
        controls, treated = defaultdict[int, Array](lambda: np.zeros(1)), np.zeros(len(self.blocks))
        for (comparison, column), by_side in _by_side(slopes).items():
            errors = by_side * np.sqrt(self.pseudo_events[:, comparison, :, column])
            controls[column] = controls[column] + errors[:, 0]
            treated += errors[:, 1] ** 2
        return sum((error**2 for error in controls.values()), treated)

    def variance(self, slopes: Slopes) -> Array:
        return np.maximum(self.between(slopes, slopes) + self.of_pseudo_events(slopes), 0)

    def df(self, slopes: Slopes) -> Array:
        by_side, each = _by_side(slopes), []
        for (comparison, column), own in by_side.items():
            control = sum(others[:, 0] for (_, same), others in by_side.items() if same == column)
            each.append(self.noise[comparison].df(np.column_stack([control, own[:, 1]]), column))
        return degrees_of_freedom.of_smooth_function(each)


def _by_side(slopes: Slopes) -> dict[tuple[int, int], Array]:
    """For each comparison and column, the derivatives for the control's mean and the treated's, by place and side."""
    sides = {CONTROL_MEAN: np.array([1, 0]), EFFECT: np.array([-1, 1])}
    found: dict[tuple[int, int], Array] = {}
    for mean, slope in slopes.items():
        key = mean.comparison, mean.column
        found[key] = found.get(key, 0) + slope[:, None] * sides[mean.part]
    return found


def estimate_covariance(
    scores: Blocks[Several[Scored]],
    totals: Sequence[Totals],
    models: OutcomeModels,
    biases: Sequence[Array],
    cross_fitted_weights: bool,
    study: Study,
) -> Covariance:
    """`biases` are each comparison's allowance, by place, part and column."""
    columns = len(study.roles.measures)
    layout = Layout(len(totals), columns, columns if study.roles.joins_columns else 1)
    influence, has_leverage = measure_influence(scores, totals, cross_fitted_weights, study)
    sums = sum_products(influence, layout, study)
    if study.clusters and sums.clusters[0].min() < 2:
        raise InputError(f"Column {study.settings.cluster!r} has one cluster, and a standard error needs at least 2.")

    sizes = np.column_stack([own.places.shares for own in totals])  # by place and comparison
    correction = sums.clusters / np.maximum(sums.clusters - 1, 1) if study.clusters and not has_leverage else 1
    scale = quotient(np.sqrt(correction), sizes)
    each_scale = np.broadcast_to(scale[:, :, None, None], (*scale.shape, 2, columns))
    blocks = sums.blocks * _outer(layout.in_blocks(each_scale)) + _outer(layout.in_blocks(np.stack(biases, axis=1)))
    if study.settings.target == "sample":
        departures = quotient(_model_departures(scores, models, study), sizes[:, :, None, None])
        blocks += _outer(layout.in_blocks(departures)).sum(axis=0) * (study.folds - 1) / study.folds

    added_squares = np.stack([own.events.added_squares for own in totals], axis=1)
    return Covariance(
        layout=layout,
        blocks=blocks,
        pseudo_events=quotient(added_squares, sizes[:, :, None, None] ** 2),
        noise=[_noise(sums, comparison, layout, has_leverage) for comparison in range(len(totals))],
        clusters=sums.clusters,
        between_groups=_scaled_between_groups(sums.between_groups, scale[study.places.spans[0]]),
        of_effects=_scaled_effects(sums.of_effects, scale if study.settings.by else scale[:1], columns),
    )


def _outer(values: Array) -> Array:
    return values[..., None] * values[..., None, :]


def _noise(sums: Products, comparison: int, layout: Layout, has_leverage: bool) -> Noise:
    cells = [layout.locate(comparison, EFFECT, column) for column in range(layout.columns)]
    squares = np.column_stack([sums.blocks[:, block, position, position] for block, position in cells])
    if sums.noise.shape[2] == 1:
        mixture = np.ones_like(squares)[:, None]
    else:
        shared = np.clip(1 - sums.unrelated[:, comparison] / np.maximum(squares, 1e-300), 0, 1)
        mixture = np.stack([shared, 1 - shared], axis=1)
    return Noise(sums.noise[:, comparison], sums.noise_products[:, comparison], mixture, lost=int(not has_leverage))


def _scaled_between_groups(products: Array, scale: Array) -> Array:
    if not products.size:
        return products
    pairs = _outer(scale.T)
    return products * np.stack([pairs, pairs**2], axis=1)[:, None]


def _scaled_effects(products: Array, scale: Array, columns: int) -> Array:
    return products * _outer(np.repeat(scale.T, columns, axis=0).ravel()) if products.size else products


def _model_departures(scores: Blocks[Several[Scored]], models: OutcomeModels, study: Study) -> Array:
    """For a jackknife of Σ (S − [D = a] (S + K)) · μ_a, which is what a model makes of the imbalance that is left.

    They are each fold's model's departures from the mean of all, by fold, place, comparison, part and column.
    """
    groups, folds = len(study.groups), study.folds

    def correction(scored: Scored, predictions: Array) -> Array:
        imbalance = scored.share[:, None] - scored.on_own_side(scored.weight)
        return study.places.sums(sum_by(scored.group, imbalance[:, :, None] * scored.both_sides(predictions), groups))

    def corrections(comparisons: Several[Scored]) -> Array:
        by_fold = models.by_each_fold(comparisons[0].partition.rows, folds)
        return np.array(
            [np.stack([correction(own, predicted) for own in comparisons], axis=1) for predicted in by_fold]
        )

    sums = scores.map(corrections).total(add, fan_in=16)
    sums[..., EFFECT, :] -= sums[..., CONTROL_MEAN, :]
    return sums - sums.mean(axis=0)
