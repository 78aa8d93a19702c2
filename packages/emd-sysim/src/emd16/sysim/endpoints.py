"""The two ends of each user's packets: their sources, and the count of what became of them."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from emd16 import mac, traffic
from emd16.mac.queues import Ledger
from emd16.mac.tally import DELAY_EDGES, PacketTally
from emd16.sysim.recording import variable
from emd16.sysim.settings.fields import Q
from emd16.sysim.settings.scenario import Scenario

Array = NDArray[Any]


class Endpoints:
    """One direction's traffic. Packets count if they arrive after the warm-up."""

    def __init__(self, scenario: Scenario, sources: traffic.Sources, direction: str) -> None:
        self.sources, self.direction = sources, direction
        self.flows = mac.Flows(
            full_buffer=sources.full_buffer,
            delay_bound=Q(sources.delay_bound, "s"),
            service_class=sources.service_class,
            period=Q(sources.period, "s"),
        )
        self.has_packets = not sources.full_buffer.all()
        start = scenario.warmup_frames * scenario.frame.duration.m_as("s")
        self._tally = PacketTally(np.array(sources.delay_bound, float), start)
        self._log: list[tuple[Array, float]] | None = [] if scenario.packet_log else None

    def arrivals(self, until: float) -> tuple[Array, Array, Array, Array]:
        packets = self.sources.arrivals(self.direction, until)
        if len(packets.user):
            self._tally.offered(packets.user, packets.time)
        return packets.user, packets.time, packets.size, packets.tag

    def departures(self, packets: Array, time: float) -> None:
        self._tally.departed(packets, time)
        self.sources.departures(
            self.direction, packets["user"], packets["tag"], time, packets["delivered"]
        )
        if self._log is not None:
            self._log.append((packets[packets["arrival"] >= self._tally.start], time))

    def complete(self, zone: xr.Dataset, ledger: Ledger, pending: Array, now: float) -> xr.Dataset:
        """A zone's dataset with the packets' variables; `pending` are those still on their way."""
        counts, bound, start = self._tally.users, self._tally.delay_bound, self._tally.start
        pending = pending[pending["time"] >= start]
        age, users = now - pending["time"], len(counts)
        overdue = pending["user"][age > bound[pending["user"]]]
        seen, full_buffer = self.sources.statistics(self.direction, now), self.sources.full_buffer
        rate = np.where(full_buffer, zone["throughput"].values, 8 * counts["bytes"] / (now - start))
        ages = np.bincount(np.searchsorted(DELAY_EDGES, age), minlength=len(DELAY_EDGES))
        outcomes = ("offered", "delivered", "dropped", "late")
        return zone.assign(
            {
                "throughput": variable("user", rate, "bit/s"),
                "delay_bound": variable("user", bound, "s"),
                **{f"packets_{name}": variable("user", counts[name].copy()) for name in outcomes},
                "packets_pending": variable("user", np.bincount(pending["user"], minlength=users)),
                "packets_overdue": variable("user", np.bincount(overdue, minlength=users)),
                "delay_sum": variable("user", counts["delay_sum"].copy(), "s"),
                **{
                    f"bytes_{name}": variable("user", total.copy(), "byte")
                    for name, total in ledger._asdict().items()
                },
                "tcp_throughput": variable("user", 8 * seen["tcp_bytes"] / (now - start), "bit/s"),
                "call_throughput": variable("user", seen["call_throughput"], "bit/s"),
                "calls": variable("user", seen["calls"]),
                "late_frames": variable("user", seen["late_frames"]),
                "dry_time": variable("user", seen["dry_time"], "s"),
                "delay_histogram": variable(("user", "delay"), self._tally.delays.copy()),
                "pending_histogram": variable("delay", ages),
            }
        ).assign_coords(delay=variable("delay", DELAY_EDGES, "s"))

    def log(self, pending: Array) -> xr.Dataset:
        """Every counted packet. The time of departure is NaN unless it was delivered."""
        assert self._log is not None
        pending = pending[pending["time"] >= self._tally.start]

        def column(name: str, of_pending: Array) -> Array:
            return np.concatenate([packets[name] for packets, _ in self._log or []] + [of_pending])

        times = [np.where(packets["delivered"], time, np.nan) for packets, time in self._log]
        user = column("user", pending["user"])
        return xr.Dataset(
            {
                "packet_direction": variable("packet", np.full(len(user), self.direction)),
                "packet_user": variable("packet", user),
                "packet_size": variable("packet", column("size", pending["size"]), "byte"),
                "packet_arrival": variable("packet", column("arrival", pending["time"]), "s"),
                "packet_departure": variable(
                    "packet", np.concatenate([*times, np.full(len(pending), np.nan)]), "s"
                ),
                "packet_dropped": variable(
                    "packet", ~column("delivered", np.ones(len(pending), bool))
                ),
            }
        )
