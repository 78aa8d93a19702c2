"""Random numbers that are a function of their address.

A grid of shadowing nodes 7 m apart has millions of nodes for each site, of which a drop reads
a few. Hashing the address stores none of them, and gives the same value in any order of asking.
"""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arguments import Array, Seed

Addresses = NDArray[np.integer[Any]]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def _scramble(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014), in place."""
    bits ^= bits >> np.uint64(30)
    bits *= np.uint64(0xBF58476D1CE4E5B9)
    bits ^= bits >> np.uint64(27)
    bits *= np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return bits


def branch(seed: Seed, purpose: str) -> np.random.SeedSequence:
    """An independent seed for one purpose. Unlike `spawn`, it leaves `seed` as it was."""
    if not isinstance(seed, np.random.SeedSequence):
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise ValueError(f"seed must be an integer from 0 up or a SeedSequence, got {seed!r}")
        seed = np.random.SeedSequence(seed)
    key = (*seed.spawn_key, zlib.crc32(purpose.encode()))
    return np.random.SeedSequence(seed.entropy, spawn_key=key)


@dataclass(frozen=True)
class Draws:
    """Endless tables of independent numbers, one table for each purpose."""

    key: int

    @classmethod
    def seeded(cls, seed: Seed, purpose: str) -> "Draws":
        return cls(int(branch(seed, purpose).generate_state(1, np.uint64)[0]))

    def uniform(self, purpose: str, rows: Addresses, columns: Addresses) -> Array:
        """[row, column], between 0 and 1."""
        return ((self._bits(purpose, rows, columns) >> np.uint64(12)) + 0.5) * 2.0**-52

    def normal(self, purpose: str, rows: Addresses, columns: Addresses) -> NDArray[np.float32]:
        """[row, column], of mean 0 and variance 1: Box and Muller on the two halves of a word."""
        bits = self._bits(purpose, rows, columns)
        high = (bits >> np.uint64(33)).astype(np.int32).astype(np.float32)
        low = bits.astype(np.int32).astype(np.float32)
        radius = np.sqrt(-2 * np.log((high + 0.5) * 2.0**-31))
        normal: NDArray[np.float32] = radius * np.cos(low * (np.pi * 2.0**-31))
        return normal

    def _bits(self, purpose: str, rows: Addresses, columns: Addresses) -> NDArray[np.uint64]:
        table = _scramble(np.array([self.key ^ zlib.crc32(purpose.encode())], np.uint64))
        starts = _scramble(table + rows.astype(np.uint64) * _GOLDEN)
        return _scramble(starts[:, None] + columns.astype(np.uint64) * _GOLDEN)
