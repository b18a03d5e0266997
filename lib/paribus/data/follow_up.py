"""With `event`, the outcome is a time for which each unit was followed. It ends with the event, or is censored."""

from dataclasses import dataclass

import numpy as np

from paribus.errors import InputError
from paribus.numerics.arrays import Array, Columns
from paribus.settings import Settings


@dataclass(frozen=True)
class FollowUp(Columns):
    """Up to the last horizon. A unit that is censored at some time had no event up to and including that time."""

    time: Array
    event: Array
    indices: Array | None = None  # of the event's hazard under each arm, and then of censoring under the unit's own

    @classmethod
    def of(cls, time: Array, event: Array, settings: Settings) -> "FollowUp":
        """Without its event, a unit's time is missing too."""
        if (time < 0).any():
            raise InputError(
                f"Column {settings.outcome[0]!r} is a time to an event, but holds negative values, such as "
                f"{np.nanmin(time):g}. Count it from the start of the treatment, or make those values missing."
            )
        if len(others := event[~np.isnan(event) & (event != 0) & (event != 1)]):
            raise InputError(
                f"The event {settings.event!r} must be yes or no, but holds {others.max():g}. Make it 1 where the "
                "event happened, and 0 where the time is censored."
            )
        last = settings.horizons[-1]
        return cls(np.where(np.isnan(event), np.nan, np.minimum(time, last) + 0.0), (event == 1) & (time <= last))
