"""Where the sites stand and their sectors point, with wrap-around: EMD 2.1.1.2 and appendix G."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._arguments import Array, Quantity, count, flag, points, scalar

# Steps to two neighbouring sites, in site distances. Appendix G's shifts need this orientation.
HEXAGONAL_STEPS = np.array([[np.sqrt(3) / 2, 0.5], [0.0, 1.0]])

# For each number of sites, the shift from the cluster to one of its copies, in those steps.
_CLUSTER_SHIFT = {1: (1, 0), 7: (2, 1), 19: (5, -2)}


class Streets(NamedTuple):
    """The way from each site to each terminal through a grid of streets, [terminal, site]."""

    in_sight: NDArray[np.bool_]
    """Whether both are in one street."""
    first: Array
    """Otherwise, metres along the site's street to the corner,"""
    second: Array
    """and from there to the terminal."""
    either_way: NDArray[np.bool_]
    """Whether the terminal is at a crossing, so that the two may be taken in either order."""


@dataclass(frozen=True, eq=False)
class Layout:
    """Sites on a plane, in plain arrays. Build one with `hexagonal_layout`.

    Positions are (east, north) in metres, and angles are radians anticlockwise from east.
    Sector `s` belongs to site `s // sectors_per_site`.
    """

    site_position: Array
    """[site, 2]"""
    bearing: Array
    """[site, sector of that site]: each boresight."""
    site_distance: float
    """Between neighbouring sites."""
    periods: Array | None = None
    """[2, 2]: two equally long shifts, 60 or 90 degrees apart, under which the plane repeats."""

    @property
    def sites(self) -> int:
        """The number of sites."""
        return len(self.site_position)

    @property
    def sectors_per_site(self) -> int:
        """The number of sectors at each site."""
        return int(self.bearing.shape[1])

    @property
    def sectors(self) -> int:
        """The number of sectors in all."""
        return self.bearing.size

    @property
    def sector_site(self) -> NDArray[np.intp]:
        """[sector]: the site of each sector."""
        return np.arange(self.sectors) // self.sectors_per_site

    @property
    def cell_radius(self) -> float:
        """From a site to the corners of a hexagonal cell around it."""
        return float(self.site_distance / np.sqrt(3))

    @property
    def reach(self) -> float:
        """The longest distance from a place in the layout to the nearest image of a site."""
        if self.periods is None:
            longest = np.hypot(*self.offsets(self.site_position)).max(initial=0)
            return float(longest + self.cell_radius)
        first, second = self.periods
        sine = abs(np.linalg.det(self.periods)) / (first @ first)
        return float(np.hypot(*(first - second)) / (2 * sine))

    def offsets(self, position: Array) -> tuple[Array, Array]:
        """East and north, each [point, site], from each site's nearest image to each position."""
        position = points(position, bare=True)
        if self.periods is None:
            return (
                position[:, :1] - self.site_position[:, 0],
                position[:, 1:] - self.site_position[:, 1],
            )
        # Along and across the first period, the images form two interleaved rectangular grids.
        axes, length, (skew, height) = period_axes(self.periods)
        point, site = position @ axes.T, self.site_position @ axes.T
        x, y = point[:, :1] - site[:, 0], point[:, 1:] - site[:, 1]
        x0, y0 = _centred(x, length), _centred(y, 2 * height)
        x1, y1 = _centred(x - skew, length), _centred(y - height, 2 * height)
        first = x0 * x0 + y0 * y0 <= x1 * x1 + y1 * y1
        x, y = np.where(first, x0, x1), np.where(first, y0, y1)
        return x * axes[0, 0] + y * axes[1, 0], x * axes[0, 1] + y * axes[1, 1]

    def wrap(self, position: Array) -> Array:
        """[point, 2]: the same places within the central cluster (EMD 8.1.2.1)."""
        site, offset = self._nearest(position)
        return self.site_position[site] + offset

    def contains(self, position: Array) -> NDArray[np.bool_]:
        """[point]: whether each position lies in a cell. With wrap-around all do."""
        sides = np.radians([30, 90, 150])
        along = self._nearest(position)[1] @ np.array([np.cos(sides), np.sin(sides)])
        return np.asarray(np.abs(along).max(axis=1) <= self.site_distance * (0.5 + 1e-9))

    def scatter(self, number: int, rng: np.random.Generator) -> Array:
        """[point, 2]: so many positions, drawn uniformly over the cells."""
        # A hexagon is three rhombi, each spanned by two corners that lie 120 degrees apart.
        corner = np.exp(2j * np.pi / 3 * (rng.integers(3, size=(number, 1)) + np.arange(2)))
        offset = (rng.random((number, 2)) * corner).sum(axis=1) * self.cell_radius
        site = rng.integers(self.sites, size=number)
        return np.asarray(self.site_position[site] + np.column_stack([offset.real, offset.imag]))

    def streets(self, east: Array, north: Array) -> Streets | None:
        """The ways to these offsets from a site, in a layout that has streets.

        :meta private:
        """
        return None

    def cochannel(self, reuse: int = 1) -> NDArray[np.bool_]:
        """[sector, sector]: which share subchannels. At reuse 3, those that point the same way."""
        if reuse != 1 and (reuse, self.sectors_per_site) != (3, 3):
            raise ValueError(f"reuse must be 1, or 3 with three sectors a site, got {reuse!r}")
        segment = np.arange(self.sectors) % reuse
        return np.equal.outer(segment, segment)

    def _nearest(self, position: Array) -> tuple[NDArray[np.intp], Array]:
        east, north = self.offsets(position)
        site = np.argmin(east**2 + north**2, axis=1)
        point = np.arange(len(site))
        return site, np.column_stack([east[point, site], north[point, site]])


