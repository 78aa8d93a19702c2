"""A direction's subframe, cut into an access zone and, after it, a relay zone."""

from dataclasses import replace
from typing import Any, NamedTuple

from emd16 import mac
from emd16.sysim.settings.defaults import about
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.transmission import build_subframe

_USUAL_SHARE = 1 / 3
_USUAL_PARTITIONS = 5


class Split(NamedTuple):
    """The zones of one direction. The times run from the start of a frame."""

    whole: mac.Subframe
    access: mac.Subframe
    link: mac.Subframe | None
    access_ends: Any
    link_ends: Any
    slot_dimensions: float
    """The bandwidth times the time that one slot takes, with its part of guards and gaps."""


def split(scenario: Scenario, direction: str) -> Split:
    """The zones, or a ValueError if they do not fit."""
    frame, own = scenario.frame, getattr(scenario.relay, direction)
    whole, key = build_subframe(scenario, direction), f"relay.{direction}"
    length, symbols = whole.slot.symbols, own.symbols
    if symbols is None:
        usual = max(round(_USUAL_SHARE * whole.slot_times), 1) * length + own.control_symbols
        symbols = usual if scenario.relay.count else 0
    most, data = (whole.slot_times - 1) * length, symbols - own.control_symbols
    if (symbols or scenario.relay.count) and not (
        data > 0 and symbols <= most and data % length == 0
    ):
        raise ValueError(
            f"{key}.symbols: a relay zone of {symbols} symbols, {own.control_symbols} of them for "
            f"control, does not fit. Its data needs one or more whole slots of {length} symbols, "
            f"and it may take at most {most} symbols, which leaves the access zone one slot"
        )
    with about(f"frame.{direction} and {key}.symbols"):
        access = replace(whole, symbols=whole.symbols - symbols)
    link = None
    if symbols:
        # A subframe counts the symbols that it cannot use, such as the preamble.
        unusable = whole.symbols - whole.control_symbols - whole.slot_times * length
        with about(f"{key}.partitions"):
            link = replace(
                whole,
                symbols=symbols + unusable,
                control_symbols=own.control_symbols,
                partitions=own.partitions or (0 if whole.band_subchannels else _USUAL_PARTITIONS),
            )
    ends = frame.end_of(direction)
    per_symbol = (frame.bandwidth * frame.duration).m_as("") / frame.symbols
    dimensions = per_symbol * length / (whole.subchannels * whole.reuse)
    return Split(whole, access, link, ends - symbols * frame.symbol_duration, ends, dimensions)
