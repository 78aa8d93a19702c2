"""Models with both antennas below the roofs: EMD sections 3.2.3.3, 14.3.1.2 and 14.3.1.3."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy import log10

from .._arguments import Array
from .model import SPEED_OF_LIGHT, Mask, Model, Paths, Ranges, Values, require_above


class Microcell(Model):
    """The shadowing and penetration of Tables 57, 58 and 62, and the line of sight of Table 7."""

    shadowing = (4.0, 3.0)
    shadowing_distance = (12.0, 14.0)
    penetration_loss = (10.0, 0.0)

    def los_probability(self, paths: Paths) -> Values:
        if paths.streets is not None:
            return paths.streets.in_sight.astype(float)
        chance = 1 - np.cbrt(1 - (1.56 - 0.48 * log10(paths.distance)) ** 3)
        return np.where(paths.distance <= 15, 1.0, np.maximum(chance, 0))


class UrbanMicro(Microcell):
    """Equations (8) to (12), along the layout's streets or those that 3.2.3.3 assumes."""

    ranges: ClassVar[Ranges] = {"bs_height": (12.5, 12.5), "ms_height": (1.5, 1.5)}
    los_ranges: ClassVar[Ranges] = {"distance": (0, 5000)}
    _STREET = 50.0
    _MOST_STREETS = 16  # by then the way round the corners is hundreds of dB behind the roofs

    def loss(self, paths: Paths, los: Mask) -> Array:
        d, f = paths.distance, paths.frequency
        return np.where(los, along_street(d, f), np.minimum(over_roofs(d), self._corners(paths)))

    def _corners(self, paths: Paths) -> Array:
        if paths.streets is not None:
            _, first, second, either_way = paths.streets
            illusory = illusory_distances([first, second], [1.0])[-1]
            # Only the breakpoint tells the two ways apart, and the longer first street wins.
            start = np.where(either_way, np.maximum(first, second), first)
            return round_corners(illusory, first + second, start, paths.frequency)
        # The EMD's count is of L-shaped pairs of streets: fewer could not span the distance.
        street, most = self._STREET, self._MOST_STREETS
        streets = np.clip(2 * np.rint(paths.distance / (street * np.sqrt(2))).astype(int), 2, most)
        table = np.array(illusory_distances([street] * most, [1.0] * (most - 1)))
        return round_corners(table[streets - 1], streets * street, street, paths.frequency)


class WinnerB1(Microcell):
    """WINNER II B1 (Table 51). From the distance alone, the two streets are equally long."""

    ranges: ClassVar[Ranges] = {"distance": (10, 5000), "frequency": (2e9, 6e9)}

    def loss(self, paths: Paths, los: Mask) -> Array:
        along = across = paths.distance / np.sqrt(2)
        if paths.streets is not None:
            along, across = paths.streets.first, paths.streets.second
        return np.where(los, b1_los(paths.distance, paths), b1_nlos(along, across, paths))

    def check(self, paths: Paths) -> None:
        require_above_traffic(paths)


