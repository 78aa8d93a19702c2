"""Doppler spectra (EMD section 3.2.7, and step 6 of 3.2.8), in units of the largest shift."""

import functools

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from emd16.channel.pathloss.model import SPEED_OF_LIGHT

SPECTRA = ("jakes", "bell")

_BELL_AREA = Polynomial([1, 0, -1.72, 0, 0.785]).integ()  # equation (26)


def doppler_shift(speed: float, carrier: float) -> float:
    """The largest Doppler shift in Hz, from a speed in m/s and a carrier in Hz."""
    return speed * carrier / SPEED_OF_LIGHT


def _power_below(spectrum: str, shift: NDArray[np.float64]) -> NDArray[np.float64]:
    """The share of the power between 0 and `shift`, both signs together; odd in `shift`."""
    shift = np.clip(shift, -1, 1)
    if spectrum == "jakes":
        return np.asarray(np.arcsin(shift) * 2 / np.pi)
    return np.asarray(_BELL_AREA(shift) / _BELL_AREA(1))


@functools.cache
def equal_power_bands(spectrum: str, bands: int) -> NDArray[np.float32]:
    """Cut the shifts from 0 to 1 into bands of equal power: [band, 3].

    A row is a parabola, lowest power first, that maps a uniform draw from -1 to 1 onto the band
    with the spectrum's density.
    """
    shifts = np.sin(np.linspace(0, np.pi / 2, 20_001))  # dense where Jakes's spectrum is steep
    draws = np.linspace(-1, 1, 65)[1::2]
    shares = (np.arange(bands) + (draws[:, None] + 1) / 2) / bands
    quantiles = np.interp(shares, _power_below(spectrum, shifts), shifts)
    return np.ascontiguousarray(np.polynomial.polynomial.polyfit(draws, quantiles, 2).T, np.float32)


def line_powers(spectrum: str, cycles_per_sample: float, length: int) -> NDArray[np.float64]:
    """The power in each FFT bin of a process of `length` samples, aliases included."""
    edge = cycles_per_sample * length
    lines = np.arange(-np.ceil(edge), np.ceil(edge) + 1)
    upper, lower = (_power_below(spectrum, (lines + side) / edge) for side in (0.5, -0.5))
    return np.asarray(np.bincount(lines.astype(np.int64) % length, (upper - lower) / 2, length))
