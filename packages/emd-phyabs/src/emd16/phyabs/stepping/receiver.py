"""Per-tone SINR of one or two streams in white noise (EMD 4.4.2 to 4.4.4 and 4.4.9).

This is the closed form, for two streams, of what `Reception` works out for any number.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emd16.phyabs._jit import frame_kernel
from emd16.phyabs.ml import equivalent_sinr
from emd16.phyabs.schemes import Mcs

Array = NDArray[Any]

COMBINED, FIRST = 0, 1
"""Planes of a result: both columns combined, then each as a stream of its own."""

_ONE, _ZERO = np.float32(1), np.float32(0)


class Signals(NamedTuple):
    """Receptions of two columns each: two antennas or beams, or two users' single antennas.

    The first column is `h[rows[i, 0], :, 0]` and the second `h[rows[i, 1], :, -1]`.
    """

    h: Array
    """float32 (row, rx, tx, re/im, tone)."""
    rows: Array
    """int32 (reception, 2)."""
    power: Array
    """float32 (reception, 2): received from each column at a channel gain of 1; 0 if unused."""

    def subset(self, index: Array) -> "Signals":
        return Signals(self.h, self.rows[index], self.power[index])


class Receiver:
    """MRC or Alamouti combining, and MMSE or ML detection of two streams.

    `evm` is the transmitter's linear signal-to-distortion ratio; `ml_model` one of `ML_MODELS`.
    """

    def __init__(self, evm: float = np.inf, ml_model: str | None = None) -> None:
        self._distortion, self.ml_model = np.float32(1 / evm), ml_model

    def linear(self, signals: Signals, noise: Array) -> Array:
        """SINR, (reception, plane, tone), in `noise` of shape (reception or 1, band)."""
        tones = signals.h.shape[-1]
        out = np.empty((len(signals.rows), 3, tones), np.float32)
        _linear(signals, noise, self._distortion, np.empty((5, tones), np.float32), out)
        return out

    def maximum_likelihood(self, signals: Signals, noise: Array, mcs: Mcs, vertical: bool) -> Array:
        """Each stream's equivalent SINR under the ML model, (reception, 2, tone)."""
        assert self.ml_model is not None
        tones = signals.h.shape[-1]
        gram = np.empty((len(signals.rows), 4, tones), np.float32)
        _distorted_gram(signals, noise, self._distortion, np.empty((5, tones), np.float32), gram)
        return equivalent_sinr(gram, mcs, self.ml_model, vertical=vertical)


def whiten(signals: Signals, noise: Array, columns: int = 2) -> Signals:
    """The same receptions at unit power in unit white noise, with the first `columns` alone.

    `noise` is real, (reception, band), or a covariance, (reception, tone, rx, rx).
    """
    count, (_, antennas, _, _, tones) = len(signals.rows), signals.h.shape
    out = np.empty((count, antennas, columns, 2, tones), np.float32)
    if noise.ndim == 2:
        _scale(signals, noise, np.empty(tones, np.float32), out)
    else:
        _decorrelate(signals, noise, np.empty((antennas, antennas + 2), np.complex128), out)
    rows = np.arange(count, dtype=np.int32).repeat(2).reshape(count, 2)
    return Signals(out, rows, (signals.power > 0).astype(np.float32))


@frame_kernel
def _inverse_noise(noise: Array, out: Array) -> None:
    width = len(out) // len(noise)
    for band in range(len(noise)):
        out[band * width : (band + 1) * width].fill(_ONE / noise[band])


@frame_kernel
def _gram(signals: Signals, i: int, noise: Array, scratch: Array) -> None:
    """Rows 0 to 3 of `scratch` become g00, g11, Re g01 and Im g01 of H^H H; row 4 is 1 / noise."""
    one, other = signals.h[signals.rows[i, 0]], signals.h[signals.rows[i, 1]]
    last = other.shape[1] - 1
    _inverse_noise(noise[min(i, len(noise) - 1)], scratch[4])
    g00, g11, real, imag = scratch[0], scratch[1], scratch[2], scratch[3]
    for antenna in range(one.shape[0]):
        ar, ai = one[antenna, 0, 0], one[antenna, 0, 1]
        br, bi = other[antenna, last, 0], other[antenna, last, 1]
        kept = _ONE if antenna else _ZERO
        for t in range(len(g00)):
            xr, xi, yr, yi = ar[t], ai[t], br[t], bi[t]
            g00[t] = (g00[t] if kept else _ZERO) + xr * xr + xi * xi
            g11[t] = (g11[t] if kept else _ZERO) + yr * yr + yi * yi
            real[t] = (real[t] if kept else _ZERO) + xr * yr + xi * yi
            imag[t] = (imag[t] if kept else _ZERO) + xr * yi - xi * yr


