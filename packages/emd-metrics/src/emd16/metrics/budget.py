"""The link budget of EMD 13.1.1.1, Table 44."""

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from typing import Literal

import numpy as np
import pint
import xarray as xr

from emd16.metrics.dataset import DIRECTIONS, Floats, Quantity, magnitude

PathLoss = Callable[[Quantity], Quantity]

_THERMAL_NOISE = -174.0  # dBm in 1 Hz
_DISTANCES = (1.0, 300e3)  # m
_GRID_POINTS = 4000
_RINGS = 20000  # of equal area, over which coverage is averaged

# Table 44's rows: name, item, unit, label. A density is the power in 1 Hz: pint has no dBm/Hz.
_ROWS = (
    ("area_coverage", "", "", "Area coverage"),
    ("tx_antennas", "a", "", "Transmit antennas"),
    ("tx_power", "b", "dBm", "Maximum power per antenna"),
    ("backoff", "c", "dB", "Transmit backoff"),
    ("antenna_power", "d", "dBm", "Transmit power per antenna"),
    ("total_power", "d1", "dBm", "Total transmit power"),
    ("tx_gain", "e", "dB", "Transmit antenna gain"),
    ("array_gain", "e1", "dB", "Transmit array gain"),
    ("control_boost", "e2", "dB", "Control power boost"),
    ("data_power_loss", "e3", "dB", "Data power lost to boosting"),
    ("tx_loss", "f", "dB", "Transmit cable and body loss"),
    ("eirp", "g", "dBm", "EIRP"),
    ("rx_antennas", "h", "", "Receive antennas"),
    ("rx_gain", "i", "dB", "Receive antenna gain"),
    ("rx_loss", "j", "dB", "Receive cable and body loss"),
    ("noise_figure", "k", "dB", "Noise figure"),
    ("thermal_density", "l", "dBm", "Thermal noise in 1 Hz"),
    ("interference_density", "m", "dBm", "Interference in 1 Hz"),
    ("noise_density", "n", "dBm", "Noise and interference in 1 Hz"),
    ("bandwidth", "o", "Hz", "Occupied bandwidth"),
    ("noise_power", "p", "dBm", "Effective noise power"),
    ("required_snr", "q", "dB", "Required SNR"),
    ("implementation_margin", "r", "dB", "Implementation margin"),
    ("fading_margin", "r1", "dB", "Fast fading margin"),
    ("harq_gain", "r2", "dB", "HARQ gain"),
    ("handover_gain", "r3", "dB", "Handover gain"),
    ("diversity_gain", "r4", "dB", "Diversity gain"),
    ("sensitivity", "s", "dBm", "Receiver sensitivity"),
    ("hardware_budget", "t", "dB", "Hardware link budget"),
    ("shadowing", "u", "dB", "Shadowing standard deviation"),
    ("shadow_margin", "v", "dB", "Shadow fading margin"),
    ("penetration_loss", "w", "dB", "Penetration margin"),
    ("other_gains", "w1", "dB", "Other gains"),
    ("path_loss", "x", "dB", "Available path loss"),
    ("range", "y", "m", "Maximum range"),
    ("area", "z", "m**2", "Area of a site"),
)
_UNITS = {name: unit for name, _, unit, _ in _ROWS}
_NOT_NEGATIVE = (
    "backoff",
    "data_power_loss",
    "tx_loss",
    "rx_loss",
    "noise_figure",
    "shadowing",
    "penetration_loss",
)


