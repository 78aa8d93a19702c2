"""What the two hops did over the counted frames, as a dataset."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from emd16.mac import relay_zone
from emd16.mac.forwarding import Forwarder, RelayLedger
from emd16.sysim.recording import variable
from emd16.sysim.relay.frame import split
from emd16.sysim.relay.hops import HopZone
from emd16.sysim.relay.stations import Stations
from emd16.sysim.settings.scenario import Scenario

Array = NDArray[Any]

_BURST_COUNTS = ("first_tries", "first_try_errors", "bursts_ended", "bursts_lost")


class Chain:
    """One direction's zones. Without relayed users there is no `link` and no `forwarder`."""

    def __init__(
        self,
        scenario: Scenario,
        stations: Stations,
        access: HopZone,
        link: HopZone | None,
        forwarder: Forwarder | None,
    ) -> None:
        self.access, self.link, self.forwarder = access, link, forwarder
        self._stations, self._zones = stations, split(scenario, access.direction)
        self._duration = scenario.frame.duration.m_as("s")
        self.restart()

    def restart(self) -> None:
        for zone in filter(None, (self.access, self.link)):
            zone.restart()
        self._forwarded_before = self._ledger().forwarded

    def dataset(self) -> xr.Dataset:
        """The access zone's variables with end-to-end throughputs, and the relay link's."""
        data, zones, ledger = self.access.recorder.dataset(), self._zones, self._ledger()
        frames, relayed = self.access.recorder.frames, self._stations.relayed
        seconds = frames * self._duration
        slots, counts = self._on_link()
        rates = {name: data[name].values.copy() for name in ("throughput", "phy_throughput")}
        forwarded = ledger.forwarded - self._forwarded_before
        rates["throughput"][relayed] = 8 * forwarded[relayed] / seconds
        link_rate = 8 * counts["bytes"] / seconds
        bandwidth = slots * relay_zone.slot_dimensions(zones.whole, zones.dimensions) / seconds
        if self.access.direction == "ul":
            rates["phy_throughput"][relayed] = link_rate[relayed]
        return data.assign(
            {
                **{name: variable("user", rate, "bit/s") for name, rate in rates.items()},
                **(self._resources() if zones.link else {}),
                **self._achievable(slots, counts),
                "relay_link_throughput": variable("user", link_rate, "bit/s"),
                "relay_link_bandwidth": variable("user", bandwidth, "Hz"),
                "relay_link_share": variable("user", slots / (frames * zones.whole.slots)),
                **{f"relay_{name}": variable("user", counts[name]) for name in _BURST_COUNTS},
                **{
                    f"relay_bytes_{name}": variable("user", total, "byte")
                    for name, total in ledger._asdict().items()
                },
            }
        )

    def _ledger(self) -> RelayLedger:
        if self.forwarder:
            return self.forwarder.relay_ledger
        return RelayLedger(*np.zeros((4, len(self._stations.serving)), np.int64))

    def _on_link(self) -> tuple[Array, Array]:
        """Every user's slots and burst counts in the relay zone."""
        slots, counts = np.zeros_like(self.access.slots), np.zeros_like(self.access.tally.users)
        if self.link:
            relayed = self._stations.relayed
            slots[relayed], counts[relayed] = self.link.slots, self.link.tally.users
        return slots, counts

    def _resources(self) -> dict[str, xr.Variable]:
        """The load of the sub-zones, and overheads that do not count the relay zone as lost."""
        zones = self._zones
        assert zones.link is not None
        frames = self.access.recorder.frames
        load, padding = self.access.tally.slots / (frames * self.access.mac.room.sum())
        on_link = self.link.tally.slots if self.link else np.zeros(2)
        link_slots, link_padding = on_link / (frames * self._stations.sectors)
        signalling = padding * zones.access.slots + link_padding
        layer1, layer2 = relay_zone.overheads(zones.whole, zones.link, zones.dimensions, signalling)
        return {
            "load": variable((), load),
            "relay_zone_load": variable((), link_slots / zones.link.slots),
            "layer1_overhead": variable((), layer1),
            "layer2_overhead": variable((), layer2),
        }

    def _achievable(self, link_slots: Array, link_counts: Array) -> dict[str, xr.Variable]:
        """Section 14.8.1.2's rates: a user's bits a slot, times all the slots of its zone."""
        layer, link = self.access.mac, self._zones.link
        with np.errstate(invalid="ignore"):
            access = self.access.tally.users["bytes"] / self.access.slots * layer.room[layer.sector]
            feeder = link_counts["bytes"] / link_slots * (link.slots if link else 0)
        # NaN would leave out a user who got no access slots because the relay link failed it.
        access[np.isnan(access) & (feeder == 0)] = 0
        return {
            "achievable_rate": variable("user", 8 * access / self._duration, "bit/s"),
            "achievable_link_rate": variable("user", 8 * feeder / self._duration, "bit/s"),
        }


def describe(scenario: Scenario, stations: Stations) -> xr.Dataset:
    """Where the relays stand and whom they serve, and what the metrics must know."""
    relay, links = scenario.relay, stations.links
    serving = np.maximum(stations.serving - stations.sectors, -1)
    zone = (
        (serving >= 0) * (1 + serving % max(relay.count, 1)) * (relay.scheduling == "distributed")
    )
    data = xr.Dataset(
        {"serving_relay": variable("user", serving), "access_zone": variable("user", zone)},
        {
            "target_rate": variable((), relay.target_rate.m_as("bit/s"), "bit/s"),
            "target_coverage": variable((), relay.target_coverage),
        },
    )
    if not relay.count:
        return data
    return data.assign(
        relay_x=variable("relay", links.position[:, 0], "m"),
        relay_y=variable("relay", links.position[:, 1], "m"),
        relay_sector=variable("relay", links.parent),
        relay_geometry=variable("relay", 10 * np.log10(stations.link_sinr), "dB"),
    )
