"""The ways to divide a TDD frame between the directions."""

import contextlib
from collections.abc import Mapping
from typing import NamedTuple

from emd16.sysim import simulation
from emd16.sysim.loading import load_scenario
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.transmission import build_subframe


class Split(NamedTuple):
    """A scenario at one split, with the data slots of each direction."""

    scenario: Scenario
    slots: dict[str, int]

    @staticmethod
    def of(scenario: Scenario) -> "Split":
        """The split that the scenario has."""
        return Split(scenario, {d: build_subframe(scenario, d).slots for d in scenario.directions})

    @property
    def symbols(self) -> tuple[int, int]:
        """Of the downlink and the uplink."""
        return self.scenario.frame.symbols_of("dl"), self.scenario.frame.symbols_of("ul")

    def __str__(self) -> str:
        return "{}:{}".format(*self.symbols)


def is_free(scenario: Scenario) -> bool:
    """Whether there is a split to balance, which the scenario leaves open."""
    frame = scenario.frame
    fixed = frame.dl.symbols or frame.ul.symbols
    return frame.duplex == "tdd" and len(scenario.directions) == 2 and not fixed


def alternatives(scenario: Scenario) -> list[Split]:
    """Each split that no other beats in one direction's slots while it keeps the other's."""
    found: dict[tuple[int, int], Split] = {}
    for down in range(1, scenario.frame.symbols):
        with contextlib.suppress(ValueError):  # too few symbols for a slot
            split = Split.of(load_scenario(scenario, {"frame.dl.symbols": down}))
            found.setdefault((split.slots["dl"], split.slots["ul"]), split)
    return [
        split
        for (down, up), split in found.items()
        if sum(d >= down and u >= up for d, u in found) == 1
    ]


def scaled(loads: Mapping[str, float], at: Split, to: Split) -> dict[str, float]:
    """Each direction's capacity at another split, if it is in proportion to the data slots."""
    return {each: load * to.slots[each] / at.slots[each] for each, load in loads.items()}


def better(loads: Mapping[str, float], at: Split, among: list[Split], gain: float) -> Split | None:
    """The split that promises the most two-way calls, if that is `gain` times as many."""
    # A direction that carries nobody may do so with more time, so it counts as the weaker one.
    loads = {each: load or max(loads.values()) / 2 for each, load in loads.items()}

    def promise(split: Split) -> float:
        return min(scaled(loads, at, split).values())

    for split in sorted(among, key=promise, reverse=True):
        if promise(split) <= gain * promise(at):
            break
        with contextlib.suppress(ValueError):  # such as maps that do not fit the downlink
            simulation.check(split.scenario)
            return split
    return None
