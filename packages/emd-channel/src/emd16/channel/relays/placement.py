"""Where a sector's relays stand: EMD section 14.1.

A place is a complex number in metres: the site is at 0 and the boresight is the real axis.
"""

import numpy as np
from numpy.typing import NDArray

from ..manhattan import ManhattanLayout

Places = NDArray[np.complex128]

_SIXTH_TURN = np.exp(1j * np.pi / 3)

# For each number of relays, the steps of the fine grid from a site to its neighbour. A cell of
# i^2 + ij + j^2 grid points holds the site and three sectors' relays.
_STEPS = {
    (i * i + i * j + j * j) // 3: i + j * _SIXTH_TURN
    for i in range(1, 7)
    for j in range(i + 1)
    if (i - j) % 3 and i * i + i * j + j * j <= 37
}


def on_an_arc(relays: int, distance: float, angle: float) -> Places:
    """Figure 28: evenly from `-angle` to `angle`; a single relay stands on the boresight."""
    angles = np.linspace(-angle, angle, relays) if relays > 1 else np.zeros(relays)
    return np.asarray(distance * np.exp(1j * angles))


def on_a_hexagonal_grid(relays: int, site_distance: float) -> Places:
    """Figure 31: sites and relays together form one finer hexagonal grid.

    A sector takes the points in the hexagon that its beam covers, which reaches into the next cell.
    """
    if relays not in _STEPS:
        allowed = ", ".join(map(str, sorted(_STEPS)))
        raise ValueError(f"a hexagonal grid has {allowed} relays_per_sector, got {relays}")
    i, j = np.mgrid[-8:9, -8:9].reshape(2, -1)
    grid = (i + j * _SIXTH_TURN)[(i != 0) | (j != 0)] / _STEPS[relays]
    sites = np.r_[0, _SIXTH_TURN ** np.arange(6)]
    # The slight turn settles points on a border, in the same way for every sector.
    centres = (sites[:, None] + _SIXTH_TURN ** np.arange(0, 6, 2) * (1 + 1e-6j + 1e-7) / 3).ravel()
    own = grid[np.abs(grid[:, None] - centres).argmin(axis=1) == 0]
    return np.asarray(own[np.argsort(np.abs(own), kind="stable")] * site_distance)


def along_a_street(relays: int, layout: ManhattanLayout) -> Places:
    """Figures 33 to 35: at the first crossings along the boresight."""
    blocks = round(layout.site_distance / layout.pitch)
    if 2 * relays >= blocks:
        raise ValueError(
            f"{relays} relays_per_sector need sites {2 * relays + 1} blocks apart, got {blocks}"
        )
    return np.asarray(layout.pitch * np.arange(1, relays + 1), dtype=complex)
