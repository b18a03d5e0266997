"""The verdict of each row of an event study. Rows of release 0.2 name no outcome and no group."""

from collections import Counter, defaultdict
from functools import cache

from paribus.data.places import EVERYONE
from paribus.results.record import Record, verdict_of

_TABLES = {"effects": ("cohort", "time"), "by_cohort": ("cohort",), "by_event_time": ("event_time",)}  # and their keys

# A cohort's warning that it is small holds for an average only if that too has few degrees of freedom.
_OF_SIZE, _FEW = ("few-clusters", "small-arm", "heavy-weights"), 5


def subject_of(group: str, cohort: object) -> str:
    """The `group` of a warning that is about one cohort."""
    return str(cohort) if group == EVERYONE else f"{group}, cohort {cohort}"


def judge_event_study(record: Record) -> Record:
    """An average over cohorts or groups takes a code from those that have it, if they are over half of its units."""
    about, labels = defaultdict(list), {"outcome": record["settings"]["outcome"][0], "group": EVERYONE}
    for warning in record["warnings"]:
        about[warning["group"]].append(warning)
    tables = {name: [labels | row for row in record[name]] for name in _TABLES}
    has_groups = bool(record["settings"].get("by"))

    @cache
    def concerning(outcome: str, group: str, cohort: object) -> list[Record]:
        subjects = [None, *[group] * (group != EVERYONE), *[subject_of(group, cohort)] * (cohort is not None)]
        return [own for subject in subjects for own in about[subject] if own.get("outcome") in (None, outcome)]

    def is_one_cohort(row: Record) -> bool:
        return "cohort" in row and not (has_groups and row["group"] == EVERYONE)

    def judged(name: str, keys: tuple[str, ...]) -> list[Record]:
        units = defaultdict[tuple[object, ...], Counter[tuple[str, bool, bool]]](Counter)
        for part in filter(is_one_cohort, tables["by_cohort" if name == "by_cohort" else "effects"]):
            warnings = concerning(part["outcome"], part["group"], part["cohort"])
            subject = subject_of(part["group"], part["cohort"])
            kinds = (
                (own["code"], own["serious"], own["code"] in _OF_SIZE and own["group"] == subject) for own in warnings
            )
            codes = dict.fromkeys(kinds, part["n"])
            for group in {part["group"], EVERYONE}:
                units[part["outcome"], group, *(part[key] for key in keys)].update(codes)

        def verdict(row: Record) -> Record:
            own = units[row["outcome"], row["group"], *(row[key] for key in keys)].items()
            is_pooled = not is_one_cohort(row) and row["df"] >= _FEW
            return verdict_of(
                {"code": code, "serious": serious}
                for (code, serious, of_size), n in own
                if 2 * n > row["n"] and not (of_size and is_pooled)
            )

        return [row | verdict(row) for row in tables[name]]

    def of_overall(row: Record) -> Record:
        return row | verdict_of(concerning(row["outcome"], row["group"], None))

    overall = labels | record["overall"]
    return {
        "overall": of_overall(overall),
        "overall_effects": list(map(of_overall, record.get("overall_effects", [overall | _trend(record)]))),
        **{name: judged(name, keys) for name, keys in _TABLES.items()},
    }


def _trend(record: Record) -> Record:
    return {} if record["pre_trend_p_value"] is None else {"pre_trend_p_value": record["pre_trend_p_value"]}


def overall_and_cohorts(record: Record) -> tuple[list[Record], list[Record], str]:
    """The rows that the verdict's sentence speaks of, and the noun for the parts."""
    overall = [row for row in record["overall_effects"] if row["group"] == EVERYONE]
    if record["settings"].get("by"):
        return overall, [row for row in record["overall_effects"] if row["group"] != EVERYONE], "group"
    return overall, [row | {"group": row["cohort"]} for row in record["by_cohort"]], "cohort"
