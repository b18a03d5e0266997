"""Whether to trust the answer, in a sentence or two, and the warnings that are worth the reader's time."""

from collections import Counter
from dataclasses import dataclass

from paribus.errors import counted, quoted, sentences
from paribus.results.cohort_verdicts import overall_and_cohorts
from paribus.results.record import Record, is_event_study
from paribus.results.verdicts import with_overall

_MOST_SHOWN = 3  # arms, groups or outcomes, for each code
_SOUND = "No check found a reason to distrust"


@dataclass(frozen=True)
class Verdict:
    sentence: str
    doubts_headline: bool  # the first effect
    serious: list[Record]
    notes: list[Record]

    @classmethod
    def of(cls, record: Record) -> "Verdict":
        """The record's effects must have their own verdicts."""
        warnings = record["warnings"]
        if any("serious" not in warning for warning in warnings):  # release 0.1 didn't grade them
            return cls(f"Read the {counted(len(warnings), 'warning')} before you use this answer.", True, warnings, [])
        serious = [warning for warning in warnings if warning["serious"]]
        notes = [warning for warning in warnings if not warning["serious"]]
        overall, parts, noun = _overall_and_parts(record)
        accepted = dict.fromkeys(warning["code"] for warning in notes if warning.get("accepted"))
        sentence = sentences(
            _of_overall(overall, serious),
            f"There is no estimate for {quoted(absent)}." if (absent := absent_ratios(record)) else None,
            _of_parts(overall, parts, noun),
            f"That is apart from what you accepted: {', '.join(accepted)}." if accepted else None,
        )
        return cls(sentence, overall[0]["serious"], *map(_without_repetition, (serious, notes)))


def absent_ratios(record: Record) -> list[str]:
    """The ratio metrics whose denominator is zero."""
    found = {row.get("outcome") for row in record["effects"]}
    return [name for name in record["settings"].get("ratio_metrics", ()) if name not in found]


def _overall_and_parts(record: Record) -> tuple[list[Record], list[Record], str]:
    if is_event_study(record):
        return overall_and_cohorts(record)
    placebos = record["settings"].get("placebo", ())
    rows = [pair for pair in with_overall(record["effects"]) if pair[0]["outcome"] not in placebos]
    return [row for row, is_overall in rows if is_overall], [row for row, is_overall in rows if not is_overall], "group"


def _of_overall(overall: list[Record], serious: list[Record]) -> str:
    """It begins with what holds for the first effect, which is the headline."""
    doubted, sound = ([row for row in overall if row["serious"] == wanted] for wanted in (True, False))
    why = f"The warnings say why: {', '.join(dict.fromkeys(own['code'] for own in serious if own['group'] is None))}."
    these = "these intervals" if overall[1:] else "this interval"
    if not sound:
        return f"Don't trust {these}. {why}"
    if not doubted:
        return f"{_SOUND} the overall effect{'s' * bool(overall[1:])}." if serious else f"{_SOUND} {these}."
    said = [f"{_SOUND} {_effects(sound, overall)}.", f"Don't trust {_effects(doubted, overall)}. {why}"]
    return " ".join(said[::-1] if overall[0]["serious"] else said)


def _effects(rows: list[Record], overall: list[Record]) -> str:
    """Some of the overall effects, by their outcomes or their arms where that says which they are."""
    effects = "the overall effect" + "s" * bool(rows[1:])
    for key, word in (("outcome", "on"), ("arm", "of")):
        names = list(dict.fromkeys(row[key] for row in rows))
        if sum(row[key] in names for row in overall) == len(rows):
            return f"{effects} {word} {quoted(names, 4)}"
    named = [f"of {quoted([row['arm']])} on {quoted([row['outcome']])}" for row in rows[:3]]
    return f"{effects} {', '.join(named)}" + f" and {len(rows) - 3:,} more" * bool(rows[3:])


def _of_parts(overall: list[Record], parts: list[Record], noun: str) -> str | None:
    """Those of a doubted overall effect go without saying."""
    sound = {(row.get("outcome"), row.get("arm")) for row in overall if not row["serious"]}
    parts = [row for row in parts if (row.get("outcome"), row.get("arm")) in sound]
    doubted = [row for row in parts if row["serious"]]
    names = list(dict.fromkeys(row["group"] for row in doubted))
    if not doubted:
        return None
    if len(doubted) < sum(row["group"] in names for row in parts) or len(names) > 5:
        return f"Of the {len(parts):,} effects by {noun}, {len(doubted):,} can't be trusted, in {quoted(names, 5)}."
    which = f"effect{'s' * bool(doubted[1:])} in {noun}{'s' * bool(names[1:])}"
    return f"The {which} {quoted(names)} can't be trusted."


def _without_repetition(warnings: list[Record]) -> list[Record]:
    """One message may stand for several outcomes."""
    seen, shown = Counter[str](), []
    for warning in {(own["code"], own["message"]): own for own in warnings}.values():
        seen[warning["code"]] += 1
        if seen[warning["code"]] <= _MOST_SHOWN:
            shown.append(warning)
    return shown + [
        {"code": code, "message": f"The result lists {counted(count - _MOST_SHOWN, 'further warning')} of this kind."}
        for code, count in seen.items()
        if count > _MOST_SHOWN
    ]
