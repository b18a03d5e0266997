"""The coordinates in which distances are measured."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from dataclasses import dataclass, replace
from operator import add

import numpy as np

from paribus.data.encoding import Encoding
from paribus.data.partitions import Covariates, DistinctRows, Partition
from paribus.data.sample import Sample
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.neighbors.tile import Points
from paribus.numerics.arrays import Array, narrow, project, rows_by_key
from paribus.numerics.hashing import fraction, hash_rows, mix

_COLLINEAR = 1e-11  # a direction with less than this share of the largest variance is left out
_MOST_TIES = 32
_LEVEL_SPAN = 0.03  # of the coordinate that breaks such ties
_TIE_SPAN = 2**-8  # added to log-odds by a hash, since a search among many equal ones would take quadratic time
_GRID = 20  # parts of each number
_UNITS_IN_CELL = 5


class Metric(ABC):
    name: str

    @abstractmethod
    def coordinates(self, rows: DistinctRows) -> Array: ...

    def points(self, partition: Partition) -> Points:
        rows = partition.rows
        address = (narrow(np.full(len(rows), partition.number)), np.arange(len(rows), dtype=np.int32))
        return Points(self.coordinates(rows), rows.stratum, rows.fold, rows.count, *address, rows.arm)


@dataclass(frozen=True)
class CovariateMetric(Metric):
    encoding: Encoding
    name: str
    centre: Array
    scale: Array
    matrix: Array | None = None  # applied last
    by_level: bool = False  # whether one more coordinate tells the levels of absorbed categories apart

    @classmethod
    def rough(cls, name: str, encoding: Encoding) -> "CovariateMetric":
        """The metric, but for the exact moments that `standardized` and `mahalanobis` need."""
        features = encoding.matched
        if name == "rank":
            return cls(encoding, name, np.full(len(features), 0.5), np.array([f.rank_spread for f in features]))
        if name == "euclidean":
            return cls(encoding, name, np.zeros(len(features)), np.ones(len(features)))
        return cls(encoding, name, np.array([f.mean for f in features]), np.array([f.spread for f in features]))

    def moments(self, rows: DistinctRows, *, crossed: bool) -> Array:
        """Sums over units of the coordinates, in the first row, and of their squares or products."""
        coordinates = self.coordinates(rows)
        weighted = coordinates * rows.count[:, None]
        products = weighted.T @ coordinates if crossed else (weighted * coordinates).sum(axis=0)
        return np.vstack([weighted.sum(axis=0), products])

    def standardized(self, moments: Array, units: int) -> "CovariateMetric":
        return replace(self, scale=self.scale * np.sqrt(moments[1] / units - (moments[0] / units) ** 2))

    def whitened(self, moments: Array, units: int) -> "CovariateMetric":
        variances, axes = np.linalg.eigh(moments[1:] / units - np.outer(moments[0], moments[0]) / units**2)
        kept = variances > _COLLINEAR * variances[-1]
        # The symmetric root keeps each coordinate close to its covariate.
        return replace(self, matrix=(axes[:, kept] / np.sqrt(variances[kept])) @ axes[:, kept].T)

    def stretched(self, matrix: Array | None) -> "CovariateMetric":
        if matrix is None:
            return self
        return replace(self, matrix=matrix if self.matrix is None else self.matrix @ matrix)

    def coordinates(self, rows: DistinctRows) -> Array:
        coordinates = self._of_covariates(rows)
        if not self.by_level:
            return coordinates
        level = _LEVEL_SPAN * fraction(np.bitwise_xor.reduce(rows.levels, axis=1))[:, None]
        return np.hstack([coordinates, level]) if len(self.centre) else level

    def _of_covariates(self, rows: DistinctRows) -> Array:
        """Without a covariate that varies, all rows lie at zero."""
        width, covariates = len(self.centre), Covariates(rows, self.encoding)
        if not width:
            return np.zeros((len(rows), 1))
        features = covariates.ranks if self.name == "rank" else covariates.features
        coordinates = np.ascontiguousarray(((features[:width] - self.centre[:, None]) / self.scale[:, None]).T)
        return coordinates if self.matrix is None else project(coordinates, self.matrix)


class PropensityMetric(Metric):
    """A coordinate for each treated arm: its log-odds against the control, from models outside the unit's fold."""

    name = "propensity"

    def coordinates(self, rows: DistinctRows) -> Array:
        assert rows.log_odds is not None
        content = hash_rows(rows.values, np.bitwise_xor.reduce(rows.levels, axis=1), 0)
        return rows.log_odds + _TIE_SPAN * fraction(content)[:, None]


def choose_metric(sample: Sample, study: Study) -> str:
    """`auto` searches the learned log-odds, unless the covariates are so few that every unit has close donors."""
    settings, log_odds = study.settings, sample.rows.log_odds
    if settings.metric != "auto":
        return settings.metric
    if log_odds is None or getattr(settings.smoother, "bandwidth", None) is not None:  # that is on the ranks' scale
        return "rank"
    if settings.propensity_model is not None:
        return "propensity"
    is_learned = all(np.ptp(log_odds[members], axis=0).any() for _, members in rows_by_key(sample.rows.fold))
    return "propensity" if is_learned and not _has_close_donors(study) else "rank"


def _has_close_donors(study: Study) -> bool:
    """Whether the smallest arm has several units for each cell of a fine grid over the covariates."""
    cuts = defaultdict[int, int](int)
    for feature in study.encoding.matched:
        cuts[feature.source] += min(len(feature.knots), _GRID) if feature.level is None else 1
    cells = math.prod(max(count, 2) for count in cuts.values()) * max(study.strata, 1)
    return not study.schema.absorbed and cells * _UNITS_IN_CELL <= min(study.donors)


def measure_covariates(name: str, partitions: Blocks[Partition], sample: Sample, study: Study) -> CovariateMetric:
    return replace(_scaled(name, partitions, study), by_level=_levels_would_tie(sample))


def _levels_would_tie(sample: Sample) -> bool:
    """Whether so many rows differ only in an absorbed level that a search among them would take quadratic time."""
    if not sample.rows.levels.size:
        return False
    rows = sample.rows
    alike = hash_rows(rows.values, rows.stratum, 0)
    distinct = np.unique(mix(alike) ^ np.bitwise_xor.reduce(rows.levels, axis=1), return_index=True)[1]
    return bool(np.unique(alike[distinct], return_counts=True)[1].max() > _MOST_TIES)


def _scaled(name: str, partitions: Blocks[Partition], study: Study) -> CovariateMetric:
    metric, crossed = CovariateMetric.rough(name, study.encoding), name == "mahalanobis"
    if name in ("rank", "euclidean") or not study.encoding.matched:
        return metric
    moments = partitions.map(lambda partition: metric.moments(partition.rows, crossed=crossed)).total(add, fan_in=16)
    return (metric.whitened if crossed else metric.standardized)(moments, sum(study.arms))
