"""Voice over IP, EMD section 10.3."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from . import checks
from ._jit import kernel
from .distributions import laplace
from .draws import Draws
from .model import VOICE, Flow, OpenLoop
from .packets import NO_PACKETS, Packets

_FRAME = 0.020
_TRANSITION = 0.016
_SILENCE_FRAMES = 8
_JITTER_SCALE, _JITTER_LIMIT = 5.11e-3, 0.080

# Table 36: payload in speech and in silence; headers by IP version and compression.
_PAYLOAD = {"amr": (33, 7), "g729": (20, 0)}
_HEADERS = {(4, True): 3, (6, True): 5, (4, False): 40, (6, False): 60}

_PHASE, _FIRST_STATE, _SILENCE_CLOCK, _FLIP, _JITTER = range(5)


@dataclass(frozen=True, kw_only=True)
class VoIP(OpenLoop):
    """Speech from a two-state Markov chain (EMD section 10.3, Tables 36 to 38).

    Parameters
    ----------
    codec : {"amr", "g729"}
        AMR at 12.2 kbit/s sends a silence descriptor every 160 ms; G.729 sends none.
    ip_version : {4, 6}
    header_compression : bool
        Whether the RTP, UDP and IP headers shrink from 40 (60) to 3 (5) bytes.
    jitter : bool
        Whether downlink packets have the Laplacian network jitter of Table 37.
    """

    codec: str = "amr"
    ip_version: int = 4
    header_compression: bool = True
    jitter: bool = True

    name = "voip"
    service_class = VOICE
    delay_bound = 0.050
    period = _FRAME

    def __post_init__(self) -> None:
        codec = self.codec.replace(".", "") if isinstance(self.codec, str) else self.codec
        object.__setattr__(self, "codec", checks.choice("codec", codec, _PAYLOAD))
        if self.ip_version not in (4, 6):
            raise ValueError(f"ip_version must be 4 or 6, got {self.ip_version!r}")
        checks.flag("header_compression", self.header_compression)
        checks.flag("jitter", self.jitter)

    def packet_rate(self, direction: str) -> float:
        return (1 + 1 / _SILENCE_FRAMES) / (2 * _FRAME)

    def flow(self, draws: Draws, direction: str) -> Flow:
        headers = _HEADERS[self.ip_version, self.header_compression]
        speech, silence = (size + headers if size else 0 for size in _PAYLOAD[self.codec])
        return _Talkers(draws, speech, silence, jitter=self.jitter and direction == "dl")


class _Talkers:
    """Frame 0 lies far enough before time 0 that no jitter could bring an earlier one past it."""

    def __init__(self, draws: Draws, speech: int, silence: int, *, jitter: bool) -> None:
        self._draws = draws
        self._sizes = speech, silence
        self._reach = _JITTER_LIMIT if jitter else 0.0
        self._origin = draws.uniform(_PHASE) * _FRAME - _JITTER_LIMIT
        self._talking = draws.uniform(_FIRST_STATE) < 0.5
        self._clock = (draws.uniform(_SILENCE_CLOCK) * _SILENCE_FRAMES).astype(np.int64)
        self._frames_made = 0

    def __call__(self, until: float) -> Packets:
        stop = math.floor((until + self._reach + _JITTER_LIMIT) / _FRAME) + 1
        if stop <= self._frames_made:
            return NO_PACKETS
        frames = np.arange(self._frames_made, stop)
        self._frames_made = stop
        flips = self._draws.uniform(_FLIP, frames[:, None]) < _TRANSITION
        user, frame, size = _speak(frames, flips, self._talking, self._clock, *self._sizes)
        time = self._origin.take(user) + frame * _FRAME
        if self._reach:
            time += laplace(self._draws[user].uniform(_JITTER, frame), _JITTER_SCALE, self._reach)
        return Packets(user, time, size, np.zeros(len(user), np.int64))


@kernel
def _speak(
    frames: NDArray[np.int64],
    flips: NDArray[np.bool_],
    talking: NDArray[np.bool_],
    clock: NDArray[np.int64],
    speech: int,
    silence: int,
) -> tuple[NDArray[np.int32], NDArray[np.int64], NDArray[np.int32]]:
    """Step the chains in `talking` by `flips` (frame, user): each packet's user, frame and size."""
    user, size = np.empty(flips.size, np.int32), np.empty(flips.size, np.int32)
    frame = np.empty(flips.size, np.int64)
    sizes = np.empty(len(talking), np.int32)
    count = np.uint64(0)
    for row, number in enumerate(frames):
        tick = number % _SILENCE_FRAMES
        for u in range(len(talking)):
            talking[u] ^= flips[row, u]
            sizes[u] = speech if talking[u] else silence if clock[u] == tick else 0
        first = count
        for u in range(len(talking)):  # without a branch, which would be a coin toss
            user[count], size[count] = u, sizes[u]
            count += np.uint64(sizes[u] > 0)
        frame[first:count] = number
    return user[:count], frame[:count], size[:count]
