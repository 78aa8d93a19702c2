"""Relay metrics, and their figure (EMD section 14.8)."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from emd16.metrics.applications import user_rates
from emd16.metrics.dataset import DIRECTIONS, Floats, by_user, directions, has, magnitude, read
from emd16.metrics.drawing import COLOURS, draw_cdf, legend, panels
from emd16.metrics.estimates import POSITIVE, SHARE, Sheet

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ACHIEVABLE = ("achievable_rate", "achievable_link_rate")
_UNUSED = "no relay link carried data"
_LEAST_LOAD = 0.5
_SHOWN_PERCENTILE = 98  # the few fastest users would squeeze the curves into a corner
_DIRECT, _RELAYED = "#999999", "#009e73"


def coverage_capacity_index(
    rate: Any, target: Any, *, coverage: float = 0.95, zone: ArrayLike = 0, link_rate: Any = None
) -> float:
    """The users that a sector can give `target` each: EMD section 14.8.1.2.

    The best `coverage` of all users count. Each zone adds the harmonic mean of its users' rates
    over `target`. The index is 0 if one of them is below `target`, and NaN without users.

    Parameters
    ----------
    rate : Quantity or DataArray [bit/s]
        What each user would get with its access zone to itself; NaN leaves a user out.
    target : Quantity [bit/s]
    zone : int array
        Each user's access zone, from 0.
    link_rate : Quantity or DataArray [bit/s], optional
        The same for the one relay zone; NaN for a user who is served directly. Zones with relayed
        users add only as many as the relay zone can carry.

    Examples
    --------
    >>> import pint
    >>> Q = pint.get_application_registry().Quantity
    >>> round(coverage_capacity_index(Q([1, 3], "Mbit/s"), Q(100, "kbit/s")), 6)
    15.0
    """
    access, least = magnitude(rate, "bit/s", "rate"), float(magnitude(target, "bit/s", "target"))
    link = np.nan if link_rate is None else magnitude(link_rate, "bit/s", "link_rate")
    access, link, zones = (each.ravel() for each in np.broadcast_arrays(access, link, zone))
    if not (0 < coverage <= 1 and least > 0):
        raise ValueError(
            f"coverage must be above 0 and at most 1, and target above 0; got {coverage}, {target}"
        )
    if (np.fmin(access, link) < 0).any() or zones.dtype.kind not in "iu" or (zones < 0).any():
        raise ValueError("rates must not be negative, and zone must hold whole numbers from 0")
    return _index(access / least, link / least, zones, coverage)


def contribute(results: xr.Dataset, sheet: Sheet) -> None:
    """Add the relays' metrics to a summary."""
    if not has(results, "serving_relay"):
        return
    relayed = read(results, "serving_relay") >= 0
    sheet.add("relay.user_share", sheet.share(relayed, np.ones(relayed.shape)))
    for direction, data in directions(results):
        if has(data, *_ACHIEVABLE, "access_zone", "target_rate", "target_coverage"):
            _coverage_and_capacity(direction, data, sheet)
        if has(data, "relay_link_share", "sectors"):
            _relay_link(f"{direction}.relay", data, sheet)
        if has(data, "relay_zone_load") and relayed.any():
            _note_idle_zone(direction, data, sheet)
        if has(data, "throughput") and relayed.any():
            throughput = read(data, "throughput", "bit/s")
            for name, own in (("user", relayed), ("direct_user", ~relayed)):
                estimate = sheet.ratio(throughput * own, own, "bit/s")
                sheet.add(f"{direction}.relay.{name}_throughput", estimate, "all users are relayed")


def figures(results: xr.Dataset) -> dict[str, "Figure"]:
    """The "relays" figure: the first drop's association, and throughput with and without a hop."""
    if not has(results, "serving_relay", "relay_x", "relay_y", "x", "y", "throughput"):
        return {}
    parts, relayed = list(directions(results)), read(results, "serving_relay") >= 0
    figure, axes = panels(1 + len(parts))
    _association(axes[0], results, relayed[0])
    for panel, (direction, data) in zip(axes[1:], parts, strict=True):
        rates = by_user(user_rates(data)) / 1e3
        draw_cdf(panel, rates, color=COLOURS[direction], label="All users")
        draw_cdf(panel, rates[~relayed], color=_DIRECT, linestyle="--", label="Direct")
        draw_cdf(panel, rates[relayed], color=_RELAYED, linestyle="--", label="Relayed")
        panel.set_xlabel(f"{DIRECTIONS[direction]} throughput, end to end (kbit/s)")
        panel.set_xlim(0, np.nanpercentile(rates, _SHOWN_PERCENTILE) or None)
        legend(panel)
    return {"relays": figure}


