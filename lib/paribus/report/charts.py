"""The charts that are tables with a plot down the middle: which rows each has, and what stands in them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from paribus.report import plots
from paribus.report.canvas import Plot
from paribus.report.findings import Finding, errors_from, highest, percent
from paribus.report.numbers import amount, common_error, figure, interval, marked, p_value, shorten
from paribus.results.record import Record

MOST_ROWS = 24
_MOST_GROUP_CHARTS = 4
_STEPS = {
    "raw": "Raw",
    "matched": "Matched",
    "calibrated": "Calibrated",
    "series": "Adjusted by the series alone",
    "adjusted": "Adjusted",
}


@dataclass(frozen=True)
class Chart:
    plot: Plot
    rows: list[list[str]]  # a label, then the numbers to the right of the plot
    left_out: int = 0
    main: int | None = None  # the row that holds the overall estimate
    scale: str = ""


def arms(firsts: Sequence[Finding]) -> Chart | None:
    """From each comparison's first outcome."""
    if len(firsts) < 2:
        return None
    marks = [jointly(finding.overall) for finding in firsts]
    rows = [[marked(row["arm"], row), *_numbers(row, marks), p_value(row["p_adjusted"])] for row in marks]
    return Chart(
        plots.intervals("Effects by arm", marks),
        rows,
        scale=f"effect on {shorten(firsts[0].outcome)}, with joint intervals",
    )


def jointly(effect: Record) -> Record:
    return effect | {"lower": effect["lower_joint"], "upper": effect["upper_joint"], "excluded": None}


def outcomes(findings: Sequence[Finding]) -> Chart | None:
    """Outcomes have their own units, so they share an axis as lifts, or else as multiples of their standard errors."""
    if len(findings) < 2:
        return None
    first, *others = (finding.overall for finding in findings)
    shown = [first, *highest(others, MOST_ROWS - 1, partial(errors_from, 0))]
    if all("lift" in row for row in shown):
        marks, unit, scale = [_scaled(row["lift"], 100) for row in shown], "%", "relative change"
    else:
        marks = [_scaled(row, 1 / row["std_error"]) if _varies(row) else {} for row in shown]
        unit, scale = "", "effect, in standard errors"
    rows = [
        [marked(row["outcome"], row), *_numbers(row, [row])[:2], _numbers(row, shown)[2], p_value(row["p_value"])]
        for row in shown
    ]
    plot = plots.intervals("Effects by outcome", marks, unit=unit)
    return Chart(plot, rows, len(findings) - len(shown), None, scale)


def groups(findings: Sequence[Finding]) -> list[tuple[Finding, Chart]]:
    """A chart for the first outcome, and for those whose groups differ the most."""
    first, *others = findings
    if not first.groups:
        return []
    shown = [
        first,
        *highest(others, _MOST_GROUP_CHARTS - 1, lambda other: other.test["statistic"] if other.test else 0),
    ]
    return [(finding, _groups(finding, number)) for number, finding in enumerate(shown, 1)]


def _groups(finding: Finding, number: int) -> Chart:
    overall: Record = finding.overall | {"group": "All groups"}
    shown = highest(finding.groups, MOST_ROWS, lambda row: row["n"], partial(errors_from, overall["estimate"]))
    rows = [
        [marked(row["group"], row), *_numbers(row, [overall, *shown]), f"{row['n']:,}"] for row in (overall, *shown)
    ]
    plot = plots.intervals(f"Effects by group, chart {number}", [overall, *shown], main=0)
    return Chart(plot, rows, len(finding.groups) - len(shown), 0, "effect")


def fifths(found: Record) -> Chart:
    labels = ["Lowest", "Second", "Middle", "Fourth", "Highest"]
    rows = [[label, *_numbers(row, found["groups"])[:2]] for label, row in zip(labels, found["groups"], strict=True)]
    return Chart(plots.intervals("Effects by fifth of the predicted effect", found["groups"]), rows, scale="effect")


def path(finding: Finding) -> Chart:
    overall = finding.overall
    *earlier, last = (step for step in _STEPS if step in finding.model["path"])
    marks = [{"estimate": finding.model["path"][step]} for step in earlier]
    rows = [[_STEPS[step], figure(finding.model["path"][step], overall["std_error"]), ""] for step in earlier]
    rows.append([_STEPS[last], *_numbers(overall, [overall])[:2]])
    plot = plots.intervals("From the raw difference to the estimate", [*marks, overall], main=len(marks))
    return Chart(plot, rows, main=len(marks), scale="difference")


