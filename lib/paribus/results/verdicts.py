"""Each reported effect's own verdict: the codes of the warnings that concern it, and whether one is serious."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from paribus.results.cohort_verdicts import judge_event_study
from paribus.results.record import Record, is_event_study, verdict_of

LIKE_A_CODE = "looks like a code for a missing value"  # Such a value, unlike an outlier, moves the quantiles too.
OF_CURVES = ("extreme-quantile", "distant-horizon", "early-horizon")  # Their subjects are quantiles or horizons.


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
        own = (each for each in own if _concerns(each, row, record["settings"]))
        return row | verdict_of(each for each in own if each.get("arm") in (None, *arms))

    return record | {
        name: [
            judged(row, is_overall, (row.get("arm"), row.get("reference")))
            for row, is_overall in with_overall(record[name])
        ]
        for name in ("effects", "between_arms", "quantiles", "survival")
        if name in record
    }


def label(point: float) -> str:
    """A quantile's share or a horizon, as a warning's subjects name it."""
    return f"{point:.12g}"


def _concerns(warning: Record, row: Record, settings: Record) -> bool:
    """The effect on a censored time is that at the last horizon. No quantile suffers from what upsets only a mean."""
    if warning["code"] in OF_CURVES:
        point = row.get("quantile") or row.get("horizon") or max(settings.get("horizons", [0]))
        return label(point) in warning["subjects"]
    is_of_mean = warning["code"] in ("few-events", "outliers") and LIKE_A_CODE not in warning["message"]
    return not (is_of_mean and "quantile" in row)


def with_overall(effects: list[Record]) -> Iterator[tuple[Record, bool]]:
    """Each with whether it is over all groups. That one comes first, since a user's group can be called "all" too."""
    seen = set()
    for row in effects:
        labels = row["outcome"], *map(row.get, ("arm", "reference", "quantile", "horizon", "quantity"))
        yield row, labels not in seen
        seen.add(labels)
