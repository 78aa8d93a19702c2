"""A simple multipath channel, and how blocks are laid on any frequency response."""

import numpy as np
import xarray as xr

from emd16.phyabs._arguments import Seed, count, generator
from emd16.phyabs._names import choose
from emd16.phyabs._units import Q, Quantity, units_of
from emd16.phyabs.link.chain import Chain, Fading
from emd16.phyabs.link.qam import Symbols

# Delays in ns and powers in dB of the tapped delay lines of ITU-R M.1225.
PROFILES = {
    "flat": ((0,), (0.0,)),
    "ped-a": ((0, 110, 190, 410), (0.0, -9.7, -19.2, -22.8)),
    "ped-b": ((0, 200, 800, 1200, 2300, 3700), (0.0, -0.9, -4.9, -8.0, -7.8, -23.9)),
    "veh-a": ((0, 310, 710, 1090, 1730, 2510), (0.0, -1.0, -9.0, -10.0, -15.0, -20.0)),
}

_DIMS = ("link", "rx", "tx", "time", "frequency")
_LARGEST_GAIN = 1e5


def multipath(
    profile: str,
    *,
    frequency: Quantity,
    links: int = 1,
    rx: int = 1,
    tx: int = 1,
    times: int = 1,
    seed: Seed = None,
) -> xr.DataArray:
    """Rayleigh fading on an ITU tapped delay line, independent across links, antennas and times.

    For Doppler spectra, antenna correlation and the EMD's own profiles, use emd-channel.

    Parameters
    ----------
    profile
        ``"flat"``, ``"ped-a"``, ``"ped-b"`` or ``"veh-a"``.
    frequency : Quantity [frequency]
        The tones' offsets from the carrier.
    links, rx, tx, times
        The sizes of the other dimensions.

    Returns
    -------
    DataArray (link, rx, tx, time, frequency), complex, of mean power 1.
    """
    delay_ns, power_db = PROFILES[choose(profile, PROFILES, "profile")]
    hertz = np.atleast_1d(Q(frequency).m_as("Hz"))
    if hertz.ndim != 1 or hertz.size == 0 or not np.isfinite(hertz).all():
        raise ValueError(f"frequency must be a list of finite values, got {frequency}")
    shape = count(links, "links"), count(rx, "rx"), count(tx, "tx"), count(times, "times")
    power = 10 ** (np.array(power_db) / 10)
    gaussian = generator(seed).standard_normal((*shape, power.size, 2)).view(np.complex128)[..., 0]
    taps = gaussian * np.sqrt(power / power.sum() / 2)
    phases = np.exp(-2e-9j * np.pi * np.outer(delay_ns, hertz))
    return xr.DataArray(
        taps.astype(np.complex64) @ phases.astype(np.complex64),
        dims=_DIMS,
        coords={"frequency": ("frequency", hertz, {"units": "Hz"})},
        name="frequency_response",
        attrs={"units": "dimensionless"},
    )


def as_response(channel: xr.DataArray | xr.Dataset) -> Symbols:
    """Check a user's frequency response, and give it the shape (link, time, frequency, rx, tx)."""
    if isinstance(channel, xr.Dataset):
        names = [name for name, values in channel.items() if values.dtype.kind == "c"]
        if len(names) != 1:
            raise ValueError(
                f"a channel Dataset needs exactly one complex variable, and this has {len(names)}; "
                "pass the frequency response itself"
            )
        channel = channel[names[0]]
    if not isinstance(channel, xr.DataArray):
        raise TypeError(
            f"channel must be an xarray frequency response, got {type(channel).__name__}; "
            "link.multipath makes one"
        )
    if "tone" in channel.dims and "frequency" not in channel.dims:
        channel = channel.rename(tone="frequency")
    if unknown := [str(dim) for dim in channel.dims if dim not in _DIMS]:
        raise ValueError(
            f"the channel has the dimension {unknown[0]!r}; allowed are {', '.join(_DIMS)}"
        )
    units = units_of(channel)
    if units not in ("", "1", "dimensionless"):
        raise ValueError(f"the channel must hold plain complex amplitudes, not {units}")
    bare = xr.DataArray(getattr(channel.data, "magnitude", channel.data), dims=channel.dims)
    full = bare.expand_dims([dim for dim in _DIMS if dim not in bare.dims])
    values = full.transpose("link", "time", "frequency", "rx", "tx").values
    if values.size == 0 or not (np.abs(values) <= _LARGEST_GAIN).all():
        raise ValueError(
            f"the channel must not be empty, hold NaN, or have amplitudes over {_LARGEST_GAIN:g}"
        )
    return np.ascontiguousarray(values, np.complex64)


def scattered(response: Symbols, chain: Chain, rng: np.random.Generator) -> Fading:
    """Give each block a random link and time, and deal its symbols over the tones at random.

    A repetition is dealt afresh at the same time. A retransmission takes the same tones at the
    next time step.
    """
    links, times, tones = response.shape[:3]
    repetition = chain.mcs.repetition

    def draw(blocks: int) -> list[Symbols]:
        link, start, offset = (rng.integers(size, size=blocks) for size in (links, times, tones))
        place = np.arange(repetition * chain.uses).reshape(repetition, -1, 1) + offset
        dealt = rng.permutation(tones)[place % tones]
        return [
            np.ascontiguousarray(np.moveaxis(response[link, (start + step) % times, tone], 1, -1))
            for step in range(chain.transmissions)
            for tone in dealt
        ]

    return draw
