"""Synchronisation, ranging and network re-entry, as handover and idle mode both need them.

The sequence follows IEEE 802.16e. Sizes are round figures, with MAC header, CRC and
authentication code.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from emd16.mac import ranging
from emd16.mac._checks import Q, magnitude, whole
from emd16.mac.harq import HarqRules
from emd16.mac.signalling import Message, Signal, Signalling, Steps, whole_frames

PREAMBLE = Message("preamble", "dl", "preamble")
MAP = Message("map", "dl", "broadcast", 112)
CODE = Message("code", "ul", "code")
CODE_ANSWER = Message("code-answer", "dl", "answer", 24)

_RANGING = (Message("RNG-REQ", "ul", "unicast", 42), Message("RNG-RSP", "dl", "unicast", 60))
_NEGOTIATION = (
    Message("SBC-REQ", "ul", "unicast", 42),
    Message("SBC-RSP", "dl", "unicast", 42),
    Message("PKM-REQ", "ul", "unicast", 48),
    Message("PKM-RSP", "dl", "unicast", 60),
    Message("REG-REQ", "ul", "unicast", 42),
    Message("REG-RSP", "dl", "unicast", 42),
)
_CONFIRMATION = Message("confirmation", "ul", "unicast", 6)
_SHORT_ENTRY = (*_RANGING, _CONFIRMATION)
_FULL_ENTRY = (*_RANGING, *_NEGOTIATION, _CONFIRMATION)

MESSAGES = (PREAMBLE, MAP, CODE, CODE_ANSWER, *_FULL_ENTRY)

_FRAME, _TIMEOUT = Q(5, "ms"), Q(500, "ms")


@dataclass(frozen=True, kw_only=True)
class EntryRules:
    """The timing of ranging and re-entry.

    Attributes
    ----------
    frame_duration : Quantity [time]
    harq : HarqRules
        Its `round_trip` and `retransmissions` apply to the messages.
    turnaround : int, optional
        Frames from a message to its answer; by default half the round trip, rounded up.
    codes, other_codes
        The number of ranging codes, and how many a sector gets from unseen mobiles in each
        opportunity, on average.
    ranging_period : int
        Frames between opportunities.
    first_backoff, last_backoff : int
        The back-off window in opportunities, which doubles after each failure.
    ranging_retries : int
    optimised : bool
        Skip the capability, key and registration exchanges.
    timeout : Quantity [time]
        A procedure that has taken this long has failed.
    """

    frame_duration: Any = field(default_factory=lambda: _FRAME)
    harq: HarqRules = field(default_factory=HarqRules)
    turnaround: int | None = None
    codes: int = 64
    other_codes: float = 0.0
    ranging_period: int = 1
    first_backoff: int = 4
    last_backoff: int = 64
    ranging_retries: int = 16
    optimised: bool = True
    timeout: Any = field(default_factory=lambda: _TIMEOUT)

    def __post_init__(self) -> None:
        magnitude("frame_duration", self.frame_duration, "s", least=1e-9)
        check_kinds(self, harq=HarqRules, optimised=bool)
        whole("turnaround", _turnaround(self), 1)
        whole("codes", self.codes, 1)
        whole("ranging_period", self.ranging_period, 1)
        whole("last_backoff", self.last_backoff, whole("first_backoff", self.first_backoff, 1))
        whole("ranging_retries", self.ranging_retries, 0)
        whole_frames("timeout", self.timeout, self.frame_duration, 1)
        if not 0 <= self.other_codes < math.inf:
            raise ValueError(f"other_codes must be 0 or more, got {self.other_codes!r}")


def _turnaround(rules: EntryRules) -> int:
    return -(-rules.harq.round_trip // 2) if rules.turnaround is None else rules.turnaround


def check_kinds(rules: Any, **kinds: type) -> None:
    """Raise TypeError unless these fields have these types: any text would pass for True."""
    for name, kind in kinds.items():
        value = getattr(rules, name)
        if not isinstance(value.item() if isinstance(value, np.bool_) else value, kind):
            raise TypeError(f"{name} must be of type {kind.__name__}, got {value!r}")


def frames_of(rules: Any, name: str, least: int = 0) -> int:
    """The time `name` of handover's or idle mode's rules, rounded up to whole frames."""
    return whole_frames(name, getattr(rules, name), rules.entry.frame_duration, least)


class EntryFailedError(Exception):
    """A procedure ran out of time or of retries."""


class Entries(Signalling):
    """Procedures that share the sectors' ranging opportunities."""

    def __init__(self, rules: EntryRules, rng: np.random.Generator) -> None:
        super().__init__()
        self.rules, self.rng = rules, rng
        self.turnaround = _turnaround(rules)
        self.timeout = whole_frames("timeout", rules.timeout, rules.frame_duration)
        self.frame_duration = float(rules.frame_duration.m_as("s"))
        self.events: list[dict[str, Any]] = []
        self._codes_sent = self._collisions = 0

    def settle(self, received: Sequence[bool | None]) -> None:
        """Learn each signal's fate on the air; codes that collide are then lost as well."""
        received, signals = list(received), [signal for _, signal in self._sending]
        codes = [i for i, s in enumerate(signals) if s.message is CODE and received[i] is not None]
        if codes:
            sector = np.array([signals[i].sector for i in codes])
            lost = ranging.collided(sector, self.rules.codes, self.rules.other_codes, self.rng)
            self._codes_sent += len(codes)
            self._collisions += int(lost.sum())
            for i in np.compress(lost, codes):
                received[i] = False
        super().settle(received)

    def start_counting(self) -> None:
        """Forget the procedures that have ended, and the codes sent."""
        self.events, self._codes_sent, self._collisions = [], 0, 0

    def _ranging_counts(self, topic: str) -> xr.Dataset:
        counts = {"codes": self._codes_sent, "collisions": self._collisions}
        return xr.Dataset({f"{topic}_{k}": ((), n, {"units": "1"}) for k, n in counts.items()})


