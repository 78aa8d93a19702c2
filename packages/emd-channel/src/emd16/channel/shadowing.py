"""Log-normal shadowing, correlated over distance and between sites: EMD section 3.2.4."""

import numpy as np

from ._arguments import Array, Q, Quantity, Seed, count, points, require, scalar, share
from ._draws import Addresses, Draws
from .layout import Layout, period_axes

_DISTANCE = Q(50, "m")
_NODES_IN_A_ROW = 2**32


class ShadowingField:
    """A map of unit variance for each site; multiply it by the spread in dB.

    Independent nodes lie on a grid, and equation (25) interpolates between them. With
    wrap-around the grid is turned and stretched a little, so that it repeats with the layout.

    Parameters
    ----------
    layout : Layout
    distance : Quantity [length]
        The decorrelation distance, which is the grid's spacing.
    site_correlation : float
        Between the maps of two sites, from 0 to 1.
    seed : int or SeedSequence
    first_site : int
        The number of the layout's first site. Fields of the same seed and distance whose sites
        are numbered apart are correlated as the sites of one field are, such as relays and bases.
    """

    def __init__(
        self,
        layout: Layout,
        *,
        distance: Quantity = _DISTANCE,
        site_correlation: float = 0.5,
        seed: Seed,
        first_site: int = 0,
    ) -> None:
        require("layout", layout, Layout)
        step = scalar("the shadowing distance", distance, "m", gt=0)
        self.site_correlation = share("site_correlation", site_correlation)
        self.spacing = np.array([step, step])
        self._axes = np.eye(2)
        self._repeat: tuple[int, int, int] | None = None
        if layout.periods is not None:
            self._axes, length, (skew, height) = period_axes(layout.periods)
            if step > length / 2:
                raise ValueError(
                    f"the shadowing distance, {step:g} m, must be at most {length / 2:.4g} m: "
                    "half the distance after which this layout wraps around"
                )
            columns, rows = 2 * round(length / step / 2), round(height / step)
            self.spacing = np.array([length / columns, height / rows])
            self._repeat = columns, rows, round(skew / length * columns)
        self._draws = Draws.seeded(seed, f"shadowing {step:.6g}")
        sites = count("first_site", first_site, least=0) + np.arange(layout.sites)
        self._maps = np.r_[-1, sites]  # the common map comes first

    def sample(self, position: Array) -> Array:
        """[point, site] at positions [point, 2] in metres, anywhere on the plane."""
        place = points(position, bare=True) @ self._axes.T / self.spacing
        corner = np.floor(place)
        weight = np.sqrt([1 - (place - corner), place - corner])
        column, row = corner.astype(np.int64).T
        maps = np.zeros((len(place), len(self._maps)))
        for right, up in np.ndindex(2, 2):
            nodes = self._draws.normal("node", self._node(column + right, row + up), self._maps)
            maps += (weight[right, :, :1] * weight[up, :, 1:]) * nodes
        common, own = np.sqrt([self.site_correlation, 1 - self.site_correlation])
        return np.asarray(common * maps[:, :1] + own * maps[:, 1:])

    def _node(self, column: Addresses, row: Addresses) -> Addresses:
        if self._repeat is not None:
            columns, rows, skew = self._repeat
            laps, row = np.divmod(row, rows)
            column = (column - laps * skew) % columns
        return row * _NODES_IN_A_ROW + column
