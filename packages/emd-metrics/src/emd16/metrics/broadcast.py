"""Multicast and broadcast (EMD 13.2.4): the highest rate, coverage, and the cost to unicast."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from emd16.metrics.dataset import Floats, directions, has, read
from emd16.metrics.drawing import COLOURS, NEUTRAL, draw_cdf, legend, panels
from emd16.metrics.estimates import ANY, POSITIVE, Estimate, Sheet

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TARGETS = {"mbs_error_target": 0.01, "mbs_target_coverage": 0.95}


@dataclass(frozen=True)
class _Step(Estimate):
    """A value that can only be an entry of a table, which a jackknife would take for certain."""

    ends: tuple[float, float] | tuple[None, None] = (None, None)

    def interval(self) -> tuple[float, float] | tuple[None, None]:
        return self.ends


class _Coverage:
    """The share of the zone's users that each format covers."""

    def __init__(self, results: xr.Dataset, sheet: Sheet) -> None:
        self.error_target, self.target = (
            float(read(results, name)) if has(results, name) else usual
            for name, usual in _TARGETS.items()
        )
        errors, self.rates = read(results, "mbs_error_rate"), read(results, "mbs_rate", "bit/s")
        if errors.ndim != 3 or errors.shape[2:] != self.rates.shape or not np.all(self.rates > 0):
            raise ValueError(
                "mbs_error_rate must be over (drop_id, user, mbs_format), and mbs_rate must hold "
                "a positive rate for each mbs_format"
            )
        self._counted = ~np.isnan(errors.sum(axis=2))
        if not self._counted.any() or np.any((errors < 0) | (errors > 1)):
            raise ValueError("mbs_error_rate must be from 0 to 1, and NaN only outside the zone")
        self._covered = (errors <= self.error_target) & self._counted[..., None]
        self._sheet = sheet
        self._streams = (
            read(results, "mbs_streams") if has(results, "mbs_streams") else 0 * self.rates
        )
        self.shares = [
            sheet.share(self._covered[..., each], self._counted) for each in range(len(self.rates))
        ]
        self.values = np.array([share.value for share in self.shares])

    def fastest(self, shares: Floats) -> float:
        """The highest rate whose share reaches the target, or 0."""
        return float(self.rates[shares >= self.target].max(initial=0))

    def highest_rate(self) -> _Step:
        """From the fastest format that surely covers to the fastest that may."""
        rate = self.fastest(self.values)
        low, high = np.array([share.interval() for share in self.shares], float).T
        if np.isnan(low).any():
            return _Step(rate, "bit/s", np.empty(0), POSITIVE)
        ends = self.fastest(low), self.fastest(high)
        # While the entry is in doubt there are no replicates, so a comparison has no interval.
        replicates = np.full(self._sheet.groups * (ends[0] == ends[1]), rate)
        return _Step(rate, "bit/s", replicates, POSITIVE, ends=ends)

    def interpolated_rate(self) -> Estimate:
        """The highest crossing of the target among formats with the same number of streams."""

        def highest(covered: Floats, users: float) -> float:
            alike = (self._streams == count for count in np.unique(self._streams))
            return max(
                _crossing(self.rates[own], covered[own], users, self.target) for own in alike
            )

        totals = self._sheet.totals(self._covered), self._sheet.totals(self._counted)
        bounds = (0.0, float(self.rates.max()))
        return self._sheet.of_totals(highest, *totals, unit="bit/s", bounds=bounds)

    def best_of(self, rate: float) -> int:
        """Of the formats with this rate, the one that covers most."""
        return int(np.where(self.rates == rate, self.values, -1).argmax())


def _crossing(rates: Floats, covered: Floats, users: float, target: float) -> float:
    """Where coverage falls to `target`, on a probit scale, between neighbouring formats."""
    from scipy.special import ndtri

    below = float(rates[covered / users >= target].max(initial=0))
    faster = rates > below
    if not (below and faster.any()):
        return below
    beyond = covered[faster].max()
    above = rates[faster & (covered == beyond)].min()
    start, end = ndtri(np.clip([covered[rates == below].max(), beyond], 0.5, users - 0.5) / users)
    part = (start - ndtri(target)) / (start - end) if start > end else 0
    return float(below + np.clip(part, 0, 1) * (above - below))


def contribute(results: xr.Dataset, sheet: Sheet) -> None:
    """Add the broadcast metrics to a summary."""
    if not has(results, "mbs_error_rate"):
        return
    coverage = _Coverage(results, sheet)
    highest = coverage.highest_rate()
    for prefix, rate in (("", highest), ("interpolated_", coverage.interpolated_rate())):
        sheet.add(f"mbs.{prefix}rate", rate)
        name = f"mbs.{prefix}spectral_efficiency"
        if has(results, "bandwidth", "mbs_time_ratio"):
            band = read(results, "bandwidth", "Hz") * read(results, "mbs_time_ratio")  # (108)
            sheet.add(name, _scaled(rate, 1 / float(band), "bit/s/Hz"))
        else:
            sheet.leave_out(name, "the dataset has no bandwidth or mbs_time_ratio")
    best = coverage.best_of(highest.value or coverage.rates.min())
    sheet.add("mbs.coverage", coverage.shares[best])
    sheet.notes.append(_verdict(results, coverage, highest.value, best))
    if has(results, "mbs_sinr"):
        sinr = read(results, "mbs_sinr", "dB")
        for percent in (5, 50, 95):
            sheet.add(f"mbs.sinr.p{percent}", sheet.percentile(sinr, percent, "dB", ANY))
    if unicast := _saturated_unicast(results, sheet):
        throughput, share = unicast
        sheet.add("mbs.unicast_cost", _scaled(throughput, share / (1 - share), "bit/s"))
    else:
        sheet.leave_out("mbs.unicast_cost", "it needs a downlink with full buffers")


