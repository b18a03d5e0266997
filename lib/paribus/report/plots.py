"""Draw numbers.

The page sets users' text beside the plots, so the browser finds fonts for it and nothing reads it as a formula. Sizes
are in pixels and margins are fixed, so each plot is drawn in one pass.
"""

import io
import math
import re
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from paribus.diagnostics.rules.weights import IMBALANCE
from paribus.numerics.arrays import Array
from paribus.questions.sensitivity.bounds import Exposure
from paribus.report.numbers import figure, shorten
from paribus.results.record import Record

ROW = 24  # the height of a row of the table that a plot stands in
_WIDTH = 410
_INK, _GREY, _FAINT, _BLUE, _BAND, _RED = "#1c2530", "#77828f", "#e6e9ed", "#1f5fa8", "#e3edf8", "#b42318"
_ARM_COLORS = {"treated": "#d9822b", "control": "#4f8a9c"}
_STYLE = {
    "svg.fonttype": "none",
    "font.size": 12,
    "axes.edgecolor": _GREY,
    "axes.labelcolor": "#566270",
    "axes.spines.left": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "xtick.color": _GREY,
    "xtick.labelcolor": "#566270",
    "ytick.labelcolor": "#566270",
    "ytick.left": False,
}


@dataclass(frozen=True)
class Plot:
    axes: Axes
    name: str

    def svg(self, salt: str = "") -> Markup:
        """The plot as an element of a page. Its name salts the ids, which are then unique and the same in every run."""
        canvas: Any = FigureCanvasSVG(self.axes.figure)  # type: ignore[arg-type]
        with io.StringIO() as buffer, matplotlib.rc_context({"svg.hashsalt": self.name + salt}):
            canvas.print_svg(buffer, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
            inside = buffer.getvalue().partition("<svg")[2].partition(">")[2]
        inside = re.sub(r"\s+", " ", re.sub(r'<g id="[^"]*"', "<g", inside))
        width, height = np.round(canvas.figure.get_size_inches() * 72).astype(int)
        opening = Markup('<svg role="img" aria-label="{0}" width="{1}" height="{2}" viewBox="0 0 {1} {2}">')
        return opening.format(self.name, width, height) + Markup(inside)

    def alone(self, labels: Sequence[str] = (), scale: str = "") -> Figure:
        """With the title, the labels and the key that the page would set beside it."""
        plain: Any = {"parse_math": False}
        canvas: Any = self.axes.figure
        canvas.set(size_inches=(8, canvas.get_figheight() + 1), frameon=True, layout_engine="tight", dpi=100)
        self.axes.set_title(self.name.partition(", chart")[0], **plain)
        if labels:
            self.axes.set_yticks(range(len(labels)), labels, **plain)
            self.axes.set_xlabel(scale, **plain)
        if self.axes.get_legend_handles_labels()[0]:
            self.axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        return canvas


def own_style() -> AbstractContextManager[None]:
    """The user's style neither reaches the report nor is changed by it."""
    defaults: Any = {key: matplotlib.rcParamsDefault[key] for key in matplotlib.rcParamsDefault if key != "backend"}
    return matplotlib.rc_context(defaults | _STYLE)


def intervals(
    name: str, rows: Sequence[Record], *, main: int | None = None, unit: str = "", with_zero: bool = True
) -> Plot:
    """A dot for each row's estimate, on a bar if it has an interval. The main row's is carried behind the others."""
    values = np.array([[row.get(key, np.nan) for row in rows] for key in ("estimate", "lower", "upper")])
    (estimates, lower, upper), places = values, np.arange(len(rows))
    is_sound = np.array([not row.get("serious") for row in rows])
    framed = np.r_[estimates, values[1:, is_sound if is_sound.any() else places].ravel()]  # a doubted bar may run off
    axes = _rows(len(rows), framed[np.isfinite(framed)], unit, with_zero)
    colors = [_BLUE if main in (None, place) else _INK for place in range(len(rows))]
    if main is not None:
        axes.axvspan(lower[main], upper[main], color=_BAND, linewidth=0, zorder=0)
    if np.isfinite(lower).any():  # matplotlib 3.7 warns where there is nothing to draw
        axes.hlines(places, lower, upper, colors=colors, linewidth=1.8)
    if np.isfinite(estimates).any():
        axes.scatter(estimates, places, s=56, c=colors, linewidths=0, zorder=3)
    return Plot(axes, name)


def balance(rows: Sequence[Record]) -> Plot:
    before, after = np.abs([[row[key] for row in rows] for key in ("before", "after")])
    axes, places = _rows(len(rows), np.r_[before, after, 0, 1.5 * IMBALANCE]), np.arange(len(rows))
    axes.axvspan(0, IMBALANCE, color=_BAND, linewidth=0, zorder=0)
    axes.hlines(places, before, after, colors="#c5ccd4", linewidth=1)
    axes.scatter(before, places, s=44, c="white", edgecolors=_GREY, linewidths=1.3, zorder=3, label="before")
    axes.scatter(
        after,
        places,
        s=56,
        c=[_RED if gap > IMBALANCE else _BLUE for gap in after],
        linewidths=0,
        zorder=4,
        label="after",
    )
    return Plot(axes, "Balance before and after weighting")


def propensities(histogram: Record, label: str) -> Plot:
    # Neighbors' weights take few values, which narrow bins would show as a comb.
    merged = {arm: np.reshape(histogram[arm], (-1, 2)).sum(axis=1) for arm in _ARM_COLORS}
    axes = _mirrored(np.array(histogram["edges"][::2]), merged, label)
    axes.set_xticks([0, 0.25, 0.5, 0.75, 1], ["0", "0.25", "0.5", "0.75", "1"])
    return Plot(axes, f"{label.capitalize()} by arm")


def weights(histogram: Record) -> Plot:
    edges = np.arcsinh(histogram["edges"])  # the bins are even on this scale, which has room for negative weights
    axes, ticks = _mirrored(edges, histogram, "weight"), [0]
    for tick in (sign * digit * 10**power for power in range(12) for digit in (1, 2, 5) for sign in (1, -1)):
        room = np.abs(np.arcsinh(ticks) - math.asinh(tick)).min() / (edges[-1] - edges[0])
        if edges[0] <= math.asinh(tick) <= edges[-1] and room > 0.03 + 0.02 * len(f"{tick:,}"):
            ticks.append(tick)
    axes.set_xticks(np.arcsinh(ticks), [f"{tick:,}" for tick in ticks])
    return Plot(axes, "Weights by arm")


def contours(row: Record, benchmarks: Sequence[Record]) -> Plot:
    """The bound that is nearer to zero, for each pair of shares. Benchmarks are numbered points."""
    points = np.array([[each["treatment_share"], each["outcome_share"]] for each in benchmarks]).reshape(-1, 2)
    reach = float(np.clip(max(2.5 * row["robustness_value"], 1.2 * points.max(initial=0)), 0.01, 0.95))
    shares, axes = np.linspace(0, 1, 50) ** 2 * reach, _axes(320, left=56, right=16, bottom=42)
    bias = Exposure.of(row).scale * np.sqrt(np.outer(shares, shares / (1 - shares)))
    bound = row["estimate"] - math.copysign(1, row["estimate"]) * bias
    if np.ptp(bound) > 1e-9 * np.abs(bound).max():
        ticks = {
            value: label
            for value, label in _ticks(bound.min(), bound.max()).items()
            if bound.min() < value < bound.max()
        }
        colors = [_GREY if value else _RED for value in ticks]
        axes.clabel(
            axes.contour(shares, shares, bound, list(ticks), colors=colors, linewidths=1.2), fmt=ticks, fontsize=11
        )
    points = points.clip(0, reach)
    axes.scatter(points[:, 0], points[:, 1], s=56, c=_BLUE, linewidths=0, zorder=3, clip_on=False)
    for number, point in enumerate(points, 1):
        axes.annotate(str(number), tuple(point), (5, 4), textcoords="offset points", color=_BLUE)
        axes.plot(
            [], [], " ", label=f"{number}. {shorten(benchmarks[number - 1]['covariate'], 30)}".replace("$", r"\$")
        )
    marks = {value / 100: f"{label}%" for value, label in _ticks(0, 100 * reach).items()}
    axes.set_xticks(list(marks), list(marks.values()))
    axes.set_yticks(list(marks), list(marks.values()))
    axes.set(xlim=(0, reach), ylim=(0, 1.04 * reach), xlabel="treatment share", ylabel="outcome share")
    return Plot(axes, "The effect, if a confounder is missing")


def curve(rows: Sequence[Record]) -> Plot:
    shares, gains, lower, upper = ([0, *(row[key] for row in rows)] for key in ("share", "estimate", "lower", "upper"))
    axes, ticks = _axes(260, left=76, right=20, bottom=42), _ticks(min(lower), max(upper) if any(upper + lower) else 1)
    axes.fill_between(shares, lower, upper, color=_BAND, linewidth=0)
    axes.plot([0, 1], [0, gains[-1]], color=_GREY, linestyle="--", linewidth=1.2, label="chosen at random")
    axes.plot(shares, gains, color=_BLUE, linewidth=2, label="by predicted effect")
    axes.axhline(0, color=_INK, linewidth=0.6)
    axes.set_xticks([0, 0.25, 0.5, 0.75, 1], ["0", "25%", "50%", "75%", "100%"])
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.set(xlim=(0, 1), xlabel="share treated", ylabel="gain for each unit")
    return Plot(axes, "The gain from treating the top share")


def event_times(rows: Sequence[Record]) -> Plot:
    keys = ("event_time", "estimate", "lower", "upper", "lower_joint", "upper_joint")
    times, estimates, lower, upper, low, high = np.array([[row[key] for row in rows] for key in keys])
    axes, colors = (
        _axes(320, left=76, right=20, bottom=42, width=2 * _WIDTH),
        [_GREY if time < 0 else _BLUE for time in times],
    )
    # A few lone units' bands would squeeze all the others, so they run off the plot.
    reach = np.minimum(high - estimates, 2 * np.median(high - estimates))
    bottom, top = min((estimates - reach).min(), 0), max((estimates + reach).max(), 0) if low.any() or high.any() else 1
    ticks, margin = _ticks(bottom, top), 0.05 * (top - bottom)
    axes.vlines(times, low, high, colors="#c9dbf0", linewidth=min(9, 400 / len(rows)), label="joint band")
    axes.vlines(times, lower, upper, colors=colors, linewidth=1.6)
    axes.scatter(times, estimates, s=min(44, 2000 / len(rows)), c=colors, linewidths=0, zorder=3)
    axes.axhline(0, color=_INK, linewidth=0.6)
    axes.axvline(max(times[times < 0].max(initial=-1), -1) / 2, color=_GREY, linewidth=1, linestyle="--")
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(ylim=(bottom - margin, top + margin), xlabel="time since the start", ylabel="effect")
    return Plot(axes, "Effects by time since the start")


def _axes(height: int, *, left: int, right: int, bottom: int, width: int = _WIDTH) -> Axes:
    canvas = Figure(figsize=(width / 72, height / 72), dpi=72, frameon=False)
    canvas.subplots_adjust(left / width, bottom / height, 1 - right / width, 1)
    return canvas.add_subplot(facecolor="none")


def _rows(count: int, values: Array, unit: str = "", with_zero: bool = True) -> Axes:
    """Axes with a line for each row of a table, and one more row for the scale."""
    low, high = (values.min(), values.max()) if values.size else (0.0, 0.0)
    size = max(abs(low), abs(high))
    if not 1e-8 * size < high - low < (size / 5 if with_zero else math.inf):  # else zero would crowd the marks together
        low, high = min(low, 0), max(high, 0)
    margin = 0.04 * (high - low) or 1
    low, high = low - margin, high + margin
    axes = _axes((count + 1) * ROW, left=20, right=20, bottom=ROW)
    ticks = _ticks(low, high)
    axes.set_xticks(list(ticks), [label + unit for label in ticks.values()])
    axes.set(xlim=(low, high), ylim=(count - 0.5, -0.5), yticks=[])
    axes.vlines(list(ticks), -1, count, colors=[_FAINT if tick else _GREY for tick in ticks], linewidth=1, zorder=1)
    return axes


def _ticks(low: float, high: float) -> dict[float, str]:
    """Round values with their labels, as many as fit side by side."""
    power = 10.0 ** math.floor(math.log10((high - low) / 8))
    for step in (power * digit for digit in (1, 2, 5, 10, 20, 50)):
        values = (step * count for count in range(math.ceil(low / step), math.floor(high / step) + 1))
        ticks = {value: figure(value, 10.1 * step) if value else "0" for value in values}
        if _WIDTH * step / (high - low) > 24 + 7 * max(map(len, ticks.values()), default=0):
            break
    return ticks


def _mirrored(edges: Array, histogram: Record, label: str) -> Axes:
    """Each arm's shares, the treated upwards. Heights are square roots, with a floor, so that thin tails show."""
    axes = _axes(230, left=42, right=16, bottom=42)
    shares = {arm: np.array(histogram[arm]) / sum(histogram[arm]) for arm in _ARM_COLORS}
    top = math.sqrt(max(share.max() for share in shares.values()))
    for sign, (arm, color) in zip((1, -1), _ARM_COLORS.items(), strict=True):
        heights = np.where(shares[arm] > 0, np.maximum(np.sqrt(shares[arm]), top / 40), 0)
        axes.fill_between(edges, sign * np.r_[heights, 0], step="post", color=color, linewidth=0, zorder=2, label=arm)
    marked = (0.1, 0.5, 1) if top > 0.95 else (0.05, 0.25, 0.5) if top > 0.5 else (0.01, 0.05, 0.15)
    ticks = {sign * math.sqrt(share): f"{share:.0%}" for share in marked for sign in (1, -1)} | {0: "0"}
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.hlines(list(ticks), edges[0], edges[-1], colors=_FAINT, linewidth=1, zorder=1)
    axes.axhline(0, color=_INK, linewidth=0.6, zorder=3)
    axes.set(xlim=(edges[0], edges[-1]), ylim=(-1.1 * top, 1.1 * top), xlabel=label)
    return axes
