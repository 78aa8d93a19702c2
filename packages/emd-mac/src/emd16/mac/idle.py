"""From idle to active: paging, ranging and re-entry (EMD section 9)."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from emd16.mac import entry
from emd16.mac._checks import Array, Q, Seed, whole
from emd16.mac.entry import Dialogue, Entries, EntryFailedError, EntryRules, check_kinds, frames_of
from emd16.mac.signalling import (
    Errors,
    Message,
    Signal,
    Steps,
    event_table,
    lossy_link,
    whole_frames,
)

PAGE = Message("MOB_PAG-ADV", "dl", "broadcast", 24)
MESSAGES = (PAGE, *(message for message in entry.MESSAGES if message is not entry.PREAMBLE))

_COLUMNS = {
    **dict.fromkeys(("device", "sector"), (np.int32, "1")),
    **dict.fromkeys(("paged", "failed"), (np.bool_, "1")),
    **dict.fromkeys(
        ("time", "paging_delay", "ranging_time", "entry_time", "transition_latency"),
        (np.float64, "s"),
    ),
}


@dataclass(frozen=True, kw_only=True)
class IdleRules:
    """How often idle devices wake, and how they are paged. Times are rounded up to whole frames.

    Attributes
    ----------
    idle_time : Quantity [time]
        The mean, of a geometric number of frames, from the end of one transition to the next.
    network_initiated : float
        The share of transitions that start with paging.
    paging_cycle, listening_frames : Quantity [time], int
        A device listens for that many frames once in each cycle, at an offset of its own.
    paging_retries : int
        Further cycles before the network gives up.
    entry : EntryRules
        Ranging and re-entry, and the length of a frame.
    """

    idle_time: Any = field(default_factory=lambda: Q(5, "s"))
    network_initiated: float = 0.5
    paging_cycle: Any = field(default_factory=lambda: Q(640, "ms"))
    listening_frames: int = 2
    paging_retries: int = 2
    entry: EntryRules = field(default_factory=EntryRules)

    def __post_init__(self) -> None:
        check_kinds(self, entry=EntryRules)
        frames_of(self, "idle_time", 1)
        whole("paging_retries", self.paging_retries, 0)
        if not 0 <= self.network_initiated <= 1:
            raise ValueError(
                f"network_initiated must be from 0 to 1, got {self.network_initiated!r}"
            )
        cycle = frames_of(self, "paging_cycle", 1)
        if whole("listening_frames", self.listening_frames, 1) > cycle:
            raise ValueError(
                f"listening_frames = {self.listening_frames} must fit in the {cycle} frame(s) of "
                "paging_cycle"
            )


class IdleDevices(Entries):
    """Devices that become active now and then, and go back to idle at once.

    Each frame: `begin`, then `settle`. `sector` holds the sector on which each one camps.
    """

    def __init__(self, rules: IdleRules, sector: Array, seed: Seed) -> None:
        super().__init__(rules.entry, np.random.default_rng(seed))
        self._idle = rules
        self._wake_chance = 1 / frames_of(rules, "idle_time")
        self._cycle = frames_of(rules, "paging_cycle")
        for device, camped in enumerate(sector.tolist()):
            self.start(self._live(device, camped, int(self.rng.integers(self._cycle))), 0)

    def dataset(self) -> xr.Dataset:
        """The transitions that have ended, along `idle_event`, and the codes that were sent."""
        return event_table("idle", self.events, _COLUMNS).merge(self._ranging_counts("idle"))

    def _live(self, device: int, sector: int, offset: int) -> Steps:
        while True:
            yield int(self.rng.geometric(self._wake_chance))
            paged, wanted = self.rng.random() < self._idle.network_initiated, self.frame
            event: dict[str, Any] = {"device": device, "sector": sector, "paged": paged}
            event |= {"failed": False, "time": wanted * self.frame_duration}
            try:
                if paged:
                    yield from self._page(device, sector, offset)
                    event["paging_delay"] = (self.frame - wanted) * self.frame_duration
                started, dialogue = self.frame, Dialogue(self, device, sector)
                yield from dialogue.range()
                ranged = self.frame
                yield from dialogue.enter()
            except EntryFailedError:
                event["failed"] = True
            else:
                event["ranging_time"] = (ranged - started) * self.frame_duration
                event["entry_time"] = (self.frame - ranged) * self.frame_duration
                event["transition_latency"] = (self.frame - started) * self.frame_duration
            self.events.append(event)

    def _page(self, device: int, sector: int, offset: int) -> Steps:
        for _ in range(self._idle.paging_retries + 1):
            yield (offset - self.frame) % self._cycle
            for _ in range(self._idle.listening_frames):
                received = yield Signal(device, sector, PAGE)
                yield 1
                if received:
                    return
        raise EntryFailedError


def simulate_idle(
    sector: ArrayLike,
    duration: Any,
    rules: IdleRules | None = None,
    *,
    errors: Errors = 0.0,
    seed: Seed = 0,
) -> xr.Dataset:
    """Let idle devices become active now and then, with no radio (EMD section 9).

    Parameters
    ----------
    sector : int array (device,)
        Where each one camps. Those in one sector contend for its ranging codes.
    duration : Quantity [time]
    rules : IdleRules, optional
    errors : float, dict or callable
        As for `simulate_handovers`.
    seed : int, SeedSequence or Generator

    Returns
    -------
    Dataset
        The transitions that ended, along `idle_event`. The delays of a failed one are NaN.
    """
    camped, rules, rng = np.asarray(sector), rules or IdleRules(), np.random.default_rng(seed)
    if not (camped.ndim == 1 and camped.size and camped.dtype.kind in "iu" and camped.min() >= 0):
        raise ValueError("sector must list each device's sector, as whole numbers from 0")
    link, devices = lossy_link(errors, MESSAGES, rng), IdleDevices(rules, camped, rng)
    for frame in range(whole_frames("duration", duration, rules.entry.frame_duration, 1)):
        devices.settle(link(frame, devices.begin(frame)))
    return devices.dataset()
