"""Hard handover: measurements, the decision, and the move to the target (EMD section 8)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from emd16.mac import entry
from emd16.mac._checks import Array, Q, Seed, magnitude
from emd16.mac.entry import Dialogue, Entries, EntryFailedError, EntryRules, check_kinds, frames_of
from emd16.mac.signalling import Errors, Message, Signal, Steps, event_table, lossy_link

REQUEST = Message("MOB_MSHO-REQ", "ul", "unicast", 42)
RESPONSE = Message("MOB_BSHO-RSP", "dl", "unicast", 42)
INDICATION = Message("MOB_HO-IND", "ul", "unicast", 36)
FIRST_DATA = Message("data", "dl", "data")
MESSAGES = (REQUEST, RESPONSE, INDICATION, *entry.MESSAGES, FIRST_DATA)

_COLUMNS = {
    **dict.fromkeys(("user", "source", "target"), (np.int32, "1")),
    **dict.fromkeys(("failed", "ping_pong"), (np.bool_, "1")),
    **dict.fromkeys(
        ("time", "preparation_time", "radio_latency", "entry_time", "interruption_time"),
        (np.float64, "s"),
    ),
    "scheduling_delay": (np.float64, "s"),
    "data_loss": (np.float64, "bit"),
}


def _default(value: float, unit: str) -> Any:
    return field(default_factory=lambda: Q(value, unit))


@dataclass(frozen=True, kw_only=True)
class HandoverRules:
    """When a handover starts, and what it waits for. Times are rounded up to whole frames.

    Attributes
    ----------
    hysteresis, time_to_trigger : Quantity [dB], Quantity [time]
        Another sector must exceed the serving one by that much, for that long.
    measurement_period, filter_time : Quantity [time]
        Between measurements, and the time constant of their exponential average in dB.
    inter_frequency : bool
        Measure only in a gap once in each `scan_period`, and take `retune_time` to change carrier.
    preparation_time, path_switch_time : Quantity [time]
        The backbone's delays before the response to a request, and before data reaches the target.
    contention : bool
        Range with a random code, not in a reserved grant.
    ping_pong_time : Quantity [time]
        A return to the previous sector that starts within it is a ping-pong.
    entry : EntryRules
        Ranging and re-entry at the target, and the length of a frame.
    """

    hysteresis: Any = _default(3, "dB")  # noqa: RUF009
    time_to_trigger: Any = _default(40, "ms")  # noqa: RUF009
    measurement_period: Any = _default(20, "ms")  # noqa: RUF009
    filter_time: Any = _default(100, "ms")  # noqa: RUF009
    inter_frequency: bool = False
    scan_period: Any = _default(100, "ms")  # noqa: RUF009
    retune_time: Any = _default(5, "ms")  # noqa: RUF009
    preparation_time: Any = _default(20, "ms")  # noqa: RUF009
    path_switch_time: Any = _default(10, "ms")  # noqa: RUF009
    contention: bool = True
    ping_pong_time: Any = _default(1, "s")  # noqa: RUF009
    entry: EntryRules = field(default_factory=EntryRules)

    def __post_init__(self) -> None:
        check_kinds(self, inter_frequency=bool, contention=bool, entry=EntryRules)
        magnitude("hysteresis", self.hysteresis, "dB", least=0)
        for name in ("measurement_period", "scan_period"):
            frames_of(self, name, 1)
        for name in ("time_to_trigger", "filter_time", "retune_time", "preparation_time"):
            frames_of(self, name)
        for name in ("path_switch_time", "ping_pong_time"):
            frames_of(self, name)
        gap = 2 * frames_of(self, "retune_time") + 1
        if self.inter_frequency and gap >= frames_of(self, "scan_period"):
            raise ValueError(
                f"scan_period, {self.scan_period:g~}, must be longer than a scanning gap: one "
                f"frame and twice retune_time, or {gap * self.entry.frame_duration:g~}"
            )


class Trigger:
    """Filters each user's measurements, and says when another sector has been better for long."""

    def __init__(self, rules: HandoverRules, users: int, sectors: int) -> None:
        self._hysteresis = float(rules.hysteresis.m_as("dB"))
        self._wait = frames_of(rules, "time_to_trigger")
        self._memory = float((rules.filter_time / rules.entry.frame_duration).m_as(""))
        self.level = np.zeros((users, sectors))
        self._measured = np.full(users, -np.inf)
        self._better_since = np.full((users, sectors), np.inf)

    def update(self, frame: int, users: Array, level: Array, serving: Array, free: Array) -> Array:
        """Take these users' levels in dB, (user, sector); return each one's target, or -1.

        Only the timers of users who are `free` to hand over run.
        """
        if self._memory:
            kept = np.exp((self._measured[users] - frame) / self._memory)[:, None]
            level = level + kept * (self.level[users] - level)
        self.level[users], self._measured[users] = level, frame
        bar = np.where(free, level[np.arange(len(users)), serving] + self._hysteresis, np.inf)
        since = np.where(level > bar[:, None], np.minimum(self._better_since[users], frame), np.inf)
        ripe = since <= frame - self._wait
        triggered = ripe.any(axis=1)
        since[triggered] = np.inf
        self._better_since[users] = since
        return np.where(triggered, np.where(ripe, level, -np.inf).argmax(axis=1), -1)


