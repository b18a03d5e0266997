"""What `index="auto"` chooses, and why."""

from typing import Any

import numpy as np

from paribus.indices.ann import Ann
from paribus.indices.base import Index
from paribus.indices.exact import Exact
from paribus.indices.spacing import Spacing
from paribus.smoothers.base import DistanceSmoother, Smoother
from paribus.tile import Pilot

_EXACT_DIMENSION = 7  # beyond this a k-d tree visits, and a cell's margin holds, most of the donors
_EXACT_WIDTH = 24  # axis-parallel boxes fit a few dimensions badly where those lie across many columns
_BRUTE_FORCE = 3e10  # pairs times coordinates: a few seconds


def choose_index(asked: Any, smoother: Smoother, pilot: Pilot) -> tuple[Index, str]:
    if not isinstance(smoother, DistanceSmoother):
        return Index(), "a forest needs none"
    if asked != "auto":
        return asked, "it was asked for"
    if pilot.width <= _EXACT_DIMENSION:
        return Exact(), "there are few coordinates"
    if _pairs_within_strata(pilot) * pilot.width <= _BRUTE_FORCE:
        return Exact(), "there are few pairs to compare"
    dimension = max(Spacing.measure(pilot, arm).dimension for arm in (0, 1))
    reason = f"the {pilot.width} coordinates span about {dimension:.0f} dimensions"
    return Exact() if dimension <= _EXACT_DIMENSION and pilot.width <= _EXACT_WIDTH else Ann(), reason


def _pairs_within_strata(pilot: Pilot) -> float:
    strata, stratum = np.unique(np.concatenate([sample.stratum for sample in pilot.samples]), return_inverse=True)
    parts = np.split(stratum, [len(pilot.samples[0])])
    control, treated = (np.bincount(parts[arm], pilot.stands_for[arm], len(strata)) for arm in (0, 1))
    return float(2 * control @ treated)
