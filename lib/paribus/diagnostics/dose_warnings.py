"""A dose's warnings: those of the run of its ranges that still apply, and those about the curve.

A warning's `arm` says what it is about: a stretch of doses by its name, the slope by the dose's name, or else all.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from paribus.data.study import Study
from paribus.diagnostics.dose_support import DoseSample, DoseSupport, Gap
from paribus.diagnostics.findings import Diagnosis
from paribus.diagnostics.rules.evidence import Warnings, consequence
from paribus.errors import counted, percentage, quoted
from paribus.numerics.arrays import quotient
from paribus.results.doses import Curve, name_of_doses
from paribus.results.warnings import StudyWarning

# These are judged on the curve itself. The dose is the run's placebo, and of course it moves.
_JUDGED_ANEW = ("poor-overlap", "few-events", "few-clusters", "small-arm", "heavy-weights", "dropped-groups")
_NOT_FOR_A_DOSE = re.compile(r" ?(?<=\. )[^.]*(missing_outcomes|given as before)[^.]*\.")  # sentences of advice
_LEAST_DF = 5
_MUCH = 0.25  # of the population. However wide the interval, the curve is then another population's.


def of_ranges(diagnoses: Sequence[Diagnosis], names: list[str], dose: str) -> Warnings:
    """Of those about one thing, the first that is serious. It says which ranges it saw, unless all say the same."""
    alike = defaultdict(list)
    for name, diagnosis in zip(names[1:], diagnoses, strict=True):
        for warning in diagnosis.warnings:
            if warning.code not in (*_JUDGED_ANEW, "placebo-effect") and warning.outcome != dose:
                alike[warning.code, warning.subjects, warning.group].append((name, warning))
    for (code, *_), found in alike.items():
        if code == "after-treatment" and 2 * len(found) < len(diagnoses):  # a true one would show in most of them
            continue
        name = max(found, key=lambda pair: pair[1].serious)[0]
        for warning in (own for of, own in found if of == name):
            message = _NOT_FOR_A_DOSE.sub("", warning.message).replace("without a treatment", "without a dose")
            if sum(own.message == warning.message for _, own in found) < len(diagnoses) or "treated" in message:
                message = f"With doses of {name} as the treated, and of {names[0]} as the controls: {message}"
            yield warning.changed(message=message)


@dataclass(frozen=True)
class CurveChecks:
    curves: list[Curve]  # the whole population's comes first
    sample: DoseSample
    stretches: list[str]
    dose: str
    study: Study

    def gaps(self, curve: Curve) -> list[Gap]:
        """By stretch."""
        support = DoseSupport(self._sample(curve), self.study.encoding.matched)
        return list(map(support.gap, range(len(self.stretches))))

    def warnings(self, gaps_of_whole: list[Gap]) -> Warnings:
        """What is said of the whole holds for its groups."""
        of_whole = list(self._of_curve(self.curves[0], gaps_of_whole))
        yield from of_whole
        said = {(own.code, own.arm) for own in of_whole if own.serious}
        for curve in self.curves[1:]:
            for own in self._of_curve(curve, self.gaps(curve)):
                if own.serious and (own.code, own.arm) not in said:
                    yield own.changed(message=f"In group {quoted([curve.group])}: {own.message}", group=curve.group)
        if code := self.study.sentinels.get(self.dose):
            message = (
                f"The dose {self.dose!r} is {code.value:.10g} in {counted(code.rows, 'row')}, which looks like a code "
                "for a missing value. It was taken as a number. If it is a code, make those values missing. If not, "
                f"set accept to {[f'outliers:{self.dose}']!r}."
            )
            yield StudyWarning("outliers", message, serious=True, subjects=[self.dose])
        answered = {own.place for own in self.curves}
        if lost := [name for place, name in enumerate(self.study.group_names, 1) if place not in answered]:
            yield StudyWarning(
                "dropped-groups",
                f"No curve is given for {quoted(lost)}. A group needs units in every range of the dose, and in more "
                "than one cluster. Merge groups, or set ranges lower.",
                group=None if lost[1:] else lost[0],
            )

    def _sample(self, curve: Curve) -> DoseSample:
        return self.sample.take(self.sample.group == curve.place - 1) if curve.place else self.sample

    def _of_curve(self, curve: Curve, gaps: list[Gap]) -> Warnings:
        yield from self._poor_overlap(curve, gaps)
        yield from self._too_few_units(curve)
        few_events = (
            f"{self.study.settings.outcome[0]!r} has few values other than its usual one. The interval is widened, "
            "but is only rough. Use more data, a longer period or a commoner outcome."
        )
        if curve.slope_lacks_events:
            yield StudyWarning("few-events", f"The outcome {few_events}", serious=True)
        else:
            for name, where in self._stretches_where(curve, curve.lacks_events):
                yield StudyWarning("few-events", f"Near {where}, the outcome {few_events}", serious=True, arm=name)
        for name, where in self._stretches_where(curve, curve.is_rough):
            message = (
                f"At {where}, the curve still changes when it is given more knots, so it may have a step or a kink "
                "there. To measure a step, cut the dose at it and use estimate."
            )
            yield StudyWarning("model-dependent", message, serious=True, arm=name)

    def _stretches_where(self, curve: Curve, marked: Sequence[bool]) -> Iterator[tuple[str, str]]:
        doses = defaultdict(list)
        for point in (point for point, is_marked in zip(curve.points, marked, strict=True) if is_marked):
            doses[point.stretch].append(f"{point.dose:.10g}")
        return ((name, f"the dose{'s' * bool(own[1:])} {', '.join(own)}") for name, own in doses.items())

    def _poor_overlap(self, curve: Curve, gaps: list[Gap]) -> Warnings:
        """For the units that a stretch lacks, the curve could be off by as much as the outcome varies."""
        found = {at: gap for at, gap in enumerate(gaps) if gap.share}
        advice = "Leave out those doses or those units, or set trim. If such a covariate came after the dose, drop it."
        sample, errors = self._sample(curve), [point.std_error for point in curve.points]
        for at, gap in found.items():
            error = min(
                [point.std_error for point in curve.points if point.stretch == self.stretches[at]] or errors or [0]
            )
            message = (
                f"Doses of {name_of_doses(*gap.doses)} are given only to some kinds of unit, by "
                f"{quoted(gap.covariates)}. About {percentage(gap.share)} of the units hardly ever get them, so the "
                f"curve extrapolates there. {advice}"
            )
            serious = gap.share > _MUCH or gap.share * sample.outcome.std() > error
            yield StudyWarning("poor-overlap", message, serious, arm=self.stretches[at], subjects=gap.covariates)
        if found:
            centred = sample.dose - np.average(sample.dose, weights=sample.share)
            pull = quotient(np.bincount(sample.stretch, sample.share * centred, len(gaps)), sample.share @ centred**2)
            shift = sample.outcome.std() * sum(gap.share * abs(pull[at]) for at, gap in found.items())
            shift /= max(curve.slope.std_error, 1e-100)
            names = tuple(dict.fromkeys(name for gap in found.values() for name in gap.covariates))
            message = f"The slope also rests on doses that only some kinds of unit get. {consequence(shift, 'it')}"
            yield StudyWarning("poor-overlap", message, shift > 1, arm=self.dose, subjects=names)

    def _too_few_units(self, curve: Curve) -> Warnings:
        code, noun = ("few-clusters", "cluster") if self.study.clusters else ("heavy-weights", "unit")
        widened = "The interval is widened to allow for that, but may still miss."
        if curve.slope.df < _LEAST_DF:
            message = (
                f"A few of the {counted(curve.independent, noun)} carry the slope, which has {curve.slope.df:.1f} "
                f"degrees of freedom. {widened} If some doses lie far beyond the rest, check them or cap them."
            )
            yield StudyWarning(code, message, serious=True, arm=self.dose)
        for name, where in self._stretches_where(curve, [point.df < _LEAST_DF for point in curve.points]):
            yield StudyWarning(code, f"A few {noun}s carry the curve at {where}. {widened}", serious=True, arm=name)
