"""The tables `[bs]` and `[ms]`: the equipment at the two ends of a link."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from emd16.sysim.settings.defaults import changed, unset_by
from emd16.sysim.settings.fields import ANY_CASE, AS_TEXT, Quantity, Section, quantity

Power = Annotated[Quantity, quantity("dBm", ge=-100, le=100), AS_TEXT]
Gain = Annotated[Quantity, quantity("dB", ge=-50, le=50), AS_TEXT]
Loss = Annotated[Quantity, quantity("dB", ge=0, le=100), AS_TEXT]
Height = Annotated[Quantity, quantity("m", gt=0, le=200), AS_TEXT]
Beamwidth = Annotated[Quantity, quantity("deg", ge=1, le=360), AS_TEXT]
Tilt = Annotated[Quantity, quantity("deg", ge=-90, le=90), AS_TEXT]
Antennas = Annotated[int, Field(ge=1, le=8)]
Spacing = Annotated[float, Field(gt=0, le=100)]
Polarisation = Annotated[Literal["vertical", "cross"], ANY_CASE]


class BaseStationSettings(Section):
    """Each sector's equipment (EMD Table 4 and section 2.1.1)."""

    power: Power = "46 dBm"
    """Of one sector, over all its antennas and subcarriers."""
    gain: Gain = "17 dB"
    """Of the antenna on boresight, over an isotropic one."""
    beamwidth: Beamwidth = "70 deg"
    """Between the 3 dB points in azimuth."""
    front_to_back: Loss = "20 dB"
    """The largest attenuation of the antenna pattern."""
    height: Height = "32 m"
    """Above the ground. The baseline's path loss takes the roofs as 17 m high."""
    tilt: Annotated[Tilt | None, unset_by("off")] = None
    """Below the horizon. Unset or "off", there is no elevation pattern, as in the baseline."""
    elevation_beamwidth: Beamwidth = "15 deg"
    """Between the 3 dB points in elevation; needs a `tilt`."""
    joint_limit: bool = False
    """Whether `front_to_back` also limits the two patterns' sum, as in M.2135; needs a `tilt`."""
    noise_figure: Loss = "5 dB"
    """Of the uplink's receiver."""
    cable_loss: Loss = "2 dB"
    """In both directions; part of the coupling loss."""
    antennas: Antennas = 2
    """Of one sector, for sending and receiving."""
    antenna_spacing: Spacing = 4.0
    """In wavelengths."""
    polarisation: Polarisation = "vertical"
    """Either "vertical", or "cross" for pairs slanted by 45 degrees to each side."""

    @model_validator(mode="after")
    def _elevation_needs_a_tilt(self) -> Self:
        if self.tilt is None:
            for key in changed(self, "elevation_beamwidth", "joint_limit"):
                raise ValueError(f"bs.{key} has no effect without bs.tilt, such as '0 deg'")
        return self


class MobileSettings(Section):
    """Each user's equipment (EMD Table 5 and section 2.1.2)."""

    power: Power = "23 dBm"
    """The most that a mobile can send."""
    gain: Gain = "0 dB"
    """Of the antenna in every direction, over an isotropic one."""
    height: Height = "1.5 m"
    """Above the ground."""
    noise_figure: Loss = "7 dB"
    """Of the downlink's receiver."""
    cable_loss: Loss = "0 dB"
    """In both directions; part of the coupling loss."""
    antennas: Antennas = 2
    """For receiving; a mobile sends on one."""
    antenna_spacing: Spacing = 0.5
    """In wavelengths."""
    polarisation: Polarisation = "vertical"
    """Either "vertical", or "cross" for vertical and horizontal pairs."""
