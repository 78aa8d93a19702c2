"""Throughput and spectral efficiency (EMD 13.2.1, 13.2.3.1 and 13.2.3.2)."""

from dataclasses import replace

import numpy as np
import xarray as xr

from emd16.metrics.applications import call_rates, user_rates
from emd16.metrics.dataset import by_user, directions, has, read
from emd16.metrics.estimates import POSITIVE, SHARE, Estimate, Sheet

_EDGE_PERCENTILE = 5


def contribute(results: xr.Dataset, sheet: Sheet) -> None:
    """Add the throughput metrics to a summary."""
    for direction, data in directions(results):
        if has(data, "throughput"):
            for name, estimate in _estimates(data, sheet).items():
                sheet.add(f"{direction}.{name}", estimate, "no user had data to send")
            if call_rates(data).notnull().any():
                sheet.notes.append(
                    f"{direction}.edge_throughput and fairness rest on packet-call throughput "
                    "(EMD 13.2.1.8), which leaves out the time between calls; user_throughput does "
                    "not."
                )
            for needed, name in (
                (["sectors"], "sector_throughput"),
                (["sectors", "bandwidth", "time_ratio"], "spectral_efficiency"),
            ):
                if absent := [item for item in needed if not has(data, item)]:
                    reason = f"the dataset has no {' or '.join(absent)}"
                    sheet.leave_out(f"{direction}.{name}", reason)


def _estimates(data: xr.Dataset, sheet: Sheet) -> dict[str, Estimate]:
    throughput = read(data, "throughput", "bit/s")
    if not np.all((throughput >= 0) & np.isfinite(throughput)):
        raise ValueError("throughput must be finite and not negative; an idle user's is 0")
    found = {}
    for prefix in ("", "phy_", "tcp_"):
        if has(data, f"{prefix}throughput", "sectors"):
            totals = sheet.totals(np.nan_to_num(read(data, f"{prefix}throughput", "bit/s")))
            sectors = np.full(sheet.groups, _positive(data, "sectors") * sheet.drops / sheet.groups)
            if prefix != "tcp_" or totals.any():
                found[f"{prefix}sector_throughput"] = sheet.ratio(totals, sectors, "bit/s")
    found["user_throughput"] = sheet.mean(throughput, "bit/s")
    rates = by_user(user_rates(data))
    found["edge_throughput"] = sheet.percentile(rates, _EDGE_PERCENTILE, "bit/s")
    if (calls := call_rates(data)).notnull().any():
        found["call_throughput"] = sheet.mean(by_user(calls), "bit/s")
    if has(data, "bandwidth", "time_ratio"):
        band = _positive(data, "bandwidth", "Hz") * _positive(data, "time_ratio")  # equation (108)
        if (time_ratio := read(data, "time_ratio").item()) > 1:
            raise ValueError(f"time_ratio is a share of the time, at most 1; got {time_ratio:g}")
        for name in ("sector", "phy_sector", "user", "edge"):
            if rate := found.get(f"{name}_throughput"):
                found[f"{name}_spectral_efficiency".replace("sector_", "")] = Estimate(
                    rate.value / band, "bit/s/Hz", rate.replicates / band, POSITIVE
                )
    if has(data, "phy_throughput"):
        ratio = sheet.ratio(throughput, read(data, "phy_throughput", "bit/s"))
        # A packet begun in the warm-up can lift a short run's ratio above 1.
        found["mac_efficiency"] = replace(ratio, bounds=SHARE if ratio.value <= 1 else POSITIVE)
    return found


def _positive(data: xr.Dataset, name: str, unit: str = "") -> float:
    value = read(data, name, unit)
    if value.size != 1 or not 0 < value.item() < np.inf:
        raise ValueError(f"{name} must be one positive number, got {value}")
    return float(value.item())
