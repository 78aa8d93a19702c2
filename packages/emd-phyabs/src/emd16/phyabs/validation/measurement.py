"""Decoding real blocks over fading channels, each around the SNR at which 10 % of them fail."""

import math

import numpy as np
import xarray as xr

from emd16.phyabs._arguments import Seed, count, generator
from emd16.phyabs._units import Q
from emd16.phyabs.link.chain import Chain
from emd16.phyabs.link.decoder import LANES
from emd16.phyabs.link.detectors import TRANSMIT_ANTENNAS
from emd16.phyabs.link.fading import multipath
from emd16.phyabs.link.qam import Symbols
from emd16.phyabs.link.simulation import error_rates
from emd16.phyabs.ml import ML_MODELS
from emd16.phyabs.reception import Reception
from emd16.phyabs.schemes import TABLE_1, Mcs, fec_blocks, parse_mcs

_TONES_HZ = 10_937.5 * np.arange(-420, 420)  # those in use in 10 MHz (EMD Table 3)
_SEARCH_DB = (-25.0, 55.0)
_HIGHEST_BLER, _LOWEST_BLER = 0.2, 0.05


def measure(
    mcs: str | Mcs,
    *,
    block_bytes: int | None = None,
    profile: str = "ped-b",
    receiver: str = "mrc",
    rx: int = 2,
    transmissions: int = 1,
    harq: str = "chase",
    channels: int = 10,
    blocks: int = 1000,
    seed: Seed = None,
) -> xr.Dataset:
    """Link results over frozen fading channels: real errors, and the abstraction's SINRs.

    In each channel the block's symbols keep one random scattering over the 840 tones of 10 MHz.
    A retransmission takes the same tones and fades independently.

    Parameters
    ----------
    mcs, receiver, transmissions, harq
        As for `link.simulate`. MMSE has two streams.
    block_bytes
        By default the MCS's largest block in 802.16e, and 60 for other code rates.
    profile, rx
        As for `link.multipath`.
    channels
        How many to draw. Each is measured at SNRs from above 20 % BLER to below 5 %.
    blocks
        The most at one SNR; a point also ends when a tenth of this number have failed.

    Returns
    -------
    Dataset
        Link results. With the ML receiver, ``sinr`` also has the dimension ``ml_model``.
    """
    chain = Chain(
        mcs,
        usual_block_bytes(mcs) if block_bytes is None else block_bytes,
        receiver=receiver,
        tx=TRANSMIT_ANTENNAS.get(str(receiver).strip().lower(), 2),
        transmissions=transmissions,
        harq=harq,
    )
    if chain.receiver == "mmse" and count(rx, "rx") < 2:
        raise ValueError("the MMSE receiver needs two receive antennas to separate two streams")
    blocks = count(blocks, "blocks", 100)
    points, responses = [], []
    for channel in range(count(channels, "channels")):
        rng = generator(seed, channel)
        response = _draw(chain, profile, rx, rng)
        found = _around_ten_percent(chain, response, blocks, rng)
        points += [(channel, snr_db, *counts) for snr_db, counts in sorted(found.items())]
        responses += [response] * len(found)
    labels, snr_db, sent, errors = (np.array(column) for column in zip(*points, strict=True))
    h = xr.DataArray(np.array(responses), dims=("point", "transmission", "use", "rx", "tx"))
    snr = xr.DataArray(snr_db, dims="point", attrs={"units": "dB"})
    return (
        error_rates("point", sent, errors)
        .assign(sinr=_tone_sinr(chain, Reception(h, snr=snr)), snr=snr)
        .assign_coords(channel=("point", labels))
        .assign_attrs(mcs=chain.mcs.name, block_bytes=chain.block_bytes, harq=chain.harq)
    )


def usual_block_bytes(mcs: str | Mcs) -> int:
    """The largest block that 802.16e gives an MCS, or 60 bytes where it has no rule."""
    scheme = parse_mcs(mcs)
    return (
        max(fec_blocks(scheme, 60)) if Mcs(scheme.modulation, scheme.code_rate) in TABLE_1 else 60
    )


def _draw(chain: Chain, profile: str, rx: int, rng: np.random.Generator) -> Symbols:
    """One channel, shaped (transmission, repetition x use, rx, tx)."""
    hertz = np.resize(rng.permutation(_TONES_HZ), chain.mcs.repetition * chain.uses)
    response = multipath(
        profile,
        frequency=Q(hertz, "Hz"),
        rx=rx,
        tx=chain.tx,
        times=chain.transmissions,
        seed=int(rng.integers(2**63)),
    )
    return response.isel(link=0).transpose("time", "frequency", "rx", "tx").values


def _around_ten_percent(
    chain: Chain, response: Symbols, blocks: int, rng: np.random.Generator
) -> dict[float, tuple[int, int]]:
    """Blocks and errors by SNR. The search uses the decoder alone, and no prediction."""
    frozen = list(response.reshape(chain.sendings, chain.uses, *response.shape[2:], 1))
    step = 8 / math.sqrt(8 * chain.block_bytes)
    low, high = _SEARCH_DB
    while high - low > 2 * step:
        middle = (low + high) / 2
        _, errors = chain.measure(middle, lambda _: frozen, LANES, LANES, rng)
        low, high = (middle, high) if errors > 0.1 * LANES else (low, middle)

    found: dict[float, tuple[int, int]] = {}

    def bler(snr_db: float) -> float:
        if snr_db not in found:
            found[snr_db] = chain.measure(snr_db, lambda _: frozen, blocks, blocks // 10, rng)
        sent, errors = found[snr_db]
        return errors / sent

    low = high = (low + high) / 2
    while bler(low) < _HIGHEST_BLER and low > _SEARCH_DB[0]:
        low -= step
    while bler(high) > _LOWEST_BLER and high < _SEARCH_DB[1]:
        high += step
    return found


def _tone_sinr(chain: Chain, reception: Reception) -> xr.DataArray:
    """The abstraction's SINR of each symbol, with the repetitions one after the other."""
    if chain.receiver == "ml":
        sinr = xr.concat([reception.ml(chain.mcs, model=name) for name in ML_MODELS], "ml_model")
    elif chain.receiver == "mmse":
        sinr = reception.mmse()
    else:
        single = reception.mrc() if chain.receiver == "mrc" else reception.alamouti()
        sinr = single.expand_dims(stream=chain.tx)
    sinr = sinr.transpose(..., "point", "transmission", "use", "stream")
    symbols = math.ceil(chain.coded_bits / chain.mcs.bits_per_symbol)
    copies = sinr.values.reshape(*sinr.shape[:-2], chain.mcs.repetition, -1)[..., :symbols]
    return xr.DataArray(
        copies.reshape(*sinr.shape[:-2], -1),
        coords={"ml_model": list(ML_MODELS)} if chain.receiver == "ml" else None,
        dims=(*sinr.dims[:-2], "tone"),
        attrs={"units": "dB"},
    )
