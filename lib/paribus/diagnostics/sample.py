"""What a few thousand sampled units show, and sums can't: gaps, correlations and slopes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from paribus.data.partitions import Covariates
from paribus.data.sample import Sample
from paribus.data.study import Study
from paribus.estimator.scores import NEITHER, sides_of
from paribus.estimator.tilting import Tilting
from paribus.numerics.arrays import Array, rows_by_key, run_starts
from paribus.numerics.hashing import fraction, mix

_UNITS = 10_000


class Gap(NamedTuple):
    """A stretch of one arm's units that has no unit of the other arm among them."""

    length: float = 0.0  # in units or clusters, over the arm's number for each donor if that is more than one
    share: float = 0.0  # of the arm
    covariate: str | None = None  # that it runs along, or None for the mix that best tells the arms apart


@dataclass(frozen=True)
class DiagnosticSample:
    covariates: Covariates
    outcomes: Array
    cluster: Array | None
    side: Array
    receives: Array  # a draw of the units, by the share that the propensities leave them

    @classmethod
    def of(cls, sample: Sample, arm: int, tilting: Tilting | None, study: Study) -> "DiagnosticSample":
        """Of the units that take part in this arm's comparison."""
        side = sides_of(sample.rows.arm, arm)
        first = np.flatnonzero((side != NEITHER) | study.membership[arm - 1][sample.rows.arm])[:_UNITS]
        sample = sample.take(first)
        receives = fraction(mix(first)) < (tilting.emphasis(sample) if tilting else 1)
        covariates = Covariates(sample.rows, study.encoding)
        return cls(covariates, sample.units.outcomes, sample.units.cluster, side[first], receives)

    def of_groups(self, least: int) -> Iterator[tuple[int, "DiagnosticSample"]]:
        """Each group that has so many of the sampled units, with its place."""
        for group, members in rows_by_key(self.covariates.rows.group):
            if len(members) >= least:
                covariates = replace(self.covariates, rows=self.covariates.rows.take(members))
                cluster = None if self.cluster is None else self.cluster[members]
                yield (
                    group + 1,
                    DiagnosticSample(
                        covariates, self.outcomes[members], cluster, self.side[members], self.receives[members]
                    ),
                )

    @cached_property
    def _matched(self) -> Array:
        return _standardized(self.covariates.features[: len(self.covariates.encoding.matched)])

    def correlations(self, column: int) -> tuple[Array, Array]:
        """Of each matched feature with an outcome: that of the values, and that of the ranks."""
        outcome, features = self.outcomes[:, column], self.covariates.features[: len(self._matched)]
        _, place, counts = np.unique(outcome, return_inverse=True, return_counts=True)
        if len(outcome) - counts.max() < 10:
            return np.zeros(len(features)), np.zeros(len(features))
        # One unit that is extreme in both would make any correlation high.
        usual = np.abs(outcome) <= np.quantile(np.abs(outcome), 0.998)
        ranks = (np.cumsum(counts) - counts / 2)[place]
        return (
            np.abs(_standardized(features[:, usual]) @ _standardized(outcome[usual])),
            np.abs(_standardized(self.covariates.ranks[: len(features)]) @ _standardized(ranks)),
        )

    def slopes(self) -> Array:
        """Of each outcome on the matched features, in their own units, with the treatment held fixed."""
        spreads = self.covariates.features[: len(self._matched)].std(axis=1) * len(self.outcomes) ** 0.5
        arm = self.covariates.rows.arm
        terms = np.vstack([self._matched, _standardized(np.equal.outer(np.unique(arm)[1:], arm).astype(float))])
        return _regress(terms, self.outcomes)[: len(spreads)] / np.where(spreads > 0, spreads, 1)[:, None]

    def longest_gap(self, side: int) -> Gap:
        """Among this side's units and any third arm's, for donors of the other side."""
        donor, features = self.side == 1 - side, self.covariates.encoding.matched
        recipient = ~donor & self.receives
        if not (features and donor.any() and recipient.any()):
            return Gap()
        axes: list[tuple[str | None, Array]] = [(f.variable, x) for f, x in zip(features, self._matched, strict=True)]
        if len(recipient) > 30 * len(features):
            axes.append((None, _regress(self._matched, (~donor).astype(float)) @ self._matched))
        gaps = (self._gap_along(np.round(values, 12), donor, recipient, name) for name, values in axes)
        return max(gaps, key=lambda gap: gap.length)

    def _gap_along(self, values: Array, donor: Array, recipient: Array, name: str | None) -> Gap:
        donors, own = np.sort(values[donor]), np.sort(values[recipient])
        below = np.searchsorted(donors, own)
        alone = below == np.searchsorted(donors, own, side="right")
        if not alone.any():
            return Gap()
        starts = run_starts(below[alone])
        lengths = np.diff(starts, append=alone.sum())
        run = own[alone][starts[lengths.argmax()] :][: lengths.max()]
        members = (values >= run[0]) & (values <= run[-1])
        independent = len(run) if self.cluster is None else len(np.unique(self.cluster[members]))
        return Gap(independent / max(1, len(own) / len(donors)), len(run) / len(own), name)


def _standardized(rows: Array) -> Array:
    """Centred and of length one, or zero if constant."""
    centred = rows - rows.mean(axis=-1, keepdims=True)
    length = np.linalg.norm(centred, axis=-1, keepdims=True)
    return centred / np.where(np.ptp(rows, axis=-1, keepdims=True) > 0, length, np.inf)


def _regress(terms: Array, target: Array) -> Array:
    return np.linalg.solve(terms @ terms.T + 1e-6 * np.eye(len(terms)), terms @ target)
