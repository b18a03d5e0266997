"""A few thousand sampled units of one comparison, for what sums can't show."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from paribus.data.partitions import Covariates
from paribus.data.sample import Sample
from paribus.data.study import Study
from paribus.estimator.scores import NEITHER, sides_of
from paribus.estimator.tilting import Tilting
from paribus.numerics.arrays import Array, rows_by_key
from paribus.numerics.hashing import fraction, mix

_UNITS = 10_000


@dataclass(frozen=True)
class DiagnosticSample:
    """Arrays are by unit."""

    covariates: Covariates
    outcomes: Array  # by measure, less their medians
    cluster: Array | None
    side: Array
    stands_for: Array  # so many of the table's units
    share: Array  # so much of the population. Where the propensities tilt it, some units are drawn to have none.
    is_whole: bool  # whether they are all the table's units
    imputes: bool  # whether some have no outcome

    @classmethod
    def of(
        cls, sample: Sample, arm: int, tilting: Tilting | None, study: Study, most: int = _UNITS
    ) -> "DiagnosticSample":
        side, is_member = sides_of(sample.rows.arm, arm), study.membership[arm - 1][sample.rows.arm]
        first = np.flatnonzero((side != NEITHER) | is_member)[:most]
        sample = sample.take(first)
        is_drawn = fraction(mix(first)) < (tilting.emphasis(sample) if tilting else 1)
        units, stands_for = sample.units, 1 / sample.shares[sample.rows.arm]
        share = is_member[first] * is_drawn * stands_for * (1 if units.weight is None else units.weight)
        covariates, is_whole = Covariates(sample.rows, study.encoding), len(first) < most and stands_for.max() == 1
        return cls(
            covariates,
            units.outcomes,
            units.cluster,
            side[first],
            stands_for,
            share,
            bool(is_whole),
            bool(study.schema.imputed_arms),
        )

    def __len__(self) -> int:
        return len(self.side)

    def take(self, units: Array) -> "DiagnosticSample":
        return DiagnosticSample(
            replace(self.covariates, rows=self.covariates.rows.take(units)),
            self.outcomes[units],
            None if self.cluster is None else self.cluster[units],
            self.side[units],
            self.stands_for[units],
            self.share[units],
            self.is_whole,
            self.imputes,
        )

    @cached_property
    def compared(self) -> "DiagnosticSample":
        """The units whose outcomes count."""
        return self.take(self.side != NEITHER) if (self.side == NEITHER).any() else self

    def of_groups(self, least: int) -> Iterator[tuple[int, "DiagnosticSample"]]:
        """Each group that has so many of the sampled units, with its place."""
        groups = rows_by_key(self.covariates.rows.group)
        return ((group + 1, self.take(members)) for group, members in groups if len(members) >= least)

    @property
    def features(self) -> Array:
        """Those that are matched on, by feature and unit."""
        return self.covariates.features[: len(self.covariates.encoding.matched)]

    @property
    def ranks(self) -> Array:
        return self.covariates.ranks[: len(self.covariates.encoding.matched)]

    @cached_property
    def by_covariate(self) -> dict[str, Array]:
        """Each one's values, with infinity for a missing one."""
        values = np.nan_to_num(self.covariates.rows.values, nan=np.inf)
        return {feature.variable: values[:, feature.source] for feature in self.covariates.encoding.features}

    @cached_property
    def usual_values(self) -> dict[str, Array]:
        """For each covariate, the units that have its commonest value."""
        counted = {name: np.unique(values, return_counts=True) for name, values in self.by_covariate.items()}
        return {name: self.by_covariate[name] == values[counts.argmax()] for name, (values, counts) in counted.items()}

    def count_independent(self, members: Array) -> int:
        """These units, or their clusters."""
        return int(members.sum()) if self.cluster is None else len(np.unique(self.cluster[members]))


def standardized(rows: Array) -> Array:
    """Centred and of length one, or zero if constant."""
    centred = rows - rows.mean(axis=-1, keepdims=True)
    length = np.linalg.norm(centred, axis=-1, keepdims=True)
    return centred / np.where(np.ptp(rows, axis=-1, keepdims=True) > 0, length, np.inf)


def regress(terms: Array, target: Array) -> Array:
    """The slopes on standardized terms."""
    return np.linalg.solve(terms @ terms.T + 1e-6 * np.eye(len(terms)), terms @ target)
