"""The page and the figures of a dose-response study."""

from typing import Any

from matplotlib.figure import Figure

from paribus.report import charts, dose_plots, dose_summary
from paribus.report.config import to_toml
from paribus.report.figures import choose
from paribus.report.findings import highest
from paribus.report.numbers import marked
from paribus.report.templates import drawing, template
from paribus.results.doses import split_curves
from paribus.results.record import Record

_INCHES = 12  # which leaves the stretches' names room beside the legend


def _largest_groups(record: Record) -> list[list[Record]]:
    sizes = {row["group"]: row["n"] for row in record["effects"][1:]}
    return sorted(split_curves(record)[1:], key=lambda own: -sizes[own[0]["group"]])[: dose_plots.MOST_GROUPS]


def draw_all(record: Record) -> dict[str, Any]:
    settings, groups = record["settings"], _largest_groups(record)
    return {
        "curve": dose_plots.curve(split_curves(record)[0], record["overlap"], settings),
        "groups": dose_plots.groups(groups, settings) if groups else None,
        "balance": dose_plots.balance(record["balance"], record["ranges"]) if record["balance"] else None,
        "overlap": dose_plots.overlap(record["overlap"]),
    }


def draw_alone(record: Record, name: str) -> Figure:
    def drawn() -> dict[str, Any]:
        """`choose` takes the first of several figures of groups."""
        figures = draw_all(record)
        return figures | {"groups": figures["groups"] and [(None, figures["groups"])]}

    figure = choose(drawn, name)
    figure.set_figwidth(_INCHES)
    return figure


def _marked(cells: list[list[str]], rows: list[Record]) -> list[list[str]]:
    """With a mark in front, in place of the column of verdicts."""
    return [[marked(own[0], row), *own[1:-1]] for own, row in zip(cells, rows, strict=True)]


def render(record: Record) -> str:
    whole, slopes = split_curves(record)[0], record["effects"][: charts.MOST_ROWS]
    widest = highest(
        record["balance"], charts.MOST_ROWS // 2, lambda row: abs(row["after"]), lambda row: abs(row["before"])
    )
    with drawing():
        return template("dose_response.html").render(
            record,
            verdict=dose_summary.judge(record),
            drawn=draw_all(record),
            points=_marked(dose_summary.curve_cells(whole), whole),
            slopes=_marked(dose_summary.slope_cells(slopes), slopes),
            drawn_groups=[own[0]["group"] for own in _largest_groups(record)],
            gaps=[[row["covariate"], row["doses"], f"{row['before']:z.2f}", f"{row['after']:z.2f}"] for row in widest],
            stretches=[
                [own["doses"], f"{own['units']:,}", f"{own['effective_size']:,.0f}", f"{own['unsupported']:.0%}"]
                for own in record["overlap"]
            ],
            read=dose_summary.describe_table(record),
            level=f"{100 * record['settings']['level']:g}%",
            config=to_toml(record["settings"]),
        )
