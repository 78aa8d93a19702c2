"""Where bursts lie in frequency, on the sample of tones at which channels are known."""

import math

import numpy as np

from emd16.mac._checks import Array
from emd16.mac._jit import inline, kernel
from emd16.mac.frame import Subframe
from emd16.mac.permutation import tile_map


class Places:
    """Follows bursts through their sector's permutation.

    The band is cut into `tones` equal parts, each with one channel sample. Power and interference
    are kept for *cells*: a whole part or, with `by_tile`, each tile within it, as cell
    `k * tones + tone`. Within a frame, time is not resolved: a burst that holds a subchannel for a
    fifth of the frame counts there with a fifth of its power.

    Attributes
    ----------
    weight : float32 array (cell,)
        Each cell's share of all data symbols.
    share : float32 array (place, cell)
        Each cell's share of the symbols of a place that `locate` has returned.
    samples : int16 array (place, tones)
        The tones of a sample of its symbols, so ordered that any run of them is a fair sample.
    """

    def __init__(self, subframe: Subframe, bases: Array, tones: int, *, by_tile: bool) -> None:
        tiles = tile_map(subframe, bases)
        rank = np.arange(tiles[0].size)
        tone = (2 * rank + 1) * tones // (2 * len(rank))
        within = rank - np.searchsorted(tone, tone) if by_tile else 0 * rank
        cell = within * tones + tone
        self._cells = cell[tiles].astype(np.int32)
        self._slots, self._slot_times = subframe.slots, subframe.slot_times
        counts = np.bincount(cell, minlength=(within.max() + 1) * tones)
        self.weight = (counts / len(rank)).astype(np.float32)
        self._capacity = (len(rank) / np.maximum(counts, 1) / subframe.slots).astype(np.float32)
        self._band_weight = self.weight.reshape(-1, subframe.bands, tones // subframe.bands)
        self._band_weight = self._band_weight / self._band_weight.sum((0, 2), keepdims=True)
        stride = next(s for s in range(round(0.618 * tones), 2 * tones) if math.gcd(s, tones) == 1)
        self._order = np.arange(tones, dtype=np.int32) * stride % tones
        # A place is known by its first slot, and worked out again only when its length changes.
        # All bursts within one subchannel lie alike, and share a further place.
        places = len(bases) * (subframe.slots + subframe.subchannels)
        self._length = np.zeros(places, np.int32)
        self.share = np.zeros((places, len(counts)), np.float32)
        self.samples = np.zeros((places, tones), np.int16)

    def locate(self, bursts: Array) -> Array:
        """Each burst's row of `share` and `samples`, valid until the next call."""
        rows = np.empty(len(bursts), np.int32)
        tables = (self._length, self.share, self.samples)
        _locate(bursts, self._cells, self._slot_times, self._order, tables, rows)
        return rows

    def occupy(
        self, bursts: Array, rows: Array, power: Array, sender: Array, senders: int
    ) -> Array:
        """Each sender's mean power in each cell, (sender, cell), from each burst's on a tone."""
        out = np.zeros((senders, len(self.weight)), np.float32)
        _occupy(bursts, rows, power, sender, self.share, self._capacity, out)
        return out

    def mean_over_bursts(self, values: Array, receiver: Array, rows: Array) -> Array:
        """The mean of `values` (receiver, cell) over each burst's symbols: (burst, 1)."""
        out = np.empty((len(rows), 1), np.float32)
        _mean_over_bursts(values, receiver, self.share, rows, out)
        return out

    def mean_over_bands(self, values: Array) -> Array:
        """The mean of `values` (receiver, cell) over each band: (receiver, band)."""
        if self._band_weight.shape[1] == 1:
            return (values @ self.weight)[:, None]
        by_band = values.reshape(len(values), *self._band_weight.shape)
        means: Array = np.einsum("rkbt,kbt->rb", by_band, self._band_weight, order="C")
        return means


@inline
def _sample(share: Array, order: Array, samples: Array) -> None:
    """Systematic sampling: symbol m is the one at quantile (m + 1/2) / tones in frequency."""
    # A sample's tone is the number of tones that end before it, which needs no branch to count.
    tones, reached = len(samples), 0.0
    samples.fill(0)
    for tone in range(tones - 1):
        own, cell = np.float32(0), tone
        while cell < len(share):
            own, cell = own + share[np.uint64(cell)], cell + tones
        reached += float(own)
        first_after = int(reached * tones + 0.499)
        samples[np.uint32(order[np.uint64(min(first_after, tones - 1))])] += first_after < tones
    tone = 0
    for place in order:
        tone += samples[np.uint32(place)]
        samples[np.uint32(place)] = tone


@kernel
def _locate(
    bursts: Array,
    cells: Array,
    slot_times: int,
    order: Array,
    tables: tuple[Array, Array, Array],
    rows: Array,
) -> None:
    length, shares, samples = tables
    for i, burst in enumerate(bursts):
        first, slots = burst.first_slot, burst.slots
        row = burst.sector * cells.shape[1] * slot_times + first
        if first % slot_times + slots <= slot_times:
            first, slots = first - first % slot_times, slot_times
            row = len(cells) * cells.shape[1] * slot_times + row // slot_times
        rows[i] = row
        if length[row] == slots:
            continue
        length[row] = slots
        share, stop = shares[row], first + slots
        share.fill(0)
        for subchannel in range(first // slot_times, (stop - 1) // slot_times + 1):
            held = min(stop, (subchannel + 1) * slot_times) - max(first, subchannel * slot_times)
            part = held / (slots * cells.shape[2])
            for cell in cells[burst.sector, subchannel]:
                share[cell] += part
        _sample(share, order, samples[row])


@kernel
def _occupy(
    bursts: Array,
    rows: Array,
    power: Array,
    sender: Array,
    shares: Array,
    capacity: Array,
    out: Array,
) -> None:
    for i, burst in enumerate(bursts):
        energy, share, total = np.float32(power[i] * burst.slots), shares[rows[i]], out[sender[i]]
        for cell in range(len(share)):
            total[cell] += energy * share[cell] * capacity[cell]


@kernel
def _mean_over_bursts(
    values: Array, receiver: Array, shares: Array, rows: Array, out: Array
) -> None:
    for i in range(len(rows)):
        value, share, mean = values[receiver[i]], shares[rows[i]], np.float32(0)
        for cell in range(len(share)):
            mean += value[cell] * share[cell]
        out[i, 0] = mean
