"""The functions that map one tone's SINR to what a decoder gains from it (EMD 4.3), on arrays.

Each is given as a *deficit* that falls from 1 at zero SINR towards 0: 1 - RBIR, 1 - MMIB, or
exp(-SINR / beta). The effective SINR of equation (38) is the one whose deficit is the mean of
the tones' deficits. Unlike the information itself, a deficit keeps its precision at high SINR.
"""

import math
from fractions import Fraction
from functools import cache, lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from emd16.phyabs._names import choose
from emd16.phyabs.csvfile import DATA, read_table
from emd16.phyabs.schemes import BITS_PER_SYMBOL, Mcs, parse_mcs, parse_modulation

Floats = NDArray[np.float64]

METHODS = ("rbir", "mmib", "eesm")

_INVERSE_REACH_DB, _INVERSE_STEPS = 60, 64  # the inverse table's half width, and steps in a dB

# Table 28: MIB is the sum of weight * J(scale * sqrt(SINR)).
_MIB_TERMS = {
    "qpsk": ((1.0, 2.0),),
    "16qam": ((1 / 2, 0.8), (1 / 4, 2.17), (1 / 4, 0.965)),
    "64qam": ((1 / 3, 1.47), (1 / 3, 0.529), (1 / 3, 0.366)),
}


def deficit(
    sinr: ArrayLike, method: str, mcs_or_modulation: str | Mcs, beta: float | None = None
) -> Floats:
    """1 - RBIR, 1 - MMIB or exp(-sinr / beta) at each linear SINR.

    It falls strictly until it underflows to 0. `beta` is linear, belongs to EESM alone and
    defaults to `eesm_beta`.
    """
    return np.exp(log_deficit(sinr, method, mcs_or_modulation, beta))


def log_deficit(
    sinr: ArrayLike, method: str, mcs_or_modulation: str | Mcs, beta: float | None = None
) -> Floats:
    """The natural logarithm of `deficit`, which never underflows."""
    method, modulation, beta = resolve(method, mcs_or_modulation, beta)
    linear = np.asarray(sinr, dtype=np.float64)
    if not np.all(linear >= 0):
        raise ValueError("a linear SINR must be 0 or more, and not NaN")
    if beta is not None:
        return -linear / beta
    if method == "rbir":
        with np.errstate(divide="ignore"):
            level = 10 * np.log10(linear)
        return np.asarray(-linear * np.exp(np.interp(level, *_rbir_table(modulation))))
    terms = [
        math.log(weight) + log_j_deficit(scale * np.sqrt(linear))
        for weight, scale in _MIB_TERMS[modulation]
    ]
    return np.asarray(np.minimum(np.logaddexp.reduce(terms), 0.0) * (linear > 0))


def sinr_db_at(
    log_of_deficit: ArrayLike, method: str, mcs_or_modulation: str | Mcs, beta: float | None = None
) -> Floats:
    """The inverse of `log_deficit`, in dB; a deficit of 1 gives minus infinity."""
    method, modulation, beta = resolve(method, mcs_or_modulation, beta)
    with np.errstate(divide="ignore"):
        level = 10 * np.log10(np.maximum(-np.asarray(log_of_deficit, dtype=np.float64), 0.0))
    if beta is not None:
        return np.asarray(level + 10 * math.log10(beta))
    # An even grid spares the search that makes np.interp slow on values in no order.
    offsets = _inverse_table(method, modulation)
    place = np.fmin(np.fmax(level + _INVERSE_REACH_DB, 0), 2 * _INVERSE_REACH_DB) * _INVERSE_STEPS
    cell = place.astype(np.intp)
    below = offsets[cell]
    return np.asarray(level + below + (place - cell) * (offsets[cell + 1] - below))


def resolve(
    method: str, mcs_or_modulation: str | Mcs, beta: float | None
) -> tuple[str, str, float | None]:
    """Check a choice of mapping. Returns the method, the modulation, and beta if it is EESM."""
    method = choose(method, METHODS, "mapping method")
    if method == "eesm":
        beta = eesm_beta(mcs_or_modulation) if beta is None else beta
        if not 0 < beta < math.inf:
            raise ValueError(f"beta is linear and must be positive, got {beta}")
    elif beta is not None:
        raise ValueError(f"beta belongs to the method 'eesm', not to {method!r}")
    return method, parse_modulation(mcs_or_modulation), beta


