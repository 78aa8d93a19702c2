"""Which application each user runs, and the data rate that best-effort users see."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from emd16.metrics.dataset import Flags, has, labelled, plain, variable

FULL_BUFFER = "full-buffer"
CALL_MODELS = ("http", "ftp", "email")
"""Best-effort models whose users are judged by their packet calls."""


class DelayRule(NamedTuple):
    """A user is in outage if over `share` of its packets are lost or later than `bound` seconds."""

    share: float
    bound: float


DELAY_RULES = {
    "voip": DelayRule(0.02, 0.050),  # EMD 10.3
    "video-streaming": DelayRule(0.02, 5.0),  # EMD 10.4
    "nrtv": DelayRule(0.02, 5.0),  # its name in Table 43
    "video-trace": DelayRule(0.02, 5.0),  # EMD appendix L
    "gaming": DelayRule(0.10, 0.050),  # EMD 10.6
}


def traffic_models(data: xr.Dataset) -> xr.DataArray:
    """Each user's model in lower case: full buffer unless there are packets or it is named."""
    if has(data, "traffic_model"):
        named = data["traffic_model"]
        return xr.DataArray(np.strings.lower(plain(named).astype(str)), named.coords, named.dims)
    return xr.DataArray("packets" if has(data, "packets_offered") else FULL_BUFFER)


def call_rates(data: xr.Dataset) -> xr.DataArray:
    """Each best-effort user's mean packet-call throughput in bit/s; NaN without calls."""
    if not has(data, "call_throughput", "calls"):
        return xr.DataArray(np.nan)
    calling = (labelled(data, "calls") > 0) & ~traffic_models(data).isin(list(DELAY_RULES))
    return labelled(data, "call_throughput", "bit/s").where(calling)


def best_effort_rates(data: xr.Dataset) -> xr.DataArray:
    """The rate in bit/s that edge throughput and fairness rest on (EMD 13.2.1.8 and 13.3).

    It is packet-call throughput, which for a full buffer is plain throughput. Users of other
    applications, whose rate is set by their source, get NaN.
    """
    models = traffic_models(data)
    rates = labelled(data, "throughput", "bit/s").where(models == FULL_BUFFER, call_rates(data))
    return rates.transpose(*variable(data, "throughput").dims)


def user_rates(data: xr.Dataset) -> xr.DataArray:
    """The best-effort users' rates in bit/s or, if there are none, all users' throughput."""
    rates = best_effort_rates(data)
    return rates if rates.notnull().any() else labelled(data, "throughput", "bit/s")


def user_classes(direction: str, data: xr.Dataset) -> Iterator[tuple[str, Flags]]:
    """A metric's prefix and its users as (drop, user): everyone, then each traffic model."""
    shape = data.sizes["drop_id"], data.sizes["user"]
    yield direction, np.ones(shape, bool)
    if has(data, "traffic_model"):
        named = traffic_models(data).transpose("drop_id", "user", missing_dims="ignore")
        models = np.broadcast_to(named.values, shape)
        for model in np.unique(models):
            yield f"{direction}.{model}", models == model
