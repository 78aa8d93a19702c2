"""Join the datasets of single drops into the results of a run."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

_COUNT = {"units": "1"}


def stack(drops: Sequence[xr.Dataset], first_drop: int = 0) -> xr.Dataset:
    """Stack along `drop_id`, which follows `direction`, and put packets and events end to end.

    Each dimension of packets or events gains a variable `<dimension>_drop_id`.
    """
    first = drops[0]
    ragged = [dim for dim in first.dims if dim == "packet" or str(dim).endswith("event")]

    def join(name: Hashable) -> xr.Variable:
        parts = [drop.variables[name] for drop in drops]
        dims, attrs = parts[0].dims, parts[0].attrs
        if along := [dims.index(dim) for dim in ragged if dim in dims]:
            return xr.Variable(dims, np.concatenate([p.values for p in parts], along[0]), attrs)
        if name in first.coords:
            return xr.Variable(dims, parts[0].values, attrs)
        axis = dims.index("direction") + 1 if "direction" in dims else 0
        stacked = np.stack([part.values for part in parts], axis)
        return xr.Variable((*dims[:axis], "drop_id", *dims[axis:]), stacked, attrs)

    drop_ids = np.arange(first_drop, first_drop + len(drops), dtype=np.int32)
    variables = {name: join(name) for name in first.data_vars}
    for dim in ragged:
        owners = np.repeat(drop_ids, [drop.sizes[dim] for drop in drops])
        variables[f"{dim}_drop_id"] = xr.Variable((dim,), owners, _COUNT)
    coords = {name: join(name) for name in first.coords if name not in ragged}
    coords["drop_id"] = xr.Variable("drop_id", drop_ids, _COUNT)
    return xr.Dataset(variables, coords, first.attrs)
