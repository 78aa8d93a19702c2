"""The compiled loops of the fading generators.

Channels are float32 [item, antenna pair, 2 (re, im), tap or tone]. Phases are int32 in which
2**32 is a turn, so they wrap for nothing and stay exact however long a run lasts. Random numbers
are hashes of a link's key, so no link has any state.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from emd16.channel._jit import inline, kernel

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Ints = NDArray[np.int32]
Keys = NDArray[np.uint64]

ANGLE_STEPS = 3600  # directions are rounded to 0.1 degree
_LANES = 768  # sinusoids summed side by side: their working arrays stay in the first-level cache

f32, i32, u32, u64 = np.float32, np.int32, np.uint32, np.uint64


@inline
def _times_plus(a: Any, b: Any, c: Any) -> Any:
    """a * b + c in 32 bits. numba's operators would widen to 64, at half the speed."""
    return np.add(np.multiply(i32(a), i32(b)), i32(c))


@inline
def _fold(x: Any, bits: int) -> Any:
    return np.bitwise_xor(u32(x), np.right_shift(u32(x), u32(bits)))


@inline
def _hash(key: np.uint32, index: Any) -> np.int32:
    """32 random bits for each index, by the finaliser of MurmurHash3."""
    x = _times_plus(index, 0x9E3779B9, key)
    x = _times_plus(_fold(x, 16), 0x85EBCA6B, 0)
    x = _times_plus(_fold(x, 13), 0xC2B2AE35, 0)
    return i32(_fold(x, 16))


@inline
def _cos(phase: np.int32) -> np.float32:
    """The cosine within 7e-5, as a polynomial sine of the way to the nearer quarter turn."""
    x = f32(2**22) - abs(f32(np.right_shift(phase, i32(8))))
    y = x * x
    tail = f32(-0.6421003 * 2.0**-66) + y * f32(0.0718504 * 2.0**-110)
    return f32(x * (f32(1.5703169 * 2.0**-22) + y * tail))


@inline
def _phase(turns: float) -> np.int32:
    return i32(i32((turns - np.rint(turns)) * 2.0**31) << 1)


@kernel
def link_keys(seed: np.uint64, links: Ints) -> Keys:
    """64 random bits for each link, by SplitMix64."""
    keys = np.empty(len(links), u64)
    for i in range(len(links)):
        x = seed + u64(links[i]) * u64(0x9E3779B97F4A7C15)
        x = (x ^ (x >> u64(30))) * u64(0xBF58476D1CE4E5B9)
        x = (x ^ (x >> u64(27))) * u64(0x94D049BB133111EB)
        keys[i] = x ^ (x >> u64(31))
    return keys


