"""A direction's subframe, cut into an access zone and, after it, a relay zone (EMD 14.5)."""

from dataclasses import replace

from emd16.mac.frame import Subframe

_USUAL_SHARE = 1 / 3
_USUAL_PARTITIONS = 5


def usual_symbols(whole: Subframe, control_symbols: int) -> int:
    """The whole slots nearest to a third of the data symbols, after the zone's own control."""
    return max(round(_USUAL_SHARE * whole.slot_times), 1) * whole.slot.symbols + control_symbols


def check_fit(whole: Subframe, symbols: int, control_symbols: int) -> None:
    """Raise ValueError unless both zones get one or more whole slots."""
    length = whole.slot.symbols
    most, data = (whole.slot_times - 1) * length, symbols - control_symbols
    if not (data > 0 and symbols <= most and data % length == 0):
        raise ValueError(
            f"a relay zone of {symbols} symbols, {control_symbols} of them for control, does not "
            f"fit. Its data needs one or more whole slots of {length} symbols, and it may take at "
            f"most {most} symbols, which leaves the access zone one slot"
        )


def cut(whole: Subframe, symbols: int, control_symbols: int, partitions: int | None) -> Subframe:
    """The relay zone as a subframe; by default with 5 partitions, or one for each band."""
    # A subframe counts the symbols that it cannot use, such as the preamble.
    unusable = whole.symbols - whole.control_symbols - whole.slot_times * whole.slot.symbols
    return replace(
        whole,
        symbols=symbols + unusable,
        control_symbols=control_symbols,
        partitions=partitions or (0 if whole.band_subchannels else _USUAL_PARTITIONS),
    )


def slot_dimensions(whole: Subframe, dimensions: float) -> float:
    """The bandwidth times the time that one slot takes, with its part of guards and gaps.

    `dimensions` is that product for the whole subframe, as in `Subframe.overheads`.
    """
    return dimensions * whole.slot.symbols / (whole.symbols * whole.subchannels * whole.reuse)


def slot_bytes(whole: Subframe, dimensions: float, efficiency: float) -> float:
    """What a slot carries at a spectral `efficiency` in bit/s/Hz (section 14.8.2.2)."""
    return efficiency * slot_dimensions(whole, dimensions) / 8


def overheads(
    whole: Subframe, link: Subframe, dimensions: float, signalling_slots: float
) -> tuple[float, float]:
    """As `Subframe.overheads`, with the control symbols of the relay zone `link` in layer 2."""
    control_slots = link.subchannels * link.control_symbols / link.slot.symbols
    return whole.overheads(dimensions, signalling_slots + control_slots)
