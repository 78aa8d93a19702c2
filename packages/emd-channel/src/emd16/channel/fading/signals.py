"""A sampled signal through a fading channel."""

import warnings

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from emd16.channel._arguments import Array, Quantity, magnitude, scalar
from emd16.channel.fading._inputs import require_memory

_HALF_LENGTH = 32  # of the filter that delays by a fraction of a sample
_KAISER_BETA = 7.0
_LARGEST_STEP = 0.05  # Doppler cycles, over which a straight line is within 1.2 % of a ray
_DIMS = ("link", "rx", "tx", "time", "tap")


def apply_channel(
    signal: ArrayLike | xr.DataArray,
    taps: xr.DataArray,
    *,
    sample_rate: Quantity,
    start: Quantity | None = None,
) -> xr.DataArray:
    """Pass a complex baseband signal through a channel: y(t) = sum of h_n(t) x(t - delay_n).

    Delays need not be whole samples: they are exact to 0.1 % up to 0.46 of the sample rate, by a
    filter that reaches 32 samples each way. The signal is 0 before its start and after its end, so
    append zeros to hear the last echoes.

    Parameters
    ----------
    signal : array or DataArray, (time), (tx, time) or (link, tx, time)
        Without `link`, every link carries the same signal.
    taps : DataArray
        From `impulse_response`, at rising times that span the signal's. They are interpolated
        along straight lines, so 20 points in each Doppler cycle are enough. Taps
        at a single time are held.
    sample_rate : Quantity [frequency]
        Of the signal.
    start : Quantity [time], optional
        The time of the first sample; by default the taps' first.

    Returns
    -------
    DataArray, complex, (link, rx, time)
        At the times of the signal's samples, and in its units.
    """
    from scipy.signal import oaconvolve

    if not (
        isinstance(taps, xr.DataArray) and set(taps.dims) == set(_DIMS) and "delay" in taps.coords
    ):
        raise ValueError(f"taps must come from impulse_response, with the dimensions {_DIMS}")
    h = _complex_values(taps.transpose(*_DIMS))[0]
    links, rx, tx = h.shape[:3]
    x, units = _samples(signal, links, tx)
    rate = scalar("sample_rate", sample_rate, "Hz", gt=0)
    knots = magnitude("the taps' time", taps["time"], "s")
    delays = magnitude("the taps' delay", taps["delay"], "s", ge=0) * rate
    length = x.shape[-1]
    time = (knots[0] if start is None else scalar("start", start, "s")) + np.arange(length) / rate
    before, after, weight = _interpolation(knots, time, rate, taps.attrs.get("doppler_hz", 0.0))

    require_memory(4 * x.itemsize * links * rx * length, "the received signal")
    y = np.zeros((links, rx, length), x.dtype)
    weight = weight.astype(x.real.dtype)
    for tap, delay in enumerate(delays):
        whole = int(delay)
        lost = max(0, whole - _HALF_LENGTH)  # samples before the filter's first coefficient
        if lost >= length:
            continue
        filtered = oaconvolve(
            x, _delay_filter(delay - whole).astype(x.real.dtype)[None, None], axes=-1
        )
        first = lost + _HALF_LENGTH - whole
        delayed = np.zeros_like(x)
        delayed[..., lost:] = filtered[..., first : first + length - lost]
        for antenna in range(tx):
            gain = h[:, :, antenna, :, tap]
            y += (gain[..., before] * (1 - weight) + gain[..., after] * weight) * delayed[
                :, None, antenna
            ]
    return xr.DataArray(
        y,
        dims=("link", "rx", "time"),
        coords={"time": ("time", time, {"units": "s"})},
        name="received",
        attrs={"units": units},
    )


def _complex_values(values: object) -> tuple[NDArray[np.complexfloating], str]:
    """The numbers of an array, a quantity or a DataArray, and their units."""
    units = "1"
    if isinstance(values, xr.DataArray):
        units, values = values.attrs.get("units", units), values.data
    if hasattr(values, "magnitude") and hasattr(values, "units"):
        units, values = str(values.units), values.magnitude
    numbers = np.asarray(values)
    if numbers.dtype.kind not in "iufc" or not np.all(np.isfinite(numbers)):
        raise ValueError("signal and taps must hold finite numbers")
    return numbers.astype(np.result_type(numbers, np.complex64), copy=False), units


def _samples(
    signal: ArrayLike | xr.DataArray, links: int, tx: int
) -> tuple[NDArray[np.complexfloating], str]:
    """[link or 1, tx, time]"""
    if isinstance(signal, xr.DataArray):
        if "time" not in signal.dims or not set(signal.dims) <= {"link", "tx", "time"}:
            raise ValueError(f"signal's dimensions must be (link, tx,) time; got {signal.dims}")
        missing = [name for name in ("link", "tx") if name not in signal.dims]
        signal = signal.expand_dims(missing).transpose("link", "tx", "time")
    given, units = _complex_values(signal)
    x = given.reshape((1,) * (3 - given.ndim) + given.shape)
    if x.ndim != 3 or x.shape[0] not in (1, links) or x.shape[1] != tx or x.size == 0:
        raise ValueError(
            f"signal must have the shape ({tx}, samples) or ({links}, {tx}, samples) to fit these"
            f" taps, got {given.shape}"
        )
    return x, units


def _interpolation(
    knots: Array, time: Array, rate: float, doppler: float
) -> tuple[NDArray[np.intp], NDArray[np.intp], Array]:
    """For each sample, the taps' instants on either side and the weight of the later one."""
    if np.any(np.diff(knots) <= 0):
        raise ValueError("the taps' times must rise")
    slack = 1e-3 / rate
    if len(knots) > 1 and (time[0] < knots[0] - slack or time[-1] > knots[-1] + slack):
        raise ValueError(
            f"the signal lasts from {time[0]:g} to {time[-1]:g} s, but the taps span only"
            f" {knots[0]:g} to {knots[-1]:g} s"
        )
    place = np.interp(time, knots, np.arange(len(knots)))
    before = place.astype(np.intp)
    after = np.minimum(before + 1, len(knots) - 1)
    between = np.abs(place - np.rint(place)) > 1e-6
    step = np.max((knots[after] - knots[before])[between], initial=0)
    if step * doppler > _LARGEST_STEP:
        warnings.warn(
            f"taps {step:g} s apart are too coarse to interpolate at a Doppler shift of"
            f" {doppler:.3g} Hz; use steps of at most {_LARGEST_STEP / doppler:.2g} s",
            stacklevel=3,
        )
    return before, after, place - before


def _delay_filter(fraction: float) -> Array:
    """A windowed sinc that delays by _HALF_LENGTH + `fraction` samples."""
    offset = np.arange(-_HALF_LENGTH, _HALF_LENGTH + 1) - fraction
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (offset / (_HALF_LENGTH + 1)) ** 2))
    return np.asarray(np.sinc(offset) * window / np.i0(_KAISER_BETA))
