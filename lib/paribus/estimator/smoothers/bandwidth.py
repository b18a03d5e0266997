"""Bandwidths: checking a given one, choosing one, and forecasting the work that it brings."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from paribus.errors import InputError, quoted
from paribus.neighbors.tile import PlanningSample
from paribus.numerics.arrays import Array
from paribus.options import check_number

_AFFORDABLE_PAIRS = 2e9  # about a minute of one core
_AFFORDABLE_DONORS = 2_000  # for each recipient: linear work, however large the table
_SUGGESTED_DONORS = 200


def checked(bandwidth: Any) -> Any:
    """The bandwidth as a number, a tuple, or a tuple of tuples."""
    try:
        values = np.array(bandwidth, dtype=float)
    except (TypeError, ValueError):
        values = np.empty((0, 0, 0))
    if values.ndim > 2 or not values.size or isinstance(bandwidth, str | bool):
        raise InputError(f"bandwidth must be a number, one number for each covariate or a matrix, not {bandwidth!r}.")
    if values.ndim < 2:
        for value in values.ravel().tolist():
            check_number("bandwidth", value, 1e-100, 1e100)
        return tuple(values.tolist()) if values.ndim else float(values)
    square = values.shape[0] == values.shape[1] and np.isfinite(values).all()
    if not (square and np.allclose(values, values.T, rtol=1e-9, atol=0) and np.linalg.eigvalsh(values)[0] > 0):
        raise InputError("A bandwidth matrix must be square, symmetric and positive definite.")
    return tuple(map(tuple, values.tolist()))


def stretch(bandwidth: tuple[Any, ...], covariates: Sequence[str], columns: Sequence[str]) -> Array:
    """H^(-1/2) over the coordinates. A covariate's further coordinates, such as a category's, share its entry.

    The last covariates may be modifiers that were given no entry. They get the widest.
    """
    values, lacking = np.array(bandwidth), max(len(covariates) - len(bandwidth), 0)
    if values.ndim == 2:
        matrix = np.pad(values, (0, lacking)) + np.diag([0] * len(values) + [values.diagonal().max()] * lacking)
    else:
        values = np.pad(values, (0, lacking), "maximum")
        matrix = np.diag(values**2)
    source = np.array([covariates.index(column) for column in columns], dtype=np.intp)
    first = np.array([columns.index(column) == place for place, column in enumerate(columns)])
    matrix = np.where(np.outer(first, first) | np.eye(len(columns), dtype=bool), matrix[np.ix_(source, source)], 0)
    scales, axes = np.linalg.eigh(matrix)
    return (axes / np.sqrt(scales)) @ axes.T if values.ndim == 2 else np.diag(1 / values[source])


def check_size(bandwidth: Any, covariates: Sequence[str], modifiers: Sequence[str]) -> None:
    """`modifiers` are those that are no covariates. They may have entries too."""
    if isinstance(bandwidth, tuple) and len(bandwidth) not in (len(covariates), len(covariates) + len(modifiers)):
        raise InputError(
            f"bandwidth has {len(bandwidth)} entries, for {len(covariates)} covariates ({quoted(covariates)}). "
            "Give one number, or one for each covariate."
        )


def automatic(sample: PlanningSample, arm: int, donors: float) -> float:
    """The radius that holds `donors` · n^(2/(2+d)) donors where they are uniform. It shrinks like n^(-1/(2+d))."""
    width = sample.width
    side = math.sqrt(12 * sample.variance[arm])
    log_ball = width / 2 * math.log(math.pi) - math.lgamma(1 + width / 2)
    return float(side * math.exp((math.log(donors) - log_ball) / width) * sample.units[arm] ** (-1 / (2 + width)))


def refuse_quadratic(radius: float, sample: PlanningSample, *, relative: bool) -> None:
    """Forecast the pairs within a fixed radius from the sample, and refuse a run that would pair nearly everyone."""
    points = [float(weights.sum()) for weights in sample.stands_for]
    pairs = sum(points[arm] * points[other] for arm in sample.arms for other in sample.served_by(arm))
    if pairs <= _AFFORDABLE_PAIRS:
        return
    recipients = sample.some_recipients(1, 400)
    donors = sample.points[1].take(np.arange(min(10_000, len(sample.points[1]))))
    near, far = (arm.coordinates - donors.coordinates[0] for arm in (recipients, donors))
    squares = (near**2).sum(axis=1)[:, None] - 2 * near @ far.T + (far**2).sum(axis=1)
    squares[recipients.stratum[:, None] != donors.stratum] = np.inf
    every = pairs / sum(points)  # donors for each recipient, if all were in reach
    share = float((squares <= radius**2).mean())
    if share * every <= _AFFORDABLE_DONORS or share * every * sum(points) <= _AFFORDABLE_PAIRS:
        return
    rank = int(squares.size * _SUGGESTED_DONORS / every)
    enough = math.sqrt(max(np.partition(squares.ravel(), rank)[rank], 1e-12 * radius**2))
    advice = f"Multiply the bandwidths by {enough:.2g} (a matrix by its square)" if relative else ""
    raise InputError(
        f"This bandwidth would give each recipient about {share * every:,.0f} donors, or "
        f"{share * every * sum(points):.1e} pairs in all, and the run would take quadratic time. "
        f"{advice or f'A bandwidth of {enough:.2g} would do. Use that'}, or leave it out for the automatic one."
    )
