"""The access zone and the relay zone that a scenario gives each direction."""

from dataclasses import replace
from typing import Any, NamedTuple

from emd16 import mac
from emd16.mac import relay_zone
from emd16.sysim.settings.defaults import about
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.transmission import build_subframe


class Split(NamedTuple):
    """The zones of one direction. The times run from the start of a frame."""

    whole: mac.Subframe
    access: mac.Subframe
    link: mac.Subframe | None
    access_ends: Any
    link_ends: Any
    dimensions: float
    """The bandwidth times the time that the direction has in each frame."""


def split(scenario: Scenario, direction: str) -> Split:
    """The zones, or a ValueError if they do not fit."""
    frame, own = scenario.frame, getattr(scenario.relay, direction)
    whole, key = build_subframe(scenario, direction), f"relay.{direction}"
    symbols, link = own.symbols, None
    if symbols is None:
        usual = relay_zone.usual_symbols(whole, own.control_symbols)
        symbols = usual if scenario.relay.count else 0
    if symbols or scenario.relay.count:
        with about(f"{key}.symbols"):
            relay_zone.check_fit(whole, symbols, own.control_symbols)
        with about(f"{key}.partitions"):
            link = relay_zone.cut(whole, symbols, own.control_symbols, own.partitions)
    with about(f"frame.{direction} and {key}.symbols"):
        access = replace(whole, symbols=whole.symbols - symbols)
    ends = frame.end_of(direction)
    access_ends = ends - symbols * frame.symbol_duration
    return Split(whole, access, link, access_ends, ends, frame.dimensions_of(direction))
