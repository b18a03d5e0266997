"""The methods of `compare`."""

from itertools import pairwise

from paribus.errors import quoted, sentences
from paribus.results.record import Record

_COLUMNS = ("covariates", "outcome", "weights", "cluster", "exact", "by", "modifiers", "placebo", "before", "treated")


def describe(record: Record) -> str:
    return sentences(
        "Each effect was compared with its like in the result before, by Welch's test. An effect counts as moved if "
        "its change is clear after Šidák's correction for the number of a result's overall effects, or of its groups'.",
        assumption(record),
    )


def assumption(record: Record) -> str:
    alike = [later["name"] for earlier, later in pairwise(record["compared"]) if _share_rows(earlier, later)]
    return sentences(
        "The test assumes that two results' errors are independent, as they are for different units.",
        f"But {quoted(alike, 4)} seems to have the rows of the result before. Their errors then mostly agree, so the "
        "test misses changes: judge a change by its size against the interval."
        if alike
        else "Where the same units return, their errors partly agree, and the test finds too few changes.",
    )


def _share_rows(earlier: Record, later: Record) -> bool:
    """Other columns give another fingerprint, so as many rows of one input count too."""
    before, now = earlier["source"] or {}, later["source"] or {}
    if before.get("fingerprint") and before["fingerprint"] == now.get("fingerprint"):
        return True
    is_one_input = all(before.get(key) == now.get(key) for key in ("input", "where", "version"))
    is_asked_otherwise = any(earlier["settings"].get(key) != later["settings"].get(key) for key in _COLUMNS)
    return is_one_input and is_asked_otherwise and all(earlier[key] == later[key] for key in ("rows", "period"))
