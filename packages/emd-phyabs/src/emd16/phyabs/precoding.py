"""Transmit weights, as the channel that a receiver sees through them."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from emd16.phyabs import _units
from emd16.phyabs._units import Quantity


def antenna_matrix(channel: xr.DataArray, name: str = "channel") -> xr.DataArray:
    """A checked complex channel whose last dimensions are ``rx`` and ``tx``, added if absent."""
    if not isinstance(channel, xr.DataArray):
        raise TypeError(f"{name} must be a DataArray, not a bare {type(channel).__name__}")
    data, units = getattr(channel.data, "magnitude", channel.data), _units.units_of(channel)
    if units not in ("", "1", "dimensionless"):
        raise ValueError(f"{name} must hold complex gains without units, not {units!r}")
    values = np.asarray(data, dtype=np.complex128)
    if not np.isfinite(values).all():
        raise ValueError(f"{name} holds NaN or an infinite gain")
    for dim in map(str, channel.dims):  # else taken for one antenna, and a sweep over `dim`
        if dim.lower() in ("rx", "tx") and dim.lower() not in channel.dims:
            raise ValueError(f"{name} has the dimension {dim!r}; call it {dim.lower()!r}")
    matrix = _units.with_plain_coords(channel.copy(deep=False, data=values))
    matrix = matrix.expand_dims([dim for dim in ("rx", "tx") if dim not in matrix.dims])
    _units.require_dims(matrix, ["rx", "tx"], name)
    return matrix.transpose(..., "rx", "tx")


def beamform(
    channel: xr.DataArray,
    *,
    streams: int = 1,
    known: xr.DataArray | None = None,
    shared_over: str | list[str] | None = None,
) -> xr.DataArray:
    """The channel through its strongest eigenbeams, each of unit power (EMD Table 1).

    Parameters
    ----------
    channel
        Complex gains over ``rx``, ``tx`` and any other dimensions.
    streams
        The number of beams, and so the size of ``tx`` in the result.
    known
        The channel that the transmitter steers by, if it is not the true one: an old or noisy
        estimate or, for an interferer, that of its own user.
    shared_over
        Dimensions along which the weights cannot change, such as ``frequency``.
    """
    matrix = antenna_matrix(channel)
    steering = matrix if known is None else antenna_matrix(known, "known")
    antennas = matrix.sizes["tx"]
    if streams not in range(1, antennas + 1):
        raise ValueError(f"{antennas} transmit antennas form 1 to {antennas} beams, not {streams}")
    if steering.sizes["tx"] != antennas:
        raise ValueError(f"known has {steering.sizes['tx']} transmit antennas, not {antennas}")
    covariance = xr.apply_ufunc(
        lambda h: h.conj().mT @ h,
        steering.drop_vars("tx", errors="ignore"),
        input_core_dims=[["rx", "tx"]],
        output_core_dims=[["tx", "column"]],
    )
    if shared_over is not None:
        covariance = covariance.mean(_units.tone_dims(covariance, shared_over, "channel"))
    beams: xr.DataArray = xr.apply_ufunc(
        lambda h, r: h @ np.linalg.eigh(r).eigenvectors[..., ::-1][..., : int(streams)],
        matrix,
        covariance,
        input_core_dims=[["rx", "tx"], ["tx", "column"]],
        output_core_dims=[["rx", "tx"]],
        exclude_dims={"tx"},
    )
    return beams.transpose(*channel.dims, ...).assign_attrs(units="dimensionless")


def cyclic_delay(channel: xr.DataArray, *, delay: Quantity) -> xr.DataArray:
    """The one composite channel of antennas with cyclic delay diversity: EMD appendix N.

    Parameters
    ----------
    channel
        Complex gains over ``tx`` and ``frequency``, whose coordinate has units.
    delay : Quantity [time]
        From each antenna to the next. The EMD's is one sample: 1 / (11.2 MHz) at 10 MHz.
    """
    matrix = antenna_matrix(channel)
    cycles = _units.frequency_hz(matrix, "channel") * _units.scalar(delay, "s", "delay")
    if not np.isfinite(cycles).all():
        raise ValueError("the channel's frequencies must be finite")
    turns = cyclic_delay_weights(cycles, matrix.sizes["tx"])
    weights = xr.Variable((*matrix["frequency"].dims, "tx"), turns)
    composite = (matrix * weights).sum("tx").expand_dims("tx")
    return composite.transpose(*channel.dims, ...).assign_attrs(units="dimensionless")


def cyclic_delay_weights(cycles: ArrayLike, antennas: int) -> NDArray[np.complex128]:
    """Each antenna's weight, on a last axis, where frequency times the delay is `cycles`."""
    turns = np.exp(-2j * np.pi * np.multiply.outer(cycles, np.arange(antennas)))
    return np.asarray(turns / np.sqrt(antennas))
