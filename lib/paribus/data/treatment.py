"""Which value of the treatment is the control, and which are compared with it. It is never guessed."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from paribus.data.spelling import in_order
from paribus.data.survey import ColumnSurvey
from paribus.data.text import MISSING_MARKS
from paribus.errors import InputError, counted, quoted
from paribus.options import names
from paribus.settings.limits import MOST_ARMS

OTHER_ARM = -1  # a value that wasn't asked about
_EVIDENT = (
    ("0", "1"),
    ("false", "true"),
    ("no", "yes"),
    ("control", "treated"),
    ("control", "treatment"),
    ("untreated", "treated"),
)
_DOSE = "Is it a dose? Then use dose_response (paribus dose-response), or cut it into a few ranges."


@dataclass(frozen=True)
class Arms:
    """They are numbered from the control, which is 0."""

    of_level: dict[str, int] = field(default_factory=dict)  # for each spelling in the table
    names: tuple[str, ...] = ()

    @property
    def merged(self) -> list[tuple[str, ...]]:
        """The spellings of each arm that has several."""
        own = (sorted(level for level, its in self.of_level.items() if its == arm) for arm in range(len(self.names)))
        return [tuple(levels) for levels in own if len(levels) > 1]


def find_arms(name: str, column: ColumnSurvey, treated: Any, control: Any) -> Arms:
    if column.levels is None:
        raise InputError(f"The treatment {name!r} has many values, and must have two or a few. {_DOSE}")
    levels, counts, spelling = column.levels, Counter[str](), dict[str, str]()
    for level in sorted(levels, key=lambda level: (-levels[level], level)):
        counts[plain_value(level)] += levels[level]
        spelling.setdefault(plain_value(level), _trimmed(level))
    asked = [] if treated is None else list(treated) if isinstance(treated, tuple) else [treated]
    for mark in _missing_marks(counts, asked, control):
        del counts[mark]
    values = [plain_value(level) for level in _in_order([spelling[value] for value in counts], column.order)]
    if control is None and not asked and len(counts) == 2 and "none" in spelling.keys() - counts.keys():
        _check_none_is_no_arm(name, counts)
    if control is None:
        chosen = _two_arms(name, counts, asked)
    else:
        if isinstance(treated, str) and plain_value(treated) not in counts:
            asked = names(treated) or asked
        reference = _value_meant("control", control, name, counts)
        compared = {_value_meant("treated", value, name, counts) for value in asked} or counts.keys() - {reference}
        if reference in compared:
            raise InputError(f"{spelling[reference]!r} is named both as control and as treated. Name it once.")
        chosen = [reference, *(value for value in values if value in compared)]
    if len(chosen) < 2:
        raise InputError(
            f"The treatment {name!r} must have two values, and has {_listed(counts)}. Both arms are needed."
        )
    if len(chosen) > MOST_ARMS:
        raise InputError(
            f"The treatment {name!r} has {len(chosen):,} values, and the limit is {MOST_ARMS} arms. {_DOSE}"
        )
    numbers = dict.fromkeys(counts, OTHER_ARM) | {value: arm for arm, value in enumerate(chosen)}
    of_level = {level: numbers[plain_value(level)] for level in levels if plain_value(level) in numbers}
    return Arms(of_level, tuple(spelling[value] for value in chosen))


def costs_by_arm(cost: float | Mapping[str, float] | None, name: str, arms: Arms) -> list[float]:
    """What each arm costs beyond the control. One that isn't listed costs nothing."""
    if not isinstance(cost, Mapping):
        return [0.0, *[cost or 0.0] * (len(arms.names) - 1)]
    arm_of, costs = {plain_value(level): arm for level, arm in arms.of_level.items()}, dict[str, float]()
    for given, amount in cost.items():
        value = _value_meant("An arm in cost", given, name, Counter(list(arm_of)))
        if value in costs:
            raise InputError(f"cost lists the arm {given!r} twice, in different spellings. List it once.")
        costs[value] = amount
    listed = {arm_of[value]: amount for value, amount in costs.items()}
    return [listed.get(arm, 0.0) - listed.get(0, 0.0) for arm in range(len(arms.names))]


def _in_order(spellings: list[str], order: tuple[str, ...]) -> Sequence[str]:
    """As levels are ordered, but with 5mg before 10mg."""
    ordered = in_order(spellings, order)
    if set(ordered) <= set(order) or list(ordered) != sorted(ordered) or not re.search(r"[^\W\d]", "".join(ordered)):
        return ordered
    return sorted(ordered, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold()))


def _missing_marks(counts: Counter[str], treated: list[Any], control: Any) -> set[str]:
    """ "None" is a common name for an arm, so it is missing only where the other values leave no room for it."""
    others = counts.keys() - set(MISSING_MARKS)
    are_codes = any(set(pair) == others for pair in _EVIDENT) or all(re.fullmatch(r"[-+.,\d]+", v) for v in others)
    arms = {"none"} if len(others) == 1 or (control is not None and not are_codes) else set()
    if control is not None:
        arms |= {plain_value(str(value)) for value in (control, *treated)}
    return set(MISSING_MARKS) - arms


def _check_none_is_no_arm(name: str, counts: Counter[str]) -> None:
    """Beside two values that don't say which is treated, it may well be the control."""
    if not any(set(pair) == counts.keys() for pair in _EVIDENT):
        raise InputError(
            f"The treatment {name!r} has the values {quoted(sorted(counts))}, and 'none'. If that is the control, say "
            "so with --control or control=. If it means missing, say which one means treated, with --treated or "
            "treated=."
        )


def _two_arms(name: str, counts: Counter[str], treated: list[Any]) -> list[str]:
    if len(treated) > 1:
        raise InputError("treated has several values. Say what they are compared with, with --control or control=.")
    if len(counts) > 2:
        advice = "To compare each with one of them, name that one with --control or control=."
        raise InputError(
            f"The treatment {name!r} must have two values, and has {_listed(counts)}. "
            f"{_DOSE if len(counts) > MOST_ARMS else advice}"
        )
    if len(counts) < 2:
        return list(counts)
    if treated:
        chosen = _value_meant("treated", treated[0], name, counts)
        return [*(counts.keys() - {chosen}), chosen]
    if evident := next((pair for pair in _EVIDENT if set(pair) == counts.keys()), None):
        return list(evident)
    raise InputError(
        f"The treatment {name!r} has the values {quoted(sorted(counts))}. "
        "Say which one means treated, with --treated or treated=."
    )


def _value_meant(setting: str, given: Any, name: str, counts: Counter[str]) -> str:
    value, truths = plain_value(str(given)), _EVIDENT[:2]
    if value not in counts and (own := next((pair for pair in truths if set(pair) == counts.keys()), None)):
        value = next((own[pair.index(value)] for pair in truths if value in pair), value)  # True for 1, and the reverse
    if value not in counts:
        raise InputError(f"{setting} is {given!r}, but the treatment {name!r} has the values {quoted(sorted(counts))}.")
    return value


def _listed(counts: Counter[str]) -> str:
    some = ", ".join(f"{value!r} ({counted(count, 'row')})" for value, count in sorted(counts.items())[:8])
    return f"{len(counts):,}: {some or 'none'}"


def plain_value(level: str) -> str:
    """One text for all the spellings of a value."""
    return _trimmed(level).casefold()


def _trimmed(level: str) -> str:
    return re.sub(r"^([+-]?\d+)[.,]0*$", r"\1", level.strip())
