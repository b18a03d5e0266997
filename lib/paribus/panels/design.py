"""Which comparisons an event study makes. Each is of one cohort's change from a base time to another time."""

from dataclasses import dataclass

import numpy as np

from paribus.errors import InputError, counted
from paribus.numerics.arrays import Array
from paribus.panels.reading import Panel
from paribus.panels.settings import PanelSettings

MOST_EFFECTS = 200_000  # comparisons times groups times outcomes


@dataclass(frozen=True)
class Design:
    """Arrays are by comparison, in the order of cohort and time. Times and cohorts are places among the times."""

    cohort: Array
    time: Array
    base: Array
    event_time: Array
    times: int
    groups: int
    settings: PanelSettings

    @classmethod
    def of(cls, panel: Panel, settings: PanelSettings) -> "Design":
        times, lead, sizes = len(panel.times), settings.lead, panel.counts.cohorts
        cohorts = np.flatnonzero(sizes[:times])
        _check_cohorts(cohorts, sizes, times, settings)
        cohort, time = (own.ravel() for own in np.meshgrid(cohorts[cohorts > lead], range(times), indexing="ij"))
        base = cohort - 1 - lead
        if settings.base == "varying":
            base = np.where(time < cohort, time - 1, base)
        event_time = panel.times.since(cohort, time)
        first, last = settings.window or (-np.inf, np.inf)
        kept = (base >= 0) & (base != time) & (event_time >= first) & (event_time <= last)
        if not (kept & (time >= cohort)).any():
            raise InputError(
                f"No cohort is seen inside the window. The latest event time is {event_time.max():g}. Widen it."
            )
        design = cls(cohort[kept], time[kept], base[kept], event_time[kept], times, len(panel.counts.units), settings)
        if not design.is_control(np.flatnonzero(design.time >= design.cohort), np.flatnonzero(sizes)).any():
            raise InputError(
                "No unit is still untreated at any cohort's start"
                + (", and unmoved by its own. Lower anticipation, or add" if lead else ". Add")
                + " units that start later or never."
            )
        if design.effects > MOST_EFFECTS:
            raise InputError(
                f"The cohorts, times, groups and outcomes make {design.effects:,} effects. The limit is "
                f"{MOST_EFFECTS:,}. Set a window, or use coarser times or fewer groups."
            )
        return design

    def __len__(self) -> int:
        return len(self.cohort)

    @property
    def shape(self) -> tuple[int, int, int]:
        """An effect is numbered by its outcome, its group and its comparison."""
        return len(self.settings.outcomes), self.groups, len(self)

    @property
    def effects(self) -> int:
        return int(np.prod(self.shape))

    def is_control(self, comparisons: Array, cohorts: Array) -> Array:
        """By comparison and cohort. A control reacts to its own start at neither of the two times."""
        latest = np.maximum(self.time, self.base)[comparisons, None] + self.settings.lead
        if self.settings.comparison == "never":
            latest = np.maximum(latest, self.times - 1)
        return (cohorts > latest) & (cohorts != self.cohort[comparisons, None])

    def count_eligible(self, units: Array) -> Array:
        """By group and comparison, from the units of each group and cohort. They take part if they have both times."""
        cohorts = np.flatnonzero(units.sum(axis=0))
        return units[:, self.cohort] + units[:, cohorts] @ self.is_control(np.arange(len(self)), cohorts).T


def _check_cohorts(cohorts: Array, sizes: Array, times: int, settings: PanelSettings) -> None:
    if not cohorts.any():
        raise InputError(f"No unit's {settings.first_treated!r} lies after the first time and by the last. Check both.")
    if cohorts.max() <= settings.lead:
        raise InputError(
            f"With an anticipation of {settings.lead}, no cohort has a time before it reacts. The latest has "
            f"{counted(cohorts.max(), 'time')} before its start, so set anticipation to {cohorts.max() - 1} or less."
        )
    if not sizes[times:].any() and settings.comparison == "never":
        early = (
            f"{counted(sizes[0], 'unit')} started by the first time. If that means never, leave their start empty. Else"
        )
        raise InputError(f"No unit is never treated. {early if sizes[0] else 'So'} set comparison to not-yet.")
