"""Video: streaming (EMD section 10.4), telephony (10.5) and traces (appendix L)."""

import math
import os
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from . import checks
from .distributions import Floats, lognormal_with, pareto, weibull
from .draws import Draws
from .model import REAL_TIME, Flow, OpenLoop
from .packets import NO_PACKETS, Packets, packets
from .playback import BUFFER, frame_tag
from .traces import Trace, read_trace, synthetic_traces

_MTU = 1500
_SLICES = 8
_GROUP_OF_PICTURES = np.array(list("IBBPBBPBBPBB"))  # Table 40: N = 12, M = 3

_PHASE, _SIZE, _GAP, _FIRST_FRAME, _TRACE = range(5)

_Integers = NDArray[np.int64]
_Cutter = Callable[[_Integers, Floats], Packets]
"""Makes the packets of frames, given their numbers (frame, 1) and start times (frame, user)."""


@dataclass(frozen=True, kw_only=True)
class Video(OpenLoop):
    """Frames at a steady rate, each of them a packet call."""

    header_bytes: int = 28

    service_class = REAL_TIME
    buffered: ClassVar[bool] = True
    """Whether the receiver plays from the de-jitter buffer of section 10.4.

    :meta private:
    """

    def __post_init__(self) -> None:
        checks.whole("header_bytes", self.header_bytes, 0, 200)

    @abstractmethod
    def frame_period(self, draws: Draws) -> Floats:
        """Seconds between the frames of each user.

        :meta private:
        """

    @abstractmethod
    def _cutter(self, draws: Draws) -> _Cutter: ...

    def flow(self, draws: Draws, direction: str) -> Flow:
        return _Frames(draws, self.frame_period(draws), self._cutter(draws))

    def _datagrams(self, frame: _Integers, start: Floats, size: Floats | _Integers) -> Packets:
        """Cut frames into packets of at most the MTU, which all arrive with their frame."""
        room = _MTU - self.header_bytes
        whole = packets(np.arange(start.shape[1]), start, np.maximum(np.rint(size), 1), frame)
        pieces = -(-whole.size // room)
        user, time, total, number = (np.repeat(np.asarray(column), pieces) for column in whole)
        piece = np.arange(len(user)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
        payload = np.minimum(total - piece * room, room)
        return packets(user, time, payload + self.header_bytes, frame_tag(number, total, payload))


class VideoStreaming(Video):
    """Near-real-time video at 64 kbit/s, downlink only (EMD section 10.4, Table 39).

    Parameters
    ----------
    header_bytes : int
        Added to each packet. The default is IPv4 and UDP.
    """

    name = "video-streaming"
    directions = ("dl",)
    delay_bound = BUFFER

    def packet_rate(self, direction: str) -> float:
        return 10 * _SLICES

    def frame_period(self, draws: Draws) -> Floats:
        return np.full(len(draws), 0.1)

    def _cutter(self, draws: Draws) -> _Cutter:
        def slices(frame: _Integers, start: Floats) -> Packets:
            index = frame * _SLICES + np.arange(_SLICES)[:, None, None]
            size = np.rint(pareto(draws.uniform(_SIZE, index), 1.2, 40, 250))
            gap = pareto(draws.uniform(_GAP, index), 1.2, 2.5e-3, 12.5e-3)
            gap[0] = 0
            tag = frame_tag(frame, size.sum(axis=0), size)
            time = start + gap.cumsum(axis=0)
            return packets(np.arange(len(draws)), time, size + self.header_bytes, tag)

        return slices


class VideoTelephony(Video):
    """MPEG-4 at 110 kbit/s each way (EMD section 10.5, Table 40). Options as for streaming."""

    name = "video-telephony"
    buffered = False

    def packet_rate(self, direction: str) -> float:
        return 25 * 15 / 12

    def frame_period(self, draws: Draws) -> Floats:
        return np.full(len(draws), 0.04)

    def _cutter(self, draws: Draws) -> _Cutter:
        first = (draws.uniform(_FIRST_FRAME) * len(_GROUP_OF_PICTURES)).astype(int)

        def pictures(frame: _Integers, start: Floats) -> Packets:
            kind = _GROUP_OF_PICTURES.take(first + frame, mode="wrap")
            u = draws.uniform(_SIZE, frame)
            i, p, b = (kind == letter for letter in "IPB")
            size = np.empty_like(u)
            size[i] = np.clip(3949 + weibull(u[i], 5.15, 863), 4034, 5184)
            size[p] = np.clip(lognormal_with(u[p], 259, 134), 100, 1663)
            size[b] = np.clip(lognormal_with(u[b], 147, 74), 35, 882)
            return self._datagrams(frame, start, size)

        return pictures


@dataclass(frozen=True, kw_only=True)
class VideoTrace(Video):
    """Streaming video from traces, downlink only (EMD appendix L).

    Each user plays one of the traces from a random frame, and wraps round at its end.

    Parameters
    ----------
    files : path, or sequence of paths
        Text files with a row for each frame: number, type (I, P or B), time in ms, bytes. Without
        any, twelve **synthetic** traces stand in for Table 67's.
    header_bytes : int
        Added to each packet. The default is IPv4 and UDP.
    """

    files: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] = ()
    _read: tuple[Trace, ...] = field(init=False, repr=False, compare=False)

    name = "video-trace"
    directions = ("dl",)
    delay_bound = BUFFER

    def __post_init__(self) -> None:
        super().__post_init__()
        files = (self.files,) if isinstance(self.files, str | os.PathLike) else tuple(self.files)
        object.__setattr__(self, "files", files)
        object.__setattr__(self, "_read", tuple(map(read_trace, files)))

    @property
    def _traces(self) -> tuple[Trace, ...]:
        return self._read or synthetic_traces()

    def packet_rate(self, direction: str) -> float:
        return float(np.mean([(1 + t.size.mean() / _MTU) / t.period for t in self._traces]))

    def frame_period(self, draws: Draws) -> Floats:
        return np.array([trace.period for trace in self._traces])[self._chosen(draws)]

    def _chosen(self, draws: Draws) -> _Integers:
        return (draws.uniform(_TRACE) * len(self._traces)).astype(np.int64)

    def _cutter(self, draws: Draws) -> _Cutter:
        sizes = np.concatenate([trace.size for trace in self._traces])
        lengths = np.array([len(trace.size) for trace in self._traces])
        chosen = self._chosen(draws)
        length, offset = lengths[chosen], (np.cumsum(lengths) - lengths)[chosen]
        first = (draws.uniform(_FIRST_FRAME) * length).astype(np.int64)
        return lambda frame, start: self._datagrams(
            frame, start, sizes[offset + (first + frame) % length]
        )


class _Frames:
    """Frame 0 starts before time 0, so that its later slices can fall after it."""

    def __init__(self, draws: Draws, period: Floats, cutter: _Cutter) -> None:
        self._period, self._cutter = period, cutter
        self._origin = (draws.uniform(_PHASE) - 1) * period
        self._made = 0

    def __call__(self, until: float) -> Packets:
        stop = math.floor(until / self._period.min()) + 2
        if stop <= self._made:
            return NO_PACKETS
        frame = np.arange(self._made, stop)[:, None]
        self._made = stop
        return self._cutter(frame, self._origin + frame * self._period)
