"""Checks of the arguments that only the fading functions have."""

import os
from pathlib import Path

import numpy as np

from emd16.channel._arguments import Array, Quantity, magnitude


def vector(name: str, value: Quantity, unit: str, *, ge: float = -np.inf) -> Array:
    """One value or a list of them, as a new array in `unit`."""
    values = np.array(magnitude(name, value, unit, ge=ge), ndmin=1)
    if values.ndim > 1 or values.size == 0:
        raise ValueError(f"{name} must be one value or a list of them, got shape {values.shape}")
    return values


def require_memory(size: int, what: str) -> None:
    """Refuse to make `size` bytes if the machine, or the container, does not have them."""
    limits = []
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    container = Path("/sys/fs/cgroup/memory.max")
    if os.access(container, os.R_OK) and (limit := container.read_text().strip()).isdigit():
        limits.append(int(limit))
    if limits and size > min(limits):
        raise ValueError(
            f"{what} is too large: it needs {size / 1e9:,.1f} GB of memory and this machine has"
            f" {min(limits) / 1e9:,.1f} GB; ask for it in pieces of time, with the same seed"
        )
