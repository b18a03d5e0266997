"""An event study's warnings: those about the panel, about each average, and about each cohort."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from paribus.data.places import EVERYONE
from paribus.diagnostics.rules.evidence import consequence
from paribus.diagnostics.rules.overlap import sign_of
from paribus.diagnostics.rules.table import short_years
from paribus.diagnostics.support import pooled, worst
from paribus.errors import counted, quoted
from paribus.inference.family import sidak
from paribus.numerics.arrays import Array
from paribus.panels.design import Design
from paribus.panels.findings import CohortChecks, Findings, remedy_for_overlap
from paribus.panels.reading import Panel
from paribus.panels.settings import PanelSettings
from paribus.questions.cohorts import Cells, CohortEffects, Kind, Overall
from paribus.results.cohort_verdicts import subject_of
from paribus.results.warnings import StudyWarning, gravest_first

Warnings = Iterator[StudyWarning]
_FEW = 5  # units or clusters of a cohort, and degrees of freedom
_OF_SIZE = ("few-clusters", "small-arm", "few-events", "heavy-weights")  # an average pools these away
# Shares of the treated. Past the first, the cohorts' bias is the average's too. Their skewness takes more.
_SMALL_SHARE, _MOST = 0.1, 0.5
_MANY_PSEUDO_EVENTS = 0.15  # of the variance, as with ten events


def find_warnings(effects: CohortEffects, findings: Findings, panel: Panel, design: Design) -> list[StudyWarning]:
    settings, reported = design.settings, findings.reported
    rows = np.flatnonzero(reported.kind == Kind.OVERALL)
    sized = reported.averages.parts[rows].multiply(findings.cells.n).tocsr()
    pseudo_events = sized.power(2) @ findings.pseudo_events / np.asarray(sized.sum(axis=1)).ravel() ** 2
    by_outcome: dict[str, list[StudyWarning]] = {name: [] for name in settings.outcomes}
    for overall, at, added in zip(effects.overall_effects, rows, pseudo_events, strict=True):
        outcome, place = reported.outcome[at], reported.place[at]
        cohorts = [own for own in findings.cohorts if own.outcome == outcome and place in (0, own.group + 1)]
        average = _Average(overall, cohorts, panel.counts.units, settings)
        tests = len(panel.groups) if place else 1  # a drift in one of many groups may well be chance
        found = [*average.pre_trend(tests), *average.few_clusters(), *average.overlap(), *average.few_events(added)]
        by_outcome[overall.outcome] += map(_about_group, found, [overall.group] * len(found)) if place else found
    for outcome, name in enumerate(settings.outcomes):
        cohorts = [own for own in findings.cohorts if own.outcome == outcome]
        by_outcome[name] += [*_of_the_table(findings, outcome, panel, design), *_of_cohorts(cohorts, panel, settings)]
    return gravest_first([*findings.warnings, *_over_outcomes(by_outcome)])


def _about_group(warning: StudyWarning, group: str) -> StudyWarning:
    return warning.changed(message=f"Group {quoted([group])}: {warning.message}", group=group)


def _over_outcomes(by_outcome: dict[str, list[StudyWarning]]) -> Iterable[StudyWarning]:
    """A warning that all the outcomes have is given once. Any other names its outcome."""
    outcomes = Counter(wording for own in by_outcome.values() for wording in {warning.wording for warning in own})
    found = (
        warning
        if outcomes[warning.wording] == len(by_outcome)
        else warning.changed(message=f"For {quoted([name])}: {warning.message}", outcome=name)
        for name, own in by_outcome.items()
        for warning in own
    )
    return {warning.wording: warning for warning in found}.values()


@dataclass(frozen=True)
class _Average:
    """An overall effect, of one group or of all."""

    overall: Overall
    cohorts: Sequence[CohortChecks]
    units: Array  # by group and cohort
    settings: PanelSettings

    def pre_trend(self, tests: int) -> Warnings:
        p = self.overall.pre_trend_p_value
        if p is not None and sidak(p, tests) < 1 - self.settings.method.level:
            yield StudyWarning(
                "pre-trend",
                f"The cohorts already drifted from their comparison units before they started (p = {p:.2g}). So the "
                "effects may be such drift too. Add the covariates that drive it.",
                serious=True,
            )

    def few_clusters(self) -> Warnings:
        if (df := self.overall.interval.df) < _FEW:
            yield StudyWarning(
                "few-clusters",
                f"Too few units or clusters of one side carry the average, so its interval has {df:.1f} degrees of "
                "freedom. It is widened to allow for that, but may still miss.",
                serious=True,
            )

    def overlap(self) -> Warnings:
        """A level may be rare in each cohort, and yet lack controls in much of the average."""
        sizes = np.array([self.units[own.group, own.cohort] for own in self.cohorts])
        shares = zip(self.cohorts, (sizes / sizes.sum()).tolist(), strict=True)
        if found := worst(pooled(gap.scaled(share) for own, share in shares for gap in own.unsupported)):
            shift = float(found.shift[0]) / max(self.overall.interval.std_error, 1e-100)
            sign = sign_of(found, self.settings.method, " of all cohorts")
            message = (
                f"{sign} The estimate extrapolates there. {consequence(shift)} {remedy_for_overlap(self.settings)}"
            )
            yield StudyWarning("poor-overlap", message, serious=shift > 1, subjects=found.covariates)

    def few_events(self, added_variance: float) -> Warnings:
        """With few events, the pseudo-events make much of the average's variance."""
        if added_variance > _MANY_PSEUDO_EVENTS * self.overall.interval.std_error**2:
            yield StudyWarning(
                "few-events",
                "Over all cohorts, the outcome changes for very few units. The interval is widened, but is only rough. "
                "Use more data, a longer period or a commoner outcome.",
                serious=True,
            )


