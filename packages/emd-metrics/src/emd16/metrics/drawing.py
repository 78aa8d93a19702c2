"""The look that all figures share. Figures are made without pyplot, so they need no display."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLOURS = {"dl": "#0072b2", "ul": "#d55e00"}
NEUTRAL = "#444444"
_CDF_POINTS = 500


def panels(count: int, *, columns: int = 3) -> tuple["Figure", list["Axes"]]:
    """A figure with a grid of `count` panels."""
    from matplotlib.figure import Figure

    columns = 2 if count == 4 else min(count, columns)
    rows = -(-count // columns)
    width, height = max(4.3 * columns, 6.0), 3.6 * rows + 0.3
    figure = Figure(figsize=(width, height))
    # Fixed margins: a layout engine would draw the figure twice.
    figure.subplots_adjust(
        0.85 / width, 0.55 / height, 1 - 0.2 / width, 1 - 0.35 / height, 0.3, 0.22
    )
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.grid(alpha=0.25)
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def draw_cdf(axes: "Axes", values: NDArray[Any], **style: Any) -> None:
    """The empirical CDF of the values that are not NaN, thinned so that it is quick to draw."""
    ordered = np.sort(values[~np.isnan(values)], axis=None)
    if len(ordered):
        ranks = np.unique(np.linspace(0, len(ordered) - 1, _CDF_POINTS).round().astype(int))
        heights = np.append(0, (ranks + 1) / len(ordered))
        axes.plot(np.append(ordered[0], ordered[ranks]), heights, drawstyle="steps-post", **style)
    axes.set(ylim=(0, 1), ylabel="CDF")


def log_scale(axes: "Axes") -> None:
    """A logarithmic x axis for what is drawn, with plain labels that have room."""
    from matplotlib import ticker

    axes.set_xscale("log")
    low, high = axes.get_xlim()
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())


def legend(axes: "Axes", location: str = "lower right", columns: int = 1) -> None:
    """A legend, if anything drawn has a label."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc=location, ncols=columns, fontsize="small", frameon=False)  # type: ignore[call-overload]
