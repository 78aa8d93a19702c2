"""Handover (EMD 8.2) and the transition from idle to active (EMD 9.1.3), from tables of events."""

import numpy as np
import xarray as xr

from emd16.metrics.dataset import Floats, has, read
from emd16.metrics.estimates import Sheet

_HIGH_PERCENTILE = 95

HANDOVER_TIMES = ("preparation_time", "radio_latency", "entry_time", "interruption_time")
IDLE_TIMES = ("paging_delay", "ranging_time", "entry_time", "transition_latency")
INITIATORS = {"device_initiated": 0, "network_initiated": 1}


def by_drop(results: xr.Dataset, topic: str, name: str, unit: str = "") -> Floats:
    """The variable `<topic>_<name>` of the events as (drop, event), filled up with NaN."""
    values, drops = read(results, f"{topic}_{name}", unit).ravel(), results["drop_id"].values
    owner = np.full(len(values), drops[0])
    if has(results, f"{topic}_event_drop_id"):
        owner = read(results, f"{topic}_event_drop_id").ravel()
    elif len(drops) > 1:
        raise ValueError(f"events of several drops need the variable {topic}_event_drop_id")
    rows = [values[owner == drop] for drop in drops]
    # Wider than the users, so that a sheet never takes the events for values by user.
    table = np.full((len(rows), max(results.sizes.get("user", 0), *map(len, rows)) + 1), np.nan)
    for padded, row in zip(table, rows, strict=True):
        padded[: len(row)] = row
    return table


def contribute(results: xr.Dataset, sheet: Sheet) -> None:
    """Add the metrics of handover and idle mode to a summary."""
    if has(results, "handover_failed"):
        _handover(results, sheet)
    if has(results, "idle_failed"):
        _idle(results, sheet)


def _handover(results: xr.Dataset, sheet: Sheet) -> None:
    if has(results, "handover_route_share"):
        covered = read(results, "handover_route_share").min()
        if covered < 0.99:
            sheet.notes.append(
                f"The moving user covered only {100 * covered:.0f} % of its route: raise frames, "
                "or shorten handover.stretch."
            )
    failed = by_drop(results, "handover", "failed")
    if not _outcomes(results, sheet, "handover", failed):
        sheet.notes.append(
            "No handover ended in the counted frames, so there are no handover metrics: the run "
            "is too short, or the users too slow. Raise frames or drops."
        )
        return
    if has(results, "handover_users", "duration"):
        user_seconds = read(results, "handover_users") * read(results, "duration", "s")
        sheet.add("handover.rate", sheet.ratio(_count(failed), user_seconds, "1/s"))
    reason = "no handover succeeded"
    for name, unit in (*((name, "s") for name in HANDOVER_TIMES), ("data_loss", "bit")):
        if has(results, f"handover_{name}"):
            values = np.where(failed == 0, by_drop(results, "handover", name, unit), np.nan)
            _mean_and_tail(sheet, f"handover.{name}", values, unit, reason)
    if has(results, "handover_ping_pong"):
        returns = (by_drop(results, "handover", "ping_pong") == 1) & (failed == 0)
        share = sheet.share(returns.sum(axis=1), (failed == 0).sum(axis=1))
        sheet.add("handover.ping_pong_rate", share, reason)


def _idle(results: xr.Dataset, sheet: Sheet) -> None:
    failed = by_drop(results, "idle", "failed")
    if not _outcomes(results, sheet, "idle", failed):
        sheet.notes.append(
            "No transition from idle to active ended in the counted frames, so there are no "
            "metrics of it: the run is too short. Raise frames or idle.devices."
        )
        return
    reason = "no such transition from idle succeeded"
    for name in IDLE_TIMES:
        if not has(results, f"idle_{name}"):
            continue
        values = np.where(failed == 0, by_drop(results, "idle", name, "s"), np.nan)
        _mean_and_tail(sheet, f"idle.{name}", values, "s", reason)
        if name == "transition_latency" and has(results, "idle_paged"):
            for label, paged in INITIATORS.items():
                own = np.where(by_drop(results, "idle", "paged") == paged, values, np.nan)
                _mean_and_tail(sheet, f"idle.{label}.{name}", own, "s", reason)


def _outcomes(results: xr.Dataset, sheet: Sheet, topic: str, failed: Floats) -> bool:
    """Add the counts and shares that both topics have, and say whether there was any event."""
    attempts = _count(failed)
    sheet.add(f"{topic}.attempts", sheet.mean(attempts))
    if not attempts.any():
        return False
    sheet.add(f"{topic}.failure_rate", sheet.share((failed == 1).sum(axis=1), attempts))
    if has(results, f"{topic}_codes") and (codes := read(results, f"{topic}_codes")).any():
        collisions = read(results, f"{topic}_collisions")
        sheet.add(f"{topic}.collision_rate", sheet.share(collisions, codes))
    return True


def _mean_and_tail(sheet: Sheet, name: str, values: Floats, unit: str, reason: str) -> None:
    sheet.add(name, sheet.ratio(np.nansum(values, axis=1), _count(values), unit), reason)
    tail = sheet.percentile(values, _HIGH_PERCENTILE, unit)
    sheet.add(f"{name}.p{_HIGH_PERCENTILE}", tail, reason)


def _count(values: Floats) -> Floats:
    return np.asarray((~np.isnan(values)).sum(axis=1), np.float64)