def _end_to_end(access: Floats, link: Floats) -> Floats:
    return np.where(link < access, link, access)


def _index(access: Floats, link: Floats, zone: Any, coverage: float) -> float:
    """The rates are multiples of the target."""
    rate = _end_to_end(access, link)
    count = int(np.ceil(coverage * np.count_nonzero(~np.isnan(rate)) - 1e-9))
    kept = np.argsort(-rate, kind="stable")[:count]
    if not count or rate[kept[-1]] < 1:
        return 0.0 if count else np.nan
    _, zone, users = np.unique(zone[kept], return_inverse=True, return_counts=True)
    supported = users / np.bincount(zone, 1 / access[kept])
    link_load = supported * np.bincount(zone, np.nan_to_num(1 / link[kept])) / users
    return float(np.sum(supported / np.where(link_load > 0, max(link_load.sum(), 1), 1)))


def _coverage_and_capacity(direction: str, data: xr.Dataset, sheet: Sheet) -> None:
    least, coverage = (
        read(data, "target_rate", "bit/s").item(),
        read(data, "target_coverage").item(),
    )
    access, link = (read(data, name, "bit/s") / least for name in _ACHIEVABLE)
    zone, known = read(data, "access_zone"), ~np.isnan(access)

    def index(numbers: Floats) -> float:
        users = np.unravel_index(numbers.astype(np.intp), access.shape)
        return _index(access[users], link[users], zone[users], coverage)

    numbers = np.arange(access.size, dtype=float).reshape(access.shape)
    for name, estimate in (
        ("coverage_capacity_index", sheet.statistic(index, numbers, "", POSITIVE)),
        ("target_rate_coverage", sheet.share(_end_to_end(access, link) >= 1, known)),
    ):
        sheet.add(f"{direction}.{name}", estimate, "nothing was sent")


def _relay_link(prefix: str, data: xr.Dataset, sheet: Sheet) -> None:
    share = read(data, "relay_link_share")
    sectors = np.full(sheet.groups, read(data, "sectors").item() * sheet.drops / sheet.groups)
    sheet.add(f"{prefix}.overhead", sheet.ratio(share, sectors, "", SHARE))
    if has(data, "relay_zone_load"):
        sheet.add(f"{prefix}.zone_load", sheet.mean(read(data, "relay_zone_load"), "", SHARE))
    if has(data, "relay_link_throughput", "relay_link_bandwidth"):
        rate = read(data, "relay_link_throughput", "bit/s")
        estimate = sheet.ratio(rate, read(data, "relay_link_bandwidth", "Hz"), "bit/s/Hz")
        sheet.add(f"{prefix}.spectral_efficiency", estimate, _UNUSED)
    for name, errors, tries in (
        ("error_rate", "relay_first_try_errors", "relay_first_tries"),
        ("residual_error_rate", "relay_bursts_lost", "relay_bursts_ended"),
    ):
        if has(data, errors, tries):
            estimate = sheet.share(read(data, errors), read(data, tries))
            sheet.add(f"{prefix}.{name}", estimate, _UNUSED)


def _note_idle_zone(direction: str, data: xr.Dataset, sheet: Sheet) -> None:
    """Full buffers would use those slots, so the zone's size alone can hide the relays' gain."""
    load = read(data, "relay_zone_load").mean()
    if load < _LEAST_LOAD and not has(data, "packets_offered"):
        sheet.notes.append(
            f"The {DIRECTIONS[direction].lower()}'s relay zone is {100 * (1 - load):.0f} % empty, "
            f"and those slots are lost to the users; relay.{direction}.symbols sets its length."
        )


def _association(axes: "Axes", results: xr.Dataset, relayed: Any) -> None:
    x, y, east, north = (read(results, name, "km")[0] for name in ("x", "y", "relay_x", "relay_y"))
    axes.plot(x[~relayed], y[~relayed], ".", color=_DIRECT, markersize=2, label="Direct")
    axes.plot(x[relayed], y[relayed], ".", color=_RELAYED, markersize=2, label="Relayed")
    axes.plot(east, north, "k^", markersize=2.5, label="Relay")
    axes.set(xlabel="East (km)", ylabel="North (km)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(y=0.14)
    legend(axes, "lower center", columns=3)
