"""Least squares and ridge regression, from the normal equations alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from paribus.numerics.arrays import Array

_COLLINEAR = 1e-11
_FAMILY_ROUNDS = 2
_TERM_ROUNDS = 3
_TAIL = 0.5  # how firmly a term's penalty is held to its family's


@dataclass(frozen=True)
class Equations:
    """One arm's sums of squares and products, about their means."""

    units: float
    means: Array
    mean_outcome: float
    gram: Array
    cross: Array
    squares: float

    @classmethod
    def centred(cls, gram: Array, cross: Array, squares: float) -> "Equations":
        """From plain sums, whose first term is the constant."""
        units = gram[0, 0]
        means, mean = gram[0, 1:] / units, cross[0] / units
        centred = gram[1:, 1:] - units * np.outer(means, means)
        return cls(units, means, mean, centred, cross[1:] - units * means * mean, max(squares - units * mean**2, 0.0))

    def with_intercept(self, slopes: Array) -> Array:
        return np.append(self.mean_outcome - self.means @ slopes, slopes)


def least_squares(arm: Equations) -> Array:
    """The coefficients. Directions that the data don't determine get none."""
    variances, axes = np.linalg.eigh(arm.gram)
    kept = variances > _COLLINEAR * max(variances.max(initial=0), arm.units * 1e-3)
    return arm.with_intercept(axes[:, kept] @ (arm.cross @ axes[:, kept] / variances[kept]))


def ridge(arms: Sequence[Equations], family: Array, units: int | None = None, least_spread: float = 0) -> Array:
    """Each arm's coefficients: slopes that the arms share, plus its own departures from them.

    An effect is usually simpler than the outcome, so an arm borrows from the others where it has few units.
    Shrinking a slope biases the effect by that much times the covariate's imbalance, so those slopes are spared.
    An arm gets no departure on a curved term whose spread in that arm is under `least_spread` of that in all the arms.
    It would be set by a few units at the arm's edge, and be carried far beyond them.
    """
    pooled = sum(arm.units for arm in arms)
    scale = units / pooled if units else 1  # for the noise's degrees of freedom
    least = np.max([_imbalance(arms[0], treated) for treated in arms[1:]], axis=0) * (family == 0)
    gram, cross = np.sum([arm.gram for arm in arms], axis=0), np.sum([arm.cross for arm in arms], axis=0)
    shared = shrunken_slopes(gram, cross, sum(arm.squares for arm in arms), pooled * scale, family, least)

    def with_departures(arm: Equations) -> Array:
        cross = arm.cross - arm.gram @ shared
        squares = arm.squares - shared @ (arm.cross + cross)
        variances = arm.gram.diagonal().clip(0) / arm.units
        own, slopes = (family == 0) | (variances >= least_spread**2 * gram.diagonal() / pooled), shared.copy()
        slopes[own] += shrunken_slopes(
            arm.gram[np.ix_(own, own)], cross[own], squares, arm.units * scale, family[own], least[own]
        )
        return arm.with_intercept(slopes)

    return np.array([with_departures(arm) for arm in arms])


def _imbalance(control: Equations, treated: Equations) -> Array:
    """Each term's squared standardized difference between the arms, less three standard errors' worth of chance."""
    variances = (control.gram + treated.gram).diagonal() / (control.units + treated.units)
    squared = (treated.means - control.means) ** 2 / np.maximum(variances, 1e-3)
    beyond_chance: Array = np.maximum(squared - 9 / control.units - 9 / treated.units, 0)
    return beyond_chance


def shrunken_slopes(gram: Array, cross: Array, squares: float, units: float, family: Array, least: Array) -> Array:
    """Ridge regression, under penalties that maximise the marginal likelihood.

    MacKay's updates first find one penalty for each family of terms. Then each term gets its own, held towards its
    family's, so that a few strong terms escape the shrinkage of many idle ones. No prior falls below `least`.
    """
    slopes = np.zeros(len(family))
    # Each slope's prior variance over the noise's: the inverse of its penalty. It starts low, and evidence raises it.
    prior = np.full(len(family), 0.05 / max(len(family), 1))
    for step in range(_FAMILY_ROUNDS + _TERM_ROUNDS + 1 if len(family) and squares > 0 else 0):
        prior = np.maximum(prior, least)
        root = np.sqrt(prior)
        system = gram * root * root[:, None]
        system.flat[:: len(root) + 1] = 1 + system.diagonal() * (1 + _COLLINEAR)
        factor, failed = lapack.dpotrf(system.T, lower=True, overwrite_a=True)
        if failed:  # rounding has overtaken the penalties, so the last round's fit is as close as can be
            break
        inverse = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        slopes = root * (inverse @ (root * cross) @ inverse)
        noise = max(squares - cross @ slopes, 1e-10 * squares) / max(units - 1, 1)
        signal, determined = slopes**2 / noise, np.clip(1 - np.einsum("ij,ij->j", inverse, inverse), 1e-12, 1)
        typical = (np.bincount(family, signal / prior) / np.bincount(family, determined / prior).clip(1e-300))[family]
        own = (signal + _TAIL * typical) / (determined + _TAIL)
        prior = (typical if step < _FAMILY_ROUNDS else own).clip(1e-6 / units, 1e9 / units)
    return slopes
