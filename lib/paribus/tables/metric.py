"""The coordinates in which distances are measured."""

from dataclasses import dataclass, replace

import numpy as np

from paribus.arrays import Array, project
from paribus.tables.encoding import Encoding

_COLLINEAR = 1e-11  # a direction with less than this share of the largest variance is left out


@dataclass(frozen=True)
class Metric:
    encoding: Encoding
    by_rank: bool
    centre: Array
    scale: Array
    matrix: Array | None = None  # applied last

    @classmethod
    def rough(cls, name: str, encoding: Encoding) -> "Metric":
        """The metric, but for the exact moments that `standardized` and `mahalanobis` need."""
        features = encoding.matched
        if name == "rank":
            return cls(encoding, True, np.full(len(features), 0.5), np.array([f.rank_spread for f in features]))
        if name == "euclidean":
            return cls(encoding, False, np.zeros(len(features)), np.ones(len(features)))
        return cls(encoding, False, np.array([f.mean for f in features]), np.array([f.spread for f in features]))

    def moments(self, features: Array, count: Array, *, crossed: bool) -> Array:
        """Sums over units of the coordinates, in the first row, and of their squares or products."""
        coordinates = self.coordinates(features)
        weighted = coordinates * count[:, None]
        products = weighted.T @ coordinates if crossed else (weighted * coordinates).sum(axis=0)
        return np.vstack([weighted.sum(axis=0), products])

    def standardized(self, moments: Array, units: int) -> "Metric":
        return replace(self, scale=self.scale * np.sqrt(moments[1] / units - (moments[0] / units) ** 2))

    def whitened(self, moments: Array, units: int) -> "Metric":
        variances, axes = np.linalg.eigh(moments[1:] / units - np.outer(moments[0], moments[0]) / units**2)
        kept = variances > _COLLINEAR * variances[-1]
        # The symmetric root keeps each coordinate close to its covariate.
        return replace(self, matrix=(axes[:, kept] / np.sqrt(variances[kept])) @ axes[:, kept].T)

    def stretched(self, matrix: Array | None) -> "Metric":
        if matrix is None:
            return self
        return replace(self, matrix=matrix if self.matrix is None else self.matrix @ matrix)

    def coordinates(self, features: Array) -> Array:
        """One row for each point. Without a covariate that varies, all lie at zero."""
        width = len(self.centre)
        if not width:
            return np.zeros((features.shape[1], 1))
        if self.by_rank:
            features = self.encoding.rank(features[:width])
        coordinates = np.ascontiguousarray(((features[:width] - self.centre[:, None]) / self.scale[:, None]).T)
        return coordinates if self.matrix is None else project(coordinates, self.matrix)
