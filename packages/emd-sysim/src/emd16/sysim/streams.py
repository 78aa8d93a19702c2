"""Random streams, each named by (seed, drop, purpose)."""

import zlib

import numpy as np


def stream(seed: int, drop: int, purpose: str) -> np.random.SeedSequence:
    """The seed of one purpose in one drop, which no other draw and no worker's order can shift."""
    return np.random.SeedSequence(seed, spawn_key=(drop, zlib.crc32(purpose.encode())))
