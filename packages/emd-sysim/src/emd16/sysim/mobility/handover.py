"""Handover in the frame loop (EMD section 8)."""

from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from emd16 import mac
from emd16.mac.bursts import LOST
from emd16.mac.handover import FIRST_DATA, MESSAGES, Handovers
from emd16.sysim import streams
from emd16.sysim.cellular import Cellular
from emd16.sysim.deployment import build_network
from emd16.sysim.mobility import routes
from emd16.sysim.mobility.motion import Motion
from emd16.sysim.mobility.signalling import Messenger, check_signalling, entry_rules
from emd16.sysim.recording import variable
from emd16.sysim.settings.defaults import about
from emd16.sysim.settings.scenario import Scenario

Array = NDArray[Any]


def check(scenario: Scenario) -> None:
    """Raise ValueError, naming the key, if this scenario cannot hand users over."""
    settings = scenario.handover
    if "dl" not in scenario.directions:
        raise ValueError('directions: handover needs "dl", whose first data ends an interruption')
    check_signalling(scenario, "handover", MESSAGES)
    _rules(scenario)
    if not settings.forwarding and scenario.traffic.mix == "full-buffer":
        raise ValueError("handover.forwarding: has no effect without packet traffic in traffic.mix")
    if settings.moving == "one":
        routes.mix_entry(scenario)
        for drop in range(len(settings.trajectories)):
            routes.build_route(scenario, drop, build_network(scenario, 0).layout)
    elif not scenario.layout.wrap_around:
        raise ValueError(
            'handover.moving: with "all", users would leave the layout; set layout.wrap_around = '
            'true, or handover.moving = "one"'
        )


def _rules(scenario: Scenario) -> mac.HandoverRules:
    settings = scenario.handover
    given: dict[str, Any] = {
        **dict(settings),
        "inter_frequency": settings.kind == "inter-frequency",
        "contention": settings.ranging == "contention",
        "entry": entry_rules(scenario, settings.entry),
    }
    with about("handover"):
        return mac.HandoverRules(
            **{each.name: given[each.name] for each in fields(mac.HandoverRules)}
        )


class _NewcomersFirst:
    """A scheduler's priorities, with the users who await their first data above all others."""

    def __init__(self, scheduler: mac.Scheduler) -> None:
        self._scheduler = scheduler
        self.newcomers: list[int] = []

    def priorities(self, view: mac.SchedulerView) -> Array:
        priorities = self._scheduler.priorities(view)
        if self.newcomers and np.shape(priorities)[:1] == view.sector.shape:
            priorities = np.array(priorities, np.float64)
            priorities[self.newcomers] += 2 * priorities.max() or 1
        return priorities


class MovingUsers:
    """Moves the users, and carries out their handovers in the zones."""

    def __init__(self, system: Cellular) -> None:
        scenario, self._zones = system.scenario, system.zones
        self._settings, self._downlink = scenario.handover, system.zones["dl"].mac
        self._scan_below = self._settings.scan_below.m_as("")
        self._motion = Motion(system)
        radios = {name: zone.radio for name, zone in system.zones.items()}
        self._messenger = Messenger(system, "handover", MESSAGES, radios)
        self._handovers = Handovers(
            _rules(scenario),
            system.deployment.serving[: self._motion.users],
            len(system.deployment.cochannel),
            streams.stream(scenario.seed, system.drop, "handover"),
            self._leave,
            self._lost_bits,
        )
        self._downlink.scheduler = self._scheduler = _NewcomersFirst(self._downlink.scheduler)
        self._lost_burst_bytes = np.zeros(len(self._downlink.sector), np.int64)

    def start_counting(self, time: float) -> None:
        self._handovers.start_counting()

    def before_frame(self, frame: int) -> None:
        handovers = self._handovers
        self._motion.advance(frame, handovers.serving)
        np.less(self._motion.geometry, self._scan_below, out=handovers.wants_scan)
        self._signals = handovers.begin(frame)
        self._messenger.reserve(self._signals)
        self._scheduler.newcomers = [s.user for s in self._signals if s.message is FIRST_DATA]
        for zone in self._zones.values():
            zone.mac.active[: self._motion.users] = handovers.reachable

    def after_frame(self, frame: int, bursts: dict[str, Array]) -> None:
        handovers, downlink, data = self._handovers, self._downlink, bursts["dl"]
        self._count_lost(data[downlink.fate == LOST])
        received = self._messenger.receive(frame, bursts)
        for i, signal in enumerate(self._signals):
            if signal.message is FIRST_DATA:  # with nothing to send, the link being ready counts
                received[i] = not downlink.view.backlog[signal.user] or signal.user in data["user"]
        handovers.settle(received)
        if len(users := handovers.due):
            handovers.measure(users, self._motion.preamble_levels(frame, users))

    def dataset(self, now: float) -> xr.Dataset:
        found = self._handovers.dataset()
        place = self._motion.position(found["handover_user"].values, found["handover_time"].values)
        found["handover_x"], found["handover_y"] = (
            variable("handover_event", axis, "m") for axis in place.T
        )
        return found.merge(self._motion.dataset(now))

    def _leave(self, user: int, sector: int) -> None:
        harq = self._downlink.harq
        unsettled = harq.last[harq.unsettled]
        self._count_lost(unsettled[unsettled["user"] == user])
        users, sectors = np.array([user], np.int32), np.array([sector], np.int32)
        for name, zone in self._zones.items():
            zone.mac.move(users, sectors, keep_queues=name == "ul" or self._settings.forwarding)
        self._motion.attach(users, sectors)

    def _count_lost(self, bursts: Array) -> None:
        np.add.at(self._lost_burst_bytes, bursts["user"], bursts["size"])

    def _lost_bits(self, user: int) -> float:
        layer = self._downlink
        lost = self._lost_burst_bytes if layer.full_buffer[user] else layer.queues.ledger.dropped
        return 8.0 * int(lost[user])


attach = MovingUsers
