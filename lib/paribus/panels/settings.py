"""The settings of an event study."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from paribus.data.patterns import with_patterns_expanded
from paribus.errors import InputError, quoted, refuse
from paribus.options import check_choice, check_number, check_whole, numbers, option, options_of, plain, values_of
from paribus.settings import Settings

TREATED, BASE = "in the cohort", "the outcome before the start"  # columns of each cohort's table
# The settings of `estimate` that mean nothing here.
UNUSED = (
    "treatment", "estimand", "target", "treated", "control", "id", "fold_column",
    "sensitivity", "benchmarks", "placebo", "modifiers", "cost", "before", "instrument", "missing_outcomes",
    "margins", "ratio_metrics", "matches", "quantiles", "event", "horizons",
)  # fmt: skip
_OF_EVERY_STUDY = (
    "outcome", "covariates", "seed", "repeats", "weights", "categorical", "missing", "by", "cluster", "level",
    "decimal", "dates", "accept", "period", "title",
)  # fmt: skip
_OF_MATCHING = [key for key in Settings.all_keys() if key not in (*UNUSED, *_OF_EVERY_STUDY)]
_REGRESSIONS = ("linear", "series")  # the outcome models that cross-sections can have
_MOST_ANTICIPATION = 1_000


@dataclass(frozen=True)
class PanelSettings:
    method: Settings  # of each comparison
    searches: bool = False  # whether donors are searched for. Else they are weighed by a regression.
    unit: str | None = option(None, "the column that names each unit; leave it out for other people at each time")
    time: str = option(None, "the column of times: numbers, dates or periods")
    first_treated: str = option(None, "the column of each unit's first treated time")
    comparison: str = option("never", "never, for units that are never treated, or not-yet")
    never: str = option("auto", "where 0 is also a time: zero if a start of 0 means never, or missing if it doesn't")
    window: tuple[float, float] | None = option(None, "the first and the last event time, such as -6,12", numbers)
    anticipation: int | None = option(None, "how many times before its start a unit may react (default: 0)", int)
    base: str | None = option(
        None, "universal (the default), or varying to compare each time before the start with the one before it"
    )

    def __post_init__(self) -> None:
        for key in ("time", "first_treated"):
            if not isinstance(getattr(self, key), str):
                raise InputError(f"Name the column for {key}.")
        if not isinstance(self.unit, str | None):
            raise InputError("Name the column for unit, or give None if each time has other people.")
        roles = [self.unit, self.time, self.first_treated, *self.outcomes]
        if len(set(roles)) < len(roles):
            raise InputError("unit, time, first_treated and each outcome must be different columns.")
        if misused := [name for name in self.method.by if name in (self.time, self.first_treated, *self.outcomes)]:
            raise InputError(f"by can't list {quoted(misused)}. Name columns that describe the units.")
        if self.method.cluster in self.method.by:
            raise InputError(
                f"{self.method.cluster!r} is the cluster and is in by, so each group is one cluster, whose own luck "
                "can't be measured. Leave it out of one of them."
            )
        if self.method.fold_column:
            raise InputError("An event study takes a number of folds, and no column of them.")
        check_choice("comparison", self.comparison, ("never", "not-yet"))
        check_choice("never", self.never, ("auto", "zero", "missing"))
        if self.base is not None:
            check_choice("base", self.base, ("universal", "varying"))
        if self.anticipation is not None:
            check_whole("anticipation", self.anticipation, 0, _MOST_ANTICIPATION)
            object.__setattr__(self, "anticipation", plain(self.anticipation))
        if self.window is not None:
            object.__setattr__(self, "window", _checked_window(self.window))

    @classmethod
    def of(cls, keys: Mapping[str, Any], others: Iterable[str] = ()) -> "PanelSettings":
        """From the keywords of `event_study`, or from flags and a settings file, which have these other keys too."""
        refuse([f"{key} has no meaning in an event study. Leave it out." for key in UNUSED if key in keys])
        rest = {key: value for key, value in keys.items() if key not in options_of(cls)}
        rest = {"covariates": ()} | rest | {"treatment": TREATED, "before": BASE}
        method = Settings.from_keys(rest, [*others, *options_of(cls)])
        named = [key for key in _OF_MATCHING if _is_named(keys.get(key))]
        if not (method.covariates or method.exact):
            named = []
        if keys.get("unit") is None:
            named = [key for key in named if key != "outcome_model" or method.outcome_model not in _REGRESSIONS]
            if named:
                raise InputError(
                    f"Without a unit, these are repeated cross-sections, which are adjusted by regression. Leave out "
                    f"{', '.join(named)}, or name the column for unit."
                    + " A column of exact can be a covariate instead."
                    * ("exact" in named)
                )
        return cls(method, bool(named), **{key: keys[key] for key in options_of(cls) if key in keys})

    def with_patterns_expanded(self, names: Sequence[str]) -> "PanelSettings":
        taken = [name for name in (self.unit, self.time, self.first_treated) if name]
        method = with_patterns_expanded(replace(self.method, before=()), names, taken)
        return replace(self, method=replace(method, before=self.method.before))

    @property
    def outcomes(self) -> tuple[str, ...]:
        return self.method.outcome

    @property
    def lead(self) -> int:
        """The times before its start at which a unit already reacts."""
        return self.anticipation or 0

    @property
    def baseline_columns(self) -> list[str]:
        """Those that a comparison takes from its base time."""
        named = (*self.method.covariates, *self.method.exact, self.method.weights, self.method.cluster)
        return [name for name in dict.fromkeys(named) if name]

    @property
    def columns(self) -> list[str]:
        named = self.unit, self.time, self.first_treated, *self.outcomes, *self.baseline_columns, *self.method.by
        return [name for name in dict.fromkeys(named) if name is not None]

    @property
    def decimal(self) -> str | None:
        return self.method.decimal

    @property
    def dates(self) -> str | None:
        return self.method.dates

    def within_a_group(self, **changes: Any) -> Settings:
        """The method of one run on one group's units."""
        method = self.method
        categorical = [name for name in method.categorical if name in method.covariates or name not in method.by]
        return replace(method, by=(), categorical=tuple(categorical), folds=1, repeats=1, **changes)

    def to_keys(self) -> dict[str, Any]:
        """They repeat the run, so one that didn't match names no setting of the search."""
        keys = {key: value for key, value in self.method.to_keys().items() if key not in UNUSED}
        if keys["repeats"] == 1:
            del keys["repeats"]
        if not self.searches:
            keys = {key: value for key, value in keys.items() if key not in _OF_MATCHING or not _is_named(value)}
            keys["outcome_model"] = self.method.outcome_model if self.method.outcome_model in _REGRESSIONS else "auto"
        return {key: value for key, value in values_of(self).items() if value is not None} | keys


def _is_named(value: object) -> bool:
    is_empty = isinstance(value, tuple | list) and not value
    return not (value is None or is_empty or (isinstance(value, str) and value == "auto"))


def _checked_window(window: Any) -> tuple[float, float]:
    if not isinstance(window, tuple | list | np.ndarray) or len(window) != 2:
        raise InputError(f"window must be the first and the last event time, such as (-6, 12), not {window!r}.")
    for end in window:
        check_number("Each end of window", end, -1e100, 1e100)
    first, last = (int(end) if float(end).is_integer() else float(end) for end in window)
    if last < max(first, 0):
        raise InputError(
            f"window runs from {first:g} to {last:g}. Its end must be 0, the start, or later, and not before its "
            "beginning."
        )
    return first, last
