"""The effect on compliers: the instrument's effect on the outcome, over its effect on the treatment.

Its interval holds each θ for which the instrument has no clear effect on Y − θ D (Anderson and Rubin). That stays valid
however weak the instrument is, since it is then wide or unbounded.
"""

import math

import numpy as np

from paribus.errors import InputError
from paribus.estimator.family import adjust_for_family
from paribus.estimator.record import Record
from paribus.numerics.arrays import Array, quotient
from paribus.settings import Settings


def divide_by_first_stage(record: Record, own: list[Record], covariance: Array, settings: Settings) -> Record:
    """The record's effects are the instrument's. `own` has them as the run that gave their covariance did."""
    effects, errors = record["effects"], np.array([row["std_error"] for row in own])
    correlation = quotient(covariance, np.outer(errors, errors))
    per_outcome = len(effects) // len(settings.outcome)
    first = per_outcome * settings.outcome.index(str(settings.taken_up))
    first_stage = [row | {"f": _f(row)} for row in effects[first : first + per_outcome]]
    if not _moves(first_stage[0]):
        raise InputError(f"The instrument {settings.instrument!r} doesn't move {settings.taken_up!r} at all.")
    reduced = adjust_for_family(effects[:first], covariance[:first, :first], settings.level, settings.seed)
    compliers = [
        _ratio(row, first_stage[at % per_outcome], correlation[at, first + at % per_outcome])
        for at, row in enumerate(reduced)
        if _moves(first_stage[at % per_outcome])
    ]
    return record | {"effects": compliers, "first_stage": first_stage, "reduced_form": effects, "group_tests": []}


def as_reduced_form(record: Record) -> Record:
    """The record of the instrument's own effects, which the diagnostics are about."""
    if "reduced_form" not in record:
        return record
    settings = record["settings"]
    roles = {"treatment": settings["instrument"], "outcome": [*settings["outcome"], settings["treatment"]]}
    return record | {"effects": record["reduced_form"], "settings": settings | roles}


def _moves(first_stage: Record) -> bool:
    return bool(abs(first_stage["estimate"]) > 1e-9 * first_stage["std_error"])


def _f(row: Record) -> float:
    return float((row["estimate"] / max(row["std_error"], 1e-9 * abs(row["estimate"]), 1e-150)) ** 2)


def _ratio(reduced: Record, first_stage: Record, correlation: float) -> Record:
    a, b = reduced["estimate"], first_stage["estimate"]
    moments = (
        reduced["std_error"] ** 2,
        correlation * reduced["std_error"] * first_stage["std_error"],
        first_stage["std_error"] ** 2,
    )
    error = math.sqrt(max(moments[0] - 2 * a / b * moments[1] + (a / b) ** 2 * moments[2], 0)) / abs(b)
    (lower, upper, gap), (lower_joint, upper_joint, _) = (
        _not_rejected(a, b, moments, (reduced[end] - a) / (reduced["std_error"] or 1))
        for end in ("upper", "upper_joint")
    )
    sets = {"lower": lower, "upper": upper, "excluded": gap, "lower_joint": lower_joint, "upper_joint": upper_joint}
    return reduced | {"estimand": "compliers", "estimate": a / b, "std_error": error} | sets


def _not_rejected(
    a: float, b: float, moments: tuple[float, float, float], critical: float
) -> tuple[float | None, float | None, list[float] | None]:
    """The θ with (a − θ b)² ≤ critical² · variance(a − θ b): its ends, or None, and the gap in an unbounded set."""
    constant, linear, square = (
        product - critical**2 * moment for product, moment in zip((a * a, a * b, b * b), moments, strict=True)
    )
    discriminant = linear**2 - square * constant
    if square == 0 or (square < 0 and discriminant <= 0):
        return None, None, None
    low, high = sorted(float((linear + sign * math.sqrt(max(discriminant, 0))) / square) for sign in (-1, 1))
    return (low, high, None) if square > 0 else (None, None, [low, high])
