"""The page, the figure and the summary of a comparison."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

from paribus.errors import InputError, counted, quoted, sentences
from paribus.report.audit import audit_facts
from paribus.report.findings import highest
from paribus.report.methods.compare import assumption
from paribus.report.numbers import common_error, figure, interval, marked, p_value, shorten, verdict
from paribus.report.summary import aligned, wrapped
from paribus.results.comparing import key_of
from paribus.results.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from paribus.report.charts import Chart

_MOST_CHARTS = 12
_MOST_RESULTS = 26  # in a chart: the latest
_MOST_ROWS = 100


def _label(row: Record) -> str:
    arm = f" ({shorten(row['arm'], 30)})" if row["has_arms"] else ""
    group = "" if row["is_overall"] else f", in {shorten(row['group'], 30)}"
    return f"{shorten(row['treatment'], 30)}{arm} on {shorten(row['outcome'], 30)}{group}"


def _series(record: Record) -> list[list[Record]]:
    """Each overall effect, through all the results that have it."""
    series = defaultdict[Hashable, list[Record]](list)
    for row in record["effects"]:
        if row["is_overall"]:
            series[key_of(row)].append(row)
    return list(series.values())


def _surprise(rows: Sequence[Record]) -> float:
    return -min((row["change_p_value"] for row in rows if row["previous"]), default=2.0)


def _change(row: Record, error: float = 0) -> list[str]:
    if not row["previous"]:
        return ["", "", ""]
    change = "+" * (row["change"] > 0) + figure(row["change"], error or row["change_std_error"])
    return [change, p_value(row["change_p_value"]), p_value(row["change_p_adjusted"]) + " moved" * row["moved"]]


def _sentence(record: Record) -> str:
    tested = [row for row in record["effects"] if row["previous"]]
    overall, groups = ([row for row in tested if row["is_overall"] == own] for own in (True, False))
    moved, shifted = [row for row in overall if row["moved"]], [own for own in record["warnings"] if own["serious"]]
    several = len(record["compared"]) > 2
    named = [_label(row) + f" at {shorten(row['name'])}" * several for row in moved]
    if moved:
        more = f", and {len(named) - 4:,} more" if named[4:] else ""
        answer = f"Moved by more than chance explains: {'; '.join(named[:4])}{more}."
    elif overall:
        answer = "No overall effect moved by more than chance explains."
    else:
        answer = "No effect has a like one to compare with."
    suspect = dict.fromkeys(own["subjects"][0] for own in shifted)
    return sentences(
        f"The data of {quoted(suspect, 4)} differ sharply from those before." if shifted else None,
        answer,
        f"Of {counted(len(groups), 'effect')} by group, {sum(row['moved'] for row in groups):,} moved."
        if groups
        else None,
        "Some of the effects that are compared can't be trusted."
        if any(row["serious"] for rows in _series(record) for row in rows)
        else None,
    )


def summarize(record: Record) -> str:
    series = _series(record)
    shown = highest(series, max(1, _MOST_ROWS // 2 // len(record["compared"])), _surprise)
    cells = [["effect", "name", "estimate", "interval", "change", "p", "adjusted p", "verdict"]]
    for rows in shown:
        error = common_error(rows)
        for row in rows:
            figures = figure(row["estimate"], error or row["std_error"]), interval(row, error), *_change(row, error)
            cells.append([_label(row) * (row is rows[0]), shorten(row["name"], 30), *figures, verdict(row)])
    more = [f"... and {counted(len(series) - len(shown), 'further overall effect')}"] * (len(series) > len(shown))
    said = [
        f"{'Warning' if own['serious'] else 'Note'} [{own['code']}]: {own['message']}" for own in record["warnings"]
    ]
    return "\n".join(
        [*wrapped([_sentence(record)]), "", *aligned(cells, 2), *more, "", *wrapped([assumption(record), *said])]
    )


def _chart(rows: Sequence[Record], number: int) -> "Chart":
    from paribus.report import plots
    from paribus.report.charts import Chart

    shown, error = rows[-_MOST_RESULTS:], common_error(rows)
    cells = [
        [
            marked(row["name"], row),
            figure(row["estimate"], error or row["std_error"]),
            interval(row, error),
            *_change(row, error)[::2],
        ]
        for row in shown
    ]
    marks = [{key: value for key, value in row.items() if value is not None} for row in shown]
    return Chart(
        plots.intervals(f"{_label(rows[0])}, chart {number}", marks), cells, len(rows) - len(shown), None, "effect"
    )


def render(record: Record) -> str:
    from paribus.report.templates import drawing, template

    series = _series(record)
    tested = [row for row in record["effects"] if row["previous"] and (row["is_overall"] or row["moved"])]
    listed = sorted(tested, key=lambda row: row["change_p_value"])[:_MOST_ROWS]
    with drawing():
        charted = sorted(highest(series, _MOST_CHARTS, _surprise), key=_surprise, reverse=True)
        return template("compared.html").render(
            record,
            sentence=_sentence(record),
            assumption=assumption(record),
            charts=[(_label(rows[0]), _chart(rows, number)) for number, rows in enumerate(charted, 1)],
            uncharted=len(series) - len(charted),
            changes=[
                [
                    marked(_label(row), row),
                    shorten(row["name"], 30),
                    figure(row["estimate"], row["change_std_error"]),
                    *_change(row),
                ]
                for row in listed
            ],
            unlisted=len(tested) - len(listed),
            sources=[(own, audit_facts(own["source"])) for own in record["compared"]],
            differences=_differences(record["compared"]),
        )


def _differences(compared: Sequence[Record]) -> list[list[str]]:
    """The settings that aren't the same in all."""
    each = [own["settings"] for own in compared]
    keys = dict.fromkeys(key for own in each for key in own if key not in ("period", "title"))
    differing = [key for key in keys if any(own.get(key) != each[0].get(key) for own in each)]
    return [[key, *_told_apart([own.get(key) for own in each])] for key in differing]