@kernel
def sum_sinusoids(keys: Keys, cycles: Doubles, bands: Floats, rms: Floats, out: Floats) -> None:
    """Independent real processes out[item, j] of size rms[j], after `cycles` of the largest shift.

    Each has one sinusoid in each of the spectrum's `bands`, with its own frequency and phase.
    The number of bands is a multiple of 4.
    """
    width, total = len(rms), out.size
    flat = out.reshape(total)
    place, rest = np.empty(_LANES, f32), np.empty(_LANES, f32)
    seed, whole = np.empty(_LANES, i32), np.empty(_LANES, i32)
    size, sums = np.empty(_LANES, f32), np.empty(_LANES, f32)
    scramble = np.empty(len(bands), i32)
    shifts = np.empty((len(bands), 3), f32)  # in 2**-22 of the largest
    for band in range(len(bands)):
        scramble[band] = _hash(u32(1), band) | 1
        for term in range(3):
            shifts[band, term] = bands[band, term] * 2.0**22
    norm = f32(np.sqrt(2 / len(bands)))
    for start in range(0, total, _LANES):
        lanes = min(_LANES, total - start)
        filled = 0
        while filled < lanes:
            item, first = divmod(start + filled, width)
            run = min(width - first, lanes - filled)
            low, high = u32(keys[item]), u32(keys[item] >> u64(32))
            # Whole half cycles turn the phase in integers; only the remainder meets float32.
            halves = np.rint(2 * cycles[item])
            item_whole = i32(np.int64(halves) << 9)
            item_rest = f32((cycles[item] - halves / 2) * 2.0**10)
            for j in range(u64(run)):
                lane, process = u64(filled) + j, u64(first) + j
                place[lane] = f32(_hash(low, process)) * f32(2.0**-31)
                seed[lane] = _hash(high, process)
                whole[lane], rest[lane] = item_whole, item_rest
                size[lane] = rms[process] * norm
            filled += run
        sums[:] = 0
        for four in range(0, len(bands), 4):  # four at once keep the vector units busy
            for k in range(lanes):
                lane_sum = sums[k]
                for j in range(4):
                    n = u64(four + j)
                    a, b, c = shifts[n, 0], shifts[n, 1], shifts[n, 2]
                    shift = a + place[k] * (b + place[k] * c)
                    turned = _times_plus(shift, whole[k], shift * rest[k])
                    lane_sum += _cos(_times_plus(seed[k], scramble[n], turned))
                sums[k] = lane_sum
        block = flat[start : start + lanes]
        for k in range(lanes):
            block[k] = sums[k] * size[k]


@kernel
def add_rays(
    keys: Keys,
    cycles: Doubles,
    azimuth: Ints,
    orientation: Ints,
    departure: Doubles,
    departure_step: Ints,
    arrival: Doubles,
    amplitude: Floats,
    tap_start: Ints,
    pattern: Floats,
    position: Ints,
    spacing: Doubles,
    weights: Floats,
    out: Floats,
) -> None:
    """Add equation (36) to `out`.

    `departure` is [2 (cos, sin), ray] and `arrival` [pairing, 2, ray]; `position` is [pair, 2
    (base station, mobile)] and `weights` [pair, polarisation path]. `pattern` is the field gain
    at each angle step, over two turns.
    """
    rays = len(amplitude)
    at_bs, at_ms, moved = np.empty(rays, i32), np.empty(rays, i32), np.empty(rays, i32)
    size, real, imag = np.empty(rays, f32), np.empty(rays, f32), np.empty(rays, f32)
    step = 2 * np.pi / ANGLE_STEPS
    for item in range(len(keys)):
        low, high = u32(keys[item]), u32(keys[item] >> u64(32))
        pairing = u32(_hash(low, -1)) % len(arrival)
        heading = _hash(low, -2) * (np.pi / 2.0**31)
        bs, ms = azimuth[item] * step, orientation[item] * step
        bs_cos, bs_sin = spacing[0] * np.cos(bs), spacing[0] * np.sin(bs)
        ms_cos, ms_sin = spacing[1] * np.cos(ms), spacing[1] * np.sin(ms)
        along, across = cycles[item] * np.cos(heading), cycles[item] * np.sin(heading)
        for r in range(rays):
            cos, sin = arrival[pairing, 0, r], arrival[pairing, 1, r]
            at_bs[r] = _phase(departure[1, r] * bs_cos + departure[0, r] * bs_sin)
            at_ms[r] = _phase(sin * ms_cos + cos * ms_sin)
            moved[r] = _phase(cos * along + sin * across)
        scale = f32(1) / pattern[azimuth[item]]
        for r in range(rays):
            size[r] = amplitude[r] * scale * pattern[u64(azimuth[item] + departure_step[r])]
        for pair in range(len(position)):
            p, q = position[pair, 0], position[pair, 1]
            real[:] = 0
            imag[:] = 0
            for path in range(4):
                weight = weights[pair, path]
                if weight != 0:
                    for r in range(rays):
                        phase = np.add(_hash(high, _times_plus(r, 4, path)), moved[r])
                        phase = _times_plus(p, at_bs[r], _times_plus(q, at_ms[r], phase))
                        real[r] += weight * size[r] * _cos(phase)
                        imag[r] += weight * size[r] * _cos(np.subtract(phase, i32(2**30)))
            for tap in range(len(tap_start) - 1):
                real_sum, imag_sum = f32(0), f32(0)
                for r in range(u64(tap_start[tap]), u64(tap_start[tap + 1])):
                    real_sum += real[r]
                    imag_sum += imag[r]
                out[item, pair, 0, tap] += real_sum
                out[item, pair, 1, tap] += imag_sum


