"""Figures of measured block error rates."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure


def plot_comparison(comparison: xr.Dataset, axes: Axes | None = None) -> Axes:
    """What `compare` found: measured BLER against effective SINR, over the AWGN curve."""
    axes = axes or Figure(figsize=(6, 4), layout="constrained").add_subplot()
    failing = comparison.isel(point=comparison.errors.values > 0)
    sinr, bler = failing.effective_sinr.values, failing.bler.values
    interval = [bler - failing.bler_low.values, failing.bler_high.values - bler]
    axes.errorbar(sinr, bler, interval, fmt=".", elinewidth=0.4, label="decoded, 95 % interval")
    axes.semilogy(comparison.snr, comparison.awgn_bler, "k", label="AWGN curve", zorder=3)
    waterfall = comparison.snr.values[(comparison.awgn_bler > 1e-3) & (comparison.awgn_bler < 0.9)]
    shown = np.concatenate([sinr[bler < 1], waterfall])
    axes.set(
        xlim=(shown.min() - 0.25, shown.max() + 0.25),
        ylim=(1e-3, 1.1),
        xlabel=f"Effective SINR by {comparison.method.upper()} (dB)",
        ylabel="Block error rate",
        title=f"{comparison.mcs}, {comparison.block_bytes} bytes: "
        f"{float(comparison.rms_error):.2f} dB rms at 10 %",
    )
    axes.grid(alpha=0.3)
    axes.legend(loc="lower left")
    return axes


def plot_curves(curves: Sequence[xr.Dataset]) -> Axes:
    """AWGN curves, a colour for each MCS; its smaller blocks are fainter."""
    axes = Figure(figsize=(9, 4.5), layout="constrained").add_subplot()
    schemes = list(dict.fromkeys(curve.mcs for curve in curves))
    for curve in curves:
        sizes = sorted(other.block_bytes for other in curves if other.mcs == curve.mcs)
        named = len(curves) <= 20 or curve.block_bytes == sizes[-1]
        axes.semilogy(
            curve.snr,
            curve.bler.where(curve.errors > 0),
            ".-",
            markersize=3,
            linewidth=1,
            color=colormaps["tab10"](schemes.index(curve.mcs) % 10),
            alpha=0.2 + 0.8 * (sizes.index(curve.block_bytes) + 1) / len(sizes),
            label=f"{curve.mcs}, {curve.block_bytes} bytes" if named else None,
        )
    axes.set(xlabel="Es/N0 (dB)", ylabel="Block error rate", ylim=(None, 1.1))
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=7, frameon=False)
    return axes
