"""The slow part of every link: path loss, shadowing and antennas together (EMD 3.2, 11, G-3)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ._arguments import Array, Q, Quantity, Seed, count, points, require, scalar, share
from ._draws import Addresses, Draws
from .antenna import Antenna, signed_angle
from .layout import Layout
from .pathloss.catalogue import find, name_of
from .pathloss.functions import warn_outside_range
from .pathloss.model import Mask, Model, Paths
from .shadowing import ShadowingField

_CARRIER = Q(2.5, "GHz")
_MIN_DISTANCE = Q(35, "m")
_LINKS_AT_ONCE = 2**15  # keeps the temporary arrays in the processor's cache
_MOST_LINKS = 5 * 10**7  # a few gigabytes
_MOST_LOSS = 500.0  # dB; hundreds of walls would otherwise round a gain to zero


class Propagation:
    """An environment. What is left out is the model's own. Attributes are in Hz, dB and metres.

    Parameters
    ----------
    model : str or pathloss.Model
        One of `pathloss.MODELS`, or a model of your own or its class.
    carrier : Quantity [frequency]
    penetration_loss : Quantity [dB], optional
        The same on every link.
    shadowing : Quantity [dB], optional
        Its standard deviation, on every link.
    shadowing_distance : Quantity [length], optional
        Its decorrelation distance.
    site_correlation : float
        Of the shadowing from two sites. The sectors of one site share theirs.
    """

    def __init__(
        self,
        model: str | Model | type[Model] = "baseline",
        *,
        carrier: Quantity = _CARRIER,
        penetration_loss: Quantity | None = None,
        shadowing: Quantity | None = None,
        shadowing_distance: Quantity | None = None,
        site_correlation: float = 0.5,
    ) -> None:
        self.model = find(model)
        self.carrier = scalar("carrier", carrier, "Hz", gt=0)
        self.penetration_loss = self.shadowing = None
        if penetration_loss is not None:
            self.penetration_loss = scalar("penetration_loss", penetration_loss, "dB", ge=0)
        if shadowing is not None:
            self.shadowing = scalar("shadowing", shadowing, "dB", ge=0)
        self.shadowing_distance = self.model.shadowing_distance
        if shadowing_distance is not None:
            metres = scalar("shadowing_distance", shadowing_distance, "m", gt=0)
            self.shadowing_distance = (metres, metres)
        self.site_correlation = share("site_correlation", site_correlation)


@dataclass(frozen=True, eq=False)
class Links:
    """From every sector to every terminal: plain arrays [terminal, sector]."""

    gain: Array
    """Linear: received over sent power, in either direction, without fast fading."""
    azimuth: Array
    """Of the terminal, in radians anticlockwise from the sector's boresight."""
    distance: Array
    """In metres along the ground, to the site's nearest image."""
    los: Mask
    """Whether there is a line of sight."""


class _Budget(NamedTuple):
    """In dB, metres and radians; [terminal, site], and the last two [terminal, sector]."""

    distance: Array
    los: Mask
    path_loss: Array
    shadowing: Array
    penetration_loss: Array
    azimuth: Array
    coupling_loss: Array