@dataclass(frozen=True, kw_only=True)
class Link:
    """The inputs of one column of Table 44; the letters are the table's items.

    Powers, gains and the bandwidth are pint quantities, and a gain, loss or margin that is not
    given is 0 dB. Derive one column from another with `dataclasses.replace`.
    """

    direction: Literal["dl", "ul"]
    channel: Literal["control", "data"]
    tx_power: Quantity
    """(b) The most that one antenna sends, within the occupied bandwidth."""
    noise_figure: Quantity
    """(k)"""
    bandwidth: Quantity
    """(o) The bandwidth that this channel occupies."""
    required_snr: Quantity
    """(q) On one branch, in AWGN."""
    shadowing: Quantity
    """(u) The standard deviation."""
    area_coverage: float = 0.99
    """The share of the cell's area that the shadow margin (v) must cover."""
    tx_antennas: int = 1
    """(a)"""
    backoff: Quantity | None = None
    """(c)"""
    tx_gain: Quantity | None = None
    """(e) Over an isotropic antenna."""
    array_gain: Quantity | None = None
    """(e1)"""
    control_boost: Quantity | None = None
    """(e2) For a control channel only."""
    data_power_loss: Quantity | None = None
    """(e3) For a data channel only."""
    tx_loss: Quantity | None = None
    """(f)"""
    rx_antennas: int = 1
    """(h) Sets the default of `diversity_gain`."""
    rx_gain: Quantity | None = None
    """(i) Over an isotropic antenna."""
    rx_loss: Quantity | None = None
    """(j)"""
    interference_density: Quantity | None = None
    """(m) As the power in 1 Hz, such as -170 dBm; none by default."""
    implementation_margin: Quantity | None = None
    """(r)"""
    fading_margin: Quantity | None = None
    """(r1) Less any scheduler gain."""
    harq_gain: Quantity | None = None
    """(r2)"""
    handover_gain: Quantity | None = None
    """(r3)"""
    diversity_gain: Quantity | None = None
    """(r4) By default the gain of combining the receive antennas, 10 log10 (h)."""
    penetration_loss: Quantity | None = None
    """(w)"""
    other_gains: Quantity | None = None
    """(w1)"""

    def __post_init__(self) -> None:
        for name in ("direction", "channel"):
            object.__setattr__(self, name, str(getattr(self, name)).strip().lower())
        _inputs(self)


def link_budget(
    links: Link | Iterable[Link], path_loss: PathLoss, *, distances: Quantity | None = None
) -> xr.Dataset:
    """Work out Table 44, down to the range and the area of a site.

    Parameters
    ----------
    links : Link, or several
        The columns: control and data, downlink and uplink, or any of them.
    path_loss : function
        From an array of distances to the median loss in dB, both quantities, without
        penetration loss.
    distances : Quantity [length], two values
        The span in which to look for the range: 1 m to 300 km by default.

    Returns
    -------
    Dataset over `link` ("dl control", ...)
        A variable for each row in the table's order, with attributes `units`, `item` (the row's
        letter) and `long_name`. The system's range is the least of `range`.
    """
    span = _DISTANCES if distances is None else magnitude(distances, "m", "distances")
    if np.shape(span) != (2,) or not 0 < span[0] < span[1] < math.inf:
        raise ValueError(f"distances must be a positive nearest and a farthest, got {distances}")
    near, far = span
    columns = {}
    for link in [links] if isinstance(links, Link) else links:
        if (name := f"{link.direction} {link.channel}") in columns:
            raise ValueError(f"links holds {name!r} twice; work out each service on its own")
        column = _power_rows(_inputs(link))
        columns[name] = column | _range_rows(name, column, path_loss, near, far)
    if not columns:
        raise ValueError("links must hold at least one Link")
    rows = {
        name: (
            "link",
            [column[name] for column in columns.values()],
            {"units": unit, "item": item, "long_name": label},
        )
        for name, item, unit, label in _ROWS
    }
    return xr.Dataset(rows, {"link": list(columns)})


