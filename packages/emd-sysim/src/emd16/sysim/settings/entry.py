"""The tables `[handover.entry]` and `[idle.entry]`: ranging and network re-entry."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from emd16.sysim.settings.defaults import changed, unset_by
from emd16.sysim.settings.fields import ANY_CASE, AS_TEXT, Quantity, Section, quantity

Count = Annotated[int, Field(strict=True, ge=1, le=1024)]
Delay = Annotated[Quantity, quantity("ms", ge=0, le=1e6), AS_TEXT]
Period = Annotated[Quantity, quantity("ms", gt=0, le=1e6), AS_TEXT]
Threshold = Annotated[Quantity, quantity("dB", ge=-40, le=40), AS_TEXT]


class EntrySettings(Section):
    """Ranging and re-entry. Times are rounded up to whole frames."""

    message_error: Annotated[Annotated[float, Field(ge=0, lt=1)] | None, unset_by("sinr")] = None
    """Unset or "sinr", each transmission is lost at the SINR of its frame; otherwise with this
    fixed probability (section 8.2.2)."""
    mcs: Annotated[str, ANY_CASE] = "qpsk-1/2-rep4"
    """Of the messages, and of the map that a mobile reads before it ranges."""
    code_threshold: Threshold = "-8 dB"
    """The mean SINR, over its tones and with antennas combined, that a ranging code needs."""
    turnaround: Annotated[Count | None, unset_by("harq")] = None
    """Frames from a message to its answer. Unset or "harq", half of `mac.harq.round_trip`,
    rounded up."""
    codes: Count = 64
    """Ranging codes. Mobiles that send the same one to a sector in one frame all lose it."""
    other_codes: Annotated[float, Field(ge=0, le=1000)] = 0.0
    """Mean number of codes that mobiles outside the simulation send in each opportunity."""
    ranging_period: Count = 1
    """Frames between ranging opportunities."""
    first_backoff: Count = 4
    """The first code goes in one of this many opportunities; each failure doubles the window."""
    last_backoff: Count = 64
    """The widest window."""
    ranging_retries: Annotated[int, Field(strict=True, ge=0, le=1024)] = 16
    """Further codes that a mobile sends before it gives up."""
    optimised: bool = True
    """Skip the capability, key and registration exchanges, since the network has the context."""
    timeout: Period = "500 ms"
    """A procedure that has taken this long has failed."""

    @model_validator(mode="after")
    def _agrees(self) -> Self:
        if self.first_backoff > self.last_backoff:
            raise ValueError(
                f"first_backoff = {self.first_backoff} must be at most "
                f"last_backoff = {self.last_backoff}"
            )
        if self.message_error is not None:
            for key in changed(self, "code_threshold"):
                raise ValueError(f"{key} has no effect with a fixed message_error")
        return self
