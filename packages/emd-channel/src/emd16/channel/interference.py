"""Interference from other sectors, frame by frame (EMD section 12)."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from emd16.channel._jit import frame_kernel
from emd16.channel._vectors import add_product, prefetch

Array = NDArray[Any]


_AHEAD = 16  # links whose fading is on its way from memory


class Fading(Protocol):
    """Fading of the links `user * sectors + sector`; link i's values are in row `rows[i]`."""

    def response(self, frame: int, links: Array, /) -> tuple[Array, Array]:
        """float32 (row, rx, tx, re/im, tone), and the rows."""

    def power(self, frame: int, links: Array, /) -> tuple[Array, Array]:
        """float32 (row, tone): the mean of |H|^2 over antenna pairs; and the rows."""

    def wideband_power(self, frame: int, links: Array, /) -> Array:
        """float32 (link,): the mean of that over the tones."""
        power, rows = self.power(frame, links)
        means: Array = power[rows].mean(axis=1)
        return means

    def flat_power(self, frame: int, users: Array, /) -> Array:
        """float32 (user, sector): flat Rayleigh power."""


class Interference:
    """Sums what each receiver gets from the transmitters of other sectors.

    Each user's links to its `strong` strongest other sectors fade with frequency, and the rest
    are flat. Powers are kept for cells: cell `c` lies on tone `c % tones`.

    In the downlink the senders are all sectors and the receivers are the users that a call
    names; in the uplink it is the other way round.
    """

    def __init__(self, fading: Fading, users: int, sectors: int, strong: int, uplink: bool) -> None:
        self._fading, self._uplink = fading, uplink
        self._weak_gain = np.zeros((users, sectors), np.float32)
        self._strong_gain = np.zeros((users, min(strong, sectors - 1)), np.float32)
        self._strong = np.zeros(self._strong_gain.shape, np.int32)

    def set_gains(self, users: Array, gain: Array) -> None:
        """Set these users' slow linear gains, (user, sector), with 0 where nothing interferes."""
        strongest = np.argsort(-gain, axis=1, kind="stable")[:, : self._strong_gain.shape[1]]
        self._strong_gain[users] = np.take_along_axis(gain, strongest, axis=1)
        self._strong[users] = strongest
        self._weak_gain[users] = gain
        self._weak_gain[users[:, None], strongest] = 0

    def power(self, frame: int, users: Array, sent: Array) -> Array:
        """Power on one antenna, (receiver, cell), from the power `sent`, (sender, cell)."""
        total, links = self._weak(frame, users, sent)
        faded, rows = self._fading.power(frame, links)
        _add_power(users, self._strong, self._strong_gain, faded, rows, sent, self._uplink, total)
        return total

    def covariance(self, frame: int, users: Array, sent: Array) -> Array:
        """The same between antennas, complex64 (receiver, cell, rx, rx), as in equation (76).

        A sender spreads its power evenly and independently over its antennas.
        """
        white, links = self._weak(frame, users, sent)
        h, rows = self._fading.response(frame, links)
        total: Array = white[..., None, None] * np.eye(h.shape[1], dtype=np.complex64)
        _add_covariance(users, self._strong, self._strong_gain, h, rows, sent, self._uplink, total)
        return total

    def wideband_gains(self, frame: int, users: Array) -> Array:
        """(user, sector): each link's gain in this frame, as a mean over the tones."""
        coupling, links = self._flat_gains(frame, users)
        faded = self._fading.wideband_power(frame, links)
        _fill_in_strong(users, self._strong, self._strong_gain, faded, coupling)
        return coupling

    def _weak(self, frame: int, users: Array, sent: Array) -> tuple[Array, Array]:
        coupling, links = self._flat_gains(frame, users)
        return (coupling.T if self._uplink else coupling) @ sent, links

    def _flat_gains(self, frame: int, users: Array) -> tuple[Array, Array]:
        """The weak links' gains in this frame, and the numbers of the strong links."""
        flat = self._fading.flat_power(frame, users.astype(np.int32))
        coupling = np.zeros(flat.shape, np.float32)
        links = np.empty(len(users) * self._strong.shape[1], np.int32)
        _select(users, self._weak_gain, flat, self._strong, coupling, links)
        return coupling, links


@frame_kernel
def _select(
    users: Array, weak_gain: Array, flat: Array, strong: Array, coupling: Array, links: Array
) -> None:
    for i, user in enumerate(users):
        add_product(coupling[i], 1, weak_gain[user], flat[i])
        for k in range(strong.shape[1]):
            links[i * strong.shape[1] + k] = user * weak_gain.shape[1] + strong[user, k]


@frame_kernel
def _fill_in_strong(users: Array, strong: Array, gain: Array, faded: Array, out: Array) -> None:
    for i, user in enumerate(users):
        sectors, slow, fast, row = strong[user], gain[user], faded[i * strong.shape[1] :], out[i]
        for k in range(len(sectors)):
            row[np.uint32(sectors[k])] = slow[k] * fast[k]


@frame_kernel
def _add_power(
    users: Array,
    strong: Array,
    gain: Array,
    faded: Array,
    rows: Array,
    sent: Array,
    uplink: bool,
    total: Array,
) -> None:
    link = 0
    for i, user in enumerate(users):
        for k in range(strong.shape[1]):
            prefetch(faded[rows[min(link + _AHEAD, len(rows) - 1)]])
            receiver, sender = (strong[user, k], i) if uplink else (i, strong[user, k])
            out, power, fast = total[receiver], sent[sender], faded[rows[link]]
            first, link = 0, link + 1
            while first < len(out):
                add_product(out[first:], gain[user, k], fast, power[first:])
                first += len(fast)


@frame_kernel
def _add_covariance(
    users: Array,
    strong: Array,
    gain: Array,
    h: Array,
    rows: Array,
    sent: Array,
    uplink: bool,
    total: Array,
) -> None:
    _, antennas, tx, _, tones = h.shape
    for i in range(len(users)):
        for k in range(strong.shape[1]):
            receiver, sender = (strong[users[i], k], i) if uplink else (i, strong[users[i], k])
            link = h[rows[i * strong.shape[1] + k]]
            for cell in range(sent.shape[1]):
                power, tone = gain[users[i], k] * sent[sender, cell] / tx, cell % tones
                for t in range(tx if power else 0):
                    for a in range(antennas):
                        left = power * complex(link[a, t, 0, tone], link[a, t, 1, tone])
                        for b in range(antennas):
                            right = complex(link[b, t, 0, tone], -link[b, t, 1, tone])
                            total[receiver, cell, a, b] += left * right
