"""Effective SINR (EMD equation 38) from tables that a float's own bits index."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emd16.phyabs.mapping import deficit, resolve, sinr_db_at
from emd16.phyabs.schemes import Mcs
from emd16.phyabs.stepping import _kernels
from emd16.phyabs.stepping._rows import DROPPED_BITS, LANES

Array = NDArray[Any]

_ENTRIES = 2 ** (32 - DROPPED_BITS)
_NOTHING_DB = -100.0
# Sums stay clear of denormal numbers. Where every tone saturates, the result is a lower bound.
_LEAST_DEFICIT = 1e-30


class Mapper:
    """Maps tones to one SINR in dB for each of several MCSs, to within 0.07 dB from -34 dB up.

    MCSs that share a mapping share a curve, unless `each_rate` keeps their code rates apart.

    Attributes
    ----------
    curve : int32 array (mcs,)
    schemes : list of Mcs
        One MCS of each curve.
    """

    def __init__(self, method: str, schemes: Sequence[Mcs], *, each_rate: bool = False) -> None:
        keys = [(*resolve(method, mcs, None), each_rate and mcs.code_rate) for mcs in schemes]
        distinct = list(dict.fromkeys(keys))
        self.curve = np.array([distinct.index(key) for key in keys], np.int32)
        self.schemes = [schemes[keys.index(key)] for key in distinct]
        self.tables = _tables(tuple(key[:3] for key in distinct))

    def of_bands(self, sinr: Array, first_plane: int, planes: int, out: Array) -> None:
        """From `sinr` (reception, plane, tone) into `out` (reception, band, curve)."""
        word = np.array([(first_plane, planes, 0, 0)], _kernels.CODEWORD)
        _kernels.map_bands(self.tables, sinr, word, out[:, None])

    def of_rows(self, sinr: Array, lengths: Array, curves: Array) -> Array:
        """For each i, that of `sinr[i, :lengths[i]]` on one curve."""
        out = np.empty(len(sinr), np.float32)
        _kernels.map_rows(self.tables, sinr, lengths, curves, out)
        return out


@lru_cache(maxsize=16)
def _tables(mappings: tuple[tuple[str, str, float | None], ...]) -> tuple[Array, Array]:
    """Deficit by SINR, (block, entry, lane), and SINR in dB by information over deficit."""
    positive = np.arange(255 << (23 - DROPPED_BITS), dtype=np.uint32)
    middle = ((2 * positive + 1) << (DROPPED_BITS - 1)).view(np.float32).astype(np.float64)
    forward = np.ones((-(-len(mappings) // LANES), _ENTRIES, LANES), np.float32)
    inverse = np.full((len(mappings), _ENTRIES), _NOTHING_DB, np.float32)
    for curve, mapping in enumerate(mappings):
        lane = forward[curve // LANES, :, curve % LANES]
        lane[positive] = np.maximum(deficit(middle, *mapping), _LEAST_DEFICIT)
        inverse[curve, positive] = np.maximum(sinr_db_at(-np.log1p(middle), *mapping), _NOTHING_DB)
    return forward, inverse
