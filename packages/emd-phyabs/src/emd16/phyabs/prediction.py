"""From per-tone SINRs to block and packet errors (EMD 4.3, 4.5 and 4.7)."""

import math
import os
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pint
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from emd16.phyabs import _units
from emd16.phyabs._averaging import effective_db
from emd16.phyabs._names import choose
from emd16.phyabs._units import Level, Quantity
from emd16.phyabs.curves import Curves, load_curves
from emd16.phyabs.mapping import Floats, deficit, log_deficit, resolve, sinr_db_at
from emd16.phyabs.schemes import BITS_PER_SYMBOL, Mcs, parse_mcs, parse_modulation

CurveChoice: TypeAlias = str | os.PathLike[str] | Curves | None


def effective_sinr(
    sinr: Level,
    *,
    modulation: str | None = None,
    mcs: str | Mcs | None = None,
    method: str = "rbir",
    dim: str | list[str] | None = None,
    beta: "float | Quantity | None" = None,
    tone_modulations: Sequence[str] | None = None,
) -> Any:
    """The one AWGN SINR that stands for a block's many: EMD section 4.3, equation (38).

    Parameters
    ----------
    sinr : DataArray or Quantity [dB]
        On each tone, after the receiver. A DataArray without units is in dB; one that says
        ``dimensionless`` is linear. A quantity has its tones along the last axis.
    modulation, mcs
        One of them. With repetition R in `mcs`, the tones are cut into R equal runs, one for
        each copy, which are summed (section 4.7). The result is then that of a single copy,
        which is what `bler` takes.
    method
        ``rbir`` (equations 39 and 40), ``mmib`` (51, 52 and Table 28) or ``eesm`` (66).
    dim
        The dimension or dimensions that one block spans; by default ``tone`` or ``frequency``.
        Add ``stream`` for vertical encoding (equation 57). Repetition cuts the first of them.
    beta
        EESM's: a linear number, or a quantity in dB. By default that calibrated for `mcs`, or
        the mean for `modulation`.
    tone_modulations
        For a block that mixes modulations (equation 40): that of each place along the first of
        `dim`. The result is then the SINR at which `modulation` or `mcs` has the same information
        in each bit. EESM and repetition cannot be mixed.

    Returns
    -------
    DataArray or Quantity [dB]
        Of the same kind as `sinr`, without `dim`; between the lowest and the highest tone.

    Examples
    --------
    >>> tones = xr.DataArray([0.0, 5.0, 10.0, 15.0], dims="tone")
    >>> print(f"{float(effective_sinr(tones, modulation='16qam')):.2f}")
    7.30
    """
    scheme = _scheme(modulation, mcs)
    mapping = resolve(method, scheme, _units.linear_beta(beta))
    copies = scheme.repetition if isinstance(scheme, Mcs) else 1
    levels, dims = _with_tones(sinr, dim)
    tones = math.prod(levels.sizes[d] for d in dims)
    if tones % copies:
        raise ValueError(f"{scheme} sends {copies} copies, which {tones} tones cannot hold evenly")
    if tone_modulations is not None:
        if mapping[0] == "eesm" or copies > 1:
            raise ValueError("tone_modulations needs method 'rbir' or 'mmib', and no repetition")
        if isinstance(tone_modulations, str) or len(tone_modulations) != levels.sizes[dims[0]]:
            raise ValueError(f"tone_modulations must list {levels.sizes[dims[0]]} modulations")
        _units.refuse_nan(levels.values, "sinr")

    def reduce(values: Any) -> Any:
        rows = values.reshape(-1, tones)
        if tone_modulations is not None:
            return _mixed_db(rows, tone_modulations, *mapping[:2]).reshape(
                values.shape[: -len(dims)]
            )
        if copies > 1:
            linear = 10 ** (np.clip(rows, -_units.LIMIT_DB, _units.LIMIT_DB) / 10)
            rows = 10 * np.log10(linear.reshape(-1, copies, tones // copies).sum(axis=1))
        effective = effective_db(rows, *mapping) - 10 * math.log10(copies)
        return effective.reshape(values.shape[: -len(dims)])

    result = xr.apply_ufunc(reduce, levels, input_core_dims=[dims])
    if np.isnan(result.values).any():
        _units.refuse_nan(levels.values, "sinr")
    return _units.like(sinr, result, "dB", "effective_sinr")


def mutual_information(sinr: Level, *, modulation: str, method: str = "rbir") -> Any:
    """The information in each coded bit, 0 to 1: RBIR (Table 24) or MIB (Table 28).

    A DataArray gives a DataArray, and a quantity a plain float or array.
    """
    method = choose(method, ("rbir", "mmib"), "measure of information")
    ratio = _units.linear(sinr, "sinr")
    result = ratio.copy(data=np.asarray(1 - deficit(ratio.values, method, modulation)))
    return _units.like(sinr, result, "dimensionless", method)


def bler(sinr: Level, *, mcs: str | Mcs, block_bytes: int, curves: CurveChoice = None) -> Any:
    """The block error rate at an effective SINR, from the AWGN reference curves (EMD 4.3.1.1).

    Parameters
    ----------
    sinr : Quantity or DataArray [dB]
        Es/N0 of each symbol sent. Repetition R in `mcs` adds 10 log10(R) to it.
    mcs
        Such as ``qpsk-3/4``.
    block_bytes
        The information in one FEC block.
    curves
        A name, a CSV file or loaded curves; see `load_curves`.

    Returns
    -------
    A DataArray for a DataArray; a plain float or array for a quantity.
    """
    scheme = parse_mcs(mcs)
    levels = _units.decibels(sinr, "sinr")
    _units.refuse_nan(levels.values, "sinr")
    rates = load_curves(curves).block_error_rate(
        levels.values + 10 * math.log10(scheme.repetition),
        scheme.modulation,
        scheme.code_rate,
        block_bytes,
    )
    return _units.like(sinr, levels.copy(deep=False, data=rates), "dimensionless", "bler")


def packet_error_rate(block_error_rates: xr.DataArray | ArrayLike, *, dim: str = "block") -> Any:
    """The chance that at least one block of a packet fails: EMD section 4.5, equation (88).

    The blocks lie along `dim` of a DataArray, or along the last axis of anything else.
    """
    given = block_error_rates
    data = given.data if isinstance(given, xr.DataArray) else given
    units = given.attrs.get("units", "") if isinstance(given, xr.DataArray) else ""
    quantity = data if isinstance(data, pint.Quantity) else _units.Q(np.asarray(data, float), units)
    values = np.asarray(quantity.m_as("dimensionless"))
    if not np.all((values >= 0) & (values <= 1)):
        raise ValueError("block error rates must be from 0 to 1, and not NaN")
    if isinstance(given, xr.DataArray):
        rates = given.copy(data=values)
    else:
        rates = xr.DataArray(np.atleast_1d(values))
        dim = str(rates.dims[-1])
    _units.require_dims(rates, [dim], "block_error_rates")
    with np.errstate(divide="ignore"):
        result = rates.reduce(lambda p, axis: 0.0 - np.expm1(np.log1p(-p).sum(axis)), dim)
    return _units.like(given, result, "dimensionless", "packet_error_rate")


def _mixed_db(sinr_db: Floats, modulations: Sequence[str], method: str, reference: str) -> Floats:
    """Equation (40) for each row, whose tones fall into equal runs, one for each modulation."""
    names = np.repeat([*map(parse_modulation, modulations)], sinr_db.shape[1] // len(modulations))
    linear = 10 ** (np.clip(sinr_db.astype(np.float64), -_units.LIMIT_DB, _units.LIMIT_DB) / 10)
    lost, bits = np.empty_like(linear), np.array([BITS_PER_SYMBOL[name] for name in names])
    for name in set(names.tolist()):
        lost[:, names == name] = log_deficit(linear[:, names == name], method, name)
    mean = logsumexp(lost, axis=1, b=bits / bits.sum())
    return np.clip(sinr_db_at(mean, method, reference), -_units.LIMIT_DB, _units.LIMIT_DB)


def _scheme(modulation: str | None, mcs: str | Mcs | None) -> str | Mcs:
    if mcs is None:
        if modulation is None:
            raise ValueError("give a modulation, such as '16qam', or an mcs, such as '16qam-1/2'")
        return parse_mcs(modulation) if "/" in str(modulation) else parse_modulation(modulation)
    if modulation is not None and parse_modulation(modulation) != parse_modulation(mcs):
        raise ValueError(f"the modulation {modulation!r} is not that of the mcs {str(mcs)!r}")
    return parse_mcs(mcs)


def _with_tones(sinr: Level, dim: str | list[str] | None) -> tuple[xr.DataArray, list[str]]:
    levels = _units.decibels(sinr, "sinr")
    if not isinstance(sinr, xr.DataArray):
        if dim not in (None, "tone"):
            raise ValueError(f"a quantity has no dimension {dim!r}; its last axis holds the tones")
        levels = xr.DataArray(np.atleast_1d(levels.values))
    if not isinstance(sinr, xr.DataArray) or (dim is None and levels.ndim == 1):
        dim = str(levels.dims[-1])
    return levels, _units.tone_dims(levels, dim, "sinr")
