"""From channels to per-tone SINRs, and on to effective SINRs.

They share a file so that a report can pass from one to the other without leaving the cache.
`signals` is a `Signals` as a plain tuple, whose type numba finds sooner. `noise` is (reception
or 1, band).
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emd16.phyabs._jit import frame_kernel, frame_part
from emd16.phyabs.stepping._lanes import AHEAD, WIDTH, load, prefetch, spread, store
from emd16.phyabs.stepping._rows import LANES, odds_of_rows

Array = NDArray[Any]

COMBINED, FIRST = 0, 1
"""Planes of a result: both columns combined, then each as a stream of its own."""

CODEWORD = np.dtype([(name, np.int64) for name in ("first_plane", "planes", "member", "column")])
"""The planes that one codeword spans, and where in a report its curves go."""


@frame_part
def _start(signals: Any, i: int, noise: Array, inverse_noise: Array) -> Any:
    """Reception i's two channels and powers, with its inverse noise spread over the tones.

    Unsigned indices spare numba's test for negative ones.
    """
    (h, rows, power), at = signals, np.uint64(i)
    if i + AHEAD < len(rows):
        prefetch(h[np.uint32(rows[at + np.uint64(AHEAD), 0])])
    if i < len(noise):
        width = np.uint32(len(inverse_noise)) // np.uint32(noise.shape[1])
        for band in range(noise.shape[1]):
            inverse = spread(np.float32(1) / noise[at, band])
            for t in range(band * width, (band + 1) * width, WIDTH):
                store(inverse_noise, t, inverse)  # the next band overwrites what is too much
    one, other = h[np.uint32(rows[at, 0])], h[np.uint32(rows[at, -1])]
    return one, other, power[at, 0], power[at, -1]


@frame_part
def _products(one: Array, other: Array, antenna: int, t: int) -> tuple[Any, Any, Any, Any]:
    x, y = one[antenna, 0], other[antenna, np.uint64(other.shape[1] - 1)]
    xr, xi, yr, yi = load(x[0], t), load(x[1], t), load(y[0], t), load(y[1], t)
    return xr * xr + xi * xi, yr * yr + yi * yi, xr * yr + xi * yi, xr * yi - xi * yr


@frame_part
def _gram(reception: Any, t: int, inverse_noise: Array) -> tuple[Any, Any, Any, Any, Any]:
    """g00, g11, Re g01, Im g01 and the determinant of G = H^H H / noise, at the powers given."""
    one, other, power0, power1 = reception
    g00, g11, real, imag = _products(one, other, 0, t)
    for antenna in range(1, one.shape[0]):
        a, b, c, d = _products(one, other, antenna, t)
        g00, g11, real, imag = g00 + a, g11 + b, real + c, imag + d
    scale = load(inverse_noise, t)
    first, second = scale * power0, scale * power1
    determinant = abs(g00 * g11 - (real * real + imag * imag)) * first * second
    cross = scale * np.sqrt(power0 * power1)
    return g00 * first, g11 * second, real * cross, imag * cross, determinant


@frame_part
def _detect(
    reception: Any, inverse_noise: Array, distortion: Any, planes: tuple[int, int], out: Array
) -> None:
    """Equations (70) and (73) in white noise, and (77), into the planes in `range(*planes)`.

    Distortion takes the signal's path (equation 87), so each stream carries 1 + distortion.
    """
    total = np.float32(1) + distortion
    for t in range(0, out.shape[1], WIDTH):
        g00, g11, _, _, determinant = _gram(reception, t, inverse_noise)
        if planes[0] == COMBINED:
            store(out[COMBINED], t, (g00 + g11) / (1 + distortion * (g00 + g11)))
        if planes[1] > FIRST:
            wanted0, wanted1 = g00 + total * determinant, g11 + total * determinant
            store(out[FIRST], t, wanted0 / (1 + total * g11 + distortion * wanted0))
            store(out[FIRST + 1], t, wanted1 / (1 + total * g00 + distortion * wanted1))


@frame_kernel
def linear(signals: Any, noise: Array, distortion: Any, scratch: Array, out: Array) -> None:
    for i in range(len(out)):
        reception = _start(signals, i, noise, scratch)
        _detect(reception, scratch, distortion, (COMBINED, FIRST + 2), out[i])


@frame_kernel
def distorted_gram(signals: Any, noise: Array, distortion: Any, scratch: Array, out: Array) -> None:
    """G (I + distortion G)^-1."""
    for i in range(len(out)):
        reception = _start(signals, i, noise, scratch)
        for t in range(0, out.shape[2], WIDTH):
            g00, g11, real, imag, determinant = _gram(reception, t, scratch)
            shrink = 1 / (1 + distortion * (g00 + g11 + distortion * determinant))
            store(out[i, 0], t, (g00 + distortion * determinant) * shrink)
            store(out[i, 1], t, (g11 + distortion * determinant) * shrink)
            store(out[i, 2], t, real * shrink)
            store(out[i, 3], t, imag * shrink)


@frame_kernel
def scale(signals: Any, noise: Array, scratch: Array, out: Array, out_rows: Array) -> None:
    """The channels at unit power in unit noise, into `out[out_rows]`, on the tones that it has."""
    step, amplitude = signals[0].shape[4] // out.shape[4], scratch[1]
    for i, row in enumerate(out_rows):
        one, other, power0, power1 = _start(signals, i, noise, scratch[0])
        for column in range(out.shape[2]):
            link, power = (other, power1) if column else (one, power0)
            for t in range(0, len(amplitude), WIDTH):
                store(amplitude, t, math.sqrt(load(scratch[0], t) * power))
            for antenna in range(out.shape[1]):
                source, scaled = link[antenna, -column], out[row, antenna, column]
                for t in range(len(amplitude)):
                    tone = np.uint64(t * step + (step >> 1))
                    scaled[0, t] = amplitude[t] * source[0, tone]
                    scaled[1, t] = amplitude[t] * source[1, tone]


@frame_part
def _map_bands(tables: tuple[Array, Array], sinr: Array, word: Any, out: Array) -> None:
    """Equation (38) over a codeword's planes of `sinr` (reception, plane, tone), into its place in
    `out` (reception, member, band, column).

    The odds keep their precision at both ends, where the deficit or the information is tiny.
    """
    forward, inverse = tables
    width, member = sinr.shape[2] // out.shape[2], np.uint64(word.member)
    first, stop = np.int64(np.uint32(word.first_plane)), np.uint32(word.first_plane + word.planes)
    for band in range(out.shape[2]):
        for block in range(len(forward)):
            table, curves = forward[block], inverse[block * LANES :]
            column = np.uint32(word.column + block * LANES)
            for i in range(len(out)):
                odds = odds_of_rows(table, sinr[i][first:stop], band * width, width)
                for lane in range(LANES):
                    if lane < len(curves):
                        out[i, member, band, column + lane] = curves[lane, odds[lane]]


@frame_kernel
def map_bands(tables: tuple[Array, Array], sinr: Array, codewords: Array, out: Array) -> None:
    for word in codewords:
        _map_bands(tables, sinr, word, out)


@frame_kernel
def map_rows(
    tables: tuple[Array, Array], sinr: Array, lengths: Array, curves: Array, out: Array
) -> None:
    forward, inverse = tables
    for i, curve in enumerate(curves):
        odds = odds_of_rows(forward[curve // LANES], sinr[i : i + 1], 0, lengths[i])
        out[i] = inverse[curve, odds[curve % LANES]]


@frame_kernel
def report(
    signals: Any,
    noise: Array,
    distortion: Any,
    tables: tuple[Array, Array],
    codewords: Array,
    scratch: Array,
    out: Array,
) -> None:
    """`linear`, then `map_bands` for each codeword, into (reception, member, band, column)."""
    lowest, highest = FIRST, 0
    for word in codewords:
        lowest, highest = (
            min(lowest, word.first_plane),
            max(highest, word.first_plane + word.planes),
        )
    # Several are detected before any is mapped, so that their long divisions overlap.
    batch = len(scratch) - 1
    for start in range(0, len(out), batch):
        count = min(batch, len(out) - start)
        for k in range(count):
            reception = _start(signals, start + k, noise, scratch[batch, 0])
            _detect(reception, scratch[batch, 0], distortion, (lowest, highest), scratch[k])
        for word in codewords:
            _map_bands(tables, scratch, word, out[start : start + count])
