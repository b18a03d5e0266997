"""Check the settings, and bring each into one form. All their problems are refused at once."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date
from numbers import Integral, Real
from pkgutil import resolve_name
from typing import Any

from paribus.errors import InputError, quoted, refuse
from paribus.estimator.smoothers.bandwidth import check_size
from paribus.options import (
    check_choice,
    check_number,
    check_whole,
    has_wildcard,
    plain,
)
from paribus.settings.declared import CHOSEN, ESTIMANDS, METRICS, MISSING_OUTCOMES, OUTCOME_MODELS, Declared
from paribus.settings.limits import (
    MOST_COLUMNS,
    MOST_FOLDS,
    MOST_HORIZONS,
    MOST_OUTCOMES,
    MOST_QUANTILES,
    MOST_REPEATS,
)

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


def check_settings(settings: Declared) -> None:
    problems = []
    for check in (
        _check_names,
        _check_method,
        _check_numbers,
        _check_choices,
        _check_questions,
        _check_ratio_metrics,
        _check_reporting,
        _check_curves,
    ):
        try:
            check(settings)
        except InputError as error:
            problems.append(str(error))
    refuse(problems)


def _store(settings: Declared, key: str, value: object) -> None:
    object.__setattr__(settings, key, value)


def _check_names(settings: Declared) -> None:
    has_covariates = settings.covariates is not None  # An empty list is a choice, and leaving them out a slip.
    for key in settings.LISTS:
        value = getattr(settings, key)
        listed = () if value is None else tuple(value) if _is_several(value) else (value,)
        _store(settings, key, tuple(map(column_name, listed)))
    for key in ("treatment", "cluster", "id", "weights", "instrument", "event"):
        if getattr(settings, key) is not None:
            _store(settings, key, column_name(getattr(settings, key)))
    given = {
        "treatment": settings.treatment,
        "outcome": settings.outcome,
        "covariates": has_covariates or not settings.is_plain,
    }
    if absent := [key for key, value in given.items() if not value]:
        plain_comparison = """ For a trial's plain comparison, give an empty list, or --covariates ""."""
        raise InputError(f"Name the columns for: {', '.join(absent)}.{plain_comparison * ('covariates' in absent)}")
    for key, most in (("outcome", MOST_OUTCOMES), ("covariates", MOST_COLUMNS)):
        if len(getattr(settings, key)) > most:
            raise InputError(f"{key} has {len(getattr(settings, key)):,} columns. The limit is {most:,}; use fewer.")


def _check_method(settings: Declared) -> None:
    for key, kinds in CHOSEN.items():
        value = getattr(settings, key)
        if not isinstance(value, tuple(kinds.values())):
            check_choice(key, value, ["auto", *kinds] if key == "index" else kinds)
            _store(settings, key, kinds[value]() if value in kinds else value)
    if settings.smoother.name == "forest" and getattr(settings.index, "approximate", False):
        raise InputError("A forest searches no index. Leave index at auto, or choose another smoother.")
    further = [
        name for name in settings.modifiers if name not in settings.covariates + settings.strata + settings.before
    ]
    if not any(map(has_wildcard, (*settings.covariates, *further))):
        check_size(getattr(settings.smoother, "bandwidth", None), settings.covariates, further)
    model = settings.outcome_model
    if isinstance(model, type) or not all(hasattr(model, method) for method in ("fit", "predict", "get_params")):
        check_choice("outcome_model, if it isn't a scikit-learn regressor,", model, OUTCOME_MODELS)
    _store(settings, "propensity_model", _classifier(settings.propensity_model))
    if settings.metric == "propensity" and not isinstance(getattr(settings.smoother, "bandwidth", 0) or 0, Real):
        raise InputError("The propensity metric has no coordinate for each covariate. Give one number as bandwidth.")


def _check_numbers(settings: Declared) -> None:
    if not isinstance(settings.folds, str):
        check_whole("folds", settings.folds, 1, MOST_FOLDS)
    check_whole("seed", settings.seed, 0, 2**63 - 1)
    check_number("level", settings.level, 0, 1)
    if settings.caliper is not None:
        check_number("caliper", settings.caliper, 0, ends="[)")
    if settings.cell_size is not None:
        check_whole("cell_size", settings.cell_size, 8, 1 << 22)
    if settings.trim not in (None, "auto"):
        check_number("trim, if it isn't 'auto',", settings.trim, 0, 0.5, ends="[)")
    check_whole("repeats", settings.repeats, 1, MOST_REPEATS)
    for key in ("folds", "seed", "cell_size", "level", "caliper", "trim", "repeats"):
        _store(settings, key, plain(getattr(settings, key)))
    is_forest = getattr(settings.smoother, "name", None) == "forest"
    if settings.repeats > 1 and (settings.fold_column or settings.folds == 1) and not is_forest:
        raise InputError("repeats deals the folds anew, and these are fixed. Set folds to 2 or more, or drop repeats.")


