"""Contention among the ranging codes that mobiles send to a sector in one opportunity."""

import numpy as np

from emd16.mac._checks import Array
from emd16.mac.frame import Subframe

_CODE_SUBCARRIERS = 144


def code_slots(uplink: Subframe) -> int:
    """The slots of the subchannels that a code spans; one slot of the subframe is left over."""
    subchannels = -(-_CODE_SUBCARRIERS // uplink.slot.subcarriers)
    return min(subchannels * uplink.slot_times, uplink.slots - 1)


def collided(sector: Array, codes: int, other_codes: float, rng: np.random.Generator) -> Array:
    """Whether each mobile, which draws one of `codes`, shares it with another in its sector.

    Each sector also gets a Poisson number of codes, of mean `other_codes`, from unseen mobiles.
    """
    choice = sector * codes + rng.integers(codes, size=len(sector))
    _, index, senders = np.unique(choice, return_inverse=True, return_counts=True)
    senders += rng.poisson(other_codes / codes, len(senders))
    shared: Array = senders[index] > 1
    return shared


def code_sinr(sinr: Array, sector: Array, antennas: int) -> Array:
    """Each code's linear SINR once its sector's other codes, on the same tones, count as noise.

    `sinr` is with `antennas` combined, which favours the wanted code alone.
    """
    others = np.bincount(sector, sinr)[sector] - sinr
    reduced: Array = sinr / (1 + others / antennas)
    return reduced
