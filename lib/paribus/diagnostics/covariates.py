"""What the sampled units show of the covariates: leaks, columns from after the treatment, and hidden values."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from paribus.data.sentinels import Sentinel, count_codes, find_sentinel
from paribus.diagnostics.sample import DiagnosticSample, regress, standardized
from paribus.numerics.arrays import Array, quotient
from paribus.numerics.histogram import Histogram

_FEWEST_EVENTS = 10
_MOST_IN_FORMULA = 6
_FEWEST_KNOWN = 30
_SURE = 20  # −log p, or the excess of a χ², that chance gives in no table
_MOST_CLOSE, _CLOSE_ENOUGH = 3, 0.1  # covariates that are looked into, and their correlation with the outcome
_TOGETHER = 0.9  # Two columns are missing together if one is in this share of the other's rows.


def correlations(sample: DiagnosticSample, column: int) -> dict[str, float]:
    """Of each covariate with an outcome: that of the values or that of the ranks, whichever is closer."""
    outcome = sample.outcomes[:, column]
    if len(outcome) - np.unique(outcome, return_counts=True)[1].max() < _FEWEST_EVENTS:
        return {}
    usual, ranks = _usual(outcome), _ranks(outcome)
    of_values = standardized(sample.features[:, usual]) @ standardized(outcome[usual])
    closest = np.maximum(np.abs(of_values), np.abs(standardized(sample.ranks) @ standardized(ranks)))
    return {sample.covariates.encoding.matched[at].variable: float(closest[at]) for at in np.argsort(closest)}


def _ranks(values: Array) -> Array:
    _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - counts / 2)[place])


def _usual(outcome: Array) -> Array:
    """One unit that is extreme in both would make any correlation high."""
    return np.asarray(np.abs(outcome) <= np.quantile(np.abs(outcome), 0.998))


class Formula(NamedTuple):
    covariates: tuple[str, ...]
    left: float  # the share of the outcome's variance


def closest_formula(sample: DiagnosticSample, column: int, middle: float) -> Formula:
    """A few covariates whose weighted sum, or whose product of powers, comes nearest to an outcome."""
    features, outcome = sample.covariates.encoding.matched, sample.outcomes[:, column]
    usual, names = _usual(outcome), np.array([feature.variable for feature in features], dtype=object)
    found = [_fewest_terms(sample.features[:, usual], outcome[usual], names)]
    positive = outcome + middle > 1e-9 * abs(middle)
    has_logs = (sample.features[:, positive] > 0).all(axis=1)
    if has_logs.sum() > 1 and positive.sum() > _FEWEST_KNOWN:
        logs = np.log(sample.features[has_logs][:, positive])
        found.append(_fewest_terms(logs, np.log(outcome[positive] + middle), names[has_logs]))
    return min(found, key=lambda formula: formula.left)


def _fewest_terms(features: Array, outcome: Array, names: Array) -> Formula:
    """Those with the largest slopes in a regression on all, as long as each does much."""
    terms, target = standardized(features), standardized(outcome)
    if len(outcome) < 2 * len(terms) + _FEWEST_KNOWN or not target.any():
        return Formula((), 1.0)
    gram, cross = terms @ terms.T + 1e-10 * np.eye(len(terms)), terms @ target
    ranked = np.argsort(-np.abs(np.linalg.solve(gram + 1e-8 * np.eye(len(terms)), cross)).round(6), kind="stable")
    subsets = [ranked[:count] for count in range(1, min(_MOST_IN_FORMULA, len(terms)) + 1)]
    left = [max(1 - cross[own] @ np.linalg.solve(gram[np.ix_(own, own)], cross[own]), 1e-8) for own in subsets]
    enough = next(at for at, own in enumerate(left) if own <= 2 * left[-1])
    return Formula(tuple(dict.fromkeys(names[subsets[enough]])), float(left[enough]))


class OfTheTreated(NamedTuple):
    covariate: str
    members: Array  # the treated who differ from the controls
    surprise: float


def varying_only_when_treated(sample: DiagnosticSample) -> Iterator[OfTheTreated]:
    """The covariates that have one value in all the controls."""
    is_control = sample.side == 0
    for name, values in sample.by_covariate.items() if is_control.any() else ():
        differs = values != values[is_control][0]
        if differs.any() and not differs[is_control].any():
            yield OfTheTreated(name, differs, -sample.count_independent(differs) * math.log((~is_control).mean()))


def gates(sample: DiagnosticSample, column: int) -> Iterator[str]:
    """The covariates on one side of whose usual value an outcome never has an event, or always does, as in a funnel."""
    values, counts = np.unique(sample.outcomes[:, column], return_counts=True)
    is_event = sample.outcomes[:, column] != values[counts.argmax()]
    rate = float(is_event.mean())
    for name, is_usual in sample.usual_values.items() if counts.max() > _SURE and rate else ():
        for members in (is_usual, ~is_usual):
            events = is_event[members]
            if len(events) and events.min() == events.max():
                by_unit = -math.log(rate if events[0] else 1 - rate)
                if by_unit * sample.count_independent(members) > _SURE:
                    yield name
                    break


def consequences(sample: DiagnosticSample, column: int) -> Iterator[str]:
    """The covariates that go with the arm and with the other covariates only by way of an outcome.

    What an outcome causes is like that. What causes it goes with them in its own right, short of a coincidence.
    """
    outcome, variables = sample.outcomes[:, column], [own.variable for own in sample.covariates.encoding.matched]
    if len(sample) < _FEWEST_KNOWN + 10 * len(variables):
        return
    of_outcome, side = standardized(np.array([outcome, _ranks(outcome)])), standardized(sample.side.astype(float))
    closeness = np.abs(standardized(sample.ranks) @ of_outcome[1]).round(9)
    for place in [at for at in np.argsort(-closeness, kind="stable")[:_MOST_CLOSE] if closeness[at] > _CLOSE_ENOUGH]:
        values, others = (
            standardized(sample.features[place]),
            standardized(sample.ranks[np.not_equal(variables, variables[place])]),
        )
        by_chance = math.sqrt(2 * len(others))
        alone = _chi_square(values, side[None], others) - len(others)
        given_outcome = _chi_square(values, of_outcome, others) - len(others)
        if (
            alone > _SURE + 4 * by_chance
            and given_outcome < min(3 * by_chance, alone / 4)
            and _chi_square(values, of_outcome, side[None]) < 7
        ):
            yield variables[place]


def _chi_square(target: Array, given: Array, further: Array) -> float:
    """Of the test that some further terms add nothing to a regression."""
    left = [1 - target @ terms.T @ regress(terms, target) for terms in (given, np.vstack([given, further]))]
    return float(len(target) * math.log(max(left[0], 1e-6) / max(left[1], 1e-6)))


def moved_by(covariate: str, sample: DiagnosticSample) -> Array:
    """How far adjusting for it moves each effect, or zero if the arms differ in it only by chance."""
    own = np.array([feature.variable == covariate for feature in sample.covariates.encoding.matched], dtype=bool)
    ranks, side = standardized(sample.ranks), standardized(sample.side.astype(float))
    return np.abs(confounding_by([covariate], sample)) * (_chi_square(side, ranks[~own], ranks[own]) > 3 + own.sum())


def coded_covariates(sample: DiagnosticSample) -> Iterator[tuple[str, Sentinel, Array]]:
    """Those with a code for a missing value, and the units that have it."""
    for feature in sample.covariates.encoding.matched:
        values = sample.covariates.rows.values[:, feature.source]
        counts = count_codes(values) * (feature.level is None)
        if counts.any() and (found := find_sentinel(counts, Histogram.of(values, len(values)))):
            yield feature.variable, found, values == found.value


def missing_together(sample: DiagnosticSample, members: Array) -> list[str]:
    """The covariates that these units lack."""
    return [name for name, values in sample.by_covariate.items() if np.isinf(values[members]).mean() > _TOGETHER]


def confounding_by(covariates: list[str], sample: DiagnosticSample) -> Array:
    """What leaving these covariates out would add to each effect, in a regression on the ranks."""
    if len(sample) < _FEWEST_KNOWN or not np.ptp(sample.side):
        return np.zeros(sample.outcomes.shape[1])
    ranks, side = standardized(sample.ranks), standardized(sample.side.astype(float))
    others = [feature.variable not in covariates for feature in sample.covariates.encoding.matched]
    with_them, without = (regress(np.vstack([side, terms]), sample.outcomes)[0] for terms in (ranks, ranks[others]))
    return np.asarray((without - with_them) / (sample.side.std() * len(sample) ** 0.5))


def slopes_on_gaps(sample: DiagnosticSample, gaps: Array) -> Array:
    """Σ⁻¹ gaps, where Σ is the matched features' covariance within the arms."""
    centred = sample.features.copy()
    for side in (0, 1):
        centred[:, sample.side == side] -= quotient(
            centred[:, sample.side == side].sum(axis=1, keepdims=True), (sample.side == side).sum()
        )
    scale = quotient(1.0, np.sqrt((centred**2).mean(axis=1)))
    terms = centred * scale[:, None]
    return np.asarray(scale * np.linalg.solve(terms @ terms.T / len(sample) + 1e-4 * np.eye(len(terms)), scale * gaps))