def _check_choices(settings: Declared) -> None:
    if settings.estimand is None:
        _store(settings, "estimand", "att" if settings.before else "ate")
    check_choice("estimand", settings.estimand, ESTIMANDS)
    check_choice("target", settings.target, ("population", "sample"))
    if not isinstance(plain(settings.calibrate), bool) and settings.calibrate != "auto":
        raise InputError(f"calibrate can't be {settings.calibrate!r}. Choose from true, false and 'auto'.")
    if _is_several(settings.control):
        raise InputError(f"control must be one value of the treatment, not {quoted(settings.control)}.")
    if _is_several(settings.treated):
        _store(settings, "treated", tuple(settings.treated))
    check_choice("metric", settings.metric, METRICS)
    check_choice("missing", settings.missing, ("fill", "drop", "error"))
    check_choice("missing_outcomes", settings.missing_outcomes, MISSING_OUTCOMES)
    accepted = (
        ()
        if settings.accept is None
        else tuple(settings.accept)
        if _is_several(settings.accept)
        else (settings.accept,)
    )
    _store(settings, "accept", tuple(map(str, accepted)))
    if settings.decimal is not None:
        check_choice("decimal", settings.decimal, (".", ","))
    if settings.dates is not None:
        check_choice("dates", settings.dates, ("day-first", "month-first"))


def _check_questions(settings: Declared) -> None:
    if not isinstance(plain(settings.sensitivity), bool):
        raise InputError(f"sensitivity must be true or false, not {settings.sensitivity!r}.")
    _store(settings, "sensitivity", bool(settings.sensitivity or settings.benchmarks))
    if settings.cost is not None:
        by_arm: Any = settings.cost if hasattr(settings.cost, "items") else {"": settings.cost}
        for _, cost in by_arm.items():
            check_number("cost", cost, -1e100, 1e100)
        costs = {str(arm): float(cost) for arm, cost in by_arm.items()}
        _store(settings, "cost", costs if by_arm is settings.cost else costs[""])
        if not settings.modifiers:
            raise InputError("cost is for choosing whom to treat. Name the columns to choose by, in modifiers.")
    if settings.benchmarks and settings.outcome_model == "none":
        raise InputError("benchmarks measure what a covariate adds to the outcome model, so that can't be 'none'.")
    if settings.instrument and (asked := [key for key in ("sensitivity", "modifiers") if getattr(settings, key)]):
        raise InputError(f"{asked[0]} takes the treatment to be unconfounded, so it can't go with an instrument.")
    if settings.modifiers and settings.folds == 1:
        raise InputError("modifiers are judged on held-out folds. Set folds to 2 or more.")


def _check_ratio_metrics(settings: Declared) -> None:
    given = settings.ratio_metrics or {}
    if not isinstance(given, Mapping) or not all(
        isinstance(own, list | tuple) and len(own) == 2 for own in given.values()
    ):
        raise InputError(
            "ratio_metrics must give each name its numerator and its denominator, as "
            f"{{'order_value': ('revenue', 'orders')}} or in a flag order_value=revenue/orders, not {given!r}."
        )
    ratios = {column_name(name): tuple(map(column_name, parts)) for name, parts in given.items()}
    _store(settings, "ratio_metrics", ratios or None)
    if clashing := [name for name in ratios if name in (*settings.outcome, *settings.placebo, *settings.ratio_parts)]:
        raise InputError(f"The ratio metric {clashing[0]!r} has the name of a column that is used. Rename it.")
    if alike := [name for name, parts in ratios.items() if parts[0] == parts[1]]:
        raise InputError(f"The ratio metric {alike[0]!r} divides a column by itself. Name two columns.")


def _check_reporting(settings: Declared) -> None:
    """What is off is None, so that it isn't stored."""
    for key in ("margins", "matches"):
        if not isinstance(plain(getattr(settings, key)), bool | None):
            raise InputError(f"{key} must be true or false, not {getattr(settings, key)!r}.")
        _store(settings, key, bool(getattr(settings, key)) or None)
    for key in ("period", "title"):
        if not isinstance(value := getattr(settings, key), str | Integral | date | None):
            raise InputError(f"{key} must be text, not {value!r}.")
        _store(settings, key, None if value in (None, "") else str(value))
    if settings.margins and not settings.by:
        raise InputError("margins are effects for each column of by alone. Name those columns in by.")
    if settings.matches and settings.is_plain:
        raise InputError("A plain comparison matches nobody. Name some covariates, or leave matches out.")


def _check_curves(settings: Declared) -> None:
    for key, below, most in (("quantiles", 1, MOST_QUANTILES), ("horizons", math.inf, MOST_HORIZONS)):
        value = getattr(settings, key)
        listed = () if value is None else tuple(value) if _is_several(value) else (value,)
        for number in listed:
            check_number(f"Each of {key}", number, 0, below)
        _store(settings, key, tuple(sorted(set(map(float, listed)))))
        if len(getattr(settings, key)) > most:
            raise InputError(f"{key} has {len(getattr(settings, key)):,} values. The limit is {most}; use fewer.")
    if settings.event and not settings.horizons:
        raise InputError("event needs horizons: the times, in the outcome's units, at which to compare the arms.")
    if settings.horizons and not settings.event:
        raise InputError("horizons need event: the column that says whether each time ended with the event.")
    if settings.event and len(settings.outcome) > 1:
        raise InputError("event says how one time ended, so it takes one outcome. Make a run for each.")
    for (key, other), reason in _APART.items():
        if getattr(settings, key) and getattr(settings, other):
            raise InputError(f"{key} can't go with {other}: {reason}")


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


def column_name(value: object) -> str:
    if not isinstance(value, str | Integral):
        raise InputError(f"A column's name must be text, not {quoted([value])}.")
    return str(value)
