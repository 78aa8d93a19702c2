"""Checks of the arguments that build a MAC."""

import numbers
from typing import Any

import numpy as np
import pint
from numpy.typing import NDArray

Q: Any = pint.get_application_registry().Quantity  # type: ignore[no-untyped-call]

Array = NDArray[Any]
Seed = int | np.random.SeedSequence | np.random.Generator


def whole(name: str, value: int, least: int) -> int:
    """`value`, if it is a whole number of `least` or more."""
    if not isinstance(value, numbers.Integral) or value < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, got {value!r}")
    return int(value)


def probability(name: str, value: float) -> float:
    """`value`, if it is at least 0 and below 1."""
    if not 0 <= value < 1:
        raise ValueError(f"{name} must be at least 0 and below 1, got {value!r}")
    return float(value)


def magnitude(name: str, value: Any, unit: str, *, least: float = -np.inf) -> Any:
    """A quantity's magnitude in `unit`, if that is `least` or more."""
    if not isinstance(value, pint.Quantity):
        raise TypeError(f"{name} must be a pint quantity in {unit} or the like, got {value!r}")
    number = value.m_as(unit)
    if not np.all(number >= least):  # written this way round, it refuses NaN too
        raise ValueError(f"{name} must be a number, {least:g} {unit} or more, got {value}")
    return number
