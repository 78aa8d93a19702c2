"""SINR and data-rate coverage (EMD 13.1.1.2 and 13.1.1.3), and its map."""

from typing import TYPE_CHECKING

import numpy as np
import pint
import xarray as xr

from emd16.metrics.dataset import Quantity, magnitude, scalar
from emd16.metrics.drawing import panels
from emd16.metrics.estimates import SHARE, Entry, Sheet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLACES = ("x", "y", "user", "drop_id")


def area_coverage(field: xr.DataArray, target: Quantity) -> xr.DataArray:
    """The share of the area in which a mean SINR or a single user's data rate reaches `target`.

    Parameters
    ----------
    field : DataArray with units
        Over a grid `x` and `y`, where NaN marks points outside the area, or over `user` for
        points that are spread evenly. Drops (`drop_id`) are pooled; other dimensions are kept.
    target : Quantity, one value or a list
        In dB for a SINR, or a rate. A list adds the dimension `target`.
    """
    values, unit = _plain(field)
    if not ({"x", "y"} <= set(field.dims) or "user" in field.dims):
        raise ValueError(f"field needs the dimensions x and y, or user; it has {field.dims}")
    levels = magnitude(target, unit, "target")
    if levels.ndim > 1 or np.isnan(levels).any():
        raise ValueError(f"target must be one value or a list of them, got {target}")
    level = xr.DataArray(levels, dims=["target"] * levels.ndim, attrs={"units": unit})
    weight = values.notnull().astype(float)
    for axis in {"x", "y"} & set(field.dims) & set(field.coords):
        if field.sizes[axis] > 1:
            order = np.argsort(field[axis].values)
            widths = np.gradient(field[axis].values[order])[np.argsort(order)]
            weight = weight * xr.DataArray(widths, dims=axis)
    places = [name for name in _PLACES if name in field.dims]
    whole = weight.sum(places)
    if not (whole > 0).all():
        raise ValueError("field has no point inside the area: all are NaN")
    share: xr.DataArray = xr.dot(values >= level, weight, dim=places) / whole
    share = share.clip(max=1).drop_attrs(deep=False).assign_coords(target=level)
    return share.rename("coverage").assign_attrs(units="")


def coverage_over_drops(field: xr.DataArray, target: Quantity) -> Entry:
    """`area_coverage` of one target, with its 95 % interval over `drop_id`."""
    shares = area_coverage(field.rename(drop_id="map"), target).values
    return Sheet(xr.Dataset(coords={"drop_id": range(len(shares))})).mean(shares, "", SHARE).entry()


def plot_coverage_map(
    field: xr.DataArray, target: Quantity | None = None, *, sites: xr.Dataset | None = None
) -> "Figure":
    """A map of a SINR or a rate over `x` and `y`, with the outline of where it reaches `target`.

    `sites` marks the places that its variables `x` and `y` give.
    """
    values, unit = _plain(field)
    if set(field.dims) != {"x", "y"}:
        raise ValueError(f"a map needs just the dimensions x and y; select from {field.dims}")
    values = values.sortby(["x", "y"]).transpose("y", "x")
    x, y = (magnitude(values[axis], "km", axis) for axis in "xy")
    figure, (axes,) = panels(1)
    figure.set_size_inches(6.4, 5.2)
    axes.grid(False)
    mesh = axes.pcolormesh(x, y, values.values, shading="nearest", rasterized=True)
    name = str(field.attrs.get("long_name", field.name or ""))
    figure.colorbar(mesh).set_label(f"{name} ({unit})".strip(), parse_math=False)
    if target is not None:
        level = scalar(target, unit, "target")
        if values.min() < level < values.max():
            axes.contour(x, y, values.values, [level], colors="white", linewidths=0.8)
        share = float(area_coverage(field, target))
        axes.set_title(f"{100 * share:.1f} % of the area reaches {target:g~P}")
    if sites is not None:
        places = (magnitude(sites[axis], "km", f"the sites' {axis}") for axis in "xy")
        axes.plot(*places, "^", color="white", markeredgecolor="black")
    axes.set(xlabel="x (km)", ylabel="y (km)", aspect="equal")
    return figure


def _plain(field: xr.DataArray) -> tuple[xr.DataArray, str]:
    if not isinstance(field, xr.DataArray):
        raise TypeError(f"field must be a DataArray, got {type(field).__name__}")
    quantified = isinstance(field.data, pint.Quantity)
    unit = f"{field.data.units:~C}" if quantified else field.attrs.get("units")
    if not unit:
        raise TypeError("field has no units; give it a `units` attribute such as 'dB' or 'bit/s'")
    return field.copy(data=magnitude(field, str(unit), "field")), str(unit)
