"""A cellular network with relays: for each direction an access zone and a relay zone."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from emd16 import mac
from emd16.mac.access_zone import Margin
from emd16.mac.forwarding import Forwarder, Hop
from emd16.mac.queues import Ledger
from emd16.sysim.cellular import Cellular
from emd16.sysim.fading import assign_channels
from emd16.sysim.radio import Air, Uplink
from emd16.sysim.relay import variants
from emd16.sysim.relay.fading import RelayLinkFading, access_fading
from emd16.sysim.relay.frame import split
from emd16.sysim.relay.hops import CentralControl, HopZone, Leg, Route, StaticZone
from emd16.sysim.relay.recording import Chain, describe
from emd16.sysim.relay.stations import Stations
from emd16.sysim.settings.fields import Q
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.transmission import Transmission
from emd16.sysim.zone import Zone, build_power_control

Array = NDArray[Any]


class Relayed(Cellular):
    """The zones "dl" and "ul" serve all users, from base sectors and relays alike. The zones
    "dl relay" and "ul relay" have a flow for each relayed user, on its relay's channel, so a
    scheduler weighs a relay by the users behind it. They exist only if there are such users.
    """

    def __init__(self, scenario: Scenario, drop: int) -> None:
        self.stations = Stations(scenario, drop)
        self.chains: dict[str, Chain] = {}
        associated = self.stations.deployment()
        # Traffic and fading go by the strongest base sector, as they do without relays.
        self._cells = replace(associated, serving=self.stations.links.bs_ms.serving)
        super().__init__(scenario, drop, self._cells)
        self.deployment = associated
        self.zones = {}
        for direction, chain in self.chains.items():
            self.zones[direction] = chain.access
            if chain.link:
                self.zones[f"{direction} relay"] = chain.link

    def start_counting(self, time: float) -> None:
        self.sources.start_counting(time)
        for chain in self.chains.values():
            chain.restart()

    def dataset(self, now: float) -> xr.Dataset:
        return super().dataset(now).merge(describe(self.scenario, self.stations))

    def _counted(self, direction: str) -> tuple[xr.Dataset, Ledger, Array]:
        chain = self.chains[direction]
        packets = chain.forwarder or chain.access.mac.queues
        return chain.dataset(), packets.ledger, packets.pending

    def _zone(self, direction: str) -> Zone:
        scenario, ends = self.scenario, self.endpoints[direction]
        if not ends.has_packets:
            scenario = variants.without_headers(scenario)
        access, link, forwarder = self._access_zone(scenario, direction), None, None
        if len(relayed := self.stations.relayed):
            link = self._relay_zone(variants.for_relay_link(scenario), direction)
            everyone = np.arange(len(self.stations.serving))
            hops: list[tuple[HopZone, Array]] = [(access, everyone), (link, relayed)]
            hops = hops if direction == "ul" else hops[::-1]
            first, second = (Hop(zone.mac, users) for zone, users in hops)
            forwarder = Forwarder(first, second, scenario.relay.buffer_bytes)
            route = Route(ends, forwarder)
            for number, (zone, _) in enumerate(hops):
                zone.traffic = Leg(route, number)
            hops[0][0].on_served = forwarder.decoded
        self.chains[direction] = Chain(scenario, self.stations, access, link, forwarder)
        return access

    def _access_zone(self, scenario: Scenario, direction: str) -> HopZone:
        stations, relay, ends = self.stations, scenario.relay, self.endpoints[direction]
        zones, sharing = split(scenario, direction), stations.sharing(direction)
        transmission = Transmission(scenario, direction, zones.access)
        serving, relayed = stations.serving, stations.is_relay[stations.serving]
        flows, power, noise_figure = ends.flows, stations.power, scenario.ms.noise_figure
        if direction == "dl":
            flows = replace(flows, full_buffer=flows.full_buffer & ~relayed)
        else:
            figures = relay.noise_figure.m_as("dB"), scenario.bs.noise_figure.m_as("dB")
            power, noise_figure = scenario.ms.power, Q(np.where(stations.is_relay, *figures), "dB")
        tones = transmission.frequencies
        air = Air(
            stations.gain,
            serving,
            sharing.overlap,
            access_fading(scenario, self.drop, direction, self._cells, stations, tones),
            power,
            noise_figure,
            assign_channels(scenario, self.drop, len(serving)),
        )
        central = relay.scheduling == "centralised"
        zone = HopZone(
            scenario,
            air,
            transmission,
            flows,
            ends,
            seeds=partial(self._seed, direction),
            ends=zones.access_ends,
            lag=relayed * relay.control_delay * central,
        )
        layer = zone.mac
        layer.room[:] = sharing.room
        if central:
            layer.move(np.arange(len(serving)), sharing.scheduler[serving])
            layer.link_adaptation = Margin(layer.link_adaptation, relayed, relay.scheduling_margin)
            layer.may_pair = lambda pairs: serving[pairs[:, 0]] == serving[pairs[:, 1]]
            zone.control = CentralControl(serving)
        return zone

    def _relay_zone(self, scenario: Scenario, direction: str) -> HopZone:
        stations, ends, zones = self.stations, self.endpoints[direction], split(scenario, direction)
        assert zones.link is not None
        relay = stations.serving[stations.relayed] - stations.sectors
        parent = stations.links.parent[relay]
        flows = mac.Flows(**{key: each[stations.relayed] for key, each in vars(ends.flows).items()})
        if direction == "ul":
            flows = replace(flows, full_buffer=False)
        seeds = partial(self._seed, f"{direction} relay")
        if scenario.relay.is_static:
            rate = stations.static_slot_bytes(direction)
            return StaticZone(
                scenario, zones.link, rate, parent, flows, ends, seeds=seeds, ends=zones.link_ends
            )

        power, noise_figure = scenario.bs.power, scenario.relay.noise_figure
        if direction == "ul":
            power, noise_figure = stations.antenna_power, scenario.bs.noise_figure
        antennas = scenario.bs.antennas, stations.link_antennas
        transmission = Transmission(scenario, direction, zones.link, antennas)
        air = Air(
            stations.links.bs_rs.gain[relay],
            parent,
            stations.cochannel,
            RelayLinkFading(scenario, self.drop, direction, stations, transmission.frequencies),
            power,
            noise_figure,
            np.zeros(len(relay), np.int32),
        )
        zone = HopZone(scenario, air, transmission, flows, ends, seeds=seeds, ends=zones.link_ends)
        zone.mac.may_pair = lambda pairs: relay[pairs[:, 0]] != relay[pairs[:, 1]]
        if isinstance(zone.radio, Uplink):
            # A relay's flows together can fill the band, so its power must cover all of it.
            one_burst = replace(zones.link, partitions=1, band_subchannels=0)
            zone.radio.power = zone.mac.power = build_power_control(
                scenario, air, one_burst, mac.Flows(full_buffer=True)
            )
        return zone
