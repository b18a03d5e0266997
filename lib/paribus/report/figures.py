"""The report's figures, each as a Matplotlib figure that stands alone."""

from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from paribus.data.treatment import plain_value
from paribus.errors import InputError, quoted, suggestion
from paribus.report import charts, curve_plots, plots
from paribus.report.answers import benchmarks_of
from paribus.report.canvas import Plot, own_style
from paribus.report.findings import gather, has_propensity_model
from paribus.report.numbers import shorten
from paribus.results.record import Record, as_reduced_form, split_comparisons


def draw_arms(record: Record) -> charts.Chart | None:
    return charts.arms([gather(comparison)[0] for comparison in split_comparisons(as_reduced_form(record))])


def draw_all(record: Record) -> dict[str, Any]:
    """Each figure of one comparison by its name, or None where the result has nothing to show."""
    findings, diagnostics = gather(record), record["diagnostics"]
    sensitivity, gains = (next(iter(record.get(key, ())), None) for key in ("sensitivity", "heterogeneity"))
    return {
        "sensitivity": sensitivity and plots.contours(sensitivity, benchmarks_of(record)[: charts.MOST_ROWS]),
        "fifths": gains and charts.fifths(gains),
        "curve": gains and plots.curve(gains["curve"]),
        "quantiles": curve_plots.quantiles(record, findings[0].outcome),
        "distributions": curve_plots.distributions(record, findings[0].outcome),
        "survival": curve_plots.survival(record),
        "outcomes": charts.outcomes(findings),
        "groups": charts.groups(findings),
        "path": charts.path(findings[0]),
        "settling": charts.settling(findings[0]),
        "balance": charts.balance(record["balance"]),
        "overlap": plots.propensities(
            diagnostics["propensity"], "propensity" if has_propensity_model(record) else "implied propensity"
        ),
        "weights": plots.weights(diagnostics["weights"]),
        "trimming": charts.trimming(diagnostics.get("trimming")),
        "folds": charts.folds(findings[0], record["folds"]),
        "repeats": charts.repeats(findings[0], diagnostics.get("repeats", ())),
    }


def draw(record: Record, name: str, arm: str | None = None) -> Figure:
    by_arm = {plain_value(own["columns"]["treated"]): own for own in split_comparisons(as_reduced_form(record))}
    if arm is not None and plain_value(str(arm)) not in by_arm:
        control = record["columns"]["control"]
        raise InputError(f"There is no treated arm {arm!r}. These are compared with {control!r}: {quoted(by_arm, 25)}.")
    comparison = next(iter(by_arm.values())) if arm is None else by_arm[plain_value(str(arm))]
    return choose(lambda: {"arms": draw_arms(record)} | draw_all(comparison), name)


def choose(draw_each: Callable[[], dict[str, Any]], name: str) -> Figure:
    with own_style():
        drawn = draw_each()
        if name not in list(drawn):
            raise InputError(f"There is no figure {name!r}. {suggestion(str(name), drawn)}")
        if not (found := drawn[name]):
            raise InputError(
                f"This result has no {name} to draw. Choose from {quoted(key for key in drawn if drawn[key])}."
            )
        found = found[0][1] if name == "groups" else found
        if isinstance(found, Plot):
            return found.alone()
        scale = found.scale + f" ({found.left_out:,} more rows are in the result's tables)" * bool(found.left_out)
        return found.plot.alone([shorten(row[0]) for row in found.rows], scale)
