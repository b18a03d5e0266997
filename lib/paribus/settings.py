"""The settings of a run. Each is defined here once, or on its smoother or index."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from numbers import Integral, Real
from pkgutil import resolve_name
from typing import Any, ClassVar

from paribus.errors import InputError, quoted, refuse, suggestion
from paribus.estimator.smoothers import SMOOTHERS
from paribus.estimator.smoothers.bandwidth import check_size
from paribus.neighbors import INDICES
from paribus.options import (
    amounts,
    check_choice,
    check_number,
    check_whole,
    has_wildcard,
    names,
    number_or_word,
    numbers,
    option,
    options_of,
    plain,
    quotients,
    switch,
    values_of,
)

ESTIMANDS = {"ate": (0, 1), "att": (1,), "atc": (0,), "overlap": (0, 1)}  # the sides that each is averaged over
METRICS = ("auto", "propensity", "rank", "standardized", "mahalanobis", "euclidean")
MISSING_OUTCOMES = ("drop", "impute", "common")
OUTCOME_MODELS = ("auto", "series", "boosting", "linear", "none")

# Past these sizes a run is refused. They keep the driver's state and each task bounded.
MOST_COLUMNS = 1_000  # after categories become indicators
MOST_GROUPS = 20_000
MOST_OUTCOMES = 100
MOST_EFFECTS = 20_000  # groups times outcomes times treated arms
MOST_CORRELATED = 1_000  # effects whose covariances are all summed
MOST_FOLDS = 100
MOST_ARMS = 25
MOST_REPEATS = 100
MOST_QUANTILES = 50
MOST_HORIZONS = 24
MOST_MODIFIERS = 200  # after categories become indicators
MOST_SUMS = 20_000_000  # arms times folds times the square of the columns, for the models that are fitted from sums

_RIVALS = {"folds": "fold_column", "fold_column": "folds"}
_APART = {
    ("ratio_metrics", "before"): "the means are of changes, whose ratio says little. Leave one out.",
    ("ratio_metrics", "instrument"): "only the differences of the compliers' means are known. Leave one out.",
    ("ratio_metrics", "event"): "the outcome is then one time. Make a run for each.",
    ("quantiles", "event"): "a censored time's quantiles may be beyond the follow-up. Read the survival curves.",
    ("quantiles", "before"): "parallel trends are about means. Leave out before, and list its column in covariates.",
    ("quantiles", "instrument"): "the compliers' quantiles aren't estimated. Take the instrument as the treatment.",
    ("event", "before"): "a time to an event has no earlier value. Leave out before.",
    ("event", "instrument"): "who complies may decide who is censored. Take the instrument as the treatment.",
}
_CHOSEN: dict[str, Mapping[str, type]] = {"smoother": SMOOTHERS, "index": INDICES}


@dataclass(frozen=True)
class Settings:
    LISTS: ClassVar = (
        "outcome", "covariates", "categorical", "exact", "by", "benchmarks", "placebo", "modifiers", "before"
    )  # fmt: skip

    treatment: str = option(None, "the column that says who was treated")
    outcome: tuple[str, ...] = option((), "the outcome's column, or several", names)
    covariates: tuple[str, ...] = option(None, "the columns to adjust for; none is a plain comparison", names)
    estimand: str = option(
        None, "ate for all units (the default), att for the treated, atc for the controls, or overlap"
    )
    target: str = option("population", "population, or sample for the effect on these very units")
    smoother: Any = option("neighbors", ", ".join(SMOOTHERS))
    metric: str = option("auto", ", ".join(METRICS))
    outcome_model: Any = option("auto", ", ".join(OUTCOME_MODELS))
    calibrate: bool | str = option(
        "auto", "balance what matching leaves: true, false, or auto for the auto model", switch
    )
    index: Any = option("auto", ", ".join(["auto", *INDICES]))
    folds: int | str = option(5, "folds for cross-fitting; 1 is none", int)
    seed: int = option(0, "decides the folds and every sample", int)
    repeats: int = option(1, "runs with successive seeds, of which the median is reported", int)
    treated: Any = option(None, "the treatment's value that means treated, where that isn't evident")
    control: Any = option(None, "the treatment's value that every other one is compared with")
    weights: str | None = option(None, "the column of sampling weights")
    trim: float | str | None = option(None, "leave out units with a propensity below this, or auto", number_or_word)
    categorical: tuple[str, ...] = option((), "covariates whose numbers are codes", names)
    missing: str = option("fill", "for a missing covariate: fill, drop or error")
    exact: tuple[str, ...] = option((), "columns that donors must match exactly", names)
    caliper: float | None = option(None, "drop recipients whose nearest donor is farther than this", float)
    by: tuple[str, ...] = option((), "columns whose groups each get an effect", names)
    margins: bool | None = option(None, "also give an effect for each level of each column of by, alone", bool)
    ratio_metrics: Mapping[str, tuple[str, str]] | None = option(
        None, "quotients of two columns' means, such as order_value=revenue/orders", quotients
    )
    cluster: str | None = option(None, "the column of clusters, for cluster-robust standard errors")
    id: str | None = option(None, "the column that names each row in the table of units")
    matches: bool | None = option(None, "also give who was matched with whom; a job writes it to matches/", bool)
    sensitivity: bool = option(False, "say how strong a missing confounder would have to be", bool)
    benchmarks: tuple[str, ...] = option((), "covariates to compare a missing confounder with", names)
    placebo: tuple[str, ...] = option((), "outcomes that the treatment can't have moved", names)
    modifiers: tuple[str, ...] = option((), "columns that the effect may vary with, to learn who gains", names)
    cost: float | dict[str, float] | None = option(
        None, "of treating one unit, in the outcome's units (default: 0); or each arm's, as mail=0.1,call=2", amounts
    )
    before: tuple[str, ...] = option(
        (), "each outcome's column from before the treatment; the default estimand is then att", names
    )
    instrument: str | None = option(None, "a yes/no column that moves the treatment, for the effect on compliers")
    level: float = option(0.95, "of the intervals", float)
    decimal: str | None = option(None, "the decimal mark of numbers in text, . or , (default: detected)")
    dates: str | None = option(None, "day-first or month-first, for dates such as 01/02/2026 (default: detected)")
    cell_size: int | None = option(None, "points in one task (default: up to 262,144, by the columns)", int)
    propensity_model: Any = option(
        None,
        "auto, or a scikit-learn classifier: in a flag or a file, its import path, such as lightgbm.LGBMClassifier",
    )
    missing_outcomes: str = option(
        "drop", "for a row without an outcome: drop it for that outcome, impute it, or common to drop it for all"
    )
    accept: tuple[str, ...] = option((), "warnings that are to be only notes, each as code or code:subject", names)
    period: str | None = option(None, "the time that the data cover, such as 2026-W45, for the report and the history")
    title: str | None = option(None, "of the report")
    quantiles: tuple[float, ...] = option((), "shares between 0 and 1, at whose quantiles to compare the arms", numbers)
    event: str | None = option(None, "a yes/no column: the outcome is then a time, which is censored where this is no")
    horizons: tuple[float, ...] = option((), "with event, the times at which to compare the arms' survival", numbers)

    def __post_init__(self) -> None:
        problems = []
        for check in (
            self._check_names,
            self._check_method,
            self._check_numbers,
            self._check_choices,
            self._check_questions,
            self._check_ratio_metrics,
            self._check_reporting,
            self._check_curves,
        ):
            try:
                check()
            except InputError as error:
                problems.append(str(error))
        refuse(problems)

    def _check_names(self) -> None:
        has_covariates = self.covariates is not None  # An empty list is a choice, and leaving them out a slip.
        for key in self.LISTS:
            value = getattr(self, key)
            listed = () if value is None else tuple(value) if _is_several(value) else (value,)
            object.__setattr__(self, key, tuple(map(_name, listed)))
        for key in ("treatment", "cluster", "id", "weights", "instrument", "event"):
            if getattr(self, key) is not None:
                object.__setattr__(self, key, _name(getattr(self, key)))
        given = {
            "treatment": self.treatment,
            "outcome": self.outcome,
            "covariates": has_covariates or not self.is_plain,
        }
        if absent := [key for key, value in given.items() if not value]:
            plain_comparison = " For a trial's plain comparison, give an empty list." * ("covariates" in absent)
            raise InputError(f"Name the columns for: {', '.join(absent)}.{plain_comparison}")
        for key, most in (("outcome", MOST_OUTCOMES), ("covariates", MOST_COLUMNS)):
            if len(getattr(self, key)) > most:
                raise InputError(f"{key} has {len(getattr(self, key)):,} columns. The limit is {most:,}; use fewer.")

    def _check_method(self) -> None:
        for key, kinds in _CHOSEN.items():
            value = getattr(self, key)
            if not isinstance(value, tuple(kinds.values())):
                check_choice(key, value, ["auto", *kinds] if key == "index" else kinds)
                object.__setattr__(self, key, kinds[value]() if value in kinds else value)
        if self.smoother.name == "forest" and getattr(self.index, "approximate", False):
            raise InputError("A forest searches no index. Leave index at auto, or choose another smoother.")
        further = [name for name in self.modifiers if name not in self.covariates + self.strata + self.before]
        if not any(map(has_wildcard, (*self.covariates, *further))):
            check_size(getattr(self.smoother, "bandwidth", None), self.covariates, further)
        model = self.outcome_model
        if isinstance(model, type) or not all(hasattr(model, method) for method in ("fit", "predict", "get_params")):
            check_choice("outcome_model, if it isn't a scikit-learn regressor,", model, OUTCOME_MODELS)
        object.__setattr__(self, "propensity_model", _classifier(self.propensity_model))
        if self.metric == "propensity" and not isinstance(getattr(self.smoother, "bandwidth", 0) or 0, Real):
            raise InputError(
                "The propensity metric has no coordinate for each covariate. Give one number as bandwidth."
            )

    def _check_numbers(self) -> None:
        if not isinstance(self.folds, str):
            check_whole("folds", self.folds, 1, MOST_FOLDS)
        check_whole("seed", self.seed, 0, 2**63 - 1)
        check_number("level", self.level, 0, 1)
        if self.caliper is not None:
            check_number("caliper", self.caliper, 0, ends="[)")
        if self.cell_size is not None:
            check_whole("cell_size", self.cell_size, 8, 1 << 22)
        if self.trim not in (None, "auto"):
            check_number("trim, if it isn't 'auto',", self.trim, 0, 0.5, ends="[)")
        check_whole("repeats", self.repeats, 1, MOST_REPEATS)
        for key in ("folds", "seed", "cell_size", "level", "caliper", "trim", "repeats"):
            object.__setattr__(self, key, plain(getattr(self, key)))
        is_forest = getattr(self.smoother, "name", None) == "forest"
        if self.repeats > 1 and (self.fold_column or self.folds == 1) and not is_forest:
            raise InputError(
                "repeats deals the folds anew, and these are fixed. Set folds to 2 or more, or drop repeats."
            )

    def _check_choices(self) -> None:
        if self.estimand is None:
            object.__setattr__(self, "estimand", "att" if self.before else "ate")
        check_choice("estimand", self.estimand, ESTIMANDS)
        check_choice("target", self.target, ("population", "sample"))
        if not isinstance(plain(self.calibrate), bool) and self.calibrate != "auto":
            raise InputError(f"calibrate can't be {self.calibrate!r}. Choose from true, false and 'auto'.")
        if _is_several(self.control):
            raise InputError(f"control must be one value of the treatment, not {quoted(self.control)}.")
        if _is_several(self.treated):
            object.__setattr__(self, "treated", tuple(self.treated))
        check_choice("metric", self.metric, METRICS)
        check_choice("missing", self.missing, ("fill", "drop", "error"))
        check_choice("missing_outcomes", self.missing_outcomes, MISSING_OUTCOMES)
        accepted = () if self.accept is None else tuple(self.accept) if _is_several(self.accept) else (self.accept,)
        object.__setattr__(self, "accept", tuple(map(str, accepted)))
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.dates is not None:
            check_choice("dates", self.dates, ("day-first", "month-first"))

    def _check_questions(self) -> None:
        if not isinstance(plain(self.sensitivity), bool):
            raise InputError(f"sensitivity must be true or false, not {self.sensitivity!r}.")
        object.__setattr__(self, "sensitivity", bool(self.sensitivity or self.benchmarks))
        if self.cost is not None:
            by_arm = self.cost if isinstance(self.cost, Mapping) else {"": self.cost}
            for cost in by_arm.values():
                check_number("cost", cost, -1e100, 1e100)
            costs = {str(arm): float(cost) for arm, cost in by_arm.items()}
            object.__setattr__(self, "cost", costs if by_arm is self.cost else costs[""])
            if not self.modifiers:
                raise InputError("cost is for choosing whom to treat. Name the columns to choose by, in modifiers.")
        if self.benchmarks and self.outcome_model == "none":
            raise InputError("benchmarks measure what a covariate adds to the outcome model, so that can't be 'none'.")
        if self.instrument and (asked := [key for key in ("sensitivity", "modifiers") if getattr(self, key)]):
            raise InputError(f"{asked[0]} takes the treatment to be unconfounded, so it can't go with an instrument.")
        if self.modifiers and self.folds == 1:
            raise InputError("modifiers are judged on held-out folds. Set folds to 2 or more.")

    def _check_ratio_metrics(self) -> None:
        given = self.ratio_metrics or {}
        if not isinstance(given, Mapping) or not all(
            isinstance(own, list | tuple) and len(own) == 2 for own in given.values()
        ):
            raise InputError(
                "ratio_metrics must give each name its numerator and its denominator, as "
                f"{{'order_value': ('revenue', 'orders')}} or in a flag order_value=revenue/orders, not {given!r}."
            )
        ratios = {_name(name): tuple(map(_name, parts)) for name, parts in given.items()}
        object.__setattr__(self, "ratio_metrics", ratios or None)
        if clashing := [name for name in ratios if name in (*self.outcome, *self.placebo, *self.ratio_parts)]:
            raise InputError(f"The ratio metric {clashing[0]!r} has the name of a column that is used. Rename it.")
        if alike := [name for name, parts in ratios.items() if parts[0] == parts[1]]:
            raise InputError(f"The ratio metric {alike[0]!r} divides a column by itself. Name two columns.")

    def _check_reporting(self) -> None:
        """What is off is None, so that it isn't stored."""
        for key in ("margins", "matches"):
            if not isinstance(plain(getattr(self, key)), bool | None):
                raise InputError(f"{key} must be true or false, not {getattr(self, key)!r}.")
            object.__setattr__(self, key, bool(getattr(self, key)) or None)
        for key in ("period", "title"):
            if not isinstance(value := getattr(self, key), str | Integral | date | None):
                raise InputError(f"{key} must be text, not {value!r}.")
            object.__setattr__(self, key, None if value in (None, "") else str(value))
        if self.margins and not self.by:
            raise InputError("margins are effects for each column of by alone. Name those columns in by.")
        if self.matches and self.is_plain:
            raise InputError("A plain comparison matches nobody. Name some covariates, or leave matches out.")

    @property
    def ratios(self) -> Mapping[str, tuple[str, str]]:
        return self.ratio_metrics or {}

    @property
    def ratio_parts(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(part for parts in self.ratios.values() for part in parts))

    def _check_curves(self) -> None:
        for key, below, most in (("quantiles", 1, MOST_QUANTILES), ("horizons", math.inf, MOST_HORIZONS)):
            value = getattr(self, key)
            listed = () if value is None else tuple(value) if _is_several(value) else (value,)
            for number in listed:
                check_number(f"Each of {key}", number, 0, below)
            object.__setattr__(self, key, tuple(sorted(set(map(float, listed)))))
            if len(getattr(self, key)) > most:
                raise InputError(f"{key} has {len(getattr(self, key)):,} values. The limit is {most}; use fewer.")
        if self.event and not self.horizons:
            raise InputError("event needs horizons: the times, in the outcome's units, at which to compare the arms.")
        if self.horizons and not self.event:
            raise InputError("horizons need event: the column that says whether each time ended with the event.")
        if self.event and len(self.outcome) > 1:
            raise InputError("event says how one time ended, so it takes one outcome. Make a run for each.")
        for (key, other), reason in _APART.items():
            if getattr(self, key) and getattr(self, other):
                raise InputError(f"{key} can't go with {other}: {reason}")

    @property
    def is_plain(self) -> bool:
        """Whether the arms are compared as they are."""
        return not (self.covariates or self.strata or self.modifiers or self.before or self.instrument)

    @property
    def calibrates(self) -> bool:
        return self.outcome_model == "auto" if self.calibrate == "auto" else bool(self.calibrate)

    @property
    def population_sides(self) -> tuple[int, ...]:
        """In a comparison, the controls are side 0 and the treated are side 1."""
        return ESTIMANDS[self.estimand]

    @property
    def is_tilted(self) -> bool:
        """Whether the propensities shape the population."""
        return bool(self.trim) or self.estimand == "overlap"

    @property
    def needs_propensities(self) -> bool:
        return self.is_tilted or self.sensitivity

    @property
    def strata(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.exact + self.by))

    @property
    def fold_column(self) -> str | None:
        return self.folds if isinstance(self.folds, str) else None

    @property
    def single_columns(self) -> list[str]:
        """Those that a setting names alone, and not in a list."""
        named = self.treatment, self.fold_column, self.cluster, self.id, self.weights, self.instrument, self.event
        return [name for name in named if name is not None]

    @property
    def columns(self) -> list[str]:
        """Every column that the run reads."""
        listed = (*self.outcome, *self.covariates, *self.strata, *self.placebo, *self.modifiers, *self.before)
        return list(dict.fromkeys([*self.single_columns, *listed, *self.ratio_parts]))

    def to_keys(self) -> dict[str, Any]:
        """The settings as the keys of a settings file. Those that are unset are left out."""
        keys = values_of(self)
        for key in _CHOSEN:
            if not isinstance(chosen := getattr(self, key), str):
                keys |= {key: chosen.name, **values_of(chosen)}
        if self.fold_column:
            keys["fold_column"] = keys.pop("folds")
        needed = ["covariates"] if self.is_plain else []
        return {key: value for key, value in keys.items() if (value is not None and value != []) or key in needed}

    @property
    def metrics(self) -> tuple[str, ...]:
        """All that an effect is asked on: the outcomes, and then the ratio metrics."""
        return (*self.outcome, *self.ratios)

    def of_metrics(self, metrics: Sequence[str]) -> "Settings":
        """Of a study of only some. Its outcomes include the ratio metrics' parts. The placebos go with the first."""
        before = dict(zip(self.outcome, self.before, strict=False))
        ratios = {name: parts for name, parts in self.ratios.items() if name in metrics}
        outcomes = [name for name in metrics if name not in ratios]
        parts = [part for parts in ratios.values() for part in parts if part not in outcomes]
        return replace(
            self,
            outcome=(*outcomes, *dict.fromkeys(parts)),
            ratio_metrics=ratios,
            before=tuple(before[name] for name in outcomes if name in before),
            placebo=self.placebo if self.outcome[0] in outcomes else (),
        )

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any], others: Iterable[str] = ()) -> "Settings":
        """Settings from flags or a settings file, where a smoother's or an index's own settings stand beside it."""
        rest = dict(keys)
        if "fold_column" in rest:
            if "folds" in rest:
                raise InputError("Give folds or fold_column, not both.")
            rest["folds"] = _name(rest.pop("fold_column"))
        own = {key: rest.pop(key) for key in options_of(cls) if key in rest}
        for key, kinds in _CHOSEN.items():
            chosen = own.get(key, getattr(cls, key))
            if isinstance(chosen, str) and chosen in kinds:
                taken = {name: rest.pop(k) for k, (name, _) in options_of(kinds[chosen]).items() if k in rest}
                own[key] = kinds[chosen](**taken)
        refuse([_misplaced(key, others) for key in rest])
        return cls(**own)

    @classmethod
    def all_keys(cls) -> list[str]:
        """With those of every smoother and index."""
        holders = cls, *(kind for kinds in _CHOSEN.values() for kind in kinds.values())
        return list(dict.fromkeys(key for holder in holders for key in options_of(holder)))

    @staticmethod
    def keys_overruled(stored: Mapping[str, Any], given: Mapping[str, Any]) -> set[str]:
        """What is chosen anew discards the stored keys of the earlier choice: of the folds, smoother or index."""
        overruled = {_RIVALS[key] for key in given if key in _RIVALS}
        for key, kinds in _CHOSEN.items():
            if key in given and given[key] != stored.get(key, getattr(Settings, key)):
                overruled.update(*(options_of(kind) for kind in kinds.values()))
                overruled.difference_update(options_of(kinds[given[key]]) if given[key] in kinds else ())
        return overruled