@kernel
def mix(
    source: Floats,
    rows: Ints,
    groups: Ints,
    matrix: Floats,
    triangular: bool,
    entry: Ints,
    out: Floats,
) -> None:
    """Multiply each group of antenna pairs of source[rows[i]] by matrix[entry[i]], into out[i].

    `matrix` is [entry, n, n, 2 (re, im), tap], or has one matrix for all taps. `triangular`
    promises zeros above its diagonal.
    """
    n, width = groups.shape[1], source.shape[3]
    for item in range(len(rows)):
        row, e = u64(rows[item]), u64(entry[item])
        for group in range(len(groups)):
            for i in range(n):
                to = u64(groups[group, i])
                for j in range(i + 1 if triangular else n):
                    of = u64(groups[group, j])
                    a, b = matrix[e, i, j, 0, 0], matrix[e, i, j, 1, 0]
                    for k in range(width):
                        if matrix.shape[4] > 1:
                            a, b = matrix[e, i, j, 0, k], matrix[e, i, j, 1, k]
                        x, y = source[row, of, 0, k], source[row, of, 1, k]
                        real, imag = a * x - b * y, a * y + b * x
                        if j > 0:
                            real, imag = real + out[item, to, 0, k], imag + out[item, to, 1, k]
                        out[item, to, 0, k], out[item, to, 1, k] = real, imag


@kernel
def weigh_rows(table: Floats, rows: Ints, weights: Floats, entry: Ints, out: Floats) -> None:
    """out[i] = weights[entry[i]] @ table[rows[i]], a power that rounding must not make negative."""
    _, terms, tones = table.shape
    for item in range(len(rows)):
        row, e = u64(rows[item]), u64(entry[item])
        for k in range(tones):
            out[item, k] = 0
        for term in range(terms):
            weight = weights[e, term]
            for k in range(tones):
                out[item, k] += weight * table[row, term, k]
        for k in range(tones):
            out[item, k] = abs(out[item, k])


@kernel
def mean_power(h: Floats, out: Floats) -> None:
    """The mean of |h|^2 over antenna pairs, into out[item, tone]."""
    items, pairs, _, tones = h.shape
    share = f32(1 / pairs)
    for item in range(items):
        for k in range(tones):
            out[item, k] = 0
        for pair in range(pairs):
            for k in range(tones):
                x, y = h[item, pair, 0, k], h[item, pair, 1, k]
                out[item, k] += share * (x * x + y * y)


@inline
def _row(origin: np.int32, mask: np.int32, frame: int) -> np.int32:
    """Step round a ring of mask + 1 rows, which starts at a multiple of its length."""
    return i32((origin & ~mask) | ((origin + frame) & mask))


@kernel
def ring_rows(rings: Ints, frame: int, links: Ints) -> Ints:
    """The row that each link reads in this frame; `rings` is [link, 2 (first row, mask)]."""
    rows = np.empty(len(links), i32)
    for i in range(len(links)):
        link = u64(links[i])
        rows[i] = _row(rings[link, 0], rings[link, 1], frame)
    return rows


@kernel
def ring_values(table: Floats, rings: Ints, frame: int, links: Ints) -> Floats:
    """`table[ring_rows(rings, frame, links)]`, for one dimension."""
    values = np.empty(len(links), np.float32)
    for i in range(len(links)):
        link = u64(links[i])
        values[i] = table[u64(_row(rings[link, 0], rings[link, 1], frame))]
    return values