def _of_the_table(findings: Findings, outcome: int, panel: Panel, design: Design) -> Warnings:
    counts, settings, cells = panel.counts, design.settings, findings.cells.take(findings.cells.outcome == outcome)
    rows, early, left_out = (
        panel.rows_read - counts.rows,
        counts.cohorts[: settings.lead + 1].sum(),
        cells.left_out.max(),
    )
    before = "before they react" if settings.lead else "before the start"
    dropped = {
        f"{counted(rows, 'row')} without {'a unit, ' * bool(settings.unit)}a time or an outcome": rows,
        f"{counted(early, 'unit')} treated from the outset, with no time {before}": early,
        f"up to {counted(left_out, 'unit')} in a comparison, for lacking one of its two times (see left_out)": left_out,
    }
    if causes := [cause for cause, count in dropped.items() if count]:
        yield StudyWarning(
            "dropped-rows", f"Dropped {'; '.join(causes)}. The effects are those of the units that remain."
        )
    yield from _unanswered([own for own in findings.cohorts if own.outcome == outcome], panel, design)
    yield from _unanswered_times(cells, panel, design)
    yield from short_years(panel.short_years)
    if counts.moved:
        yield StudyWarning(
            "moved-starts",
            f"{counted(counts.moved, 'unit')} started between two times, and count as treated from the later one. If "
            "the earlier time already includes some treatment, give that as the start.",
        )