class Dialogue:
    """One mobile's exchange with one sector, which fails once it has lasted `patience` frames.

    Each step begins at the start of a frame, and ends at the start of the first frame in which
    the next one can begin.
    """

    def __init__(self, entries: Entries, user: int, sector: int, patience: int = 0) -> None:
        self._entries, self._rules, self._user, self._sector = entries, entries.rules, user, sector
        self._deadline = entries.frame + (patience or entries.timeout)

    def send(self, message: Message, attempt: int = 0) -> Steps:
        """Transmit once, and return whether that was received. No time passes after it."""
        if self._entries.frame >= self._deadline:
            raise EntryFailedError
        return (yield Signal(self._user, self._sector, message, attempt))

    def listen(self, message: Message) -> Steps:
        """Try in every frame until something that the sector always sends is received."""
        while not (yield from self.send(message)):
            yield 1
        yield 1

    def try_harq(self, message: Message) -> Steps:
        """Send with HARQ, and return whether it was received. No time passes after the last try."""
        for attempt in range(self._rules.harq.retransmissions + 1):
            if attempt:
                yield self._rules.harq.round_trip
            if (yield from self.send(message, attempt)):
                return True
        return False

    def deliver(self, message: Message, pause: int = 0) -> Steps:
        """Send until it is received, then wait for the turnaround, or `pause` frames if longer."""
        while not (yield from self.try_harq(message)):
            yield self._rules.harq.round_trip
        yield max(self._entries.turnaround, pause)

    def range(self, contention: bool = True) -> Steps:
        """Read the map and, by contention, get the grant in which re-entry starts."""
        yield from self.listen(MAP)
        if not contention:
            return
        entries, rules = self._entries, self._rules
        window = rules.first_backoff
        for _ in range(rules.ranging_retries + 1):
            skipped = int(entries.rng.integers(window))
            wait = -entries.frame % rules.ranging_period + skipped * rules.ranging_period
            yield min(wait, max(self._deadline - entries.frame, 0))
            detected = yield from self.send(CODE)
            yield entries.turnaround
            if detected and (yield from self.send(CODE_ANSWER)):
                yield entries.turnaround
                return
            yield rules.harq.round_trip  # for which the mobile still expects the answer
            window = min(2 * window, rules.last_backoff)
        raise EntryFailedError

    def enter(self, *, full: bool = False, pause: int = 0) -> Steps:
        """Exchange the messages of re-entry; data can follow the last by `pause` frames."""
        for message in _SHORT_ENTRY if self._rules.optimised and not full else _FULL_ENTRY:
            yield from self.deliver(message, pause if message is _CONFIRMATION else 0)


def full_entry_frames(rules: EntryRules) -> int:
    """The most that synchronisation, ranging and a full entry take if nothing is lost."""
    backoff = rules.first_backoff * rules.ranging_period
    return 2 + backoff + (2 + len(_FULL_ENTRY)) * _turnaround(rules)
