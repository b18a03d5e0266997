"""An event study in words and figures."""

from functools import partial
from typing import Any

from paribus.errors import counted
from paribus.report import charts, event_plots, plots
from paribus.report.config import to_toml
from paribus.report.findings import errors_from, highest
from paribus.report.numbers import common_error, figure, interval, marked, p_value, verdict
from paribus.report.summary import aligned, warning_lines, wrapped
from paribus.report.templates import template
from paribus.report.verdict import Verdict
from paribus.results.record import Record
from paribus.results.verdicts import with_verdicts

_MOST_LINES = 40


def sentences(record: Record) -> dict[str, str]:
    settings, units, p = record["settings"], record["units"], record["pre_trend_p_value"]
    others = "never treated" if settings["comparison"] == "never" else "not yet treated"
    trends = "No time before the last untreated one was seen, so the trends can't be checked."
    if p is not None:
        found = "differ" if p < 1 - settings["level"] else "show no clear difference"
        trends = f"Before the start, the trends {found} (p {p_value(p)})."
    treated = counted(record["overall"]["n"], "treated unit")
    adjusted = ", ".join(settings.get("covariates", []) + settings.get("exact", []))
    return {
        "trends": trends,
        "units": f"{treated} in {counted(len(record['by_cohort']), 'cohort')} and "
        f"{units['never_treated']:,} never treated were seen over {record['columns']['times']} times.",
        "method": f"Each cohort is compared with the units that are {others}"
        + (f" and alike in {adjusted}" if adjusted else "")
        + f". Errors are clustered by {settings.get('cluster', settings['unit'])}.",
    }


def summarize(record: Record) -> str:
    record = with_verdicts(record)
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
    lines = [
        *wrapped([Verdict.of(record).sentence]),
        "",
        f"Average effect on {settings['outcome'][0]} of the treated, since their start",
        "",
    ]
    lines += aligned(cells, 1)
    if more > 0:
        lines.append(f"... and {counted(more, 'further event time')}")
    return "\n".join([*lines, "", *wrapped(list(sentences(record).values())), *warning_lines(Verdict.of(record))])


def draw_all(record: Record) -> dict[str, Any]:
    overall, cohorts = record["overall"], record["by_cohort"]
    shown = highest(cohorts, charts.MOST_ROWS, lambda row: row["n"], partial(errors_from, overall["estimate"]))
    marks = [overall | {"cohort": "All cohorts"}, *map(charts.jointly, shown)]
    error = common_error(marks)
    rows = [
        [marked(str(row["cohort"]), row), figure(row["estimate"], error), interval(row, error), f"{row['n']:,}"]
        for row in marks
    ]
    balance = [row | {"covariate": f"{row['covariate']}, cohort {row['cohort']}"} for row in record["balance"]]
    return {
        "event-time": event_plots.event_times(record["by_event_time"]),
        "cohorts": charts.Chart(
            plots.intervals("Effects by cohort", marks, main=0), rows, len(cohorts) - len(shown), 0, "effect"
        ),
        "balance": charts.balance(balance),
    }


def fill(record: Record) -> str:
    return template("event_study.html").render(
        record,
        verdict=Verdict.of(record),
        drawn=draw_all(record),
        said=sentences(record),
        level=f"{100 * record['settings']['level']:g}%",
        config=to_toml(record["settings"]),
    )
