"""The `[idle]` table."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from emd16.sysim.settings.defaults import changed
from emd16.sysim.settings.entry import Count, EntrySettings, Period
from emd16.sysim.settings.fields import Section


class IdleSettings(Section):
    """From idle to active (EMD section 9). Times are rounded up to whole frames."""

    enabled: bool = False
    """Whether to simulate it."""
    devices: Annotated[int, Field(strict=True, ge=1, le=10_000)] = 200
    """Idle devices, spread evenly over the centre cell, beside the users who make the load."""
    idle_time: Period = "5000 ms"
    """Mean of the exponential time for which a device stays idle between transitions."""
    network_initiated: Annotated[float, Field(ge=0, le=1)] = 0.5
    """Share of the transitions that start with paging; the device starts the others."""
    paging_cycle: Period = "640 ms"
    """Between a device's listening windows."""
    listening_frames: Count = 2
    """Length of a listening window; the page is sent in each of its frames."""
    paging_retries: Annotated[int, Field(strict=True, ge=0, le=100)] = 2
    """Further windows in which a device is paged before the network gives up."""
    entry: EntrySettings = EntrySettings()
    """Ranging and re-entry."""

    @model_validator(mode="after")
    def _paging_has_an_effect(self) -> Self:
        if not self.network_initiated:
            for key in changed(self, "paging_cycle", "listening_frames", "paging_retries"):
                raise ValueError(f"idle.{key} has no effect with idle.network_initiated = 0")
        return self
