"""The plots of an event study."""

from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import MaxNLocator

from paribus.report.canvas import BLUE, GREY, INK, WIDTH, Plot, new_axes, round_ticks
from paribus.results.record import Record


def event_times(rows: Sequence[Record]) -> Plot:
    keys = ("event_time", "estimate", "lower", "upper", "lower_joint", "upper_joint")
    times, estimates, lower, upper, low, high = np.array([[row[key] for row in rows] for key in keys])
    axes, colors = (
        new_axes(320, left=76, right=20, bottom=42, width=2 * WIDTH),
        [GREY if time < 0 else BLUE for time in times],
    )
    # A few lone units' bands would squeeze all the others, so they run off the plot.
    reach = np.minimum(high - estimates, 2 * np.median(high - estimates))
    bottom, top = min((estimates - reach).min(), 0), max((estimates + reach).max(), 0) if low.any() or high.any() else 1
    ticks, margin = round_ticks(bottom, top), 0.05 * (top - bottom)
    axes.vlines(times, low, high, colors="#c9dbf0", linewidth=min(9, 400 / len(rows)), label="joint band")
    axes.vlines(times, lower, upper, colors=colors, linewidth=1.6)
    axes.scatter(times, estimates, s=min(44, 2000 / len(rows)), c=colors, linewidths=0, zorder=3)
    axes.axhline(0, color=INK, linewidth=0.6)
    axes.axvline(max(times[times < 0].max(initial=-1), -1) / 2, color=GREY, linewidth=1, linestyle="--")
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(ylim=(bottom - margin, top + margin), xlabel="time since the start", ylabel="effect")
    return Plot(axes, "Effects by time since the start")
