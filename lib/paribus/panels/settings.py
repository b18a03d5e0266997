"""The settings of an event study."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from paribus.errors import InputError, refuse
from paribus.options import check_choice, option, options_of, values_of
from paribus.settings import Settings

TREATED, BASE = "in the cohort", "the outcome before the start"  # columns of each cohort's table
# The settings of `estimate` that mean nothing here.
UNUSED = (
    "treatment", "estimand", "target", "repeats", "treated", "control", "by", "id", "fold_column",
    "sensitivity", "benchmarks", "placebo", "modifiers", "cost", "before", "instrument", "missing_outcomes",
    "margins", "ratio_metrics", "matches",
)  # fmt: skip


@dataclass(frozen=True)
class PanelSettings:
    method: Settings  # of each cohort's comparison
    unit: str = option(None, "the column that names each unit")
    time: str = option(None, "the column of times: numbers, dates or periods")
    first_treated: str = option(None, "the column of each unit's first treated time")
    comparison: str = option("never", "never, for units that are never treated, or not-yet")
    never: str = option("auto", "where 0 is also a time: zero if a start of 0 means never, or missing if it doesn't")

    def __post_init__(self) -> None:
        for key in ("unit", "time", "first_treated"):
            if not isinstance(getattr(self, key), str):
                raise InputError(f"Name the column for {key}.")
        if len({self.unit, self.time, self.first_treated, self.outcome}) < 4:
            raise InputError("unit, time, first_treated and outcome must be four different columns.")
        if len(self.method.outcome) > 1 or self.method.fold_column:
            raise InputError("An event study takes one outcome, and a number of folds.")
        check_choice("comparison", self.comparison, ("never", "not-yet"))
        check_choice("never", self.never, ("auto", "zero", "missing"))

    @classmethod
    def of(cls, keys: Mapping[str, Any], others: Iterable[str] = ()) -> "PanelSettings":
        """From the keywords of `event_study`, or from flags and a settings file, which have these other keys too."""
        refuse([f"{key} has no meaning in an event study. Leave it out." for key in UNUSED if key in keys])
        rest = {key: value for key, value in keys.items() if key not in options_of(cls)}
        rest |= {"treatment": TREATED, "before": BASE}
        method = Settings.from_keys(rest, [*others, *options_of(cls)])
        return cls(method, **{key: keys[key] for key in options_of(cls) if key in keys})

    @property
    def outcome(self) -> str:
        return self.method.outcome[0]

    @property
    def baseline_columns(self) -> list[str]:
        """Those that a comparison takes from the last time before its cohort's start."""
        named = (*self.method.covariates, *self.method.exact, self.method.weights, self.method.cluster)
        return [name for name in dict.fromkeys(named) if name]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([self.unit, self.time, self.first_treated, self.outcome, *self.baseline_columns]))

    @property
    def decimal(self) -> str | None:
        return self.method.decimal

    @property
    def dates(self) -> str | None:
        return self.method.dates

    def to_keys(self) -> dict[str, Any]:
        return values_of(self) | {key: value for key, value in self.method.to_keys().items() if key not in UNUSED}
