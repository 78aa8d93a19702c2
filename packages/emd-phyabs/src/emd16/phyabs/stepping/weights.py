"""Transmit weights of unit total power, complex64 (user, band, tx, 2); an unused column is 0."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from emd16.phyabs._jit import frame_kernel, frame_part
from emd16.phyabs.precoding import cyclic_delay_weights
from emd16.phyabs.stepping._lanes import AHEAD, WIDTH, load, prefetch, spread, store

Array = NDArray[Any]

_CODEBOOK_OVERSAMPLING = 4
_SQUARINGS = 6  # the 64th power leaves a beam within 0.05 dB of the best, whatever the channel


class CyclicDelay:
    """Appendix N: the same weights for every user, with one band for each tone."""

    def __init__(self, antennas: int, frequencies: Array, delay: float) -> None:
        self.weights = np.zeros((1, len(frequencies), antennas, 2), np.complex64)
        self.weights[0, :, :, 0] = cyclic_delay_weights(frequencies * delay, antennas)


class Beamforming:
    """The strongest eigenbeam of each band, without quantisation."""

    def choose(self, h: Array, rows: Array, bands: int) -> Array:
        covariance = _band_covariance(h, rows, bands)
        weights = np.zeros((*covariance.shape[:-1], 2), np.complex64)
        _strongest_beam(covariance, np.empty((2, *covariance.shape[2:]), np.complex128), weights)
        return weights


class Codebook:
    """Each band's best entry in a codebook of DFT beams, oversampled four times.

    Rank 1 takes the beam with most power. Rank 2 takes the two orthogonal beams whose Gram matrix
    has the largest determinant, which is the most capacity where two streams are worth sending.
    """

    def __init__(self, antennas: int, rank: int) -> None:
        count = _CODEBOOK_OVERSAMPLING * antennas
        beams = np.exp(2j * np.pi * np.outer(np.arange(count), np.arange(antennas)) / count)
        if rank == 1:
            entries = np.stack([beams, 0 * beams], axis=-1)
        else:
            step = _CODEBOOK_OVERSAMPLING
            pairs = [(a, b) for a in range(count) for b in range(a + step, count, step)]
            entries = beams[np.array(pairs)].transpose(0, 2, 1)
        self.entries = (entries / np.sqrt(rank * antennas)).astype(np.complex64)
        self._rank = rank
        # Each entry of W^H C W is linear in C, so one matrix product tries the whole codebook.
        forms = np.einsum("eai,ebj->abije", self.entries.conj(), self.entries)
        forms = forms.reshape(antennas**2, 4, -1)
        self._forms = forms[:, 0] if rank == 1 else forms[:, [0, 3, 1]].reshape(antennas**2, -1)

    def choose(self, h: Array, rows: Array, bands: int) -> Array:
        covariance = _band_covariance(h, rows, bands).reshape(-1, len(self._forms))
        gram = covariance @ self._forms
        merit = gram.real
        if self._rank == 2:
            g00, g11, g01 = np.split(gram, 3, axis=1)
            merit = g00.real * g11.real - g01.real**2 - g01.imag**2
        chosen: Array = self.entries[merit.argmax(axis=1).reshape(len(rows), bands)]
        return chosen


def precode(h: Array, rows: Array, weights: Array) -> Array:
    """The channels `h[rows]` through `weights` (reception or 1, band, tx, 2), laid out alike."""
    out = np.empty((len(rows), h.shape[1], 2, 2, h.shape[-1]), np.float32)
    _precode(h, rows, weights, np.empty((h.shape[2], 2, 2, h.shape[-1]), np.float32), out)
    return out


def _band_covariance(h: Array, rows: Array, bands: int) -> Array:
    out = np.zeros((len(rows), bands, h.shape[2], h.shape[2]), np.complex64)
    _sum_covariance(h, rows, out)
    return out


@frame_kernel
def _sum_covariance(h: Array, rows: Array, out: Array) -> None:
    """H^H H, summed over each band's tones. Unsigned indices let the sums vectorise."""
    width = np.uint64(h.shape[-1] // out.shape[1])
    for i, row in enumerate(rows):
        for band in range(out.shape[1]):
            first = np.uint64(band) * width
            for a in range(h.shape[2]):
                for b in range(a + 1):
                    real = imag = np.float32(0)
                    for rx in range(h.shape[1]):
                        for t in range(first, first + width):
                            xr, xi = h[row, rx, a, 0, t], h[row, rx, a, 1, t]
                            yr, yi = h[row, rx, b, 0, t], h[row, rx, b, 1, t]
                            real += xr * yr + xi * yi
                            imag += xr * yi - xi * yr
                    total = complex(real, imag)
                    out[i, band, a, b], out[i, band, b, a] = total, total.conjugate()


@frame_kernel
def _strongest_beam(covariance: Array, work: Array, out: Array) -> None:
    """Squaring a matrix again and again leaves only its strongest eigenvector in its columns."""
    size = covariance.shape[2]
    for i in range(len(out)):
        for band in range(out.shape[1]):
            for a in range(size):
                for b in range(size):
                    work[0, a, b] = covariance[i, band, a, b] + (1e-20 if a == b else 0.0)
            for squaring in range(_SQUARINGS):
                old, new, trace = work[squaring % 2], work[1 - squaring % 2], 0.0
                for a in range(size):
                    trace += old[a, a].real
                for a in range(size):
                    for b in range(size):
                        total = 0j
                        for k in range(size):
                            total += old[a, k] * old[k, b]
                        new[a, b] = total * (1 / trace**2)
            power, best, norm = work[_SQUARINGS % 2], 0, 0.0
            for a in range(size):
                best = a if power[a, a].real > power[best, best].real else best
            for a in range(size):
                norm += power[a, best].real ** 2 + power[a, best].imag ** 2
            for a in range(size):
                out[i, band, a, 0] = power[a, best] * (1 / np.sqrt(norm))


@frame_part
def _spread_weights(weights: Array, by_tone: Array) -> None:
    """From (band, tx, column) to (tx, column, re/im, tone); a band overwrites the last's excess."""
    width = by_tone.shape[3] // len(weights)
    for band in range(len(weights)):
        for tx in range(len(by_tone)):
            for column in range(2):
                weight = weights[band, tx, column]
                for t in range(band * width, (band + 1) * width, WIDTH):
                    store(by_tone[tx, column, 0], t, spread(weight.real))
                    store(by_tone[tx, column, 1], t, spread(weight.imag))


@frame_kernel
def _precode(h: Array, rows: Array, weights: Array, by_tone: Array, out: Array) -> None:
    for i, row in enumerate(rows):
        prefetch(h[rows[min(i + AHEAD, len(rows) - 1)]])
        if i < len(weights):
            _spread_weights(weights[i], by_tone)
        for rx in range(h.shape[1]):
            link = h[row, rx]
            for column in range(2):
                for t in range(0, h.shape[4], WIDTH):
                    real = imag = spread(np.float32(0))
                    for tx in range(len(link)):
                        xr, xi = load(link[tx, 0], t), load(link[tx, 1], t)
                        wr, wi = load(by_tone[tx, column, 0], t), load(by_tone[tx, column, 1], t)
                        real, imag = real + (xr * wr - xi * wi), imag + (xr * wi + xi * wr)
                    store(out[i, rx, column, 0], t, real)
                    store(out[i, rx, column, 1], t, imag)
