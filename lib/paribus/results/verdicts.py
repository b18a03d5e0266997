"""Each reported effect's own verdict: the codes of the warnings that concern it, and whether one is serious."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from paribus.results.cohort_verdicts import judge_event_study
from paribus.results.record import Record, is_event_study, verdict_of


def with_verdicts(record: Record) -> Record:
    """Each effect gains `serious` and `warnings`. Release 0.1 didn't grade its warnings, so none is serious there."""
    if is_event_study(record):
        return record | judge_event_study(record)
    about = defaultdict(list)
    for warning in record["warnings"]:
        about[warning.get("group")].append(warning)

    def judged(row: Record, is_overall: bool, arms: Iterable[str | None]) -> Record:
        """A warning about the whole holds for its groups too."""
        warnings = about[None] + ([] if is_overall else about[row["group"]])
        own = (each for each in warnings if each.get("outcome") in (None, row["outcome"]))
        return row | verdict_of(each for each in own if each.get("arm") in (None, *arms))

    return record | {
        name: [
            judged(row, is_overall, (row.get("arm"), row.get("reference")))
            for row, is_overall in with_overall(record[name])
        ]
        for name in ("effects", "between_arms")
        if name in record
    }


def with_overall(effects: list[Record]) -> Iterator[tuple[Record, bool]]:
    """Each with whether it is over all groups. That one comes first, since a user's group can be called "all" too."""
    seen = set()
    for row in effects:
        label = row["outcome"], row.get("arm"), row.get("reference")
        yield row, label not in seen
        seen.add(label)
