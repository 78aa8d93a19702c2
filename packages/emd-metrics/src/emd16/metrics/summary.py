"""Every metric of a set of results with its interval, and the comparison of two sets."""

import math
from collections.abc import Mapping
from typing import Any, NotRequired, TypedDict

import numpy as np
import xarray as xr

from emd16.metrics import broadcast, delay, fairness, mobility, outage, radio, relays, throughput
from emd16.metrics.dataset import DIRECTIONS, with_drops
from emd16.metrics.estimates import Entry, Estimate, Sheet

# Each topic's `contribute(results, sheet)` adds what the variables that are present allow.
_TOPICS = (
    throughput,
    radio,
    fairness,
    delay,
    outage,
    mobility,
    broadcast,
    relays,
)

_HEADLINE_BY_DIRECTION = {
    "sector_throughput": "sector throughput",
    "spectral_efficiency": "spectral efficiency",
    "user_throughput": "average user throughput",
    "edge_throughput": "edge throughput (5 %)",
    "outage": "users in outage",
    "delay.p98": "packet delay (98 %)",
    "packet_loss": "packet loss",
    "first_try_error_rate": "first-try error rate",
    "residual_error_rate": "residual error rate",
    "interference_over_thermal": "interference over thermal",
    "fairness.margin": "fairness margin (passes from 0)",
    "coverage_capacity_index": "coverage and capacity index",
    "relay.overhead": "relay link overhead",
    "relay.spectral_efficiency": "relay link spectral efficiency",
    "relay.error_rate": "relay link error rate",
}
_HEADLINE = {
    **{
        f"{direction}.{name}": f"{title} {label}"
        for direction, title in DIRECTIONS.items()
        for name, label in _HEADLINE_BY_DIRECTION.items()
        # In the downlink that mean says little: the few users next to a site make all of it.
        if (direction, name) != ("dl", "interference_over_thermal")
    },
    "mbs.rate": "Broadcast rate",
    "mbs.spectral_efficiency": "Broadcast spectral efficiency",
    "mbs.interpolated_spectral_efficiency": "Broadcast efficiency, interpolated",
    "mbs.coverage": "Broadcast coverage",
    "mbs.unicast_cost": "Unicast lost in a sector, estimated",
    "handover.interruption_time": "Handover interruption time",
    "handover.interruption_time.p95": "Handover interruption time (95 %)",
    "handover.failure_rate": "Handover failure rate",
    "handover.ping_pong_rate": "Handover ping-pong rate",
    "handover.data_loss": "Handover data loss",
    "idle.transition_latency": "Idle to active latency",
    "idle.transition_latency.p95": "Idle to active latency (95 %)",
    "idle.failure_rate": "Idle to active failure rate",
    "relay.user_share": "Users served by relays",
    "geometry.p5": "Geometry (5 %)",
    "geometry.p50": "Geometry (median)",
    "geometry.p95": "Geometry (95 %)",
    "coupling_loss.p50": "Coupling loss (median)",
}


class Comparison(TypedDict):
    """One metric in two sets of results: `difference` is b - a and `ratio` is b / a."""

    a: Entry
    b: Entry
    difference: Entry
    ratio: NotRequired[Entry]


def summarize(results: xr.Dataset) -> dict[str, Entry]:
    """Every metric that the results allow, as ``name -> {"value", "unit", "ci95"}``.

    The dict is ready for JSON and holds no NaN or infinity: a metric without data is left out,
    an interval that cannot be had is ``[None, None]``, and `notes` says why.
    """
    return {name: estimate.entry() for name, estimate in _fill(results).estimates.items()}


def notes(results: xr.Dataset) -> list[str]:
    """What a reader of `summarize`'s figures should know: what is missing or doubtful, and why."""
    sheet = _fill(results)
    lines = list(sheet.notes)
    if sheet.drops > 1:
        if bare := [name for name, e in sheet.estimates.items() if e.interval()[0] is None]:
            lines.append(f"There is too little data for an interval of {', '.join(bare)}.")
    elif sheet.groups > 1:
        lines.append(
            f"With one drop, intervals are taken over its {sheet.groups} sites as if they were "
            "independent, and metrics of the whole network have none. Run more drops to publish."
        )
    else:
        lines.append("One drop gives no intervals; run two or more.")
    return lines + [
        f"Left out because {reason}: {', '.join(names)}." for reason, names in sheet.missing.items()
    ]


def headline(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The few metrics of a summary or comparison to show first, as (name, label)."""
    return [(name, label) for name, label in _HEADLINE.items() if name in summary]


def compare(a: xr.Dataset, b: xr.Dataset) -> dict[str, Comparison]:
    """The paired difference b - a and ratio b / a of each metric that both results have.

    Each drop is left out of both at once, so the luck that they share cancels. There is no
    ratio for a metric in dB, or one that is not positive in both.
    """
    a, b = with_drops(a), with_drops(b)
    ours, theirs = a["drop_id"].values, b["drop_id"].values
    if not np.array_equal(np.sort(ours), np.sort(theirs)):
        raise ValueError(
            f"a paired comparison needs the same drop_id in both results, got {ours} and {theirs}; "
            "select the drops that they share"
        )
    if not np.array_equal(ours, theirs):
        b = b.sel(drop_id=ours)
    first, second = _fill(a).estimates, _fill(b).estimates
    return {name: _pair(first[name], second[name]) for name in first if name in second}


def _pair(a: Estimate, b: Estimate) -> Comparison:
    paired = len(a.replicates) == len(b.replicates)
    before, after = (a.replicates, b.replicates) if paired else (np.empty(0), np.empty(0))
    bounds = b.bounds[0] - a.bounds[1], b.bounds[1] - a.bounds[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        difference = Estimate(b.value - a.value, a.unit, after - before, bounds)
        logarithms = np.log(after / before)
    found: Comparison = {"a": a.entry(), "b": b.entry(), "difference": difference.entry()}
    if a.unit != "dB" and a.value > 0 and b.value > 0:
        # On a log scale, so that the interval is positive and a / b gets its reciprocal.
        ends = Estimate(0.0, "", logarithms, (-100.0, 100.0)).interval()
        ratio = b.value / a.value
        interval = [None if end is None else ratio * math.exp(end) for end in ends]
        found["ratio"] = {"value": ratio, "unit": "", "ci95": interval}
    return found


def _fill(results: xr.Dataset) -> Sheet:
    results = with_drops(results)
    sheet = Sheet(results)
    for topic in _TOPICS:
        topic.contribute(results, sheet)
    if not sheet.estimates and not sheet.missing:
        raise ValueError(
            "the dataset holds no results: expected variables such as geometry(drop_id, user) or "
            f"throughput(direction, drop_id, user), got {dict(results.sizes)} with {list(results)}"
        )
    return sheet
