"""An event study in words and figures."""

import math
from functools import partial
from typing import Any

from paribus.data.places import EVERYONE
from paribus.errors import InputError, counted, suggestion
from paribus.report import charts, event_plots, plots
from paribus.report.audit import heading
from paribus.report.canvas import Plot
from paribus.report.config import to_toml
from paribus.report.findings import errors_from, highest
from paribus.report.numbers import common_error, figure, interval, marked, p_value, shorten, verdict
from paribus.report.summary import aligned, warning_lines, wrapped
from paribus.report.templates import template
from paribus.report.verdict import Verdict
from paribus.results.record import Record
from paribus.results.verdicts import with_verdicts

_MOST_LINES = 40
_MOST_CURVES = 8  # of further outcomes and groups, on the page


def only(record: Record, outcome: str | None = None, group: str | None = None) -> Record:
    """The record of one outcome in one group: by default, of the first in all. It must have its verdicts."""
    outcomes = record["settings"]["outcome"]
    outcome, group = outcomes[0] if outcome is None else str(outcome), EVERYONE if group is None else str(group)
    if outcome not in outcomes:
        raise InputError(f"There is no outcome {outcome!r}. {suggestion(outcome, outcomes)}")
    by_group = {row["group"]: row for row in record["overall_effects"] if row["outcome"] == outcome}
    if group not in by_group:
        raise InputError(f"There is no effect for a group {group!r}. {suggestion(group, by_group)}")
    return record | {
        "overall": by_group[group],
        "overall_effects": list(by_group.values()),
        "balance": [row for row in record["balance"] if group in (EVERYONE, row.get("group"))],
        **{
            name: [row for row in record[name] if (row["outcome"], row["group"]) == (outcome, group)]
            for name in ("by_cohort", "by_event_time")
        },
    }


def sentences(record: Record) -> dict[str, str]:
    settings, units, p = record["settings"], record["units"], record["pre_trend_p_value"]
    others = "never treated" if settings["comparison"] == "never" else "not yet treated"
    trends = "No time before the last untreated one was seen, so the trends can't be checked."
    if "window" in settings and settings["window"][0] > -2 - settings.get("anticipation", 0):
        trends = "The window holds no time before the last untreated one, so the trends weren't checked. Widen it."
    if p is not None:
        found = "differ" if p < 1 - settings["level"] else "show no clear difference"
        trends = f"Before the start, the trends {found} (p {p_value(p)})."
    cohorts, times = counted(len(record["by_cohort"]), "cohort"), record["columns"]["times"]
    if read_as := record["columns"].get("read_as"):
        times = f"{times} times, which were read as {read_as}"
    else:
        times = f"{times} times"
    never = f"and {units['never_treated']:,} never treated were seen over {times}."
    if "unit" not in settings:
        seen = f"In repeated cross-sections, {units['treated']:,} people of {cohorts} {never}"
    elif (compared := record["overall"]["n"]) == units["treated"]:
        seen = f"{counted(compared, 'treated unit')} in {cohorts} {never}"
    else:
        seen = (
            f"{counted(units['treated'], 'treated unit')} {never} The overall effect rests on {cohorts}, and on "
            f"{compared:,} of the treated units at an average time."
        )
    adjusted = ", ".join(settings.get("covariates", []) + settings.get("exact", []) + settings.get("by", []))
    cluster = settings.get("cluster", settings.get("unit"))
    method = [
        f"Each cohort is compared with the units that are {others}{f' and alike in {adjusted}' * bool(adjusted)}.",
        f"Units may react {counted(lead, 'time')} before their start."
        if (lead := settings.get("anticipation"))
        else "",
        "Only event times from {:g} to {:g} count.".format(*settings["window"]) if "window" in settings else "",
        f"Errors are clustered by {cluster}." if cluster else "Errors take every row to be independent.",
    ]
    return {"trends": trends, "units": seen, "method": " ".join(filter(None, method))}


def _overall_effects(record: Record) -> tuple[list[list[str]], int]:
    """A table of the outcomes and the groups, if there are several, and the number of rows that it leaves out."""
    rows = record["overall_effects"]
    if len(rows) == 1:
        return [], 0
    shown = highest(rows, _MOST_LINES, lambda row: math.inf if row["group"] == EVERYONE else row["n"])
    level = f"{100 * record['settings']['level']:g}%"
    cells = [["outcome", "group", "estimate", "std. error", f"{level} interval", "n", "p of trends", "verdict"]]
    for row in shown:
        error = common_error(own for own in shown if own["outcome"] == row["outcome"])
        trends = p_value(row["pre_trend_p_value"]) if "pre_trend_p_value" in row else "–"
        numbers = figure(row["estimate"], error), figure(row["std_error"], error), interval(row, error), f"{row['n']:,}"
        cells.append([shorten(row["outcome"]), shorten(row["group"]), *numbers, trends, verdict(row)])
    return cells, len(rows) - len(shown)


