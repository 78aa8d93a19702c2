"""Checks of the arguments that the public level takes."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
import pint

Q: Any = pint.get_application_registry().Quantity  # type: ignore[no-untyped-call]
Quantity = Any


def choice(what: str, value: object, allowed: Iterable[str]) -> str:
    """The allowed name that `value` spells, in any case."""
    names = list(allowed)
    name = value.strip().lower().replace("_", "-") if isinstance(value, str) else ""
    if name in names:
        return name
    nearest = difflib.get_close_matches(name, names, n=1)
    hint = f" (did you mean {nearest[0]!r}?)" if nearest else ""
    raise ValueError(f"unknown {what} {value!r}{hint}; choose from {', '.join(names)}")


def whole(what: str, value: object, low: int, high: int) -> int:
    """A whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ValueError(f"{what} must be a whole number from {low} to {high}, got {value!r}")
    return int(value)


def flag(what: str, value: object) -> None:
    """Refuse text such as "no", which Python takes as true."""
    if value not in (True, False):
        raise ValueError(f"{what} must be True or False, got {value!r}")


def share(what: str, value: object) -> float:
    """A number from 0 to 1."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise ValueError(f"{what} must be a number from 0 to 1, got {value!r}")
    return float(value)


def seconds(what: str, value: object) -> float:
    """A finite time at the stepping level, which takes no units."""
    if not (isinstance(value, float | Real) and math.isfinite(value)):
        raise ValueError(f"{what} must be a finite, plain number of seconds, got {value!r}")
    return float(value)


def magnitude(what: str, value: Quantity, unit: str, *, zero: bool = False) -> float:
    """A finite, positive quantity as a number in `unit`; `zero` allows 0."""
    if not isinstance(value, pint.Quantity):
        raise TypeError(f"{what} must be a quantity such as Q(1, {unit!r}), got {value!r}")
    # To pint a bit has no dimension, so it would take hertz for bit/s.
    if value.to_root_units().units != Q(1, unit).to_root_units().units:
        raise pint.DimensionalityError(value.units, unit, extra_msg=f" for {what}")
    if np.ndim(value.magnitude):
        raise ValueError(f"{what} must be a single value, got {value}")
    number = float(value.m_as(unit))
    if not (math.isfinite(number) and (number > 0 or (zero and number == 0))):
        bound = "zero or more" if zero else "positive"
        raise ValueError(f"{what} must be finite and {bound}, got {value}")
    return number