class Handovers(Entries):
    """All users' handovers. Each frame: `begin`, `settle`, then `measure` the users in `due`.

    `on_leave(user, sector)` is called when a user drops its link and turns to that sector, and
    `lost_bits(user)` gives the downlink data that it has lost so far.

    Attributes
    ----------
    serving : int array (user,)
        The sector that each user is connected or connecting to.
    reachable : bool array (user,)
        Whether it can be scheduled in this frame.
    wants_scan : bool array (user,)
        Inter-frequency: whether it uses its next gap. The caller may change it.
    """

    def __init__(
        self,
        rules: HandoverRules,
        serving: Array,
        sectors: int,
        seed: Seed,
        on_leave: Callable[[int, int], None] = lambda user, sector: None,
        lost_bits: Callable[[int], float] = lambda user: math.nan,
    ) -> None:
        super().__init__(rules.entry, np.random.default_rng(seed))
        users, self._scans = len(serving), rules.inter_frequency
        self._trigger, self._contention = Trigger(rules, users, sectors), rules.contention
        self._on_leave, self._lost_bits = on_leave, lost_bits
        self._retune = frames_of(rules, "retune_time") * self._scans
        self._preparation = frames_of(rules, "preparation_time")
        self._path_switch = frames_of(rules, "path_switch_time")
        self._ping_pong = frames_of(rules, "ping_pong_time")
        period = frames_of(rules, "scan_period" if self._scans else "measurement_period")
        self._period, self._users = period, np.arange(users)
        self.serving = np.array(serving, np.int32)
        self.wants_scan, self._connected, self._free = np.ones((3, users), np.bool_)
        self._scanning = np.zeros(users, np.bool_)
        self._last: dict[int, tuple[int, int]] = {}  # the previous sector, and when it was left

    @property
    def reachable(self) -> Array:
        return self._connected & ~self._scanning

    @property
    def due(self) -> Array:
        """The users who measure in this frame."""
        users = self._turn(self.frame - self._retune)
        return users[self._scanning[users] | ~self._connected[users]] if self._scans else users

    def begin(self, frame: int) -> list[Signal]:
        if self._scans:
            self._scanning[self._turn(frame - 2 * self._retune - 1)] = False
            users = self._turn(frame)
            self._scanning[users] = self.wants_scan[users] & self._free[users]
        return super().begin(frame)

    def measure(self, users: Array, level: Array) -> None:
        """Take these users' received levels in dB, (user, sector), and start what they call for."""
        target = self._trigger.update(
            self.frame, users, level, self.serving[users], self._free[users]
        )
        for i in np.flatnonzero(target >= 0):
            self._free[users[i]] = False
            procedure = self._hand_over(int(users[i]), int(target[i]), self.frame)
            self.start(procedure, self._retune + self.turnaround)

    def dataset(self) -> xr.Dataset:
        """The handovers that have ended, along `handover_event`, and the codes that were sent."""
        table = event_table("handover", self.events, _COLUMNS)
        return table.merge(self._ranging_counts("handover"))

    def _turn(self, frame: int) -> Array:
        return self._users[frame % self._period :: self._period]

    def _hand_over(self, user: int, target: int, decided: int) -> Steps:
        source, lost_before = int(self.serving[user]), self._lost_bits(user)
        event = {"user": user, "source": source, "target": target}
        outcome: dict[str, Any] = {"time": decided * self.frame_duration}
        try:
            yield from self._prepare(Dialogue(self, user, source))
            left = self.frame
            outcome["preparation_time"] = (left - decided) * self.frame_duration
            dialogue = Dialogue(self, user, target)
            self._leave(user, target)
            yield self._retune
            yield from dialogue.listen(entry.PREAMBLE)
            synchronised = self.frame
            yield from dialogue.range(self._contention)
            yield from dialogue.enter(pause=self._path_switch)
            self._connected[user], ready = True, self.frame
            while not (yield from dialogue.send(FIRST_DATA)):
                yield 1
        except EntryFailedError:
            self.events.append(event | outcome | {"failed": True, "ping_pong": False})
            self._last.pop(user, None)
            yield from self._recover(user)
        else:
            previous, arrived = self._last.get(user, (-1, 0))
            outcome |= {
                "failed": False,
                "ping_pong": target == previous and decided - arrived <= self._ping_pong,
                "radio_latency": (synchronised - left) * self.frame_duration,
                "entry_time": (self.frame - synchronised) * self.frame_duration,
                "interruption_time": (self.frame - left) * self.frame_duration,
                "scheduling_delay": (self.frame - ready) * self.frame_duration,
                "data_loss": self._lost_bits(user) - lost_before,
            }
            self.events.append(event | outcome)
            self._last[user] = source, self.frame
        self._free[user] = True

    def _prepare(self, dialogue: Dialogue) -> Steps:
        yield from dialogue.deliver(REQUEST, self._preparation)
        yield from dialogue.deliver(RESPONSE)
        yield from dialogue.try_harq(INDICATION)  # the mobile leaves even if this is lost
        yield 1

    def _recover(self, user: int) -> Steps:
        """Enter the network anew, at the strongest sector, however many tries that takes."""
        patience = self.timeout + self._retune + entry.full_entry_frames(self.rules)
        while True:
            sector = int(self._trigger.level[user].argmax())
            dialogue = Dialogue(self, user, sector, patience)
            self._leave(user, sector)
            try:
                yield self._retune
                yield from dialogue.listen(entry.PREAMBLE)
                yield from dialogue.range()
                yield from dialogue.enter(full=True, pause=self._path_switch)
            except EntryFailedError:
                continue
            self._connected[user] = True
            return

    def _leave(self, user: int, sector: int) -> None:
        self._connected[user], self.serving[user] = False, sector
        self._on_leave(user, sector)


