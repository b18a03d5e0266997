"""What the questions about quantiles and about survival share: both report a curve of shares for each side."""

from dataclasses import dataclass

import numpy as np

from paribus.data.study import Study
from paribus.errors import InputError, quoted
from paribus.inference.bands import Place, band_of_shares, joint_radius
from paribus.inference.curves import Curves
from paribus.numerics.arrays import Array

SIDES = ("control", "treated")
MOST_GROUPS = 100  # Each has a regression and a covariance of its own, which the driver holds.


@dataclass(frozen=True)
class Band:
    """Both sides' shares at one point. The ends hold for both curves, at all of their points at once."""

    control: float
    control_lower: float
    control_upper: float
    treated: float
    treated_lower: float
    treated_upper: float


def check_groups(setting: str, study: Study) -> None:
    if len(study.group_names) > MOST_GROUPS:
        raise InputError(
            f"by makes {len(study.group_names):,} groups, and with {setting} the limit is {MOST_GROUPS}, since each "
            "has its own curves. Merge some groups, or split the run."
        )


def bands(curves: Curves, sizes: Array, df: float, study: Study, *, rising: bool) -> list[Band]:
    """By column. Sorting a curve and its ends makes them monotone, and can only bring them nearer to the truth."""
    flat = curves.covariance.reshape(curves.means.size, -1)
    radius = joint_radius(flat, df, study.settings.level, study.settings.seed)
    ends = band_of_shares(curves.means, curves.variances, sizes[:, None], radius)
    figures = np.sort(np.stack([curves.means.clip(0, 1), *ends], axis=1).reshape(6, -1))
    return [Band(*row) for row in figures.T[:: 1 if rising else -1].tolist()]


def where(place: Place, arm: int, study: Study) -> str:
    """For a warning, after "the treated units"."""
    group = f" of group {quoted([place.group])}" if place.number else ""
    return group + (f" in the comparison of {quoted([study.arm_names[arm]])}" if study.arm_names[2:] else "")
