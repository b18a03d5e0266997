"""An approximate index measures itself: a sample of recipients is searched both ways."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from paribus.engines.base import Blocks
from paribus.neighbors.search.scan import TIE
from paribus.neighbors.tile import PlanningSample, Points, Tile
from paribus.numerics.arrays import Array

_NEIGHBORS = 16
_RECIPIENTS = 150  # of each arm's donors


@dataclass(frozen=True)
class Audit:
    recipients: list[Points]  # by the arm of their donors

    @classmethod
    def draw(cls, sample: PlanningSample) -> "Audit":
        drawn = (sample.some_recipients(arm, _RECIPIENTS) for arm in sample.arms)
        return cls([points.take(np.argsort(points.address)) for points in drawn])

    def found_in(self, tile: Tile) -> tuple[Array, Array]:
        """The audited recipients of this tile, by their number, and the distances to the donors that it offers."""
        audited = self.recipients[tile.arm].address
        rows = np.flatnonzero(np.isin(tile.recipients.address, audited))
        numbers = np.searchsorted(audited, tile.recipients.address[rows]) + sum(map(len, self.recipients[: tile.arm]))
        return numbers, _distances(tile, rows)

    def measure(self, points: Blocks[Points], found: Sequence[tuple[Array, Array]]) -> tuple[float, float]:
        """The share of the nearest donors that the index found, and its donors' mean distance over theirs."""
        exact = points.map(self._in_block).total(lambda a, b: np.sort(np.hstack([a, b]), axis=1)[:, :_NEIGHBORS])
        exact = exact[np.concatenate([numbers for numbers, _ in found])]
        offered = np.concatenate([distances for _, distances in found])
        exists, both = np.isfinite(exact), np.isfinite(exact) & np.isfinite(offered)
        farthest = np.where(exists, exact, 0).max(axis=1, keepdims=True)
        ratio = offered[both].sum() / exact[both].sum() if exact[both].sum() > 0 else 1.0
        recall = (offered <= farthest * (1 + TIE)).sum() / exists.sum() if exists.any() else 1.0
        return float(recall), float(ratio)

    def _in_block(self, points: Points) -> Array:
        arms = [points.take(points.arm == arm) for arm in range(len(self.recipients))]
        return np.vstack([
            _distances(Tile.by_stratum(arm, recipients, arms[arm]), np.arange(len(recipients)))
            if len(arms[arm])
            else np.full((len(recipients), _NEIGHBORS), np.inf)
            for arm, recipients in enumerate(self.recipients)
        ])  # fmt: skip


def _distances(tile: Tile, rows: Array) -> Array:
    if not len(rows):
        return np.empty((0, _NEIGHBORS))
    return tile.searcher.nearest(tile.recipients.coordinates[rows], _NEIGHBORS, tile.probes[rows])[1]