def _told_apart(values: Sequence[object]) -> list[str]:
    """Of lists, the items that not all have."""
    lists = [list(map(str, value)) for value in values if isinstance(value, list)]
    if len(lists) == len(values) and (shared := set.intersection(*map(set, lists))):
        values = [" + ".join([f"{len(shared)} shared", *(item for item in own if item not in shared)]) for own in lists]
    return [shorten("–" if value is None else value, 50) for value in values]


def draw(record: Record, outcome: str | None, treatment: str | None) -> "Figure":
    """A panel for each effect, since each has its own units. Of too many, those that moved most."""
    from matplotlib.figure import Figure

    from paribus.report.canvas import BLUE, GREY, RED, own_style

    series = _series(record)
    for key, wanted in (("outcome", outcome), ("treatment", treatment)):
        if not (chosen := [rows for rows in series if wanted in (None, rows[0][key])]):
            raise InputError(
                f"There is no {key} {wanted!r}. Choose from {quoted({own[0][key]: 0 for own in series}, 20)}."
            )
        series = chosen
    series, names = highest(series, _MOST_CHARTS, _surprise), [own["name"] for own in record["compared"]]
    across = min(len(series), 3)
    down = -(-len(series) // across)
    with own_style():
        canvas = Figure(figsize=(2 + 3.5 * across, down * (1.1 + 0.3 * len(names))), layout="constrained")
        for number, rows in enumerate(series, 1):
            axes = canvas.add_subplot(down, across, number)
            for row in (row for row in rows if row["estimate"] is not None):
                place, color = names.index(row["name"]), RED if row["moved"] else GREY if row["serious"] else BLUE
                axes.plot(row["estimate"], place, "o", color=color)
                if row["lower"] is not None:
                    axes.hlines(place, row["lower"], row["upper"], color=color)
            axes.set_title(
                _label(rows[0]) + ": moved" * any(row["moved"] for row in rows), fontsize=11, parse_math=False
            )
            labels = [shorten(name, 30) * (number % across == 1 % across) for name in names]
            axes.set_yticks(range(len(names)), labels, parse_math=False)
            axes.set(ylim=(len(names) - 0.5, -0.5), xlabel="effect")
            axes.locator_params("x", nbins=4)
    return canvas
