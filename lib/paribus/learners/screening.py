"""Find the few products and absolute values of columns that matter, where the series can't afford them all."""

import math

import numpy as np

from paribus.data.partitions import Covariates
from paribus.learners.basis import Basis, Term, absolute, tamed
from paribus.learners.summed import arm_indicators
from paribus.numerics.arrays import Array

_LEAST_T = 3.2
_MOST_TERMS = 30
_TRIED = 12  # of the likeliest terms, before all are ranked anew
_ROUNDS = 6


def screen_terms(covariates: Covariates, outcome: Array, arms: int) -> list[Term]:
    """Add terms to a linear model one at a time, while a term's t against the residuals is beyond chance."""
    features = covariates.encoding.features
    atoms = [tamed(features, j) for j in range(len(features))]
    kinks = [absolute(features, j) for j, feature in enumerate(features) if len(feature.knots) > 2]
    left, right = np.triu_indices(len(atoms))

    def values_of(terms: list[Term]) -> Array:
        return Basis.of([terms]).values(covariates)

    x, folded = values_of([(atom,) for atom in atoms]), values_of([(kink,) for kink in kinks])[1:]
    explained, residuals = _orthonormal(np.vstack([x, arm_indicators(covariates.rows.arm, arms).T])), outcome.copy()
    x, units = x[1:], len(outcome)
    if units < 2 * len(explained) + _MOST_TERMS:
        return []
    squares = (x**2 @ (x**2).T - (x @ x.T) ** 2 / units)[left, right]
    spreads = np.sqrt(np.maximum(np.append(squares, folded.var(axis=1) * units), 1e-6 * units))
    least = max(_LEAST_T, math.sqrt(2 * math.log(len(spreads))))  # the largest t among that many idle terms
    residuals -= explained @ residuals @ explained
    rounding, chosen = 1e-12 * (outcome @ outcome), list[Term]()
    for _ in range(_ROUNDS):
        products = np.append((x * residuals @ x.T)[left, right], folded @ residuals)
        likeliest = np.argsort(
            -np.round(np.abs(products) / spreads / (np.linalg.norm(residuals) or 1), 9), kind="stable"
        )
        terms: list[Term] = [
            (atoms[left[at]], atoms[right[at]]) if at < len(left) else (kinks[at - len(left)],)
            for at in likeliest[:_TRIED]
        ]
        values, before = values_of(terms)[1:], len(chosen)
        values -= values @ explained.T @ explained
        while len(chosen) < _MOST_TERMS and residuals @ residuals > rounding:
            sizes = np.linalg.norm(values, axis=1)
            sizes = np.where(sizes > 1e-3 * units**0.5, sizes, np.inf)
            gains = np.abs(values @ residuals) / sizes
            usual = np.sqrt(np.maximum(residuals @ residuals - gains**2, 0) / (units - len(explained)))
            robust = (
                np.linalg.norm(values * residuals, axis=1) / sizes
            )  # or a term that fits one wild outcome would pass
            gains *= gains > least * np.maximum(usual, robust)
            best = int(np.argmax(np.round(gains / np.linalg.norm(residuals), 9)))
            if not gains[best]:
                break
            direction = values[best] / sizes[best]
            residuals -= direction @ residuals * direction
            values -= np.outer(values @ direction, direction)
            explained = np.vstack([explained, direction])
            chosen.append(terms[best])
        if len(chosen) == before:
            break
    return chosen


def _orthonormal(rows: Array) -> Array:
    variances, axes = np.linalg.eigh(rows @ rows.T)
    kept = variances > 1e-9 * variances[-1]
    return (axes[:, kept] / np.sqrt(variances[kept])).T @ rows
