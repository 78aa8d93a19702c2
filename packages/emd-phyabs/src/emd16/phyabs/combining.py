"""What a receiver gains by keeping failed transmissions (EMD 4.6)."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import xarray as xr

from emd16.phyabs import _units
from emd16.phyabs._units import Quantity
from emd16.phyabs.curves import load_curves
from emd16.phyabs.mapping import Floats, log_deficit, resolve, sinr_db_at
from emd16.phyabs.prediction import CurveChoice, effective_sinr
from emd16.phyabs.schemes import MOTHER_RATE, Mcs, parse_mcs


def chase_combine(sinr: xr.DataArray, *, dim: str = "transmission") -> xr.DataArray:
    """Each tone's SINR after one, two, ... transmissions: EMD equations (89) and (90).

    `sinr` is in dB, and so is the result: the running sum along `dim` in linear scale, for
    `effective_sinr`. Its last entry is also the rule for repetition (section 4.7).
    """
    ratio = _units.linear(sinr, "sinr")
    _units.require_dims(ratio, [dim], "sinr")
    total = ratio.copy(data=np.cumsum(ratio.values, axis=ratio.get_axis_num(dim)))
    combined: xr.DataArray = _units.like(sinr, _units.to_decibels(total), "dB", "sinr")
    return combined


def incremental_redundancy(
    sinr: xr.DataArray,
    *,
    mcs: str | Mcs,
    block_bytes: int,
    method: str = "rbir",
    dim: str | list[str] | None = None,
    beta: "float | Quantity | None" = None,
    curves: CurveChoice = None,
) -> xr.Dataset:
    """A block's prospects after each transmission of new parity: EMD equations (91) to (95).

    Every transmission is as long as the first and has its modulation. Each goes on where the last
    one ended in the rate-1/3 codeword, and starts again at its end.

    Parameters
    ----------
    sinr : DataArray [dB]
        Over ``transmission`` and the tones.
    mcs
        That of the first transmission.
    block_bytes, curves
        As for `bler`. The curves must reach down to the code rates that arise.
    method, dim, beta
        As for `effective_sinr`. EESM's beta follows the code rate unless it is given.

    Returns
    -------
    Dataset
        ``effective_sinr`` in dB, ``bler`` and ``code_rate``, over ``transmission``. With
        repetition the SINR is that of a single copy, as from `effective_sinr`.
    """
    first, reference = parse_mcs(mcs), load_curves(curves)
    levels = _units.with_plain_coords(_units.decibels(sinr, "sinr"))
    _units.require_dims(levels, ["transmission"], "sinr")
    dims = _units.tone_dims(levels.isel(transmission=0), dim, "sinr")
    rates = [
        max(first.code_rate / (k + 1), MOTHER_RATE) for k in range(levels.sizes["transmission"])
    ]
    gain_db = 10 * math.log10(first.repetition)
    combined, errors = [], []
    for count, rate in enumerate(rates, 1):
        mapping = resolve(method, Mcs(first.modulation, rate), _units.linear_beta(beta))
        each = effective_sinr(levels, mcs=first, method=method, dim=dims, beta=mapping[2])
        each = each.transpose("transmission", ...)
        sent = each.values[:count] + gain_db
        combined.append(_accumulate(list(sent), first.code_rate, *mapping))
        errors.append(reference.block_error_rate(combined[-1], first.modulation, rate, block_bytes))
    return xr.Dataset(
        {
            "effective_sinr": (each.dims, np.array(combined) - gain_db, {"units": "dB"}),
            "bler": (each.dims, np.array(errors), {"units": "dimensionless"}),
            "code_rate": ("transmission", np.array(rates, float), {"units": "dimensionless"}),
        },
        coords=each.coords,
    ).transpose(*(d for d in levels.dims if d not in dims))


def _accumulate(
    sent_db: Sequence[Floats], rate: Fraction, method: str, modulation: str, beta: float | None
) -> Floats:
    """Equation (92), applied to each transmission's effective SINR in turn.

    With EESM's deficit in place of 1 - MI, it is equation (95).
    """
    held_db, length = sent_db[0], 1 / rate  # lengths are in coded bits for each information bit
    held = length
    for latest_db in sent_db[1:]:
        new = min(length, 1 / MOTHER_RATE - held)
        repeated = length - new
        old, latest = 10 ** (held_db / 10), 10 ** (latest_db / 10)
        parts = [
            math.log(bits / (held + new)) + log_deficit(sinr, method, modulation, beta)
            for bits, sinr in ((held - repeated, old), (new, latest), (repeated, old + latest))
            if bits
        ]
        held_db = sinr_db_at(np.logaddexp.reduce(parts), method, modulation, beta)
        held_db, held = np.clip(held_db, -_units.LIMIT_DB, _units.LIMIT_DB), held + new
    return held_db
