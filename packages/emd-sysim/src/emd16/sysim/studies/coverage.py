"""A scenario's downlink SINR and single-user rate over its area (EMD 13.1.1.2 and 13.1.1.3)."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from emd16.phyabs import stepping
from emd16.phyabs.single_user import best_format_bits
from emd16.sysim.deployment import build_network, downlink_geometry
from emd16.sysim.feasibility import check
from emd16.sysim.loading import Source, load_scenario
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.studies.budget import sample_channels, unit_signals
from emd16.sysim.transmission import Transmission

Array = NDArray[Any]

_MOST_POINTS = 2 * 10**7
_POINTS_AT_ONCE = 20_000
_SINRS_DB = np.arange(-30.0, 61.0)
_CHANNELS = 1000


def coverage(scenario: Source) -> xr.Dataset:
    """The downlink over a grid, in each drop's shadowing, with all sectors at full power.

    Parameters
    ----------
    scenario
        A `Scenario`, or anything that `load_scenario` takes.

    Returns
    -------
    Dataset
        `sinr` (dB, from the strongest sector, without fast fading) and `rate` (bit/s, of a user
        who has the sector alone) over `drop_id`, `y` and `x`, with NaN outside the cells; and the
        sites at `site_x` and `site_y`. See `emd16.metrics.area_coverage` and `plot_coverage_map`.
    """
    scenario = load_scenario(scenario)
    check(scenario)
    points = scenario.budget.map_points
    if scenario.drops * points**2 > _MOST_POINTS:
        raise ValueError(
            f"drops: at most {_MOST_POINTS // points**2} maps of budget.map_points = {points} fit "
            f"in memory, got {scenario.drops}"
        )
    network = build_network(scenario, 0)
    network.warn_outside_range()
    layout, sites = network.layout, network.layout.site_position
    low, high = sites.min(axis=0) - layout.cell_radius, sites.max(axis=0) + layout.cell_radius
    x, y = (low + (np.arange(points)[:, None] + 0.5) / points * (high - low)).T
    grid = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    inside = np.flatnonzero(replace(layout, periods=None).contains(grid))

    cochannel = layout.cochannel(scenario.layout.reuse)
    sinr: Array = np.full((scenario.drops, len(grid)), np.nan, np.float32)
    for drop in range(scenario.drops):
        network = build_network(scenario, drop)
        for part in np.array_split(inside, 1 + len(inside) // _POINTS_AT_ONCE):
            gain = network.links(grid[part], part).gain
            ratio = downlink_geometry(scenario, gain, gain.argmax(axis=1), cochannel)
            sinr[drop, part] = 10 * np.log10(ratio)
    sinr = sinr.reshape(-1, points, points)
    rate = np.interp(sinr, _SINRS_DB, _single_user_rates(scenario)).astype(np.float32)
    dims, metres = ("drop_id", "y", "x"), {"units": "m"}
    return xr.Dataset(
        {
            "sinr": (dims, sinr, {"units": "dB", "long_name": "Downlink SINR"}),
            "rate": (dims, rate, {"units": "bit/s", "long_name": "A single user's rate"}),
            "site_x": ("site", sites[:, 0], metres),
            "site_y": ("site", sites[:, 1], metres),
        },
        {
            "drop_id": ("drop_id", np.arange(scenario.drops), {"units": "1"}),
            "x": ("x", x, metres),
            "y": ("y", y, metres),
        },
    )


def _single_user_rates(scenario: Scenario) -> Array:
    """The mean rate at each of `_SINRS_DB`, if each frame has the format that delivers most."""
    transmission = Transmission(scenario, "dl")
    subframe, errors = transmission.subframe, transmission.errors
    h = sample_channels(scenario, "dl", transmission.frequencies)
    h = np.ascontiguousarray(h[np.linspace(0, len(h) - 1, _CHANNELS).astype(int)])
    rows = np.arange(len(h), dtype=np.int32)
    slots, symbols = subframe.partition_slots, subframe.slot.data_symbols
    bits = np.array(
        [each.bits_per_slot(symbols) * (each.mcs.repetition <= slots) for each in errors.formats]
    )
    choices = []
    for number, family in enumerate(transmission.families):
        weights = family.fixed_weights
        if family.chooser is not None:
            weights = family.chooser.choose(h, rows, subframe.bands)
        signals = (
            unit_signals(h, family.shares)
            if weights is None
            else unit_signals(stepping.precode(h, rows, weights), np.sign(family.shares))
        )
        choices.append((signals, bits * (transmission.family_of_format == number)))
    trial = stepping.FormatTrial(
        errors, [slots] * len(bits), transmission.receiver, scenario.phy.mapping
    )
    slot_bits = best_format_bits(trial, choices, _SINRS_DB)
    return np.asarray(slot_bits * subframe.slots / scenario.frame.duration.m_as("s"))
