"""Packet delay and loss (EMD 13.2.2)."""

import math
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from emd16.metrics.applications import user_classes
from emd16.metrics.dataset import Floats, by_user, directions, has, labelled, plain, read, variable
from emd16.metrics.estimates import POSITIVE, Sheet, histogram_percentile

_PERCENTILES = (50, 95, 98, 99)
_VOICE_PERCENTILE = 98  # 13.2.2.5
_BACKLOG_WORTH_A_NOTE = 0.02
_UNDELIVERED = "too few packets were delivered within the delay histogram's range"


def mean_delay(results: xr.Dataset) -> xr.DataArray:
    """Each user's mean delay of delivered packets in s, equation (105); NaN if there were none."""
    delivered = labelled(results, "packets_delivered")
    mean = labelled(results, "delay_sum", "s") / delivered.where(delivered > 0)
    return mean.rename("mean_delay").assign_attrs(units="s")


def delay_percentile(results: xr.Dataset, percent: float) -> xr.DataArray:
    """Each user's percentile of the delay of delivered packets in s, EMD 13.2.2.3.

    It is interpolated within a bin of `delay_histogram`. It is infinite in an unbounded last
    bin, and for a user who lost packets or has overdue ones and got none; NaN for an idle user.
    """
    if not (isinstance(percent, Real) and 0 < percent <= 100):
        raise ValueError(f"percent must be a number above 0 and at most 100, got {percent}")
    counts = variable(results, "delay_histogram").transpose(..., "delay")
    stored = plain(counts)
    lower, upper = delay_bins(results)
    # Row by row, since the running sums of all users at once can take gigabytes.
    rows = stored.reshape(-1, *stored.shape[-2:])
    values = np.array([histogram_percentile(row, lower, upper, percent) for row in rows])
    delay = counts.isel(delay=0, drop=True).copy(data=values.reshape(stored.shape[:-1]))
    failed = labelled(results, "packets_dropped") + labelled(results, "packets_overdue") > 0
    delay = delay.where(delay.notnull() | ~failed, np.inf)
    return delay.drop_attrs(deep=False).rename("delay_percentile").assign_attrs(units="s")


def packet_loss(results: xr.Dataset) -> xr.DataArray:
    """Each user's share of packets lost, equation (106); NaN if no packet's fate is known.

    A packet still queued at the end counts as lost if it is overdue, and otherwise not at all.
    """
    lost, settled = lost_and_settled(results)
    return (lost / settled.where(settled > 0)).rename("packet_loss").assign_attrs(units="")


def lost_and_settled(data: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Each user's packets that failed to arrive, and all those whose fate is known."""
    lost = labelled(data, "packets_dropped") + labelled(data, "packets_overdue")
    return lost, lost + labelled(data, "packets_delivered")


def delay_bins(data: xr.Dataset) -> tuple[Floats, Floats]:
    """The lower and upper edges of the delay bins, in s."""
    upper = read(data, "delay", "s")
    if not (upper[0] >= 0 and np.all(np.diff(upper) > 0)):
        raise ValueError("the coordinate delay must hold the bins' rising upper edges")
    return np.append(0, upper[:-1]), upper


def delay_cdf(delivered: Floats, pending: Floats) -> Floats:
    """Kaplan and Meier's CDF of delay at each bin's upper edge, from counts by bin.

    All that is known of a queued packet is that its delay exceeds its age; leaving such packets
    out would hide the longest delays.
    """
    waiting = np.cumsum((delivered + pending)[::-1])[::-1] - pending / 2
    leaving = np.divide(delivered, waiting, out=np.zeros(len(waiting)), where=waiting > 0)
    return np.asarray(1 - np.cumprod(1 - leaving))


def _percentile(
    delivered: Floats, pending: Floats, bins: tuple[Floats, Floats], percent: int
) -> float:
    # What the CDF never reaches lies in one more bin, beyond all the others.
    shares = np.diff(delay_cdf(delivered, pending), prepend=0, append=1)
    lower, upper = np.append(bins[0], 0), np.append(bins[1], math.inf)
    return float(histogram_percentile(shares, lower, upper, percent))


def contribute(results: xr.Dataset, sheet: Sheet) -> None:
    """Add delay and loss to a summary, for all packets and for each traffic model."""
    for direction, data in directions(results):
        if not has(data, "packets_offered"):
            continue
        offered = read(data, "packets_offered")
        if not offered.any():
            sheet.leave_out(f"{direction}.delay", "no packet arrived")
            sheet.leave_out(f"{direction}.packet_loss", "no packet arrived")
            continue
        lost, settled = map(by_user, lost_and_settled(data))
        delivered, pending = read(data, "packets_delivered"), read(data, "packets_pending")
        if np.any(offered != delivered + read(data, "packets_dropped") + pending):
            raise ValueError("packets_offered must equal those delivered, dropped and pending")
        binned = has(data, "delay_histogram")
        tails = by_user(delay_percentile(data, _VOICE_PERCENTILE)) if binned else None
        for prefix, chosen in user_classes(direction, data):
            if not offered[chosen].any():
                continue
            loss = sheet.share(lost * chosen, settled * chosen)
            sheet.add(f"{prefix}.packet_loss", loss, "every packet is still queued")
            mean = sheet.ratio(read(data, "delay_sum", "s") * chosen, delivered * chosen, "s")
            sheet.add(f"{prefix}.delay.mean", mean, "no packet was delivered")
            if tails is not None:
                tail = sheet.percentile(np.where(chosen, tails, np.nan), _VOICE_PERCENTILE, "s")
                sheet.add(f"{prefix}.delay.p98_of_users_p98", tail, _UNDELIVERED)
        if binned:
            _pooled_percentiles(direction, data, sheet)
        sheet.add(f"{direction}.packets_pending", sheet.share(pending, offered))
        if (backlog := pending.sum() / offered.sum()) > _BACKLOG_WORTH_A_NOTE:
            sheet.notes.append(
                f"{backlog:.1%} of the {direction} packets were still queued at the end, so mean "
                "and per-user delays are understated: the drops are short or the load too high."
            )


def pending_ages(data: xr.Dataset) -> Floats:
    """The queued packets by age, as (drop, delay)."""
    if has(data, "pending_histogram"):
        return read(data, "pending_histogram")
    return np.zeros((data.sizes["drop_id"], data.sizes["delay"]))


def delivered_counts(data: xr.Dataset) -> NDArray[Any]:
    """`delay_histogram` as (drop, user, delay), without a copy."""
    return plain(data["delay_histogram"].transpose("drop_id", "user", "delay"))


def _pooled_percentiles(direction: str, data: xr.Dataset, sheet: Sheet) -> None:
    delivered, pending = sheet.totals(delivered_counts(data)), pending_ages(data)
    if len(pending) != len(delivered):  # one drop, grouped by site: share its ages among them
        queued = sheet.totals(read(data, "packets_pending"))
        pending = pending * (queued / max(queued.sum(), 1))[:, None]
    for percent in _PERCENTILES:
        formula = partial(_percentile, bins=delay_bins(data), percent=percent)
        estimate = sheet.of_totals(formula, delivered, pending, unit="s", bounds=POSITIVE)
        sheet.add(f"{direction}.delay.p{percent}", estimate, _UNDELIVERED)
