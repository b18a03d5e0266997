"""An event study's warnings: those about the panel, and those of each cohort's comparisons."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from paribus.diagnostics.rules.evidence import consequence
from paribus.diagnostics.rules.overlap import REMEDY_IN_PANELS, sign_of
from paribus.diagnostics.rules.table import short_years
from paribus.diagnostics.support import pooled, worst
from paribus.errors import counted, quoted
from paribus.panels.comparisons import Compared, at_the_start
from paribus.panels.histories import Panel
from paribus.panels.settings import PanelSettings
from paribus.questions.cohorts import CohortEffects
from paribus.results.warnings import StudyWarning, gravest_first

_FEW = 5  # units or clusters of a cohort, and degrees of freedom
_OF_SIZE = ("few-clusters", "small-arm", "few-events", "heavy-weights")  # an average pools these away
# Shares of the treated. Past the first, the cohorts' bias is the average's too. Their skewness takes more.
_SMALL_SHARE, _MOST = 0.1, 0.5
_MANY_PSEUDO_EVENTS = 0.15  # of the variance, as with ten events


def find_warnings(
    effects: CohortEffects, compared: Sequence[Compared], panel: Panel, settings: PanelSettings
) -> list[StudyWarning]:
    of_panel = [
        *_of_the_average(effects, settings),
        *_pooled_overlap(effects, compared, settings),
        *_pooled_events(effects, compared),
        *_of_the_table(effects, panel),
    ]
    return gravest_first([*of_panel, *_of_cohorts(compared, panel, settings)])


def _of_the_average(effects: CohortEffects, settings: PanelSettings) -> Iterator[StudyWarning]:
    p, df = effects.pre_trend_p_value, effects.overall.interval.df
    if p is not None and p < 1 - settings.method.level:
        yield StudyWarning(
            "pre-trend",
            f"The cohorts already drifted from their comparison units before they started (p = {p:.2g}). So the "
            "effects may be such drift too. Add the covariates that drive it.",
            serious=True,
        )
    if df < _FEW:
        yield StudyWarning(
            "few-clusters",
            f"Too few units or clusters of one side carry the average, so its interval has {df:.1f} degrees of "
            "freedom. It is widened to allow for that, but may still miss.",
            serious=True,
        )


def _pooled_overlap(
    effects: CohortEffects, compared: Sequence[Compared], settings: PanelSettings
) -> Iterator[StudyWarning]:
    """A level may be rare in each cohort, and yet lack controls in much of the average."""
    parts = []
    for own in at_the_start(compared).values():
        is_after = np.array(own.comparison.times) >= own.comparison.cohort
        share = own.linked.effects[0].n / sum(row.n for row in effects.by_cohort)
        parts += [
            replace(gap, shift=gap.shift[is_after].mean(keepdims=True)).scaled(share)
            for gap in own.diagnosis.unsupported
        ]
    if found := worst(pooled(parts)):
        shift = float(found.shift[0]) / max(effects.overall.interval.std_error, 1e-100)
        sign = sign_of(found, settings.method, " of all cohorts")
        message = f"{sign} The estimate extrapolates there. {consequence(shift)} {REMEDY_IN_PANELS}"
        yield StudyWarning("poor-overlap", message, serious=shift > 1, subjects=found.covariates)


def _pooled_events(effects: CohortEffects, compared: Sequence[Compared]) -> Iterator[StudyWarning]:
    """With few events, the pseudo-events make much of the average's variance."""
    treated, times = sum(row.n for row in effects.by_cohort), Counter[int]()
    after = [
        (own.comparison.cohort, effect, share)
        for own in compared
        for time, effect, share in zip(own.comparison.times, own.linked.effects, own.linked.pseudo_events, strict=True)
        if time >= own.comparison.cohort
    ]
    times.update(cohort for cohort, *_ in after)
    variance = sum(
        share * (own.n / treated / times[cohort] * own.interval.std_error) ** 2 for cohort, own, share in after
    )
    if variance > _MANY_PSEUDO_EVENTS * effects.overall.interval.std_error**2:
        yield StudyWarning(
            "few-events",
            "Over all cohorts, the outcome changes for very few units. The interval is widened, but is only rough. Use "
            "more data, a longer period or a commoner outcome.",
            serious=True,
        )


def _of_the_table(effects: CohortEffects, panel: Panel) -> Iterator[StudyWarning]:
    counts, label = panel.counts, panel.times.label
    rows, early = panel.rows_read - counts.rows, counts.cohorts[0]
    left_out = max(row.left_out or 0 for row in effects.effects)
    dropped = {
        f"{counted(rows, 'row')} without a unit, a time or an outcome": rows,
        f"{counted(early, 'unit')} treated from the outset, with no time before the start": early,
        f"up to {counted(left_out, 'unit')} in a comparison, for lacking one of its two times (see left_out)": left_out,
    }
    if causes := [cause for cause, count in dropped.items() if count]:
        yield StudyWarning(
            "dropped-rows", f"Dropped {'; '.join(causes)}. The effects are those of the units that remain."
        )
    answered = {row.cohort for row in effects.by_cohort}
    if lost := [at for at in range(1, len(panel.times)) if counts.cohorts[at] and label(at) not in answered]:
        yield StudyWarning(
            "dropped-groups",
            f"No effect is given for cohort {quoted(map(label, lost))}. A cohort must be seen at the time before its "
            f"start, here {label(lost[0] - 1)}, and after it, beside 2 or more untreated units.",
        )
    yield from short_years(panel.short_years)
    if counts.moved:
        yield StudyWarning(
            "moved-starts",
            f"{counted(counts.moved, 'unit')} started between two times, and count as treated from the later one. If "
            "the earlier time already includes some treatment, give that as the start.",
        )


def _of_cohorts(compared: Sequence[Compared], panel: Panel, settings: PanelSettings) -> Iterator[StudyWarning]:
    """Each cohort's first warning of each code, or its first serious one."""
    found: dict[tuple[int, str], StudyWarning] = {}
    for own in compared:
        for warning in _of_comparison(own, settings):
            key = own.comparison.cohort, warning.code
            if key not in found or warning.serious > found[key].serious:
                found[key] = warning
    sizes, flagged = panel.counts.cohorts, Counter[tuple[str, bool]]()
    for (cohort, code), warning in found.items():
        flagged[code, warning.serious] += sizes[cohort]
    for (cohort, code), warning in found.items():
        label, share = panel.times.label(cohort), flagged[code, warning.serious] / sizes[1:-1].sum()
        is_of_all = code not in (*_OF_SIZE, "poor-overlap") and share > (_MOST if code == "outliers" else _SMALL_SHARE)
        yield warning.changed(
            message=f"Cohort {label}: {warning.message}", group=None if is_of_all else str(label), outcome=None
        )


def _of_comparison(compared: Compared, settings: PanelSettings) -> list[StudyWarning]:
    """No row can repeat another here, since reading the panel refused a unit that has two at one time."""
    warnings = [warning for warning in compared.diagnosis.warnings if warning.code != "repeated-rows"]
    if (clusters := compared.linked.treated_clusters) >= _FEW:
        return warnings
    size = counted(clusters, "cluster" if settings.method.cluster else "unit")
    message = f"It has only {size}. Its intervals are widened to allow for that, but may still miss."
    return [StudyWarning("few-clusters", message, serious=True), *(own for own in warnings if own.code not in _OF_SIZE)]
