"""Bounds on an effect, for a missing confounder that explains given shares of the outcome and of the treatment.

bound = estimate ± σν · strength          strength = sqrt(outcome_share · treatment_share / (1 − treatment_share))
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

from paribus.inference.intervals import t_quantile


@dataclass(frozen=True)
class Bounds:
    low: float
    high: float
    lower: float  # these two add the sampling error. Each is one-sided at the level.
    upper: float


@dataclass(frozen=True)
class Exposure:
    """An effect, with the scale of the bias that a confounder could give it."""

    estimate: float
    std_error: float
    df: float
    outcome_variance: float  # σ²
    riesz_variance: float  # ν²
    relative_error: float  # the standard error of σν, over σν
    correlation: float  # of σν with the estimate

    @classmethod
    def of(cls, row: Mapping[str, float]) -> "Exposure":
        """From a stored row of `sensitivity`."""
        return cls(*(row[field.name] for field in fields(cls)))

    @property
    def scale(self) -> float:
        return math.sqrt(self.outcome_variance * self.riesz_variance)

    @property
    def strength_to_zero(self) -> float:
        return min(abs(self.estimate) / max(self.scale, 1e-200), 1e9)

    def bounds(self, outcome_share: float, treatment_share: float, level: float) -> Bounds:
        strength = math.sqrt(outcome_share * treatment_share / (1 - treatment_share))
        (low, lower), (high, upper) = (self._end(strength, sign, level) for sign in (-1, 1))
        return Bounds(low, high, lower, upper)

    def robustness_values(self, level: float) -> tuple[float, float]:
        """The equal shares at which the nearer bound reaches zero, and at which its confidence limit does."""
        from scipy.optimize import brentq

        sign, enough = -math.copysign(1, self.estimate), self.strength_to_zero

        def margin(strength: float) -> float:
            return -sign * self._end(strength, sign, level)[1]

        if margin(0) <= 0:
            return _equal_shares(enough), 0.0
        with_error = enough if margin(enough) >= 0 else brentq(margin, 0, enough, xtol=1e-14)
        return _equal_shares(enough), _equal_shares(with_error)

    def multiple_to_zero(self, outcome_share: float, treatment_share: float) -> float | None:
        """How many times both shares would explain the effect away. The outcome's stops at 1. None if one is 0."""
        if not (outcome_share and treatment_share):
            return None
        f = self.strength_to_zero
        root = math.sqrt((f * treatment_share) ** 2 + 4 * outcome_share * treatment_share)
        multiple = 2 * f / (f * treatment_share + root)
        return multiple if multiple * outcome_share <= 1 else f**2 / (1 + f**2) / treatment_share

    def multiple_to_doubt(self, outcome_share: float, treatment_share: float, level: float) -> float:
        """Likewise, how many times both shares would bring the confidence limit to zero."""
        share = self.robustness_values(level)[1]
        nearer = replace(self, estimate=self.scale * share / math.sqrt(max(1 - share, 1e-18)))
        return nearer.multiple_to_zero(outcome_share, treatment_share) or 0.0

    def _end(self, strength: float, sign: float, level: float) -> tuple[float, float]:
        """The bound on one side, and its confidence limit."""
        bias = sign * strength * self.scale
        error, bias_error = self.std_error, bias * self.relative_error
        spread = math.sqrt(max(error**2 + bias_error**2 + 2 * self.correlation * error * bias_error, 0))
        return self.estimate + bias, self.estimate + bias + sign * float(t_quantile(self.df, level)) * spread


def _equal_shares(f: float) -> float:
    """(sqrt(f⁴ + 4 f²) − f²) / 2, in a form that keeps its digits."""
    return 2 * f / (f + math.sqrt(f**2 + 4))


def e_value(ratio: float) -> float:
    """Of a ratio of means (VanderWeele and Ding 2017)."""
    ratio = max(ratio, 1 / ratio)
    return ratio + math.sqrt(ratio * (ratio - 1))
