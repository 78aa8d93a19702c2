"""The zones of a relay system, and the traffic that passes from one to the other."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emd16 import mac
from emd16.mac.forwarding import Forwarder, Packets
from emd16.mac.tally import BurstTally
from emd16.sysim.control import FixedControl
from emd16.sysim.endpoints import Endpoints
from emd16.sysim.settings.fields import Q
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.zone import Seeds, Traffic, Zone, build_scheduler

Array = NDArray[Any]


class HopZone(Zone):
    """A zone that also counts each user's slots, and tells `on_served` of each frame's bursts."""

    on_served: Callable[[int, Array], None] | None = None

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.restart()

    @property
    def tally(self) -> BurstTally:
        return self.recorder.bursts

    def restart(self) -> None:
        self.slots = np.zeros(len(self.mac.sector))
        self._restart_tally()

    def serve(self, frame: int, priorities: Array | None = None) -> Array:
        bursts = self._send(frame, priorities)
        held = bursts["slots"] / (1 + (bursts["partner"] >= 0))
        self.slots += np.bincount(bursts["user"], held, len(self.slots))
        if self.on_served:
            self.on_served(frame, bursts)
        return bursts

    def _restart_tally(self) -> None:
        self.recorder.restart()

    def _send(self, frame: int, priorities: Array | None) -> Array:
        return super().serve(frame, priorities)


class StaticZone(HopZone):
    """A relay zone without a radio: every slot carries `slot_bytes` (section 14.5)."""

    def __init__(
        self,
        scenario: Scenario,
        subframe: mac.Subframe,
        slot_bytes: float,
        sector: Array,
        flows: mac.Flows,
        traffic: Traffic,
        *,
        seeds: Seeds,
        ends: Any,
    ) -> None:
        settings = scenario.mac
        self.direction, self.traffic = subframe.direction, traffic
        self._duration = scenario.frame.duration.m_as("s")
        self._error_rate = scenario.relay.link_error_rate
        self._rng = np.random.default_rng(seeds("decoding"))
        harq = {key: value for key, value in settings.harq if key not in ("combining", "adaptive")}
        if self.direction == "ul":
            harq["ack_delay"] = 0
        self.mac = mac.Mac(
            subframe,
            mac.Formats.of([slot_bytes], Q([0], "dB"), slots=subframe.partition_slots),
            sector,
            flows=flows,
            scheduler=build_scheduler(scenario),
            harq=mac.HarqRules(**harq),
            headers=mac.Headers(
                settings.header_bytes, settings.subheader_bytes, settings.crc_bytes
            ),
            request_delay=settings.control.request_delay,
            frame_duration=scenario.frame.duration,
            delivery_time=ends,
            fairness_window=settings.fairness_window,
            seed=seeds("mac"),
        )
        self.restart()

    @property
    def tally(self) -> BurstTally:
        return self._tally

    def _restart_tally(self) -> None:
        self._tally = BurstTally(len(self.slots), 1)

    def _send(self, frame: int, priorities: Array | None) -> Array:
        layer = self.mac
        bursts = layer.assign(frame, priorities)
        departed = layer.update(self._rng.random(len(bursts)) >= self._error_rate)
        if len(departed):
            self.traffic.departures(departed, layer.delivery_time(frame))
        no_sinr, served = np.zeros(len(bursts), np.float32), np.zeros(len(self.slots))
        self._tally.add(bursts, layer.payload, layer.fate, no_sinr, served)
        return bursts


class CentralControl(FixedControl):
    """Passes each burst of a sector's one schedule to the `station` of its user."""

    def __init__(self, station: Array) -> None:
        self._station = station

    def signal(self, frame: int, layer: mac.Mac, bursts: Array) -> tuple[Array, float]:
        station = bursts["sector"] = self._station[bursts["user"]]
        # Two retransmissions can meet on the same slots; of different stations, one is withheld.
        partner = bursts["partner"]
        second = (partner >= 0) & (partner < np.arange(len(bursts)))
        return ~(second & (station != station[partner])), 0.0


class Route:
    """Joins one direction's endpoints and two zones through a forwarder."""

    def __init__(self, ends: Endpoints, forwarder: Forwarder) -> None:
        self._ends, self._forwarder, self._opened = ends, forwarder, -np.inf

    def arrivals(self, hop: int, until: float) -> Packets:
        if until > self._opened:
            self._opened, self._offers = until, self._forwarder.open(*self._ends.arrivals(until))
        return self._offers[hop]

    def departures(self, hop: int, packets: Array, time: float) -> None:
        if len(finished := self._forwarder.finished(hop, packets)):
            self._ends.departures(finished, time)


class Leg:
    """The traffic of hop 0 or 1 of a route."""

    def __init__(self, route: Route, hop: int) -> None:
        self._route, self._hop = route, hop

    def arrivals(self, until: float) -> Packets:
        return self._route.arrivals(self._hop, until)

    def departures(self, packets: Array, time: float) -> None:
        self._route.departures(self._hop, packets, time)
