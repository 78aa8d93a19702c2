"""Channel-estimation error (EMD 4.4.7): MSE = a Es + b sigma^2 / B."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import reduce
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from emd16.phyabs import _units
from emd16.phyabs._names import choose
from emd16.phyabs._units import Level, Quantity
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


@dataclass(frozen=True)
class ChannelEstimation:
    """A channel estimator, by the error that it leaves: EMD section 4.4.7, equation (78).

    Parameters
    ----------
    filters
        Pairs (a, b), both linear, as in a row of Table 32: a filter's interpolation error and its
        noise gain. At each mean SNR the filter with the least error serves. Table 32's change
        over within 2 dB of the printed 5 and 20 dB, and unlike there the SINR does not step down.
    pilot_boost : Quantity [dB]
        B, the pilots' power over the data's; none by default.

    Examples
    --------
    >>> print(ChannelEstimation([(0.01, 0.25)]).mean_square_error(100, 1))
    1.25
    """

    filters: Sequence[Sequence[float]]
    _: KW_ONLY
    pilot_boost: "Quantity | None" = None
    _boost: float = field(init=False, repr=False)

    def __post_init__(self) -> None:
        try:
            pairs = np.array(self.filters, dtype=np.float64, ndmin=2)
        except (TypeError, ValueError):
            pairs = np.empty(0)
        if pairs.shape[1:] != (2,) or not (pairs.size and np.all((pairs >= 0) & (pairs < np.inf))):
            raise ValueError(
                f"filters must be pairs (a, b) of finite numbers, 0 or more, got {self.filters!r}; "
                "ChannelEstimation.table_32 gives the EMD's"
            )
        object.__setattr__(self, "filters", tuple(map(tuple, pairs.tolist())))
        object.__setattr__(self, "_boost", _linear_boost(self.pilot_boost))

    @classmethod
    def table_32(
        cls,
        profile: str,
        *,
        speed: Quantity,
        stc: bool = False,
        pilot_boost: "Quantity | None" = None,
    ) -> Self:
        """The PUSC estimator of Table 32: ``ped-b`` at 3 km/h, or ``veh-a`` at 30 or 120 km/h.

        `stc` selects the pilot pattern of two-antenna zones.
        """
        filters = _row(profile, _units.scalar(speed, "m/s", "speed"), bool(stc))
        return cls(filters, pilot_boost=pilot_boost)

    @classmethod
    def fit(cls, snr: Level, mse: Level, *, pilot_boost: "Quantity | None" = None) -> Self:
        """The one filter that fits an estimator's measured error by least squares (4.4.7.3).

        Parameters
        ----------
        snr : Quantity or DataArray [dB]
            Two or more mean SNRs of the data, Es / sigma^2.
        mse : Quantity or DataArray [dB or dimensionless]
            The mean square error at each, over the channel's mean power Es.
        pilot_boost
            That with which it was measured.
        """
        from scipy.optimize import nnls

        ratio, error = _units.linear(snr, "snr").values, _units.linear(mse, "mse").values
        if ratio.ndim != 1 or ratio.shape != error.shape or len(set(ratio)) < 2 or not ratio.all():
            raise ValueError("a fit needs a list of two or more different SNRs, and an mse at each")
        noise = 1 / (ratio * _linear_boost(pilot_boost))
        pair, _ = nnls(np.column_stack([np.ones(len(noise)), noise]), error)
        return cls([pair.tolist()], pilot_boost=pilot_boost)

    def mean_square_error(self, signal: ArrayLike, noise: ArrayLike) -> Floats:
        """Equation (78), from the mean linear powers of the signal and of all that disturbs it."""
        wanted, rest = np.asarray(signal, np.float64), np.asarray(noise, np.float64)
        if not (np.all(wanted >= 0) and np.all(rest >= 0)):
            raise ValueError("signal and noise are linear powers: 0 or more, and not NaN")
        errors = (a * wanted + b / self._boost * rest for a, b in self.filters)
        return np.asarray(reduce(np.minimum, errors))


def _linear_boost(pilot_boost: "Quantity | None") -> float:
    level = 0.0 if pilot_boost is None else _units.scalar_db(pilot_boost, "pilot_boost")
    if abs(level) > _units.LIMIT_DB:
        raise ValueError(f"pilot_boost must be a finite level, got {pilot_boost}")
    return 10 ** (level / 10)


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
