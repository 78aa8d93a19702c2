"""One drop's base sectors, relays and users, and who serves whom."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emd16 import channel
from emd16.mac import association, relay_zone
from emd16.mac.access_zone import Sharing
from emd16.phyabs.reception import with_distortion
from emd16.sysim import streams
from emd16.sysim.deployment import Deployment, build_network
from emd16.sysim.relay.frame import split
from emd16.sysim.relay.variants import for_relay_link
from emd16.sysim.settings.defaults import about, with_keys
from emd16.sysim.settings.fields import Q
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.transmission import Transmission, parse_table

Array = NDArray[Any]

_KEY_OF_ARGUMENT = {
    "relays_per_sector": "relay.per_sector",
    "users_per_sector": "layout.users_per_sector",
    "access_model": "relay.access_pathloss",
    "relay_model": "relay.link_pathloss",
    "path loss model of": "channel.pathloss of",
}


@dataclass(frozen=True, eq=False)
class Associated(Deployment):
    """Users after association. `serving` is the base sector through which their data goes."""

    access_gain: NDArray[np.float64]
    """[user]: to the base sector or relay that serves each."""

    @property
    def coupling_loss(self) -> NDArray[np.float64]:
        return -10 * np.log10(self.access_gain)


def place(scenario: Scenario, drop: int, users_per_sector: int) -> channel.relays.RelayDeployment:
    """The relays, and the users that the scenario would have without them."""
    relay, cells = scenario.relay, build_network(scenario, drop)
    if relay.deployment == "manhattan":
        streets = relay.streets
        with about("relay.streets"):
            layout = channel.manhattan_layout(
                streets.blocks or max(2 * relay.count + 1, 3),
                sites=streets.sites,
                block=streets.block_length,
                street_width=streets.width,
            )
        cells = channel.Network(
            layout,
            cells.propagation,
            bs=cells.bs,
            ms=cells.ms,
            min_distance=scenario.layout.min_distance,
            seed=cells.seed,
        )
    try:
        return channel.relays.deploy(
            relay.deployment,
            cells,
            users_per_sector=users_per_sector,
            relays_per_sector=relay.count,
            distance=relay.distance,
            angle=relay.angle,
            access_model=relay.access_pathloss,
            relay_model=relay.link_pathloss,
            selection_margin=scenario.layout.selection_margin,
            seed=streams.stream(scenario.seed, drop, "users"),
        )
    except ValueError as error:
        raise ValueError(f"relay: {with_keys(error, _KEY_OF_ARGUMENT)}") from None


class Stations:
    """The base sectors, followed by the relays.

    Attributes
    ----------
    family : array (station,)
        Each one's base sector.
    gain : array (user, station)
    serving : array (user,)
        Each user's station, by the downlink's figures, for both directions.
    relayed : array
        The users of relays.
    link_sinr : array (relay,)
        Linear, with all base sectors sending.
    """

    def __init__(self, scenario: Scenario, drop: int) -> None:
        self._scenario, relay = scenario, scenario.relay
        self.links = links = place(scenario, drop, scenario.layout.users_per_sector)
        if drop == 0:
            links.cells.warn_outside_range()
        if drop == 0 and relay.count:
            links.warn_outside_range()
        self.sectors = links.cells.layout.sectors
        self.family = np.append(np.arange(self.sectors, dtype=np.int32), links.parent)
        self.is_relay = np.arange(len(self.family)) >= self.sectors
        self.cochannel = links.cells.layout.cochannel(scenario.layout.reuse)
        self.gain = np.hstack([links.bs_ms.gain, links.rs_ms.gain])
        below = relay.deployment == "below-rooftop"
        self.antenna_power = (
            Q(27 if below else 36, "dBm")
            if relay.power_per_antenna is None
            else relay.power_per_antenna
        )
        self.link_antennas = relay.link_antennas or (2 if below else 1)
        relay_power = self.antenna_power.m_as("W") * scenario.bs.antennas
        self.power = Q(np.where(self.is_relay, relay_power, scenario.bs.power.m_as("W")), "W")

        band = scenario.frame.occupied_bandwidth / scenario.layout.reuse
        self._noise = channel.noise_power(band, scenario.ms.noise_figure)
        self.link_sinr = channel.geometry(
            links.bs_rs.gain,
            links.parent,
            power=scenario.bs.power,
            noise=channel.noise_power(band, relay.noise_figure),
            cochannel=self.cochannel,
        )
        self.serving = self._associate()
        self.relayed = np.flatnonzero(self.is_relay[self.serving]).astype(np.int32)

    def sharing(self, direction: str) -> Sharing:
        """Who schedules, and who disturbs whom, in a direction's access zone."""
        shared = share(self._scenario, direction, self.family)
        cochannel = self.cochannel[np.ix_(self.family, self.family)]
        return shared._replace(
            presence=shared.presence * cochannel, overlap=shared.overlap * cochannel
        )

    def static_slot_bytes(self, direction: str) -> float:
        """What a slot of a static relay link carries."""
        scenario, zones = self._scenario, split(self._scenario, direction)
        if (efficiency := scenario.relay.link_efficiency) is not None:
            return relay_zone.slot_bytes(zones.whole, zones.dimensions, efficiency)
        down = Transmission(for_relay_link(scenario), "dl", antennas=(1, 1))
        sinr = 10 * np.log10(with_distortion(self.link_sinr * self.link_antennas, 1 / down.evm))
        rate = down.formats.rate * zones.whole.slot.data_symbols / down.subframe.slot.data_symbols
        return float(association.fastest_rate(sinr, down.formats.threshold[:, -1], rate).mean())

    def deployment(self) -> Associated:
        """The users as the results show them."""
        users = self.links.bs_ms
        geometry = channel.geometry(
            self.gain,
            self.serving,
            power=self.power,
            noise=self._noise,
            cochannel=self.sharing("dl").presence,
        )
        return Associated(
            **vars(replace(users, serving=self.family[self.serving])),
            cochannel=self.cochannel,
            geometry=geometry,
            network=self.links.cells,
            access_gain=self.gain[np.arange(len(geometry)), self.serving],
        )

    def _associate(self) -> Array:
        scenario, relay = self._scenario, self._scenario.relay
        received = self.gain * self.power.m_as("W")
        first = association.by_snr(received, self.links.bs_ms.serving, self.sectors)
        if relay.association == "snr" or not relay.count:
            return first
        fastest = max(
            float(mcs.efficiency) for mcs in parse_table(scenario.phy.dl_mcs, "phy.dl_mcs")
        )
        streams_at_most = min(scenario.bs.antennas, 2)
        sinr = self.sharing("dl").sinr(received, self._noise.m_as("W"))
        access = association.capacity(sinr, fastest * min(streams_at_most, scenario.ms.antennas))
        link = association.capacity(
            self.link_sinr, fastest * min(streams_at_most, self.link_antennas)
        )
        if relay.is_static:
            link[:] = (
                8 * self.static_slot_bytes("dl") / split(scenario, "dl").whole.slot.data_symbols
            )
        reuse = relay.count if relay.scheduling == "distributed" else 1
        return association.by_capacity(first, self.family, access, link, reuse)


def share(scenario: Scenario, direction: str, family: Array) -> Sharing:
    """The scenario's way to share a direction's access zone among these stations."""
    zone, own = split(scenario, direction).access, getattr(scenario.relay, direction)
    if scenario.relay.scheduling == "centralised":
        return Sharing.centralised(zone, family)
    with about(f"relay.{direction}.bs_share and rs_share"):
        return Sharing.distributed(zone, family, own.bs_share, own.rs_share)
