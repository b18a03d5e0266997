"""How closely an arm's donors lie, estimated from the sample."""

from dataclasses import dataclass

import numpy as np

from paribus.neighbors.search.searcher import Searcher
from paribus.neighbors.tile import PlanningSample

_NEIGHBORS = 32


@dataclass(frozen=True)
class Spacing:
    dimension: float  # the number of donors within a distance grows like this power of it
    radius: float  # from a typical recipient to its 32nd donor in the whole table

    @classmethod
    def measure(cls, sample: PlanningSample, arm: int) -> "Spacing":
        donors = sample.points[arm].coordinates[:20_000]
        if len(donors) <= 2 * _NEIGHBORS:
            return cls(1.0, 0.0)
        searcher = Searcher(donors)
        _, own = searcher.nearest(donors[:200], _NEIGHBORS + 1)
        _, other = searcher.nearest(sample.some_recipients(arm, 200).coordinates, _NEIGHBORS)
        near, far = own[:, _NEIGHBORS // 4], own[:, _NEIGHBORS]
        growth = np.log(far[near > 0] / near[near > 0]).mean() if (near > 0).any() else np.inf
        dimension = float(np.clip(np.log(4) / max(growth, 1e-9), 1, sample.width))
        sampled = len(donors) / sample.stands_for[arm].sum()
        return cls(dimension, float(np.median(other[:, -1]) * sampled ** (1 / dimension)))
