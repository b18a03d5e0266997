"""The second pass: each unit's influence on every effect that it takes part in."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from paribus.inference.averages import LAYERS, MEMBER, SCORE, SHARE, WEIGHT, Influence
from paribus.numerics.arrays import Array
from paribus.panels.regression.arms import COHORT, SIDES, SIGNS, Arms
from paribus.panels.regression.fitting import Fits


@dataclass(frozen=True)
class Scoring:
    place: Array  # of each of the design's effects among those that have an answer. The rest are by that place.
    fits: Fits
    mass: Array  # Σ v, by role
    has_leverage: Array  # by donor arm: whether its units are so few that its slopes follow their noise
    has_clusters: bool

    def influence(self, all_arms: Iterable[Arms], sources: Array) -> Influence | None:
        all_arms = list(all_arms)
        if not all_arms:
            return None
        effects = np.unique(np.concatenate([self.place[arms.effects] for arms in all_arms]))
        values, arms_on_a_side = np.zeros((LAYERS, len(effects), len(sources))), self.mass.shape[1] // 2
        for arms in all_arms:
            at, side = self.place[arms.effects], SIDES[arms.role]
            rows, share = np.searchsorted(effects, at), arms.weight / self.mass[at, arms.role, None]
            if arms.role == COHORT:
                weight, residuals = share, self._departures(arms, at)
                values[MEMBER, rows] = share
            else:
                weight, residuals = self._weights_and_residuals(arms, at, share)
            values[SCORE + side, rows] = SIGNS[arms.role] * weight * residuals
            values[WEIGHT + side, rows] = np.abs(weight) / arms_on_a_side
            values[SHARE + side, rows] = share / (arms_on_a_side if self.has_clusters else 1)
        return Influence(effects, sources, values)

    def _departures(self, arms: Arms, at: Array) -> Array:
        """Of each unit's own imputed effect from the mean effect."""
        fits, signs = self.fits, SIGNS[1 : self.mass.shape[1]]
        slopes = signs @ fits.slopes[at]
        level = (fits.mean[at] - (fits.slopes[at] * fits.centre[at]).sum(axis=2)) @ signs - fits.estimate[at]
        return arms.outcome + np.column_stack([level, slopes]) @ arms.terms[: slopes.shape[1] + 1]

    def _weights_and_residuals(self, arms: Arms, at: Array, share: Array) -> tuple[Array, Array]:
        fits, own = self.fits, (at, arms.role - 1)
        centre, terms = fits.centre[own], arms.terms[: fits.centre.shape[2] + 1]

        def line(level: Array, slopes: Array) -> Array:
            return np.column_stack([level - (slopes * centre).sum(axis=1), slopes]) @ terms

        residuals = arms.outcome - line(fits.mean[own], fits.slopes[own])
        if len(terms) == 1:
            return share, residuals
        # The slopes take a share h of a unit's noise. R / √(1 − h) gives that back. Near h = 1 there is nothing left to
        # scale, so the power rises to that of the residual from slopes that didn't see the unit, R / (1 − h).
        for arm in np.flatnonzero(self.has_leverage[own]):
            centred = terms[1:] - centre[arm, :, None]
            leverage = arms.weight[arm] * np.einsum("tu,tu->u", fits.inverse[at[arm], own[1]] @ centred, centred)
            h = np.minimum(leverage / (1 - share[arm]), 1 - 1e-9)
            residuals[arm] /= (1 - h) ** ((1 + h) / 2)
        return arms.weight * line(1 / self.mass[at, arms.role], fits.tilt[own]), residuals