class Network:
    """One drop's sites and surroundings, which give the links to any position.

    Shadowing belongs to a place. The draws for a line of sight or a penetration loss belong to
    a terminal's number, so they stay with a terminal that moves.

    Parameters
    ----------
    layout : Layout
    propagation : Propagation, optional
        The baseline's by default.
    bs, ms : Antenna, optional
        Of each sector and each terminal; Tables 4 and 5 by default. A terminal's has no pattern.
    min_distance : Quantity [length]
        No user is dropped nearer to a site, and one that moves nearer keeps the loss it had there.
    seed : int or SeedSequence
    first_site : int
        See `ShadowingField`.
    """

    def __init__(
        self,
        layout: Layout,
        propagation: Propagation | None = None,
        *,
        bs: Antenna | None = None,
        ms: Antenna | None = None,
        min_distance: Quantity = _MIN_DISTANCE,
        seed: Seed,
        first_site: int = 0,
    ) -> None:
        self.layout, self.seed = layout, seed
        self.propagation = propagation = propagation or Propagation()
        self.bs, self.ms = bs or Antenna.base_station(), ms or Antenna.mobile()
        require("layout", layout, Layout)
        require("propagation", propagation, Propagation)
        require("bs", self.bs, Antenna)
        require("ms", self.ms, Antenna)
        if bs is None and layout.sectors_per_site == 1:
            self.bs.beamwidth = None
        if self.ms.beamwidth is not None or self.ms.tilt is not None:
            raise ValueError("ms must have no beamwidth or tilt: a terminal faces no known way")
        self.min_distance = scalar("min_distance", min_distance, "m", gt=0)
        propagation.model.check(self._extremes())
        self._draws = Draws.seeded(seed, "terminals")
        self._sites = count("first_site", first_site, least=0) + np.arange(layout.sites)
        shadowed = any(propagation.model.shadowing) or propagation.shadowing
        # None without shadowing; two if a line of sight changes the decorrelation distance.
        self.shadowing_fields = tuple(
            ShadowingField(
                layout,
                distance=Q(distance, "m"),
                site_correlation=propagation.site_correlation,
                seed=seed,
                first_site=first_site,
            )
            for distance in dict.fromkeys(propagation.shadowing_distance)
            if shadowed and propagation.shadowing != 0
        )

    def warn_outside_range(self) -> None:
        """Give one `RangeWarning` if links in this layout can leave the model's range."""
        model, paths = self.propagation.model, self._extremes()
        chance = np.asarray(model.los_probability(paths))
        states = [state for state in (False, True) if np.any(chance != float(not state))]
        phrases = model.extrapolations(paths, np.array(states)[:, None])
        warn_outside_range(model, phrases, stacklevel=2)

    def coupling(self, position: Quantity) -> xr.Dataset:
        """The links to positions [point, (east, north)], as a dataset over `point` and `sector`.

        `coupling_loss` is the sum of `path_loss`, `shadowing`, `penetration_loss` and the cable
        losses, less the antenna gains. There are also `distance`, `azimuth` and `los`.
        """
        metres = points(position)
        check_size("the number of positions", len(metres), links_each=self.layout.sectors)
        budget = self._budget(metres, np.arange(len(metres)))
        units = {"distance": "m", "los": "", "azimuth": "rad"}
        variables = {
            name: (("point", "sector"), self._by_sector(values), {"units": units.get(name, "dB")})
            for name, values in budget._asdict().items()
        }
        coords = {
            "sector": np.arange(self.layout.sectors),
            "site": ("sector", self.layout.sector_site),
            "east": ("point", metres[:, 0], {"units": "m"}),
            "north": ("point", metres[:, 1], {"units": "m"}),
        }
        return xr.Dataset(variables, coords)

    def links(self, position: Array, terminal: Addresses | None = None) -> Links:
        """The links to positions [terminal, 2] in metres, anywhere on the plane.

        `terminal` holds the terminals' numbers; by default they count from 0.
        """
        position = points(position, bare=True)
        terminal = np.arange(len(position)) if terminal is None else np.asarray(terminal)
        if terminal.shape != (len(position),) or (
            terminal.size and terminal.dtype.kind not in "iu"
        ):
            raise ValueError(f"terminal needs a whole number for each of {len(position)} positions")
        shape = (len(position), self.layout.sectors)
        links = Links(np.empty(shape), np.empty(shape), np.empty(shape), np.empty(shape, bool))
        step = 1 + _LINKS_AT_ONCE // max(self.layout.sectors, 1)
        for start in range(0, len(position), step):
            part = slice(start, start + step)
            budget = self._budget(position[part], terminal[part])
            np.exp(budget.coupling_loss * (-np.log(10) / 10), out=links.gain[part])
            links.azimuth[part] = budget.azimuth
            links.distance[part] = self._by_sector(budget.distance)
            links.los[part] = self._by_sector(budget.los)
        return links

    def _budget(self, position: Array, terminal: Addresses) -> _Budget:
        propagation, model, bs, ms = self.propagation, self.propagation.model, self.bs, self.ms
        east, north = self.layout.offsets(position)
        distance = np.sqrt(east * east + north * north)
        paths = Paths(
            np.maximum(distance, self.min_distance),
            propagation.carrier,
            bs.height,
            ms.height,
            (east, north),
            self.layout.streets(east, north),
            (self._draws, terminal, self._sites),
        )
        chance = model.los_probability(paths)
        los = paths.uniform("los") < chance if np.any(chance) else np.zeros(distance.shape, bool)
        path_loss = self._path_loss(paths, los)
        shadowing = self._shadowing(position, paths, los)
        penetration = np.zeros(distance.shape)
        fixed = propagation.penetration_loss
        penetration += model.penetration(paths, los) if fixed is None else fixed

        azimuth = signed_angle(np.arctan2(north, east)[:, :, None] - self.layout.bearing)
        depression = np.arctan((bs.height - ms.height) / paths.distance)[:, :, None]
        loss = path_loss + shadowing + penetration + (bs.cable_loss + ms.cable_loss - ms.gain)
        coupling = np.minimum(loss, _MOST_LOSS)[:, :, None] - bs.gain_towards(azimuth, depression)
        shape = (len(position), self.layout.sectors)
        azimuth, coupling = azimuth.reshape(shape), coupling.reshape(shape)
        return _Budget(distance, los, path_loss, shadowing, penetration, azimuth, coupling)

    def _path_loss(self, paths: Paths, los: Mask) -> Array:
        loss = self.propagation.model.loss(paths, los)
        if not (
            isinstance(loss, np.ndarray) and loss.shape == los.shape and np.isfinite(loss).all()
        ):
            raise ValueError(
                f"{name_of(self.propagation.model)}.loss must return a plain array of finite "
                "values in dB, in the shape of paths.distance"
            )
        return loss

    def _shadowing(self, position: Array, paths: Paths, los: Mask) -> Array:
        if not self.shadowing_fields:
            return np.zeros(los.shape)
        unit = self.shadowing_fields[0].sample(position)
        if len(self.shadowing_fields) > 1:
            unit = np.where(los, self.shadowing_fields[1].sample(position), unit)
        spread = self.propagation.shadowing
        return unit * (self.propagation.model.spread(paths, los) if spread is None else spread)

    def _by_sector(self, values: NDArray[Any]) -> NDArray[Any]:
        if values.shape[1] == self.layout.sectors:
            return values
        return np.repeat(values, self.layout.sectors_per_site, axis=1)

    def _extremes(self) -> Paths:
        distance = np.array([self.min_distance, self.layout.reach])
        return Paths(distance, self.propagation.carrier, self.bs.height, self.ms.height)


def check_size(name: str, number: int, *, links_each: int) -> None:
    """Refuse more links than fit in memory, before any work."""
    if number * links_each > _MOST_LINKS:
        most = _MOST_LINKS // links_each
        raise ValueError(f"{name} must be at most {most} to fit in memory, got {number}")
