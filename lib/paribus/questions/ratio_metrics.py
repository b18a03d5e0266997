"""Ratio metrics, such as revenue per order.

    ratio under an arm = mean(numerator) / mean(denominator)          effect = treated ratio − control ratio

Both parts are scored as outcomes are. A part that the user didn't list as an outcome gets no row of its own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

from paribus.errors import quoted
from paribus.inference.estimates import Estimate
from paribus.inference.means import Means
from paribus.results.analysis import Analysis
from paribus.results.warnings import StudyWarning

_CLEAR_OF_ZERO = 5  # standard errors. Nearer than that, a quotient is too skewed for the delta method.


class ArmMeans(NamedTuple):
    control: Estimate
    treated: Estimate
    effect: Estimate

    @classmethod
    def of(cls, means: Means, arm: int, metric: str) -> "ArmMeans":
        """Of a measure, or of a ratio metric."""
        if not (parts := means.study.settings.ratios.get(metric)):
            return cls(means.control(arm, metric), means.treated(arm, metric), means.effect(arm, metric))
        numerator, denominator = parts
        control = means.control(arm, numerator) / means.control(arm, denominator)
        treated = means.treated(arm, numerator) / means.treated(arm, denominator)
        has_events = ~means.is_constant(arm, denominator) | (_middle(means, denominator) != 0)
        return cls(control.where(has_events), treated.where(has_events), (treated - control).where(has_events))


def _middle(means: Means, measure: str) -> float:
    return float(means.study.middles[means.study.roles.column_of(measure)])


def for_ratio_metrics(analysis: Analysis, means: Means) -> Analysis:
    """A ratio metric takes on its parts' warnings, and the parts that weren't asked for lose their rows."""
    ratios, unlisted = means.study.settings.ratios, means.study.unlisted_parts
    if not ratios:
        return analysis
    inherited = [
        warning.changed(outcome=metric)
        for warning in analysis.warnings
        for metric, parts in ratios.items()
        if warning.outcome in parts
    ]
    own = [warning for warning in analysis.warnings if warning.outcome not in unlisted]

    def listed(rows: Sequence[object]) -> list[object]:
        return [row for row in rows if getattr(row, "outcome", None) not in unlisted]

    tables = {name: listed(rows) for name, rows in analysis.tables.items()}
    return replace(analysis, tables=tables, warnings=[*own, *inherited, *_small_denominators(means)])


def _small_denominators(means: Means) -> Iterator[StudyWarning]:
    """What is said of the whole holds for its groups."""
    study = means.study
    for arm, (metric, (_, denominator)) in product(study.treated_arms, study.settings.ratios.items()):
        sides = map(means.intervals, (means.control(arm, denominator), means.treated(arm, denominator)))
        for rows in zip(*sides, strict=True):
            if any(abs(row.interval.estimate) <= _CLEAR_OF_ZERO * row.interval.std_error for row in rows):
                group = rows[0].group if rows[0].place else None
                where = f" in group {quoted([group])}" if group else ""
                yield StudyWarning(
                    "small-denominator",
                    f"The mean of {denominator!r}{where} is within {_CLEAR_OF_ZERO} standard errors of zero in one "
                    f"arm, so {metric!r} may be far from its estimate, or have none. Use more data or larger groups, "
                    "or look at the two parts alone.",
                    serious=True,
                    group=group,
                    outcome=metric,
                    arm=study.arm_names[arm] if study.arm_names[2:] else None,
                )
                if group is None:
                    break
