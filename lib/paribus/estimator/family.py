"""Intervals and p-values that hold for a whole family of effects at once.

They come from the largest absolute t among Gaussian draws with the effects' correlations. Each effect then takes the
same tail of its own t distribution. Šidák's correction, which is for independent effects, bounds them.
"""

import numpy as np

from paribus.estimator.record import Record
from paribus.numerics.arrays import Array, quotient
from paribus.settings import Settings

_DRAWS = 10_000  # at a time
_MOST_ROUNDS = 10
_NUMBERS = 10_000_000  # in all the draws, which makes them fewer for a large family


def adjust_for_families(effects: list[Record], covariance: Array | None, settings: Settings) -> list[Record]:
    """The placebos are a family of their own, so that checking one widens no other interval."""
    is_placebo, adjusted = np.array([row["outcome"] in settings.placebo for row in effects]), dict[int, Record]()
    for rows in filter(len, (np.flatnonzero(~is_placebo), np.flatnonzero(is_placebo))):
        own = None if covariance is None else covariance[rows][:, rows]
        adjusted |= zip(
            rows, adjust_for_family([effects[row] for row in rows], own, settings.level, settings.seed), strict=True
        )
    return [adjusted[row] for row in range(len(effects))]


def adjust_for_family(effects: list[Record], covariance: Array | None, level: float, seed: int) -> list[Record]:
    """The rows with `lower_joint`, `upper_joint` and `p_adjusted`. Without a covariance they count as independent."""
    from scipy.special import ndtr, ndtri, stdtrit

    if len(effects) == 1:
        return [row | _columns(row["lower"], row["upper"], row["p_value"]) for row in effects]
    estimate, error, df, p = np.array(
        [[row[key] for row in effects] for key in ("estimate", "std_error", "df", "p_value")]
    )
    tail, adjusted = 1 - level ** (1 / len(effects)), -np.expm1(len(effects) * np.log1p(-np.minimum(p, 1 - 1e-16)))
    if covariance is not None:
        # The order and the signs follow from the figures, so that naming outcomes or groups otherwise changes no digit.
        order, scale = (
            np.argsort(-quotient(np.abs(estimate), error), kind="stable"),
            quotient(np.copysign(1, estimate), error),
        )
        largest = _largest_t((covariance * np.outer(scale, scale))[order][:, order], seed)
        tail = np.clip(2 * ndtr(-np.quantile(largest, level)), tail, 1 - level)
        beyond = len(largest) - np.searchsorted(largest, -ndtri(p / 2))
        adjusted = np.minimum((beyond + 1) / (len(largest) + 1), adjusted)
    half = -stdtrit(df, tail / 2) * error
    columns = np.column_stack([estimate - half, estimate + half, np.maximum(adjusted, p)]).tolist()
    return [row | _columns(*own) for row, own in zip(effects, columns, strict=True)]


def _columns(lower: float, upper: float, p_value: float) -> Record:
    return {"lower_joint": lower, "upper_joint": upper, "p_adjusted": p_value}


def _largest_t(shared: Array, seed: int) -> Array:
    """Sorted draws. Whatever part of an effect's variance `shared` leaves out is its own."""
    scale = np.maximum(shared.diagonal(), 1) ** -0.5
    correlation = shared * np.outer(scale, scale)
    np.fill_diagonal(correlation, 1 + 1e-6)  # the overall effect is a mean of the groups', so it adds no dimension
    root, random = np.linalg.cholesky(correlation), np.random.default_rng(seed)
    rounds = np.clip(_NUMBERS // (_DRAWS * len(root)), 2, _MOST_ROUNDS)
    return np.sort(
        np.hstack([np.abs(root @ random.standard_normal((len(root), _DRAWS))).max(axis=0) for _ in range(rounds)])
    )
