"""Reading the units of public arguments, and giving results back in the kind that came in."""

from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pint
import xarray as xr

Quantity: TypeAlias = "pint.Quantity[Any]"
Level: TypeAlias = "xr.DataArray | Quantity"
"""A power ratio: a quantity, or a DataArray that is in dB unless it says otherwise."""

LIMIT_DB = 200.0
"""Results stay within this many dB of 0 dB, so that an SINR of zero is still a finite number."""


def Q(*magnitude_and_units: Any) -> Any:
    """A quantity of pint's application registry, which is too slow to build on import."""
    registry = pint.get_application_registry()  # type: ignore[no-untyped-call]
    return registry.Quantity(*magnitude_and_units)


def units_of(value: Any, default: str = "") -> str:
    """A quantity's or a DataArray's units as text that pint reads, however it is set to print."""
    data = value.data if isinstance(value, xr.DataArray) else value
    units = data.units if isinstance(data, pint.Quantity) else value.attrs.get("units", default)
    return (f"{units:D}" or "dimensionless") if isinstance(units, pint.Unit) else str(units)


def decibels(level: Level, name: str) -> xr.DataArray:
    """`level` as a plain DataArray in dB. A dimensionless quantity is a linear power ratio."""
    if isinstance(level, pint.Quantity):
        array, units = xr.DataArray(np.asarray(level.magnitude)), units_of(level)
    elif not isinstance(level, xr.DataArray):
        raise TypeError(
            f"{name} must be a quantity such as Q(5, 'dB') or a DataArray, "
            f"not a bare {type(level).__name__}"
        )
    elif isinstance(level.data, pint.Quantity):
        array, units = level.copy(data=np.asarray(level.data.magnitude)), units_of(level)
    else:
        array, units = level, units_of(level, "dB")
    if array.dtype.kind not in "fiu":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    if units.lower() in ("db", "decibel"):
        return array
    try:
        if not units.strip():
            raise ValueError
        one = Q(1.0, units)
    except Exception:  # pint's parser raises errors of many unrelated types
        raise ValueError(
            f"{name} has the units {units!r}; write 'dB', or 'dimensionless' for a linear ratio"
        ) from None
    if not one.dimensionless:
        raise pint.DimensionalityError(one.units, "dB", extra_msg=f": {name} is a power ratio")
    linear = Q(array.values, one.units).m_as("dimensionless")
    if np.any(linear < 0):
        raise ValueError(f"{name} has the linear units {units!r} but is negative; is it in dB?")
    with np.errstate(divide="ignore"):
        return array.copy(data=np.asarray(10 * np.log10(linear)))


def linear(level: Level, name: str) -> xr.DataArray:
    """`level` as a linear power ratio, without NaN."""
    array = decibels(level, name)
    refuse_nan(array.values, name)
    return array.copy(data=10 ** (np.minimum(array.values.astype(np.float64), LIMIT_DB) / 10))


def scalar_db(level: Level, name: str) -> float:
    """One power ratio in dB."""
    array = decibels(level, name)
    if array.ndim or np.isnan(array.values):
        raise ValueError(f"{name} must be one number, got {level}")
    return float(array)


def scalar(value: Any, unit: str, name: str) -> float:
    """One finite quantity, in `unit`."""
    try:
        number = np.asarray(Q(value).m_as(unit), dtype=np.float64)
    except pint.DimensionalityError as error:
        raise pint.DimensionalityError(error.units1, unit, extra_msg=f" for {name}") from None
    if number.ndim or not np.isfinite(number):
        raise ValueError(f"{name} must be one finite value, got {value}")
    return float(number)


def linear_beta(beta: Any) -> float | None:
    """EESM's beta: a plain number is linear, and a quantity may be in dB."""
    if isinstance(beta, pint.Quantity):
        return 10 ** (scalar_db(beta, "beta") / 10)
    if beta is not None and not isinstance(beta, Real):
        raise TypeError(f"beta must be one linear number or a quantity in dB, got {beta!r}")
    return None if beta is None else float(beta)


