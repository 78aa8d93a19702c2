"""How users move: EMD sections 8.1.1.1 and 8.1.2.1."""

import numpy as np

from ._arguments import Array, Q, Quantity, Seed, magnitude, plain, points, require, scalar
from ._draws import branch
from .layout import Layout
from .manhattan import ManhattanLayout

_CLEARANCE = Q(35, "m")
_PROBES = 2001  # along a trajectory, to see which cells it passes


class Trajectory:
    """A route of straight legs. Its attributes and `position` are in metres.

    Parameters
    ----------
    layout : Layout
    waypoints : Quantity [length]
        [point, (east, north)]. Without wrap-around the route must stay within the cells.
    boundary : Quantity [length], optional
        How far along the route a handover is expected; by default, where it leaves its first cell.
    """

    def __init__(
        self, layout: Layout, waypoints: Quantity, *, boundary: Quantity | None = None
    ) -> None:
        require("layout", layout, Layout)
        self.layout, self.waypoints = layout, points(waypoints)
        legs = np.hypot(*np.diff(self.waypoints, axis=0).T)
        if len(legs) == 0 or not np.all(legs > 0):
            raise ValueError("a trajectory needs two or more waypoints, each apart from the last")
        self._marks = np.r_[0, np.cumsum(legs)]
        self.length = float(self._marks[-1])
        probes = np.union1d(self._marks, np.linspace(0, self.length, _PROBES))
        places = self.position(probes)
        inside = layout.contains(places)
        if not inside.all():
            east, north = places[inside.argmin()]
            raise ValueError(
                f"the trajectory leaves the layout of {layout.sites} sites at "
                f"({east:.0f} m, {north:.0f} m): shorten it, or use more sites or wrap-around"
            )
        self.boundary: float | None = None
        """How far along the route a handover is expected, or None if it stays in one cell."""
        if boundary is not None:
            self.boundary = scalar("boundary", boundary, "m", ge=0)
            if self.boundary > self.length:
                raise ValueError(f"boundary must lie within the route's {self.length:g} m")
            return
        cell = np.hypot(*layout.offsets(places)).argmin(axis=1)
        if np.any(left := cell != cell[0]):
            self.boundary = float(probes[left.argmax() - 1 : left.argmax() + 1].mean())

    def position(self, travelled: Array | float) -> Array:
        """[point, 2] after each distance `travelled`. Beyond its ends the route stands still."""
        along = np.atleast_1d(plain("travelled", travelled, "m"))
        return np.column_stack([np.interp(along, self._marks, axis) for axis in self.waypoints.T])

    def around_boundary(self, length: Quantity) -> "Trajectory":
        """The stretch of this `length` around `boundary`, as far as the route reaches."""
        half = scalar("length", length, "m", gt=0) / 2
        if self.boundary is None:
            raise ValueError("this trajectory stays in one cell, so it has no boundary")
        return self._cut(self.boundary - half, self.boundary + half, self.boundary)

    def _cut(self, start: float, end: float, boundary: float) -> "Trajectory":
        start, end = max(start, 0), min(end, self.length)
        corners = self._marks[(self._marks > start + 1e-6) & (self._marks < end - 1e-6)]
        waypoints = self.position(np.r_[start, corners, end])
        return Trajectory(self.layout, Q(waypoints, "m"), boundary=Q(boundary - start, "m"))


def handover_trajectory(
    layout: Layout, number: int, *, clearance: Quantity = _CLEARANCE
) -> Trajectory:
    """One of the three routes of section 8.1.1.1 between "Cell 1" and "Cell 2": sites 0 and 1.

    Their common side borders sector 0 of site 0, and half of it each of two sectors of site 1.

    1. From site 0 to site 1, through the middle of one of those halves.
    2. From site 0 to an end of the common side, along it to its middle, and on to site 1.
    3. From site 1 straight to site 0, at first along the border of two sectors of site 1.

    The route starts and ends `clearance` away from the sites.
    """
    require("layout", layout, Layout)
    if number not in (1, 2, 3):
        raise ValueError(f"the trajectory's number must be 1, 2 or 3, got {number!r}")
    if isinstance(layout, ManhattanLayout):
        raise ValueError("a handover trajectory needs hexagonal cells; in streets, use Trajectory")
    if layout.sites < 2:
        raise ValueError("a handover trajectory needs a second cell: use 7, 10 or 19 sites")
    gap = scalar("clearance", clearance, "m", ge=0)
    if gap >= layout.site_distance / 2:
        raise ValueError(f"clearance must be less than half the site distance, got {clearance}")
    first, second = layout.site_position[:2]
    middle = (first + second) / 2
    half_side = np.array([[0, -1], [1, 0]]) @ (second - first) / (2 * np.sqrt(3))
    waypoints, crossing = {
        1: ([first, middle + half_side / 2, second], np.hypot(*(middle + half_side / 2 - first))),
        2: ([first, middle + half_side, middle, second], 2.5 * np.hypot(*half_side)),
        3: ([second, first], np.hypot(*(middle - first))),
    }[number]
    route = Trajectory(layout, Q(np.array(waypoints), "m"))
    return route._cut(gap, route.length - gap, crossing)


class StraightMotion:
    """Users who each keep one speed and heading, across the wrap-around: section 8.1.2.1.

    Parameters
    ----------
    layout : Layout
        With wrap-around.
    start : Quantity [length]
        [user, (east, north)]
    speed : Quantity [speed]
        One for all users, or one for each.
    seed : int or SeedSequence
        For the headings: whole degrees, clockwise from north, all equally likely.
    """

    def __init__(self, layout: Layout, start: Quantity, speed: Quantity, *, seed: Seed) -> None:
        require("layout", layout, Layout)
        if layout.periods is None:
            raise ValueError("users who move in straight lines need a layout with wrap-around")
        self.layout, self.start = layout, points(start)
        pace = self._for_each_user("speed", magnitude("speed", speed, "m/s", ge=0))
        rng = np.random.default_rng(branch(seed, "heading"))
        heading = np.radians(rng.integers(360, size=len(self.start)))
        self.velocity = np.column_stack([pace * np.sin(heading), pace * np.cos(heading)])
        """[user, (east, north)] in m/s."""

    def position(self, time: Array | float) -> Array:
        """[user, 2] in metres within the central cluster, at one time in seconds or one each."""
        seconds = self._for_each_user("time", plain("time", time, "s"))
        return self.layout.wrap(self.start + self.velocity * seconds[..., None])

    def _for_each_user(self, name: str, values: Array) -> Array:
        if values.shape not in ((), (len(self.start),)):
            raise ValueError(f"give one {name} or {len(self.start)}, got the shape {values.shape}")
        return values
