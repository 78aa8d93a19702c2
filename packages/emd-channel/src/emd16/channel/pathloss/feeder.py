"""Links to relays from above the roofs: EMD sections 14.3.1.1.2 and 14.3.1.2.2."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy import log10

from .._arguments import Array
from .model import SPEED_OF_LIGHT, Mask, Model, Paths, Ranges, Values


class FreeSpace(Model):
    """Friis's loss between isotropic antennas, with a line of sight and no shadowing."""

    shadowing = (0.0, 0.0)
    penetration_loss = (0.0, 0.0)

    def loss(self, paths: Paths, los: Mask) -> Array:
        return _friis(paths.distance, paths.frequency)

    def los_probability(self, paths: Paths) -> Values:
        return 1.0


class TypeD(FreeSpace):
    """IEEE 802.16j Type D, between two antennas above the roofs."""

    shadowing = (3.4, 3.4)
    shadowing_distance = (100.0, 100.0)
    ranges: ClassVar[Ranges] = {"distance": (100, 8000)}

    def loss(self, paths: Paths, los: Mask) -> Array:
        d, bs, relay = paths.distance, paths.bs_height, np.asarray(paths.ms_height)
        slope = 10 * (3.6 - 0.005 * bs + 20 / bs)
        shift = 6 * log10(paths.frequency / 2e9) - np.where(relay <= 3, 10, 20) * log10(relay / 3)
        near = np.minimum(d, 100 * 10 ** (-shift / slope))
        return np.asarray(_friis(near, paths.frequency) + slope * log10(d / near))


@dataclass(frozen=True)
class BelowRoofFeeder(Model):
    """A macrocell's loss to a mobile, less 0.7 dB for each metre of the relay's height."""

    macro: Model

    shadowing = (6.0, 6.0)
    penetration_loss = (0.0, 0.0)

    def loss(self, paths: Paths, los: Mask) -> Array:
        return self.macro.loss(_at_street_level(paths), los) - 0.7 * paths.ms_height

    def check(self, paths: Paths) -> None:
        self.macro.check(_at_street_level(paths))

    def extrapolations(self, paths: Paths, los: Mask) -> list[str]:
        return self.macro.extrapolations(_at_street_level(paths), los)


def _at_street_level(paths: Paths) -> Paths:
    return replace(paths, ms_height=1.5)


def _friis(distance: Array, frequency: Values) -> Array:
    return 20 * log10(4 * np.pi * distance * frequency / SPEED_OF_LIGHT)
