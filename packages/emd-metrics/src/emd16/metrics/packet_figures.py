"""The distributions of packet delay and packet-call throughput (EMD 13.2.1.6 and 13.2.2)."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from emd16.metrics.applications import call_rates
from emd16.metrics.dataset import DIRECTIONS, directions, has, read
from emd16.metrics.delay import (
    delay_bins,
    delay_cdf,
    delay_percentile,
    delivered_counts,
    mean_delay,
    pending_ages,
)
from emd16.metrics.drawing import COLOURS, draw_cdf, legend, log_scale, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figures(results: xr.Dataset) -> dict[str, "Figure"]:
    """The "delays" and "calls" figures, if there were packets and calls."""
    found = {}
    if has(results, "delay_histogram") and read(results, "packets_delivered").any():
        found["delays"] = _delays(results)
    if call_rates(results).notnull().any():
        found["calls"] = _calls(results)
    return found


def _delays(results: xr.Dataset) -> "Figure":
    figure, (packets, means, tails) = panels(3)
    for direction, data in directions(results):
        delivered = delivered_counts(data).sum(axis=(0, 1), dtype=np.float64)
        if not delivered.any():
            continue
        style = {"color": COLOURS[direction], "label": DIRECTIONS[direction]}
        used = np.flatnonzero(delivered)
        shown = slice(max(used[0] - 1, 0), used[-1] + 1)
        cdf = delay_cdf(delivered, pending_ages(data).sum(axis=0))
        packets.plot(1e3 * delay_bins(data)[1][shown], cdf[shown], **style)  # type: ignore[arg-type]
        draw_cdf(means, 1e3 * mean_delay(data).values, **style)
        draw_cdf(tails, 1e3 * delay_percentile(data, 98).values, **style)
    labels = ("Packet delay", "Users' mean delay", "Users' 98th percentile of delay")
    for axes, label in zip((packets, means, tails), labels, strict=True):
        if axes.dataLim.x1 > 30 * axes.dataLim.minposx:
            log_scale(axes)
        axes.set(xlabel=f"{label} (ms)", ylabel="CDF", ylim=(0, 1))
        legend(axes)
    return figure


def _calls(results: xr.Dataset) -> "Figure":
    figure, (axes,) = panels(1)
    least, most = (float(each) / 1e3 for each in call_rates(results).quantile([0, 1]))
    edges = np.linspace(0, max(most, 1), 41).tolist()
    if least > 0 and most > 30 * least:
        edges = np.geomspace(0.99 * least, 1.01 * most, 41).tolist()
    for direction, data in directions(results):
        rates = call_rates(data).values / 1e3
        if len(rates := rates[~np.isnan(rates)]):
            shares = 100 * np.histogram(rates, edges)[0] / len(rates)
            axes.stairs(shares, edges, color=COLOURS[direction], label=DIRECTIONS[direction])
    if edges[0]:
        log_scale(axes)
    axes.set(xlabel="Users' mean packet-call throughput (kbit/s)", ylabel="Users (%)")
    legend(axes, "upper right")
    return figure
