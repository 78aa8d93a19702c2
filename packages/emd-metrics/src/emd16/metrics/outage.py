"""Which users are in outage, by each application's rule (EMD section 10 and 13.2.3.6)."""

import numpy as np
import xarray as xr

from emd16.metrics.applications import (
    CALL_MODELS,
    DELAY_RULES,
    FULL_BUFFER,
    call_rates,
    traffic_models,
    user_classes,
)
from emd16.metrics.dataset import Quantity, by_user, directions, has, labelled, read, scalar
from emd16.metrics.delay import lost_and_settled
from emd16.metrics.estimates import Sheet

_LOWEST_CALL_RATE = 128e3  # bit/s, EMD 10.1 and 10.2
_HIGHEST_RESIDUAL_ERROR = 0.01  # the full-queue model of section 10
_DEFAULT_RULE = DELAY_RULES["voip"]
_STREAMING = ("video-streaming", "nrtv", "video-trace")


def user_outage(results: xr.Dataset) -> xr.DataArray:
    """1 for each user in outage, 0 for each one who is not, NaN where there is nothing to judge.

    So ``user_outage(results).mean("user")`` is the share of users in outage. The rules are:

    - full buffer: over 1 % of bursts lost after HARQ, or nothing delivered at all;
    - HTTP, FTP, email and others with packet calls: mean call throughput under 128 kbit/s;
    - gaming: over 10 % of packets lost or later than `delay_bound`;
    - streaming video and traces: over 2 % of frames late, if the dataset has `late_frames`;
    - VoIP, other video and all others: over 2 % of packets lost or later than `delay_bound`.

    A packet still queued at the end counts as late if it is overdue, and otherwise not at all.
    """
    models, verdict = traffic_models(results), xr.DataArray(np.nan)
    if has(results, "packets_offered"):
        lost, settled = lost_and_settled(results)
        failing = (lost + labelled(results, "packets_late")) / settled.where(settled > 0)
        if has(results, "late_frames", "calls"):  # a video's packet calls are its frames
            frames = labelled(results, "calls")
            late = labelled(results, "late_frames") / frames.where(frames > 0)
            failing = late.where(models.isin(_STREAMING)).fillna(failing)
        allowed = xr.full_like(models, _DEFAULT_RULE.share, dtype=float)
        for model, rule in DELAY_RULES.items():
            allowed = allowed.where(models != model, rule.share)
        rates = call_rates(results)
        by_calls = models.isin(CALL_MODELS) | rates.notnull()
        by_delay = (failing > allowed).where(settled > 0)
        verdict = by_delay.where(~by_calls, (rates < _LOWEST_CALL_RATE).where(rates.notnull()))
        verdict = verdict.where(models != FULL_BUFFER)
    elif not has(results, "bursts_lost", "bursts_ended"):
        raise ValueError(
            "outage needs packet counters (see tally_packets), or bursts_lost and bursts_ended"
        )
    if has(results, "bursts_lost", "bursts_ended"):
        ended = labelled(results, "bursts_ended")
        failed = (labelled(results, "bursts_lost") > _HIGHEST_RESIDUAL_ERROR * ended) | (ended == 0)
        verdict = failed.astype(float).where(models == FULL_BUFFER, verdict)
    return verdict.rename("outage").assign_attrs(units="")


def throughput_outage(results: xr.Dataset, minimum: Quantity) -> xr.DataArray:
    """The share of each drop's users whose throughput is under `minimum`, EMD 13.2.1.7."""
    rate = scalar(minimum, "bit/s", "minimum")
    if not rate >= 0:
        raise ValueError(f"minimum must not be negative, got {minimum}")
    throughput = labelled(results, "throughput", "bit/s")
    if not (throughput.size and (throughput >= 0).all()):
        raise ValueError("throughput must not be empty, negative or NaN; an idle user's is 0")
    share = (throughput < rate).mean("user")
    return share.rename("throughput_outage").assign_attrs(units="")


def contribute(results: xr.Dataset, sheet: Sheet) -> None:
    """Add the share of users in outage, of all and of each model, and streaming's dry time."""
    for direction, data in directions(results):
        if not (has(data, "packets_offered") or has(data, "bursts_lost", "bursts_ended")):
            continue
        verdict = by_user(user_outage(data))
        judged = ~np.isnan(verdict)
        for prefix, chosen in user_classes(direction, data):
            estimate = sheet.share((verdict == 1) & chosen, judged & chosen)
            sheet.add(f"{prefix}.outage", estimate, "no such user had packets or calls to judge")
            model = prefix.removeprefix(f"{direction}.")
            if prefix != direction and (judged & chosen).any():
                if model in _STREAMING and has(data, "dry_time"):
                    dry = np.where(judged & chosen, read(data, "dry_time", "s"), np.nan)
                    sheet.add(f"{prefix}.dry_time", sheet.mean(dry, "s"))
                if not judged[chosen].all():
                    sheet.notes.append(
                        f"{prefix}.outage leaves out {np.sum(chosen & ~judged)} of {chosen.sum()} "
                        "users, who had no packet or call to judge."
                    )
                if model in DELAY_RULES and has(data, "delay_bound"):
                    bounds = np.broadcast_to(read(data, "delay_bound", "s"), chosen.shape)[chosen]
                    if not np.allclose(bounds, DELAY_RULES[model].bound):
                        sheet.notes.append(
                            f"{prefix}.outage uses the dataset's delay_bound, which is not the "
                            f"EMD's {DELAY_RULES[model].bound:g} s."
                        )
