"""Quantiles and survival in words and in tables, for the summary and the page."""

from collections.abc import Iterator
from itertools import pairwise

from paribus.report.numbers import figure, marked, p_value, shorten
from paribus.results.record import Record
from paribus.results.verdicts import label, with_overall

TABLES = ("quantiles", "distributions", "survival", "survival_curves")
SOURCES = {
    "Firpo 2007": "Efficient semiparametric estimation of quantile treatment effects. Econometrica 75",
    "Rubin and van der Laan 2007": "A doubly robust censoring unbiased transformation. The International Journal of "
    "Biostatistics 3",
}
MOST_ROWS = 60  # of a table


def measured(settings: Record, outcome: str) -> str:
    """What the effect on an outcome is about. A censored time's own mean is not."""
    if "event" in settings and outcome == settings["outcome"][0]:
        return f"{outcome} up to {label(settings['horizons'][-1])}"
    return outcome


def overall_rows(record: Record, name: str) -> list[Record]:
    return [row for row, is_overall in with_overall(record.get(name, [])) if is_overall]


def overall_curve(rows: list[Record], outcome: str, axis: str) -> list[Record]:
    """The first curve of this outcome, since a user's group can be called "all" too."""
    own = [row for row in rows if (row["outcome"], row["group"]) == (outcome, "all")]
    ends = (place for place, (row, later) in enumerate(pairwise(own), 1) if later[axis] <= row[axis])
    return own[: next(ends, len(own))]


def cells(record: Record, name: str, *, joint: bool) -> tuple[list[list[str]], list[Record]]:
    """The heads and then the cells of a table, with the rows that they show. The overall ones come first."""
    ordered = sorted(with_overall(record[name]), key=lambda pair: not pair[1])
    shown, level = [row for row, _ in ordered[:MOST_ROWS]], f"{100 * record['settings']['level']:g}%"
    keys = [key for key in ("arm", "outcome", "group") if len({row[key] for row in record[name]}) > 1]
    heads = [*keys, "quantile" if name == "quantiles" else "quantity", "control", "treated", "estimate"]
    table = [[*heads, f"{level} interval", "p", *(["joint interval"] if joint else [])]]
    for row in shown:
        numbers = [_number(row[key], row) for key in ("control", "treated", "estimate")]
        ends = [("lower", "upper"), *([("lower_joint", "upper_joint")] if joint else [])]
        alone, *together = (" to ".join(_number(row[end], row) for end in both) for both in ends)
        table.append(
            [*(shorten(row[key], 40) for key in keys), _point(row), *numbers, alone, p_value(row["p_value"]), *together]
        )
    return table, shown


def page_table(record: Record, name: str) -> tuple[list[str], list[list[str]]]:
    (heads, *rows), shown = cells(record, name, joint=True)
    return heads, [[marked(first, row), *rest] for (first, *rest), row in zip(rows, shown, strict=True)]


def _point(row: Record) -> str:
    if "quantile" in row:
        return label(row["quantile"])
    return f"{'survival at' if row['quantity'] == 'survival' else 'restricted mean to'} {label(row['horizon'])}"


def _number(value: float, row: Record) -> str:
    """The quantiles of whole numbers are whole, and those that many units share are exact."""
    if "quantile" in row and all(
        abs(row[key] - round(row[key])) < 1e-9 for key in ("control", "treated", "lower", "upper")
    ):
        return f"{value:z,.0f}" if abs(value - round(value)) < 1e-9 else f"{value:,.1f}"
    return figure(value, row["std_error"]) if row["std_error"] else f"{round(value, 10):z,.6g}"


def methods(settings: Record) -> Iterator[str]:
    if "quantiles" in settings:
        yield (
            f"We compared the quantiles {', '.join(map(label, settings['quantiles']))} of each arm's distribution, "
            "with the same weights and a regression adjustment of the distribution function (Firpo 2007). Their "
            "intervals invert those of the two distribution functions, and so need no density."
        )
    if "event" in settings:
        yield (
            f"We compared survival and the restricted mean time at {', '.join(map(label, settings['horizons']))}. "
            "Censoring was taken to be independent of the event, given the covariates and the arm, and was allowed for "
            "by a doubly robust transformation with models of both hazards (Rubin and van der Laan 2007)."
        )
