"""Interference from other sectors, frame by frame (EMD section 12)."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from emd16.channel._jit import frame_kernel

Array = NDArray[Any]


class Fading(Protocol):
    """Fading of the links `user * sectors + sector`; link i's values are in row `rows[i]`."""

    def response(self, frame: int, links: Array, /) -> tuple[Array, Array]:
        """float32 (row, rx, tx, re/im, tone), and the rows."""

    def power(self, frame: int, links: Array, /) -> tuple[Array, Array]:
        """float32 (row, tone): the mean of |H|^2 over antenna pairs; and the rows."""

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
        self._strong_links = np.zeros(self._strong_gain.shape, np.int32)

    def set_gains(self, users: Array, gain: Array) -> None:
        """Set these users' slow linear gains, (user, sector), with 0 where nothing interferes."""
        strongest = np.argsort(-gain, axis=1, kind="stable")[:, : self._strong_gain.shape[1]]
        self._strong_gain[users] = np.take_along_axis(gain, strongest, axis=1)
        self._strong_links[users] = users[:, None] * gain.shape[1] + strongest
        self._weak_gain[users] = gain
        self._weak_gain[users[:, None], strongest] = 0

    def power(self, frame: int, users: Array, sent: Array) -> Array:
        """Power on one antenna, (receiver, cell), from the power `sent`, (sender, cell)."""
        total = self._weak(frame, users, sent)
        links = self._strong_links.take(users, axis=0)
        faded, rows = self._fading.power(frame, links.ravel())
        sector = links % self._weak_gain.shape[1]
        _add_power(users, sector, self._strong_gain, faded, rows, sent, self._uplink, total)
        return total

    def covariance(self, frame: int, users: Array, sent: Array) -> Array:
        """The same between antennas, complex64 (receiver, cell, rx, rx), as in equation (76).

        A sender spreads its power evenly and independently over its antennas.
        """
        white = self._weak(frame, users, sent)
        links = self._strong_links.take(users, axis=0)
        h, rows = self._fading.response(frame, links.ravel())
        total: Array = white[..., None, None] * np.eye(h.shape[1], dtype=np.complex64)
        sector = links % self._weak_gain.shape[1]
        _add_covariance(users, sector, self._strong_gain, h, rows, sent, self._uplink, total)
        return total

    def _weak(self, frame: int, users: Array, sent: Array) -> Array:
        coupling = self._weak_gain.take(users, axis=0)
        coupling *= self._fading.flat_power(frame, users)
        total: Array = (coupling.T if self._uplink else coupling) @ sent
        return total


@frame_kernel
def _add_power(
    users: Array,
    sector: Array,
    gain: Array,
    faded: Array,
    rows: Array,
    sent: Array,
    uplink: bool,
    total: Array,
) -> None:
    tones = faded.shape[1]
    for i in range(len(users)):
        for k in range(sector.shape[1]):
            receiver, sender = (sector[i, k], i) if uplink else (i, sector[i, k])
            slow, fast = gain[users[i], k], faded[rows[i * sector.shape[1] + k]]
            for first in range(0, sent.shape[1], tones):
                out, power = total[receiver, first:], sent[sender, first:]
                for tone in range(tones):
                    out[tone] += slow * fast[tone] * power[tone]


@frame_kernel
def _add_covariance(
    users: Array,
    sector: Array,
    gain: Array,
    h: Array,
    rows: Array,
    sent: Array,
    uplink: bool,
    total: Array,
) -> None:
    _, antennas, tx, _, tones = h.shape
    for i in range(len(users)):
        for k in range(sector.shape[1]):
            receiver, sender = (sector[i, k], i) if uplink else (i, sector[i, k])
            link = h[rows[i * sector.shape[1] + k]]
            for cell in range(sent.shape[1]):
                power, tone = gain[users[i], k] * sent[sender, cell] / tx, cell % tones
                for t in range(tx if power else 0):
                    for a in range(antennas):
                        left = power * complex(link[a, t, 0, tone], link[a, t, 1, tone])
                        for b in range(antennas):
                            right = complex(link[b, t, 0, tone], -link[b, t, 1, tone])
                            total[receiver, cell, a, b] += left * right
