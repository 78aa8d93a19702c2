"""Subcarrier permutations: where in the band each sector's subchannels lie (IEEE 802.16e)."""

import numpy as np

from emd16.mac._checks import Array
from emd16.mac.frame import SlotShape, Subframe

# fmt: off
_CLUSTER_RENUMBERING = np.array([
    6, 48, 37, 21, 31, 40, 42, 56, 32, 47, 30, 33, 54, 18, 10, 15, 50, 51, 58, 46,
    23, 45, 16, 57, 39, 35, 7, 55, 25, 59, 53, 11, 22, 38, 28, 19, 17, 3, 27, 12,
    29, 26, 5, 41, 49, 44, 9, 8, 1, 13, 36, 14, 43, 2, 20, 24, 52, 4, 34, 0,
])
# fmt: on
_GROUP_BASES = ((3, 2, 0, 4, 5, 1), (3, 0, 2, 1)) * 3
_CLUSTER_DATA_TONES = 12
_SUBCHANNEL_DATA_TONES = 24
# Taking the six groups in turn spreads a partition over all clusters, as a burst that is laid
# across the subchannels first would be.
_FILLING_ORDER = np.argsort(
    np.concatenate([(np.arange(len(base)) + 0.5) / len(base) for base in _GROUP_BASES]),
    kind="stable",
)


def downlink_pusc(base: int) -> Array:
    """The 24 data tones of each of the 30 subchannels, ranked by frequency from 0 to 719."""
    logical = _CLUSTER_RENUMBERING[(np.arange(60) + 13 * base) % 60]
    tones = (np.argsort(logical)[:, None] * _CLUSTER_DATA_TONES + np.arange(12)).ravel()
    subchannels, start = [], 0
    for group in map(np.array, _GROUP_BASES):
        size = len(group)
        s, k = np.ogrid[:size, :_SUBCHANNEL_DATA_TONES]
        n = (k + 13 * s) % _SUBCHANNEL_DATA_TONES
        subchannels.append(tones[start + size * n + (group[(n + s) % size] + base) % size])
        start += size * _SUBCHANNEL_DATA_TONES
    return np.concatenate(subchannels)


def scattered_tiles(subchannels: int, tiles: int, base: int) -> Array:
    """The uplink PUSC rule, for any size: each subchannel has one tile in each part of the band.

    A fixed pseudo-random sequence stands in for the standard's. Bases that the rule cannot tell
    apart take a further sequence, so that no two sectors share whole subchannels.
    """
    sequence = np.random.default_rng(base // subchannels).permutation(subchannels)
    s, n = np.ogrid[:subchannels, :tiles]
    scattered: Array = subchannels * n + (sequence[(s + n) % subchannels] + base) % subchannels
    return scattered


def tile_map(subframe: Subframe, bases: Array) -> Array:
    """The tiles of each sector's subchannels, in the order in which these are filled.

    Parameters
    ----------
    bases : int array (sector,)
        Each sector's permutation base.

    Returns
    -------
    int32 array (sector, subchannel, tile)
        Each sector's entries are a permutation of 0, 1, ...: the tiles' ranks in frequency.
    """
    count, slot = subframe.subchannels, subframe.slot
    if subframe.band_subchannels:
        maps = [np.arange(2 * count).reshape(count, 2)] * len(bases)  # two bins to a subchannel
    elif slot == SlotShape(28, 2, 48) and count == len(_FILLING_ORDER):
        maps = [downlink_pusc(base)[_FILLING_ORDER] for base in bases]
    else:
        width = slot.tile_subcarriers or (1 if slot.subcarriers % 2 else 2)
        maps = [scattered_tiles(count, slot.subcarriers // width, base) for base in bases]
    return np.array(maps, dtype=np.int32)
