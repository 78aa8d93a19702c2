"""Runs many mobiles' control procedures side by side, frame by frame.

A procedure is a generator. It yields a number of frames to wait, or a `Signal` to send, and then
hears whether that was received.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from emd16.mac._checks import magnitude


class Message(NamedTuple):
    """A kind of transmission. Only "unicast" ones have HARQ; `size` is in bytes, with headers."""

    name: str
    direction: Literal["dl", "ul"]
    kind: Literal["preamble", "broadcast", "code", "answer", "unicast", "data"]
    size: int = 0


class Signal(NamedTuple):
    """One transmission of a message between a user and a sector; `attempt` counts HARQ's from 0."""

    user: int
    sector: int
    message: Message
    attempt: int = 0


Steps = Generator[int | Signal, Any, Any]
Errors = float | Mapping[str, float] | Callable[[int, Signal], float]


class Signalling:
    """Each frame: `begin` it, put the signals on the air, and `settle` them.

    Attributes
    ----------
    frame : int
        The frame in hand.
    """

    def __init__(self) -> None:
        self.frame = 0
        self._asleep: defaultdict[int, list[Steps]] = defaultdict(list)
        self._sending: list[tuple[Steps, Signal]] = []

    def start(self, procedure: Steps, delay: int) -> None:
        """Start a procedure this many frames after the one in hand; 0 only before the first."""
        self._asleep[self.frame + delay].append(procedure)

    def begin(self, frame: int) -> list[Signal]:
        """The signals that are ready in this frame, oldest first. Every frame must be begun."""
        self.frame = frame
        while procedures := self._asleep.pop(frame, None):
            for procedure in procedures:
                self._resume(procedure, None)
        return [signal for _, signal in self._sending]

    def settle(self, received: Sequence[bool | None]) -> None:
        """Learn each signal's fate. None means that it found no room, and waits for a frame."""
        sent, self._sending = self._sending, []
        for (procedure, signal), outcome in zip(sent, received, strict=True):
            if outcome is None:
                self._sending.append((procedure, signal))
            else:
                self._resume(procedure, bool(outcome))

    def _resume(self, procedure: Steps, outcome: bool | None) -> None:
        try:
            step = procedure.send(outcome)
        except StopIteration:
            return
        if isinstance(step, Signal):
            self._sending.append((procedure, step))
        else:
            self._asleep[self.frame + step].append(procedure)


def whole_frames(name: str, time: Any, frame_duration: Any, least: int = 0) -> int:
    """A time rounded up to frames, which must come to `least` or more."""
    ratio = magnitude(name, time, "s", least=0) / frame_duration.m_as("s")
    if not math.isfinite(ratio) or (frames := math.ceil(ratio - 1e-9)) < least:
        raise ValueError(f"{name} must be finite{' and above 0' * least}, got {time}")
    return int(frames)


def lossy_link(
    errors: Errors, messages: Iterable[Message], rng: np.random.Generator
) -> Callable[[int, Sequence[Signal]], list[bool | None]]:
    """A link that loses each transmission independently, and has data ready for every user."""
    names = {message.name.lower(): message.name for message in messages if message.kind != "data"}
    by_name: dict[str, Any] = {}
    if isinstance(errors, Mapping):
        for name, value in errors.items():
            if name.lower() not in names:
                raise ValueError(f"errors names {name!r}; allowed: {', '.join(names.values())}")
            by_name[names[name.lower()]] = _chance(value)
    elif not callable(errors):
        by_name = dict.fromkeys(names.values(), _chance(errors))

    def is_received(frame: int, signal: Signal) -> bool:
        if signal.message.kind == "data":
            return True
        if callable(errors):
            return bool(rng.random() >= _chance(errors(frame, signal)))
        return bool(rng.random() >= by_name.get(signal.message.name, 0.0))

    return lambda frame, signals: [is_received(frame, signal) for signal in signals]


def _chance(value: float) -> float:
    if not 0 <= value <= 1:
        raise ValueError(f"errors must give probabilities from 0 to 1, got {value!r}")
    return float(value)


def event_table(
    topic: str, events: Sequence[Mapping[str, Any]], columns: Mapping[str, tuple[type, str]]
) -> xr.Dataset:
    """Events as the variables `<topic>_<column>` along `<topic>_event`; what one lacks is NaN."""
    return xr.Dataset(
        {
            f"{topic}_{name}": (
                f"{topic}_event",
                np.array([event.get(name, np.nan) for event in events], dtype),
                {"units": units},
            )
            for name, (dtype, units) in columns.items()
        }
    )
