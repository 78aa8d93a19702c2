"""Read variables of a documented dataset as plain arrays, in the units asked for."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pint
import xarray as xr
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
if TYPE_CHECKING:
    Quantity = pint.Quantity[Any]
else:
    Quantity = pint.Quantity

DIRECTIONS = {"dl": "Downlink", "ul": "Uplink"}


def magnitude(value: Any, unit: str, name: str) -> Floats:
    """A quantity, or a DataArray with units of either kind, as plain numbers in `unit`."""
    given = None
    if isinstance(value, xr.DataArray):
        value, given = value.data, value.attrs.get("units")
    if isinstance(value, pint.Quantity):
        value, given = value.magnitude, value.units
    if isinstance(value, np.ndarray) and value.dtype.kind == "m":  # as xarray may decode times
        value, given = value / np.timedelta64(1, "s"), "s"
    if given is None and unit:
        raise TypeError(f"{name} has no units; give it in {unit} or a unit of the same kind")
    numbers = np.asarray(value, dtype=np.float64)
    if given is None or (isinstance(given, str) and given == unit):
        return numbers
    quantity = pint.get_application_registry().Quantity(numbers, given)  # type: ignore[no-untyped-call]
    # pint takes bits and decibels for pure numbers, and would turn one into the other.
    for kind in ("bit", "dB"):
        if _is_of_kind(quantity.units, kind) != _is_of_kind(unit, kind) and not (
            kind == "dB" and quantity.dimensionality
        ):
            raise pint.DimensionalityError(given, unit, extra_msg=f" for {name}")
    try:
        return np.asarray(quantity.m_as(unit), dtype=np.float64)
    except pint.DimensionalityError:
        raise pint.DimensionalityError(given, unit, extra_msg=f" for {name}") from None


def scalar(value: Any, unit: str, name: str) -> float:
    """One quantity as a plain number in `unit`."""
    if (number := magnitude(value, unit, name)).ndim:
        raise ValueError(f"{name} must be one value, got {value}")
    return float(number)


def _is_of_kind(unit: Any, kind: str) -> bool:
    one = pint.get_application_registry().Quantity(1.0, unit)  # type: ignore[no-untyped-call]
    return "decibel" in f"{one.units:D}" if kind == "dB" else "bit" in f"{one.to_root_units():D}"


def plain(values: xr.DataArray) -> NDArray[Any]:
    """Counts or labels as they are stored, without a copy and without pint's wrapper."""
    return np.asarray(getattr(values.data, "magnitude", values.data))


def variable(data: xr.Dataset, name: str) -> xr.DataArray:
    """A variable that must be there."""
    if not has(data, name):
        raise ValueError(f"the dataset has no {name!r}; it has {', '.join(map(str, data))}")
    return data[name]


def labelled(data: xr.Dataset, name: str, unit: str = "") -> xr.DataArray:
    """A variable as plain numbers in `unit`, with its dimensions."""
    found = variable(data, name)
    return xr.DataArray(magnitude(found, unit, name), found.coords, found.dims)


def read(data: xr.Dataset, name: str, unit: str = "") -> Floats:
    """A variable as plain numbers in `unit`, with `drop_id` and then `user` as its first axes."""
    found = variable(data, name).transpose("drop_id", "user", ..., missing_dims="ignore")
    return magnitude(found, unit, name)


def has(data: xr.Dataset, *names: str) -> bool:
    """Whether all these variables or coordinates are there."""
    if not isinstance(data, xr.Dataset):
        raise TypeError(f"an xarray Dataset is needed, got {type(data).__name__}")
    return all(name in data.variables for name in names)


def with_drops(results: xr.Dataset) -> xr.Dataset:
    """Results with a `drop_id` dimension, even if only one drop was selected or stored."""
    if not isinstance(results, xr.Dataset):
        raise TypeError(f"results must be an xarray Dataset, got {type(results).__name__}")
    for name in ("geometry", "throughput", "packets_offered"):
        if name in results and set(results[name].dims) - {"direction", "drop_id"} != {"user"}:
            raise ValueError(
                f"{name} must be over user, and otherwise only direction and drop_id, not "
                f"{results[name].dims}; rename its dimensions, or select one run"
            )
    if "drop_id" not in results.dims:
        results = results.expand_dims("drop_id")
    if results.sizes.get("drop_id", 0) == 0:
        raise ValueError("the results hold no drop")
    return results


def directions(results: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """Each direction's name and its part of the results."""
    if "direction" not in results.coords:
        if "direction" in results.dims or "throughput" in results or "packets_offered" in results:
            raise ValueError("the results need a coordinate `direction` that holds 'dl' or 'ul'")
        return
    for index, name in enumerate(np.atleast_1d(results["direction"].values)):
        if name not in DIRECTIONS:
            raise ValueError(f"direction must be 'dl' or 'ul', got {str(name)!r}")
        yield str(name), results.isel(direction=index, missing_dims="ignore")


def by_user(values: xr.DataArray) -> Floats:
    """One direction's plain values as (drop, user)."""
    return np.asarray(values.transpose("drop_id", "user").values, dtype=np.float64)