def _unanswered(cohorts: Sequence[CohortChecks], panel: Panel, design: Design) -> Warnings:
    settings, label, answered = design.settings, panel.times.label, {(own.group, own.cohort) for own in cohorts}
    started = np.argwhere(panel.counts.units[:, : design.times]).tolist()
    if lost := [(group, at) for group, at in started if at > settings.lead and (group, at) not in answered]:
        names = [f"{label(at)} of {panel.groups[group]}" if panel.groups else label(at) for group, at in lost]
        yield StudyWarning(
            "dropped-groups",
            f"No effect is given for cohort {quoted(names)}. A cohort must be seen at the time before its "
            f"{'reaction' if settings.lead else 'start'}, here {label(lost[0][1] - 1 - settings.lead)}, and after "
            f"{'its start, inside the window' if settings.window or settings.lead else 'it'}, beside 2 or more "
            f"untreated units{' of its group' * bool(panel.groups)}."
            + " They must lie in more than one cluster." * bool(panel.groups and panel.clusters)
            + " A unit without a covariate doesn't count, since missing is drop." * (settings.method.missing == "drop"),
        )
    has_effect = {own.group for own in cohorts} | {group for group, _ in lost}
    if idle := [name for group, name in enumerate(panel.groups) if group not in has_effect]:
        yield StudyWarning("dropped-groups", f"No effect is given for group {quoted(idle)}, where no cohort starts.")


def _unanswered_times(cells: Cells, panel: Panel, design: Design) -> Warnings:
    """Treated times that should have had controls. A cohort that has no effect at all is named elsewhere."""
    planned = design.time >= design.cohort
    planned &= design.is_control(np.arange(len(design)), np.flatnonzero(panel.counts.cohorts)).any(axis=1)
    answered = np.isin(design.cohort * design.times + design.time, cells.cohort * design.times + cells.time)
    lost = np.flatnonzero(planned & ~answered & np.isin(design.cohort, cells.cohort[cells.time >= cells.cohort]))
    if len(lost):
        label = panel.times.label
        yield StudyWarning(
            "dropped-groups",
            f"No effect is given for {len(lost):,} of the cohorts' {planned.sum():,} treated times, such as cohort "
            f"{label(design.cohort[lost[0]])} at {label(design.time[lost[0]])}, since the cohort or its controls "
            "aren't seen then. The averages are over the other times.",
        )


def _of_cohorts(cohorts: Sequence[CohortChecks], panel: Panel, settings: PanelSettings) -> Warnings:
    """A cohort's warning is about its group's average too, or the whole's, if enough of their cohorts have it."""
    sizes, found = panel.counts.units, [(own, warning) for own in cohorts for warning in _gravest(own, settings)]
    flagged, treated = defaultdict[tuple[str, bool], Array](lambda: np.zeros(len(sizes))), np.zeros(len(sizes))
    for own in cohorts:
        treated[own.group] += sizes[own.group, own.cohort]
    for own, warning in found:
        flagged[warning.code, warning.serious][own.group] += sizes[own.group, own.cohort]
    for own, warning in found:
        label, group = panel.times.label(own.cohort), panel.groups[own.group] if panel.groups else EVERYONE
        units, least = flagged[warning.code, warning.serious], _MOST if warning.code == "outliers" else _SMALL_SHARE
        subject: str | None = subject_of(group, label)
        if warning.code not in (*_OF_SIZE, "poor-overlap"):
            subject = group if units[own.group] > least * treated[own.group] else subject
            subject = None if units.sum() > least * treated.sum() else subject
        where = f"Cohort {label}" + f" of group {quoted([group])}" * bool(panel.groups)
        yield warning.changed(message=f"{where}: {warning.message}", group=subject, outcome=None)


def _gravest(checks: CohortChecks, settings: PanelSettings) -> Iterable[StudyWarning]:
    """Its first warning of each code, or its first serious one."""
    warnings, found = checks.warnings, dict[str, StudyWarning]()
    if checks.clusters < _FEW:
        size = counted(checks.clusters, "cluster" if settings.method.cluster else "unit")
        message = f"It has only {size}. Its intervals are widened to allow for that, but may still miss."
        warnings = [StudyWarning("few-clusters", message, True), *(own for own in warnings if own.code not in _OF_SIZE)]
    for warning in warnings:
        if warning.code not in found or warning.serious > found[warning.code].serious:
            found[warning.code] = warning
    return found.values()