def simulate_handovers(
    received: Any, rules: HandoverRules | None = None, *, errors: Errors = 0.0, seed: Seed = 0
) -> xr.Dataset:
    """Hand users over as the power that they receive changes, with no radio (EMD section 8).

    Parameters
    ----------
    received : Quantity [power] (frame, user, sector), or a DataArray with these dimensions
        Each user starts at its strongest sector.
    rules : HandoverRules, optional
    errors : float, dict or callable
        The probability that a transmission is lost: one for all, by message name, or as
        `errors(frame, signal)`, where a signal has `user`, `sector`, `message.name`,
        `message.direction` and `attempt`.
    seed : int, SeedSequence or Generator

    Returns
    -------
    Dataset
        The handovers that ended, along `handover_event`. A failed one's later delays are NaN.
    """
    if isinstance(received, xr.DataArray):
        data, units = (
            received.transpose("frame", "user", "sector").data,
            received.attrs.get("units"),
        )
        received = data if units is None else Q(data, units)
    level = np.asarray(magnitude("received", received, "dBm"), np.float64)
    if level.ndim != 3 or not level.size or not np.isfinite(level).all():
        raise ValueError(
            f"received must be finite, of shape (frame, user, sector), got shape {level.shape}"
        )
    rng = np.random.default_rng(seed)
    link = lossy_link(errors, MESSAGES, rng)
    handovers = Handovers(rules or HandoverRules(), level[0].argmax(axis=1), level.shape[2], rng)
    for frame, now in enumerate(level):
        handovers.settle(link(frame, handovers.begin(frame)))
        if len(users := handovers.due):
            handovers.measure(users, now[users])
    return handovers.dataset().drop_vars(["handover_data_loss", "handover_scheduling_delay"])
