"""Idle devices in the frame loop, which become active among the users' traffic (EMD section 9)."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from emd16 import channel, mac
from emd16.mac.idle import MESSAGES, IdleDevices
from emd16.sysim import streams
from emd16.sysim.cellular import Cellular
from emd16.sysim.deployment import Deployment, downlink_geometry
from emd16.sysim.mobility.signalling import Messenger, check_signalling, entry_rules
from emd16.sysim.radio import Downlink, Radio, Uplink
from emd16.sysim.recording import variable
from emd16.sysim.settings.defaults import about
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.zone import build_power_control

Array = NDArray[Any]


def check(scenario: Scenario) -> None:
    """Raise ValueError, naming the key, if idle devices cannot become active in this scenario."""
    check_signalling(scenario, "idle", MESSAGES)
    _rules(scenario)


def _rules(scenario: Scenario) -> mac.IdleRules:
    given = dict(scenario.idle)
    given["entry"] = entry_rules(scenario, scenario.idle.entry)
    with about("idle"):
        return mac.IdleRules(**{each.name: given[each.name] for each in fields(mac.IdleRules)})


def _with_devices(system: Cellular) -> Deployment:
    """The drop's users, followed by devices spread over the centre cell (section 9.2, step 5)."""
    scenario, users = system.scenario, system.deployment
    network, count = users.network, scenario.idle.devices
    centre = channel.hexagonal_layout(scenario.layout.site_distance, sites=1)
    rng = np.random.default_rng(streams.stream(scenario.seed, system.drop, "idle devices"))
    places = np.empty((0, 2))
    while len(places) < count:
        drawn = centre.scatter(count, rng)
        places = np.r_[places, drawn[np.hypot(*drawn.T) >= network.min_distance]][:count]
    position = np.r_[users.position, places]
    terminal = np.r_[users.terminal, users.terminal.max() + 1 + np.arange(count)]
    links = network.links(position, terminal)
    serving = np.r_[users.serving, links.gain[-count:].argmax(axis=1)].astype(np.int32)
    geometry = downlink_geometry(scenario, links.gain, serving, users.cochannel)
    return replace(
        users,
        **vars(links),
        position=position,
        serving=serving,
        terminal=terminal,
        geometry=geometry,
    )


class Devices:
    """The devices have radios of their own, which also know the users, as interferers."""

    def __init__(self, system: Cellular) -> None:
        scenario, self._zones = system.scenario, system.zones
        self._first, self._everyone = len(system.deployment.serving), _with_devices(system)
        self._radios: dict[str, Radio] = {}
        if scenario.idle.entry.message_error is None:
            self._radios = {name: self._radio(system, name) for name in self._zones}
        self._messenger = Messenger(system, "idle", MESSAGES, self._radios, self._first)
        self._devices = IdleDevices(
            _rules(scenario),
            self._everyone.serving[self._first :],
            streams.stream(scenario.seed, system.drop, "idle"),
        )

    def start_counting(self, time: float) -> None:
        self._devices.start_counting()

    def before_frame(self, frame: int) -> None:
        self._messenger.reserve(self._devices.begin(frame))

    def after_frame(self, frame: int, bursts: dict[str, Array]) -> None:
        for name, own in self._radios.items():
            zones = self._zones[name].radio
            if isinstance(own, Uplink) and isinstance(zones, Uplink):
                own.power.power[: self._first] = zones.power.power
            elif isinstance(own, Downlink) and isinstance(zones, Downlink):
                own.map_slots = zones.map_slots
        self._devices.settle(self._messenger.receive(frame, bursts))

    def dataset(self, now: float) -> xr.Dataset:
        found = self._devices.dataset()
        own = self._first + found["idle_device"].values
        east, north = self._everyone.position[own].T
        return found.assign(
            idle_x=variable("idle_event", east, "m"),
            idle_y=variable("idle_event", north, "m"),
            idle_geometry=variable("idle_event", 10 * np.log10(self._everyone.geometry[own]), "dB"),
        )

    def _radio(self, system: Cellular, direction: str) -> Radio:
        transmission = self._zones[direction].radio.transmission
        scenario, air = system.scenario, system.air(transmission, self._everyone)
        if direction == "dl":
            return Downlink(scenario, air, transmission)
        power = build_power_control(scenario, air, transmission.subframe, mac.Flows())
        return Uplink(scenario, air, transmission, power)


attach = Devices
