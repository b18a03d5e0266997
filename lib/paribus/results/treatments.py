"""One record from those of several treatments. Their effects become one family."""

import re
from collections.abc import Collection, Iterable, Mapping

from paribus.errors import quoted
from paribus.inference.family import adjust_reported
from paribus.inference.intervals import Interval
from paribus.results.flat import flat_effects
from paribus.results.record import Record, to_record, with_infinite_ends
from paribus.results.warnings import StudyWarning


def join_treatments(records: Mapping[str, Record], failures: Mapping[str, str], accept: Collection[str]) -> Record:
    """The placebos are a family of their own."""
    level = next(iter(records.values()))["settings"]["level"]
    effects = [row for record in records.values() for row in flat_effects(record)]
    for are_placebos in (False, True):
        family = [row for row in effects if is_placebo(row, records[row["treatment"]]) == are_placebos]
        for row, joint in zip(family, adjust_reported(list(map(_interval, family)), level), strict=True):
            row.update(to_record(joint))
    warnings = [own | {"treatment": name} for name, record in records.items() for own in record["warnings"]]
    failed = [_not_estimated(name, cause, accept) for name, cause in failures.items()]
    return {"treatments": dict(records), "failures": dict(failures), "effects": effects, "warnings": failed + warnings}


def is_placebo(row: Record, record: Record) -> bool:
    return row["outcome"] in record["settings"].get("placebo", ())


def _interval(row: Record) -> Interval:
    row = with_infinite_ends(row)
    return Interval(row["estimate"] or 0, row["std_error"] or 0, row["lower"], row["upper"], row["p_value"], row["df"])


def _not_estimated(treatment: str, cause: str, accept: Collection[str]) -> Record:
    warning = StudyWarning(
        "not-estimated", f"{quoted([treatment])} has no effects. {cause}", True, subjects=[treatment]
    )
    warning = warning.changed(serious=False, accepted=True) if warning.is_accepted_by(accept) else warning
    return warning.to_keys() | {"treatment": treatment}


def folders_of(treatments: Iterable[str]) -> dict[str, str]:
    """Where each one's own result lies, within the run's folder. Any file system can hold these names."""
    names: dict[str, str] = {}
    for treatment in treatments:
        name = re.sub(r"[^A-Za-z0-9-]+", "_", treatment).strip("_")[:60] or "treatment"
        while name.casefold() in map(str.casefold, names.values()):
            name += "_"
        names[treatment] = name
    return {treatment: f"treatments/{name}" for treatment, name in names.items()}
