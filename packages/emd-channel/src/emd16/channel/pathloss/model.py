"""What a path loss model is, on plain arrays."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from .._arguments import Array
from .._draws import Addresses, Draws
from ..layout import Streets

SPEED_OF_LIGHT = 299_792_458.0

Mask = NDArray[np.bool_]
Values = Array | float
Ranges = Mapping[str, tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Paths:
    """The paths whose loss is wanted, in SI units. In a network, arrays are [terminal, site]."""

    distance: Array
    """Along the ground."""
    frequency: Values
    """Of the carrier."""
    bs_height: Values
    """Of the site's antenna: a base station's, or a relay's towards its users."""
    ms_height: Values
    """Of the terminal's antenna: a mobile's, or a relay's towards its base station."""
    offset: tuple[Array, Array] | None = None
    """East and north, from the site to the terminal, where they are known."""
    streets: Streets | None = None
    """The ways through a Manhattan layout.

    :meta private:
    """
    _addresses: tuple[Draws, Addresses, Addresses] | None = field(default=None, repr=False)

    @property
    def has_draws(self) -> bool:
        """Whether these are a network's paths, to terminals that have random draws."""
        return self._addresses is not None

    def uniform(self, purpose: str, *, each_site: bool = True) -> Array:
        """Draws from 0 to 1 that stay with a terminal as it moves: one a site, or one for all."""
        draws, terminals, sites = self._address(each_site)
        return draws.uniform(purpose, terminals, sites)

    def normal(self, purpose: str, *, each_site: bool = True) -> Array:
        """As `uniform`, of mean 0 and variance 1."""
        draws, terminals, sites = self._address(each_site)
        return draws.normal(purpose, terminals, sites).astype(float)

    def _address(self, each_site: bool) -> tuple[Draws, Addresses, Addresses]:
        if self._addresses is None:
            raise ValueError("only the paths of a Network have random draws")
        draws, terminals, sites = self._addresses
        return draws, terminals, sites if each_site else np.array([-1])


class Model(ABC):
    """A propagation environment. A subclass needs only `loss`; the rest is the baseline's.

    Methods take `Paths` and `los`, true where there is a line of sight, and return dB.
    """

    shadowing: ClassVar[tuple[float, float]] = (8.0, 8.0)
    """The spread in dB, without and with a line of sight (Table 8)."""
    shadowing_distance: ClassVar[tuple[float, float]] = (50.0, 50.0)
    """The decorrelation distance in metres, without and with a line of sight."""
    penetration_loss: ClassVar[tuple[float, float]] = (10.0, 10.0)
    """In dB, without and with a line of sight."""
    ranges: ClassVar[Ranges] = {}
    """Where the model holds: the least and greatest value of fields of `Paths`."""
    los_ranges: ClassVar[Ranges] = {}
    """Those of the ranges that differ with a line of sight."""

    @abstractmethod
    def loss(self, paths: Paths, los: Mask) -> Array:
        """The path loss, without shadowing, penetration loss or antenna gain."""

    def los_probability(self, paths: Paths) -> Values:
        """The chance of a line of sight."""
        return 0.0

    def spread(self, paths: Paths, los: Mask) -> Values:
        """The standard deviation of the shadowing."""
        return by_state(self.shadowing, los)

    def penetration(self, paths: Paths, los: Mask) -> Values:
        """The loss into the terminal's building or vehicle."""
        return by_state(self.penetration_loss, los)

    def check(self, paths: Paths) -> None:  # noqa: B027
        """Raise ValueError where the formula has no meaning, such as under the roofs."""

    def extrapolations(self, paths: Paths, los: Mask) -> list[str]:
        """A phrase for each range of validity that `paths` leave.

        :meta private:
        """
        phrases = []
        for name in {**self.ranges, **self.los_ranges}:
            values, state = np.broadcast_arrays(getattr(paths, name), los)
            if name in self.los_ranges:
                cases = [
                    (values[~state], self.ranges.get(name), " without line of sight"),
                    (values[state], self.los_ranges[name], " with line of sight"),
                ]
            else:
                cases = [(values, self.ranges[name], "")]
            for used, valid, case in cases:
                # The slack is for the rounding of converted units.
                if valid and np.any(
                    (used < valid[0] * (1 - 1e-9)) | (used > valid[1] * (1 + 1e-9))
                ):
                    got = _span(name, used.min(), used.max())
                    phrases.append(f"{name} {_span(name, *valid)}{case} (got {got})")
        return phrases


def by_state(values: tuple[float, float], los: Mask) -> Values:
    """The first value without a line of sight, the second with one."""
    return values[0] if values[0] == values[1] else np.where(los, values[1], values[0])


def require_above(name: str, height: Values, least: float, why: str) -> None:
    """Refuse an antenna so low that a formula takes the logarithm of nothing."""
    if np.any(np.asarray(height) <= least):
        raise ValueError(f"{name} must be above {least:g} m, {why}; got {np.min(height):g} m")


def _span(name: str, low: float, high: float) -> str:
    scale, unit = (1e9, "GHz") if name == "frequency" else (1, "m")
    if low == high:
        return f"{low / scale:.5g} {unit}"
    if high == np.inf:
        return f"from {low / scale:.5g} {unit}"
    return f"{low / scale:.5g} to {high / scale:.5g} {unit}"
