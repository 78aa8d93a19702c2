"""Sources with independent gaps between packets: gaming, Poisson and constant rate."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from . import checks
from .checks import Q, Quantity
from .distributions import Floats, exponential, extreme
from .draws import Draws
from .model import REAL_TIME, Flow, OpenLoop
from .packets import NO_PACKETS, Packets, joined, packets

LARGEST_PACKET = 65_535

# Table 41: a and b of the gap in milliseconds, and of the size in bytes.
_GAMING_GAP = {"dl": (50, 4.5), "ul": (40, 6)}
_GAMING_SIZE = {"dl": (330, 82), "ul": (45, 5.7)}
_GAMING_START = 0.040
_COMPRESSED_UDP = 2

_START, _GAP, _SIZE = range(3)

_Sampler = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Gaming(OpenLoop):
    """A first-person shooter (EMD section 10.6, Table 41)."""

    name = "gaming"
    service_class = REAL_TIME
    delay_bound = 0.050

    def packet_rate(self, direction: str) -> float:
        return 1000 / _GAMING_GAP[direction][0]

    def flow(self, draws: Draws, direction: str) -> Flow:
        return _Renewal(
            draws,
            first=draws.uniform(_START) * _GAMING_START,
            gap=lambda u: extreme(u, *_GAMING_GAP[direction]) / 1000,
            size=lambda u: extreme(u, *_GAMING_SIZE[direction]) + _COMPRESSED_UDP,
            rate=self.packet_rate(direction),
        )


@dataclass(frozen=True, kw_only=True)
class _EqualPackets(OpenLoop):
    packet_bytes: int = 1000
    rate: Quantity = field(default_factory=lambda: Q(100, "kbit/s"))

    def __post_init__(self) -> None:
        checks.whole("packet_bytes", self.packet_bytes, 1, LARGEST_PACKET)
        checks.magnitude("rate", self.rate, "bit/s", zero=True)

    def packet_rate(self, direction: str) -> float:
        return float(self.rate.m_as("bit/s")) / (8 * self.packet_bytes)

    def _flow(self, draws: Draws, rate: float, first: _Sampler, gap: _Sampler) -> Flow:
        """`first` and `gap` are in units of the mean gap."""
        if rate == 0:
            return lambda until: NO_PACKETS
        return _Renewal(
            draws,
            first=first(draws.uniform(_START)) / rate,
            gap=lambda u: gap(u) / rate,
            size=lambda u: np.full_like(u, self.packet_bytes),
            rate=rate,
        )


class Poisson(_EqualPackets):
    """Packets of one size at exponential intervals: not in the EMD, but what theory assumes.

    Parameters
    ----------
    packet_bytes : int
    rate : Quantity [bit/s]
        Offered by each user in each direction: 100 kbit/s by default. It may be zero.
    """

    name = "poisson"

    def flow(self, draws: Draws, direction: str) -> Flow:
        def gap(u: Floats) -> Floats:
            return exponential(u, 1)

        return self._flow(draws, self.packet_rate(direction), first=gap, gap=gap)


class ConstantRate(_EqualPackets):
    """Packets of one size at equal intervals, from a random phase. Options as for `Poisson`."""

    name = "constant-rate"

    def flow(self, draws: Draws, direction: str) -> Flow:
        return self._flow(draws, self.packet_rate(direction), first=lambda u: u, gap=np.ones_like)


class _Renewal:
    def __init__(
        self, draws: Draws, *, first: Floats, gap: _Sampler, size: _Sampler, rate: float
    ) -> None:
        self._draws, self._gap, self._size = draws, gap, size
        self._next = first
        self._made = np.zeros(len(draws), np.int64)
        # A fixed batch keeps the rounding of the sums apart from how the caller steps.
        self._batch = np.arange(int(np.clip(rate / 8, 8, 256)))[:, None]

    def __call__(self, until: float) -> Packets:
        batches = []
        while len(due := np.flatnonzero(self._next <= until)):
            draws, index = self._draws[due], self._made[due] + self._batch
            gaps = self._gap(draws.uniform(_GAP, index))
            times = np.cumsum(np.vstack([self._next[due], gaps]), axis=0)
            batches.append(packets(due, times[:-1], self._size(draws.uniform(_SIZE, index))))
            self._next[due] = times[-1]
            self._made[due] += len(self._batch)
        return joined(batches)
