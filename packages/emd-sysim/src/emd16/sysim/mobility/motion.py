"""Moves a drop's users, and keeps their slow gains up to date in every radio (EMD section 8.1)."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from emd16 import channel
from emd16.sysim import streams
from emd16.sysim.cellular import Cellular
from emd16.sysim.deployment import downlink_geometry
from emd16.sysim.fading import user_speeds
from emd16.sysim.mobility import routes
from emd16.sysim.radio import Uplink
from emd16.sysim.recording import variable
from emd16.sysim.settings.fields import Q

Array = NDArray[Any]

_FADED_MEASUREMENTS = 6  # of each user's strongest sectors; weaker ones cannot become the target


class Motion:
    """The users that move are the first `users`: all of them, or one.

    Attributes
    ----------
    geometry : array (user,)
        Linear, where each one is now. It is kept only if scanning or the maps depend on it.
    """

    def __init__(self, system: Cellular) -> None:
        scenario, deployment = system.scenario, system.deployment
        self._system, self._duration = system, scenario.frame.duration.m_as("s")
        settings, layout = scenario.handover, deployment.network.layout
        self.users = 1 if settings.moving == "one" else len(deployment.serving)
        self._speed = user_speeds(scenario, system.drop, len(deployment.serving))[: self.users]
        self._route = None
        if settings.moving == "one":
            self._route = routes.build_route(scenario, system.drop, layout)
        else:
            seed = streams.stream(scenario.seed, system.drop, "headings")
            start, speed = Q(deployment.position, "m"), Q(self._speed, "m/s")
            self._lines = channel.StraightMotion(layout, start, speed, seed=seed)

        # The fastest users set how often any are updated, and slower ones skip turns.
        with np.errstate(divide="ignore"):
            frames = settings.update_distance.m_as("m") / (self._speed * self._duration)
        frames = np.clip(frames + 1e-9, 1, 2**40).astype(np.int64)
        self._interval, self._turns = int(frames.min()), frames // frames.min()
        self._keeps_geometry = (
            settings.kind == "inter-frequency" or scenario.mac.control.overhead == "dynamic"
        )
        self.geometry = deployment.geometry[: self.users].copy()
        self._gain, self._level = np.empty((2, self.users, layout.sectors))
        self._strongest = np.empty((self.users, min(_FADED_MEASUREMENTS, layout.sectors)), np.int32)
        self._store(np.arange(self.users), deployment.gain[: self.users])

    def position(self, users: Array, time: Array | float) -> Array:
        """(user, 2) in metres, at one time in seconds or one for each."""
        if self._route is not None:
            return self._route.position(np.broadcast_to(self._travelled(time), users.shape))
        lines = self._lines
        return lines.layout.wrap(lines.start[users] + lines.velocity[users] * np.c_[time])

    def advance(self, frame: int, serving: Array) -> None:
        """Update the links of the users who would otherwise move too far from their last update."""
        turn, between = divmod(frame, self._interval)
        if between:
            return
        users = np.flatnonzero((turn + np.arange(self.users)) % self._turns == 0)
        deployment, place = self._system.deployment, self.position(users, frame * self._duration)
        self._store(users, deployment.network.links(place, deployment.terminal[users]).gain)
        self.attach(users, serving[users], self._system.scenario.mac.power.loop == "open")

    def attach(self, users: Array, serving: Array, restart_power: bool = True) -> None:
        """Tell every zone these users' present gains and sectors."""
        system, gain = self._system, self._gain[users]
        for zone in system.zones.values():
            zone.radio.set_links(users, gain, serving)
            if restart_power and isinstance(zone.radio, Uplink):
                zone.radio.power.restart(users, self._gain[users, serving])
        if self._keeps_geometry:
            cochannel = system.deployment.cochannel
            self.geometry[users] = downlink_geometry(system.scenario, gain, serving, cochannel)
            system.zones["dl"].control.set_geometry(users, self.geometry[users])

    def preamble_levels(self, frame: int, users: Array) -> Array:
        """(user, sector) in dB: the gain in this frame, over the band and the antennas."""
        level, strongest = self._level[users], self._strongest[users]
        links = (users[:, None] * level.shape[1] + strongest).astype(np.int32)
        power, rows = self._system.zones["dl"].radio.air.fading.power(frame, links.ravel())
        fade = 10 * np.log10(power.take(rows, axis=0).mean(axis=1))
        level[np.arange(len(users))[:, None], strongest] += fade.reshape(strongest.shape)
        return level

    def dataset(self, now: float) -> xr.Dataset:
        """Who moved, and on a route, which one and how much of it was covered by `now`."""
        found = {"handover_users": variable((), self.users)}
        if self._route is not None:
            number = routes.trajectory_number(self._system.scenario, self._system.drop)
            share = min(float(self._travelled(now)) / self._route.length, 1.0)
            found["handover_trajectory"] = variable((), number)
            found["handover_route_share"] = variable((), share)
        return xr.Dataset(found)

    def _travelled(self, time: Array | float) -> Any:
        """Along the route, on which the user sets off when the warm-up ends."""
        return self._speed[0] * (time - self._system.scenario.warmup_frames * self._duration)

    def _store(self, users: Array, gain: Array) -> None:
        count = self._strongest.shape[1]
        self._gain[users], self._level[users] = gain, 10 * np.log10(gain)
        self._strongest[users] = np.argpartition(-gain, count - 1, axis=1)[:, :count]
