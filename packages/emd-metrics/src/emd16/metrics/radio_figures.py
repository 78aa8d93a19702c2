"""The distributions that the EMD asks to see: geometry, SINR, throughput, fairness and MCS."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from emd16.metrics.applications import best_effort_rates, user_rates
from emd16.metrics.dataset import DIRECTIONS, directions, has, read
from emd16.metrics.drawing import COLOURS, NEUTRAL, draw_cdf, legend, panels
from emd16.metrics.fairness import TABLE_45, fairness_margin
from emd16.metrics.radio import sinr_bin_edges

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def figures(results: xr.Dataset) -> dict[str, "Figure"]:
    """The "cdfs" figure, with a panel for each distribution that the results hold."""
    served = has(results, "throughput") and bool((best_effort_rates(results) > 0).any())
    wanted = [
        draw
        for draw, possible in (
            (_coupling_loss, has(results, "coupling_loss")),
            (_geometry, has(results, "geometry")),
            (_sinr, has(results, "sinr") or has(results, "sinr_histogram")),
            (_throughput, has(results, "throughput")),
            (_fairness, served),
            (_mcs, has(results, "mcs_bursts")),
        )
        if possible
    ]
    if not wanted:
        return {}
    figure, axes = panels(len(wanted))
    for draw, panel in zip(wanted, axes, strict=True):
        draw(panel, results)
    return {"cdfs": figure}


def _coupling_loss(axes: "Axes", results: xr.Dataset) -> None:
    draw_cdf(axes, read(results, "coupling_loss", "dB"), color=NEUTRAL)
    axes.set_xlabel("Coupling loss (dB)")


def _geometry(axes: "Axes", results: xr.Dataset) -> None:
    draw_cdf(axes, read(results, "geometry", "dB"), color=NEUTRAL)
    axes.set_xlabel("Geometry (dB)")


def _sinr(axes: "Axes", results: xr.Dataset) -> None:
    for direction, data in directions(results):
        colour, title = COLOURS[direction], DIRECTIONS[direction]
        if has(data, "sinr"):
            draw_cdf(axes, read(data, "sinr", "dB"), color=colour, label=f"{title}, users")
        if has(data, "sinr_histogram") and (counts := read(data, "sinr_histogram").sum(0)).any():
            heights = np.append(0, counts.cumsum()) / counts.sum()
            shown = slice(np.sum(heights < 1e-3) - 1, np.sum(heights < 1 - 1e-3) + 1)
            edges = sinr_bin_edges(data)
            axes.plot(edges[shown], heights[shown], "--", color=colour, label=f"{title}, bursts")
    axes.set(xlabel="SINR (dB)", ylabel="CDF", ylim=(0, 1))
    legend(axes)


def _throughput(axes: "Axes", results: xr.Dataset) -> None:
    for direction, data in directions(results):
        rates = user_rates(data).values / 1e3
        draw_cdf(axes, rates, color=COLOURS[direction], label=DIRECTIONS[direction])
    calls = has(results, "calls") and read(results, "calls").any()
    axes.set_xlabel(f"{'Packet-call' if calls else 'User'} throughput (kbit/s)")
    axes.set_xlim(left=0)
    legend(axes)


def _fairness(axes: "Axes", results: xr.Dataset) -> None:
    for direction, data in directions(results):
        rates = best_effort_rates(data).values
        rates = np.sort(rates[~np.isnan(rates)])
        if rates.any():
            verdict = "passes" if fairness_margin(rates) >= 0 else "fails"
            label = f"{DIRECTIONS[direction]} {verdict}"
            draw_cdf(axes, rates / rates.mean(), color=COLOURS[direction], label=label)
    axes.plot(TABLE_45, TABLE_45, "o:", color=NEUTRAL, markersize=4, label="Limit of Table 45")
    axes.set(xlabel="Throughput / average throughput", xlim=(0, 3))
    legend(axes)


def _mcs(axes: "Axes", results: xr.Dataset) -> None:
    parts = list(directions(results))
    places, height = np.arange(results.sizes["mcs"]), 0.8 / len(parts)
    for index, (direction, data) in enumerate(parts):
        bursts = read(data[["mcs_bursts"]].transpose("drop_id", "mode", "mcs"), "mcs_bursts").sum(0)
        used = np.flatnonzero(bursts.any(axis=1))
        left = np.zeros(len(places))
        for order, mode in enumerate(used):
            share = 100 * bursts[mode] / bursts.sum()
            axes.barh(
                places + (index + 0.5) * height - 0.4,
                share,
                height,
                left=left,
                color=COLOURS[direction],
                alpha=1 - order / len(used),
                label=f"{direction.upper()} {data['mode'].values[mode]}",
            )
            left = left + share
    axes.set_yticks(places, results["mcs"].values, fontsize="small")
    box = axes.get_position()  # the names need more room than numbers do
    axes.set_position((box.x0 + 0.15 * box.width, box.y0, 0.85 * box.width, box.height))
    axes.set_xlabel("First transmissions (%)")
    axes.set_ylim(-0.6, 1.2 * len(places))  # room for the legend
    axes.grid(False, axis="y")
    legend(axes, "upper right", columns=2)
