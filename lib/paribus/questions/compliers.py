"""What did the treatment do to those whom an instrument moves?

That is the instrument's effect on the outcome, over its effect on the treatment.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from paribus.data.roles import Kind
from paribus.errors import InputError
from paribus.inference.estimates import Estimate
from paribus.inference.means import Means
from paribus.inference.quotients import divide, is_zero
from paribus.questions.effects import Effect, effects, means_and_folds
from paribus.questions.question import Question, UnitScores
from paribus.results.analysis import Tables

_ON = 1  # the instrument's one treated arm


class Compliers(Question):
    joins_columns = True

    def is_asked(self) -> bool:
        return bool(self.settings.instrument)

    def answer(self, means: Means, units: UnitScores) -> Tables:
        treatment, roles = self.settings.treatment, means.study.roles
        if is_zero(means.intervals(_first_stage(means))[0].interval):
            raise InputError(f"The instrument {self.settings.instrument!r} doesn't move {treatment!r} at all.")
        reduced_form = effects(means)
        return {
            "effects": [row for kind in (Kind.OUTCOME, Kind.PLACEBO) for row in self._family(roles.named(kind), means)],
            **means_and_folds(means),
            "group_tests": [],
            "first_stage": [FirstStage(**vars(row), f=_f(row)) for row in reduced_form if row.outcome == treatment],
            "reduced_form": reduced_form,
        }

    def _family(self, outcomes: tuple[str, ...], means: Means) -> Iterator["ComplierEffect"]:
        """The p-values are those of the instrument's own effects, which are zero where the compliers' are."""
        first_stage = _first_stage(means)
        reduced = [means.effect(_ON, outcome) for outcome in outcomes]
        for outcome, numerator, rows in zip(outcomes, reduced, means.family(reduced), strict=True):
            for (row, joint), quotient in zip(rows, divide(means, numerator, rows, first_stage), strict=True):
                effect = replace(
                    Effect.of(row, joint, _ON, outcome, means.study),
                    estimand="compliers",
                    estimate=quotient.estimate,
                    std_error=quotient.std_error,
                    lower=quotient.alone.lower,
                    upper=quotient.alone.upper,
                    joint=replace(joint, lower_joint=quotient.joint.lower, upper_joint=quotient.joint.upper),
                )
                yield ComplierEffect(**vars(effect), excluded=quotient.alone.excluded)


@dataclass(frozen=True)
class ComplierEffect(Effect):
    excluded: tuple[float, float] | None  # the gap in an unbounded interval


@dataclass(frozen=True)
class FirstStage(Effect):
    f: float


def _first_stage(means: Means) -> Estimate:
    treatment = means.study.settings.treatment
    return means.effect(_ON, treatment) * ~means.is_constant(_ON, treatment)


def _f(row: Effect) -> float:
    assert row.estimate is not None and row.std_error is not None
    return (row.estimate / max(row.std_error, 1e-9 * abs(row.estimate), 1e-150)) ** 2
