"""Random numbers with an address, so that no user's draws can shift another's."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._jit import inline, kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_PURPOSE_SHIFT = 56


@inline
def _mixed(z: np.uint64) -> np.uint64:
    """The output function of SplitMix64."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def _keys(root: np.uint64, users: NDArray[np.int64]) -> NDArray[np.uint64]:
    keys = np.empty(len(users), np.uint64)
    for i in range(len(users)):
        keys[i] = _mixed(root + np.uint64(users[i]) * _GOLDEN)
    return keys


@kernel
def _uniform(counters: NDArray[np.uint64]) -> NDArray[np.float64]:
    values = np.empty(len(counters))
    for i in range(len(counters)):
        values[i] = (np.int64(_mixed(counters[i]) >> np.uint64(12)) + 0.5) * 2.0**-52
    return values


@dataclass(frozen=True)
class Draws:
    """A SplitMix64 sequence for each of some users, which is read at any place in any order."""

    keys: NDArray[np.uint64]

    @classmethod
    def of(cls, seed: np.random.SeedSequence, users: ArrayLike) -> "Draws":
        """The sequences of the users with these numbers."""
        return cls(_keys(seed.generate_state(1, np.uint64)[0], np.asarray(users, np.int64)))

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, rows: NDArray[np.integer]) -> "Draws":
        return Draws(self.keys.take(rows))

    def uniform(self, purpose: int, index: ArrayLike = 0) -> NDArray[np.float64]:
        """Draw number `index` of a purpose (0 to 127), strictly between 0 and 1.

        `index` broadcasts against the users, who are the last axis.
        """
        place = np.atleast_1d(np.asarray(index, np.int64)) + (purpose << _PURPOSE_SHIFT)
        counters = self.keys + place.view(np.uint64) * _GOLDEN
        return _uniform(counters.ravel()).reshape(counters.shape)


def child(seed: np.random.SeedSequence, *path: int) -> np.random.SeedSequence:
    """A seed below `seed`. Unlike `spawn`, it leaves `seed` as it was."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *path))
