"""Checks of the large-scale models' arguments."""

import difflib
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pint
from numpy.typing import NDArray

Q: Any = pint.get_application_registry().Quantity  # type: ignore[no-untyped-call]

Quantity = Any  # pint's own generic type cannot follow the application registry
Array = NDArray[np.float64]
Seed = int | np.random.SeedSequence


def magnitude(
    name: str, value: Quantity, unit: str, *, gt: float = -np.inf, ge: float = -np.inf
) -> Array:
    """The finite values of a quantity, or of a DataArray with units, in `unit`."""
    if hasattr(value, "attrs"):
        value = Q(value.data, value.attrs["units"]) if "units" in value.attrs else value.data
    if not isinstance(value, pint.Quantity):
        raise TypeError(f"{name} needs a unit: give a pint quantity such as Q(1, {unit!r})")
    # To pint, decibels, angles and plain ratios are all dimensionless, and convert silently.
    kin = {"dB": ("decibel",), "rad": ("radian", "degree", "turn", "arcminute", "milliradian")}
    alien = unit in kin and f"{value.units:D}" not in kin[unit]  # whatever the default format is
    if unit == "Hz":  # nor does it tell hertz from rad/s or bit/s
        alien = f"{value.to_root_units().units:D}" != "1 / second"
    if alien or not value.is_compatible_with(unit):
        raise pint.DimensionalityError(value.units, unit, extra_msg=f" for {name}")
    number = np.asarray(value.m_as(unit), dtype=float)
    good = np.isfinite(number) & (number > gt) & (number >= ge)
    if not good.all():
        limit = f" and above {gt:g} {unit}" if gt > -np.inf else ""
        limit += f" and at least {ge:g} {unit}" if ge > -np.inf else ""
        raise ValueError(f"{name} must be finite{limit}, got {number[~good][0]:g} {unit}")
    return number


def scalar(
    name: str, value: Quantity, unit: str, *, gt: float = -np.inf, ge: float = -np.inf
) -> float:
    """As `magnitude`, for a single value."""
    number = magnitude(name, value, unit, gt=gt, ge=ge)
    if number.ndim:
        raise ValueError(f"{name} must be a single value, got shape {number.shape}")
    return float(number)


def plain(name: str, value: Quantity, unit: str) -> Array:
    """Finite numbers that are in `unit` already, unless they come with a unit of their own."""
    if hasattr(value, "units") or hasattr(getattr(value, "data", None), "units"):
        return magnitude(name, value, unit)
    number = np.asarray(value, dtype=float)
    if not np.isfinite(number).all():
        raise ValueError(f"{name} must be finite, got {number[~np.isfinite(number)][0]:g} {unit}")
    return number


def points(position: Quantity, *, bare: bool = False) -> Array:
    """Positions as [point, (east, north)] in metres; `bare` lets them come without a unit."""
    metres = np.atleast_2d((plain if bare else magnitude)("position", position, "m"))
    if metres.ndim != 2 or metres.shape[1] != 2:
        raise ValueError(f"position must have the shape (points, 2), got {metres.shape}")
    return metres


def count(name: str, value: int, least: int = 1) -> int:
    """A whole number from `least` up."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number from {least} up, got {value!r}")
    return int(value)


def share(name: str, value: float) -> float:
    """A number from 0 to 1."""
    if not (isinstance(value, Real) and 0 <= float(value) <= 1):
        raise ValueError(f"{name} must lie from 0 to 1, got {value!r}")
    return float(value)


def flag(name: str, value: bool) -> bool:
    """Refuse text such as "no", which Python takes as true."""
    if value not in (True, False):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def require(name: str, value: object, kind: type) -> None:
    """Refuse anything but an instance of `kind`."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be an emd16.channel.{kind.__name__}, got {value!r}")


def choice(what: str, name: str, names: Iterable[str]) -> str:
    """The one of `names` that `name` spells, in any case."""
    known, spelt = list(names), str(name).lower().replace("_", "-")
    if spelt in known:
        return spelt
    nearest = difflib.get_close_matches(spelt, known, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise ValueError(f"unknown {what} {name!r}.{hint} Choose from {', '.join(known)}")