def settling(finding: Finding) -> Chart | None:
    if not (found := finding.model.get("settling")):
        return None
    overall, (*earlier, last) = finding.overall, found["stages"]
    rows = [[f"{stage['units']:,}", figure(stage["estimate"], overall["std_error"]), ""] for stage in earlier]
    rows.append([f"{last['units']:,}", *_numbers(overall, [overall])[:2]])
    name = "The estimate as the learners see more rows"
    plot = plots.intervals(name, [*earlier, overall], main=len(earlier), with_zero=False)
    return Chart(plot, rows, main=len(earlier), scale="effect")


def balance(differences: Sequence[Record]) -> Chart | None:
    if not differences:
        return None
    shown = highest(differences, MOST_ROWS, lambda row: abs(row["after"]), lambda row: abs(row["before"]))
    shown.sort(key=lambda row: -abs(row["after"]))
    rows = [[row["covariate"], f"{row['before']:z.2f}", f"{row['after']:z.2f}"] for row in shown]
    return Chart(
        plots.balance(shown), rows, len(differences) - len(shown), scale="absolute standardized mean difference"
    )


def trimming(trimmed: Record | None) -> Chart | None:
    if not (trimmed and trimmed["covariates"]):
        return None
    shown = sorted(trimmed["covariates"], key=lambda row: -abs(row["difference"]))[:MOST_ROWS]
    rows = [
        [row["covariate"], amount(row["kept"]), amount(row["trimmed"]), f"{row['difference']:z.2f}"] for row in shown
    ]
    plot = plots.intervals("Those left out, against those kept", [{"estimate": row["difference"]} for row in shown])
    return Chart(plot, rows, len(trimmed["covariates"]) - len(shown), scale="difference, in standard deviations")


def repeats(finding: Finding, runs: Sequence[Record]) -> Chart | None:
    overall, own = finding.overall, [run for run in runs if run["outcome"] == finding.outcome]
    if not own:
        return None
    shown = [overall, *highest(own, MOST_ROWS, partial(errors_from, overall["estimate"]))]
    labels = ["Median", *(f"Seed {run['seed']}" for run in shown[1:])]
    rows = [[label, *_numbers(row, shown)[:2]] for label, row in zip(labels, shown, strict=True)]
    return Chart(plots.intervals("Each repeat's estimate", shown, main=0), rows, len(own) + 1 - len(shown), 0, "effect")


def folds(finding: Finding, estimates: Sequence[Record]) -> Chart | None:
    overall = finding.overall
    own = [_with_interval(row, overall) for row in estimates if row["outcome"] == finding.outcome]
    if len(own) < 2:
        return None
    shown = [overall, *highest(own, MOST_ROWS, partial(errors_from, overall["estimate"]))]
    labels = ["All folds", *(f"Fold {row['fold']}" for row in shown[1:])]
    rows = [
        [label, figure(row["estimate"], overall["std_error"]), f"{row['n']:,}"]
        for label, row in zip(labels, shown, strict=True)
    ]
    return Chart(plots.intervals("Each fold's estimate", shown, main=0), rows, len(own) + 1 - len(shown), 0, "effect")


def _with_interval(fold: Record, overall: Record) -> Record:
    """A fold has no standard error of its own, so it gets the whole's, times sqrt(n / its n)."""
    wider = math.sqrt(overall["n"] / fold["n"])
    half = wider * (overall["upper"] - overall["estimate"])
    bounds = {"lower": fold["estimate"] - half, "upper": fold["estimate"] + half}
    return fold | bounds | {"std_error": wider * overall["std_error"]}


def _numbers(row: Record, column: Sequence[Record]) -> list[str]:
    """The effect, its interval and its lift, each with the decimals of its column."""
    error, lift_error = common_error(column), common_error(own["lift"] for own in column if "lift" in own)
    lift = percent(row["lift"] | {"std_error": lift_error}) if "lift" in row else "–"
    return [figure(row["estimate"], error or row["std_error"]), interval(row, error), lift]


def _varies(row: Record) -> bool:
    """A standard error can be zero but for rounding."""
    return bool(row["std_error"] > 1e-9 * abs(row["estimate"]))


def _scaled(row: Record, factor: float) -> Record:
    return {key: factor * row[key] for key in ("estimate", "lower", "upper")}
