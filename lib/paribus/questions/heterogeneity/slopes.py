"""Least squares of ψ on the modifiers (Semenova and Chernozhukov 2021)."""

from dataclasses import dataclass

import numpy as np

from paribus.numerics.arrays import Array
from paribus.questions.heterogeneity.learner import ScoredUnits, SeriesSums
from paribus.questions.heterogeneity.modifiers import Modifier
from paribus.questions.heterogeneity.training import Problem


@dataclass(frozen=True)
class Slopes:
    terms: list[int]  # the modifiers that have a slope
    centre: Array
    slopes: Array
    inverse: Array  # of the terms' covariance

    @classmethod
    def fit(cls, sums: SeriesSums, problem: Problem) -> "Slopes":
        """The series begins with a constant, and then (x − offset) / scale for each modifier x."""
        count, total = len(problem.modifiers), sums.gram[0, 0]
        linear, (offset, scale) = slice(1, count + 1), problem.basis.atoms[:count, 2:4].T
        means = sums.gram[0, linear] / total
        covariance = sums.gram[linear, linear] / total - np.outer(means, means)
        terms = _independent_terms(covariance, problem.modifiers)
        inverse = np.linalg.inv(covariance[np.ix_(terms, terms)]) / np.outer(scale[terms], scale[terms])
        cross = (sums.cross[linear] - means * sums.cross[0]) / total * scale
        return cls(terms, (offset + means * scale)[terms], inverse @ cross[terms], inverse)

    def summands(self, units: ScoredUnits) -> tuple[Array, Array]:
        """By unit and term: S β + Σ⁻¹ x (ψ − S xᵀβ), whose sum over Σ S is β; and the loadings Σ⁻¹ x."""
        centred = units.features[:, self.terms] - self.centre
        loadings, residuals = centred @ self.inverse, units.scores - units.share * (centred @ self.slopes)
        return units.share[:, None] * self.slopes + loadings * residuals[:, None], loadings


def _independent_terms(covariance: Array, modifiers: list[Modifier]) -> list[int]:
    """All but a category's commonest level, which is its reference, and what repeats earlier terms."""
    unexplained, terms = covariance.copy(), []
    for place, modifier in enumerate(modifiers):
        is_reference = modifier.level is not None and (not place or modifiers[place - 1].column != modifier.column)
        if not is_reference and unexplained[place, place] > 1e-9 * max(covariance[place, place], 1e-3):
            unexplained -= np.outer(unexplained[place], unexplained[place]) / unexplained[place, place]
            terms.append(place)
    return terms
