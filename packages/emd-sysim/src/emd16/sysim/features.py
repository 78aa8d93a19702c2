"""The EMD's optional chapters, which hook into the one frame loop.

Each has a table in the scenario with the key `enabled`, and a module. The module is imported only
if enabled, and has `check(scenario)`, which raises ValueError by key.
"""

import importlib
from types import ModuleType
from typing import Any, Protocol

import xarray as xr
from numpy.typing import NDArray

from emd16.sysim.deployment import Deployment
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.zone import Zone

PROCEDURES = ("handover", "idle", "mbs")
"""These have `attach(system) -> Procedure`. "relay" has `build(scenario, drop) -> System`."""

_MODULES = {
    "handover": "mobility.handover",
    "idle": "mobility.idle",
    "mbs": "mbs",
    "relay": "relay",
}


class Counted(Protocol):
    def start_counting(self, time: float) -> None:
        """The warm-up ends at `time`, in seconds."""

    def dataset(self, now: float) -> xr.Dataset:
        """The variables of one drop, as counted up to `now`."""


class System(Counted, Protocol):
    """Stations and their zones, in the order in which each frame serves them."""

    deployment: Deployment
    zones: dict[str, Zone]


class Procedure(Counted, Protocol):
    """Something that goes on beside the zones' traffic."""

    def before_frame(self, frame: int) -> None:
        """Called before any zone opens the frame."""

    def after_frame(self, frame: int, bursts: dict[str, NDArray[Any]]) -> None:
        """Called once all zones have been served, with their bursts."""


def enabled(scenario: Scenario, *names: str) -> list[ModuleType]:
    """The modules of those among these chapters that the scenario turns on."""
    chosen = [name for name in names if getattr(scenario, name).enabled]
    return [importlib.import_module(f"emd16.sysim.{_MODULES[name]}") for name in chosen]
