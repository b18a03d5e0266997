"""Each reported effect's own verdict: the codes of the warnings that concern it, and whether one is serious."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from paribus.results.record import Record, is_event_study


def with_verdicts(record: Record) -> Record:
    """Each effect gains `serious` and `warnings`. Release 0.1 didn't grade its warnings, so none is serious there."""
    if is_event_study(record):
        return record | _of_event_study(record)
    about = defaultdict(list)
    for warning in record["warnings"]:
        about[warning.get("group")].append(warning)

    def judged(row: Record, is_overall: bool, arms: Iterable[str | None]) -> Record:
        """A warning about the whole holds for its groups too."""
        warnings = about[None] + ([] if is_overall else about[row["group"]])
        own = (each for each in warnings if each.get("outcome") in (None, row["outcome"]))
        return row | _verdict(each for each in own if each.get("arm") in (None, *arms))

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


def _verdict(warnings: Iterable[Record]) -> Record:
    listed = list(warnings)
    codes = list(dict.fromkeys(each["code"] for each in listed))
    return {"serious": any(each.get("serious") for each in listed), "warnings": codes}


def _of_event_study(record: Record) -> Record:
    """An event time takes a code from the cohorts that have it, if they make up over half of its units."""
    warnings = record["warnings"]

    def of_cohort(row: Record) -> list[Record]:
        return [each for each in warnings if each["group"] in (None, str(row.get("cohort")))]

    def of_event_time(row: Record) -> list[Record]:
        units = Counter[tuple[str, bool]]()
        for cell in (cell for cell in record["effects"] if cell["event_time"] == row["event_time"]):
            units.update(dict.fromkeys(((each["code"], each["serious"]) for each in of_cohort(cell)), cell["n"]))
        return [{"code": code, "serious": serious} for (code, serious), n in units.items() if 2 * n > row["n"]]

    return {
        "overall": record["overall"] | _verdict(each for each in warnings if each["group"] is None),
        **{name: [row | _verdict(of_cohort(row)) for row in record[name]] for name in ("effects", "by_cohort")},
        "by_event_time": [row | _verdict(of_event_time(row)) for row in record["by_event_time"]],
    }
