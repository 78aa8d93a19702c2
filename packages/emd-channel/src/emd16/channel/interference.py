"""Interference from other sectors, frame by frame (EMD section 12)."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from emd16.channel._jit import frame_kernel
from emd16.channel._vectors import add_product, multiply, prefetch, sum_product

Array = NDArray[Any]


_AHEAD = 16  # links whose fading is on its way from memory


def mean_over_tones(power: Array, rows: Array | slice) -> Array:
    """`power[rows].mean(axis=1)`, as a product, which is several times quicker."""
    means: Array = power[rows] @ np.full(power.shape[1], 1 / power.shape[1], np.float32)
    return means


class Fading(Protocol):
    """Fading of the links `user * sectors + sector`; link i's values are in row `rows[i]`."""

    fixed_rows: bool = False
    """Whether `response` always returns the same channels, and only the rows change."""

    def response(self, frame: int, links: Array, /) -> tuple[Array, Array]:
        """float32 (row, rx, tx, re/im, tone), and the rows."""

    def power(self, frame: int, links: Array, /) -> tuple[Array, Array]:
        """float32 (row, tone): the mean of |H|^2 over antenna pairs; and the rows."""

    def wideband_power(self, frame: int, links: Array, /) -> Array:
        """float32 (link,): the mean of that over the tones."""
        return mean_over_tones(*self.power(frame, links))

    def flat_power(self, frame: int, users: Array, /) -> tuple[Array, Array]:
        """float32 (row, sector): flat Rayleigh power; and each user's row."""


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
        coupling = self._weak_gains(frame, users)
        faded = self._fading.wideband_power(frame, self._strong_links(users))
        _fill_in_strong(users, self._strong, self._strong_gain, faded, coupling)
        return coupling

    def wideband_power(self, frame: int, users: Array, sent: Array) -> Array:
        """`wideband_gains(frame, users) @ sent`, without that matrix's trip through memory."""
        total = np.empty(len(users), np.float32)
        _sum_weak(users, self._weak_gain, *self._fading.flat_power(frame, users), sent, total)
        faded = self._fading.wideband_power(frame, self._strong_links(users))
        _add_strong(users, self._strong, self._strong_gain, faded, sent, total)
        return total

    def _weak(self, frame: int, users: Array, sent: Array) -> tuple[Array, Array]:
        coupling = self._weak_gains(frame, users)
        return (coupling.T if self._uplink else coupling) @ sent, self._strong_links(users)

    def _weak_gains(self, frame: int, users: Array) -> Array:
        coupling = np.empty((len(users), self._weak_gain.shape[1]), np.float32)
        _fade_weak(users, self._weak_gain, *self._fading.flat_power(frame, users), coupling)
        return coupling

    def _strong_links(self, users: Array) -> Array:
        links = np.empty(len(users) * self._strong.shape[1], np.int32)
        _number_links(users, self._strong, self._weak_gain.shape[1], links)
        return links


@frame_kernel
def _number_links(users: Array, strong: Array, sectors: int, out: Array) -> None:
    for i, user in enumerate(users):
        own, links = strong[user], out[i * strong.shape[1] :]
        for k in range(len(own)):
            links[k] = user * sectors + own[k]


@frame_kernel
def _fade_weak(users: Array, gain: Array, flat: Array, rows: Array, out: Array) -> None:
    for i, user in enumerate(users):
        prefetch(flat[rows[min(i + _AHEAD, len(rows) - 1)]])
        multiply(out[i], gain[user], flat[rows[i]])


@frame_kernel
def _sum_weak(users: Array, gain: Array, flat: Array, rows: Array, sent: Array, out: Array) -> None:
    for i, user in enumerate(users):
        prefetch(flat[rows[min(i + _AHEAD, len(rows) - 1)]])
        out[i] = sum_product(gain[user], flat[rows[i]], sent)


@frame_kernel
def _fill_in_strong(users: Array, strong: Array, gain: Array, faded: Array, out: Array) -> None:
    for i, user in enumerate(users):
        sectors, slow, fast, row = strong[user], gain[user], faded[i * strong.shape[1] :], out[i]
        for k in range(len(sectors)):
            row[np.uint32(sectors[k])] = slow[k] * fast[k]


@frame_kernel
def _add_strong(
    users: Array, strong: Array, gain: Array, faded: Array, sent: Array, out: Array
) -> None:
    for i, user in enumerate(users):
        sectors, slow, fast, total = strong[user], gain[user], faded[i * strong.shape[1] :], out[i]
        for k in range(len(sectors)):
            total += slow[k] * fast[k] * sent[np.uint32(sectors[k])]
        out[i] = total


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
