"""The plots of an estimate."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from paribus.diagnostics.rules.weights import IMBALANCE
from paribus.numerics.arrays import Array
from paribus.questions.sensitivity.bounds import Exposure
from paribus.report.canvas import BAND, BLUE, FAINT, GREY, INK, RED, ROW, Plot, new_axes, round_ticks
from paribus.report.numbers import shorten
from paribus.results.record import Record

ARM_COLORS = {"treated": "#d9822b", "control": "#4f8a9c"}


def intervals(
    name: str, rows: Sequence[Record], *, main: int | None = None, unit: str = "", with_zero: bool = True
) -> Plot:
    """A dot for each row's estimate, on a bar if it has an interval. The main row's is carried behind the others."""
    values = np.array([[row.get(key, np.nan) for row in rows] for key in ("estimate", "lower", "upper")])
    (estimates, lower, upper), places = values, np.arange(len(rows))
    is_sound = np.array([not row.get("serious") for row in rows])
    framed = np.r_[estimates, values[1:, is_sound if is_sound.any() else places].ravel()]  # a doubted bar may run off
    axes = _rows(len(rows), framed[np.isfinite(framed)], unit, with_zero)
    colors = [BLUE if main in (None, place) else INK for place in range(len(rows))]
    if main is not None:
        axes.axvspan(lower[main], upper[main], color=BAND, linewidth=0, zorder=0)
    if np.isfinite(lower).any():  # matplotlib 3.7 warns where there is nothing to draw
        axes.hlines(places, lower, upper, colors=colors, linewidth=1.8)
    if np.isfinite(estimates).any():
        axes.scatter(estimates, places, s=56, c=colors, linewidths=0, zorder=3)
    return Plot(axes, name)


def balance(rows: Sequence[Record]) -> Plot:
    before, after = np.abs([[row[key] for row in rows] for key in ("before", "after")])
    axes, places = _rows(len(rows), np.r_[before, after, 0, 1.5 * IMBALANCE]), np.arange(len(rows))
    axes.axvspan(0, IMBALANCE, color=BAND, linewidth=0, zorder=0)
    axes.hlines(places, before, after, colors="#c5ccd4", linewidth=1)
    axes.scatter(before, places, s=44, c="white", edgecolors=GREY, linewidths=1.3, zorder=3, label="before")
    axes.scatter(
        after,
        places,
        s=56,
        c=[RED if gap > IMBALANCE else BLUE for gap in after],
        linewidths=0,
        zorder=4,
        label="after",
    )
    return Plot(axes, "Balance before and after weighting")


def propensities(histogram: Record, label: str) -> Plot:
    # Neighbors' weights take few values, which narrow bins would show as a comb.
    merged = {arm: np.reshape(histogram[arm], (-1, 2)).sum(axis=1) for arm in ARM_COLORS}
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
    shares, axes = np.linspace(0, 1, 50) ** 2 * reach, new_axes(320, left=56, right=16, bottom=42)
    bias = Exposure.of(row).scale * np.sqrt(np.outer(shares, shares / (1 - shares)))
    bound = row["estimate"] - math.copysign(1, row["estimate"]) * bias
    if np.ptp(bound) > 1e-9 * np.abs(bound).max():
        ticks = {
            value: label
            for value, label in round_ticks(bound.min(), bound.max()).items()
            if bound.min() < value < bound.max()
        }
        colors = [GREY if value else RED for value in ticks]
        axes.clabel(
            axes.contour(shares, shares, bound, list(ticks), colors=colors, linewidths=1.2), fmt=ticks, fontsize=11
        )
    points = points.clip(0, reach)
    axes.scatter(points[:, 0], points[:, 1], s=56, c=BLUE, linewidths=0, zorder=3, clip_on=False)
    for number, point in enumerate(points, 1):
        axes.annotate(str(number), tuple(point), (5, 4), textcoords="offset points", color=BLUE)
        axes.plot(
            [], [], " ", label=f"{number}. {shorten(benchmarks[number - 1]['covariate'], 30)}".replace("$", r"\$")
        )
    marks = {value / 100: f"{label}%" for value, label in round_ticks(0, 100 * reach).items()}
    axes.set_xticks(list(marks), list(marks.values()))
    axes.set_yticks(list(marks), list(marks.values()))
    axes.set(xlim=(0, reach), ylim=(0, 1.04 * reach), xlabel="treatment share", ylabel="outcome share")
    return Plot(axes, "The effect, if a confounder is missing")


def curve(rows: Sequence[Record]) -> Plot:
    shares, gains, lower, upper = ([0, *(row[key] for row in rows)] for key in ("share", "estimate", "lower", "upper"))
    axes, ticks = (
        new_axes(260, left=76, right=20, bottom=42),
        round_ticks(min(lower), max(upper) if any(upper + lower) else 1),
    )
    axes.fill_between(shares, lower, upper, color=BAND, linewidth=0)
    axes.plot([0, 1], [0, gains[-1]], color=GREY, linestyle="--", linewidth=1.2, label="chosen at random")
    axes.plot(shares, gains, color=BLUE, linewidth=2, label="by predicted effect")
    axes.axhline(0, color=INK, linewidth=0.6)
    axes.set_xticks([0, 0.25, 0.5, 0.75, 1], ["0", "25%", "50%", "75%", "100%"])
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.set(xlim=(0, 1), xlabel="share treated", ylabel="gain for each unit")
    return Plot(axes, "The gain from treating the top share")


def _rows(count: int, values: Array, unit: str = "", with_zero: bool = True) -> Axes:
    """Axes with a line for each row of a table, and one more row for the scale."""
    low, high = (values.min(), values.max()) if values.size else (0.0, 0.0)
    size = max(abs(low), abs(high))
    if not 1e-8 * size < high - low < (size / 5 if with_zero else math.inf):  # else zero would crowd the marks together
        low, high = min(low, 0), max(high, 0)
    margin = 0.04 * (high - low) or 1
    low, high = low - margin, high + margin
    axes = new_axes((count + 1) * ROW, left=20, right=20, bottom=ROW)
    ticks = round_ticks(low, high)
    axes.set_xticks(list(ticks), [label + unit for label in ticks.values()])
    axes.set(xlim=(low, high), ylim=(count - 0.5, -0.5), yticks=[])
    axes.vlines(list(ticks), -1, count, colors=[FAINT if tick else GREY for tick in ticks], linewidth=1, zorder=1)
    return axes


def _mirrored(edges: Array, histogram: Record, label: str) -> Axes:
    """Each arm's shares, the treated upwards. Heights are square roots, with a floor, so that thin tails show."""
    axes = new_axes(230, left=42, right=16, bottom=42)
    shares = {arm: np.array(histogram[arm]) / sum(histogram[arm]) for arm in ARM_COLORS}
    top = math.sqrt(max(share.max() for share in shares.values()))
    for sign, (arm, color) in zip((1, -1), ARM_COLORS.items(), strict=True):
        heights = np.where(shares[arm] > 0, np.maximum(np.sqrt(shares[arm]), top / 40), 0)
        axes.fill_between(edges, sign * np.r_[heights, 0], step="post", color=color, linewidth=0, zorder=2, label=arm)
    marked = (0.1, 0.5, 1) if top > 0.95 else (0.05, 0.25, 0.5) if top > 0.5 else (0.01, 0.05, 0.15)
    ticks = {sign * math.sqrt(share): f"{share:.0%}" for share in marked for sign in (1, -1)} | {0: "0"}
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.hlines(list(ticks), edges[0], edges[-1], colors=FAINT, linewidth=1, zorder=1)
    axes.axhline(0, color=INK, linewidth=0.6, zorder=3)
    axes.set(xlim=(edges[0], edges[-1]), ylim=(-1.1 * top, 1.1 * top), xlabel=label)
    return axes
