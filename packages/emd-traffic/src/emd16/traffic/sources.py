"""The stepping level: all users' traffic, handed to a MAC frame by frame."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import checks
from ._jit import kernel
from .checks import Quantity
from .custom import Custom, CustomFlow
from .draws import Draws, child
from .mixes import Mix, Shares
from .model import FullBuffer, Model, OpenLoop
from .packets import DIRECTIONS, NO_PACKETS, Packets, joined
from .playback import Playback
from .tally import TALLY
from .tcp import TCP, Group, Sessions
from .timetable import Timetable
from .transfers import Transfer
from .video import Video

_ASSIGNMENT, _PACKETS = range(2)
_START_RATES = {"dl": 2e6, "ul": 0.5e6}  # bit/s

_Members = list[tuple[Model, NDArray[np.int32]]]


class Sources:
    """The traffic of every user, from time 0 on. Times are in seconds and sizes in bytes.

    Parameters
    ----------
    mix : Mix, or what `Mix` takes
    sector : (user,) array of int
        Each sector gets the shares of the mix.
    directions : sequence of "dl" and "ul"
        Those whose packets the caller carries.
    seed : int or SeedSequence
    tcp : TCP, optional
    uploads : bool
        Whether HTTP, FTP and email users also send data. If not, their uplink has only the
        requests and acknowledgements of their downloads.
    start_rates : mapping from direction to Quantity [bit/s], optional
        The rates at which TCP calls are taken to have run before time 0, which decide how many
        are under way then: 2 Mbit/s down and 0.5 Mbit/s up by default.

    Attributes
    ----------
    model : (user,) array of str
    full_buffer : (user,) array of bool
        Such a user has no arrivals: the MAC always finds data.
    delay_bound : (user,) array of float
        After so long a packet is of no use, in either direction; infinite if it always is.
    service_class : (user,) array of int
        0 for voice, 1 for other real-time traffic, 2 for best effort.
    period : (user,) array of float
        The time between packets of periodic voice, and 0 for other traffic.
    """

    _ideal = False

    def __init__(
        self,
        mix: str | Model | type | Mix | Shares,
        sector: ArrayLike,
        *,
        directions: Sequence[str] = DIRECTIONS,
        seed: int | np.random.SeedSequence,
        tcp: TCP | None = None,
        uploads: bool = True,
        start_rates: Mapping[str, Quantity] | None = None,
    ) -> None:
        if not isinstance(seed, np.random.SeedSequence):
            seed = np.random.SeedSequence(checks.whole("seed", seed, 0, 2**128 - 1))
        named = [directions] if isinstance(directions, str) else directions
        directions = sorted({checks.choice("direction", name, DIRECTIONS) for name in named})
        if np.ndim(sector) != 1:
            raise ValueError(f"sector needs one number for each user, got shape {np.shape(sector)}")
        if not directions:
            raise ValueError("directions needs 'dl', 'ul' or both")
        if not (tcp is None or isinstance(tcp, TCP)):
            raise TypeError(f"tcp must be an emd16.traffic.TCP, got {tcp!r}")
        checks.flag("uploads", uploads)
        mix = mix if isinstance(mix, Mix) else Mix(mix)

        index = mix.assign(sector, child(seed, _ASSIGNMENT))
        models = mix.models
        self.model: NDArray[np.str_] = np.array([model.name for model in models])[index]
        self.full_buffer = np.array([isinstance(model, FullBuffer) for model in models])[index]
        self.delay_bound = np.array([model.delay_bound for model in models], float)[index]
        self.service_class = np.array([model.service_class for model in models], np.int32)[index]
        self.period = np.array([model.period for model in models], float)[index]

        members = [
            (model, users)
            for number, model in enumerate(models)
            if len(users := np.flatnonzero(index == number).astype(np.int32))
        ]
        seeds = {name: child(seed, _PACKETS, DIRECTIONS.index(name)) for name in directions}
        self._directions = {
            name: _Direction(name, members, len(index), seeds[name]) for name in directions
        }

        rates = dict(_START_RATES)
        for name, rate in (start_rates or {}).items():
            direction = checks.choice("direction", name, DIRECTIONS)
            rates[direction] = checks.magnitude("start_rates", rate, "bit/s")
        transfers = [(model, users) for model, users in members if isinstance(model, Transfer)]
        if transfers and not uploads and "dl" not in directions:
            raise ValueError("without uploads, HTTP, FTP and email need the downlink simulated")
        groups = [
            Group(model, users, name, seeds[name], rates[name])
            for name in directions
            for model, users in transfers
            if uploads or name == "dl"
        ]
        self._sessions = (
            Sessions(groups, len(index), directions, tcp or TCP(), self._ideal) if groups else None
        )

    def arrivals(self, direction: str, until: float) -> Packets:
        """The packets not yet handed out that reach the MAC by `until`."""
        until = checks.seconds("until", until)
        batch = self._direction(direction).take(until)
        if self._sessions is None:
            return batch
        return joined([batch, self._sessions.take(direction, until)])

    def departures(
        self, direction: str, user: ArrayLike, tag: ArrayLike, time: ArrayLike, delivered: ArrayLike
    ) -> None:
        """Report packets that left the MAC, delivered or lost for good: each once, in any order.

        `user` and `tag` are as `arrivals` gave them. `time` and `delivered` may be scalars.
        """
        side = self._direction(direction)
        if hasattr(time, "units"):  # NumPy would drop them without a word
            raise ValueError(f"time must be plain numbers of seconds, got {time!r}")
        sessions = None if self._ideal else self._sessions
        if sessions is None and side.playback is None and not side.custom:
            return
        user = np.ascontiguousarray(user, np.int32)
        tag = _column(tag, np.int64, len(user))
        time = _column(time, np.float64, len(user))
        delivered = _column(delivered, np.bool_, len(user))
        if not _plausible(user, time, len(self.model)):
            raise ValueError("a departure needs a user that arrivals gave, and a finite time")
        if sessions is not None:
            sessions.depart(user, tag, time, delivered)
        if side.playback is not None:
            side.playback.depart(user, tag, time, delivered)
        for flow in side.custom:
            flow.depart(user, time, delivered)

    def start_counting(self, time: float) -> None:
        """End the warm-up: `statistics` forgets all that ended by `time`."""
        time = checks.seconds("time", time)
        if self._sessions is not None:
            self._sessions.start_counting(time)
        for side in self._directions.values():
            if side.playback is not None:
                side.playback.start_counting(time)

    def statistics(self, direction: str, time: float) -> dict[str, NDArray[Any]]:
        """What each user's application saw from `start_counting` up to `time`, which is now.

        A packet call is a web page, a file, an email or a video frame. One that ended in that span
        counts whole. One still open counts with the bytes delivered so far over its age, if that
        is a second or more.

        Returns
        -------
        dict of (user,) arrays
            `tcp_bytes`: payload delivered by TCP. `calls`: packet calls. `call_throughput`: their
            mean throughput in bit/s (equation 103), or 0 without any. `late_frames`: the video
            frames among them that did not arrive whole within 5 s. `dry_time`: seconds for which
            the de-jitter buffer of streaming video was empty.
        """
        time, playback = checks.seconds("time", time), self._direction(direction).playback
        video = tcp = np.zeros(len(self.model), TALLY)
        if playback is not None:
            video = playback.tally(time)
        if self._sessions is not None:
            tcp = self._sessions.tally(direction, time)
        calls = tcp["calls"] + video["calls"]
        return {
            "tcp_bytes": tcp["tcp_bytes"].copy(),
            "calls": calls,
            "call_throughput": (tcp["rates"] + video["rates"]) / np.maximum(calls, 1),
            "late_frames": video["late"].copy(),
            "dry_time": video["dry"].copy(),
        }

    def _direction(self, name: str) -> "_Direction":
        if name not in self._directions:
            raise ValueError(f"direction must be one of {list(self._directions)}, got {name!r}")
        return self._directions[name]


class IdealSources(Sources):
    """For one direction, in which each TCP user has a lossless link at the start rate."""

    _ideal = True


@kernel
def _plausible(user: NDArray[np.int32], time: NDArray[np.float64], users: int) -> bool:
    """The kernels behind `departures` check no index."""
    good = True
    for i in range(len(user)):
        good &= 0 <= user[i] < users and abs(time[i]) < np.inf
    return good


def _column(values: ArrayLike, dtype: type, length: int) -> NDArray[Any]:
    column: NDArray[Any] = np.ascontiguousarray(values, dtype)
    return column if column.shape == (length,) else np.broadcast_to(column, length).copy()


class _Direction:
    """All sources of one direction but those on TCP, which span both."""

    def __init__(
        self, name: str, members: _Members, users: int, seed: np.random.SeedSequence
    ) -> None:
        flows, packet_rate = [], 0.0
        period, buffered = np.zeros(users), np.zeros(users, bool)
        self.custom: list[CustomFlow] = []
        for model, group in members:
            if isinstance(model, Custom):
                self.custom.append(CustomFlow(model, group, name, child(seed, 1, int(group[0]))))
            elif isinstance(model, OpenLoop) and name in model.directions:
                draws = Draws.of(seed, group)
                flows.append((group, model.flow(draws, name)))
                packet_rate += len(group) * model.packet_rate(name)
                if isinstance(model, Video):
                    period[group], buffered[group] = model.frame_period(draws), model.buffered
        self._timetable = Timetable(flows, packet_rate) if packet_rate else None
        self.playback = Playback(period, buffered) if period.any() else None

    def take(self, until: float) -> Packets:
        batch = NO_PACKETS if self._timetable is None else self._timetable.take(until)
        if self.playback is not None and len(batch.user):
            self.playback.offer(batch)
        if self.custom:
            return joined([batch, *(flow.take(until) for flow in self.custom)])
        return batch
