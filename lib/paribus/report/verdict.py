"""Whether to trust the answer, in a sentence, and the warnings that are worth the reader's time."""

from collections import Counter
from dataclasses import dataclass

from paribus.errors import counted, quoted
from paribus.results.record import Record

_MOST_SHOWN = 3  # arms, groups or outcomes, for each code


@dataclass(frozen=True)
class Verdict:
    sentence: str
    serious: list[Record]
    notes: list[Record]

    @classmethod
    def of(cls, record: Record) -> "Verdict":
        warnings = record["warnings"]
        if any("serious" not in warning for warning in warnings):  # release 0.1 didn't grade them
            return cls(f"Read the {counted(len(warnings), 'warning')} before you use this answer.", warnings, [])
        serious = [warning for warning in warnings if warning["serious"]]
        notes = [warning for warning in warnings if not warning["serious"]]
        return cls(
            _sentence(serious, record["settings"]["outcome"], record["columns"].get("arms", [])[1:]),
            *map(_without_repetition, (serious, notes)),
        )


def _sentence(serious: list[Record], outcomes: list[str], arms: list[str]) -> str:
    if not serious:
        return f"No check found a reason to distrust {'these intervals' if len(arms) > 1 else 'this interval'}."
    whole = [warning for warning in serious if warning["group"] is None]
    doubted, groups = (
        list(dict.fromkeys(warning.get(key) for warning in some))
        for key, some in (("outcome", whole), ("group", serious))
    )
    if not whole:
        which = "interval of group" if len(groups) == 1 else "intervals of groups"
        return f"Don't trust the {which} {quoted(groups, 5)}. No check found a reason to distrust the overall one."
    which = (
        "this interval"
        if None in doubted or len(doubted) == len(outcomes)
        else f"the interval for {quoted(doubted, 5)}"
    )
    doubted_arms = list(dict.fromkeys(warning.get("arm") for warning in whole))
    if None not in doubted_arms and len(doubted_arms) < len(arms):
        which = (
            f"{which.replace('this', 'the', 1)} in {'arms' if doubted_arms[1:] else 'arm'} {quoted(doubted_arms, 5)}"
        )
    elif len(arms) > 1 and which == "this interval":
        which = "these intervals"
    return f"Don't trust {which}. The warnings say why: {', '.join(dict.fromkeys(each['code'] for each in serious))}."


def _without_repetition(warnings: list[Record]) -> list[Record]:
    seen, shown = Counter[str](), []
    for warning in warnings:
        seen[warning["code"]] += 1
        if seen[warning["code"]] <= _MOST_SHOWN:
            shown.append(warning)
    return shown + [
        {"code": code, "message": f"There are {count - _MOST_SHOWN:,} more of this kind. The result lists them all."}
        for code, count in seen.items()
        if count > _MOST_SHOWN
    ]
