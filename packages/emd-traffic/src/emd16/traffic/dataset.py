"""The public level: a model's packets as a dataset."""

from typing import TYPE_CHECKING

import numpy as np

from . import checks
from .checks import Q, Quantity
from .mixes import Mix, Shares
from .model import FullBuffer, Model, OpenLoop
from .packets import DIRECTIONS, Packets, joined
from .sources import IdealSources, Sources
from .tcp import TCP

if TYPE_CHECKING:
    import xarray as xr

_MOST_USERS, _MOST_PACKETS, _LONGEST = 1_000_000, 50_000_000, 1e6
_STEP = 10.0
_LINK_RATE = Q(2, "Mbit/s")


def generate(
    model: str | Model | type | Mix | Shares,
    *,
    users: int,
    duration: Quantity,
    seed: int | np.random.SeedSequence,
    direction: str = "dl",
    link_rate: Quantity = _LINK_RATE,
    tcp: TCP | None = None,
) -> "xr.Dataset":
    """The packets that some users offer to the MAC (EMD section 10).

    Parameters
    ----------
    model : str, model, source class, Mix, or mapping from models to shares
        For example "voip", ``VoIP(codec="g729")``, "ngmn" or ``{"ftp": 0.2, "http": 0.8}``.
    users : int
        Each starts at a random point of its cycle, so the load is steady from time 0.
    duration : Quantity [time]
    seed : int or SeedSequence
    direction : {"dl", "ul"}
        In the uplink, HTTP, FTP and email users send their data.
    link_rate : Quantity [bit/s]
        HTTP, FTP and email wait for delivery: each user has a lossless link of this rate.
    tcp : TCP, optional
        The delays that those three meet besides.

    Returns
    -------
    Dataset over `packet`, in time order
        `user`, from 0; `time` in seconds; `size` in bytes, without the MAC's header and CRC; and
        `model`, an index into the names in its attribute `flag_meanings`.

    Examples
    --------
    >>> speech = generate("voip", users=10, duration=Q(10, "s"), seed=1)
    >>> np.unique(speech["size"]).tolist()
    [10, 36]
    """
    import xarray as xr

    mix = model if isinstance(model, Mix) else Mix(model)
    users = checks.whole("users", users, 1, _MOST_USERS)
    seconds = checks.magnitude("duration", duration, "s")
    if seconds > _LONGEST:
        raise ValueError(f"duration must be at most {_LONGEST:,.0f} s, got {duration}")
    direction = checks.choice("direction", direction, DIRECTIONS)
    checks.magnitude("link_rate", link_rate, "bit/s")
    if all(isinstance(member, FullBuffer) for member in mix.models):
        raise ValueError("a full buffer always has data, so it has no packet arrivals to generate")
    if not any(direction in member.directions for member in mix.models):
        raise ValueError(f"{mix.models[0].name} has no uplink traffic; use direction='dl'")

    sources = IdealSources(
        mix,
        np.zeros(users, int),
        directions=[direction],
        seed=seed,
        tcp=tcp,
        start_rates={direction: link_rate},
    )
    open_loop = {m.name: m.packet_rate(direction) for m in mix.models if isinstance(m, OpenLoop)}
    _check_count(seconds * sum(r * np.sum(sources.model == m) for m, r in open_loop.items()))
    batch = _collect(sources, direction, seconds)
    order = np.argsort(batch.time, kind="stable")
    user = batch.user[order]
    names, index = np.unique(sources.model, return_inverse=True)
    flags = {"flag_values": np.arange(len(names), dtype=np.int16), "flag_meanings": " ".join(names)}
    return xr.Dataset(
        {
            "user": ("packet", user, {"units": "1"}),
            "time": ("packet", batch.time[order], {"units": "s"}),
            "size": ("packet", batch.size[order].astype(np.int64), {"units": "byte"}),
            "model": ("packet", index.astype(np.int16)[user], {"units": "1", **flags}),
        },
        attrs={"direction": direction, "users": users, "duration_s": seconds},
    )


def _collect(sources: Sources, direction: str, seconds: float) -> Packets:
    batches, count = [], 0
    for until in [*np.arange(_STEP, seconds, _STEP).tolist(), seconds]:
        batches.append(sources.arrivals(direction, until))
        count += len(batches[-1].user)
        _check_count(count)
    return joined(batches)


def _check_count(packets: float) -> None:
    if packets > _MOST_PACKETS:
        raise ValueError(
            f"these users and this duration make more than {_MOST_PACKETS:,} packets; "
            "ask for fewer, or take them step by step from Sources"
        )
