"""What the propensities do to the population: trimming leaves units out, and the overlap estimand tilts the rest.

Both rest on g = Σ_a 1 / e_a, the variance that a unit brings into the comparisons. For two arms, g = 1 / (e (1 − e)).
"""

from dataclasses import dataclass, replace
from operator import add

import numpy as np

from paribus.data.sample import Sample
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.engines.local import LocalEngine
from paribus.estimator.propensity import PropensityModel, WithPropensities
from paribus.numerics.arrays import Array
from paribus.numerics.histogram import Histogram

_BINS = 1 << 16
_FORECAST_UNITS = 5_000


@dataclass(frozen=True)
class Tilting:
    model: PropensityModel
    least: float  # no unit that is kept has a lower propensity for any arm
    limit: float  # nor a higher g
    overlap: bool
    debiased: bool
    assigned: Array  # as in `Study`

    @classmethod
    def choose(cls, model: PropensityModel, propensities: Blocks[WithPropensities], study: Study) -> "Tilting":
        settings = study.settings
        shape = settings.estimand == "overlap", settings.calibrates and settings.target == "population"
        tilting = cls(model, 0.0, np.inf, *shape, study.assigned)
        if settings.trim != "auto":
            return replace(tilting, least=float(settings.trim or 0))
        assigned = study.assigned
        histograms = propensities.map(
            lambda pair: Histogram.of(_g(pair[1], assigned)[pair[0].partition.units.row], _BINS)
        )
        bins = histograms.total(add, fan_in=16)
        limit = optimal_limit(bins.high, bins.counts)
        return replace(tilting, least=(0.5 - max(0.25 - 1 / limit, 0) ** 0.5) * (1 - 1e-9), limit=limit)

    def trims(self, propensities: Array) -> Array:
        least = of_treatments(propensities, self.assigned).min(axis=1)
        return (least < self.least) | (_g(propensities, self.assigned) > self.limit)

    def overlap_shares(self, propensities: Array) -> Array:
        return 1 / _g(propensities, self.assigned)

    def tilt(self, propensities: Array, arm: Array) -> Array | None:
        """The overlap population's shares are h = 1 / g (Li, Morgan and Zaslavsky 2018; Li and Li 2019).

        (h / e_D)², which is (D − e)² for two arms, has the mean h given X. Errors in e move that mean only in the
        second order, so the interval then holds for the population of the true propensities.
        """
        if not self.overlap:
            return None
        tilt, chances = self.overlap_shares(propensities), of_treatments(propensities, self.assigned)
        return (tilt / chances[np.arange(len(arm)), self.assigned[arm]]) ** 2 if self.debiased else tilt

    def emphasis(self, sample: Sample) -> Array:
        """Each sampled unit's share, over a high one."""
        propensities = self.model.predict(sample.rows)
        tilt = self.tilt(propensities, sample.rows.arm)
        return ~self.trims(propensities) * (1.0 if tilt is None else tilt / np.quantile(tilt, 0.9))


def optimal_limit(g: Array, counts: Array) -> float:
    """The largest γ ≤ 2 · mean(g given g ≤ γ), from ascending g (Crump, Hotz, Imbens and Mitnik 2009).

    Many units with a huge g meet that rule by themselves. So a γ is passed over if it doubles the least variance.
    """
    units, total = np.cumsum(counts, dtype=float), np.cumsum(counts * g)
    variance = total / units**2
    allowed = (g <= 2 * total / units) & (variance <= 2 * variance.min())
    return float(g[allowed].max(initial=g[variance.argmin()]))


def forecast_trimming(sample: Sample, study: Study) -> Array:
    """The share of each arm that automatic trimming would keep, from a few thousand units."""
    sample = sample.thinned(_FORECAST_UNITS)
    g, arm = _g(PropensityModel.fit(sample, study, LocalEngine()).predict(sample.rows), study.assigned), sample.rows.arm
    order = np.argsort(g)
    kept = g <= optimal_limit(g[order], 1 / sample.shares[arm[order]])
    return np.bincount(arm, kept, len(study.arms)) / np.bincount(arm, minlength=len(study.arms)).clip(1)


def of_treatments(propensities: Array, assigned: Array) -> Array:
    """The chance of being given each arm, with or without an outcome."""
    return np.asarray(propensities @ np.eye(assigned.max() + 1)[assigned])


def _g(propensities: Array, assigned: Array) -> Array:
    return (1 / of_treatments(propensities, assigned)).sum(axis=1)
