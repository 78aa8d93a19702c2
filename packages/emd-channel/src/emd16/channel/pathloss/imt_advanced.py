"""The large-scale models of Report ITU-R M.2135, to which EMD 2.3 and 3.1 point."""

from typing import ClassVar

import numpy as np
from numpy import log10

from .._arguments import Array
from .micro import require_above_traffic
from .model import Mask, Model, Paths, Ranges, Values

_SPEED_OF_LIGHT = 3e8  # as the report rounds it
_STREET_WIDTH = 20.0


class UMa(Model):
    """Urban macrocell. Every user is in a car."""

    shadowing = (6.0, 4.0)
    shadowing_distance = (50.0, 37.0)
    penetration_loss = (9.0, 9.0)
    ranges: ClassVar[Ranges] = {"distance": (10, 5000), "frequency": (2e9, 6e9)}

    def loss(self, paths: Paths, los: Mask) -> Array:
        return np.where(los, _urban_los(paths), _macro_nlos(paths, buildings=20.0))

    def los_probability(self, paths: Paths) -> Values:
        return _urban_los_probability(paths.distance, 63.0)

    def penetration(self, paths: Paths, los: Mask) -> Values:
        return _car(paths)

    def check(self, paths: Paths) -> None:
        require_above_traffic(paths)


class UMi(Model):
    """Urban microcell in a hexagonal layout. Half of the users are indoors."""

    shadowing = (4.0, 3.0)
    shadowing_distance = (13.0, 10.0)
    penetration_loss = (0.0, 0.0)
    ranges: ClassVar[Ranges] = {"distance": (10, 2000), "frequency": (2e9, 6e9)}
    los_ranges: ClassVar[Ranges] = {"distance": (10, 5000)}

    def loss(self, paths: Paths, los: Mask) -> Array:
        hidden = 22.7 + 36.7 * log10(paths.distance) + 26 * log10(paths.frequency / 1e9)
        return np.where(los, _urban_los(paths), hidden)

    def los_probability(self, paths: Paths) -> Values:
        outdoors = paths.distance
        if paths.has_draws:
            outdoors = outdoors - _indoors(paths) * self._depth(paths)
        return _urban_los_probability(outdoors, 36.0)

    def spread(self, paths: Paths, los: Mask) -> Values:
        return np.where(_indoors(paths), 7.0, super().spread(paths, los))

    def penetration(self, paths: Paths, los: Mask) -> Values:
        return _indoors(paths) * (20 + 0.5 * self._depth(paths))

    def check(self, paths: Paths) -> None:
        require_above_traffic(paths)

    def _depth(self, paths: Paths) -> Array:
        return paths.uniform("depth") * np.minimum(paths.distance, 25)


class RMa(Model):
    """Rural macrocell. Every user is in a car."""

    shadowing = (8.0, 4.0)
    shadowing_distance = (120.0, 37.0)
    penetration_loss = (9.0, 9.0)
    ranges: ClassVar[Ranges] = {"distance": (10, 5000), "frequency": (0.45e9, 6e9)}
    los_ranges: ClassVar[Ranges] = {"distance": (10, 10_000)}
    _BUILDINGS, _LOS_DECAY = 5.0, 1000.0

    def loss(self, paths: Paths, los: Mask) -> Array:
        h, near = self._BUILDINGS, np.minimum(paths.distance, self._breakpoint(paths))
        clear = (
            20 * log10(4 * np.pi * near * paths.frequency / _SPEED_OF_LIGHT)
            + min(0.03 * h**1.72, 10) * log10(near)
            - min(0.044 * h**1.72, 14.77)
            + 0.002 * log10(h) * near
            + 40 * log10(paths.distance / near)
        )
        return np.where(los, clear, _macro_nlos(paths, buildings=h))

    def los_probability(self, paths: Paths) -> Values:
        return np.minimum(np.exp(-(paths.distance - 10) / self._LOS_DECAY), 1)

    def spread(self, paths: Paths, los: Mask) -> Values:
        far = los & (paths.distance >= self._breakpoint(paths))
        return np.where(far, 6.0, super().spread(paths, los))

    def penetration(self, paths: Paths, los: Mask) -> Values:
        return _car(paths)

    def _breakpoint(self, paths: Paths) -> Values:
        return 2 * np.pi * paths.bs_height * paths.ms_height * paths.frequency / _SPEED_OF_LIGHT


class SMa(RMa):
    """Suburban macrocell. Half of the users are in cars and half indoors."""

    shadowing_distance = (50.0, 40.0)
    ranges: ClassVar[Ranges] = {"distance": (10, 5000), "frequency": (2e9, 6e9)}
    los_ranges: ClassVar[Ranges] = {}
    _BUILDINGS, _LOS_DECAY = 10.0, 200.0

    def penetration(self, paths: Paths, los: Mask) -> Values:
        return np.where(_indoors(paths), 20.0, _car(paths))


def _urban_los(paths: Paths) -> Array:
    d, ghz = paths.distance, paths.frequency / 1e9
    heights = (paths.bs_height - 1) * (paths.ms_height - 1)
    near = 28 + 22 * log10(d) + 20 * log10(ghz)
    far = 7.8 + 40 * log10(d) - 18 * log10(heights) + 2 * log10(ghz)
    return np.asarray(np.where(d < 4 * heights * paths.frequency / _SPEED_OF_LIGHT, near, far))


def _macro_nlos(paths: Paths, buildings: float) -> Array:
    bs = paths.bs_height
    at_1_km = (
        161.04
        - 7.1 * log10(_STREET_WIDTH)
        + 7.5 * log10(buildings)
        - (24.37 - 3.7 * (buildings / bs) ** 2) * log10(bs)
        + 20 * log10(paths.frequency / 1e9)
        - (3.2 * log10(11.75 * paths.ms_height) ** 2 - 4.97)
    )
    return np.asarray(at_1_km + (43.42 - 3.1 * log10(bs)) * log10(paths.distance / 1e3))


def _urban_los_probability(distance: Array, decay: float) -> Array:
    near = np.exp(-distance / decay)
    return np.asarray(18 / np.maximum(distance, 18) * (1 - near) + near)


def _indoors(paths: Paths) -> Mask:
    return paths.uniform("indoors", each_site=False) < 0.5


def _car(paths: Paths) -> Array:
    return 9 + 5 * paths.normal("car", each_site=False)
