"""The settings of a dose-response study."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from paribus.data.names import folded
from paribus.data.patterns import with_patterns_expanded
from paribus.errors import InputError, refuse
from paribus.options import check_number, check_whole, numbers, option, options_of, values_of
from paribus.settings import Settings

RANGE = "the range of the dose"  # the column of arms that the table gains
MOST_RANGES = 12
MOST_DOSES = 50
MOST_CURVES = 100  # groups
# The settings of `estimate` that a dose doesn't take.
UNUSED = (
    "treatment", "treated", "control", "estimand", "target", "repeats", "sensitivity", "benchmarks", "placebo",
    "modifiers", "cost", "before", "instrument", "missing_outcomes", "margins", "ratio_metrics", "matches",
    "quantiles", "event", "horizons",
)  # fmt: skip
_WHY_UNUSED = {
    "treatment": "The dose is the treatment. Name its column in dose.",
    "treated": "A dose has no treated arm. To choose the curve's points, list them in doses.",
    "control": "A dose has no control arm. To choose the curve's points, list them in doses.",
    "estimand": "A dose has no treated or controls to average over, so the curve is for all units. trim narrows them.",
    "target": "The curve is always the population's.",
    "repeats": "A median of curves has no joint band. To see what the folds decide, change seed.",
    "placebo": "Run it again with the placebo as the outcome. Its curve should be flat.",
    "modifiers": "They learn who gains from an arm. For a curve in each group, use by.",
    "cost": "It is for choosing among arms. Subtract each unit's cost from its outcome instead.",
    "before": "Subtract the earlier outcome from the outcome, or list it in covariates.",
    "instrument": "It gives one effect for each unit of the dose, and no curve. estimate does that.",
    "margins": "Run it once with each column as by.",
    "missing_outcomes": "A row without the outcome is dropped.",
}
_ONLY_FOR_ARMS = "It is about a comparison of arms. Cut the dose into a few ranges, and use estimate."


@dataclass(frozen=True)
class DoseSettings:
    method: Settings  # of the run whose arms are the ranges
    dose: str = option(None, "the column of amounts that the units were given")
    doses: tuple[float, ...] = option((), "the curve's points (default: about twenty of those given)", numbers)
    ranges: int | None = option(None, "into how many ranges the dose is cut for the weights (default: by size)", int)

    def __post_init__(self) -> None:
        if len(self.method.outcome) > 1:
            raise InputError("A dose-response study takes one outcome. Run it once for each.")
        if folded(self.dose) in map(folded, replace(self.method, placebo=()).columns):
            raise InputError(f"Column {self.dose!r} is the dose, so it can't have another part too. Take it out there.")
        if self.ranges is not None:
            check_whole("ranges", self.ranges, 2, MOST_RANGES)
            object.__setattr__(self, "ranges", int(self.ranges))
        given: Any = () if self.doses is None else self.doses
        listed = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
        for dose in listed:
            check_number("Each of doses", dose, -1e100, 1e100)
        object.__setattr__(self, "doses", tuple(sorted(set(map(float, listed)))))
        if len(self.doses) > MOST_DOSES:
            raise InputError(f"doses lists {len(self.doses):,} points. The limit is {MOST_DOSES}; list fewer.")

    @classmethod
    def of(cls, keys: Mapping[str, Any], others: Iterable[str] = ()) -> "DoseSettings":
        """From the keywords of `dose_response`, or from flags and a settings file, which have these other keys too."""
        refuse([
            f"A dose-response study takes no {key}. {_WHY_UNUSED.get(key, _ONLY_FOR_ARMS)}"
            for key in UNUSED
            if key in keys
        ])  # fmt: skip
        if not isinstance(keys.get("dose"), str | Integral):
            raise InputError("Name the column for dose.")
        dose, own = str(keys["dose"]), options_of(cls)
        # As a placebo, the dose is modelled within each range as the outcome is, and grades no warning.
        of_ranges = {"treatment": RANGE, "control": 0, "placebo": dose}
        method = Settings.from_keys({key: keys[key] for key in keys if key not in own} | of_ranges, [*others, *own])
        return cls(method, dose, keys.get("doses", ()), keys.get("ranges"))

    def with_patterns_expanded(self, names: Sequence[str]) -> "DoseSettings":
        return replace(self, method=with_patterns_expanded(self.method, names))

    @property
    def outcome(self) -> str:
        return self.method.outcome[0]

    @property
    def columns(self) -> list[str]:
        return [name for name in self.method.columns if name != RANGE]

    @property
    def decimal(self) -> str | None:
        return self.method.decimal

    @property
    def dates(self) -> str | None:
        return self.method.dates

    def to_keys(self) -> dict[str, Any]:
        own = {key: value for key, value in values_of(self).items() if value not in (None, [])}
        return own | {key: value for key, value in self.method.to_keys().items() if key not in UNUSED}