def summarize(record: Record) -> str:
    whole = with_verdicts(record)
    record = only(whole)
    settings, overall = record["settings"], record["overall"]
    level, nearest = (
        f"{100 * settings['level']:g}%",
        highest(record["by_event_time"], _MOST_LINES, lambda row: -abs(row["event_time"])),
    )
    error = common_error([overall, *nearest])
    cells = [["event time", "estimate", "std. error", f"{level} interval", "joint band", "n", "verdict"]]
    for label, row in [("overall", overall), *((f"{row['event_time']:g}", row) for row in nearest)]:
        numbers = (figure(row[key], error) for key in ("estimate", "std_error"))
        cells.append(
            [
                label,
                *numbers,
                interval(row, error),
                "" if row is overall else interval(charts.jointly(row), error),
                f"{row['n']:,}",
                verdict(row),
            ]
        )
    more = len(record["by_event_time"]) - len(nearest)
    lines, (several, left_out) = [*wrapped([Verdict.of(whole).sentence]), ""], _overall_effects(whole)
    lines += filter(None, [heading(settings)])
    if several:
        lines += ["Average effects on the treated, since their start", "", *aligned(several, 2)]
        lines += [f"... and {left_out:,} more, in overall_effects", ""] if left_out else [""]
    lines += [f"Average effect on {settings['outcome'][0]} of the treated, since their start", ""]
    lines += aligned(cells, 1)
    if more > 0:
        lines.append(f"... and {counted(more, 'further event time')}")
    return "\n".join([*lines, "", *wrapped(list(sentences(record).values())), *warning_lines(Verdict.of(whole))])


def draw_all(record: Record) -> dict[str, Any]:
    """Of one outcome in one group."""
    everyone, *groups = record["overall_effects"]
    balance = [row | {"covariate": f"{row['covariate']}, {_cohort_of(row)}"} for row in record["balance"]]
    return {
        "event-time": event_plots.event_times(record["by_event_time"], record["overall"], record["settings"]),
        "cohorts": _beside_the_whole(record["overall"], record["by_cohort"], "cohort"),
        "groups": [(everyone, _beside_the_whole(everyone, groups, "group"))] if groups else [],
        "balance": charts.balance(balance),
    }


def _cohort_of(row: Record) -> str:
    return f"cohort {row['cohort']}" + f" of {row.get('group')}" * (row.get("group", EVERYONE) != EVERYONE)


def _beside_the_whole(overall: Record, parts: list[Record], noun: str) -> charts.Chart:
    shown = highest(parts, charts.MOST_ROWS, lambda row: row["n"], partial(errors_from, overall["estimate"]))
    marks = [overall | {noun: f"All {noun}s"}, *map(charts.jointly, shown)]
    error = common_error(marks)
    rows = [
        [marked(str(row[noun]), row), figure(row["estimate"], error), interval(row, error), f"{row['n']:,}"]
        for row in marks
    ]
    plot = plots.intervals(f"Effects by {noun}", marks, main=0)
    return charts.Chart(plot, rows, len(parts) - len(shown), 0, "effect")


def _further_curves(record: Record) -> list[tuple[str, Plot]]:
    """Of the other outcomes, and then of the first one's largest groups."""
    first, *others = record["overall_effects"]
    others = [row for row in others if row["group"] == EVERYONE or row["outcome"] == first["outcome"]]
    curves = []
    for row in highest(others, _MOST_CURVES, lambda row: math.inf if row["group"] == EVERYONE else row["n"]):
        title = shorten(row["outcome"]) + f" in {shorten(row['group'])}" * (row["group"] != EVERYONE)
        times = only(record, row["outcome"], row["group"])["by_event_time"]
        curves.append((marked(title, row), event_plots.event_times(times, row, record["settings"])))
    return curves


def fill(record: Record) -> str:
    first, (several, left_out) = only(record), _overall_effects(record)
    return template("event_study.html").render(
        record,
        verdict=Verdict.of(record),
        drawn=draw_all(first),
        said=sentences(first),
        several=several,
        several_left_out=left_out,
        curves=_further_curves(record),
        level=f"{100 * record['settings']['level']:g}%",
        config=to_toml(record["settings"]),
    )
