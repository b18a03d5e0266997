"""Signs that a run's data differ sharply from those of the run before, as when a part of them is late.

A difference counts only if it is both large and far beyond chance.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

from paribus.errors import quoted
from paribus.results.record import Record
from paribus.results.warnings import StudyWarning

_SHARP = 1.25  # the ratio of the larger figure to the smaller
_BEYOND_CHANCE = 4  # standard errors
_ADVICE = "If data are late or doubled, or a column is defined anew, a change says nothing about the treatment."


def find_shifts(records: Mapping[str, Record], pairs: Sequence[tuple[Record, Record]]) -> list[Record]:
    """`pairs` are the effects that were compared."""
    by_names = defaultdict[tuple[str, str], list[tuple[Record, Record]]](list)
    for earlier, later in pairs:
        by_names[earlier["name"], later["name"]].append((earlier, later))
    warnings = []
    for before, name in pairwise(records):
        earlier, later, compared = _by_treatment(records[before]), _by_treatment(records[name]), by_names[before, name]
        signs = [
            *_rows(earlier, later),
            *_arms(earlier, later),
            *_covariates(earlier, later),
            *_groups(compared),
            *_means(compared),
        ]
        said = [("shifted-data", f"{name!r} against {before!r}: {sign}. {_ADVICE}", True) for sign in signs]
        said += [
            ("unlike-results", f"{name!r} against {before!r}: {sign}", False)
            for sign in _unlike(compared, earlier, later)
        ]
        warnings += [StudyWarning(*own, subjects=[name]).to_keys() for own in said]
    return warnings


def _by_treatment(record: Record) -> dict[str, Record]:
    settings = record["settings"]
    return dict(
        record.get("treatments")
        or {settings.get("treatment") or settings.get("dose") or settings["first_treated"]: record}
    )


def _is_sharp(earlier: float, later: float, error: float) -> bool:
    low, high = sorted((abs(earlier), abs(later)))
    return (high > _SHARP * low or earlier * later < 0) and abs(later - earlier) > _BEYOND_CHANCE * error


def _counts_differ(earlier: int, of_earlier: int, later: int, of_later: int) -> bool:
    """Two shares, or what they leave."""
    one, other, pooled = earlier / of_earlier, later / of_later, (earlier + later) / (of_earlier + of_later)
    error = math.sqrt(pooled * (1 - pooled) * (1 / of_earlier + 1 / of_later))
    return _is_sharp(one, other, error) or _is_sharp(1 - one, 1 - other, error)


def _rows(earlier: Mapping[str, Record], later: Mapping[str, Record]) -> Iterator[str]:
    before, now = (next(iter(own.values()))["rows"]["read"] for own in (earlier, later))
    if _is_sharp(before, now, math.sqrt(before + now)):
        yield f"it read {now:,} rows, where there were {before:,}"


def _arms(earlier: Mapping[str, Record], later: Mapping[str, Record]) -> Iterator[str]:
    for treatment in (name for name in later if name in earlier):
        before, now = (_sizes(own[treatment]) for own in (earlier, later))
        of_before, of_now = sum(before.values()), sum(now.values())
        for arm in (arm for arm in now if arm in before):
            if _counts_differ(before[arm], of_before, now[arm], of_now):
                shares = f"{now[arm] / of_now:.1%} of the units, where it had {before[arm] / of_before:.1%}"
                yield f"{arm} of {quoted([treatment])} has {shares}"
                break
        (lost_before, read_before), (lost, read) = (_missing(own[treatment]["rows"]) for own in (earlier, later))
        if _is_sharp(1 - lost_before, 1 - lost, math.sqrt(0.25 / read_before + 0.25 / read)):
            yield f"missing values cost {quoted([treatment])} {lost:.0%} of its rows, where it was {lost_before:.0%}"


def _covariates(earlier: Mapping[str, Record], later: Mapping[str, Record]) -> Iterator[str]:
    """One that is missing isn't adjusted for."""
    (before, rows_before), (now, rows) = map(_present_shares, (earlier, later))
    error = math.sqrt(0.25 / rows_before + 0.25 / rows)
    if shifted := [name for name in now if name in before and _is_sharp(before[name], now[name], error)]:
        shares = f"{now[shifted[0]]:.0%} of the rows, where it had {before[shifted[0]]:.0%}"
        yield f"the covariate {quoted(shifted[:1])} has a value that varies in {shares}"


