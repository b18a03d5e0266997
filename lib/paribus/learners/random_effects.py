"""The series for units in clusters. A cluster's units share a shock, so together they say less than their number.

Fitted as if they were independent, the series would explain each cluster's shock by that cluster's own covariates,
and predict new clusters worse than the mean does. Generalised least squares gives a cluster's mean its due weight.
"""

import numpy as np

from paribus.data.partitions import Covariates
from paribus.learners.summed import Regression, own_arm, triangle
from paribus.numerics.arrays import Array, rows_by_key, run_starts, sum_by
from paribus.numerics.hashing import mix


def fit_with_clusters(series: Regression, covariates: Covariates, outcome: Array, cluster: Array) -> Array:
    """Each arm's coefficients."""
    unit_arm = covariates.rows.arm.astype(np.intp)
    _, first, cell = np.unique(mix(cluster) + covariates.rows.arm, return_index=True, return_inverse=True)
    size, cell_arm, width = np.bincount(cell), unit_arm[first], len(series.basis)
    # The terms and then the outcome: their products in each arm, and their sums in each arm of each cluster.
    products, totals = np.zeros((series.arms, width + 1, width + 1)), np.zeros((len(size), width + 1))
    for arm, members in rows_by_key(unit_arm):
        for rows, values in series.basis.chunks(covariates, members[np.argsort(cell[members], kind="stable")]):
            values, starts = np.vstack([values, outcome[rows]]), run_starts(cell[rows])
            products[arm] += values @ values.T
            totals[cell[rows[starts]]] += np.add.reduceat(values, starts, axis=1).T
    # At first all that differs between clusters counts as shock, which errs towards caution.
    residuals = outcome - (np.bincount(unit_arm, outcome) / np.bincount(unit_arm))[unit_arm]
    for _ in range(2):
        ratio = _shock_over_noise(residuals, cell, size)
        shared = totals * np.sqrt(ratio / (1 + size * ratio))[:, None]
        by_arm = (shared[cell_arm == arm] for arm in range(series.arms))
        sums = products - np.array([own.T @ own for own in by_arm])
        coefficients = series.solve((triangle(sums[:, :-1, :-1]), sums[:, :-1, -1:], sums[:, -1, -1:]), 0, len(outcome))
        predicted = series.predict(coefficients, covariates, np.arange(len(outcome)))
        residuals = outcome - own_arm(predicted, unit_arm)
    return coefficients


def _shock_over_noise(residuals: Array, cell: Array, size: Array) -> float:
    """The variance between clusters over that within them, by the analysis of variance."""
    means = sum_by(cell, residuals, len(size)) / size
    within = ((residuals - means[cell]) ** 2).sum() / max(len(cell) - len(size), 1)
    between = (size @ means**2 - len(size) * within) / len(cell)
    return float(np.clip(between / max(within, 1e-300), 0, 1e4)) if len(cell) > len(size) else 0.0
