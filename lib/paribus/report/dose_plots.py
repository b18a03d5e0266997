"""The plots of a dose-response study."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from paribus.diagnostics.rules.weights import IMBALANCE
from paribus.numerics.arrays import Array
from paribus.report.canvas import BAND, BLUE, FAINT, GREY, INK, RED, WIDTH, Plot, new_axes, round_ticks
from paribus.report.numbers import shorten
from paribus.results.record import Record

_INTERVAL, _DOUBTED = "#b9d0ec", "#fbe3df"
_GROUP_COLORS = (BLUE, "#d9822b", "#2e7d4f", "#8a4fa8", "#4f8a9c", "#a8741f", "#c2508a", INK)
_MOST_LINES = 40
MOST_GROUPS = len(_GROUP_COLORS)


def curve(points: Sequence[Record], stretches: Sequence[Record], settings: Record) -> Plot:
    """An atom stands alone. Stretches with a point that can't be trusted are shaded."""
    dose, estimate, lower, upper, low, high = _columns(
        points, "dose", "estimate", "lower", "upper", "lower_joint", "upper_joint"
    )
    alone, doubted = (own.astype(bool) for own in _columns(points, "is_atom", "serious"))
    alone |= (~alone).sum() < 2
    sound = ~doubted if (~doubted).any() else doubted  # a doubted band may run off the plot
    axes = _axes(dose, np.r_[estimate, low[sound], high[sound]], settings, 340)
    if not alone.all():
        axes.fill_between(dose[~alone], low[~alone], high[~alone], color=BAND, linewidth=0, label="joint band")
        axes.fill_between(dose[~alone], lower[~alone], upper[~alone], color=_INTERVAL, linewidth=0, label="interval")
        axes.plot(dose[~alone], estimate[~alone], color=BLUE, linewidth=2)
    if alone.any():
        axes.vlines(dose[alone], low[alone], high[alone], colors="#c9dbf0", linewidth=9)
        axes.vlines(dose[alone], lower[alone], upper[alone], colors=BLUE, linewidth=1.6)
    colors = [RED if own else BLUE for own in doubted]
    axes.scatter(dose, estimate, s=np.where(alone, 48, 14), c=colors, linewidths=0, zorder=3)
    marked, margin = {row["stretch"] for row in points if row["serious"]}, 0.01 * np.ptp(axes.get_xlim())
    for number, own in enumerate(own for own in stretches if own["doses"] in marked):
        label = None if number else "don't trust"
        axes.axvspan(own["low"] - margin, own["high"] + margin, color=_DOUBTED, linewidth=0, zorder=0, label=label)
    return Plot(axes, "The mean outcome at each dose")


def groups(curves: Sequence[Sequence[Record]], settings: Record) -> Plot:
    """Each is numbered at its end, and the page or the legend has the names."""
    doses, estimates = _columns([row for own in curves for row in own], "dose", "estimate")
    axes = _axes(doses, estimates, settings, 300)
    for number, (own, color) in enumerate(zip(curves, _GROUP_COLORS, strict=False), 1):
        dose, estimate, serious = _columns(own, "dose", "estimate", "serious")
        name = f"{number}. {shorten(own[0]['group'], 30)}".replace("$", r"\$")
        axes.plot(dose, estimate, color=color, linewidth=1.8, label=name)
        faces = ["white" if doubted else color for doubted in serious]
        axes.scatter(dose, estimate, s=18, c=faces, edgecolors=color, linewidths=1, zorder=3)
        axes.annotate(str(number), (dose[-1], estimate[-1]), (7, -4), textcoords="offset points", color=color)
    return Plot(axes, "The curve in each group")


def balance(rows: Sequence[Record], ranges: Sequence[Record]) -> Plot:
    """A line through the ranges for each covariate, or for those with the widest gaps."""
    before, after = (own.reshape(len(ranges), -1) for own in _columns(rows, "before", "after"))
    widest = np.argsort(-np.abs([before, 2 * after]).max(axis=(0, 1)), kind="stable")[:_MOST_LINES]
    before, after = before[:, widest], after[:, widest]
    reach, places = 1.1 * max(np.abs([before, after]).max(), 1.5 * IMBALANCE), np.arange(len(ranges))
    axes, ticks = _along([own["doses"] for own in ranges]), round_ticks(-reach, reach)
    axes.axhspan(-IMBALANCE, IMBALANCE, color=BAND, linewidth=0, zorder=0)
    axes.plot(places, before, color=GREY, linewidth=1, linestyle="--", marker="o", markersize=5, mfc="white")[
        0
    ].set_label("before")
    axes.plot(places, after, color=BLUE, linewidth=1.2, marker="o", markersize=4)[0].set_label("after")
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.set(ylim=(-reach, reach), ylabel="gap to the population")
    return Plot(axes, "Balance along the dose")


def overlap(stretches: Sequence[Record]) -> Plot:
    units, effective, unsupported = _columns(stretches, "units", "effective_size", "unsupported")
    axes, ticks, places = (
        _along([own["doses"] for own in stretches]),
        round_ticks(0, units.max()),
        np.arange(len(units)),
    )
    axes.bar(places, units, color=FAINT, label="units")
    for chosen, color, label in (
        (unsupported == 0, BLUE, "what they count as"),
        (unsupported > 0, RED, "only some kinds"),
    ):
        if chosen.any():
            axes.bar(places[chosen], effective[chosen], color=color, label=label)
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.set(ylim=(0, 1.08 * units.max()), ylabel="units")
    return Plot(axes, "Overlap along the dose")


def _columns(rows: Sequence[Record], *keys: str) -> Array:
    return np.array([[row[key] for row in rows] for key in keys], dtype=float)


def _axes(doses: Array, outcomes: Array, settings: Record, height: int) -> Axes:
    axes = new_axes(height, left=84, right=24, bottom=42, width=2 * WIDTH)
    for axis, values in ((axes.xaxis, doses), (axes.yaxis, outcomes)):
        size = np.abs(values).max()
        margin = 0.04 * np.ptp(values) if np.ptp(values) > 1e-8 * size else 0.1 * size or 1
        ends = values.min() - margin, values.max() + margin
        ticks = round_ticks(*ends)
        axis.set_ticks(list(ticks), list(ticks.values()))
        (axes.set_xlim if axis is axes.xaxis else axes.set_ylim)(*ends)
    axes.set_xlabel(shorten(settings["dose"]), parse_math=False)
    axes.set_ylabel(f"mean of {shorten(settings['outcome'][0], 36)}", parse_math=False)
    return axes


def _along(names: Sequence[str]) -> Axes:
    axes = new_axes(240, left=84, right=24, bottom=58, width=2 * WIDTH)
    axes.set_xticks(range(len(names)), [name.replace(" to ", " to\n") if names[5:] else name for name in names])
    axes.set(xlim=(-0.6, len(names) - 0.4), xlabel="doses")
    return axes
