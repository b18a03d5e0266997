"""A dose-response study in words."""

from dataclasses import replace

from paribus.errors import counted, quoted
from paribus.report.audit import heading
from paribus.report.numbers import common_error, figure, interval, p_value, shorten, verdict
from paribus.report.summary import aligned, warning_lines, wrapped
from paribus.report.verdict import Verdict
from paribus.results.doses import split_curves
from paribus.results.record import Record

_MOST_GROUPS, _MOST_NAMED = 20, 10


def judge(record: Record) -> Verdict:
    """The slope and the curve are judged apart, since a warning may be about only some doses."""
    judged, (whole, *groups), slope = Verdict.of(record), split_curves(record), record["effects"][0]
    doubted = dict.fromkeys(row["stretch"] for row in whole if row["serious"])
    where = "the curve" if all(row["serious"] for row in whole) else f"the curve at doses of {', '.join(doubted)}"
    parts = ["the slope"] * slope["serious"] + [where] * bool(doubted)
    codes = dict.fromkeys(own["code"] for own in record["warnings"] if own["serious"] and own["group"] is None)
    said = [f"Don't trust {', or '.join(parts)}. The warnings say why: {', '.join(codes)}."]
    if not parts:
        said = ["No check found a reason to distrust the curve or its slope."]
    elif not slope["serious"]:
        said.append("No check found a reason to distrust the slope.")
    of_groups = dict.fromkeys(own["group"] for own in record["warnings"] if own["serious"] and own["group"] is not None)
    if groups and of_groups:
        said.append(f"There are serious warnings about the group{'s' * (len(of_groups) > 1)} {quoted(of_groups, 5)}.")
    if accepted := dict.fromkeys(own["code"] for own in record["warnings"] if own["accepted"]):
        said.append(f"That is apart from what you accepted: {', '.join(accepted)}.")
    return replace(judged, sentence=" ".join(said))


def describe_table(record: Record) -> list[str]:
    rows, names = record["rows"], [shorten(own["name"]) for own in record["columns"]["covariates"]]
    more = f", and {len(names) - _MOST_NAMED:,} more" if names[_MOST_NAMED:] else ""
    return [
        f"Rows: {rows['read']:,} read, {rows['dropped']:,} dropped, {rows['used']:,} used",
        "Ranges of the dose: "
        + ", ".join(f"{own['doses']} ({counted(own['units'], 'unit')})" for own in record["ranges"]),
        f"Covariates: {', '.join(names[:_MOST_NAMED]) or 'none'}{more}",
    ]


def slope_cells(rows: list[Record]) -> list[list[str]]:
    error = common_error(rows)
    return [
        [shorten(row["group"], 40), *_numbers(row, error), p_value(row["p_value"]), f"{row['n']:,}", verdict(row)]
        for row in rows
    ]


def curve_cells(points: list[Record]) -> list[list[str]]:
    error = common_error(points)
    return [
        [f"{row['dose']:,.10g}", *_numbers(row, error), interval(_band(row), error), verdict(row)] for row in points
    ]


def _band(row: Record) -> Record:
    return row | {"lower": row["lower_joint"], "upper": row["upper_joint"]}


def _numbers(row: Record, error: float) -> list[str]:
    return [figure(row["estimate"], error), figure(row["std_error"], error), interval(row, error)]


def summarize(record: Record) -> str:
    settings, judged, effects = record["settings"], judge(record), record["effects"]
    outcome, dose = shorten(settings["outcome"][0]), shorten(settings["dose"])
    heads = ["estimate", "std. error", f"{100 * settings['level']:g}% interval"]
    lines = [
        *wrapped([judged.sentence]),
        "",
        *filter(None, [heading(settings)]),
        f"Slope of {outcome} for each unit of {dose}, over the doses that were given",
        "",
    ]
    lines += aligned([["group", *heads, "p", "n", "verdict"], *slope_cells(effects[: _MOST_GROUPS + 1])], 1)
    if more := len(effects[_MOST_GROUPS + 1 :]):
        lines.append(f"... and {counted(more, 'further group')}")
    lines += ["", f"Mean of {outcome}, if all units{' kept' * bool(record['rows']['dropped'])} got the same dose", ""]
    lines += aligned([["dose", *heads, "joint band", "verdict"], *curve_cells(split_curves(record)[0])], 0)
    return "\n".join([*lines, "", *wrapped(describe_table(record)), *warning_lines(judged)])
