"""What every plot is drawn on.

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

from paribus.report.numbers import figure

ROW = 24  # the height of a row of the table that a plot stands in
WIDTH = 410
INK, GREY, FAINT, BLUE, BAND, RED = "#1c2530", "#77828f", "#e6e9ed", "#1f5fa8", "#e3edf8", "#b42318"
_STYLE = {
    "svg.fonttype": "none",
    "font.size": 12,
    "axes.edgecolor": GREY,
    "axes.labelcolor": "#566270",
    "axes.spines.left": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "xtick.color": GREY,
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


def new_axes(height: int, *, left: int, right: int, bottom: int, width: int = WIDTH) -> Axes:
    canvas = Figure(figsize=(width / 72, height / 72), dpi=72, frameon=False)
    canvas.subplots_adjust(left / width, bottom / height, 1 - right / width, 1)
    return canvas.add_subplot(facecolor="none")


def round_ticks(low: float, high: float) -> dict[float, str]:
    """Round values with their labels, as many as fit side by side."""
    power = 10.0 ** math.floor(math.log10((high - low) / 8))
    for step in (power * digit for digit in (1, 2, 5, 10, 20, 50)):
        values = (step * count for count in range(math.ceil(low / step), math.floor(high / step) + 1))
        ticks = {value: figure(value, 10.1 * step) if value else "0" for value in values}
        if WIDTH * step / (high - low) > 24 + 7 * max(map(len, ticks.values()), default=0):
            break
    return ticks
