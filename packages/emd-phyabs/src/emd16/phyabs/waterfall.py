"""One curve of block error rate against SNR, drawn through measured points.

A curve is kept as its *margin* z, where BLER = Q(z). Against SNR in dB a code's margin is nearly
a straight line, which is why EMD equation (54) fits, so straight pieces join the points and
carry on beyond them.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from emd16.phyabs.mapping import Floats

_LOWEST_MARGIN, _HIGHEST_MARGIN = -9.0, 12.0  # error rates of 1 - 1e-19 and 1e-33
_CHANCE_IN_SIGMAS = 4.5
# A rate given as 0 or 1 without a count is taken to rest on this many blocks.
_ASSUMED_BLOCKS = 10_000


class Waterfall(NamedTuple):
    """The corners of a curve; both arrays rise."""

    snr_db: Floats
    margin: Floats


def fit_waterfall(snr_db: Floats, bler: Floats, blocks: Floats | None, label: str) -> Waterfall:
    """The falling curve through points in any order, each measured on `blocks` blocks if known.

    Neighbours that rise by no more than chance are pooled. Any other rise is refused, in a
    message that begins with `label`.
    """
    order = np.argsort(snr_db, kind="stable")
    snr_db, bler = snr_db[order], bler[order]
    counts = np.full(len(bler), float(_ASSUMED_BLOCKS)) if blocks is None else blocks[order]
    _refuse_a_rise(snr_db, bler, None if blocks is None else counts, label)
    snr_db, bler, counts = _pool(snr_db, bler, counts)
    inside = (bler > 0) & (bler < 1)
    if len(bler) < 2 or not inside.any():
        raise ValueError(
            f"{label} needs at least two points with different error rates, "
            "one of them above 0 and below 1"
        )
    x, z = snr_db[inside], -ndtri(bler[inside])
    # Points with every block lost, or none, only bound the curve.
    lost = (snr_db[0], min(ndtri(0.5 / counts[0]), z[0] - 0.01)) if bler[0] == 1 else None
    clean = (snr_db[-1], max(-ndtri(0.5 / counts[-1]), z[-1] + 0.01)) if bler[-1] == 0 else None
    if lost and (len(x) < 2 or z[0] + _slope(x[:3], z[:3]) * (lost[0] - x[0]) > lost[1]):
        x, z = np.r_[lost[0], x], np.r_[lost[1], z]
    if clean and (len(x) < 2 or z[-1] + _slope(x[-3:], z[-3:]) * (clean[0] - x[-1]) < clean[1]):
        x, z = np.r_[x, clean[0]], np.r_[z, clean[1]]
    lowest, highest = min(_LOWEST_MARGIN, z[0] - 1), max(_HIGHEST_MARGIN, z[-1] + 1)
    first = x[0] + (lowest - z[0]) / _slope(x[:3], z[:3])
    last = x[-1] + (highest - z[-1]) / _slope(x[-3:], z[-3:])
    return Waterfall(np.concatenate([[first], x, [last]]), np.concatenate([[lowest], z, [highest]]))


def mix_waterfalls(weighted: list[tuple[Waterfall, float]]) -> Waterfall:
    """The curve that needs, for each error rate, the weighted mean of the curves' SNRs."""
    if len(weighted) == 1:
        return weighted[0][0]
    margin = np.unique(np.concatenate([curve.margin for curve, _ in weighted]))
    needed = [weight * np.interp(margin, curve.margin, curve.snr_db) for curve, weight in weighted]
    return Waterfall(np.sum(needed, axis=0), margin)


def _slope(x: Floats, z: Floats) -> float:
    return float((z[-1] - z[0]) / (x[-1] - x[0]))


def _refuse_a_rise(snr_db: Floats, bler: Floats, blocks: Floats | None, label: str) -> None:
    rise = bler - bler[:, None]  # from the point of each row to that of each column
    chance: Floats | float = 0.0
    if blocks is not None:
        errors = bler * blocks
        pooled = (errors + errors[:, None]) / (blocks + blocks[:, None])
        spread = np.sqrt(pooled * (1 - pooled) * (1 / blocks + 1 / blocks[:, None]))
        chance = _CHANCE_IN_SIGMAS * spread
    for i, j in np.argwhere((rise > chance) & (snr_db >= snr_db[:, None]))[:1]:
        raise ValueError(
            f"{label} is not monotonic: its block error rate goes from {bler[i]:.3g} at "
            f"{snr_db[i]:g} dB up to {bler[j]:.3g} at {snr_db[j]:g} dB"
            + ("" if blocks is not None else ". If that is chance, give blocks and errors")
        )


def _pool(snr_db: Floats, bler: Floats, blocks: Floats) -> tuple[Floats, Floats, Floats]:
    """Merge neighbours until the rate falls strictly (isotonic regression)."""
    kept: list[tuple[float, float, float]] = []
    for x, p, n in zip(snr_db.tolist(), bler.tolist(), blocks.tolist(), strict=True):
        while kept and (p >= kept[-1][1] or x <= kept[-1][0]):
            x0, p0, n0 = kept.pop()
            if p == p0 and p in (0, 1) and x > x0:  # of a level end, the innermost point counts
                x, n = (x, n) if p == 1 else (x0, n0)
            else:
                x, p, n = x0 + (x - x0) * n / (n + n0), p0 + (p - p0) * n / (n + n0), n + n0
        kept.append((x, p, n))
    snr_db, bler, blocks = np.array(kept).T
    return snr_db, bler, blocks
