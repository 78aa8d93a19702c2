"""The macrocell models: EMD sections 3.2.3.1, 3.2.3.2, 3.2.3.7, 3.2.3.8 and appendix H."""

from typing import ClassVar

import numpy as np
from numpy import log10

from .._arguments import Array
from .model import SPEED_OF_LIGHT, Mask, Model, Paths, Ranges, Values, require_above


class Baseline(Model):
    """Equations (22) to (24)."""

    ranges: ClassVar[Ranges] = {"bs_height": (17, 67), "ms_height": (1.5, 1.5)}
    _ROOFS = 17.0  # Table 3's mast of 32 m is the one of equation (23), 15 m above the roofs

    def loss(self, paths: Paths, los: Mask) -> Array:
        above_roofs = paths.bs_height - self._ROOFS
        at_1_km = 130.19 - 18 * log10(above_roofs / 15) + 21 * log10(paths.frequency / 2.5e9)
        return np.asarray(at_1_km + 40 * (1 - 4e-3 * above_roofs) * log10(paths.distance / 1e3))

    def check(self, paths: Paths) -> None:
        require_above("bs_height", paths.bs_height, self._ROOFS, "the height of the roofs")


class Cost231Hata(Model):
    """The COST 231 Hata model of a city centre, from which appendix H starts."""

    ranges: ClassVar[Ranges] = {"frequency": (1.5e9, 2e9), "bs_height": (30, np.inf)}

    def loss(self, paths: Paths, los: Mask) -> Array:
        return _hata(paths.distance, paths.frequency, paths.bs_height, paths.ms_height)


class UrbanMacro(Model):
    """Equation (6), plus the change that appendix H gives for other heights than 32 and 1.5 m.

    Appendix H has it from 50 m, but the EMD's own test scenario uses it from 35 m (section 11).
    """

    ranges: ClassVar[Ranges] = {
        "distance": (35, 5000),
        "frequency": (2e9, 6e9),
        "bs_height": (30, np.inf),
    }

    def loss(self, paths: Paths, los: Mask) -> Array:
        d = paths.distance
        heights = _hata(d, 2e9, paths.bs_height, paths.ms_height) - _hata(d, 2e9, 32.0, 1.5)
        return np.asarray(35.2 + 35 * log10(d) + 26 * log10(paths.frequency / 2e9) + heights)


class SuburbanMacro(UrbanMacro):
    """Equation (7)."""

    def loss(self, paths: Paths, los: Mask) -> Array:
        offset = 2 * (1.5528 + log10(paths.frequency / 1e9)) ** 2 + 5.4
        return np.asarray(super().loss(paths, los) - offset)


class Rural(Model):
    """Equations (19) to (21) and Table 7."""

    shadowing = (8.0, 6.0)
    ranges: ClassVar[Ranges] = {"distance": (0, 5000), "frequency": (2e9, 6e9)}  # WINNER II's
    los_ranges: ClassVar[Ranges] = {"distance": (20, 10_000)}

    def loss(self, paths: Paths, los: Mask) -> Array:
        d, bs, ms = paths.distance, paths.bs_height, paths.ms_height
        band = log10(paths.frequency / 5e9)
        near = 44.2 + 21.5 * log10(d) + 20 * band
        far = 10.5 + 40 * log10(d) - 18.5 * log10(bs * ms) + 1.5 * band
        clear = np.where(d < 4 * bs * ms * paths.frequency / SPEED_OF_LIGHT, near, far)
        heights = 0.13 * (bs - 25) * log10(d / 100) + 0.9 * (ms - 1.5)
        return np.where(los, clear, 55.4 + 25.1 * log10(d) + 21.3 * band - heights)

    def los_probability(self, paths: Paths) -> Values:
        return np.exp(-paths.distance / 1000)


def _hata(distance: Array, frequency: Values, bs: Values, ms: Values) -> Array:
    slope = 44.9 - 6.55 * log10(bs)
    at_1_km = 48.5 + (35.46 - 1.1 * ms) * log10(frequency / 1e6) - 13.82 * log10(bs) + 0.7 * ms
    return np.asarray(at_1_km + slope * log10(distance / 1e3))