@dataclass(frozen=True)
class WalfischIkegami(Microcell):
    """COST 231 Walfisch-Ikegami, in the city centre of section 14.3.1.2.3.

    The EMD uses it at 2.5 GHz and with a receiver 10 m high, so those bring no warning.
    """

    los_cutoff: float = 300.0
    """In metres: 300 from a relay to a mobile, 700 between relays."""

    ranges: ClassVar[Ranges] = {
        "distance": (20, 5000),
        "frequency": (0.8e9, 2.5e9),
        "bs_height": (4, 50),
        "ms_height": (1, 10),
    }
    roofs: ClassVar[float] = 15.0
    _BUILDING_SPACING, _STREET_WIDTH, _ORIENTATION = 50.0, 25.0, 30.0

    def loss(self, paths: Paths, los: Mask) -> Array:
        km, mhz = paths.distance / 1e3, paths.frequency / 1e6
        roof_to_street = (
            -16.9
            - 10 * log10(self._STREET_WIDTH)
            + 10 * log10(mhz)
            + 20 * log10(self.roofs - paths.ms_height)
            + (-10 + 0.354 * self._ORIENTATION)
        )
        above = np.maximum(paths.bs_height - self.roofs, 0)
        below = np.maximum(self.roofs - paths.bs_height, 0)
        screens = (
            -18 * log10(1 + above)
            + (54 + 0.8 * below * np.minimum(km / 0.5, 1))
            + (18 + 15 * below / self.roofs) * log10(km)
            + (-4 + 1.5 * (mhz / 925 - 1)) * log10(mhz)
            - 9 * log10(self._BUILDING_SPACING)
        )
        hidden = 32.4 + 20 * log10(km * mhz) + np.maximum(roof_to_street + screens, 0)
        return np.asarray(np.where(los, 42.6 + 26 * log10(km) + 20 * log10(mhz), hidden))

    def los_probability(self, paths: Paths) -> Values:
        return np.maximum(1 - paths.distance / self.los_cutoff, 0)

    def check(self, paths: Paths) -> None:
        if np.any(np.asarray(paths.ms_height) >= self.roofs):
            raise ValueError(f"ms_height must be below the roofs, which are {self.roofs:g} m high")


def along_street(distance: Array, frequency: Values) -> Array:
    """Equation (8)."""
    return _berg(distance, distance, 0.013 * distance / (frequency / 1e9), frequency)


def over_roofs(distance: Array) -> Array:
    """Equation (10)."""
    return np.asarray(24 + 45 * log10(distance + 20))


def round_corners(illusory: Values, length: Values, first: Values, frequency: Values) -> Array:
    """Equation (11), without its 20 log R, which would count the distance twice."""
    return _berg(illusory, length, length / np.minimum(76.67 * frequency / 1e9, first), frequency)


def illusory_distances(streets: Sequence[Values], turns: Sequence[Values]) -> list[Values]:
    """Equation (12): the illusory distance at the end of each street; turns in right angles."""
    k: Values = 1.0
    distances = [streets[0]]
    for street, turn in zip(streets[1:], turns, strict=True):
        k = k + distances[-1] * np.abs(turn) ** 1.5
        distances.append(k * street + distances[-1])
    return distances


def _berg(illusory: Values, length: Values, breakpoints: Values, frequency: Values) -> Array:
    spreading = 20 * log10(frequency / 1e9 * illusory * np.maximum(breakpoints, 1))
    return np.asarray(32.4418 + spreading + 0.0174 * length)


def b1_near(distance: Array, frequency: Values) -> Array:
    """WINNER II B1 with a line of sight, before its breakpoint."""
    return np.asarray(41 + 22.7 * log10(distance) + 20 * log10(frequency / 5e9))


def b1_los(distance: Array, paths: Paths) -> Array:
    """WINNER II B1 along one street."""
    heights = (paths.bs_height - 1) * (paths.ms_height - 1)
    far = 9.45 + 40 * log10(distance) - 17.3 * log10(heights) + 2.7 * log10(paths.frequency / 5e9)
    near = distance < 4 * heights * paths.frequency / SPEED_OF_LIGHT
    return np.where(near, b1_near(distance, paths.frequency), far)


def b1_nlos(along: Array, across: Array, paths: Paths) -> Array:
    """WINNER II B1 round one corner, by the better of the two ways."""

    def way(first: Array, second: Array) -> Array:
        n = np.maximum(2.8 - 0.0024 * first, 1.84)
        corner = 20 - 12.5 * n + 10 * n * log10(second) + 3 * log10(paths.frequency / 5e9)
        return np.asarray(b1_los(first, paths) + corner)

    return np.minimum(way(along, across), way(across, along))


def require_above_traffic(paths: Paths) -> None:
    """Two-ray models measure heights from an effective road, 1 m high."""
    for name in ("bs_height", "ms_height"):
        require_above(name, getattr(paths, name), 1, "the effective height of the road")
