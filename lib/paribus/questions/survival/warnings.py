"""Signs that the data say little about some horizons."""

from collections.abc import Iterator

import numpy as np

from paribus.data.study import Study
from paribus.errors import counted, percentage
from paribus.numerics.arrays import Array
from paribus.questions.curves import SIDES, where
from paribus.questions.survival.measuring import Measured
from paribus.results.verdicts import label
from paribus.results.warnings import StudyWarning

_LEAST_REACHED = 20  # effective units
_LEAST_EVENTS = 10
_MISJUDGED = 0.25  # the share of the unseen units whose fate the event's model may get wrong


def distant_horizons(given: Measured, errors: Array, arm: int, study: Study) -> Iterator[StudyWarning]:
    """`errors` are the standard errors of the differences in survival. Later horizons are at least as doubtful."""
    support, horizons = given.support, study.settings.horizons
    are_few, are_unseen = support.reached.min(axis=0) < _LEAST_REACHED, _MISJUDGED * support.unseen.max(axis=0) > errors
    if not (are_few | are_unseen).any():
        return
    first = int((are_few | are_unseen).argmax())
    horizon, among = label(horizons[first]), where(given.place, arm, study)
    if are_few[first]:
        side = support.reached[:, first].argmin()
        reached = round(support.reached[side, first])
        few = f"Only about {counted(reached, SIDES[side] + ' unit')}" if reached else f"No {SIDES[side]} unit"
        sign = f"{few}{among} {'are' if reached > 1 else 'is'} followed until the horizon {horizon}."
    else:
        side = support.unseen[:, first].argmax()
        sign = (
            f"About {percentage(support.unseen[side, first])} of the {SIDES[side]} units{among} are of a kind that is "
            f"nearly always censored before the horizon {horizon}."
        )
    message = f"{sign} From there on, the answer leans on the model of the event. Choose earlier horizons."
    yield _warning("distant-horizon", message, horizons[first:], given, arm, study)


def early_horizons(given: Measured, arm: int, study: Study) -> Iterator[StudyWarning]:
    events, horizons = given.support.events, study.settings.horizons
    if few := np.flatnonzero(events.min(axis=0) < _LEAST_EVENTS).tolist():
        last = events[:, few[-1]]
        seen = f"only about {counted(round(last.min()), 'event')}" if round(last.min()) else "no events"
        message = (
            f"The {SIDES[last.argmin()]} units{where(given.place, arm, study)} have {seen} by the horizon "
            f"{label(horizons[few[-1]])}, so the intervals up to there are only rough. Choose later horizons, or use "
            "more data."
        )
        yield _warning("early-horizon", message, horizons[: few[-1] + 1], given, arm, study)


def _warning(
    code: str, message: str, horizons: tuple[float, ...], given: Measured, arm: int, study: Study
) -> StudyWarning:
    return StudyWarning(
        code,
        message,
        serious=True,
        group=given.place.group if given.place.number else None,
        outcome=study.settings.outcome[0],
        arm=study.arm_names[arm] if study.arm_names[2:] else None,
        subjects=map(label, horizons),
    )
