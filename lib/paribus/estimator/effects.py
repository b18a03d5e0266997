"""The tables of a result: effects, means, ratios, the estimates by fold, and the test of groups."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from paribus.data.study import Study
from paribus.estimator import contrasts
from paribus.estimator.equality import compare_groups
from paribus.estimator.record import Record
from paribus.estimator.scores import Totals
from paribus.estimator.variance import Interval, Variance
from paribus.numerics.arrays import Array

EVERYONE = "all"
_ROUNDING = 1e-9


def estimate_contrasts(totals: Totals, variance: Variance, study: Study) -> Record:
    settings, units, means = study.settings, totals.units, totals.means + study.middles
    groups = {0: EVERYONE} | groups_with_effects(totals, variance, study)
    heads = {
        (place, column): {"outcome": outcome, "group": group}
        for column, outcome in enumerate(settings.outcome)
        for place, group in groups.items()
    }
    effect = variance.interval(contrasts.difference(totals.means), settings.level)
    quantities = {
        "control": variance.interval(contrasts.arm_mean(means, 0), settings.level),
        "treated": variance.interval(contrasts.arm_mean(means, 1), settings.level),
        "lift": variance.interval(contrasts.lift(means), settings.level),
    }
    has_lift = (quantities["control"].lower > 0) | (quantities["control"].upper < 0)  # else its interval is unbounded
    is_level = np.arange(len(settings.outcome)) >= len(settings.before)  # a ratio of two changes says little
    ratios = _ratios(means, np.minimum(quantities["control"].lower, quantities["treated"].lower), variance, study)
    return {
        "effects": [
            head
            | {
                "estimand": settings.estimand,
                **_cells(effect, at, "df"),
                "n": int(units[at[0]]),
                "df": float(effect.df[at]),
            }
            for at, head in heads.items()
        ],
        "means": [
            head | {"quantity": name, **_cells(interval, at, "p_value")}
            for at, head in heads.items()
            for name, interval in quantities.items()
            if name != "lift" or (has_lift[at] and is_level[at[1]])
        ],
        "ratios": [
            head | {"quantity": name, **_cells(interval, at, "p_value")}
            for at, head in heads.items()
            for name, (interval, is_defined) in ratios.items()
            if is_defined[at] and is_level[at[1]] and np.isfinite(interval.upper[at])
        ],
        "group_tests": _group_tests(totals, variance, np.array(list(groups)[1:], dtype=np.intp), study),
        "folds": _folds(totals, study),
    }


def _ratios(means: Array, lowest_bound: Array, variance: Variance, study: Study) -> dict[str, tuple[Interval, Array]]:
    """Each with where it means something: where the outcome is never negative, or both means are clearly positive."""
    least, most = means.min(axis=1), means.max(axis=1)
    positive = (least > _ROUNDING * np.abs(most)) & ((study.lowest >= 0) | (lowest_bound > 0))
    logs = {
        "ratio": (contrasts.log_ratio(means), positive),
        "odds_ratio": (contrasts.log_odds_ratio(means), positive & study.yes_no & (most < 1 - _ROUNDING)),
    }
    level = study.settings.level
    return {name: (variance.interval(log, level).exponentiated(), where) for name, (log, where) in logs.items()}


def covariance_of_rows(
    covariance: Array | None, totals: Sequence[Totals], variances: Sequence[Variance], study: Study
) -> Array | None:
    """The part of the effects' covariance that belongs to the rows of the table of effects."""
    if covariance is None:
        return None
    places = np.arange(len(study.group_names) + 1)
    answered = [
        np.isin(places, [0, *groups_with_effects(*each, study)]) for each in zip(totals, variances, strict=True)
    ]
    listed = np.repeat(answered, len(study.settings.outcome), axis=0).ravel()
    return covariance[listed][:, listed]


def groups_with_effects(totals: Totals, variance: Variance, study: Study) -> dict[int, str]:
    """Their names, by their place in arrays that have the whole first."""
    answered = (totals.sizes > 0) & (variance.clusters > 1)
    return {place: name for place, name in enumerate(study.group_names, 1) if answered[place]}


def _cells(interval: Interval, at: tuple[int, int], without: str) -> Record:
    return {name: float(values[at]) for name, values in interval._asdict().items() if name != without}


def _folds(totals: Totals, study: Study) -> list[Record]:
    sizes, names, sums = totals.fold_shares, study.schema.fold_levels, contrasts.difference(totals.fold_scores).estimate
    return [
        {
            "outcome": outcome,
            "fold": names[fold] if names else fold,
            "estimate": float(sums[fold, column] / sizes[fold]),
            "n": int(totals.fold_units[fold]),
        }
        for column, outcome in enumerate(study.settings.outcome)
        for fold in np.flatnonzero(sizes).tolist()
    ]


def _group_tests(totals: Totals, variance: Variance, places: Any, study: Study) -> list[Record]:
    effect, records = contrasts.difference(totals.means), []
    variances, df = variance.of(effect), variance.df(effect)
    for column, outcome in enumerate(study.settings.outcome):
        rounding = (1e-10 * np.abs(totals.means[:, :, column]).max()) ** 2
        at = places[variances[places, column] > rounding]
        if len(at) > 1:
            between = variance.between_groups[:, column, at - 1][..., at - 1] if variance.between_groups.size else None
            test = compare_groups(effect.estimate[at, column], variances[at, column], df[at, column], between)
            records.append({"outcome": outcome, **test._asdict()})
    return records
