"""The distributions of EMD section 10, each as a function of uniform draws `u`."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def exponential(u: Floats, mean: float) -> Floats:
    """Exponential values."""
    return -mean * np.log(u)


def lognormal(u: Floats, mu: float, sigma: float, low: float = 0, high: float = np.inf) -> Floats:
    """Lognormal values, as if those outside `low` to `high` were discarded and drawn again."""
    from scipy.special import ndtr, ndtri

    with np.errstate(divide="ignore"):
        first, last = ndtr((np.log([low, high]) - mu) / sigma)
    return np.asarray(np.exp(mu + sigma * ndtri(first + u * (last - first))))


def lognormal_with(u: Floats, mean: float, deviation: float) -> Floats:
    """Lognormal values with this mean and standard deviation."""
    variance = np.log1p((deviation / mean) ** 2)
    return lognormal(u, np.log(mean) - variance / 2, np.sqrt(variance))


def pareto(u: Floats, alpha: float, k: float, m: float, *, redraw: bool = False) -> Floats:
    """Pareto values from `k`. Those above `m` become `m`, or with `redraw` are drawn again."""
    above = (k / m) ** alpha if redraw else 0.0
    return np.asarray(np.minimum(k * (above + u * (1 - above)) ** (-1 / alpha), m))


def laplace(u: Floats, scale: float, limit: float) -> Floats:
    """Laplacian values, truncated to plus or minus `limit`."""
    signed = 2 * u - 1
    return np.asarray(
        np.copysign(scale * np.log(1 + np.abs(signed) * np.expm1(-limit / scale)), signed)
    )


def extreme(u: Floats, a: float, b: float) -> Floats:
    """Largest extreme values, rounded down (Table 41)."""
    return np.asarray(np.floor(a - b * np.log(-np.log(u))))


def weibull(u: Floats, shape: float, scale: float) -> Floats:
    """Weibull values."""
    return np.asarray(scale * (-np.log(u)) ** (1 / shape))


def cauchy(u: Floats, median: float, ninetieth: float) -> Floats:
    """Cauchy values with this median and 90th percentile."""
    scale = (ninetieth - median) / np.tan(0.4 * np.pi)
    return np.asarray(median + scale * np.tan(np.pi * (u - 0.5)))
