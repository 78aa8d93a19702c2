"""Antenna patterns: EMD section 2.1."""

import numpy as np

from ._arguments import Array, Q, Quantity, count, flag, magnitude, scalar

_NO_LOSS = Q(0, "dB")
_MAST = Q(32, "m")
_FRONT_TO_BACK = Q(20, "dB")
_ELEVATION_BEAMWIDTH = Q(15, "deg")


class Antenna:
    """An antenna on its mast, with its cable. The attributes are in dB, metres and radians.

    Parameters
    ----------
    gain : Quantity [dB]
        On boresight, over an isotropic antenna.
    height : Quantity [length]
        Above the ground.
    cable_loss : Quantity [dB]
        Counted in a link's coupling loss, not in `pattern`.
    beamwidth : Quantity [angle], optional
        Between the 3 dB points in azimuth, equation (1). Without it the antenna is omnidirectional.
    front_to_back : Quantity [dB]
        The largest attenuation of the azimuth pattern, and of the elevation pattern.
    tilt : Quantity [angle], optional
        Below the horizon. Without it there is no elevation pattern, as in the EMD's baseline.
    elevation_beamwidth : Quantity [angle]
        Between the 3 dB points in elevation, equation (2).
    joint_limit : bool
        Whether `front_to_back` also limits the sum of the two patterns, as in ITU-R M.2135.
    lobes : int
        Equal main lobes, evenly spread in azimuth: 2 lights a street both ways.
    """

    def __init__(
        self,
        *,
        gain: Quantity,
        height: Quantity,
        cable_loss: Quantity = _NO_LOSS,
        beamwidth: Quantity | None = None,
        front_to_back: Quantity = _FRONT_TO_BACK,
        tilt: Quantity | None = None,
        elevation_beamwidth: Quantity = _ELEVATION_BEAMWIDTH,
        joint_limit: bool = False,
        lobes: int = 1,
    ) -> None:
        self.gain = scalar("gain", gain, "dB")
        self.height = scalar("height", height, "m", gt=0)
        self.cable_loss = scalar("cable_loss", cable_loss, "dB", ge=0)
        self.beamwidth = None if beamwidth is None else scalar("beamwidth", beamwidth, "rad", gt=0)
        self.front_to_back = scalar("front_to_back", front_to_back, "dB", ge=0)
        self.tilt = None if tilt is None else scalar("tilt", tilt, "rad")
        if self.tilt is not None and abs(self.tilt) > np.pi / 2:
            raise ValueError(f"tilt must lie between -90 and 90 degrees, got {tilt}")
        self.elevation_beamwidth = scalar("elevation_beamwidth", elevation_beamwidth, "rad", gt=0)
        self.joint_limit = flag("joint_limit", joint_limit)
        self.lobes = count("lobes", lobes)

    @classmethod
    def base_station(
        cls, *, front_to_back: Quantity = _FRONT_TO_BACK, height: Quantity = _MAST
    ) -> "Antenna":
        """The sector antenna of Table 4: 17 dBi, 70 degrees wide, 32 m high, 2 dB of cable."""
        return cls(
            gain=Q(17, "dB"),
            height=height,
            cable_loss=Q(2, "dB"),
            beamwidth=Q(70, "deg"),
            front_to_back=front_to_back,
        )

    @classmethod
    def mobile(cls) -> "Antenna":
        """The mobile's antenna of Table 5: 0 dBi in all directions, 1.5 m high."""
        return cls(gain=Q(0, "dB"), height=Q(1.5, "m"))

    def pattern(self, azimuth: Quantity, depression: Quantity | None = None) -> Quantity:
        """The gain in dB at `azimuth` off boresight and `depression` below the horizon.

        The two broadcast. Without `depression` it is the cut through the main lobe.
        """
        across = signed_angle(magnitude("azimuth", azimuth, "rad"))
        down = np.asarray(self.tilt or 0.0)
        if depression is not None:
            down = magnitude("depression", depression, "rad")
        if np.any(np.abs(down) > np.pi / 2 + 1e-9):
            raise ValueError(f"depression must lie between -90 and 90 degrees, got {depression}")
        return Q(self.gain_towards(*np.broadcast_arrays(across, down))[()], "dB")

    def gain_towards(self, azimuth: Array, depression: Array) -> Array:
        """`pattern` on plain arrays: from radians within pi to dB, in the shape of `azimuth`.

        :meta private:
        """
        if self.beamwidth is None:
            attenuation = np.zeros(azimuth.shape)
        else:
            if self.lobes > 1:
                azimuth = signed_angle(azimuth * self.lobes) / self.lobes
            attenuation = self._attenuation(azimuth, self.beamwidth)
        if self.tilt is not None:
            attenuation += self._attenuation(depression - self.tilt, self.elevation_beamwidth)
            if self.joint_limit:
                attenuation = np.minimum(attenuation, self.front_to_back)
        return np.asarray(self.gain - attenuation)

    def _attenuation(self, angle: Array, beamwidth: float) -> Array:
        return np.minimum(12 / beamwidth**2 * angle**2, self.front_to_back)


def signed_angle(angle: Array) -> Array:
    """The same direction, from -pi to pi."""
    return np.asarray(angle - 2 * np.pi * np.rint(angle * (0.5 / np.pi)))
