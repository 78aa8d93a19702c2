"""A grid of streets with base stations at crossings: EMD section 14.1.3."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ._arguments import Array, Q, Quantity, count, points, scalar
from .layout import Layout, Streets

_BLOCK, _STREET = Q(200, "m"), Q(30, "m")


@dataclass(frozen=True, eq=False, kw_only=True)
class ManhattanLayout(Layout):
    """Square cells whose users are in the streets. Build one with `manhattan_layout`."""

    pitch: float
    """From the middle of a street to that of the next."""
    street_width: float

    def contains(self, position: Array) -> NDArray[np.bool_]:
        return np.ones(len(points(position, bare=True)), bool)  # it always wraps around

    def scatter(self, number: int, rng: np.random.Generator) -> Array:
        """[point, 2]: positions drawn uniformly over the streets."""
        # Each crossing owns one pitch of its street to the east, and one block's to the north.
        width, pitch = self.street_width, self.pitch
        along = rng.uniform(0, 2 * pitch - width, number)
        across = rng.uniform(-width / 2, width / 2, number)
        eastwards = (along < pitch)[:, None]
        offset = np.where(
            eastwards,
            np.column_stack([along - width / 2, across]),
            np.column_stack([across, along - pitch + width / 2]),
        )
        crossings = round(self.site_distance / pitch * np.sqrt(self.sites))
        return self.wrap(offset + pitch * rng.integers(crossings, size=(number, 2)))

    def streets(self, east: Array, north: Array) -> Streets:
        """From a crossing, one corner reaches any street. A place indoors takes the nearest."""
        x, y, kerb = np.abs(east), np.abs(north), self.street_width / 2
        off_x, off_y = (np.abs(v - self.pitch * np.rint(v / self.pitch)) for v in (x, y))
        in_sight = np.minimum(x, y) <= kerb
        x, y = np.maximum(x, kerb), np.maximum(y, kerb)
        east_first = off_x <= off_y
        either_way = np.maximum(off_x, off_y) <= kerb
        return Streets(in_sight, np.where(east_first, x, y), np.where(east_first, y, x), either_way)


def manhattan_layout(
    blocks: int = 3, *, sites: int = 9, block: Quantity = _BLOCK, street_width: Quantity = _STREET
) -> ManhattanLayout:
    """Sites at crossings, `blocks` apart both ways, each with four sectors along its streets.

    The layout wraps around, and `sites` is a square number. The EMD leaves all sizes open.
    """
    side = round(np.sqrt(count("sites", sites)))
    if side**2 != sites:
        raise ValueError(f"sites must be a square number, such as 9 or 16, got {sites}")
    width = scalar("street_width", street_width, "m", gt=0)
    pitch = scalar("block", block, "m", gt=0) + width
    distance = count("blocks", blocks) * pitch
    cells = np.array(list(np.ndindex(side, side))) - (side - 1) // 2
    outwards = np.argsort((cells**2).sum(axis=1), kind="stable")
    return ManhattanLayout(
        cells[outwards] * distance,
        np.tile(np.radians([0, 90, 180, 270]), (sites, 1)),
        distance,
        side * distance * np.eye(2),
        pitch=pitch,
        street_width=width,
    )
