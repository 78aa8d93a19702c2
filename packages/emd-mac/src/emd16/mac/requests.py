"""Uplink bandwidth requests: how much of each queue the base station knows of (EMD 7.2)."""

import numpy as np

from emd16.mac._checks import Array
from emd16.mac._jit import kernel
from emd16.mac.bursts import DELIVERED

_NEVER = np.iinfo(np.int64).max


class Requests:
    """A packet is granted unasked if it continues a talk spurt. Otherwise the mobile asks by
    contention, which takes `delay` frames and fails with probability `error`, or by piggyback on
    its next burst that gets through, whichever comes first.

    Attributes
    ----------
    known : int64 array (user,)
        Bytes that the scheduler may grant.
    """

    def __init__(self, period: Array, delay: int, error: float, rng: np.random.Generator) -> None:
        self.known = np.zeros(len(period), np.int64)
        self._period, self._delay, self._error, self._rng = period, delay, error, rng
        self._last_arrival = np.full(len(period), -np.inf)
        self._answer_frame = np.full(len(period), _NEVER)

    def add(self, user: Array, time: Array, size: Array) -> None:
        _add(user, time, size, self._period, self._last_arrival, self.known)

    def advance(self, frame: int, queued: Array) -> None:
        """Start a request for each queue that outgrew its grants, and hear those that are due."""
        due = np.empty(len(queued), np.int32)
        due = due[: _ask(frame, self._delay, queued, self.known, self._answer_frame, due)]
        if self._error:
            due = due[self._rng.random(len(due)) >= self._error]
        self.known[due] = queued[due]

    def update(self, bursts: Array, payload: Array, fate: Array, queued: Array) -> None:
        _update(bursts, payload, fate, queued, self.known)


@kernel
def _add(user: Array, time: Array, size: Array, period: Array, last: Array, known: Array) -> None:
    for i, sender in enumerate(user):
        if period[sender] and time[i] - last[sender] < 1.5 * period[sender]:
            known[sender] += size[i]
        last[sender] = time[i]


@kernel
def _ask(frame: int, delay: int, queued: Array, known: Array, answer: Array, due: Array) -> int:
    count = 0
    for user in range(len(queued)):
        if known[user] >= queued[user]:
            known[user], answer[user] = queued[user], _NEVER
            continue
        answer[user] = min(answer[user], frame + delay)
        if answer[user] <= frame:
            answer[user], due[count] = _NEVER, user
            count += 1
    return count


@kernel
def _update(bursts: Array, payload: Array, fate: Array, queued: Array, known: Array) -> None:
    for i, burst in enumerate(bursts):
        known[burst.user] = max(known[burst.user] - payload[i], 0)
    for i, burst in enumerate(bursts):
        if fate[i] == DELIVERED:
            known[burst.user] = queued[burst.user]
