"""The distance in dB between link results and the AWGN curve that should predict them."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import ndtri

from emd16.phyabs._names import choose
from emd16.phyabs._units import Q, Quantity
from emd16.phyabs.combining import chase_combine, incremental_redundancy
from emd16.phyabs.curves import Curves, load_curves
from emd16.phyabs.link.simulation import error_rates
from emd16.phyabs.mapping import METHODS, Floats
from emd16.phyabs.prediction import CurveChoice, bler, effective_sinr
from emd16.phyabs.schemes import MOTHER_RATE, Mcs, parse_mcs

_TARGET_BLER = 0.1
_USABLE_BLER = (0.005, 0.7)
_FEWEST_BLOCKS = 20  # rows with fewer cannot show an error rate of 10 %, and are pooled
_POOL_BLOCKS = 200
_CURVE_DB = np.arange(-30, 50, 0.02)
_BETAS_DB = np.arange(-10.0, 31.0, 2.0)


def compare(
    results: xr.Dataset,
    *,
    method: str = "rbir",
    beta: "float | Quantity | None" = None,
    curves: CurveChoice = None,
) -> xr.Dataset:
    """How far each channel's measured curve lies from the AWGN curve, at 10 % BLER.

    A point's error is its effective SINR less the SNR at which the AWGN curve has the point's
    BLER. A channel's is interpolated to 10 % between its points from 0.5 % to 70 %, or is that of
    the nearest. It is positive where the abstraction is optimistic.

    Parameters
    ----------
    results
        Link results, from `measure` or `read_results`. Rows of fewer than 20 blocks are pooled in
        order of effective SINR, as one channel: they show the mean error, but not its spread.
    method, beta
        As for `effective_sinr`.
    curves
        As for `bler`.

    Returns
    -------
    Dataset
        ``error`` over ``channel`` and its ``mean_error`` and ``rms_error``, all in dB;
        ``effective_sinr``, ``bler`` and its interval over ``point``; ``awgn_bler`` over ``snr``.
    """
    if not (isinstance(results, xr.Dataset) and "sinr" in results and "harq" in results.attrs):
        raise TypeError("results must be link results, from measure or read_results")
    if "ml_model" in results.dims:
        raise ValueError("choose one ML model first, as in results.sel(ml_model='bit-information')")
    method, reference = choose(method, METHODS, "mapping method"), load_curves(curves)
    effective, mcs = _effective(results, method, beta, reference)
    awgn = bler(Q(_CURVE_DB, "dB"), mcs=mcs, block_bytes=results.block_bytes, curves=reference)
    labels, effective, blocks, errors = _pool_small_rows(
        results.channel.values, effective, results.blocks.values, results.errors.values
    )
    measured = errors / blocks
    usable = (measured >= _USABLE_BLER[0]) & (measured <= _USABLE_BLER[1])
    if not usable.any():
        raise ValueError(
            "no point has a block error rate from 0.5 % to 70 %, so the error at 10 % is unknown"
        )
    distance = effective - np.interp(-measured, -awgn, _CURVE_DB)
    channels = list(dict.fromkeys(labels[usable].tolist()))
    error = np.array(
        [
            _at_target(measured[own], distance[own])
            for own in (usable & (labels == label) for label in channels)
        ]
    )
    decibels = {"units": "dB"}
    return (
        error_rates("point", blocks, errors)
        .assign(
            effective_sinr=("point", effective, decibels),
            awgn_bler=("snr", awgn, {"units": "dimensionless"}),
            error=("channel", error, decibels),
            mean_error=((), error.mean(), decibels),
            rms_error=((), math.sqrt(np.mean(error**2)), decibels),
        )
        .assign_coords(snr=("snr", _CURVE_DB.copy(), decibels), channel=channels)
        .assign_attrs(results.attrs, method=method)
    )


def fit_beta(results: xr.Dataset, *, curves: CurveChoice = None) -> float:
    """The linear beta of EESM (EMD equation 66) for which `compare` finds the least rms error."""
    from scipy.optimize import minimize_scalar

    reference = load_curves(curves)

    def rms_error(beta_db: float) -> float:
        beta = 10 ** (beta_db / 10)
        return float(compare(results, method="eesm", beta=beta, curves=reference).rms_error)

    coarse = np.array([rms_error(beta_db) for beta_db in _BETAS_DB])
    best = int(coarse.argmin())
    if np.ptp(coarse) < 0.05:
        raise ValueError("these results say nothing about beta: their tones have equal SINRs")
    if best in (0, len(coarse) - 1):
        raise ValueError(
            f"no beta from 0.1 to 1000 fits {results.mcs} at {results.block_bytes} bytes: the "
            f"error is still {coarse[best]:.1f} dB rms. Are the MCS, size and curves right?"
        )
    fit = minimize_scalar(
        rms_error, bounds=_BETAS_DB[[best - 1, best + 1]], options={"xatol": 2e-3}
    )
    return float(10 ** (fit.x / 10))


def _effective(
    results: xr.Dataset, method: str, beta: "float | Quantity | None", curves: Curves
) -> tuple[Floats, Mcs]:
    """Each point's effective SINR after all transmissions, and the MCS of the curve for it."""
    mcs, transmissions = parse_mcs(results.mcs), results.sizes["transmission"]
    if results.harq == "ir":
        combined = incremental_redundancy(
            results.sinr,
            mcs=mcs,
            block_bytes=results.block_bytes,
            method=method,
            beta=beta,
            curves=curves,
        )
        lowered = replace(mcs, code_rate=max(mcs.code_rate / transmissions, MOTHER_RATE))
        return combined.effective_sinr.isel(transmission=-1).values, lowered
    sinr = chase_combine(results.sinr) if transmissions > 1 else results.sinr
    return effective_sinr(sinr.isel(transmission=-1), mcs=mcs, method=method, beta=beta).values, mcs


def _pool_small_rows(
    labels: Floats, effective: Floats, blocks: Floats, errors: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    if np.median(blocks) >= _FEWEST_BLOCKS:
        return labels, effective, blocks, errors
    order = np.argsort(effective)
    _, pool = np.unique((np.cumsum(blocks[order]) - 1) // _POOL_BLOCKS, return_inverse=True)
    sent, failed, weighted = (
        np.bincount(pool, values[order]).astype(np.float64)
        for values in (blocks, errors, effective * blocks)
    )
    return np.full(len(sent), "pooled"), weighted / sent, sent, failed


def _at_target(measured: Floats, distance: Floats) -> float:
    order = np.argsort(measured)
    return float(np.interp(ndtri(_TARGET_BLER), ndtri(measured[order]), distance[order]))
