"""The `[handover]` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from emd16.sysim.settings.defaults import changed
from emd16.sysim.settings.entry import Delay, EntrySettings, Period, Threshold
from emd16.sysim.settings.fields import ANY_CASE, AS_TEXT, Quantity, Section, quantity

Coordinate = Annotated[Quantity, quantity("m", ge=-1e7, le=1e7), AS_TEXT]
Length = Annotated[Quantity, quantity("m", gt=0), AS_TEXT]


class HandoverSettings(Section):
    """Moving users and handover (EMD section 8). Times are rounded up to whole frames."""

    enabled: bool = False
    """Whether to simulate it."""
    kind: Annotated[Literal["intra-frequency", "inter-frequency"], ANY_CASE] = "intra-frequency"
    """Whether the target is on the same carrier, or on another that is measured in gaps."""
    moving: Annotated[Literal["all", "one"], ANY_CASE] = "all"
    """All users in straight lines (section 8.1.2), or user 0 on a trajectory (8.1.1)."""
    trajectories: tuple[Annotated[int, Field(strict=True, ge=1, le=3)], ...] = Field(
        default=(1, 2, 3), min_length=1
    )
    """One moving user: the trajectories of section 8.1.1.1, which the drops take in turn."""
    stretch: Length = "600 m"
    """One moving user: the most that is simulated of a trajectory, around the cells' boundary."""
    waypoints: tuple[tuple[Coordinate, Coordinate], ...] = ()
    """One moving user: a route of your own, as [east, north] from the first site."""
    speed: Annotated[Quantity, quantity("km/h", gt=0), AS_TEXT] | None = None
    """One moving user: one of the speeds in `channel.mix`; unset, the highest."""
    update_distance: Length = "1 m"
    """The farthest that a user moves before its path loss and shadowing are worked out again."""
    measurement_period: Period = "20 ms"
    """Intra-frequency: between a user's measurements of the sectors' preambles."""
    filter_time: Delay = "100 ms"
    """Time constant of the exponential average of the measurements, in dB; 0 ms for none."""
    hysteresis: Annotated[Quantity, quantity("dB", ge=0, le=100), AS_TEXT] = "3 dB"
    """By how much another sector must exceed the serving one."""
    time_to_trigger: Delay = "40 ms"
    """For how long it must do so."""
    scan_period: Period = "100 ms"
    """Inter-frequency: between scanning gaps, each of one frame and twice `retune_time`."""
    scan_below: Threshold = "3 dB"
    """Inter-frequency: a user scans only while its geometry is below this."""
    retune_time: Delay = "5 ms"
    """Inter-frequency: to change carrier."""
    preparation_time: Delay = "20 ms"
    """For the serving sector to agree the handover with the target, over the backbone."""
    sync_threshold: Threshold = "-6 dB"
    """The mean SINR, over the band and with antennas combined, that a preamble needs."""
    ranging: Annotated[Literal["contention", "dedicated"], ANY_CASE] = "contention"
    """With a random code, or in a grant that the target has reserved."""
    path_switch_time: Delay = "10 ms"
    """From the end of re-entry until the target has the user's data (section 8.2.2)."""
    forwarding: bool = True
    """Whether queued downlink packets follow the user to the target, or are dropped."""
    ping_pong_time: Period = "1000 ms"
    """A handover back to the previous sector that starts within this time is a ping-pong."""
    entry: EntrySettings = EntrySettings()
    """Ranging and re-entry at the target."""

    @model_validator(mode="after")
    def _every_key_has_an_effect(self) -> Self:
        between_carriers = self.kind == "inter-frequency"
        for unused, keys, needs in (
            (self.moving == "all", "trajectories stretch waypoints speed", 'moving = "one"'),
            (bool(self.waypoints), "trajectories stretch", "waypoints = []"),
            (between_carriers, "measurement_period", 'kind = "intra-frequency"'),
            (
                not between_carriers,
                "scan_period scan_below retune_time",
                'kind = "inter-frequency"',
            ),
            (
                self.entry.message_error is not None,
                "sync_threshold",
                'entry.message_error = "sinr"',
            ),
        ):
            for key in changed(self, *keys.split()) if unused else ():
                raise ValueError(f"handover.{key} has no effect without handover.{needs}")
        return self