def _verdict(results: xr.Dataset, coverage: _Coverage, rate: float, best: int) -> str:
    aim = (
        f"{100 * coverage.target:g} % of the users at "
        f"{100 * coverage.error_target:g} % packet errors"
    )
    name = results["mbs_format"].values[best]
    if not rate:
        return f"No broadcast format covers {aim}, so the rate is 0; the coverage is {name}'s."
    if rate == coverage.rates.max():
        return f"Even the fastest broadcast format, {name}, covers {aim}: the table sets the rate."
    return f"The fastest broadcast format that covers {aim} is {name}."


def _scaled(estimate: Estimate, factor: float, unit: str) -> Estimate:
    scaled = replace(
        estimate,
        value=estimate.value * factor,
        unit=unit,
        replicates=estimate.replicates * factor,
        bounds=(estimate.bounds[0] * factor, estimate.bounds[1] * factor),
    )
    if isinstance(scaled, _Step) and scaled.ends[0] is not None:
        return replace(scaled, ends=(scaled.ends[0] * factor, scaled.ends[1] * factor))
    return scaled


def _saturated_unicast(results: xr.Dataset, sheet: Sheet) -> tuple[Estimate, float] | None:
    """A sector's unicast throughput and the zone's share of the slots, if the first is in
    proportion to what the second leaves."""
    downlink = dict(directions(results)).get("dl")
    if downlink is None or has(downlink, "packets_offered"):
        return None
    if not has(downlink, "throughput", "sectors", "mbs_slot_share"):
        return None
    totals = sheet.totals(read(downlink, "throughput", "bit/s"))
    sectors = np.full(sheet.groups, read(downlink, "sectors") * sheet.drops / sheet.groups)
    return sheet.ratio(totals, sectors, "bit/s"), float(read(downlink, "mbs_slot_share"))


def figures(results: xr.Dataset) -> dict[str, "Figure"]:
    """The plots of 13.2.4.2 and 13.2.4.3, and the distribution of the SINR."""
    if not has(results, "mbs_error_rate"):
        return {}
    sheet = Sheet(results)
    coverage, unicast = _Coverage(results, sheet), _saturated_unicast(results, sheet)
    rate = coverage.fastest(coverage.values)
    with_cost, with_sinr = unicast is not None and rate > 0, has(results, "mbs_sinr")
    figure, axes = panels(1 + with_cost + with_sinr)
    _draw_coverage(axes[0], coverage, rate)
    if unicast and with_cost:
        _draw_cost(axes[1], rate, *unicast)
    if with_sinr:
        sinr = read(results, "mbs_sinr", "dB")
        draw_cdf(axes[-1], sinr, color=COLOURS["dl"], label="Broadcast")
        if has(results, "geometry"):
            geometry = np.where(np.isnan(sinr), np.nan, read(results, "geometry", "dB"))
            draw_cdf(axes[-1], geometry, color=NEUTRAL, linestyle="--", label="Unicast")
        axes[-1].set(title="The zone's users", xlabel="SINR without fast fading (dB)")
        legend(axes[-1])
    return {"mbs": figure}


def _draw_coverage(axes: "Axes", coverage: _Coverage, rate: float) -> None:
    chosen = [coverage.best_of(each) for each in np.unique(coverage.rates)]
    rates, shares = coverage.rates[chosen] / 1e6, 100 * coverage.values[chosen]
    low, high = 100 * np.array([coverage.shares[each].interval() for each in chosen], float).T
    axes.vlines(rates, low, high, color=COLOURS["dl"])
    axes.plot(rates, shares, "o:", color=COLOURS["dl"], markersize=4, label="Formats")
    axes.axhline(100 * coverage.target, color=NEUTRAL, linewidth=0.8, label="Target")
    if rate:
        share, label = shares[rates == rate / 1e6], f"Highest rate, {rate / 1e6:.3g} Mbit/s"
        axes.plot(rate / 1e6, share, "o", color=COLOURS["ul"], label=label)
    title = f"Coverage at {100 * coverage.error_target:g} % packet errors"
    axes.set(title=title, xlabel="Broadcast rate (Mbit/s)", ylabel="Users covered (%)")
    axes.set(xlim=(0, None), ylim=(0, 103))
    falls_early = np.interp(rates[-1] / 2, rates, shares) < 40
    legend(axes, "center right" if falls_early else "lower left")


def _draw_cost(axes: "Axes", rate: float, unicast: Estimate, share: float) -> None:
    ends = [0, rate / share / 1e6], [unicast.value / (1 - share) / 1e6, 0]
    axes.plot(*ends, "--", color=NEUTRAL, label="In proportion to the slots")
    label = f"Simulated, {100 * share:.0f} % of the slots"
    axes.plot(rate / 1e6, unicast.value / 1e6, "o", color=COLOURS["ul"], label=label)
    axes.set(title="Cost to unicast", xlim=(0, None), ylim=(0, None))
    axes.set(xlabel="Broadcast rate (Mbit/s)", ylabel="Unicast sector throughput (Mbit/s)")
    legend(axes, "lower left")
