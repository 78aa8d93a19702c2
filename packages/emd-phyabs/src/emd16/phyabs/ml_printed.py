"""The EMD's two models of the ML receiver as printed, faults included; `ml` selects them."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfc

from emd16.phyabs.csvfile import DATA, read_table
from emd16.phyabs.mapping import Floats, log_j_deficit, sinr_db_at
from emd16.phyabs.schemes import Mcs

_SQUARED_DISTANCE = {"qpsk": 2.0, "16qam": 4 / 10, "64qam": 4 / 42}
_TINY = 1e-30

# Tables 30 and 31: (a, b, c) by lambda_min up to and above 8 dB, then by condition number.
_MMIB_SCALES = {
    "16qam": (
        ((0.48, 0.27, 0.69), (0.40, 0.21, 0.56), (0.32, 0.13, 0.37)),
        ((0.35, 0.43, 0.59), (0.37, 0.33, 100), (0.42, 0.11, 100)),
    ),
    "64qam": (
        ((0.23, 0.16, 0.59), (0.12, 0.12, 0.38), (0.08, 0.07, 0.17)),
        ((0.20, 0.21, 0.62), (0.22, 0.13, 100), (0.24, 0.08, 100)),
    ),
}


def mmib_sinr(gram: NDArray[np.float32], modulation: str) -> Floats:
    """Equations (58) to (64), as an equivalent SINR [n, 2, tone] from `gram` [n, 4, tone].

    The EMD does not say how the channel is scaled. It is taken as 4 H^H H / noise, which agrees
    with J(2 sqrt(SINR)) in Table 28.
    """
    scaled = 4 * gram.astype(np.float64)
    g00, g11, cross = scaled[:, 0], scaled[:, 1], np.hypot(scaled[:, 2], scaled[:, 3])
    # Equation (62), with the eigenvalues and p_a written out in the entries of H^H H.
    means = np.sort([g00, g11, np.maximum(g00 + g11 - 2 * cross, 0)], axis=0)
    if modulation == "qpsk":
        arguments = np.sqrt(means[:2]) * np.array([0.85, 1.19])[:, None, None]
    else:
        smallest_db, condition = _spread(scaled)
        row, column = (smallest_db > 8).astype(int), np.digitize(condition, (10, 100), right=True)
        scales = np.array(_MMIB_SCALES[modulation])[row, column]
        arguments = np.sqrt(means) * np.moveaxis(scales, -1, 0)
    lost = np.logaddexp.reduce(log_j_deficit(arguments)) - math.log(len(arguments))
    sinr = 10 ** (sinr_db_at(lost, "mmib", modulation) / 10)
    return np.stack([sinr, sinr], axis=1)


def rbir_sinr(gram: NDArray[np.float32], mcs: Mcs, vertical: bool) -> Floats:
    """Equations (42) to (47), as an equivalent SINR [n, 2, tone] from `gram` [n, 4, tone]."""
    plain = Mcs(mcs.modulation, mcs.code_rate).name
    if plain not in _tables_26_and_27():
        raise ValueError(
            f"the ML model 'printed-rbir' has no parameters for {mcs}; EMD Table 26 covers "
            f"{', '.join(_tables_26_and_27())}"
        )
    entries = gram.astype(np.float64)
    smallest_db, condition = _spread(entries)
    row, column = np.digitize(condition, (10, 100)), np.digitize(smallest_db, (-10, 8), right=True)
    parameters = np.moveaxis(_tables_26_and_27()[plain][row, column], -1, 1)
    gamma_db = 10 * np.log10(np.maximum(_SQUARED_DISTANCE[mcs.modulation] * entries[:, :2], _TINY))
    grid_db, means, variances = _table_25()
    mean = parameters[:, :2] * np.interp(gamma_db, grid_db, means)
    variance = (2 if mcs.modulation == "64qam" else 1) * np.interp(gamma_db, grid_db, variances)
    lost = _nats_lost(mean, variance) / (mcs.bits_per_symbol * math.log(2))
    if vertical:
        p1 = parameters[:, 2]
        lost[:] = (p1 * lost[:, 0] + (1 - p1) * lost[:, 1])[:, None]
    return 10 ** (sinr_db_at(np.log(np.clip(lost, _TINY, 1)), "rbir", mcs) / 10)


def _nats_lost(mean: Floats, variance: Floats) -> Floats:
    """J of equation (42)."""
    eta, reach = mean / np.sqrt(variance), np.sqrt(3 * variance)
    density = np.exp(-(eta**2) / 2) / math.sqrt(2 * math.pi)
    j_a = np.sqrt(variance) * (density - eta / 2 * erfc(eta / math.sqrt(2)))
    centre, above, below = np.logaddexp(0, [-mean, -mean - reach, -mean + reach])
    j_b = 2 / 3 * centre + (above + below) / 6
    return np.asarray(np.where(j_b <= 0.65, j_a, j_b))


def _spread(gram: Floats) -> tuple[Floats, Floats]:
    """The smaller eigenvalue in dB, and the condition number."""
    middle = (gram[:, 0] + gram[:, 1]) / 2
    radius = np.sqrt(((gram[:, 0] - gram[:, 1]) / 2) ** 2 + gram[:, 2] ** 2 + gram[:, 3] ** 2)
    smallest = np.maximum(middle - radius, _TINY)
    return 10 * np.log10(smallest), (middle + radius) / smallest


@cache
def _table_25() -> tuple[Floats, Floats, Floats]:
    table = read_table(DATA / "table_25.csv")
    return table.numbers("gamma_db"), table.numbers("llr_mean"), table.numbers("llr_variance")


@cache
def _tables_26_and_27() -> dict[str, Floats]:
    """For each MCS, (a1, a2, p1) by bin of condition number, then by bin of lambda_min."""
    table = read_table(DATA / "tables_26_27.csv")
    values = np.column_stack([table.numbers(name) for name in ("a1", "a2", "p1")])
    return dict(zip(table.text("mcs")[::9], values.reshape(-1, 3, 3, 3), strict=True))
