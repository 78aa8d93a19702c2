"""Fading on any grid of times, as taps or as a frequency response (EMD sections 3.2.8, 3.3)."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from emd16.channel._arguments import Q, Quantity, Seed, choice, count, scalar
from emd16.channel._draws import branch
from emd16.channel.fading._inputs import require_memory, vector
from emd16.channel.fading._kernels import Floats, Ints
from emd16.channel.fading.doppler import doppler_shift
from emd16.channel.fading.generators import TapGenerator
from emd16.channel.fading.links import (
    LinkEnds,
    LinkKind,
    angle_steps,
    chunk_size,
    tone_matrix,
)
from emd16.channel.fading.profiles import Profile, get_profile
from emd16.channel.fading.spatial import AntennaArray

_CARRIER = Q(2.5, "GHz")
_BROADSIDE = Q(0, "degree")
_BS_SPACING, _MS_SPACING = 4.0, 0.5  # Tables 4 and 5
_TONES_AT_ONCE = 2048
_LONG_RUN = 32  # instants


def frequency_response(
    profile: str | Profile,
    *,
    time: Quantity,
    frequency: Quantity,
    speed: Quantity | None = None,
    carrier: Quantity = _CARRIER,
    doppler: Quantity | None = None,
    spectrum: str = "jakes",
    links: int = 1,
    rx: int | AntennaArray = 1,
    tx: int | AntennaArray = 1,
    direction: str = "dl",
    azimuth: Quantity = _BROADSIDE,
    orientation: Quantity = _BROADSIDE,
    pattern: Callable[[Quantity], Quantity] | None = None,
    generator: str = "exact",
    seed: Seed | None = None,
) -> xr.DataArray:
    """The frequency responses of independent links, by EMD section 3.2.8.

    A value depends on the seed, the link's number, the time and the frequency, and not on what
    else is asked for. So calls with one seed join without a seam. With the default angles a CDL
    profile gives the link-level channel of section 3.3.

    Parameters
    ----------
    profile : str or Profile
        One of `profile_names()`, or from `custom_profile`. It sets the antennas' correlation too:
        see `Profile.case1` and `Profile.case2`.
    time : Quantity [time]
        Any instants, in any order.
    frequency : Quantity [frequency]
        Offsets from the carrier.
    speed, carrier : Quantity [speed], Quantity [frequency]
        They set the largest Doppler shift. At speed 0 each link keeps one draw.
    doppler : Quantity [frequency]
        For stationary ends, in place of `speed`: the largest shift of the scattered rays. Direct
        rays are then fixed (section 3.2.7).
    spectrum : {"jakes", "bell"}
        The Doppler spectrum; "bell" is equation (26).
    links : int
        How many links.
    rx, tx : int or AntennaArray
        A number stands for vertical antennas, 4 wavelengths apart at the base station and 0.5 at
        the mobile.
    direction : {"dl", "ul"}
        Whether the base station sends or receives.
    azimuth, orientation : Quantity [angle]
        The line of sight from the broadside of the base station's array, and of the mobile's. One
        value, or one for each link; rounded to 0.1 degree.
    pattern : function, optional
        The base station's gain in dB by azimuth, such as `Antenna.pattern`. Each cluster is then
        weighted by its gain over that along the line of sight (equation 31).
    generator : {"exact", "rays"}
        By correlation matrices, equation (35), or ray by ray, equation (36).
    seed : int or SeedSequence, optional
        Without it, every call differs.

    Returns
    -------
    DataArray, complex64, (link, rx, tx, time, frequency)
        With a mean power of 1 for each antenna pair, unless `pattern` or the arrays change it.
    """
    request = _Request(
        _link_kind(profile, speed, carrier, doppler, spectrum),
        _link_ends(rx, tx, direction, pattern),
        links,
        time,
        (azimuth, orientation),
        generator,
        seed,
    )
    tones = vector("frequency", frequency, "Hz")
    out = request.allocate(len(tones))
    long_runs = out.shape[2] >= _LONG_RUN  # enough for a product for each pair, made in place
    for band in _slices(len(tones), _TONES_AT_ONCE):
        matrix = tone_matrix(request.kind.profile, tones[band])
        matrix = matrix.swapaxes(2, 3).reshape(2 * matrix.shape[1], -1)  # re and im alternate
        for some, instants, taps in request.chunks(0 if long_runs else matrix.shape[1] // 2):
            part = out[some, :, instants, band].view(np.float32)
            if long_runs:
                np.matmul(taps.reshape(*taps.shape[:3], -1).swapaxes(1, 2), matrix, out=part)
            else:
                h = taps.reshape(-1, len(matrix)) @ matrix
                part[:] = h.reshape(*taps.shape[:3], -1).swapaxes(1, 2)
    return request.label(
        out, "frequency_response", "frequency", frequency=("frequency", tones, {"units": "Hz"})
    )


def impulse_response(
    profile: str | Profile,
    *,
    time: Quantity,
    speed: Quantity | None = None,
    carrier: Quantity = _CARRIER,
    doppler: Quantity | None = None,
    spectrum: str = "jakes",
    links: int = 1,
    rx: int | AntennaArray = 1,
    tx: int | AntennaArray = 1,
    direction: str = "dl",
    azimuth: Quantity = _BROADSIDE,
    orientation: Quantity = _BROADSIDE,
    pattern: Callable[[Quantity], Quantity] | None = None,
    generator: str = "exact",
    seed: Seed | None = None,
) -> xr.DataArray:
    """The taps of the channels that `frequency_response` gives for the same arguments.

    Returns
    -------
    DataArray, complex64, (link, rx, tx, time, tap)
        With the coordinate `delay` in seconds along `tap`.
    """
    request = _Request(
        _link_kind(profile, speed, carrier, doppler, spectrum),
        _link_ends(rx, tx, direction, pattern),
        links,
        time,
        (azimuth, orientation),
        generator,
        seed,
    )
    delay = request.kind.profile.delay.copy()
    out = request.allocate(len(delay))
    for some, instants, taps in request.chunks(len(delay)):
        out.real[some, :, instants], out.imag[some, :, instants] = taps.transpose(3, 0, 2, 1, 4)
    return request.label(out, "impulse_response", "tap", delay=("tap", delay, {"units": "s"}))


def _link_kind(
    profile: str | Profile,
    speed: Quantity | None,
    carrier: Quantity,
    doppler: Quantity | None,
    spectrum: str,
) -> LinkKind:
    profile = get_profile(profile)
    if speed is None and doppler is None:
        raise ValueError("give speed, or doppler if both ends are stationary")
    moving = doppler_shift(
        0.0 if speed is None else scalar("speed", speed, "m/s", ge=0),
        scalar("carrier", carrier, "Hz", gt=0),
    )
    if doppler is None:
        return LinkKind(profile, moving, spectrum)
    if moving:
        raise ValueError(f"doppler is for stationary ends, but speed is {speed}; give one of them")
    return LinkKind(profile, scalar("doppler", doppler, "Hz", ge=0), spectrum, stationary=True)


def _link_ends(
    rx: int | AntennaArray,
    tx: int | AntennaArray,
    direction: str,
    pattern: Callable[[Quantity], Quantity] | None,
) -> LinkEnds:
    def array(name: str, given: int | AntennaArray, spacing: float) -> AntennaArray:
        return (
            given if isinstance(given, AntennaArray) else AntennaArray(count(name, given), spacing)
        )

    if not (pattern is None or callable(pattern)):
        raise TypeError(f"pattern must be a function of azimuth, got {type(pattern).__name__}")
    if choice("direction", direction, ("dl", "ul")) == "ul":
        return LinkEnds(array("rx", rx, _BS_SPACING), array("tx", tx, _MS_SPACING), True, pattern)
    return LinkEnds(array("tx", tx, _BS_SPACING), array("rx", rx, _MS_SPACING), False, pattern)


def _slices(length: int, step: int) -> Iterator[slice]:
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


class _Request:
    """Checked arguments, and their taps in pieces that stay in the cache."""

    def __init__(
        self,
        kind: LinkKind,
        ends: LinkEnds,
        links: int,
        time: Quantity,
        directions: tuple[Quantity, Quantity],
        generator: str,
        seed: Seed | None,
    ) -> None:
        self.kind, self._ends = kind, ends
        self._links = count("links", links)
        self._time = vector("time", time, "s")
        self._azimuth = self._for_each_link("azimuth", directions[0])
        self._orientation = self._for_each_link("orientation", directions[1])
        self._generator = choice("generator", generator, ("exact", "rays"))
        self._seed = branch(np.random.SeedSequence() if seed is None else seed, "links")

    def _for_each_link(self, name: str, angle: Quantity) -> Ints:
        steps = angle_steps(vector(name, angle, "rad"))
        if len(steps) not in (1, self._links):
            raise ValueError(
                f"{name} needs one value, or one for each of {self._links} links; got {len(steps)}"
            )
        return steps

    def allocate(self, width: int) -> NDArray[np.complex64]:
        """[link, pair, time, tap or tone]"""
        shape = (self._links, self._ends.pairs, len(self._time), width)
        require_memory(8 * shape[0] * shape[1] * shape[2] * shape[3], f"a channel of shape {shape}")
        return np.empty(shape, np.complex64)

    def chunks(self, width: int) -> Iterator[tuple[slice, slice, Floats]]:
        """Some links, some instants, and their taps [link, time, pair, 2, tap]."""
        profile, ends = self.kind.profile, self._ends
        items = chunk_size(2 * ends.pairs * max(width, len(profile.delay), 16))
        # Links in many directions have many correlation matrices, so they are made in batches.
        batch_size = 2**15
        if len(self._azimuth) > 1 or len(self._orientation) > 1:
            batch_size = chunk_size(max(ends.shape) ** 2 * len(profile.delay))
        for batch in _slices(self._links, batch_size):
            size = batch.stop - batch.start
            azimuth, orientation = (
                np.broadcast_to(steps, self._links)[batch].copy()
                for steps in (self._azimuth, self._orientation)
            )
            rays = self._generator == "rays"
            generator = TapGenerator(
                self.kind, ends, azimuth, orientation, self._seed, rays=rays, first=batch.start
            )
            for some in _slices(size, max(1, items // len(self._time))):
                links = np.arange(some.start, some.stop, dtype=np.int32)
                placed = slice(batch.start + some.start, batch.start + some.stop)
                for instants in _slices(len(self._time), items):
                    time = self._time[instants]
                    taps = generator.taps(np.repeat(links, len(time)), np.tile(time, len(links)))
                    yield placed, instants, taps.reshape(len(links), len(time), *taps.shape[1:])

    def label(
        self, values: NDArray[np.complex64], name: str, last: str, **coords: Any
    ) -> xr.DataArray:
        return xr.DataArray(
            values.reshape(self._links, *self._ends.shape, *values.shape[2:]),
            dims=("link", "rx", "tx", "time", last),
            coords={"time": ("time", self._time, {"units": "s"}), **coords},
            name=name,
            attrs={
                "units": "1",
                "profile": self.kind.profile.name,
                "generator": self._generator,
                "doppler_hz": self.kind.doppler,
            },
        )
