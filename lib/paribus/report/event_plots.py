"""The plots of an event study. A lone unit's interval would squeeze all the others, so it runs off the plot."""

from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import MaxNLocator

from paribus.numerics.arrays import Array
from paribus.report.canvas import BLUE, GREY, INK, WIDTH, Plot, new_axes, round_ticks
from paribus.results.record import Record

_REACH = 2  # times the usual half-width of a band


def event_times(rows: Sequence[Record], overall: Record, settings: Record) -> Plot:
    keys = ("event_time", "estimate", "lower", "upper", "lower_joint", "upper_joint", "n")
    times, estimates, lower, upper, low, high, units = np.array([[row[key] for row in rows] for key in keys])
    axes = new_axes(320, left=76, right=20, bottom=42, width=2 * WIDTH)
    colors = [GREY if time < 0 else BLUE for time in times]
    bottom, top = _extent(estimates, high - estimates, units)
    ticks, margin = round_ticks(bottom, top), 0.05 * (top - bottom)
    bottom, top, size = bottom - margin, top + margin, min(44, 2000 / len(rows))
    axes.vlines(times, low, high, colors="#c9dbf0", linewidth=min(9, 400 / len(rows)), label="joint band")
    axes.vlines(times, lower, upper, colors=colors, linewidth=1.6)
    is_hollow = [row["serious"] and not overall["serious"] for row in rows]
    faces = ["white" if hollow else color for hollow, color in zip(is_hollow, colors, strict=True)]
    axes.scatter(times, estimates, s=size, c=faces, edgecolors=colors, linewidths=1.2, zorder=3)
    for runs_off, end, marker in ((upper > top, top - margin / 4, "^"), (lower < bottom, bottom + margin / 4, "v")):
        axes.scatter(
            times[runs_off], np.full(runs_off.sum(), end), s=size, c=GREY, marker=marker, linewidths=0, zorder=3
        )
    axes.axhline(0, color=INK, linewidth=0.6)
    axes.axvline(_last_unmoved(times, settings), color=GREY, linewidth=1, linestyle="--")
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(ylim=(bottom, top), xlabel="time since the start", ylabel="effect")
    return Plot(axes, "Effects by time since the start")


def _extent(estimates: Array, half_widths: Array, units: Array) -> tuple[float, float]:
    """Zero, every estimate, and the bands as far as they are like that of the median unit."""
    order = np.argsort(half_widths)
    usual = half_widths[order][np.searchsorted(units[order].cumsum(), units.sum() / 2)]
    reach = np.where(half_widths <= _REACH * usual, half_widths * (1 + 1e-9), usual / 2)
    low, high = min((estimates - reach).min(), 0), max((estimates + reach).max(), 0)
    return (low, high) if high > low else (0, 1)


def _last_unmoved(times: Array, settings: Record) -> float:
    """Halfway between the last time before any reaction, and the next."""
    step = np.diff(np.union1d(times, 0)).min() if times.any() else 1
    return float(-step * (settings.get("anticipation", 0) + 0.5))
