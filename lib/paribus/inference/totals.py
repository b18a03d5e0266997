"""The sums of the scores, from which the arms' means follow. Adding them up combines the folds.

Here and in the rest of the package, a **place** is the whole population, which comes first, a group or a margin.
A **column** is one of the study's measures.
"""

from dataclasses import dataclass

from paribus.data.study import Study
from paribus.estimator.scores import Scored
from paribus.inference.events import Events
from paribus.numerics.arrays import Additive, Array, Several, quotient, sum_by


@dataclass(frozen=True)
class ScoreSums(Additive):
    """By place, or by fold."""

    units: Array  # that have a share
    shares: Array  # Σ S
    scores: Array  # Σ ψ_a, by side and column

    @classmethod
    def by(cls, key: Array, count: int, share: Array, scores: Array) -> "ScoreSums":
        return cls(sum_by(key, share > 0, count), sum_by(key, share, count), sum_by(key, scores, count))

    @property
    def means(self) -> Array:
        return quotient(self.scores, self.shares[:, None, None])


@dataclass(frozen=True)
class Totals(Additive):
    """Of one comparison."""

    places: ScoreSums
    folds: ScoreSums
    residuals: Array  # Σ [D = a] (S + K) R, by place, side and column
    events: Events

    @classmethod
    def of(cls, scored: Scored, study: Study) -> "Totals":
        units, groups, places = scored.partition.units, len(study.groups), study.places
        residuals = scored.weighted_residuals(scored.predicted.final)
        scores = scored.modelled(scored.predicted.final) + residuals
        by_group = ScoreSums.by(scored.group, groups, scored.share, scores)
        return cls(
            places=ScoreSums(places.sums(by_group.units), places.sums(by_group.shares), places.sums(by_group.scores)),
            folds=ScoreSums.by(scored.partition.rows.fold[units.row], study.folds, scored.share, scores),
            residuals=places.sums(sum_by(scored.group, residuals, groups)),
            events=Events.by_place(units.outcomes, scored.weight, scored.side, scored.group, places),
        )

    @classmethod
    def of_each(cls, comparisons: Several[Scored], study: Study) -> Several["Totals"]:
        return comparisons.map(lambda scored: cls.of(scored, study))

    @property
    def residual_means(self) -> Array:
        """The part of the means that the weighted residuals make."""
        return quotient(self.residuals, self.places.shares[:, None, None])
