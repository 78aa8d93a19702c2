"""The maximum-likelihood receiver of two streams (EMD 4.3.1.3 and 4.3.2.3), on arrays.

An ML receiver has no SINR of its own. Each model here gives the SINR at which an AWGN channel
would carry the same information, so that every mapping and HARQ rule applies unchanged.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from emd16.phyabs import _jit, ml_printed
from emd16.phyabs._names import choose
from emd16.phyabs.csvfile import DATA
from emd16.phyabs.schemes import Mcs, parse_mcs, parse_modulation

Singles = NDArray[np.float32]

ML_MODELS = ("bit-information", "symbol-information", "printed-mmib", "printed-rbir")
"""The first is the default. The two printed models are faulty: neither rises steadily with SNR,
and ``printed-rbir`` misses the true information by several dB."""

# The axes of data/ml_loss.npz, which `python validation/ml_models.py --rebuild` computes:
# the stream's own SNR, the other stream's over it, and the sine of the angle between them.
OWN_SNR_DB = np.arange(-20.0, 41.0, 2.0)
OTHER_OVER_OWN_DB = np.arange(-30.0, 31.0, 3.0)
SINE = np.linspace(0.0, 1.0, 16)

_DB_PER_OCTAVE = 10 * np.log10(2)
_F = np.float32
_OWN_SCALE, _OWN_ZERO, _OWN_TOP = _F(_DB_PER_OCTAVE / 2), _F(10), _F(len(OWN_SNR_DB) - 1.001)
_RATIO_SCALE, _RATIO_ZERO = _F(_DB_PER_OCTAVE / 3), _F(10)
_RATIO_TOP, _SINE_TOP = _F(len(OTHER_OVER_OWN_DB) - 1.001), _F(len(SINE) - 1.001)
_RATIO_STRIDE, _OWN_STRIDE = len(SINE), len(SINE) * len(OTHER_OVER_OWN_DB)
_TINY = _F(1e-18)


def equivalent_sinr(
    gram: Singles, mcs: str | Mcs, model: str = ML_MODELS[0], *, vertical: bool = True
) -> Singles:
    """The linear AWGN SINR that gives each stream the information which an ML model predicts.

    Parameters
    ----------
    gram : [n, 4, tone]
        H^H H / noise for unit-power symbols: g00, g11, Re g01 and Im g01. It must be finite.
    mcs
        That of both streams. A modulation is enough, except for ``printed-rbir``.
    model
        ``bit-information`` and ``symbol-information`` read the true MMIB or RBIR of each stream
        from a table, as a mean over the phase of g01. ``printed-mmib`` is equations (58) to
        (64) and ``printed-rbir`` equations (42) to (47).
    vertical
        Whether one codeword spans both streams. The printed models then give both the same
        value, and ``printed-mmib`` exists for no other case. The tables serve either way.

    Returns
    -------
    [n, 2, tone]
    """
    model = choose(model, ML_MODELS, "ML model")
    gram = np.ascontiguousarray(gram, dtype=np.float32)
    if gram.ndim != 3 or gram.shape[1] != 4:
        raise ValueError(f"gram must have the shape [n, 4, tone], got {gram.shape}")
    if model == "printed-rbir":
        return ml_printed.rbir_sinr(gram, parse_mcs(mcs), vertical).astype(np.float32)
    if model == "printed-mmib":
        if not vertical:
            raise ValueError("the ML model 'printed-mmib' exists for vertical encoding only")
        return ml_printed.mmib_sinr(gram, parse_modulation(mcs)).astype(np.float32)
    sinr = np.empty((gram.shape[0], 2, gram.shape[2]), dtype=np.float32)
    _look_up(gram, _octaves_lost(model, parse_modulation(mcs)), sinr)
    return sinr


@cache
def _octaves_lost(model: str, modulation: str) -> Singles:
    with np.load(DATA / "ml_loss.npz") as tables:
        hundredths_of_db = tables[f"{model}-{modulation}"]
    return np.asarray(hundredths_of_db.ravel() / (100 * _DB_PER_OCTAVE), dtype=np.float32)


@_jit.inline
def _log2(x: np.float32) -> np.float32:
    """Within 0.001, and unlike the library's it vectorises."""
    bits = _F(x).view(np.int32)
    m = _F(bits & 0x7FFFFF) * _F(2**-23)
    return _F(bits) * _F(2**-23) - _F(127) + m * (_F(1) - m) * (_F(0.4228) - _F(0.1563) * m)


@_jit.inline
def _exp2(x: np.float32) -> np.float32:
    """Within 0.02 %, and exact at whole numbers."""
    m = x - np.floor(x)
    octaves = x + _F(127) - m * (_F(1) - m) * (_F(0.3045) + _F(0.0782) * m)
    return np.int32(octaves * _F(2**23)).view(np.float32)


@_jit.inline
def _between(low: np.float32, high: np.float32, share: np.float32) -> np.float32:
    return low + share * (high - low)


@_jit.inline
def _along_sine(table: Singles, cell: int, share: np.float32) -> np.float32:
    return _between(table[np.uint32(cell)], table[np.uint32(cell + 1)], share)


@_jit.kernel
def _look_up(gram: Singles, lost: Singles, sinr: Singles) -> None:
    tones, last = gram.shape[2], len(lost) - _OWN_STRIDE - _RATIO_STRIDE - 2
    x, y, z = np.empty(tones, _F), np.empty(tones, _F), np.empty(tones, _F)
    octaves, mmse = np.empty(tones, _F), np.empty(tones, _F)
    cells = np.empty(tones, np.int32)
    for n in range(gram.shape[0]):
        for stream in range(2):
            # The passes before and after the look-up vectorise because they are apart from it.
            for t in range(tones):
                own, other = max(gram[n, stream, t], _TINY), max(gram[n, 1 - stream, t], _TINY)
                cross = gram[n, 2, t] * gram[n, 2, t] + gram[n, 3, t] * gram[n, 3, t]
                sine2 = _F(1) - cross / (own * other)
                sine2 = sine2 if sine2 > _F(1e-6) else _F(0)  # less is rounding
                mmse[t] = own * (_F(1) + other * sine2) / (_F(1) + other)
                u = min(max(_log2(own) * _OWN_SCALE + _OWN_ZERO, _F(0)), _OWN_TOP)
                v = min(max(_log2(other / own) * _RATIO_SCALE + _RATIO_ZERO, _F(0)), _RATIO_TOP)
                w = np.sqrt(sine2) * _SINE_TOP
                i, j, k = np.floor(u), np.floor(v), np.floor(w)
                x[t], y[t], z[t] = u - i, v - j, w - k
                cells[t] = np.int32(i * _F(_OWN_STRIDE) + j * _F(_RATIO_STRIDE) + k)
            for t in range(tones):
                low = min(max(int(cells[t]), 0), last)  # whatever a NaN has made of it
                high = low + _OWN_STRIDE
                weaker = _between(
                    _along_sine(lost, low, z[t]), _along_sine(lost, low + _RATIO_STRIDE, z[t]), y[t]
                )
                stronger = _between(
                    _along_sine(lost, high, z[t]),
                    _along_sine(lost, high + _RATIO_STRIDE, z[t]),
                    y[t],
                )
                octaves[t] = _between(weaker, stronger, x[t])
            for t in range(tones):
                # Beyond the table's edges the MMSE receiver is the better estimate.
                alone = gram[n, stream, t]
                sinr[n, stream, t] = min(max(alone * _exp2(-octaves[t]), mmse[t]), alone)
