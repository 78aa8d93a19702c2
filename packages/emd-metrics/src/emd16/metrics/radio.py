"""Summaries of the radio link: geometry, SINR, MCS, errors and overhead (EMD 13.2.3.3-4)."""

from functools import partial

import numpy as np
import xarray as xr

from emd16.metrics.dataset import Floats, directions, has, read
from emd16.metrics.estimates import ANY, POSITIVE, SHARE, Sheet, histogram_percentile

_PERCENTILES = (5, 50, 95)
_NOTHING_SENT = "nothing was sent"


def contribute(results: xr.Dataset, sheet: Sheet) -> None:
    """Add the link's metrics to a summary."""
    for name in ("geometry", "coupling_loss"):
        if has(results, name):
            _percentiles(name, read(results, name, "dB"), sheet, "there are no users")
    for direction, data in directions(results):
        if has(data, "sinr"):
            _percentiles(f"{direction}.sinr", read(data, "sinr", "dB"), sheet, _NOTHING_SENT)
        _effective_sinr(direction, data, sheet)
        _errors(direction, data, sheet)
        _resources(direction, data, sheet)
        _mcs_shares(direction, data, sheet)


def sinr_bin_edges(data: xr.Dataset) -> Floats:
    """The edges in dB of the bins whose centres are `sinr_bin`."""
    centres = read(data, "sinr_bin", "dB")
    if len(centres) < 2 or not np.all(np.diff(centres) > 0):
        raise ValueError("sinr_bin must hold two or more rising bin centres")
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def _percentiles(name: str, decibels: Floats, sheet: Sheet, reason: str) -> None:
    for percent in _PERCENTILES:
        sheet.add(f"{name}.p{percent}", sheet.percentile(decibels, percent, "dB", ANY), reason)


def _effective_sinr(direction: str, data: xr.Dataset, sheet: Sheet) -> None:
    if not has(data, "sinr_histogram"):
        return
    edges, counts = sinr_bin_edges(data), read(data, "sinr_histogram")
    for percent in _PERCENTILES:
        formula = partial(histogram_percentile, lower=edges[:-1], upper=edges[1:], percent=percent)
        estimate = sheet.of_totals(formula, counts, unit="dB")
        sheet.add(f"{direction}.effective_sinr.p{percent}", estimate, _NOTHING_SENT)


def _errors(direction: str, data: xr.Dataset, sheet: Sheet) -> None:
    for name, errors, tries in (
        ("first_try_error_rate", "first_try_errors", "first_tries"),
        ("residual_error_rate", "bursts_lost", "bursts_ended"),
    ):
        if has(data, errors, tries):
            estimate = sheet.share(read(data, errors), read(data, tries))
            sheet.add(f"{direction}.{name}", estimate, _NOTHING_SENT)


def _resources(direction: str, data: xr.Dataset, sheet: Sheet) -> None:
    if has(data, "interference_over_thermal"):
        rise = 10 ** (read(data, "interference_over_thermal", "dB") / 10)
        known = ~np.isnan(rise)
        estimate = sheet.of_totals(
            lambda total, drops: 10 * np.log10(total / drops),
            sheet.totals(np.where(known, rise, 0)),
            sheet.totals(known),
            unit="dB",
            bounds=POSITIVE,
        )
        sheet.add(f"{direction}.interference_over_thermal", estimate, _NOTHING_SENT)
    for name in ("load", "layer1_overhead", "layer2_overhead"):
        if has(data, name):
            sheet.add(f"{direction}.{name}", sheet.mean(read(data, name), "", SHARE), _NOTHING_SENT)


def _mcs_shares(direction: str, data: xr.Dataset, sheet: Sheet) -> None:
    if not has(data, "mcs_bursts"):
        return
    bursts = read(data[["mcs_bursts"]].transpose("drop_id", "mode", "mcs"), "mcs_bursts")
    if not bursts.any():
        sheet.leave_out(f"{direction}.mcs_share", _NOTHING_SENT)
        return
    total = bursts.sum(axis=(1, 2))
    for dimension, counts in (("mode", bursts.sum(axis=2)), ("mcs", bursts.sum(axis=1))):
        for label, count in zip(data[dimension].values, counts.T, strict=True):
            # The two directions share the list of modes, and each uses only some of them.
            if dimension == "mcs" or count.any():
                key = str(label).replace("/", "_")  # a metric's name must also suit netCDF
                sheet.add(f"{direction}.{dimension}_share.{key}", sheet.share(count, total))
