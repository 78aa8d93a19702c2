"""Dynamic control overhead: the size of the maps and feedback channels (EMD appendix I).

The fields are those of IEEE 802.16e's compressed maps and sub-maps, with 12-bit connection IDs.
"""

import numpy as np
from numpy.typing import ArrayLike

from emd16.mac._checks import Array

FCH_SLOTS = 4
RANGING_SLOTS = 6
CQI_SLOTS, ACK_SLOTS = 1.0, 0.5

# Both fixed parts and their CRC; the zone switch; the ranging, CQI and ACK regions; the bitmap of
# uplink acknowledgements.
_MAIN_MAP_BITS = (88 + 48 + 32) + 44 + (52 + 52 + 56) + 24
_SUB_MAP_BITS, _POINTER_BITS = 72, 44
_HARQ_HEADER_BITS = (20 + 56) + (36 + 8)
_ENTRY_BITS = {"dl": 12 + 28, "ul": 12 + 24 + 1}


class Maps:
    """The main map and the sub-maps of every sector, as the allocations fill them.

    Parameters
    ----------
    bits_per_slot : (map,)
        The rate of the main map, then of each sub-map.
    sectors : int
    """

    def __init__(self, bits_per_slot: ArrayLike, sectors: int) -> None:
        self._rate = np.asarray(bits_per_slot, dtype=np.float64)
        sub_maps = len(self._rate) - 1
        own = [_MAIN_MAP_BITS + sub_maps * _POINTER_BITS] + [_SUB_MAP_BITS] * sub_maps
        self._empty = np.ceil((np.array(own) + _HARQ_HEADER_BITS) / self._rate)
        self.slots = np.tile(self._empty, (sectors, 1))
        """(sector, map): each map's length in this frame so far."""

    @property
    def total_slots(self) -> Array:
        """(sector,): all maps and the frame control header."""
        total: Array = FCH_SLOTS + self.slots.sum(axis=1)
        return total

    def entry_slots(self, direction: str, map_of_user: Array) -> Array:
        """Slots that one burst's entry takes in each user's map."""
        slots: Array = _ENTRY_BITS[direction] / self._rate[map_of_user]
        return slots

    def clear(self) -> None:
        """Start a new frame."""
        self.slots[:] = self._empty

    def enter(self, direction: str, sector: Array, map_: Array) -> None:
        """Add one entry for each signalled burst, to that map of that sector."""
        entries = np.bincount(sector * len(self._rate) + map_, minlength=self.slots.size)
        self.slots += entries.reshape(self.slots.shape) * (_ENTRY_BITS[direction] / self._rate)


def uplink_control_slots(reports: Array, downlink_bursts: Array) -> Array:
    """Uplink slots of each sector that ranging, its CQI reports and its acknowledgements take."""
    slots: Array = np.ceil(RANGING_SLOTS + CQI_SLOTS * reports + ACK_SLOTS * downlink_bursts)
    return slots