@lru_cache(maxsize=256)
def eesm_beta(mcs: str | Mcs) -> float:
    """EESM's linear beta (equation 66), as calibrated against the bit-level link.

    Between calibrated code rates it is interpolated in dB, and beyond them it is the nearest.
    A modulation alone gets the geometric mean over its calibrated rates.
    """
    rates, betas = zip(*sorted(_calibrated_betas()[parse_modulation(mcs)].items()), strict=True)
    if isinstance(mcs, Mcs) or "/" in mcs:
        rate = float(parse_mcs(mcs).code_rate)
        return float(np.exp(np.interp(rate, np.array(rates, dtype=float), np.log(betas))))
    return float(np.exp(np.mean(np.log(betas))))


def log_j_deficit(x: Floats) -> Floats:
    """ln(1 - J(x)), with J of equation (52) made to rise strictly for every x >= 0.

    As printed, J is negative below 0.03, steps down at 1.6363 and diverges for large x. Here it
    goes as x^2 below 0.3, its branches are blended around their joint, and its exponent goes as
    x^2 above 10. None of this moves it by more than 0.0004.
    """
    low = np.clip(x, 0.3, 1.7363)
    cubic = ((-0.04210661 * low + 0.209252) * low - 0.00640081) * low
    first = np.log1p(-cubic * np.minimum(x / 0.3, 1.0) ** 2)
    high = np.minimum(x, 10.0)
    exponent = ((0.00181492 * high - 0.142675) * high - 0.0822054) * high + 0.0549608
    second = exponent * np.maximum(x / 10, 1.0) ** 2
    blend = np.clip((x - 1.5363) / 0.2, 0.0, 1.0)
    return np.asarray((1 - blend) * first + blend * second)


@cache
def _calibrated_betas() -> dict[str, dict[Fraction, float]]:
    table = read_table(DATA / "eesm_betas.csv", ("mcs", "beta"))
    betas: dict[str, dict[Fraction, float]] = {modulation: {} for modulation in BITS_PER_SYMBOL}
    for name, beta in zip(table.text("mcs"), table.numbers("beta").tolist(), strict=True):
        if (mcs := parse_mcs(name)).repetition == 1:
            betas[mcs.modulation][mcs.code_rate] = beta
    return betas


@cache
def _rbir_table(modulation: str) -> tuple[Floats, Floats]:
    """SINR in dB, and ln(-ln(1 - RBIR) / SINR) there, which levels out at both ends."""
    levels = 2 ** (BITS_PER_SYMBOL[modulation] // 2)
    half_distance_at_0_db = math.sqrt(3 / (levels**2 - 1))  # in standard deviations of the noise
    sinr_db = np.r_[-50:-15:2.5, -15 : 20 * math.log10(12 / half_distance_at_0_db) : 0.25]
    sinr = 10 ** (sinr_db / 10)
    lost = [_pam_equivocation(levels, half_distance_at_0_db * math.sqrt(s)) for s in sinr]
    return sinr_db, np.log(-np.log(np.array(lost) / math.log(levels)) / sinr)


def _pam_equivocation(levels: int, half_distance: float) -> float:
    """H(X|Y) in nats for one axis of a square QAM in unit noise: the integral of equation (39)."""
    points = half_distance * np.arange(1 - levels, levels, 2)
    step = min(0.5, 0.7 / half_distance)
    received = np.arange(step / 2, points[-1] + 8, step)  # the other half is its mirror image
    exponent = -0.5 * (received - points[:, None]) ** 2
    peak = exponent.max(axis=0)
    exponent -= peak
    relative = np.exp(exponent)
    others = np.sort(relative, axis=0)[:-1].sum(axis=0)
    entropy = (1 + others) * np.log1p(others) - (relative * exponent).sum(axis=0)
    return float(2 * step * (np.exp(peak) @ entropy) / (levels * math.sqrt(2 * math.pi)))


@cache
def _inverse_table(method: str, modulation: str) -> Floats:
    """What to add to -ln(deficit) in dB to get the SINR in dB, at even steps of the former."""
    sinr_db = np.arange(-60, 70, 1 / _INVERSE_STEPS)
    level = 10 * np.log10(-log_deficit(10 ** (sinr_db / 10), method, modulation))
    grid = np.arange(2 * _INVERSE_REACH_DB * _INVERSE_STEPS + 2) / _INVERSE_STEPS
    return np.asarray(np.interp(grid - _INVERSE_REACH_DB, level, sinr_db - level))