def _classifier(given: Any) -> Any:
    """The user's own propensity model, or None. A class that is named by its path gets its own defaults."""
    if given is None or (isinstance(given, str) and given == "auto"):
        return None
    needed, model = ("fit", "predict_proba", "get_params"), given
    if isinstance(given, str):
        with suppress(ImportError, AttributeError, ValueError, TypeError):
            kind = resolve_name(given)
            model = kind() if isinstance(kind, type) and all(hasattr(kind, method) for method in needed) else None
    if isinstance(model, type) or not all(hasattr(model, method) for method in needed):
        raise InputError(
            f"propensity_model can't be {given!r}. Give 'auto', a scikit-learn classifier that has predict_proba, or "
            "the import path of an installed one, such as 'sklearn.ensemble.HistGradientBoostingClassifier'."
        )
    return given


def _is_several(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _name(value: object) -> str:
    if not isinstance(value, str | Integral):
        raise InputError(f"A column's name must be text, not {quoted([value])}.")
    return str(value)


def _misplaced(key: str, others: Iterable[str]) -> str:
    for chooser, kinds in _CHOSEN.items():
        if owners := [name for name, kind in kinds.items() if key in options_of(kind)]:
            return (
                f"{key} applies only where {chooser} is {' or '.join(owners)}, by name. Set {chooser} so, or leave "
                f"{key} out."
            )
    if key == "treatments":
        return "treatments is for estimate_each, and the command estimate-each. Use that, or name one treatment."
    return f"There is no setting {key!r}. {suggestion(key, [*others, *Settings.all_keys()])}"
