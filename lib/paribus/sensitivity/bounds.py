"""Bounds on an effect, from its row in the record's `sensitivity`.

bound = estimate ± σν · strength          strength = sqrt(outcome_share · treatment_share / (1 − treatment_share))
"""

import math

from paribus.estimator.record import Record


def bounds(row: Record, outcome_share: float, treatment_share: float, level: float) -> Record:
    """`low` and `high`, and `lower` and `upper` with sampling error. Each of those is one-sided at the level."""
    strength = math.sqrt(outcome_share * treatment_share / (1 - treatment_share))
    (low, lower), (high, upper) = (_end(row, sign * strength, sign, level) for sign in (-1, 1))
    return {"low": low, "high": high, "lower": lower, "upper": upper}


def robustness_values(row: Record, level: float) -> Record:
    """The equal shares at which the nearer bound reaches zero, and at which its confidence limit does."""
    from scipy.optimize import brentq

    sign, enough = -math.copysign(1, row["estimate"]), strength_to_zero(row)

    def margin(strength: float) -> float:
        return -sign * _end(row, sign * strength, sign, level)[1]

    with_error = 0.0 if margin(0) <= 0 else enough if margin(enough) >= 0 else brentq(margin, 0, enough, xtol=1e-14)
    return {"robustness_value": _equal_shares(enough), "robustness_value_interval": _equal_shares(with_error)}


def strength_to_zero(row: Record) -> float:
    return min(abs(row["estimate"]) / max(scale_of(row), 1e-200), 1e9)


def multiple_to_zero(row: Record, outcome_share: float, treatment_share: float) -> float | None:
    """How many times both shares would explain the effect away. The outcome's stops at 1. None if either is zero."""
    if not (outcome_share and treatment_share):
        return None
    f = strength_to_zero(row)
    multiple = (
        2 * f / (f * treatment_share + math.sqrt((f * treatment_share) ** 2 + 4 * outcome_share * treatment_share))
    )
    return multiple if multiple * outcome_share <= 1 else f**2 / (1 + f**2) / treatment_share


def e_values(ratio: Record | None) -> Record:
    """Of a ratio of means, and of its interval's end that is nearer to 1 (VanderWeele and Ding 2017)."""
    if ratio is None:
        return {"e_value": None, "e_value_interval": None}
    nearest = min(max(1.0, ratio["lower"]), ratio["upper"])
    return {"e_value": _e_value(ratio["estimate"]), "e_value_interval": _e_value(nearest)}


def scale_of(row: Record) -> float:
    return math.sqrt(row["outcome_variance"] * row["riesz_variance"])


def _end(row: Record, strength: float, sign: float, level: float) -> tuple[float, float]:
    from scipy.special import stdtrit

    bias = strength * scale_of(row)
    error, bias_error = row["std_error"], bias * row["relative_error"]
    spread = math.sqrt(max(error**2 + bias_error**2 + 2 * row["correlation"] * error * bias_error, 0))
    return row["estimate"] + bias, row["estimate"] + bias + sign * float(stdtrit(row["df"], level)) * spread


def _equal_shares(f: float) -> float:
    """(sqrt(f⁴ + 4 f²) − f²) / 2, in a form that keeps its digits."""
    return 2 * f / (f + math.sqrt(f**2 + 4))


def _e_value(ratio: float) -> float:
    ratio = max(ratio, 1 / ratio)
    return ratio + math.sqrt(ratio * (ratio - 1))