def _inputs(link: Link) -> dict[str, float]:
    """The link's checked numbers, in the units of the table."""
    if link.direction not in DIRECTIONS:
        raise ValueError(f"direction must be 'dl' or 'ul', got {link.direction!r}")
    if link.channel not in ("control", "data"):
        raise ValueError(f"channel must be 'control' or 'data', got {link.channel!r}")
    row = {}
    for field in (field for field in fields(link) if field.name in _UNITS):
        name, given = field.name, getattr(link, field.name)
        if given is None and field.default is not None:
            raise ValueError(f"{name} needs a value, got None")
        with np.errstate(divide="ignore", invalid="ignore"):
            number = np.zeros(()) if given is None else magnitude(given, _UNITS[name], name)
        if number.ndim or not np.isfinite(number):
            raise ValueError(f"{name} must be one finite value in {_UNITS[name]}, got {given}")
        row[name] = float(number)
    unused = "control_boost" if link.channel == "data" else "data_power_loss"
    for name, valid, allowed in (
        *((name, row[name] >= 0, "0 dB or more") for name in _NOT_NEGATIVE),
        *((name, row[name] >= 1 and row[name] % 1 == 0, "a whole number from 1")
          for name in ("tx_antennas", "rx_antennas")),
        ("bandwidth", row["bandwidth"] > 0, "positive"),
        ("area_coverage", 0 < row["area_coverage"] <= 0.9999, "above 0 and at most 0.9999"),
        (unused, row[unused] == 0, f"left out for a {link.channel} channel"),
    ):  # fmt: skip
        if not valid:
            raise ValueError(f"{name} must be {allowed}, got {getattr(link, name)}")
    if link.interference_density is None:
        row["interference_density"] = -math.inf
    if link.diversity_gain is None:
        row["diversity_gain"] = 10 * math.log10(row["rx_antennas"])
    return row


def _power_rows(inputs: dict[str, float]) -> dict[str, float]:
    """Items (d) to (t)."""
    row = dict(inputs, thermal_density=_THERMAL_NOISE)

    def total(*names: str) -> float:
        return sum(row[name] for name in names)

    row["antenna_power"] = row["tx_power"] - row["backoff"]
    row["total_power"] = row["antenna_power"] + 10 * math.log10(row["tx_antennas"])
    gains = total("total_power", "tx_gain", "array_gain", "control_boost")
    row["eirp"] = gains - total("data_power_loss", "tx_loss")
    density = 10 ** (row["thermal_density"] / 10) + 10 ** (row["interference_density"] / 10)
    row["noise_density"] = 10 * math.log10(density)
    row["noise_power"] = total("noise_density", "noise_figure") + 10 * math.log10(row["bandwidth"])
    need = total("noise_power", "required_snr", "rx_loss", "implementation_margin", "fading_margin")
    row["sensitivity"] = need - total("harq_gain", "handover_gain", "diversity_gain")
    row["hardware_budget"] = total("eirp", "rx_gain") - row["sensitivity"]
    return row


def _range_rows(
    name: str, row: dict[str, float], path_loss: PathLoss, near: float, far: float
) -> dict[str, float]:
    """Items (v) to (z): the radius of the disc in which the wanted share of area is covered."""
    from scipy.optimize import brentq
    from scipy.special import ndtr

    def loss(metres: Floats) -> Floats:
        distance = pint.get_application_registry().Quantity(metres, "m")  # type: ignore[no-untyped-call]
        return magnitude(path_loss(distance), "dB", "path_loss's result")

    grid = np.geomspace(near, far, _GRID_POINTS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the search passes through distances that do not matter
        losses = loss(grid)
    if losses.shape != grid.shape or not np.isfinite(losses).all():
        raise ValueError(f"path_loss must give a finite loss for each of {near:g} to {far:g} m")
    bearable = row["hardware_budget"] - row["penetration_loss"] + row["other_gains"]
    rings = np.log((np.arange(_RINGS) + 0.5) / _RINGS) / 2
    spread = max(row["shadowing"], 1e-9)

    def surplus(log_radius: float) -> float:
        median = np.interp(log_radius + rings, np.log(grid), losses)
        return float(ndtr((bearable - median) / spread).mean()) - row["area_coverage"]

    if (short := surplus(math.log(near)) < 0) or surplus(math.log(far)) > 0:
        where = f"under {near:g} m" if short else f"over {far:g} m"
        raise ValueError(
            f"the range of {name!r} is {where}: check its budget of {bearable:.1f} dB, "
            "or widen `distances`"
        )
    radius = math.exp(brentq(surplus, math.log(near), math.log(far)))
    available = loss(np.array([radius])).item()
    return {
        "shadow_margin": bearable - available,
        "path_loss": available,
        "range": radius,
        "area": math.pi * radius**2,
    }