def _present_shares(each: Mapping[str, Record]) -> tuple[dict[str, float], int]:
    shares = {
        column["name"]: 0 if column["kind"] == "constant" else max(1 - column["missing"] / own["rows"]["read"], 0)
        for own in each.values()
        for column in own.get("columns", {}).get("covariates", ())
    }
    return shares, next(iter(each.values()))["rows"]["read"]


def _missing(rows: Record) -> tuple[float, int]:
    """The share of the rows that lack a needed value, for the outcome that lacks most, and all the rows."""
    lost = sum(count for cause, count in rows.get("dropped_for", {}).items() if cause.startswith("missing"))
    by_outcome = Counter[str]()
    for own in rows.get("lost", ()):
        by_outcome[own["outcome"]] += own["rows"]
    return max([lost, *by_outcome.values()]) / rows["read"], rows["read"]


def _sizes(record: Record) -> dict[str, int]:
    rows = record["rows"]
    if "by_arm" in rows:
        return {f"arm {quoted([arm])}": units for arm, units in rows["by_arm"].items()}
    return {f"the {arm} arm": rows[arm] for arm in ("treated", "control") if arm in rows}


def _groups(pairs: Sequence[tuple[Record, Record]]) -> Iterator[str]:
    """By their shares of the first effect's units, if both runs count those alike."""
    if not pairs or not pairs[0][1]["is_overall"] or pairs[0][0]["estimand"] != pairs[0][1]["estimand"]:
        return
    (before, now), labels = pairs[0], ("treatment", "arm", "outcome")
    shifted = [
        later["group"]
        for earlier, later in pairs[1:]
        if all(later.get(key) == now.get(key) for key in labels)
        and _is_sharp(
            earlier["n"] / before["n"],
            later["n"] / now["n"],
            math.hypot(earlier["n"] ** 0.5 / before["n"], later["n"] ** 0.5 / now["n"]),
        )
    ]
    if shifted:
        yield f"the share of the units differs by over a fifth in the groups {quoted(shifted, 5)}"


def _means(pairs: Sequence[tuple[Record, Record]]) -> Iterator[str]:
    """Late events leave every row in place, and lower its outcome. A mean without a clear sign has no scale."""
    shifted = {
        later[
            "outcome"
        ]: f"{quoted([later['outcome']])} from {earlier['control_mean']:.3g} to {later['control_mean']:.3g}"
        for earlier, later in pairs
        if later["is_overall"]
        and earlier["estimand"] == later["estimand"]
        and earlier.get("lift") is not None
        and later.get("control_mean") is not None
        and _is_sharp(
            earlier["control_mean"],
            later["control_mean"],
            math.hypot(earlier["control_std_error"], later["control_std_error"]),
        )
    }
    if shifted:
        yield f"the mean without treatment went, for {'; for '.join([*shifted.values()][:4])}"


def _unlike(
    pairs: Sequence[tuple[Record, Record]], earlier: Mapping[str, Record], later: Mapping[str, Record]
) -> Iterator[str]:
    if not pairs:
        yield "they have no treatment and outcome in common, so no change is tested."
        return
    if gone := [name for name in earlier if name not in later]:
        yield f"it has no effects of {quoted(gone)}."
    outcomes, groups = _gone(earlier, later, "outcome"), _gone(earlier, later, "group")
    if outcomes or groups:
        yield f"it lacks the {'outcomes' if outcomes else 'groups'} {quoted(outcomes or groups, 5)}."
    if estimands := next(((a["estimand"], b["estimand"]) for a, b in pairs if a["estimand"] != b["estimand"]), None):
        yield f"the estimand was {estimands[0]} and is {estimands[1]}, so a change may only be one of the population."
    before, now = (next(own[name]["settings"] for name in later if name in earlier) for own in (earlier, later))
    if others := sorted(set(before.get("covariates", ())) ^ set(now.get("covariates", ()))):
        yield f"only one of them adjusts for {quoted(others, 5)}."
    if before["level"] != now["level"]:
        yield f"their intervals have the levels {now['level']:g} and {before['level']:g}."
    periods = before.get("period", ""), now.get("period", "")
    if len(periods[0]) == len(periods[1]) and periods[0] > periods[1] and periods[0][:4].isdigit():
        yield f"its period {periods[1]!r} seems to come before {periods[0]!r}. Give the earliest first."


def _gone(earlier: Mapping[str, Record], later: Mapping[str, Record], key: str) -> list[str]:
    before, now = (
        dict.fromkeys(row.get(key) for name in earlier if name in later for row in own[name]["effects"])
        for own in (earlier, later)
    )
    return [label for label in before if label is not None and label not in now]
