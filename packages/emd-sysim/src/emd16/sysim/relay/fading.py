"""Fast fading in the two zones (EMD section 14.3.2)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emd16.channel import fading
from emd16.channel.interference import Fading
from emd16.sysim import streams
from emd16.sysim.deployment import Deployment
from emd16.sysim.fading import build_fading, link_ends
from emd16.sysim.relay.stations import Stations
from emd16.sysim.relay.variants import for_relay_access
from emd16.sysim.settings.scenario import Scenario

Array = NDArray[Any]
Source = Callable[[int, Array], tuple[Array, Array]]

_LINK_PROFILES = {  # without and with a line of sight
    "above-rooftop": ("relay-b5a", "relay-b5a"),
    "below-rooftop": ("ped-b", "ped-b"),
    "manhattan": ("relay-micro-nlos", "relay-micro-los"),
}


def access_fading(
    scenario: Scenario,
    drop: int,
    direction: str,
    cells: Deployment,
    stations: Stations,
    tones: Array,
) -> Fading:
    """Between users and stations. The links to base sectors are those of a run without relays."""
    to_bases = build_fading(scenario, drop, direction, cells, tones)
    if not scenario.relay.count:
        return to_bases
    links = stations.links
    nearest = links.rs_ms.gain.argmax(axis=1).astype(np.int32)
    to_relays = build_fading(
        for_relay_access(scenario),
        drop,
        direction,
        replace(cells, **vars(links.rs_ms), serving=nearest, network=links.access),
        tones,
        name="relay access ",
        # A weak link keeps only its Doppler spectrum, which a shared process can always give.
        flat_generator="shared" if scenario.channel.generator == "auto" else None,
    )
    return _SideBySide(to_bases, to_relays, stations.sectors, len(links.parent))


def link_kinds(scenario: Scenario) -> list[fading.LinkKind]:
    """Of a dynamic relay link, without and with a line of sight."""
    own = scenario.relay.link_profile
    names = (own, own) if own else _LINK_PROFILES[scenario.relay.deployment]
    return [fading.LinkKind.between_masts(name) for name in dict.fromkeys(names)]


class RelayLinkFading(Fading):
    """Between base sectors and the relayed users, each of whom has its relay's channel."""

    def __init__(
        self, scenario: Scenario, drop: int, direction: str, stations: Stations, tones: Array
    ) -> None:
        links, self._sectors = stations.links, stations.sectors
        self._relay = stations.serving[stations.relayed] - np.int32(self._sectors)
        kinds, duration = link_kinds(scenario), scenario.frame.duration.m_as("s")
        ends = link_ends(scenario, direction, links.cells.bs)
        antennas = 1 if ends.uplink else stations.link_antennas
        donor = fading.AntennaArray(antennas, for_relay_access(scenario).bs.antenna_spacing)
        bearing = links.cells.layout.bearing.ravel()
        own = np.arange(len(links.parent)), links.parent
        self._links = fading.LinkFading(
            kinds,
            links.bs_rs.los.astype(np.int32) * (len(kinds) - 1),
            replace(ends, ms=donor),
            tones,
            duration,
            azimuth=links.bs_rs.azimuth,
            serving=links.parent,
            bearing=bearing,
            broadside=links.bs_rs.azimuth[own] + bearing[links.parent] + np.pi,
            seed=streams.stream(scenario.seed, drop, f"{direction} relay link fading"),
        )
        self._flat = fading.FlatFading(
            kinds[:1],
            np.zeros_like(links.parent),
            self._sectors,
            duration,
            serving=links.parent,
            seed=streams.stream(scenario.seed, drop, f"{direction} relay link flat fading"),
            generator=self._links.generator,
        )

    def response(self, frame: int, links: Array) -> tuple[Array, Array]:
        return self._once_each(self._links.response, frame, links)

    def power(self, frame: int, links: Array) -> tuple[Array, Array]:
        return self._once_each(self._links.power, frame, links)

    def flat_power(self, frame: int, users: Array) -> tuple[Array, Array]:
        relays, which = np.unique(self._relay[users], return_inverse=True)
        values, rows = self._flat.power(frame, relays)
        return values, rows[which]

    def _once_each(self, source: Source, frame: int, links: Array) -> tuple[Array, Array]:
        user, sector = np.divmod(links, self._sectors)
        real = self._relay[user] * self._sectors + sector
        if self._links.generator == "shared":  # which costs nothing to read twice
            return source(frame, real)
        distinct, which = np.unique(real, return_inverse=True)
        values, rows = source(frame, distinct)
        return values, rows[which]


class _SideBySide(Fading):
    """The fading to base sectors and that to relays, as that to all stations."""

    def __init__(self, bases: Fading, relays: Fading, sectors: int, count: int) -> None:
        self._bases, self._relays, self._sectors, self._count = bases, relays, sectors, count

    def response(self, frame: int, links: Array) -> tuple[Array, Array]:
        return self._join(self._bases.response, self._relays.response, frame, links)

    def power(self, frame: int, links: Array) -> tuple[Array, Array]:
        return self._join(self._bases.power, self._relays.power, frame, links)

    def flat_power(self, frame: int, users: Array) -> tuple[Array, Array]:
        parts = [part.flat_power(frame, users) for part in (self._bases, self._relays)]
        values = np.hstack([each.take(rows, axis=0) for each, rows in parts])
        return values, np.arange(len(users), dtype=np.int32)

    def _join(self, bases: Source, relays: Source, frame: int, links: Array) -> tuple[Array, Array]:
        user, station = np.divmod(links, self._sectors + self._count)
        base = station < self._sectors
        first, first_rows = bases(frame, (user * self._sectors + station)[base])
        second, second_rows = relays(frame, (user * self._count + station - self._sectors)[~base])
        split = len(first_rows)
        values = np.empty((len(links), *first.shape[1:]), np.float32)
        first.take(first_rows, axis=0, out=values[:split], mode="clip")
        second.take(second_rows, axis=0, out=values[split:], mode="clip")
        rows = np.empty(len(links), np.int32)
        rows[base], rows[~base] = np.arange(split), np.arange(split, len(links))
        return values, rows
