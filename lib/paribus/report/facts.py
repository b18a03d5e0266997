"""The plain tables: the diagnostics that have no plot, and how the table was read."""

from collections.abc import Sequence
from functools import partial

from paribus.diagnostics.tallies import ARMS
from paribus.report.answers import benchmarks_of
from paribus.report.charts import MOST_ROWS, jointly
from paribus.report.findings import Finding, errors_from, highest
from paribus.report.numbers import amount, figure, interval, marked, p_value, shorten
from paribus.results.record import Record, has_several_arms

_MOST_COVARIATES = 60
_ARM_FACTS = {
    "units": ("Units", ",.0f"),
    "effective_size": ("Effective sample size", ",.0f"),
    "heaviest_unit_share": ("Weight on the heaviest unit", ".2%"),
    "heaviest_percent_share": ("Weight on the heaviest 1% of units", ".1%"),
    "mean_propensity": ("Mean propensity", ".2f"),
}
_QUANTILES = {"nearest_median": "median", "nearest_90": "90%", "nearest_99": "99%", "nearest_max": "largest"}


def arms(record: Record) -> list[list[str]]:
    found = record["diagnostics"]["arms"]
    return [
        [label, *(format(found[arm][key], form) for arm in ARMS[::-1])] for key, (label, form) in _ARM_FACTS.items()
    ]


def means(comparison: Record) -> list[list[str]]:
    """Release 0.2 stored none."""
    rows = [row for row in comparison["balance"] if "mean_control_before" in row]

    def cells(row: Record) -> list[str]:
        found = [row[f"mean_{arm}_{step}"] for step in ("before", "after") for arm in ARMS]
        size = max((abs(mean) for mean in found if mean is not None), default=0)
        return [
            row["covariate"],
            *(figure(mean, size / 10) for mean in found),
            *(figure(row[f"variance_ratio_{step}"], 0.1) for step in ("before", "after")),
            *(f"{row[f'missing_{arm}']:.1%}" for arm in ARMS),
        ]

    return list(
        map(cells, highest(rows, _MOST_COVARIATES, lambda row: abs(row["after"]), lambda row: abs(row["before"])))
    )


def lost(record: Record) -> list[list[str]]:
    rows = record["rows"].get("lost", [])[: 2 * MOST_ROWS]
    return [[row["outcome"], shorten(row["arm"]), f"{row['rows']:,}", f"{row['share']:.1%}"] for row in rows]


def models(findings: Sequence[Finding]) -> list[list[str]]:
    """The first outcome, and those whose estimate depends the most on the outcome model."""

    def dependence(finding: Finding) -> float:
        path = finding.model["path"]
        return errors_from(path.get("series", path["matched"]), finding.overall)

    rows = []
    for finding in (findings[0], *highest([own for own in findings[1:] if own.model], MOST_ROWS - 1, dependence)):
        fits, path, error = finding.model["r_squared"], finding.model["path"], finding.overall["std_error"]
        steps = (figure(path.get(step), error) for step in ("raw", "matched", "calibrated", "adjusted"))
        rows.append([finding.outcome, *steps, *("–" if fits[a] is None else f"{fits[a]:z.2f}" for a in ARMS[::-1])])
    return rows


def family(record: Record) -> tuple[list[str], list[list[str]]]:
    """The heads of a table of joint intervals, and its rows: the first effect, and the most significant."""
    effects, settings = record["effects"], record["settings"]
    varying = {
        "arm": has_several_arms(record),
        "outcome": [*settings["outcome"][1:], *settings.get("ratio_metrics", ()), *settings.get("placebo", ())],
        "group": settings.get("by"),
    }
    keys = [key for key, varies in varying.items() if varies]
    if "p_adjusted" not in effects[0] or keys in ([], ["arm"]) or len(effects) == 1:
        return [], []
    return [", ".join(keys), "effect", "interval", "joint interval", "p", "adjusted p"], [
        [
            marked(", ".join(row[key] for key in keys), row),
            figure(row["estimate"], row["std_error"]),
            interval(row),
            interval(jointly(row)),
            p_value(row["p_value"]),
            p_value(row["p_adjusted"]),
        ]
        for row in (effects[0], *highest(effects[1:], MOST_ROWS - 1, partial(errors_from, 0)))
    ]


def sensitivity(comparison: Record) -> list[list[str]]:
    return [
        [
            row["outcome"],
            *(f"{row[key]:.1%}" for key in ("robustness_value", "robustness_value_interval")),
            *("–" if row[key] is None else f"{row[key]:,.2f}" for key in ("e_value", "e_value_interval")),
        ]
        for row in comparison.get("sensitivity", [])[:MOST_ROWS]
    ]


def benchmarks(comparison: Record) -> list[list[str]]:
    """They are numbered as the plot's points are."""
    rows = benchmarks_of(comparison)[:MOST_ROWS] if comparison.get("sensitivity") else []
    return [
        [
            f"{number}. {row['covariate']}",
            *(f"{row[key]:.1%}" for key in ("outcome_share", "treatment_share")),
            " to ".join(figure(row[key], comparison["effects"][0]["std_error"]) for key in ("low", "high")),
            "–" if row["multiple"] is None else f"{row['multiple']:,.2f}",
        ]
        for number, row in enumerate(rows, 1)
    ]


def slopes(comparison: Record) -> list[list[str]]:
    rows = [row for found in comparison.get("heterogeneity", ()) for row in found["slopes"]]
    return [
        [row["modifier"], figure(row["estimate"], row["std_error"]), interval(row), p_value(row["p_value"])]
        for row in highest(rows, MOST_ROWS, partial(errors_from, 0))
    ]


def run(record: Record) -> dict[str, str]:
    rows, distances, index = record["rows"], record["diagnostics"]["distances"], record["index"]
    causes = (f"{cause.replace('_', ' ')} {count:,}" for cause, count in rows["dropped_for"].items())
    searched = record["settings"]["smoother"] != "forest"
    found = {
        "Rows": f"{rows['read']:,} read, {rows['dropped']:,} dropped, {rows['used']:,} used",
        "Reasons for dropping": ", ".join(causes),
        "Distance to the nearest donor": ", ".join(
            f"{label} {amount(distances[key])}" for key, label in _QUANTILES.items() if key in distances
        ),
        "Mean distance to donors": amount(distances["mean"]) if "mean" in distances else "",
        "Index": f"{index['name']}, because {index['reason']}" if searched else "",
    }
    if "recall" in index:
        found["Recall"] = f"{index['recall']:.0%} of the nearest donors were found"
        found["Distance ratio"] = f"the donors found are {index['distance_ratio']:.3f} times as far as the nearest"
    return {label: text for label, text in found.items() if text}


def covariates(record: Record) -> list[tuple[str, str]]:
    """Each covariate with how it was read. Plain numeric columns are the first to be left out."""
    columns = record["columns"]["covariates"]
    shown = highest(columns, _MOST_COVARIATES, lambda column: column["missing"] + (column["kind"] != "numeric"))
    return [(column["name"], _reading(column)) for column in shown]


def _reading(column: Record) -> str:
    counts = (f"{column[key]:,} {key}" for key in ("levels", "missing") if column[key])
    return ", ".join([column["kind"], *counts])
