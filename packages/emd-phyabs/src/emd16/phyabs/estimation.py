"""Channel-estimation error (EMD 4.4.7): MSE = a Es + b sigma^2 / B, with Table 32, on arrays."""

import math

import numpy as np
from numpy.typing import ArrayLike

from emd16.phyabs._names import choose
from emd16.phyabs.mapping import Floats

# (a, b) for mean SNRs of -3 to 5, 5 to 20 and 20 to 30 dB, by STC zone, profile and km/h.
# The first a of the last two rows is printed as "0039" and "0.54".
_TABLE_32 = {
    (False, "ped-b", 3): ((0.027, 0.1), (8.7e-4, 0.19), (7.5e-5, 0.26)),
    (False, "veh-a", 30): ((0.019, 0.1), (1.6e-3, 0.17), (1.5e-4, 0.30)),
    (False, "veh-a", 120): ((0.03, 0.1), (2.1e-3, 0.23), (1.7e-4, 0.38)),
    (True, "ped-b", 3): ((0.05, 0.16), (1.9e-3, 0.34), (1.7e-4, 0.47)),
    (True, "veh-a", 30): ((0.039, 0.158), (3e-3, 0.29), (0.45e-3, 0.52)),
    (True, "veh-a", 120): ((0.054, 0.157), (5e-3, 0.38), (0.66e-3, 0.71)),
}


def estimation_coefficients(
    profile: str, speed_m_s: float, stc: bool, mean_snr: ArrayLike, pilot_boost: float = 1.0
) -> tuple[Floats, Floats]:
    """Table 32's interpolation error a, and its noise gain b over the pilot boost B.

    The noise on each antenna becomes ``a * Es + (1 + b) * sigma^2`` (equation 79), where
    `mean_snr` is Es / sigma^2, linear, of any shape. `stc` selects the two-antenna pilot pattern.

    Of a row's three filters, the one with the least error is taken. They change over within
    2 dB of the printed 5 and 20 dB, and unlike there the SINR does not step down.
    """
    filters = np.array(_row(profile, speed_m_s, stc)) / (1.0, pilot_boost)
    snr = np.asarray(mean_snr, dtype=np.float64)
    if not np.all(snr >= 0):
        raise ValueError("the mean SNR is linear: it must be 0 or more, and not NaN")
    best = np.argmin(snr[..., None] * filters[:, 0] + filters[:, 1], axis=-1)
    return filters[best, 0], filters[best, 1]


def _row(profile: str, speed_m_s: float, stc: bool) -> tuple[tuple[float, float], ...]:
    covered = "EMD Table 32 covers ped-b at 3 km/h and veh-a at 30 and 120 km/h"
    try:
        profile = choose(profile, ("ped-b", "veh-a"), "profile")
    except ValueError:
        raise ValueError(f"no channel-estimation model for {profile!r}: {covered}") from None
    for (zone, name, km_h), row in _TABLE_32.items():
        if (zone, name) == (stc, profile) and math.isclose(speed_m_s * 3.6, km_h, rel_tol=0.01):
            return row
    raise ValueError(
        f"no channel-estimation model for {profile} at {speed_m_s * 3.6:g} km/h: {covered}"
    )