def to_decibels(ratio: xr.DataArray) -> xr.DataArray:
    """A linear power ratio in dB, with its `units` attribute."""
    bound = 10 ** (LIMIT_DB / 10)
    result = ratio.copy(data=np.asarray(10 * np.log10(np.clip(ratio.values, 1 / bound, bound))))
    result.attrs = {"units": "dB"}
    return result


def like(given: Any, result: xr.DataArray, units: str, name: str) -> Any:
    """`result` in the kind of `given`: with a `units` attribute, quantified, or unlabelled.

    For unlabelled input, a probability comes back as a plain float or array.
    """
    if not isinstance(given, xr.DataArray):
        values = result.values if result.ndim else float(result)
        return values if units == "dimensionless" else Q(values, units)
    quantified = isinstance(given.data, pint.Quantity)
    result = result.copy(deep=False, data=Q(result.values, units) if quantified else None)
    result.name, result.attrs = name, {} if quantified else {"units": units}
    return result


def with_plain_coords(array: xr.DataArray) -> xr.DataArray:
    """`array` with units as attributes of its coordinates; quantified ones do not broadcast."""
    plain = {
        name: (axis.dims, axis.data.magnitude, {**axis.attrs, "units": units_of(axis)})
        for name, axis in array.coords.items()
        if isinstance(axis.data, pint.Quantity)
    }
    return array.drop_vars(list(plain)).assign_coords(plain) if plain else array


def refuse_nan(values: Any, name: str) -> None:
    """Raise an error that says where the first NaN of an array is, if it has one."""
    if (missing := np.isnan(values)).any():
        place = f", first at index {np.argwhere(missing)[0].tolist()}" if missing.ndim else ""
        raise ValueError(f"{name} holds NaN{place}")


def require_dims(array: xr.DataArray, dims: list[str], name: str) -> None:
    """Refuse an array that lacks one of `dims`, or has nothing along it."""
    if not isinstance(array, xr.DataArray):
        raise TypeError(f"{name} must be a DataArray, not a bare {type(array).__name__}")
    for dim in dims:
        if dim not in array.dims:
            raise ValueError(f"{name} has no dimension {dim!r}, only {list(array.dims)}")
        if array.sizes[dim] == 0:
            raise ValueError(f"{name} is empty along {dim!r}")


def tone_dims(array: xr.DataArray, dim: "str | list[str] | None", name: str) -> list[str]:
    """The dimensions that `dim` names; by default ``tone`` or ``frequency``."""
    if dim is None:
        found: list[str] = [d for d in ("tone", "frequency") if d in array.dims]
        if len(found) != 1:
            raise ValueError(f"say with dim= which of {list(array.dims)} holds the tones of {name}")
        dim = found
    dims = [dim] if isinstance(dim, str) else list(dim)
    if not dims or len(set(dims)) < len(dims):
        raise ValueError(f"dim must name one or more dimensions of {name}, each once, got {dim!r}")
    require_dims(array, dims, name)
    return dims


def frequency_hz(array: xr.DataArray, name: str) -> Any:
    """The values of an array's coordinate ``frequency``, in hertz."""
    if "frequency" in array.coords:
        axis = array.coords["frequency"]
        if isinstance(axis.data, pint.Quantity):
            return np.asarray(axis.data.m_as("Hz"))
        if "units" in axis.attrs:
            return np.asarray(Q(axis.values, axis.attrs["units"]).m_as("Hz"))
    raise ValueError(f"{name} needs a coordinate 'frequency' with units")


def evm_db(evm: Quantity) -> float:
    """An error vector magnitude as the EMD states it: signal over error, in dB."""
    if (level := scalar_db(evm, "evm")) <= 0:
        raise ValueError(f"evm is signal over error, such as 30 dB for 3.2 % rms; got {evm}")
    return level
