"""A single-frequency network: many sectors send the same OFDM symbols (EMD 13.2.4).

Like `Network.links`, this works on plain arrays, in SI units and linear scale.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emd16.channel._arguments import Quantity, Seed, scalar
from emd16.channel._jit import frame_kernel
from emd16.channel._vectors import add_product, prefetch
from emd16.channel.fading.profiles import Profile
from emd16.channel.interference import Fading
from emd16.channel.pathloss.model import SPEED_OF_LIGHT

__all__ = ["Arrivals", "SingleFrequencyChannel", "arrivals"]

Array = NDArray[Any]

_AHEAD = 2  # links whose fading is on its way from memory


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Each link's mean power, [user, sector], as three parts that add up to it."""

    useful: Array
    late: Array
    """From the zone, but lost to interference between symbols and between subcarriers."""
    outside: Array
    """From sectors that send something else."""
    delay: Array
    """In seconds after the zone's first arrival."""

    def sinr(self, noise: float) -> Array:
        """[user]: without fast fading, on one antenna, with `noise` in the powers' unit."""
        disturbance = (self.late + self.outside).sum(axis=1) + noise
        return np.asarray(self.useful.sum(axis=1) / disturbance)


def arrivals(
    power: Array,
    distance: Array,
    zone: Array,
    *,
    prefix: Quantity,
    subcarrier_spacing: Quantity,
    profiles: Sequence[Profile] = (),
    profile: Array | int = 0,
) -> Arrivals:
    """Split what users receive into signal and interference.

    A receiver's window starts one prefix after the zone's first arrival. An echo that comes `e`
    later than that fills the share `c = 1 - e * subcarrier_spacing` of the window with the right
    symbol. Then `c**2` of its power is signal, and the rest is interference.

    Parameters
    ----------
    power, distance : array [user, sector]
        The mean received power, in any linear unit, and the length of the path in metres.
    zone : bool array [sector]
        Which sectors send the service.
    prefix : Quantity [time]
    subcarrier_spacing : Quantity [frequency]
    profiles, profile : sequence of Profile, int or int array [user, sector]
        Delay lines whose taps add to the paths' delays, and the index of each link's.
    """
    guard = scalar("prefix", prefix, "s", ge=0)
    spacing = scalar("subcarrier_spacing", subcarrier_spacing, "Hz", gt=0)
    power, distance, zone = np.asarray(power), np.asarray(distance), np.asarray(zone)
    if power.ndim != 2 or distance.shape != power.shape or zone.shape != power.shape[1:]:
        raise ValueError(
            "power and distance must be [user, sector] and zone [sector], got the shapes "
            f"{power.shape}, {distance.shape} and {zone.shape}"
        )
    if zone.dtype != bool or not zone.any():
        raise ValueError("zone must hold a boolean for each sector, and at least one True")
    if not all(np.all(np.isfinite(values) & (values >= 0)) for values in (power, distance)):
        raise ValueError("power and distance must be finite and not negative; power is linear")
    lines = [(each.delay, each.power) for each in profiles] or [(np.zeros(1), np.ones(1))]
    if not np.isin(profile, np.arange(len(lines))).all():
        raise ValueError(f"profile must hold indices of the {len(lines)} profiles")

    delay = (distance - distance[:, zone].min(axis=1, keepdims=True)) / SPEED_OF_LIGHT
    lost = np.zeros(power.shape)
    for number, (tap_delay, tap_power) in enumerate(lines):
        links = np.broadcast_to(profile, power.shape) == number
        excess = delay[links] - guard - tap_delay.min()
        lost[links] = sum(
            share * (1 - np.clip(1 - (excess + tap) * spacing, 0, 1) ** 2)
            for tap, share in zip(tap_delay, tap_power, strict=True)
        )
    late = power * zone * np.minimum(lost, 1)
    return Arrivals(power * zone - late, late, power * ~zone, delay)


class SingleFrequencyChannel:
    """The sum of the zone's faded links to some users, each link turned by its own delay.

    A user's `strong` strongest links are summed, and the weakest of them also carries the power
    of all the rest: a sum of independent Rayleigh links is itself one. At most two transmit
    antennas are used. `frequencies` are those of the fading's tones, in Hz.
    """

    def __init__(
        self,
        fading: Fading,
        arrived: Arrivals,
        users: Array,
        frequencies: Array,
        *,
        strong: int,
        seed: Seed,
    ) -> None:
        useful, sectors = arrived.useful[users], arrived.useful.shape[1]
        count = min(strong, np.count_nonzero(useful, axis=1).max())
        chosen = np.argsort(-useful, axis=1, kind="stable")[:, :count]
        share = np.take_along_axis(useful, chosen, axis=1) / useful.sum(axis=1, keepdims=True)
        share[:, -1] += np.maximum(1 - share.sum(axis=1), 0)
        delay = np.take_along_axis(arrived.delay[users], chosen, axis=1)
        # The sectors share their timing, but not the phase of their carriers.
        carrier = np.random.default_rng(seed).random(useful.shape)
        turns = np.take_along_axis(carrier, chosen, axis=1)[..., None]
        turns = turns - delay[..., None] * frequencies
        weights = np.sqrt(share)[..., None] * np.exp(2j * np.pi * turns)
        self._weights = np.stack([weights.real, weights.imag], axis=2, dtype=np.float32)
        self._links = (users[:, None] * sectors + chosen).astype(np.int32).ravel()
        self._fading = fading

    def response(self, frame: int) -> Array:
        """float32 (user, rx, tx, re/im, tone), of mean power 1."""
        h, rows = self._fading.response(frame, self._links)
        _, rx, tx, _, tones = h.shape
        total = np.zeros((len(self._weights), rx, min(tx, 2), 2, tones), np.float32)
        _add_links(h, rows, self._weights, total)
        return total


@frame_kernel
def _add_links(h: Array, rows: Array, weights: Array, total: Array) -> None:
    users, links, _, _ = weights.shape
    for user in range(users):
        for k in range(links):
            prefetch(h[rows[min(user * links + k + _AHEAD, len(rows) - 1)]])
            link, cos, sin = h[rows[user * links + k]], weights[user, k, 0], weights[user, k, 1]
            for rx in range(total.shape[1]):
                for tx in range(total.shape[2]):
                    real, imag, out = link[rx, tx, 0], link[rx, tx, 1], total[user, rx, tx]
                    add_product(out[0], 1, cos, real)
                    add_product(out[1], 1, cos, imag)
                    add_product(out[0], -1, sin, imag)
                    add_product(out[1], 1, sin, real)
