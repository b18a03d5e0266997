"""Confounded doses with a known curve. Each design takes a size and a seed, and returns one draw."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from harness import sized


@dataclass
class Draw:
    data: pd.DataFrame  # with the dose d and the outcome y
    settings: dict
    curve: Callable  # the population's mean outcome at some doses


def draw(x, dose, outcome, curve, structure=(), **settings):
    columns = {f"x{at}": column for at, column in enumerate(x)}
    data = pd.DataFrame(dict(d=dose, y=outcome, **columns, **dict(structure)))
    return Draw(data, dict(covariates=list(columns), **settings), curve)


def bending(n, seed):
    """A normal dose whose effect levels off. Those who get more also gain more from it."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((3, n))
    dose = 5 + 0.4 * x[0] + 0.3 * np.tanh(2 * x[1]) + rng.standard_normal(n)

    def curve(d):
        return 2 * np.tanh((d - 4.5) / 1.5)

    rest = x[0] + np.sin(1.5 * x[1]) + 0.5 * x[1] * x[2] + 0.3 * x[0] * (dose - 5)
    return draw(x, dose, curve(dose) + rest + rng.standard_normal(n), curve)


def skewed(n, seed):
    """A lognormal dose with falling returns, and a positive outcome whose noise grows with its mean."""
    rng = np.random.default_rng(seed)
    x = np.array([rng.standard_normal(n), rng.random(n), rng.random(n) < 0.4])
    dose = np.exp(2 + 0.3 * x[0] + 0.5 * x[1] - 0.3 * x[2] + 0.8 * rng.standard_normal(n))

    def curve(d):
        return 10 + 3 * np.log1p(d)

    kind = np.exp(0.25 * x[0] - 0.25**2 / 2) * (0.7 + 0.6 * x[1]) * (1.08 - 0.2 * x[2])  # its mean is 1
    return draw(x, dose, curve(dose) * kind * rng.gamma(16, 1 / 16, n), curve)


def mostly_zero(n, seed):
    """Half get no discount, and any discount at all lifts a yes/no outcome."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (3, n))
    gets_one = rng.random(n) < expit(x[0] + 0.8 * np.abs(x[1]) - 0.4)
    dose = gets_one * 30 * rng.beta(2 + 0.6 * x[0], 2.5 - 0.5 * x[2])

    def curve(d):
        return 0.35 + 0.08 * (d > 0) + 0.15 * np.sin(d / 20)

    chance = curve(dose) + 0.15 * x[0] + 0.2 * (np.abs(x[1]) - 0.5) + 0.08 * x[2]
    return draw(x, dose, (rng.random(n) < chance).astype(int), curve)


def few_doses(n, seed):
    """Four sizes of a voucher, unevenly spaced, of which the largest does no more good."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((3, n))
    leaning = 0.6 * x[0] + 0.5 * (x[1] > 0) + rng.logistic(size=n)
    dose = np.array([0, 5, 10, 25])[np.searchsorted([-0.7, 0.4, 1.5], leaning)]

    def curve(d):
        return np.interp(d, [0, 5, 10, 25], [1, 1.6, 1.9, 1.8])

    rest = x[0] + ((x[1] > 0) - 0.5) + 0.4 * (x[2] ** 2 - 1) + 0.02 * dose * x[0]
    return draw(x, dose, curve(dose) + rest + rng.standard_t(6, n), curve)


def by_store(n, seed):
    """Each store of ten customers has one price, and its own luck."""
    rng = np.random.default_rng(seed)
    store = np.arange(n) // 10
    size, luck, whim = rng.standard_normal((3, store[-1] + 1))[:, store]
    x, dose = np.array([size, rng.standard_normal(n)]), 10 + 4 * expit(0.4 * size + 1.2 * whim)

    def curve(d):
        return 20 - 0.1 * (d - 8) ** 2

    outcome = curve(dose) + size + 0.5 * x[1] + 0.5 * luck + rng.standard_normal(n)
    return draw(x, dose, outcome, curve, {"store": store}, cluster="store")


def seasonal(n, seed):
    """An even dose whose effect rises and falls twice, which the first choice of knots is too coarse for."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((2, n))
    dose = 10 * expit(0.5 * x[0] + rng.logistic(size=n))

    def curve(d):
        return np.sin(1.2 * d)

    return draw(x, dose, curve(dose) + x[0] + 0.5 * x[0] * x[1] + rng.standard_normal(n), curve)


def scored(n, seed):
    """For a large table: the dose follows another team's model of the outcome, whose score wasn't kept."""
    rng, fixed = np.random.default_rng(seed), np.random.default_rng(4)
    x, weights = rng.standard_normal((16, n)), fixed.normal(0, 1, (12, 16)) * (fixed.random((12, 16)) < 0.2)
    slopes, offsets = fixed.normal(0, 0.45, 12), fixed.normal(0, 0.7, (12, 1))

    def score_of(x):
        return slopes @ np.maximum(weights @ x + offsets, 0)

    population = score_of(np.hstack([half := fixed.standard_normal((16, sized(500_000))), -half]))
    score = (score_of(x) - population.mean()) / population.std()
    dose = 20 * expit(0.7 * np.tanh(score) + rng.logistic(size=n) * 0.7)

    def curve(d):
        return 0.5 * np.sin(d / 8)

    return draw(x, dose, curve(dose) + score * (0.5 + 0.02 * dose) + 0.3 * x[0] + rng.standard_normal(n), curve)


def timed(n, seed):
    """Five covariates, like the table that the plain run is timed on."""
    rng = np.random.default_rng(seed)
    x = rng.random((5, n))
    dose = 10 * expit(x[0] + x[1] - 1 + 0.7 * rng.logistic(size=n))
    rest = np.sin(2 * np.pi * x[0]) + 2 * (x[1] - 0.5) + 4 * (x[2] - 0.5) * (x[3] - 0.5)
    return draw(x, dose, np.log1p(dose) + rest + rng.standard_normal(n), np.log1p)


def true_slope(design):
    """Over the doses of two million units."""
    drawn = design(sized(2_000_000 if design is not scored else 500_000), 2**31)
    return np.polyfit(drawn.data.d, drawn.curve(drawn.data.d.to_numpy()), 1)[0]


SMALL = {own.__name__: own for own in (bending, skewed, mostly_zero, few_doses, by_store, seasonal)}
