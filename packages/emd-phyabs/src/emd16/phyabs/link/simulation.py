"""Measuring the block error rate of the bit-level link."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from emd16.phyabs import _units
from emd16.phyabs._arguments import Seed, count, generator
from emd16.phyabs.link.chain import Chain
from emd16.phyabs.link.fading import as_response, scattered
from emd16.phyabs.schemes import Mcs

_SNR_LIMIT_DB = 100


def simulate(
    mcs: str | Mcs,
    *,
    block_bytes: int,
    snr: _units.Level,
    blocks: int = 10_000,
    target_errors: int | None = 1000,
    channel: xr.DataArray | xr.Dataset | None = None,
    receiver: str = "mrc",
    transmissions: int = 1,
    harq: str = "chase",
    iterations: int = 8,
    seed: Seed = None,
) -> xr.Dataset:
    """Encode, send and decode random blocks, and count those that fail.

    Parameters
    ----------
    mcs
        Such as ``"16qam-1/2"``, ``"64qam-205/256"`` or ``"qpsk-1/2-rep4"``.
    block_bytes
        The information size, one of the code's 17.
    snr : Quantity [dB]
        Es/N0: the energy of a symbol, summed over the transmit antennas, over the noise at one
        receive antenna. The channel's gain multiplies it. One value or a list, within ±100 dB.
    blocks, target_errors
        A point ends after `blocks`, or with the batch in which `target_errors` have failed.
        With ``target_errors=None`` all blocks are sent.
    channel
        A complex frequency response over any of link, rx, tx, time and frequency; None is AWGN.
        Each block takes a random link and time and is scattered over all the tones.
    receiver
        ``"mrc"`` (one transmit antenna), ``"alamouti"`` (two), ``"mmse"`` (a stream on each, all
        of one block) or ``"ml"`` (two streams). The receiver knows the channel.
    transmissions, harq
        Every block is sent this many times, at successive time steps, and then decoded once.
        ``"chase"`` repeats the symbols; ``"ir"`` sends subpackets 0, 1, 2, 3, 0...
    iterations
        The decoder's most.

    Returns
    -------
    Dataset over snr
        ``bler``, its 95 % Clopper-Pearson interval ``bler_low`` to ``bler_high``, ``blocks`` and
        ``errors``.
    """
    response = None if channel is None else as_response(channel)
    chain = Chain(
        mcs,
        block_bytes,
        receiver=receiver,
        tx=1 if response is None else response.shape[-1],
        transmissions=transmissions,
        harq=harq,
        iterations=iterations,
    )
    blocks = count(blocks, "blocks")
    target = blocks if target_errors is None else count(target_errors, "target_errors")
    snr_db = _decibels(snr)
    counts = []
    for point, level in enumerate(snr_db):
        rng = generator(seed, point)
        fading = chain.awgn if response is None else scattered(response, chain, rng)
        counts.append(chain.measure(level, fading, blocks, target, rng))
    results = error_rates("snr", *np.transpose(counts))
    return results.assign_coords(snr=("snr", snr_db, {"units": "dB"})).assign_attrs(
        mcs=chain.mcs.name,
        block_bytes=chain.block_bytes,
        receiver=chain.receiver,
        transmissions=chain.transmissions,
        harq=chain.harq,
        iterations=chain.iterations,
    )


def error_rates(dim: str, blocks: ArrayLike, errors: ArrayLike) -> xr.Dataset:
    """The counts along `dim`, with their ratio and its 95 % Clopper-Pearson interval."""
    n, k = np.asarray(blocks, np.int64), np.asarray(errors, np.int64)
    variables = {
        "bler": k / n,
        "bler_low": np.where(k > 0, betaincinv(np.maximum(k, 1), n - k + 1, 0.025), 0.0),
        "bler_high": np.where(k < n, betaincinv(k + 1, np.maximum(n - k, 1), 0.975), 1.0),
        "blocks": n,
        "errors": k,
    }
    return xr.Dataset(
        {name: (dim, values, {"units": "dimensionless"}) for name, values in variables.items()}
    )


def _decibels(snr: _units.Level) -> list[float]:
    snr_db = np.atleast_1d(_units.decibels(snr, "snr").values).astype(np.float64)
    if snr_db.ndim != 1 or snr_db.size == 0 or not (np.abs(snr_db) <= _SNR_LIMIT_DB).all():
        raise ValueError(
            f"snr must be one value or a list, within ±{_SNR_LIMIT_DB} dB and not NaN, got {snr_db}"
        )
    return list(snr_db.tolist())
