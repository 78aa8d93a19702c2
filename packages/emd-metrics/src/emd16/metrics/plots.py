"""Every figure that a set of results allows."""

from typing import TYPE_CHECKING

import xarray as xr

from emd16.metrics import broadcast, mobility_figures, packet_figures, radio_figures, relays
from emd16.metrics.dataset import with_drops

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each topic's `figures(results)` gives those that the variables that are present allow.
_TOPICS = (
    radio_figures,
    packet_figures,
    mobility_figures,
    broadcast,
    relays,
)


def plot_results(results: xr.Dataset) -> dict[str, "Figure"]:
    """The figures of a set of results by name; save one with ``figure.savefig(path)``."""
    results = with_drops(results)
    return {name: figure for topic in _TOPICS for name, figure in topic.figures(results).items()}
