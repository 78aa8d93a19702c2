"""Counts of what the MAC sent and delivered, kept without a record for each burst or packet."""

import numpy as np

from emd16.mac._checks import Array
from emd16.mac._jit import kernel
from emd16.mac.bursts import DELIVERED, LOST, UNSETTLED

SINR_STEP_DB, LOWEST_SINR_DB, SINR_BINS = 0.5, -30.0, 140

DELAY_EDGES = np.r_[np.r_[1:20, 20:101:2] / 1000, 0.1 * 1.12 ** np.arange(1, 58), np.inf]
"""Upper edges of the delay histogram's bins, in seconds."""

_USER_BURSTS = np.dtype(
    [
        (name, np.int64)
        for name in ("first_tries", "first_try_errors", "bursts_ended", "bursts_lost", "bytes")
    ]
)
_USER_PACKETS = np.dtype(
    [(name, np.int64) for name in ("offered", "delivered", "dropped", "late", "bytes")]
    + [("delay_sum", np.float64)]
)


class BurstTally:
    """Bursts by user, format and SINR. `slots` holds the slots used, and those spent on headers
    and padding; a pair's slots count once."""

    def __init__(self, users: int, formats: int) -> None:
        self.users = np.zeros(users, _USER_BURSTS)
        self.formats = np.zeros(formats, np.int64)
        self.sinr = np.zeros(SINR_BINS, np.int64)
        self.slots = np.zeros(2)

    def add(
        self, bursts: Array, payload: Array, fate: Array, sinr_db: Array, served: Array
    ) -> None:
        """Count a frame's bursts, and add each user's delivered bytes to `served`."""
        totals = (self.users, self.formats, self.sinr, self.slots)
        _add_bursts(bursts, payload, fate, sinr_db, totals, served)


class LevelTally:
    """Linear means of each user's measured SINR, and of the rise over noise at all receivers."""

    def __init__(self, users: int) -> None:
        self._sum_and_count = np.zeros((users + 1, 2))

    def add(self, users: Array, sinr: Array, rise: Array) -> None:
        _add_levels(users, sinr, rise, self._sum_and_count)

    def means_db(self) -> tuple[Array, float]:
        """Both in dB; NaN where nothing was measured."""
        with np.errstate(invalid="ignore", divide="ignore"):
            means = 10 * np.log10(np.divide(*self._sum_and_count.T))
        return means[:-1], means[-1]


class PacketTally:
    """Packets that arrive from `start` on, by user and delay; `bytes` counts all delivered."""

    def __init__(self, delay_bound: Array, start: float) -> None:
        self.start, self.delay_bound = start, delay_bound
        self.users = np.zeros(len(delay_bound), _USER_PACKETS)
        self.delays = np.zeros((len(delay_bound), len(DELAY_EDGES)), np.int32)

    def offered(self, user: Array, time: Array) -> None:
        _add_arrivals(user, time, self.start, self.users)

    def departed(self, departures: Array, time: float) -> None:
        bins = np.searchsorted(DELAY_EDGES, time - departures["arrival"])
        _add_departures(
            departures, bins, time, self.start, self.delay_bound, self.users, self.delays
        )


@kernel
def _add_bursts(
    bursts: Array,
    payload: Array,
    fate: Array,
    sinr_db: Array,
    totals: tuple[Array, Array, Array, Array],
    served: Array,
) -> None:
    users, formats, sinr, slots = totals
    for i, burst in enumerate(bursts):
        user = users[burst.user]
        held = burst.slots / 2 if burst.partner >= 0 else burst.slots
        slots[0] += held
        if burst.attempt == 0:
            user.first_tries += 1
            user.first_try_errors += fate[i] != DELIVERED
            formats[burst.format] += 1
            slots[1] += held * (1 - payload[i] / burst.size)
            sinr[min(max(int((sinr_db[i] - LOWEST_SINR_DB) / SINR_STEP_DB), 0), SINR_BINS - 1)] += 1
        user.bursts_ended += fate[i] != UNSETTLED
        user.bursts_lost += fate[i] == LOST
        if fate[i] == DELIVERED:
            user.bytes += burst.size
            served[burst.user] += burst.size


@kernel
def _add_levels(users: Array, sinr: Array, rise: Array, totals: Array) -> None:
    for i, user in enumerate(users):
        totals[user, 0] += sinr[i]
        totals[user, 1] += 1
    total = 0.0
    for i in range(len(rise)):
        total += rise[i]
    totals[-1, 0] += total
    totals[-1, 1] += len(rise)


@kernel
def _add_arrivals(user: Array, time: Array, start: float, users: Array) -> None:
    for i in range(len(user)):
        users[user[i]].offered += time[i] >= start


@kernel
def _add_departures(
    departures: Array,
    bins: Array,
    time: float,
    start: float,
    bound: Array,
    users: Array,
    delays: Array,
) -> None:
    for i, packet in enumerate(departures):
        user = users[packet.user]
        if packet.delivered and time > start + 1e-9:  # the warm-up's last frame ends at `start`
            user.bytes += packet.size
        if packet.arrival < start:
            continue
        if packet.delivered:
            user.delivered += 1
            user.late += time - packet.arrival > bound[packet.user]
            user.delay_sum += time - packet.arrival
            delays[packet.user, bins[i]] += 1
        else:
            user.dropped += 1
