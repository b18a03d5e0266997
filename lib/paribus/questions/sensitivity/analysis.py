"""The tables `sensitivity` and `benchmarks`: a row for each arm and outcome, over all groups."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from paribus.data.roles import Kind
from paribus.inference.means import Means
from paribus.numerics.arrays import quotient
from paribus.questions.effects import overall_ratio
from paribus.questions.question import Question, UnitScores
from paribus.questions.sensitivity.bounds import Bounds, Exposure, e_value
from paribus.questions.sensitivity.scale import Scale, measure_scale, measure_without
from paribus.results.analysis import Tables

_LARGEST_SHARE = 0.999  # at 1, the bounds are infinite


@dataclass(frozen=True)
class Robustness:
    outcome: str
    arm: str
    robustness_value: float
    robustness_value_interval: float
    e_value: float | None
    e_value_interval: float | None  # of the end of the ratio's interval that is nearer to 1
    figures: Exposure


@dataclass(frozen=True)
class Benchmark:
    """A confounder as strong as this covariate."""

    outcome: str
    arm: str
    covariate: str
    outcome_share: float
    treatment_share: float
    figures: Bounds
    multiple: float | None


class Sensitivity(Question):
    def is_asked(self) -> bool:
        return self.settings.sensitivity

    def answer(self, means: Means, units: UnitScores) -> Tables:
        study, benchmarks = means.study, list[Benchmark]()
        units.progress.stage("measuring the sensitivity")
        scale, effects = measure_scale(units, study), product(study.treated_arms, study.roles.named(Kind.OUTCOME))
        rows = [self._robustness(means, arm, outcome, scale, at) for at, (arm, outcome) in enumerate(effects)]
        for covariate in study.roles.benchmarks:
            without = measure_without(covariate, units, study)
            outcome_shares = quotient(without.outcome_variance - scale.outcome_variance, scale.outcome_variance)
            treatment_shares = quotient(scale.riesz_variance - without.riesz_variance, without.riesz_variance)
            shares = np.column_stack([outcome_shares, treatment_shares]).clip(0, _LARGEST_SHARE).tolist()
            benchmarks += [self._benchmark(row, covariate, *own) for row, own in zip(rows, shares, strict=True)]
        return {"sensitivity": rows, "benchmarks": benchmarks}

    def _robustness(self, means: Means, arm: int, outcome: str, scale: Scale, at: int) -> Robustness:
        effect, ratio = means.intervals(means.effect(arm, outcome))[0].interval, overall_ratio(means, arm, outcome)
        own_scale = {name: float(values[at]) for name, values in vars(scale).items()}
        exposure = Exposure(effect.estimate, effect.std_error, effect.df, **own_scale)
        return Robustness(
            outcome,
            means.study.arm_names[arm],
            *exposure.robustness_values(self.settings.level),
            e_value=e_value(ratio.estimate) if ratio else None,
            e_value_interval=e_value(min(max(1.0, ratio.lower), ratio.upper)) if ratio else None,
            figures=exposure,
        )

    def _benchmark(self, row: Robustness, covariate: str, outcome_share: float, treatment_share: float) -> Benchmark:
        bounds = row.figures.bounds(outcome_share, treatment_share, self.settings.level)
        multiple = row.figures.multiple_to_zero(outcome_share, treatment_share)
        return Benchmark(row.outcome, row.arm, covariate, outcome_share, treatment_share, bounds, multiple)
