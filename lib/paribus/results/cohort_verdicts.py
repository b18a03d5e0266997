"""The verdict of each row of an event study."""

from collections import Counter

from paribus.results.record import Record, verdict_of


def judge_event_study(record: Record) -> Record:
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
        "overall": record["overall"] | verdict_of(each for each in warnings if each["group"] is None),
        **{name: [row | verdict_of(of_cohort(row)) for row in record[name]] for name in ("effects", "by_cohort")},
        "by_event_time": [row | verdict_of(of_event_time(row)) for row in record["by_event_time"]],
    }


def overall_and_cohorts(record: Record) -> tuple[list[Record], list[Record], str]:
    """The rows that the verdict's sentence speaks of, and the noun for the parts."""
    return [record["overall"]], [row | {"group": row["cohort"]} for row in record["by_cohort"]], "cohort"
