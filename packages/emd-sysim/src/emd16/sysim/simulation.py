"""The frame loop."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from emd16 import mac
from emd16.sysim import features
from emd16.sysim.cellular import Cellular
from emd16.sysim.deployment import Deployment, deploy
from emd16.sysim.fading import user_speeds
from emd16.sysim.feasibility import check
from emd16.sysim.footprint import memory_needed
from emd16.sysim.recording import variable
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.stacking import stack

__all__ = ["Simulation", "check", "memory_needed", "simulate_drop"]

_FRAMES_BETWEEN_REPORTS = 50


class Simulation:
    """One drop, stepped frame by frame. Counting starts by itself after the warm-up.

    `scenario` comes from `load_scenario`, and `drop` is the drop's number in a run of it.

    Examples
    --------
    >>> from emd16 import sysim
    >>> simulation = sysim.Simulation(sysim.load_scenario("baseline", {"layout.sites": 1}))
    >>> view = simulation.observe()["dl"]
    >>> bursts = simulation.step({"dl": view.rate / view.average[:, None]})
    >>> simulation.frame
    1

    Attributes
    ----------
    frame : int
        The number of frames that have run, warm-up included.
    """

    def __init__(self, scenario: Scenario, drop: int = 0) -> None:
        if not isinstance(drop, int | np.integer) or not 0 <= drop < 2**31:
            raise ValueError(f"drop must be a whole number from 0 to {2**31 - 1}, got {drop!r}")
        if not isinstance(scenario, Scenario):
            raise TypeError(f"scenario must be what load_scenario returns, got {scenario!r}")
        check(scenario)
        self.scenario, self.frame = scenario, 0
        self._drop, self._system = drop, _build_system(scenario, drop)
        self._procedures: list[features.Procedure] = [
            chapter.attach(self._system)
            for chapter in features.enabled(scenario, *features.PROCEDURES)
        ]
        self._duration = scenario.frame.duration.m_as("s")
        self._views: dict[str, mac.SchedulerView] = {}

    def observe(self) -> dict[str, mac.SchedulerView]:
        """What each direction's scheduler knows at the start of the next frame."""
        if not self._views:
            if self.frame == self.scenario.warmup_frames:
                for part in (self._system, *self._procedures):
                    part.start_counting(self.frame * self._duration)
            for procedure in self._procedures:
                procedure.before_frame(self.frame)
            self._views = {name: zone.open(self.frame) for name, zone in self._system.zones.items()}
        return self._views

    def step(self, priorities: Mapping[str, ArrayLike] | None = None) -> dict[str, NDArray[Any]]:
        """Run one frame, and return each direction's bursts, valid until the next.

        `priorities` replace the scheduler's for this frame, in the directions that they name:
        see `emd16.mac.Scheduler`. The bursts are as `emd16.mac.Mac.assign` describes them.
        """
        views, given = self.observe(), {} if priorities is None else priorities
        if not (isinstance(given, Mapping) and given.keys() <= views.keys()):
            raise ValueError(f"priorities must map some of {sorted(views)} to arrays")
        checked = {name: self._system.zones[name].mac.checked(each) for name, each in given.items()}
        bursts = {
            name: zone.serve(self.frame, checked.get(name))
            for name, zone in self._system.zones.items()
        }
        for procedure in self._procedures:
            procedure.after_frame(self.frame, bursts)
        self.frame, self._views = self.frame + 1, {}
        return bursts

    def results(self) -> xr.Dataset:
        """The counted frames so far, as a run gives them for this drop, under its `drop_id`."""
        return stack([self._dataset()], first_drop=self._drop)

    def _dataset(self) -> xr.Dataset:
        placed = _placement(self.scenario, self._drop, self._system.deployment)
        counted = self.frame - self.scenario.warmup_frames
        if counted <= 0:
            return placed
        for part in (self._system, *self._procedures):
            placed = placed.merge(
                part.dataset(self.frame * self._duration), join="exact", compat="equals"
            )
        return placed.assign_coords(
            sectors=variable((), len(self._system.deployment.cochannel)),
            bandwidth=variable((), self.scenario.frame.bandwidth.m_as("Hz"), "Hz"),
            duration=variable((), counted * self._duration, "s"),
        )


def simulate_drop(
    scenario: Scenario, drop: int, progress: Callable[[int], None] | None = None
) -> xr.Dataset:
    """Run one drop to its end. `progress` hears of the frames done since it last did."""
    total, report = scenario.warmup_frames + scenario.frames, progress or (lambda frames: None)
    if not scenario.frames:
        report(total)
        relayed = scenario.relay.enabled
        deployment = _build_system(scenario, drop).deployment if relayed else deploy(scenario, drop)
        return _placement(scenario, drop, deployment)
    simulation = Simulation(scenario, drop)
    while frames := min(total - simulation.frame, _FRAMES_BETWEEN_REPORTS):
        for _ in range(frames):
            simulation.step()
        report(frames)
    return simulation._dataset()


def _build_system(scenario: Scenario, drop: int) -> features.System:
    for relay in features.enabled(scenario, "relay"):
        system: features.System = relay.build(scenario, drop)
        return system
    return Cellular(scenario, drop, deploy(scenario, drop))


def _placement(scenario: Scenario, drop: int, deployment: Deployment) -> xr.Dataset:
    return xr.Dataset(
        {
            "geometry": variable("user", 10 * np.log10(deployment.geometry), "dB"),
            "coupling_loss": variable("user", deployment.coupling_loss, "dB"),
            "serving_sector": variable("user", deployment.serving),
            "x": variable("user", deployment.position[:, 0], "m"),
            "y": variable("user", deployment.position[:, 1], "m"),
            "speed": variable("user", user_speeds(scenario, drop, len(deployment.serving)), "m/s"),
        },
        {"sectors_per_site": variable((), deployment.network.layout.sectors_per_site)},
    )
