"""Which load to try next, in the search for where outage crosses its limit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

_LEAST_OUTAGE = 1e-3  # stands in for 0 on a logarithmic scale
_LONGEST_STRIDE = 4.0
_STRIDE_NEAR_LIMIT = 1.15
_STRIDES_APART = 4
_TRIES_TO_BE_SURE = 4

Curve = Mapping[int, Mapping[str, Any]]
"""From users in a sector to the share in outage, as "value" and "ci95"."""


@dataclass(frozen=True)
class Crossing:
    """A search among the loads from `least` to `most`.

    Attributes
    ----------
    limit : float
        The share of users that may be in outage.
    stride : float
        The ratio of the first step towards the crossing. Each further step is longer.
    tolerance : float
        The search ends when the loads on the two sides are within this ratio.
    sure : bool
        Whether it then looks for a load on each side whose whole interval lies on that side.
    """

    limit: float
    stride: float
    tolerance: float
    sure: bool
    least: int
    most: int

    def bracket(self, curve: Curve) -> tuple[int | None, int | None]:
        """The largest load within the limit and the next above it, or None for what is lacking."""
        within = max((n for n, outage in curve.items() if outage["value"] <= self.limit), default=0)
        return within or None, min((load for load in curve if load > within), default=None)

    def estimate(self, curve: Curve) -> float:
        """The load at the crossing: 0 if every load is beyond it, the largest if none is."""
        within, beyond = self.bracket(curve)
        if within is None or beyond is None:
            return within or 0
        return float(within * (beyond / within) ** self._position(curve, within, beyond))

    def next_loads(self, curve: Curve, guess: float) -> set[int]:
        """The loads to add to a curve, at first the `guess`; none when the search has ended."""
        if not curve:
            return {min(max(round(guess), self.least), self.most)}
        near = self._near(curve, guess)
        within, beyond = self.bracket(near)
        if within is None or beyond is None:
            return self._step(near, upwards=beyond is None, taken=len(near))
        if beyond > max(within * self.tolerance, within + 1):
            margin = min(math.log(self.stride, beyond / within), 0.35)
            position = min(max(self._position(curve, within, beyond), margin), 1 - margin)
            load = round(within * (beyond / within) ** position)
            return {min(max(load, within + 1), beyond - 1)}
        wanted: set[int] = set()
        if self.sure and None not in curve[within]["ci95"]:
            lower = [outage["ci95"][1] for load, outage in curve.items() if load <= within]
            upper = [outage["ci95"][0] for load, outage in curve.items() if load >= beyond]
            if len(lower) < _TRIES_TO_BE_SURE and min(lower) > self.limit:
                wanted |= self._step(curve, upwards=False, taken=len(lower) + 1)
            if len(upper) < _TRIES_TO_BE_SURE and max(upper) <= self.limit:
                wanted |= self._step(curve, upwards=True, taken=len(upper) + 1)
        return wanted

    def _near(self, curve: Curve, guess: float) -> Curve:
        """The load at the guess alone, if all others were tried for a crossing far from this one.

        A bracket that reaches to one of those says little, and would cost a further trial.
        """
        load, reach = round(guess), self.stride**_STRIDES_APART
        alone = all(n == load or not load / reach - 1 <= n <= load * reach + 1 for n in curve)
        return {load: curve[load]} if alone and load in self.bracket(curve) else curve

    def _position(self, curve: Curve, within: int, beyond: int) -> float:
        """Of the limit between two loads, from 0 to 1, if outage grows as a power of the load."""
        low, high = (max(curve[load]["value"], _LEAST_OUTAGE) for load in (within, beyond))
        return math.log(self.limit / low) / math.log(high / low)

    def _step(self, curve: Curve, *, upwards: bool, taken: int) -> set[int]:
        ratio = min(self.stride ** (2 ** (taken - 1)), _LONGEST_STRIDE)
        if upwards:
            # An overloaded drop is the dearest kind, so the load at most doubles, and grows less
            # once outage has begun to rise.
            most = _STRIDE_NEAR_LIMIT if curve[max(curve)]["value"] > self.limit / 3 else 2
            load = min(max(int(max(curve) * min(ratio, most)), max(curve) + 1), self.most)
        else:
            load = max(min(math.ceil(min(curve) / ratio), min(curve) - 1), self.least)
        return {load} - curve.keys()
