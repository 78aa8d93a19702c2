"""From channels to per-tone SINRs, and on to effective SINRs.

They share a file so that a report can pass from one to the other without leaving the cache.
`signals` is a `Signals`, and `noise` is (reception or 1, band).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from emd16.phyabs._jit import frame_kernel, frame_part
from emd16.phyabs.stepping._lanes import WIDTH, load, prefetch, spread, store
from emd16.phyabs.stepping._rows import DROPPED_BITS, LANES, sum_rows

Array = NDArray[Any]

COMBINED, FIRST = 0, 1
"""Planes of a result: both columns combined, then each as a stream of its own."""

_AHEAD = 4  # receptions whose channels are on their way from memory


@frame_part
def _start(signals: Any, i: int, noise: Array, inverse_noise: Array) -> None:
    """Spread reception i's inverse noise over its tones, and send for a later one's channel."""
    if i + _AHEAD < len(signals.rows):
        prefetch(signals.h[signals.rows[i + _AHEAD, 0]])
    if i >= len(noise):
        return
    width = len(inverse_noise) // noise.shape[1]
    for band in range(noise.shape[1]):
        part, inverse = (
            inverse_noise[band * width : (band + 1) * width],
            np.float32(1) / noise[i, band],
        )
        for t in range(0, width, WIDTH):
            store(part, t, spread(inverse))


@frame_part
def _products(one: Array, other: Array, antenna: int, t: int) -> tuple[Any, Any, Any, Any]:
    last = other.shape[1] - 1
    xr, xi = load(one[antenna, 0, 0], t), load(one[antenna, 0, 1], t)
    yr, yi = load(other[antenna, last, 0], t), load(other[antenna, last, 1], t)
    return xr * xr + xi * xi, yr * yr + yi * yi, xr * yr + xi * yi, xr * yi - xi * yr


@frame_part
def _gram(signals: Any, i: int, t: int, inverse_noise: Array) -> tuple[Any, Any, Any, Any, Any]:
    """g00, g11, Re g01, Im g01 and the determinant of G = H^H H / noise, at the powers given."""
    one, other = signals.h[signals.rows[i, 0]], signals.h[signals.rows[i, 1]]
    g00, g11, real, imag = _products(one, other, 0, t)
    for antenna in range(1, one.shape[0]):
        a, b, c, d = _products(one, other, antenna, t)
        g00, g11, real, imag = g00 + a, g11 + b, real + c, imag + d
    scale = load(inverse_noise, t)
    first, second = scale * signals.power[i, 0], scale * signals.power[i, 1]
    determinant = abs(g00 * g11 - (real * real + imag * imag)) * first * second
    cross = scale * np.sqrt(signals.power[i, 0] * signals.power[i, 1])
    return g00 * first, g11 * second, real * cross, imag * cross, determinant


@frame_part
def _detect(
    signals: Any, i: int, inverse_noise: Array, distortion: Any, planes: tuple[int, int], out: Array
) -> None:
    """Equations (70) and (73) in white noise, and (77), into the planes in `range(*planes)`.

    Distortion takes the signal's path (equation 87), so each stream carries 1 + distortion.
    """
    total = 1 + distortion
    for t in range(0, out.shape[1], WIDTH):
        g00, g11, _, _, determinant = _gram(signals, i, t, inverse_noise)
        if planes[0] == COMBINED:
            store(out[COMBINED], t, (g00 + g11) / (1 + distortion * (g00 + g11)))
        if planes[1] > FIRST:
            wanted0, wanted1 = g00 + total * determinant, g11 + total * determinant
            store(out[FIRST], t, wanted0 / (1 + total * g11 + distortion * wanted0))
            store(out[FIRST + 1], t, wanted1 / (1 + total * g00 + distortion * wanted1))


@frame_kernel
def linear(signals: Any, noise: Array, distortion: Any, scratch: Array, out: Array) -> None:
    for i in range(len(out)):
        _start(signals, i, noise, scratch)
        _detect(signals, i, scratch, distortion, (COMBINED, FIRST + 2), out[i])


@frame_kernel
def distorted_gram(signals: Any, noise: Array, distortion: Any, scratch: Array, out: Array) -> None:
    """G (I + distortion G)^-1."""
    for i in range(len(out)):
        _start(signals, i, noise, scratch)
        for t in range(0, out.shape[2], WIDTH):
            g00, g11, real, imag, determinant = _gram(signals, i, t, scratch)
            shrink = 1 / (1 + distortion * (g00 + g11 + distortion * determinant))
            store(out[i, 0], t, (g00 + distortion * determinant) * shrink)
            store(out[i, 1], t, (g11 + distortion * determinant) * shrink)
            store(out[i, 2], t, real * shrink)
            store(out[i, 3], t, imag * shrink)


@frame_kernel
def scale(signals: Any, noise: Array, scratch: Array, out: Array, out_rows: Array) -> None:
    """The channels at unit power in unit noise, into `out[out_rows]`, on the tones that it has."""
    step = np.uint64(signals.h.shape[4] // len(scratch))
    for i, row in enumerate(out_rows):
        _start(signals, i, noise, scratch)
        for column in range(out.shape[2]):
            link, target = signals.h[signals.rows[i, column]], out[row]
            for t in range(np.uint64(len(scratch))):
                amplitude = np.sqrt(scratch[t] * signals.power[i, column])
                tone = t * step + (step >> np.uint64(1))
                for antenna in range(out.shape[1]):
                    source, scaled = link[antenna, -column], target[antenna, column]
                    scaled[0, t] = amplitude * source[0, tone]
                    scaled[1, t] = amplitude * source[1, tone]


@frame_part
def _invert(inverse: Array, total: Any, count: Any) -> Any:
    # The odds keep their precision at both ends, where the deficit or the information is tiny.
    odds = np.float32((np.float32(count) - total) / total)
    return inverse[odds.view(np.uint32) >> np.uint32(DROPPED_BITS)]


@frame_part
def _map_bands(tables: tuple[Array, Array], sinr: Array, out: Array, first_column: int) -> None:
    """Equation (38) over all planes of `sinr` (plane, tone), into `out` (band, column)."""
    forward, inverse = tables
    planes, width = len(sinr), np.uint32(sinr.shape[1]) // np.uint32(len(out))
    for band in range(len(out)):
        for block in range(len(forward)):
            a, b, c, d = sum_rows(forward[block], sinr[0][band * width : (band + 1) * width])
            for plane in range(1, planes):
                more = sum_rows(forward[block], sinr[plane][band * width : (band + 1) * width])
                a, b, c, d = a + more[0], b + more[1], c + more[2], d + more[3]
            curve, row = block * LANES, out[band, first_column:]
            row[curve] = _invert(inverse[curve], a, width * planes)
            if curve + 1 < len(inverse):
                row[curve + 1] = _invert(inverse[curve + 1], b, width * planes)
            if curve + 2 < len(inverse):
                row[curve + 2] = _invert(inverse[curve + 2], c, width * planes)
            if curve + 3 < len(inverse):
                row[curve + 3] = _invert(inverse[curve + 3], d, width * planes)


@frame_kernel
def map_bands(
    tables: tuple[Array, Array], sinr: Array, first: int, planes: int, out: Array
) -> None:
    for i in range(len(out)):
        _map_bands(tables, sinr[i][first : first + planes], out[i], 0)


@frame_kernel
def map_rows(
    tables: tuple[Array, Array], sinr: Array, rows: Array, lengths: Array, curves: Array, out: Array
) -> None:
    forward, inverse = tables
    for i, curve in enumerate(curves):
        totals = sum_rows(forward[curve // LANES], sinr[rows[i]][: lengths[i]])
        out[i] = _invert(inverse[curve], totals[curve % LANES], lengths[i])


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
            _start(signals, start + k, noise, scratch[batch, 0])
            _detect(
                signals, start + k, scratch[batch, 0], distortion, (lowest, highest), scratch[k]
            )
        for word in codewords:
            for k in range(count):
                sinr = scratch[k][word.first_plane : word.first_plane + word.planes]
                _map_bands(tables, sinr, out[start + k, word.member], word.column)
