"""What a video receiver makes of the packets delivered: frame delays and its de-jitter buffer."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._jit import inline, kernel
from .packets import Packets
from .tally import SHORTEST_OPEN_CALL, TALLY

BUFFER = 5.0
"""Seconds of video in the de-jitter buffer at first, and the bound on a frame's delay (10.4)."""

_PAYLOAD_BITS, _TOTAL_BITS = 11, 24
LARGEST_FRAME = 2**_TOTAL_BITS - 1

_VIEWER = np.dtype([("period", "f8"), ("level", "f8"), ("clock", "f8"), ("dry", "f8")])
_FRAME = np.dtype([("start", "f8"), ("number", "i4"), ("waiting", "i4"), ("delivered", "i4")], True)

_Records = NDArray[Any]


def frame_tag(number: ArrayLike, total: ArrayLike, payload: ArrayLike) -> NDArray[np.int64]:
    """The tag of a packet with `payload` of the `total` bytes of frame `number`."""
    number, total, payload = (np.asarray(x, np.int64) for x in (number, total, payload))
    return np.asarray((number << _TOTAL_BITS | total) << _PAYLOAD_BITS | payload)


@inline
def _untagged(tag: int) -> tuple[int, int, int]:
    rest = tag >> _PAYLOAD_BITS
    return rest >> _TOTAL_BITS, rest & LARGEST_FRAME, tag & (2**_PAYLOAD_BITS - 1)


@inline
def _count(tally: Any, frame: Any, time: float, late: bool) -> None:
    tally.calls += 1
    tally.rates += 8 * frame.delivered / max(time - frame.start, 1e-9)
    tally.late += late


@kernel
def _offer(batch: Packets, row: NDArray[np.int32], frames: _Records, tallies: _Records) -> None:
    for i in range(len(batch.user)):
        viewer = row[batch.user[i]]
        number, total, _ = _untagged(batch.tag[i])
        if viewer < 0 or number == 0:  # frame 0 began before time 0, and is not whole
            continue
        frame = frames[viewer, number % frames.shape[1]]
        if frame.number != number:
            if frame.waiting > 0:  # twice the bound has passed: give up on the old frame
                _count(tallies[batch.user[i]], frame, batch.time[i], True)
            frame.number, frame.start = number, batch.time[i]
            frame.waiting, frame.delivered = total, 0


@kernel
def _depart(
    user: NDArray[np.int32],
    tag: NDArray[np.int64],
    time: NDArray[np.float64],
    delivered: NDArray[np.bool_],
    row: NDArray[np.int32],
    viewers: _Records,
    frames: _Records,
    tallies: _Records,
) -> None:
    for i in range(len(user)):
        if row[user[i]] < 0:
            continue
        number, total, payload = _untagged(tag[i])
        if total == 0:
            raise ValueError("a departure needs the user and the tag that arrivals gave")
        viewer = viewers[row[user[i]]]
        if delivered[i]:
            level = viewer.level - max(time[i] - viewer.clock, 0.0)
            viewer.dry += max(-level, 0.0)
            viewer.level = max(level, 0.0) + viewer.period * payload / total
            viewer.clock = max(viewer.clock, time[i])
        frame = frames[row[user[i]], number % frames.shape[1]]
        if frame.number == number and frame.waiting > 0:
            frame.waiting -= payload
            frame.delivered += payload * delivered[i]
            if frame.waiting == 0:
                late = frame.delivered < total or time[i] - frame.start > BUFFER
                _count(tallies[user[i]], frame, time[i], late)


class Playback:
    """The video receivers of one direction.

    `period` (user,) is the time between frames, 0 for a user without video; `buffered` (user,)
    says who plays from a de-jitter buffer.
    """

    def __init__(self, period: NDArray[np.float64], buffered: NDArray[np.bool_]) -> None:
        self._users = np.flatnonzero(period)
        self._buffered = buffered[self._users]
        self._row = np.full(len(period), -1, np.int32)
        self._row[self._users] = np.arange(len(self._users))
        self._viewers = np.zeros(len(self._users), _VIEWER)
        self._viewers["period"], self._viewers["level"] = period[self._users], BUFFER
        remembered = math.ceil(2 * BUFFER / period[self._users].min())
        self._frames = np.zeros((len(self._users), remembered), _FRAME)
        self._tallies = np.zeros(len(period), TALLY)

    def offer(self, batch: Packets) -> None:
        """Note the frames that begin among these packets."""
        _offer(batch, self._row, self._frames, self._tallies)

    def depart(
        self,
        user: NDArray[np.int32],
        tag: NDArray[np.int64],
        time: NDArray[np.float64],
        delivered: NDArray[np.bool_],
    ) -> None:
        """Take the video packets among these."""
        _depart(user, tag, time, delivered, self._row, self._viewers, self._frames, self._tallies)

    def start_counting(self, time: float) -> None:
        """Forget what ended before `time`."""
        self._tallies[:] = 0
        self._viewers["dry"] = -self._dry_since_last_packet(time)

    def tally(self, time: float) -> _Records:
        """Each user's counts, with the frames still open at `time`."""
        age = time - self._frames["start"]
        counted = (self._frames["waiting"] > 0) & (age >= SHORTEST_OPEN_CALL)
        rate = 8 * self._frames["delivered"] / np.maximum(age, SHORTEST_OPEN_CALL)
        dry = self._viewers["dry"] + self._dry_since_last_packet(time)
        tallies = self._tallies.copy()
        tallies["calls"][self._users] += counted.sum(axis=1)
        tallies["rates"][self._users] += (counted * rate).sum(axis=1)
        tallies["late"][self._users] += (counted & (age > BUFFER)).sum(axis=1)
        tallies["dry"][self._users] = np.maximum(dry, 0) * self._buffered
        return tallies

    def _dry_since_last_packet(self, time: float) -> NDArray[np.float64]:
        return np.asarray(np.maximum(time - self._viewers["clock"] - self._viewers["level"], 0))
