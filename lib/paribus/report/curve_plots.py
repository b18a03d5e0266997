"""The plots of quantiles and of survival, for one comparison over all groups."""

import numpy as np
from matplotlib.axes import Axes

from paribus.numerics.arrays import Array
from paribus.report.canvas import BAND, BLUE, FAINT, INK, Plot, new_axes, round_ticks
from paribus.report.curves import overall_curve, overall_rows
from paribus.report.plots import ARM_COLORS
from paribus.results.record import Record

_MOST_OUTCOMES = 4


def of_outcomes(record: Record) -> list[tuple[str, Plot | None, Plot | None]]:
    """Both plots of the quantiles, for each of the first outcomes."""
    outcomes = list(dict.fromkeys(row["outcome"] for row in overall_rows(record, "quantiles")))[:_MOST_OUTCOMES]
    return [(outcome, quantiles(record, outcome), distributions(record, outcome)) for outcome in outcomes]


def quantiles(record: Record, outcome: str) -> Plot | None:
    """Each effect's interval, in front of its joint one."""
    if not (rows := [row for row in overall_rows(record, "quantiles") if row["outcome"] == outcome]):
        return None
    keys = "quantile", "estimate", "lower", "upper", "lower_joint", "upper_joint"
    shares, estimates, lower, upper, lowest, highest = _columns(rows, *keys)
    axes = new_axes(260, left=76, right=20, bottom=42)
    axes.vlines(shares, lowest, highest, colors=BAND, linewidth=min(10, 150 / len(rows)), label="joint interval")
    axes.vlines(shares, lower, upper, colors=BLUE, linewidth=1.8, label="interval")
    axes.scatter(shares, estimates, s=40, c=BLUE, linewidths=0, zorder=3)
    axes.axhline(0, color=INK, linewidth=0.6)
    limits = _limits(np.r_[lowest, highest, 0])
    ticks = round_ticks(*limits)
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.set_xticks([0, 0.25, 0.5, 0.75, 1], ["0", "0.25", "0.5", "0.75", "1"])
    axes.set(xlim=(0, 1.01), ylim=limits, xlabel="quantile", ylabel="effect")
    return Plot(axes, "The effect on each quantile")


def distributions(record: Record, outcome: str) -> Plot | None:
    if not (rows := overall_curve(record.get("distributions", []), outcome, "value")):
        return None
    axes = _both_sides(rows, "value", "share at or below")
    axes.set_ylim(0, 1.03)
    return Plot(axes, "The outcome's distribution in each arm")


def survival(record: Record) -> Plot | None:
    if not (rows := overall_curve(record.get("survival_curves", []), record["settings"]["outcome"][0], "time")):
        return None
    axes = _both_sides(rows, "time", "share without the event")
    axes.vlines(record["settings"]["horizons"], 0, 1, colors=FAINT, linewidth=1.5, zorder=0)
    lowest = min(row[f"{side}_lower"] for row in rows for side in ARM_COLORS)
    span = next(own for own in (0.01, 0.02, 0.04, 0.1, 0.2, 0.4, 0.6, 0.8, 1) if 1 - lowest <= own)
    _share_ticks(axes, np.linspace(1 - span, 1, 5))
    axes.set(xlim=(0, 1.02 * rows[-1]["time"]), ylim=(1 - span, 1 + 0.03 * span))
    return Plot(axes, "Survival in each arm")


def _both_sides(rows: list[Record], axis: str, height: str) -> Axes:
    """The points are marked, since nothing is said of the curves between them."""
    axes, (points,) = new_axes(260, left=76, right=20, bottom=42), _columns(rows, axis)
    for side, color in ARM_COLORS.items():
        shares, lower, upper = _columns(rows, side, f"{side}_lower", f"{side}_upper")
        axes.fill_between(points, lower, upper, color=color, alpha=0.2, linewidth=1)
        axes.plot(points, shares, color=color, linewidth=1.6, marker="o", markersize=3, label=side)
    limits = _limits(np.append(points, 0) if axis == "time" else points)
    ticks = round_ticks(*limits)
    axes.set_xticks(list(ticks), list(ticks.values()))
    _share_ticks(axes, np.linspace(0, 1, 5))
    axes.set(xlim=limits, xlabel=axis, ylabel=height)
    return axes


def _share_ticks(axes: Axes, shares: Array) -> None:
    axes.set_yticks(shares, [f"{100 * share:.4g}%" for share in shares])


def _columns(rows: list[Record], *keys: str) -> Array:
    return np.array([[row[key] for row in rows] for key in keys], dtype=float)


def _limits(values: Array) -> tuple[float, float]:
    margin = 0.04 * np.ptp(values) or max(1, 0.04 * abs(values[0]))
    return float(values.min() - margin), float(values.max() + margin)
