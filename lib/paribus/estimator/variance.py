"""The variance of any contrast, its degrees of freedom, and its interval.

    variance = Σ (gradient · (ψ − S · mean))² / (Σ S)²

With clusters, the centred scores are summed within each before squaring. The degrees of freedom are Satterthwaite's,
from the weights (Imbens and Kolesár 2016): few clusters, a small group and a few heavy weights all lower them.
Rare events add a term to the variance, and so does the outcome model's error in the sample's own effect.
On a large table, the square of the bias that may be left is added too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import add
from typing import NamedTuple

import numpy as np

from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.errors import InputError
from paribus.estimator.contrasts import Contrast
from paribus.estimator.deviations import centre_scores
from paribus.estimator.outcome_models.models import OutcomeModels
from paribus.estimator.products import Products, sum_products
from paribus.estimator.scores import Scored, Totals
from paribus.numerics.arrays import Array, Several, quotient, sum_by

_EFFECT = np.array([[1.0, 0.0], [-1.0, 1.0]])  # from the arms to the control mean and the effect


class Interval(NamedTuple):
    """Each is by group and outcome."""

    estimate: Array
    std_error: Array
    lower: Array
    upper: Array
    p_value: Array
    df: Array

    @classmethod
    def of(cls, estimate: Array, error: Array, df: Array, level: float) -> "Interval":
        from scipy.special import stdtr, stdtrit

        half = stdtrit(df, (1 + level) / 2) * error
        p_value = np.where(error > 0, 2 * stdtr(df, -quotient(np.abs(estimate), error)), estimate == 0)
        return cls(estimate, error, estimate - half, estimate + half, p_value, df)

    def rows(self) -> list[dict[str, float]]:
        """One for each entry, where the fields have one axis."""
        return [dict(zip(self._fields, row, strict=True)) for row in np.column_stack(self).tolist()]

    def exponentiated(self) -> "Interval":
        """From the log scale. The standard error is the delta method's."""
        with np.errstate(over="ignore"):
            estimate, lower, upper = np.exp([self.estimate, self.lower, self.upper])
        return Interval(estimate, estimate * self.std_error, lower, upper, self.p_value, self.df)


@dataclass(frozen=True)
class Variance:
    """Arrays are by group, with the whole first."""

    covariance: Array  # of the control mean and the effect, by outcome. Keeping the effect itself spares its digits.
    # A cluster's noise v is (Σ weight)² if its units share one shock, and Σ weight² if they are unrelated.
    noise: Array  # Σ v, for each of those cases and side
    noise_products: Array  # Σ v v', for each case and twice by side
    cases: Array  # the share of the effect's variance that each case explains, by outcome
    lost_df: int
    clusters: Array
    between_groups: Array  # Σ z z' and Σ z² z'² of two groups' effects, by outcome; empty where they count as zero

    def of(self, contrast: Contrast) -> Array:
        gradient = np.concatenate([contrast.gradient.sum(axis=1, keepdims=True), contrast.gradient[:, 1:]], axis=1)
        return np.maximum(np.einsum("gao,gabo,gbo->go", gradient, self.covariance, gradient), 0)

    def df(self, contrast: Contrast) -> Array:
        squares = contrast.gradient**2 / np.maximum((contrast.gradient**2).max(axis=1, keepdims=True), 1e-300)
        spread = np.sqrt(np.einsum("gao,gcab,gbo->gco", squares, self.noise_products, squares))
        total = np.einsum("gao,gca->gco", squares, self.noise)
        relative = (self.cases * np.divide(spread, total, out=np.ones_like(total), where=total > 0)).sum(axis=1)
        return np.maximum(1 / np.maximum(relative, 1e-12) ** 2 - self.lost_df, 1)

    def interval(self, contrast: Contrast, level: float) -> Interval:
        return Interval.of(contrast.estimate, np.sqrt(self.of(contrast)), self.df(contrast), level)


def estimate_variance(
    scores: Blocks[Several[Scored]],
    totals: Several[Totals],
    models: OutcomeModels,
    biases: Sequence[Array],
    cross_fitted_weights: bool,
    study: Study,
) -> tuple[list[Variance], Array | None]:
    """Each comparison's, and the covariance of all effects, in the order of their comparison, outcome and place.

    `biases` are each comparison's allowance for the control mean and the effect, by group and outcome.
    """
    deviations, corrected = centre_scores(scores, totals, cross_fitted_weights, study)
    products, joint = sum_products(deviations, study)
    if study.clusters and any(sums.clusters[0] < 2 for sums in products):
        raise InputError(f"Column {study.settings.cluster!r} has one cluster, and a standard error needs at least 2.")
    errors = _model_error(scores, models, study) if study.settings.target == "sample" else np.zeros(len(totals))
    variances, scales = [], []
    for sums, own, error, bias in zip(products, totals, errors, biases, strict=True):
        correction = sums.clusters / np.maximum(sums.clusters - 1, 1) if study.clusters and not corrected else 1
        scale = quotient(correction**0.5, own.sizes)
        added = np.einsum("ac,gco,bc->gabo", _EFFECT, own.events.added_squares(), _EFFECT) + error
        covariance = sums.within_groups * scale[:, None, None, None] ** 2 + quotient(
            added, own.sizes[:, None, None, None] ** 2
        )
        covariance += np.einsum("gao,gbo->gabo", bias, bias)
        variances.append(_variance(sums, covariance, scale[1:], corrected))
        scales += [scale if study.settings.by else scale[:1]] * len(study.settings.outcome)
    return variances, joint * np.outer(np.hstack(scales), np.hstack(scales)) if joint.size else None


def _variance(sums: Products, covariance: Array, group_scale: Array, corrected: bool) -> Variance:
    between = sums.between_groups
    if between.size:
        scale = np.outer(group_scale, group_scale)
        between = between * np.array([scale, scale**2])[:, None]
    shared = np.clip(1 - sums.unrelated / np.maximum(sums.within_groups[:, 1, 1], 1e-300), 0, 1)
    cases = np.stack([shared, 1 - shared], axis=1)[:, : sums.noise.shape[1]]
    return Variance(covariance, sums.noise, sums.noise_products, cases, int(not corrected), sums.clusters, between)


def _model_error(scores: Blocks[Several[Scored]], models: OutcomeModels, study: Study) -> Array:
    """The jackknife variance of Σ (S − [D = a] (S + K)) · μ_a: what the models make of the imbalance that is left."""
    groups, folds = len(study.groups), study.folds

    def correction(scored: Scored, predictions: Array) -> Array:
        imbalance = scored.share[:, None] - scored.on_own_side(scored.weight)
        return sum_by(scored.group, imbalance[:, :, None] * scored.both_sides(predictions), groups)

    def corrections(comparisons: Several[Scored]) -> Array:
        by_fold = models.by_each_fold(comparisons[0].partition.rows, folds)
        return np.array([[correction(scored, predictions) for scored in comparisons] for predictions in by_fold])

    sums = scores.map(corrections).total(add, fan_in=16)
    sums = np.einsum("ac,ftgco->ftgao", _EFFECT, np.concatenate([sums.sum(axis=2, keepdims=True), sums], axis=2))
    sums -= sums.mean(axis=0)
    return np.einsum("ftgao,ftgbo->tgabo", sums, sums) * (folds - 1) / folds
