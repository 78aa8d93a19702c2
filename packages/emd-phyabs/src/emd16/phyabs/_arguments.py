"""Checks of the counts and seeds that the public functions take."""

from numbers import Real

import numpy as np

Seed = int | np.random.SeedSequence | None


def count(value: float, name: str, least: int = 1) -> int:
    """`value` as an int, if it is a whole number of at least `least`; 1e4 is one."""
    if not (isinstance(value, Real) and value >= least and float(value).is_integer()):
        raise ValueError(f"{name} must be a whole number, {least} or more, got {value!r}")
    return int(value)


def generator(seed: Seed, *key: int) -> np.random.Generator:
    """The random stream of `seed` for the purpose `key`, whichever others are drawn."""
    if not isinstance(seed, np.random.SeedSequence):
        seed = np.random.SeedSequence(None if seed is None else count(seed, "seed", 0))
    return np.random.default_rng(
        np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *key))
    )
