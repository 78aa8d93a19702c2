"""The plain cellular network: one zone for each direction, between sectors and their users."""

from functools import partial
from typing import Any

import xarray as xr
from numpy.typing import NDArray

from emd16.mac.queues import Ledger
from emd16.sysim import streams
from emd16.sysim.control import DynamicControl
from emd16.sysim.deployment import Deployment
from emd16.sysim.endpoints import Endpoints
from emd16.sysim.fading import assign_channels, build_fading
from emd16.sysim.radio import Air, Downlink
from emd16.sysim.recording import variable
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.sources import build_sources
from emd16.sysim.transmission import Transmission
from emd16.sysim.zone import Zone


class Cellular:
    """The zones of one drop, with their traffic.

    Attributes
    ----------
    zones : dict of Zone
        By name, in the order in which they are served: the uplink first, since the downlink
        carries its grants.
    """

    def __init__(self, scenario: Scenario, drop: int, deployment: Deployment) -> None:
        self.scenario, self.drop, self.deployment = scenario, drop, deployment
        self.sources = build_sources(scenario, drop, deployment.serving)
        self.endpoints: dict[str, Endpoints] = {
            each: Endpoints(scenario, self.sources, each) for each in scenario.directions
        }
        self.zones: dict[str, Zone] = {
            each: self._zone(each) for each in reversed(scenario.directions)
        }
        if scenario.mac.control.overhead == "dynamic":
            control = DynamicControl(
                scenario, self.downlink_radio(), deployment.geometry, self._seed("dl", "maps")
            )
            for zone in self.zones.values():
                zone.control = control

    def downlink_radio(self) -> Downlink:
        """That of the downlink's zone, or if there is none, one for signalling alone."""
        if "dl" in self.zones and isinstance(radio := self.zones["dl"].radio, Downlink):
            return radio
        transmission = Transmission(self.scenario, "dl")
        return Downlink(self.scenario, self.air(transmission), transmission)

    def start_counting(self, time: float) -> None:
        self.sources.start_counting(time)
        for zone in self.zones.values():
            zone.recorder.restart()

    def dataset(self, now: float) -> xr.Dataset:
        """All that was counted up to `now`, in seconds."""
        parts, logs = [], []
        for direction, ends in self.endpoints.items():
            part, ledger, pending = self._counted(direction)
            if ends.has_packets:
                part = ends.complete(part, ledger, pending, now)
            if ends.has_packets and self.scenario.packet_log:
                logs.append(ends.log(pending))
            parts.append(part)
        results = by_direction(parts, self.scenario.directions)
        if not self.sources.full_buffer.all():
            results["traffic_model"] = variable("user", self.sources.model.astype(str))
        return results.merge(xr.concat(logs, "packet")) if logs else results

    def _counted(self, direction: str) -> tuple[xr.Dataset, Ledger, NDArray[Any]]:
        """A direction's variables, its users' bytes, and the packets that are on their way."""
        zone = self.zones[direction]
        return zone.recorder.dataset(), zone.mac.queues.ledger, zone.mac.queues.pending

    def _seed(self, direction: str, purpose: str) -> Any:
        return streams.stream(self.scenario.seed, self.drop, f"{direction} {purpose}")

    def air(self, transmission: Transmission, deployment: Deployment | None = None) -> Air:
        """The links of one direction, to the drop's users or to those of `deployment`."""
        scenario, deployment, direction = (
            self.scenario,
            deployment or self.deployment,
            transmission.subframe.direction,
        )
        sender, receiver = (
            (scenario.bs, scenario.ms) if direction == "dl" else (scenario.ms, scenario.bs)
        )
        return Air(
            deployment.gain,
            deployment.serving,
            deployment.cochannel,
            build_fading(scenario, self.drop, direction, deployment, transmission.frequencies),
            sender.power,
            receiver.noise_figure,
            assign_channels(scenario, self.drop, len(deployment.serving)),
        )

    def _zone(self, direction: str) -> Zone:
        transmission, ends = Transmission(self.scenario, direction), self.endpoints[direction]
        return Zone(
            self.scenario,
            self.air(transmission),
            transmission,
            ends.flows,
            ends,
            seeds=partial(self._seed, direction),
            ends=self.scenario.frame.end_of(direction),
        )


def by_direction(parts: list[xr.Dataset], directions: tuple[str, ...]) -> xr.Dataset:
    """Join each direction's dataset; a mode or an MCS that one of them lacks counts 0 there."""
    labels = {
        dim: list(dict.fromkeys(name for part in parts for name in part[dim].values.tolist()))
        for dim in ("mode", "mcs")
    }
    aligned = [part.reindex(labels, fill_value=0) for part in parts]
    joined = xr.concat(
        aligned, "direction", data_vars="all", coords=["time_ratio"], join="exact", compat="equals"
    )
    return joined.assign_coords(
        {
            dim: variable(dim, names)
            for dim, names in {**labels, "direction": list(directions)}.items()
        }
    )
