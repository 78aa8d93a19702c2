"""Channel quality reports and uplink soundings: their delay, period and errors (EMD 5.2)."""

from collections import deque
from typing import Any

import numpy as np

from emd16.mac._checks import Array, Q, Seed, magnitude, probability, whole
from emd16.mac._jit import kernel

_UNKNOWN_DB = -100.0
_REPORT_RANGE_DB = (-10.0, 30.0)
_NONE = Q(0, "dB")


class Feedback:
    """What the scheduler knows of each user's channel.

    A report is an effective SINR in dB for each band and column; `Formats.column` says which
    column a format reads. Each frame, measure the users that `due` names and `post` the result.
    Until its first report arrives, a user gets the slowest format.

    Parameters
    ----------
    delay, period : int
        Frames from a measurement to its first use, and between one user's measurements.
    step, error : Quantity [dB]
        Quantisation step, and the standard deviation of a normal measurement error.
    erasure, misread : float
        Probability that a report is lost, or is read as a random value from -10 to 30 dB.
    lag : int or int array (user,)
        Further frames that each user's reports take, as via a relay.
    """

    def __init__(
        self,
        users: int,
        *,
        bands: int = 1,
        columns: int = 1,
        delay: int = 3,
        period: int = 1,
        step: Any = _NONE,
        error: Any = _NONE,
        erasure: float = 0.0,
        misread: float = 0.0,
        lag: int | Array = 0,
        seed: Seed = 0,
    ) -> None:
        self.users = whole("users", users, 1)
        self._delay, self._period = whole("delay", delay, 1), whole("period", period, 1)
        self._step = magnitude("step", step, "dB", least=0)
        self._error = magnitude("error", error, "dB", least=0)
        self._erasure = probability("erasure", erasure)
        self._misread = probability("misread", misread)
        self._rng = np.random.default_rng(seed)
        self._lag = np.broadcast_to(lag, users)
        lags = [whole("lag", each, 0) for each in np.unique(lag).tolist()]
        depth = -(-(delay + lags[-1]) // period) + 1
        shape = (depth * users, whole("bands", bands, 1), whole("columns", columns, 1))
        # The reports in use and on their way, and the row of each user's that is in use.
        self.store = np.full(shape, _UNKNOWN_DB, np.float32)
        self.rows = np.arange(users, dtype=np.int32)
        self._next = self.rows + np.int32(users)
        self._on_the_way: dict[int, deque[tuple[int, Array, Array]]] = {n: deque() for n in lags}
        self._turns = [np.arange(turn, users, period) for turn in range(period)]

    @property
    def reports(self) -> Array:
        """The reports in use, in dB: (user, band, column)."""
        return self.store[self.rows]

    def due(self, frame: int) -> Array:
        """The users to measure in this frame; those whose report will be erased are left out."""
        users = self._turns[frame % self._period]
        return users[self._rng.random(len(users)) >= self._erasure] if self._erasure else users

    def next_rows(self, users: Array) -> Array:
        """The rows that these users' next reports will take.

        :meta private:
        """
        return self._next.take(users)

    def post(self, frame: int, users: Array, sinr: Array) -> Array:
        """Send off the measurements of this frame, in dB: (user, band, column).

        Returns the row that each takes, at which the caller may keep what goes with it.
        """
        if sinr.shape != (len(users), *self.store.shape[1:]):
            raise ValueError(
                f"sinr must have shape (user, band, column) = "
                f"{(len(users), *self.store.shape[1:])}, got {sinr.shape}"
            )
        rows = np.empty(len(users), np.int32)
        size = self.store[0].size
        store, reports = self.store.reshape(-1, size), self._distort(sinr).reshape(-1, size)
        if not _store(store, self._next, users, reports, rows):
            raise ValueError(f"users must be from 0 to {self.users - 1}, and sinr free of NaN")
        for lag, queue in self._on_the_way.items():
            own = self._lag[users] == lag if len(self._on_the_way) > 1 else slice(None)
            queue.append((frame + self._delay + lag, users[own], rows[own]))
        return rows

    def advance(self, frame: int) -> None:
        """Take into use the reports that have arrived by this frame.

        :meta private:
        """
        for queue in self._on_the_way.values():
            while queue and queue[0][0] <= frame:
                _, users, rows = queue.popleft()
                self.rows[users] = rows

    def forget(self, users: Array) -> None:
        """Discard all that is known of these users, as when they change sector.

        :meta private:
        """
        self.store.reshape(-1, self.users, *self.store.shape[1:])[:, users] = _UNKNOWN_DB

    def _distort(self, sinr: Array) -> Array:
        each_band = (*sinr.shape[:2], 1)
        if self._error:
            sinr = sinr + self._rng.normal(0, self._error, each_band)
        if self._misread:
            wrong = self._rng.random(each_band) < self._misread
            sinr = np.where(wrong, self._rng.uniform(*_REPORT_RANGE_DB, each_band), sinr)
        if self._step:
            sinr = np.round(sinr / self._step) * self._step
        return np.ascontiguousarray(sinr, np.float32)


@kernel
def _store(store: Array, next_: Array, users: Array, sinr: Array, rows: Array) -> bool:
    sound = True
    for i, user in enumerate(users):
        if not 0 <= user < len(next_):
            return False
        rows[i], row = next_[user], next_[user] + len(next_)
        next_[user] = row if row < len(store) else user
        report, place = sinr[i], store[np.uint32(rows[i])]
        for k in range(len(report)):
            place[k] = report[k]
            sound &= not np.isnan(report[k])
    return sound
