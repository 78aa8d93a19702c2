"""Interference between bursts that are whole partitions, without following each tile."""

import numpy as np

from emd16.mac._checks import Array
from emd16.mac._jit import kernel
from emd16.mac.bursts import BURST
from emd16.mac.frame import Subframe
from emd16.mac.places import Places


class Partitions:
    """Stands in for `Places` where interference is kept for each partition, or for all at once.

    Partitions never move, so the share of one that another sector's covers is worked out once.
    """

    def __init__(self, subframe: Subframe, places: Places, sectors: int) -> None:
        self._slots, self._length = subframe.slots, subframe.partition_slots
        first = np.arange(0, subframe.slots, subframe.partition_slots)
        lengths = np.minimum(subframe.slots - first, subframe.partition_slots)
        # The rows of `places` are those of each first slot, and then those of each subchannel.
        of_slot = np.tile(np.arange(self._slots) // self._length, sectors)
        self._partition_of_row = np.r_[of_slot, of_slot.reshape(-1, subframe.slot_times)[:, -1]]
        self._weight = (lengths / subframe.slots).astype(np.float32)
        whole = np.zeros(sectors * len(first), BURST)
        whole["sector"] = np.arange(sectors).repeat(len(first))
        whole["first_slot"], whole["slots"] = np.tile(first, sectors), np.tile(lengths, sectors)
        rows, per_slot = places.locate(whole), (1 / whole["slots"]).astype(np.float32)
        filled = places.occupy(whole, rows, per_slot, np.arange(len(whole)), len(whole))
        overlap = (filled @ places.share[rows].T).reshape(sectors, len(first), sectors, len(first))
        self._overlap = np.ascontiguousarray(overlap.transpose(0, 1, 3, 2))

    def over_band(self, bursts: Array, power: Array) -> Array:
        """Each sector's mean power on a tone, from its `power` (sector,) on those that it uses."""
        mean = np.zeros(len(power), np.float32)
        _average(bursts, power, self._slots, mean)
        return mean

    def at_sectors(self, bursts: Array, power: Array, sender: Array, gain: Array) -> Array:
        """Mean power in each (sector, partition), from each burst's on a tone and the senders'
        flat `gain`, (sender, sector)."""
        total = np.zeros(self._overlap.shape[2:], np.float32)
        _spread(bursts, power, sender, gain, self._length, self._overlap, total)
        return total.T

    def mean_over_bursts(self, values: Array, receiver: Array, rows: Array) -> Array:
        """As `Places.mean_over_bursts`, for `values` (receiver, partition or 1)."""
        if values.shape[1] == 1:
            return values.take(receiver, axis=0)
        own: Array = values[receiver, self._partition_of_row[rows]]
        return own[:, None]

    def mean_over_bands(self, values: Array) -> Array:
        """As `Places.mean_over_bands`; partitions have one band."""
        return values if values.shape[1] == 1 else (values @ self._weight)[:, None]


@kernel
def _average(bursts: Array, power: Array, slots: int, mean: Array) -> None:
    for burst in bursts:
        mean[burst.sector] += burst.slots
    for sector in range(len(mean)):
        mean[sector] *= power[sector] / slots


@kernel
def _spread(
    bursts: Array,
    power: Array,
    sender: Array,
    gain: Array,
    length: int,
    overlap: Array,
    total: Array,
) -> None:
    for i, burst in enumerate(bursts):
        energy, link = np.float32(power[i] * burst.slots), gain[sender[i]]
        shares = overlap[burst.sector, burst.first_slot // length]
        for partition in range(len(total)):
            share, out = shares[partition], total[partition]
            for sector in range(len(link)):
                out[sector] += energy * link[sector] * share[sector]
