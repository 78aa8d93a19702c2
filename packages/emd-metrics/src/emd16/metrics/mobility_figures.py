"""The CDFs of handover (EMD 8.2) and of the transition from idle to active (EMD 9.2)."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from emd16.metrics.dataset import Flags, Floats, has
from emd16.metrics.drawing import COLOURS, draw_cdf, legend, panels
from emd16.metrics.mobility import INITIATORS, by_drop

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each variable's label, and the unit in which it is drawn.
_PANELS = {
    "handover": {
        "radio_latency": ("Radio layer latency", "ms"),
        "entry_time": ("Network entry time", "ms"),
        "interruption_time": ("Interruption time", "ms"),
        "data_loss": ("Downlink data loss", "kbit"),
    },
    "idle": {
        "ranging_time": ("Ranging time", "ms"),
        "entry_time": ("Network re-entry time", "ms"),
        "transition_latency": ("Transition latency", "ms"),
        "paging_delay": ("Paging delay, not part of the latency", "ms"),
    },
}


def figures(results: xr.Dataset) -> dict[str, "Figure"]:
    """The "handover" and "idle" figures, if any such procedure succeeded."""
    found = {}
    for topic, variables in _PANELS.items():
        if not has(results, f"{topic}_failed"):
            continue
        succeeded = by_drop(results, topic, "failed") == 0
        columns = {
            f"{label} ({unit})": np.where(succeeded, by_drop(results, topic, name, unit), np.nan)
            for name, (label, unit) in variables.items()
            if has(results, f"{topic}_{name}")
        }
        groups = {"": succeeded}
        if has(results, f"{topic}_paged"):
            paged = by_drop(results, topic, "paged")
            groups = {k.replace("_", "-").capitalize(): paged == v for k, v in INITIATORS.items()}
        if known := {label: each for label, each in columns.items() if np.isfinite(each).any()}:
            found[topic] = _cdfs(known, groups)
    return found


def _cdfs(columns: dict[str, Floats], groups: dict[str, Flags]) -> "Figure":
    figure, axes = panels(len(columns))
    for panel, (label, values) in zip(axes, columns.items(), strict=True):
        for (name, members), colour in zip(groups.items(), COLOURS.values(), strict=False):
            draw_cdf(panel, values[members], color=colour, label=name)
        panel.set(xlabel=label)
        panel.set_xlim(left=0)
        legend(panel)
    return figure
