"""The fitted model and rule, as plain data that a result stores. It is never a pickle."""

from dataclasses import asdict, dataclass, replace

import numpy as np

from paribus.errors import InputError
from paribus.learners.basis import Basis
from paribus.learners.boosting import Trees
from paribus.numerics.arrays import Array
from paribus.questions.heterogeneity.learner import EffectModel
from paribus.questions.heterogeneity.modifiers import Described, Modifier
from paribus.questions.heterogeneity.rule import Condition, Rule, treats
from paribus.questions.heterogeneity.training import Fit, Problem
from paribus.results.record import Record


@dataclass(frozen=True)
class Predictor:
    modifiers: list[Modifier]
    vectors: dict[str, list[str]]  # the elements of each modifier that is a vector
    model: EffectModel
    rule: Rule

    @classmethod
    def of(cls, fit: Fit, problem: Problem) -> "Predictor":
        study, coefficients = problem.study, fit.model.coefficients.copy()
        coefficients[0] += problem.effect
        vectors = {name: list(own) for name, own in study.elements.items() if own[0] in study.roles.modifiers}
        return cls(problem.modifiers, vectors, replace(fit.model, coefficients=coefficients), fit.rule)

    def predict(self, features: Array) -> tuple[Array, Array]:
        """Each row's effect, and whether to treat it. A number beyond those that were seen counts as the nearest."""
        ends = np.array([[modifier.knots[0], modifier.knots[-1]] for modifier in self.modifiers])
        features = features.clip(ends[:, :1], ends[:, 1:])
        return self.model.predict(Described(features, self.modifiers)), treats(self.rule, features)

    def to_keys(self) -> Record:
        basis, trees = self.model.basis, self.model.trees
        if trees:
            trees = trees._replace(cut=np.nan_to_num(trees.cut, posinf=0))  # JSON has no infinity
        return {
            "modifiers": [asdict(modifier) for modifier in self.modifiers],
            "vectors": self.vectors,
            "atoms": basis.atoms.tolist(),
            "terms": basis.terms.tolist(),
            "coefficients": self.model.coefficients.tolist(),
            "trees": trees and {name: values.tolist() for name, values in trees._asdict().items()},
            "rule": [[condition._asdict() for condition in own] for own in self.rule],
        }

    @classmethod
    def from_record(cls, stored: Record) -> "Predictor":
        """Compiled code checks no index, so they are checked here."""
        try:
            modifiers = [Modifier(**each) for each in stored["modifiers"]]
            atoms, terms = np.array(stored["atoms"], float).reshape(-1, 6), np.array(stored["terms"], np.intp)
            coefficients = np.array(stored["coefficients"], float).reshape(len(terms))
            _check_range(atoms[:, 1], 0, len(modifiers))
            _check_range(terms.reshape(len(coefficients), 4), 0, len(atoms) + 1)
            rule = [[Condition(**condition) for condition in own] for own in stored["rule"]]
            _check_range(np.array([condition.modifier for own in rule for condition in own]), 0, len(modifiers))
            cuts = [condition.cut for own in rule for condition in own]
            of_modifiers = [number for own in modifiers for number in (own.usual, *own.knots, *own.ranks)]
            _check_finite(atoms, coefficients, cuts, of_modifiers)
            if any(len(own.knots) != len(own.ranks) or not own.knots or not own.column for own in modifiers):
                raise ValueError
            trees = _trees(stored["trees"], len(modifiers)) if stored["trees"] else None
            return cls(
                modifiers,
                dict(stored["vectors"]),
                EffectModel(Basis(atoms, terms, np.empty(0)), coefficients, trees),
                rule,
            )
        except (KeyError, TypeError, ValueError, OverflowError):
            raise InputError("The result's model of the effects is damaged. Estimate again.") from None


def _trees(stored: Record, width: int) -> Trees:
    child, axis, cut, value = np.array([stored[name] for name in Trees._fields[:4]], dtype=float)
    nodes, roots = np.arange(len(child)), np.array(stored["roots"], dtype=np.intp)
    is_leaf = child == nodes
    _check_range(child[~is_leaf], nodes[~is_leaf] + 1, len(nodes) - 1)
    _check_range(axis, 0, width)
    _check_finite(cut, value)
    _check_range(roots, 0, len(nodes))
    return Trees(child.astype(np.uint32), axis.astype(np.uint16), np.where(is_leaf, np.inf, cut), value.copy(), roots)


def _check_finite(*parts: Array | list[float]) -> None:
    if not all(np.isfinite(np.array(part, dtype=float)).all() for part in parts):
        raise ValueError


def _check_range(values: Array, least: Array | int, beyond: int) -> None:
    if not ((values >= least) & (values < beyond)).all():
        raise ValueError
