"""Which application each user runs, and the data rate that best-effort users see."""

import numpy as np
import xarray as xr

from emd16.metrics.dataset import has, labelled, variable

FULL_BUFFER = "full-buffer"
CALL_MODELS = ("http", "ftp", "email")
"""Best-effort models whose users are judged by their packet calls."""


def traffic_models(data: xr.Dataset) -> xr.DataArray:
    """Each user's model in lower case: full buffer unless there are packets or it is named."""
    if has(data, "traffic_model"):
        named = data["traffic_model"]
        return xr.DataArray(np.strings.lower(named.values.astype(str)), named.coords, named.dims)
    return xr.DataArray("packets" if has(data, "packets_offered") else FULL_BUFFER)


def call_rates(data: xr.Dataset) -> xr.DataArray:
    """Each user's mean packet-call throughput in bit/s; NaN for a user without calls."""
    if not has(data, "call_throughput", "calls"):
        return xr.DataArray(np.nan)
    return labelled(data, "call_throughput", "bit/s").where(labelled(data, "calls") > 0)


def best_effort_rates(data: xr.Dataset) -> xr.DataArray:
    """The rate in bit/s that edge throughput and fairness rest on (EMD 13.2.1.8 and 13.3).

    It is packet-call throughput, which for a full buffer is plain throughput. Users of other
    applications, whose rate is set by their source, get NaN.
    """
    models = traffic_models(data)
    rates = labelled(data, "throughput", "bit/s").where(
        models == FULL_BUFFER, call_rates(data).where(models.isin([*CALL_MODELS, "packets"]))
    )
    return rates.transpose(*variable(data, "throughput").dims)


def user_rates(data: xr.Dataset) -> xr.DataArray:
    """The best-effort users' rates in bit/s or, if there are none, all users' throughput."""
    rates = best_effort_rates(data)
    return rates if rates.notnull().any() else labelled(data, "throughput", "bit/s")