@frame_kernel
def _invariants(scratch: Array, t: int, first: Any, second: Any) -> tuple[Any, Any, Any]:
    """The diagonal and the determinant of H^H H / noise, with each column at its power."""
    g00, g11 = scratch[0, t], scratch[1, t]
    one, other = first * scratch[4, t], second * scratch[4, t]
    parallel = scratch[2, t] * scratch[2, t] + scratch[3, t] * scratch[3, t]
    return g00 * one, g11 * other, abs(g00 * g11 - parallel) * one * other


@frame_kernel
def _linear(signals: Signals, noise: Array, distortion: Any, scratch: Array, out: Array) -> None:
    # Distortion takes the signal's path (equation 87), so each stream carries 1 + distortion.
    total = _ONE + distortion
    for i in range(len(out)):
        _gram(signals, i, noise, scratch)
        first, second = signals.power[i, 0], signals.power[i, 1]
        combined, stream0, stream1 = out[i, 0], out[i, 1], out[i, 2]
        for t in range(len(combined)):
            g00, g11, determinant = _invariants(scratch, t, first, second)
            combined[t] = (g00 + g11) / (_ONE + distortion * (g00 + g11))
            wanted0, wanted1 = g00 + total * determinant, g11 + total * determinant
            stream0[t] = wanted0 / (_ONE + total * g11 + distortion * wanted0)
            stream1[t] = wanted1 / (_ONE + total * g00 + distortion * wanted1)


@frame_kernel
def _distorted_gram(
    signals: Signals, noise: Array, distortion: Any, scratch: Array, out: Array
) -> None:
    """G (I + distortion G)^-1, where G = H^H H / noise."""
    for i in range(len(out)):
        _gram(signals, i, noise, scratch)
        first, second = signals.power[i, 0], signals.power[i, 1]
        cross = np.sqrt(first * second)
        for t in range(out.shape[2]):
            g00, g11, determinant = _invariants(scratch, t, first, second)
            shrink = _ONE / (_ONE + distortion * (g00 + g11 + distortion * determinant))
            out[i, 0, t] = (g00 + distortion * determinant) * shrink
            out[i, 1, t] = (g11 + distortion * determinant) * shrink
            out[i, 2, t] = scratch[2, t] * cross * scratch[4, t] * shrink
            out[i, 3, t] = scratch[3, t] * cross * scratch[4, t] * shrink


@frame_kernel
def _scale(signals: Signals, noise: Array, scratch: Array, out: Array) -> None:
    for i in range(len(out)):
        _inverse_noise(noise[i], scratch)
        for t in range(len(scratch)):
            scratch[t] = np.sqrt(scratch[t])
        for column in range(out.shape[2]):
            link, amplitude = signals.h[signals.rows[i, column]], np.sqrt(signals.power[i, column])
            for antenna in range(out.shape[1]):
                for part in range(2):
                    source, target = link[antenna, -column, part], out[i, antenna, column, part]
                    for t in range(len(scratch)):
                        target[t] = amplitude * scratch[t] * source[t]


@frame_kernel
def _decorrelate(signals: Signals, covariance: Array, work: Array, out: Array) -> None:
    """L^-1 H for the Cholesky factor L, by eliminating on the covariance with H beside it."""
    count, antennas, columns, _, tones = out.shape
    for i in range(count):
        for t in range(tones):
            for a in range(antennas):
                for b in range(antennas):
                    work[a, b] = covariance[i, t, a, b]
                for c in range(columns):
                    parts = signals.h[signals.rows[i, c], a, -c]
                    amplitude = np.sqrt(signals.power[i, c])
                    work[a, antennas + c] = amplitude * complex(parts[0, t], parts[1, t])
            for a in range(antennas):
                pivot = max(
                    work[a, a].real, 1.0
                )  # never below thermal noise, whatever the rounding
                for below in range(a + 1, antennas):
                    factor = work[below, a] * (1 / pivot)
                    for b in range(a + 1, antennas + columns):
                        work[below, b] -= factor * work[a, b]
                for c in range(columns):
                    white = work[a, antennas + c] * (1 / np.sqrt(pivot))
                    out[i, a, c, 0, t], out[i, a, c, 1, t] = white.real, white.imag
