"""Figures that only reports have: systems side by side, and the link-level curves."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from emd16.metrics.applications import user_rates
from emd16.metrics.dataset import DIRECTIONS, directions, magnitude, with_drops
from emd16.metrics.drawing import COLOURS, NEUTRAL, draw_cdf, legend, panels
from emd16.metrics.fairness import TABLE_45

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LINES = ("-", "--", ":", "-.")


def plot_systems(systems: Mapping[str, xr.Dataset], *, normalised: bool = False) -> "Figure":
    """The CDF of user throughput in up to four systems' results, by their labels.

    If `normalised`, each is divided by its mean, beside the fairness limit of EMD Table 45.
    """
    if not 1 <= len(systems) <= len(_LINES):
        raise ValueError(f"systems must hold 1 to {len(_LINES)} results, got {len(systems)}")
    figure, (axes,) = panels(1)
    for (label, results), line in zip(systems.items(), _LINES, strict=False):
        for direction, data in directions(with_drops(results)):
            rates = user_rates(data).values
            rates = rates / ((np.nanmean(rates) or 1) if normalised else 1e3)
            name = f"{DIRECTIONS[direction]}, {label}".replace("$", r"\$")
            draw_cdf(axes, rates, color=COLOURS[direction], linestyle=line, label=name)
    axes.set(xlabel="User throughput (kbit/s)", xlim=(0, None))
    if normalised:
        axes.plot(TABLE_45, TABLE_45, "o:", color=NEUTRAL, markersize=4, label="Limit of Table 45")
        axes.set(xlabel="Throughput / average throughput", xlim=(0, 3))
    legend(axes)
    return figure


def plot_error_rates(rates: xr.DataArray) -> "Figure":
    """Block error rates over (`mcs`, `snr`), with `snr` in dB: a curve for each MCS."""
    from matplotlib import colormaps

    figure, (axes,) = panels(1)
    snr = magnitude(rates["snr"], "dB", "snr")
    colours = colormaps["turbo"](np.linspace(0.05, 0.95, rates.sizes["mcs"]))
    curves = rates.transpose("mcs", "snr").values
    for name, curve, colour in zip(rates["mcs"].values, curves, colours, strict=True):
        axes.plot(snr, curve, color=colour, label=str(name))
    axes.set(yscale="log", ylim=(1e-3, 1), xlabel="SNR (dB)", ylabel="Block error rate")
    figure.subplots_adjust(right=0.72)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="x-small", frameon=False)
    return figure
