"""What either way of estimating hands over."""

from dataclasses import dataclass

import numpy as np

from paribus.diagnostics.rules.overlap import REMEDY_IN_PANELS
from paribus.diagnostics.support import Unsupported
from paribus.errors import InputError, quoted
from paribus.inference.averages import Estimates
from paribus.numerics.arrays import Array
from paribus.panels.settings import PanelSettings
from paribus.questions.cohorts import Cells, Reported
from paribus.results.diagnostics import Balance
from paribus.results.warnings import StudyWarning


@dataclass(frozen=True)
class CohortChecks:
    """Of one cohort of one group, for one outcome."""

    outcome: int
    group: int
    cohort: int
    clusters: int  # or units
    balance: list[Balance]  # at its first treated time, as the next is
    unsupported: list[Unsupported]
    warnings: list[StudyWarning]


@dataclass(frozen=True)
class Findings:
    cells: Cells
    reported: Reported
    estimates: Estimates
    pseudo_events: Array  # the variance that they add to each cell
    cohorts: list[CohortChecks]
    warnings: list[StudyWarning]  # about the whole table


def with_treated_times(cells: Cells, settings: PanelSettings) -> Array:
    """The cells of the outcomes and groups that have any effect after a start. Every outcome must have one."""
    curve = cells.outcome * (cells.group.max(initial=0) + 1) + cells.group
    is_after = cells.time >= cells.cohort
    if lacking := [name for place, name in enumerate(settings.outcomes) if place not in cells.outcome[is_after]]:
        needed = [f"a value of {quoted(lacking)}", *["a weight"] * bool(settings.method.weights)]
        needed += ["every covariate"] * (settings.method.missing == "drop")
        raise InputError(
            "No cohort is seen both just before and after its start, beside at least 2 untreated units"
            f"{' of its group' * bool(settings.method.by)}. A row counts if it has {' and '.join(needed)}."
            + " If each time has other people, leave out unit: they are repeated cross-sections."
            * bool(settings.unit)
        )
    return np.isin(curve, curve[is_after])


def one_against_one(settings: PanelSettings) -> str:
    return (
        f"It is one cluster of {settings.method.cluster!r} against one other, so its effect can't be told from their "
        "own luck. Without cluster, the interval would hold only if they have none."
    )


def unrecorded(covariates: list[str], side: str, time: object, settings: PanelSettings) -> StudyWarning:
    """A whole side lacks these covariates, which looks like poor overlap but has another cure."""
    when = f"at the time {time}" + " or before" * bool(settings.unit)
    return StudyWarning(
        "filled-values",
        f"{quoted(covariates)} is missing for every {side} unit {when}, so the comparison can't be adjusted for it. "
        "Fill it in there, leave it out of the covariates, or drop that time's rows.",
        serious=True,
        subjects=covariates,
    )


def remedy_for_overlap(settings: PanelSettings) -> str:
    return REMEDY_IN_PANELS if settings.unit else "Leave those people out."
