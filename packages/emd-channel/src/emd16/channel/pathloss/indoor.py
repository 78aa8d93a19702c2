"""Models with the mobile indoors: EMD sections 3.2.3.4 to 3.2.3.6."""

from typing import ClassVar

import numpy as np
from numpy import log10

from .._arguments import Array, Q, Quantity, magnitude
from .micro import b1_near
from .model import Mask, Model, Paths, Ranges, Values

_BAND: Ranges = {"frequency": (2e9, 6e9)}  # of all WINNER's models
_HEIGHTS: Ranges = {"bs_height": (1, 2.5), "ms_height": (1, 2.5)}
_DEPTH, _HEAD_ON = Q(10, "m"), Q(0, "deg")


def _winner(paths: Paths, intercept: Values, slope: Values) -> Array:
    return np.asarray(intercept + slope * log10(paths.distance) + 20 * log10(paths.frequency / 5e9))


class IndoorOffice(Model):
    """Equation (13): from a room to the corridor."""

    shadowing = (4.0, 4.0)
    penetration_loss = (0.0, 0.0)
    ranges: ClassVar[Ranges] = {"distance": (3, 100), **_BAND, **_HEIGHTS}

    def loss(self, paths: Paths, los: Mask) -> Array:
        return _winner(paths, 43.8, 36.8)


class LightWalls(IndoorOffice):
    """Equation (14): through a light wall every 3 m."""

    shadowing = (6.0, 6.0)
    wall_loss, wall_spacing = 5.0, 3.0

    def loss(self, paths: Paths, los: Mask) -> Array:
        walls = np.floor(paths.distance / self.wall_spacing + 1e-9)  # converting units rounds
        return _winner(paths, 46.4 + self.wall_loss * walls, 20)


class HeavyWalls(LightWalls):
    """Equation (15): through a heavy wall every 30 m."""

    shadowing = (8.0, 8.0)
    wall_loss, wall_spacing = 12.0, 30.0


class IndoorHotspot(Model):
    """Equations (16) and (17) and Table 7."""

    shadowing = (1.1, 1.5)
    penetration_loss = (0.0, 0.0)
    ranges: ClassVar[Ranges] = {"distance": (20, 80), **_BAND, **_HEIGHTS}
    los_ranges: ClassVar[Ranges] = {"distance": (20, 60)}

    def loss(self, paths: Paths, los: Mask) -> Array:
        return _winner(paths, np.where(los, 49.3, 25.5), np.where(los, 11.8, 43.3))

    def los_probability(self, paths: Paths) -> Values:
        return np.minimum(np.exp(-(paths.distance - 10) / 45), 1)


class OutdoorToIndoor(Model):
    """Equation (18), which includes the wall. The distance is the whole, outdoors and in.

    Parameters
    ----------
    depth : Quantity [length]
        From the wall to the mobile.
    incidence : Quantity [angle]
        Between the outdoor path and the wall's normal, up to 90 degrees.
    """

    shadowing = (7.0, 7.0)
    shadowing_distance = (7.0, 7.0)
    penetration_loss = (0.0, 0.0)
    # The distances are those of WINNER II's B4, and the heights those of section 3.2.2.
    ranges: ClassVar[Ranges] = {"distance": (3, 1000), **_BAND, "bs_height": (5, 15)}

    def __init__(self, *, depth: Quantity = _DEPTH, incidence: Quantity = _HEAD_ON) -> None:
        self._depth = magnitude("depth", depth, "m", ge=0)
        self._incidence = magnitude("incidence", incidence, "rad")
        if np.any(np.abs(self._incidence) > np.pi / 2 + 1e-9):
            raise ValueError(f"incidence must lie between -90 and 90 degrees, got {incidence}")

    def loss(self, paths: Paths, los: Mask) -> Array:
        wall = 14 + 15 * (1 - np.cos(self._incidence)) ** 2
        inside = 0.5 * np.minimum(self._depth, paths.distance)
        return np.asarray(b1_near(paths.distance, paths.frequency) + wall + inside)
