"""Antenna arrays and their correlation: EMD equations (27) to (30), appendices A, B and D."""

import dataclasses
import numbers

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from emd16.channel._arguments import Quantity, choice, count, scalar


@dataclasses.dataclass(frozen=True)
class AntennaArray:
    """A uniform linear array at either end of a link.

    Parameters
    ----------
    antennas : int
        The number of ports.
    spacing : float
        Between neighbouring positions, in wavelengths.
    polarisation : {"vertical", "cross"}
        A cross-polarised array has two ports at each position. At the base station they slant by
        +45 and -45 degrees, and alternate. At the mobile the vertical ports come first, then the
        horizontal ones (appendix B).
    gain_imbalance : Quantity [dB], optional
        The gain of the second antenna over the first (appendix D, for two antennas).
    coupling : Quantity [dB], optional
        The power that leaks from each antenna into the other, at most 0 dB (appendix D).
    """

    antennas: int
    spacing: float
    polarisation: str = "vertical"
    gain_imbalance: Quantity | None = None
    coupling: Quantity | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "antennas", count("antennas", self.antennas))
        polarisation = choice("polarisation", self.polarisation, ("vertical", "cross"))
        object.__setattr__(self, "polarisation", polarisation)
        if not (isinstance(self.spacing, numbers.Real) and 0 < float(self.spacing) < np.inf):
            raise ValueError(
                f"spacing must be a positive number of wavelengths, got {self.spacing!r}"
            )
        if polarisation == "cross" and self.antennas % 2:
            raise ValueError(
                f"a cross-polarised array needs an even number of antennas, got {self.antennas}"
            )
        if port_matrix(self) is not None and self.antennas != 2:
            raise ValueError(
                f"gain imbalance and coupling are defined for 2 antennas, got {self.antennas}"
            )


def polarisations(array: AntennaArray) -> int:
    """The number of ports at each position."""
    return 2 if array.polarisation == "cross" else 1


def port_matrix(array: AntennaArray) -> NDArray[np.float64] | None:
    """Appendix D's matrix from ideal antennas to real ones, or None if they are ideal."""
    if array.gain_imbalance is None and array.coupling is None:
        return None
    a, c = 1.0, 0.0
    if array.gain_imbalance is not None:
        a = 10 ** (scalar("gain_imbalance", array.gain_imbalance, "dB") / 10)
    if array.coupling is not None:
        c = 10 ** (scalar("coupling", array.coupling, "dB") / 10)
    if c > 1:
        raise ValueError(f"coupling must be at most 0 dB, got {array.coupling}")
    return np.asarray(np.sqrt(np.array([[1, c], [c, 1]]) / (c + 1)) @ np.diag([1, np.sqrt(a)]))


def polarisation_weights(bs: AntennaArray, ms: AntennaArray, leakage: float) -> NDArray[np.float64]:
    """How each pair of polarisations sees the four paths vv, vh, hv and hh: [bs, ms, path].

    The paths fade independently with unit power, and the strongest pair has unit power.
    """
    at_bs = np.array([[1, 1], [1, -1]] if bs.polarisation == "cross" else [[1, 0]])
    at_ms = np.eye(2)[: polarisations(ms)]
    paths = np.sqrt([[1, leakage], [leakage, 1]])
    weights = np.einsum("bx,xy,my->bmxy", at_bs, paths, at_ms).reshape(len(at_bs), len(at_ms), 4)
    return np.asarray(weights / np.linalg.norm(weights, axis=-1).max())


def laplacian_correlation(
    positions: int, spacing: float, angle: NDArray[np.float64], spread: float
) -> NDArray[np.complex128]:
    """Equation (27) for each mean `angle` in radians, by its Bessel series: [..., p, q]."""
    from scipy.special import jv

    x = 2 * np.pi * spacing * np.arange(positions)
    last = int(x[-1] + 6 * np.cbrt(x[-1])) + 20
    order = np.arange(-last, last + 1)
    terms = jv(order[:, None], x) / (1 + (order[:, None] * spread) ** 2 / 2)
    # Horner's rule in exp(j angle) spares a table of angles by orders.
    turn = np.exp(1j * angle)[..., None]
    by_lag = np.zeros((*angle.shape, positions), complex)
    for term in terms[::-1]:
        by_lag *= turn
        by_lag += term
    by_lag *= np.exp(-1j * last * angle)[..., None]
    lag = np.subtract.outer(np.arange(positions), np.arange(positions))
    matrix = by_lag[..., np.abs(lag)]
    return np.where(lag >= 0, matrix, matrix.conj())


def spatial_correlation(
    antennas: int, *, spacing: float, angle: Quantity, angle_spread: Quantity
) -> xr.DataArray:
    """The correlation E[h_p h_q*] across a linear array, EMD equations (27) and (28).

    Parameters
    ----------
    antennas : int
        The number of positions.
    spacing : float
        In wavelengths.
    angle, angle_spread : Quantity [angle]
        The mean, from broadside, and the rms spread of a Laplacian power profile.

    Returns
    -------
    DataArray, complex, (p, q)
    """
    array = AntennaArray(antennas, spacing)
    mean = np.array(scalar("angle", angle, "rad"))
    spread = scalar("angle_spread", angle_spread, "rad", ge=0)
    matrix = laplacian_correlation(array.antennas, array.spacing, mean, spread)
    return xr.DataArray(matrix, dims=("p", "q"), name="correlation", attrs={"units": "1"})
