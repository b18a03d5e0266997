"""The arms of the comparisons, among a few thousand units at a time.

In a panel, a comparison has two arms, whose outcome is the change since the base time. In repeated cross-sections it
has four, whose outcome is the level. The first arm is the population, and the others are donors.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from paribus.engines.base import BLOCK_VALUES
from paribus.inference.averages import CONTROLS, TREATED
from paribus.numerics.arrays import Array, Columns, run_starts, slices
from paribus.panels.design import Design
from paribus.panels.histories import Histories
from paribus.panels.regression.covariates import Adjustment

COHORT, OTHERS, OTHERS_AT_BASE, COHORT_AT_BASE = range(4)  # the roles of the arms
SIGNS = np.array([1, -1, 1, -1])  # of their means in the effect
SIDES = np.array([TREATED, CONTROLS, CONTROLS, TREATED])
_MOST_UNITS = 8_192  # in a chunk, so that its arrays stay in the processor's cache


def count_roles(design: Design) -> int:
    return 2 if design.settings.unit else 4


@dataclass(frozen=True)
class Units(Columns):
    """The last three are by unit and time. In cross-sections they have only the unit's own time."""

    key: Array
    cluster: Array
    group: Array
    cohort: Array
    time: Array  # its first
    outcomes: Array  # NaN where there is none
    values: Array  # of the covariates
    weight: Array  # zero where there is no usable row


def chunks(own: Histories, design: Design, adjustment: Adjustment, width: int) -> Iterator[Units]:
    """Each lies in one group, and is small enough for so many numbers for each unit."""
    values, weight = adjustment.read(own)
    times = design.times if design.settings.unit else 1
    width = max(width, adjustment.width, times * (own.outcomes.shape[1] + values.shape[1]))
    first_row = np.append(run_starts(own.unit), len(own.unit))
    starts = run_starts(own.group) if design.settings.unit else run_starts(own.group, own.time)
    for start, stop in zip(starts, [*starts[1:], len(own.key)], strict=True):
        for part in slices(stop - start, min(max(BLOCK_VALUES // width, 16), _MOST_UNITS)):
            units = slice(start + part.start, start + part.stop)
            rows = slice(first_row[units.start], first_row[units.stop])
            shape = units.stop - units.start, times
            places = (own.unit[rows] - units.start) * times + own.time[rows] * (times > 1)
            yield Units(
                key=own.key[units],
                cluster=own.cluster[units],
                group=own.group[units],
                cohort=own.cohort[units],
                time=own.time[first_row[units]],
                outcomes=_spread(own.outcomes[rows], places, shape, np.nan),
                values=_spread(values[rows], places, shape, np.nan),
                weight=_spread(weight[rows], places, shape, 0),
            )


def _spread(rows: Array, places: Array, shape: tuple[int, int], filling: float) -> Array:
    if len(rows) < shape[0] * shape[1]:
        rows, given = np.full((shape[0] * shape[1], *rows.shape[1:]), filling, dtype=float), rows
        rows[places] = given
    return rows.reshape(*shape, *rows.shape[1:])


@dataclass(frozen=True)
class Arms:
    """Arms of one role that share their units' covariates."""

    role: int
    effects: Array  # the number of the one that each is for
    weight: Array  # v, by arm and unit. It is zero outside the arm.
    outcome: Array  # likewise
    values: Array  # the covariates, by unit
    terms: Array  # by term and unit


def arms_of(units: Units, design: Design, adjustment: Adjustment, wanted: Array, middles: Array) -> Iterator[Arms]:
    """Of the wanted effects. In cross-sections, the outcomes are measured from `middles`.

    The units must be of one group, and in cross-sections of one time.
    """
    cohorts, cohort = np.unique(units.cohort, return_inverse=True)
    everything = np.arange(len(design))
    takes_part = {TREATED: design.cohort[:, None] == cohorts, CONTROLS: design.is_control(everything, cohorts)}
    numbers = np.arange(design.effects).reshape(design.shape)[:, units.group[0]]
    is_wanted = {side: own.any(axis=1) & wanted[numbers] for side, own in takes_part.items()}
    values = terms = None
    for at, role, is_here in _places(units, design):
        for place, effects in enumerate(numbers):
            if not len(chosen := np.flatnonzero(is_here & is_wanted[SIDES[role]][place])):
                continue
            if values is None or not np.array_equal(values, units.values[:, at], equal_nan=True):
                values = units.values[:, at]  # most covariates never change, and then their terms are made once
                terms = adjustment.terms(values)
            outcome = units.outcomes[:, :, place].T
            outcome = outcome[design.time[chosen]] - outcome[at] if design.settings.unit else outcome - middles[place]
            weight = units.weight[:, at] * (takes_part[SIDES[role]][chosen][:, cohort] & ~np.isnan(outcome))
            assert terms is not None
            yield Arms(role, effects[chosen], weight, np.where(weight > 0, outcome, 0), values, terms)


def _places(units: Units, design: Design) -> Iterator[tuple[int, int, Array]]:
    """Where among the units' times the covariates lie, for a role in some comparisons."""
    if design.settings.unit:
        for base in np.unique(design.base).tolist():
            yield from ((base, role, design.base == base) for role in (COHORT, OTHERS))
    else:
        yield from ((0, role, design.time == units.time[0]) for role in (COHORT, OTHERS))
        yield from ((0, role, design.base == units.time[0]) for role in (OTHERS_AT_BASE, COHORT_AT_BASE))
