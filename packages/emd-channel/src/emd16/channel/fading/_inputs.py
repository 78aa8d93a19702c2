"""Checks of what a caller hands to the fading functions."""

import difflib
import numbers
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pint
import xarray as xr
from numpy.typing import NDArray

Q: Any = pint.get_application_registry().Quantity  # type: ignore[no-untyped-call]


def vector(value: Any, unit: str, name: str, *, at_least: float = -np.inf) -> NDArray[np.float64]:
    """A quantity, or a DataArray with units, as one or more finite numbers in `unit`."""
    if isinstance(value, xr.DataArray):
        value = Q(value.values, value.attrs["units"]) if "units" in value.attrs else value.data
    if not isinstance(value, pint.Quantity):
        raise TypeError(f"{name} needs a unit, as in Q(..., {unit!r}); got {type(value).__name__}")
    # pint would take a ratio for an angle, and an angle or a ratio for a level.
    is_angle = "radian" in str(Q(1.0, value.units).to_root_units().units)
    if (
        not value.is_compatible_with(unit)
        or is_angle != (unit == "rad")
        or (unit == "dB" and value.units != Q(0.0, unit).units)
    ):
        raise pint.DimensionalityError(value.units, unit, extra_msg=f" for {name}")
    if np.iscomplexobj(value.magnitude):
        raise ValueError(f"{name} must be real, got {value}")
    values = np.array(Q(np.asarray(value.magnitude, float), value.units).m_as(unit), ndmin=1)
    if values.ndim > 1 or values.size == 0:
        raise ValueError(f"{name} must be one value or a list of them, got shape {values.shape}")
    if not np.all(np.isfinite(values)):
        raise ValueError(f"{name} must be finite, got {value}")
    if np.any(values < at_least):
        raise ValueError(f"{name} must be at least {at_least:g} {unit}, got {value}")
    return values


def scalar(value: Any, unit: str, name: str, *, at_least: float = -np.inf) -> float:
    """A single quantity as a finite number in `unit`."""
    values = vector(value, unit, name, at_least=at_least)
    if values.size != 1:
        raise ValueError(f"{name} must be a single value, got {values.size}")
    return float(values[0])


def positive(value: Any, unit: str, name: str) -> float:
    """A single quantity as a number above 0 in `unit`."""
    number = scalar(value, unit, name)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {value}")
    return number


def count(value: Any, name: str) -> int:
    """A whole number of things, at least one."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise ValueError(f"{name} must be a whole number from 1 up, got {value!r}")
    return int(value)


def choice(value: Any, allowed: Sequence[str], name: str) -> str:
    """One of the `allowed` names, in any case."""
    text = str(value).lower()
    if text not in allowed:
        nearest = difflib.get_close_matches(text, allowed, n=1, cutoff=0)[0]
        raise ValueError(
            f"unknown {name} {value!r}; did you mean {nearest!r}? Choose from {', '.join(allowed)}"
        )
    return text


def seed_sequence(seed: Any) -> np.random.SeedSequence:
    """A seed as a sequence."""
    if isinstance(seed, np.random.SeedSequence):
        return seed
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise ValueError(f"seed must be a whole number from 0 up or a SeedSequence, got {seed!r}")
    return np.random.SeedSequence(int(seed))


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
            f"{what} needs {size / 1e9:,.1f} GB of memory and this machine has"
            f" {min(limits) / 1e9:,.1f} GB; ask for it in pieces of time, with the same seed"
        )
