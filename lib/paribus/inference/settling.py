"""How the estimate settles as the learners see more units, and the bias that may be left.

The estimate is made again with the stacks of earlier checkpoints. That takes no search: the weights are multiplied by
the ratio of that checkpoint's inverse propensity to the last one's. If the bias falls like units^−p, a checkpoint with
1/r of the last one's units differs from it by (r^p − 1) times the bias that is left. The allowance solves for that.
"""

from dataclasses import dataclass
from operator import add

import numpy as np

from paribus.data.partitions import Covariates
from paribus.data.places import Places
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.estimator.learning.curve import Checkpoint
from paribus.estimator.matcher import Matcher
from paribus.estimator.nuisances import Nuisances
from paribus.estimator.outcome_models.models import OutcomeModels
from paribus.estimator.propensity import propensities_of
from paribus.estimator.scores import Scored
from paribus.inference.influence import CONTROL_MEAN, EFFECT
from paribus.learners.summed import own_arm
from paribus.numerics.arrays import Additive, Array, Several, quotient, sum_by

# p, for the checkpoint before the last and for the first one. Learning slows down. Chosen on other seeds of
# benchmarks/large_tables.py, where a bias that was left was about four times the last step.
_LAST_RATE, _EARLIER_RATE = 0.25, 0.75
# A step within so many times its noise is chance, unless it exceeds this share of a sampling error. With only the noise
# itself taken off, the intervals of `wide` are a fifth too wide at 20,000 rows.
_CHANCE, _MOST_BY_CHANCE = 2.5, 0.5
_MOST_RATIO = 4  # of two weights of one unit, either way


@dataclass(frozen=True)
class Settling:
    """Of one comparison. The last two arrays end in three axes: the place, the part and the column."""

    units: Array  # that the stacks had seen, by checkpoint and outcome. There are no checkpoints without stacks.
    changes: Array  # each checkpoint's estimate less the last one's
    allowance: Array


@dataclass(frozen=True)
class _Sums(Additive):
    """By checkpoint, group, side and outcome, as far as they differ by those."""

    shares: Array  # Σ S
    modelled: Array  # Σ S μ_a
    weights: Array  # Σ [D = a] w
    residuals: Array  # Σ [D = a] w R
    squared_changes: Array  # Σ (ψ − the last ψ)², for the control's and for the difference of both
    squared_residuals: Array  # Σ (w R)², likewise


def measure_settling(
    scores: Blocks[Several[Scored]], nuisances: Nuisances, matcher: Matcher, study: Study
) -> list[Settling]:
    shape = (study.places.count, 2, len(study.roles.measures))
    if not nuisances.outcomes.stacks:
        return [Settling(np.zeros((0, shape[-1])), np.zeros((0, *shape)), np.zeros(shape))] * len(study.treated_arms)
    earlier, reweighs = nuisances.curve[:-1], matcher.metric.name == "propensity" and not nuisances.other_log_odds
    models = nuisances.outcomes
    sums = scores.map(lambda each: _sums(each, earlier, models, reweighs, study)).total(add, fan_in=16)
    units = np.array([checkpoint.seen for checkpoint in nuisances.curve])
    return [_settling(own, units, study.places) for own in sums]


def _sums(
    comparisons: Several[Scored], earlier: list[Checkpoint], models: OutcomeModels, reweighs: bool, study: Study
) -> Several[_Sums]:
    predicted, partition = comparisons[0].predicted, comparisons[0].partition
    rows, groups = partition.rows, len(study.groups)
    codes = earlier[0].codebook.codes(Covariates(rows, study.encoding))
    level = 0 if partition.fixed_effects is None else partition.fixed_effects[:, None]
    predictions = [
        models.completed(each.corrected(codes, rows.fold, predicted.summed - level), partition) for each in earlier
    ]
    log_odds = [each.log_odds(codes, rows.fold) if reweighs else rows.log_odds for each in earlier]

    def inverse_propensity(own_log_odds: Array | None, scored: Scored) -> Array:
        """The population's units for each unit of one's own arm."""
        assert own_log_odds is not None
        chances = propensities_of(own_log_odds)
        return (chances @ study.membership[scored.arm - 1] / own_arm(chances, rows.arm))[partition.units.row]

    def sums_of(scored: Scored) -> _Sums:
        last, last_scores, parts = inverse_propensity(rows.log_odds, scored), scored.arm_scores(), []
        for own, own_log_odds in zip([*predictions, predicted.final], [*log_odds, rows.log_odds], strict=True):
            ratio = (inverse_propensity(own_log_odds, scored) / last).clip(1 / _MOST_RATIO, _MOST_RATIO)
            modelled, residuals = scored.modelled(own), scored.weighted_residuals(own) * ratio[:, None, None]
            changes = modelled + residuals - last_scores
            changes[:, EFFECT] -= changes[:, CONTROL_MEAN]
            weights = scored.on_own_side(scored.weight * ratio)[:, :, None]
            summands = scored.share[:, None, None], modelled, weights, residuals, changes**2, (residuals**2).cumsum(1)
            parts.append([sum_by(scored.group, each, groups) for each in summands])
        return _Sums(*map(np.array, zip(*parts, strict=True)))

    return comparisons.map(sums_of)


def _settling(by_group: _Sums, units: Array, places: Places) -> Settling:
    sums = _Sums(*(np.array([places.sums(own) for own in each]) for each in vars(by_group).values()))
    means = quotient(sums.modelled, sums.shares) + quotient(sums.residuals, sums.weights)
    changes, noise = means - means[-1], quotient(np.sqrt(sums.squared_changes), sums.shares)
    changes[:, :, EFFECT] -= changes[:, :, CONTROL_MEAN]
    sampling_error = quotient(np.sqrt(sums.squared_residuals[-1]), sums.shares[-1])
    by_chance = np.maximum(noise, np.minimum(_CHANCE * noise, _MOST_BY_CHANCE * sampling_error))
    drifts = (np.abs(changes[0]) > np.maximum(_CHANCE * noise[0], sampling_error)) & (changes * changes[0] > 0)
    by_chance = np.where(drifts, noise, by_chance)  # a step that carries on a clear drift is no chance, however small
    beyond_chance = np.sign(changes) * np.sqrt(np.maximum(changes**2 - by_chance**2, 0))
    is_last_step = (units[:-1] < units[-1]) & (units[1:] == units[-1])
    is_last_step[0] = False  # the first stage's units are few, and learning from them is still quick
    rate = np.where(is_last_step, _LAST_RATE, _EARLIER_RATE)
    left = quotient(beyond_chance[:-1], ((units[-1] / units[:-1]) ** rate - 1)[:, None, None])
    largest = np.take_along_axis(left, np.abs(left).argmax(axis=0)[None], axis=0)[0]
    return Settling(units, changes, largest)
