"""Dropping users, and their geometry: EMD section 11."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ._arguments import Array, Q, Quantity, Seed, count, magnitude, require, scalar
from ._draws import branch
from .network import Links, Network, check_size

_NO_MARGIN = Q(0, "dB")
_NOISE_DENSITY = -174.0  # dBm/Hz
_LEAST_SHARE = 0.01  # of an even share of the area; a sector with less is given up


@dataclass(frozen=True, eq=False)
class Users(Links):
    """The users of one drop and their links, in order of serving sector."""

    position: Array
    """[user, 2] in metres."""
    serving: NDArray[np.int32]
    """[user]: the serving sector."""
    terminal: NDArray[np.int64]
    """[user]: the numbers that `Network.links` needs to follow these users as they move."""


def drop_users(
    network: Network, users_per_sector: int, *, selection_margin: Quantity = _NO_MARGIN, seed: Seed
) -> Users:
    """Drop users uniformly until each sector serves `users_per_sector`: section 11, steps 5 and 6.

    A user within the network's `min_distance` of a site, or whose sector is full, is dropped
    again. The server is drawn evenly from the sectors within `selection_margin` of the strongest.
    """
    require("network", network, Network)
    layout, wanted = network.layout, count("users_per_sector", users_per_sector)
    margin = scalar("selection_margin", selection_margin, "dB", ge=0)
    least_ratio = 10 ** (-margin / 10) * (1 - 1e-12)
    check_size("users_per_sector", wanted, links_each=layout.sectors**2)
    if network.min_distance >= layout.site_distance / 2:
        raise ValueError(
            f"min_distance, {network.min_distance:g} m, must be less than half of "
            f"site_distance, {layout.site_distance:g} m"
        )
    rng = np.random.default_rng(branch(seed, "users"))
    batch = 8 * max(layout.sectors, 32)
    position = np.empty((layout.sectors, wanted, 2))
    terminal = np.empty((layout.sectors, wanted), np.int64)
    offered = np.zeros(layout.sectors, np.int64)
    tried = 0
    while offered.min() < wanted:
        if tried > 500 * layout.sectors and offered.min() < _LEAST_SHARE * tried / layout.sectors:
            raise ValueError(
                f"sector {offered.argmin()} is the strongest at only {offered.min()} of {tried} "
                "places, so it cannot be filled: reduce the shadowing or its distance, or "
                "min_distance"
            )
        place, number = layout.scatter(batch, rng), tried + np.arange(batch)
        tried += batch
        links = network.links(place, number)
        eligible = links.gain >= least_ratio * links.gain.max(axis=1, keepdims=True)
        pick = rng.integers(eligible.sum(axis=1))
        server = (eligible.cumsum(axis=1) > pick[:, None]).argmax(axis=1)
        allowed = np.flatnonzero(links.distance.min(axis=1) >= network.min_distance)
        queue = allowed[np.argsort(server[allowed], kind="stable")]
        sector = server[queue]
        seat = offered[sector] + np.arange(len(queue)) - np.searchsorted(sector, sector)
        free = seat < wanted
        position[sector[free], seat[free]] = place[queue[free]]
        terminal[sector[free], seat[free]] = number[queue[free]]
        offered += np.bincount(sector, minlength=layout.sectors)

    places, numbers = position.reshape(-1, 2), terminal.ravel()
    serving = np.repeat(np.arange(layout.sectors, dtype=np.int32), wanted)
    links = network.links(places, numbers)
    return Users(**vars(links), position=places, serving=serving, terminal=numbers)


def noise_power(bandwidth: Quantity, noise_figure: Quantity) -> Quantity:
    """Thermal noise of -174 dBm/Hz in `bandwidth`, raised by the receiver's `noise_figure`; dBm."""
    hertz = magnitude("bandwidth", bandwidth, "Hz", gt=0)
    figure = magnitude("noise_figure", noise_figure, "dB", ge=0)
    return Q(_NOISE_DENSITY + 10 * np.log10(hertz) + figure, "dBm")


def geometry(
    gain: Array,
    serving: NDArray[np.int32],
    *,
    power: Quantity,
    noise: Quantity,
    cochannel: NDArray[np.bool_] | None = None,
) -> Array:
    """[user], linear: the serving sector's power over that of the others plus noise.

    Parameters
    ----------
    gain : array [user, sector]
        Linear, as in `Links`.
    serving : array [user]
    power : Quantity [power]
        Sent by each sector; one value, or one for each.
    noise : Quantity [power]
        In the band that a sector uses.
    cochannel : array [sector, sector], optional
        Which sectors interfere with each other; all by default.
    """
    if hasattr(gain, "units") or np.ndim(gain) != 2:
        raise ValueError("gain must be a plain array [user, sector], in linear scale")
    gain, serving = np.asarray(gain, float), np.asarray(serving)
    users, sectors = gain.shape
    if not np.all((gain >= 0) & (gain < np.inf)):
        raise ValueError("gain must be finite and not negative: it is linear, not in dB")
    if not (
        serving.shape == (users,)
        and serving.dtype.kind in "iu"
        and np.all((serving >= 0) & (serving < sectors))
    ):
        raise ValueError(
            f"serving needs a sector from 0 to {sectors - 1} for each of {users} users"
        )
    watts = magnitude("power", power, "W", gt=0)
    if watts.shape not in ((), (sectors,)):
        raise ValueError(f"give one power or {sectors}, got the shape {watts.shape}")
    if cochannel is not None and np.shape(cochannel) != (sectors, sectors):
        raise ValueError(f"cochannel must be {sectors} by {sectors}, got {np.shape(cochannel)}")
    received = gain * watts
    own = np.arange(users), serving
    signal = received[own]
    received[own] = 0
    if cochannel is not None:
        received *= np.asarray(cochannel)[serving]
    return np.asarray(signal / (received.sum(axis=1) + scalar("noise", noise, "W", gt=0)))
