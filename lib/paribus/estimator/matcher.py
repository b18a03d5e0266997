"""Plan the matching: the metric, the smoother with its defaults, and the index."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from paribus.data.partitions import Partition
from paribus.data.sample import Sample
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.estimator.folds import cross_fits_weights
from paribus.estimator.metric import Metric, PropensityMetric, choose_metric, measure_covariates
from paribus.estimator.smoothers import Neighbors
from paribus.estimator.smoothers.base import DistanceSmoother, Smoother
from paribus.neighbors.ann import Ann
from paribus.neighbors.exact import Exact
from paribus.neighbors.index import Index
from paribus.neighbors.spacing import Spacing
from paribus.neighbors.tile import PlanningSample, Points

_EXACT_DIMENSION = 7  # beyond this a k-d tree visits, and a cell's margin holds, most of the donors
_EXACT_WIDTH = 24  # axis-parallel boxes fit a few dimensions badly where those lie across many columns
_AUTO_PROBES = 3  # in so many dimensions the donors that more would find are hardly nearer
_BRUTE_FORCE = 3e10  # pairs times coordinates: a few seconds


@dataclass(frozen=True)
class Matcher:
    metric: Metric
    smoother: Smoother
    index: Index
    reason: str  # for that index
    sample: PlanningSample
    audited: bool  # whether the index is to measure how near its donors are
    nearest: "Matcher | None" = None  # finds the nearest donor, for a caliper

    @property
    def cross_fitted(self) -> bool:
        return self.sample.folds > 1


def plan_matching(partitions: Blocks[Partition], sample: Sample, study: Study) -> Matcher:
    """A caliper is always a distance between covariates: under the propensity metric, between their ranks."""
    settings, name = study.settings, choose_metric(sample, study)
    plain_metric = measure_covariates("rank" if name == "propensity" else name, partitions, sample, study)

    def plan(metric: Metric, smoother: Smoother, folds: int) -> Matcher:
        planning = _planning_sample(sample, metric, folds, study)
        smoother = smoother.with_defaults(planning)
        index, reason = _choose_index(settings.index, smoother, planning)
        return Matcher(metric, smoother, index, reason, planning, index.approximate)

    if name == "propensity":  # the log-odds are cross-fitted already
        matcher = plan(PropensityMetric(), settings.smoother, folds=1)
    else:
        vector_of = {element: vector for vector, elements in study.elements.items() for element in elements}
        covariates = list(dict.fromkeys(vector_of.get(own, own) for own in study.roles.covariates))
        columns = [vector_of.get(feature.variable, feature.variable) for feature in study.encoding.matched]
        metric = plain_metric.stretched(settings.smoother.stretch(covariates, columns))
        matcher = plan(metric, settings.smoother, study.folds if cross_fits_weights(sample, study) else 1)
    if settings.caliper is None:
        return matcher
    return replace(matcher, nearest=replace(plan(plain_metric, Neighbors(1), folds=1), audited=False))


def _planning_sample(sample: Sample, metric: Metric, folds: int, study: Study) -> PlanningSample:
    rows, units = sample.rows, sample.units
    points = Points(metric.coordinates(rows), rows.stratum, rows.fold, rows.count, units.partition, units.row, rows.arm)
    once = np.sort(np.unique(points.address, return_index=True)[1])
    arms = tuple(points.take(once[rows.arm[once] == arm]) for arm in range(len(study.arms)))
    seen = [1 - (1 - share) ** arm.count.astype(float) for share, arm in zip(sample.shares, arms, strict=True)]
    return PlanningSample(
        arms,
        tuple(1 / chance for chance in seen),
        study.arms,
        folds,
        study.settings.seed,
        study.cell_size,
        tuple(float(arm.coordinates[:4096].var(axis=0).mean()) for arm in arms),
        all_pairs=len(study.settings.population_sides) > 1,
        without_outcomes=len(study.schema.imputed_arms),
    )


def _choose_index(asked: Any, smoother: Smoother, sample: PlanningSample) -> tuple[Index, str]:
    if not isinstance(smoother, DistanceSmoother):
        return Index(), "a forest needs none"
    if asked != "auto":
        return asked, "it was asked for"
    if sample.width <= _EXACT_DIMENSION:
        return Exact(), "there are few coordinates"
    if _pairs_within_strata(sample) * sample.width <= _BRUTE_FORCE:
        return Exact(), "there are few pairs to compare"
    dimension = max(Spacing.measure(sample, arm).dimension for arm in sample.arms)
    reason = f"the {sample.width} coordinates span about {dimension:.0f} dimensions"
    return Exact() if dimension <= _EXACT_DIMENSION and sample.width <= _EXACT_WIDTH else Ann(_AUTO_PROBES), reason


def _pairs_within_strata(sample: PlanningSample) -> float:
    strata, stratum = np.unique(np.concatenate([arm.stratum for arm in sample.points]), return_inverse=True)
    parts = np.split(stratum, np.cumsum([len(points) for points in sample.points]))
    sizes = [np.bincount(part, own, len(strata)) for part, own in zip(parts, sample.stands_for, strict=False)]
    return float(sum(sizes[arm] @ sizes[other] for arm in sample.arms for other in sample.served_by(arm)))
