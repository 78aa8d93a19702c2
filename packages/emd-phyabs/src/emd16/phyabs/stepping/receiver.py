"""Per-tone SINR of one or two streams in white noise (EMD 4.4.2 to 4.4.4 and 4.4.9).

This is the closed form, for two streams, of what `Reception` works out for any number.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emd16.phyabs._jit import frame_kernel
from emd16.phyabs.ml import equivalent_sinr
from emd16.phyabs.schemes import Mcs
from emd16.phyabs.stepping import _kernels
from emd16.phyabs.stepping.mapper import Mapper

Array = NDArray[Any]

_BATCH = 16


class Signals(NamedTuple):
    """Receptions of two columns each: two antennas or beams, or two users' single antennas.

    The first column is `h[rows[i, 0], :, 0]` and the second `h[rows[i, -1], :, -1]`. Where the
    two have the same row or the same power, one entry may stand for both.
    """

    h: Array
    """float32 (row, rx, tx, re/im, tone)."""
    rows: Array
    """int32 (reception, 2 or 1)."""
    power: Array
    """float32 (reception, 2 or 1): received from each column at a gain of 1; 0 if unused."""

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
        _kernels.linear(tuple(signals), noise, self._distortion, np.empty(tones, np.float32), out)
        return out

    def report(
        self, signals: Signals, noise: Array, mapper: Mapper, codewords: Array, out: Array
    ) -> None:
        """The effective SINRs of `linear`, into `out` (reception, member, band, column)."""
        scratch = np.empty((_BATCH + 1, 3, signals.h.shape[-1]), np.float32)
        _kernels.report(
            tuple(signals), noise, self._distortion, mapper.tables, codewords, scratch, out
        )

    def maximum_likelihood(self, signals: Signals, noise: Array, mcs: Mcs, vertical: bool) -> Array:
        """Each stream's equivalent SINR under the ML model, (reception, 2, tone)."""
        assert self.ml_model is not None
        tones = signals.h.shape[-1]
        gram = np.empty((len(signals.rows), 4, tones), np.float32)
        _kernels.distorted_gram(
            tuple(signals), noise, self._distortion, np.empty(tones, np.float32), gram
        )
        return equivalent_sinr(gram, mcs, self.ml_model, vertical=vertical)


def whiten(signals: Signals, noise: Array, columns: int = 2) -> Signals:
    """The same receptions at unit power in unit white noise, with the first `columns` alone.

    `noise` is real, (reception, band), or a covariance, (reception, tone, rx, rx).
    """
    count, (_, antennas, _, _, tones) = len(signals.rows), signals.h.shape
    out, rows = (
        np.empty((count, antennas, columns, 2, tones), np.float32),
        np.arange(count, dtype=np.int32),
    )
    whiten_into(signals, noise, out, rows)
    return Signals(out, rows[:, None], (signals.power > 0).astype(np.float32))


def whiten_into(signals: Signals, noise: Array, out: Array, rows: Array) -> None:
    """Write the channels that `whiten` would give to `out[rows]`.

    If `out` has a whole fraction of the tones, each is the middle one of those that it stands for.
    """
    _, antennas, _, _, tones = out.shape
    if noise.ndim == 2:
        _kernels.scale(tuple(signals), noise, np.empty((2, tones), np.float32), out, rows)
    else:
        _decorrelate(signals, noise, np.empty((antennas, antennas + 2), np.complex128), out, rows)


@frame_kernel
def _decorrelate(signals: Signals, covariance: Array, work: Array, out: Array, rows: Array) -> None:
    """L^-1 H for the Cholesky factor L, by eliminating on the covariance with H beside it."""
    _, antennas, columns, _, tones = out.shape
    step = signals.h.shape[4] // tones
    for i, row in enumerate(rows):
        for kept in range(tones):
            t = kept * step + step // 2
            for a in range(antennas):
                for b in range(antennas):
                    work[a, b] = covariance[i, t, a, b]
                for c in range(columns):
                    parts = signals.h[signals.rows[i, -c], a, -c]
                    amplitude = np.sqrt(signals.power[i, -c])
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
                    out[row, a, c, 0, kept], out[row, a, c, 1, kept] = white.real, white.imag