def period_axes(periods: Array) -> tuple[Array, float, Array]:
    """Unit vectors along and across the first period, its length, and the second in those axes."""
    length = float(np.hypot(*periods[0]))
    cos, sin = periods[0] / length
    axes = np.array([[cos, sin], [-sin, cos]])
    return axes, length, axes @ periods[1]


def _centred(value: Array, period: float) -> Array:
    return np.asarray(value - period * np.rint(value * (1 / period)))


def hexagonal_layout(
    site_distance: Quantity, *, sites: int = 19, sectors_per_site: int = 3, wrap_around: bool = True
) -> Layout:
    """Hexagonal cells, numbered outwards from the origin: EMD section 11 and appendix G.

    Parameters
    ----------
    site_distance : Quantity [length]
        Between neighbours, which lie at 30, 90, ... 330 degrees from each other.
    sites : {19, 10, 7, 1}
        Ten is the handover layout of section 8.1.1.2: sites 0 and 1 and all their neighbours.
        It does not tile the plane, so it needs `wrap_around=False`.
    sectors_per_site : {3, 1}
        Three point at 30, 150 and 270 degrees: each at a neighbouring site.
    wrap_around : bool
        Whether each site is seen at the nearest of its images.
    """
    distance = scalar("site_distance", site_distance, "m", gt=0)
    if count("sites", sites) not in (1, 7, 10, 19):
        raise ValueError(f"sites must be 1, 7, 10 or 19, got {sites!r}")
    if count("sectors_per_site", sectors_per_site) not in (1, 3):
        raise ValueError(f"sectors_per_site must be 1 or 3, got {sectors_per_site!r}")
    if flag("wrap_around", wrap_around) and sites == 10:
        raise ValueError("10 sites do not tile the plane: set wrap_around=False")

    def ring(i: int, j: int) -> int:
        return max(abs(i), abs(j), abs(i + j))

    def outwards(cell: tuple[int, int]) -> tuple[int, float]:
        east, north = np.array(cell) @ HEXAGONAL_STEPS
        return ring(*cell), np.arctan2(north, east) % (2 * np.pi)

    cells = sorted(((i, j) for i in range(-2, 3) for j in range(-2, 3)), key=outwards)
    if sites == 10:
        cells = [(i, j) for i, j in cells if min(ring(i, j), ring(i - 1, j)) <= 1]
    periods = None
    if wrap_around:
        i, j = _CLUSTER_SHIFT[sites]
        periods = np.array([(i, j), (-j, i + j)]) @ HEXAGONAL_STEPS * distance
    bearing = np.tile(np.radians([30, 150, 270][:sectors_per_site]), (sites, 1))
    return Layout(np.array(cells[:sites]) @ HEXAGONAL_STEPS * distance, bearing, distance, periods)
