"""Fairness: the test of Table 45 and the short-term index (EMD 13.3)."""

import math
from functools import partial
from typing import Any, overload

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from emd16.metrics.applications import best_effort_rates
from emd16.metrics.dataset import DIRECTIONS, Flags, Floats, by_user, directions, has, plain, read
from emd16.metrics.estimates import SHARE, Sheet

TABLE_45 = (0.1, 0.2, 0.5)
"""Normalised throughputs; at each, the CDF may be at most the same number."""


@overload
def short_term_fairness(
    served: xr.DataArray, backlogged: xr.DataArray | None = None
) -> xr.DataArray: ...
@overload
def short_term_fairness(served: NDArray[Any], backlogged: Flags | None = None) -> Floats: ...
def short_term_fairness(served: Any, backlogged: Any = None) -> Any:
    """The short-term fairness index, EMD 13.3.2, equation (110).

    Parameters
    ----------
    served : DataArray with a `user` dimension, or array with users on the last axis
        The service that each user got in a window, in any unit: (window, sector, user), say.
    backlogged : the same kind, of bool
        Who had data waiting in that window. By default, everyone.

    Returns
    -------
    The same kind, without the users
        From 1/n (one of n users got everything) to 1 (all got the same). NaN where no
        backlogged user was served, since the equation is then 0/0.
    """
    if isinstance(served, xr.DataArray):
        if "user" not in served.dims:
            raise ValueError(f"served needs a 'user' dimension, got {served.dims}")
        served = served.copy(data=plain(served))
        if not isinstance(backlogged, xr.DataArray | None):
            raise TypeError("backlogged must be a DataArray too, as served is")
        arrays = [served] if backlogged is None else xr.broadcast(served, backlogged)
        index = xr.apply_ufunc(
            short_term_fairness, *arrays, input_core_dims=[["user"]] * len(arrays), keep_attrs=False
        )
        return index.rename("short_term_fairness").assign_attrs(units="")
    service = np.array(getattr(served, "magnitude", served), np.float64, copy=None, ndmin=1)
    if not 0 <= service.min(initial=0) <= service.max(initial=0) < np.inf:
        raise ValueError("served must not be negative, infinite or NaN")
    waiting = np.broadcast_to(True if backlogged is None else backlogged, service.shape)
    service = np.where(waiting, service, 0)
    with np.errstate(invalid="ignore"):
        spread = np.count_nonzero(waiting, axis=-1) * np.vecdot(service, service)
        return np.minimum(service.sum(axis=-1) ** 2 / spread, 1)


def fairness_margin(ordered: Floats) -> float:
    """The least height of Table 45's curve above the CDF of these sorted rates.

    The curve is the line CDF = x from 0.1 to 0.5, so the gap is least at 0.1 or at a step.
    """
    if not ordered.any():
        return math.nan
    normalised = ordered / ordered.mean()  # equation (109)
    steps = normalised[(normalised > TABLE_45[0]) & (normalised <= TABLE_45[-1])]
    points = np.append(steps, TABLE_45[0])
    return float(np.min(points - np.searchsorted(normalised, points, "right") / len(ordered)))


def _share_below(ordered: Floats, point: float) -> float:
    return float(np.mean(ordered <= point * ordered.mean())) if ordered.any() else math.nan


def contribute(results: xr.Dataset, sheet: Sheet) -> None:
    """Add the fairness metrics to a summary."""
    for direction, data in directions(results):
        if has(data, "throughput"):
            _table_45(direction, data, sheet)
        for name in ("short_term_fairness_min", "short_term_fairness_mean"):
            if has(data, name):
                estimate = sheet.mean(read(data, name), "", SHARE)
                sheet.add(f"{direction}.{name}", estimate, "no whole window saw any service")


def _table_45(direction: str, data: xr.Dataset, sheet: Sheet) -> None:
    rates = by_user(best_effort_rates(data))
    if not np.any(rates > 0):
        sheet.leave_out(f"{direction}.fairness", "no best-effort user was served")
        return
    for point in TABLE_45:
        estimate = sheet.statistic(partial(_share_below, point=point), rates, "", SHARE)
        sheet.add(f"{direction}.fairness.cdf_{100 * point:.0f}", estimate)
    margin = sheet.statistic(fairness_margin, rates, "", (TABLE_45[0] - 1, TABLE_45[0]))
    sheet.add(f"{direction}.fairness.margin", margin)
    if margin.value < 0:
        sheet.notes.append(f"The {DIRECTIONS[direction].lower()} fails Table 45's fairness test.")
