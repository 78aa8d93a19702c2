"""Measuring AWGN reference curves, with the SNR points placed along each waterfall."""

import json
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from fractions import Fraction

import numpy as np
import xarray as xr
from scipy.special import ndtri

from emd16.phyabs._arguments import Seed, generator
from emd16.phyabs.link.chain import Chain
from emd16.phyabs.link.decoder import LANES
from emd16.phyabs.link.simulation import error_rates
from emd16.phyabs.schemes import BITS_PER_SYMBOL, Mcs, parse_mcs
from emd16.phyabs.waterfall import fit_waterfall

_RATES = ("1/3", "3/8", "5/12", "1/2", "7/12", "2/3", "3/4", "5/6", "15/16")
SCHEMES = tuple(Mcs(name, Fraction(rate)) for name in BITS_PER_SYMBOL for rate in _RATES)
"""The schemes of the shipped curves."""

_GRID_DB = 0.05
_TOP_BLER = 0.98
_WIDEST_DB = 30


@dataclass(frozen=True)
class Effort:
    """A point ends at `target_errors`, `blocks` or `information_bits`, a curve at `lowest_bler`.

    The defaults made the shipped curves.
    """

    target_errors: int = 400
    blocks: int = 30_000
    information_bits: int | None = 9_600_000
    lowest_bler: float = 0.002

    def __post_init__(self) -> None:
        if not 0 < self.lowest_bler < 1:
            raise ValueError(f"lowest_bler must lie between 0 and 1, got {self.lowest_bler}")


def awgn_curve(chain: Chain, effort: Effort, seed: Seed) -> xr.Dataset:
    """The error rates over snr, from nearly 1 down to below `effort.lowest_bler`.

    The random stream depends on the seed, the MCS and the size alone, so a curve comes out the
    same whichever others are made with it.
    """
    mcs, bits = chain.mcs, 8 * chain.block_bytes
    rng = generator(seed, mcs.bits_per_symbol, *mcs.code_rate.as_integer_ratio(), bits)
    blocks = effort.blocks
    if effort.information_bits:
        blocks = min(blocks, effort.information_bits // bits)
    counts: dict[int, tuple[int, int]] = {}

    def bler(place: int) -> float:
        if place not in counts:
            snr_db = place * _GRID_DB
            counts[place] = chain.measure(snr_db, chain.awgn, blocks, effort.target_errors, rng)
        sent, errors = counts[place]
        return errors / sent

    # A waterfall's width falls with the square root of the block's length.
    step = max(round(4 / math.sqrt(bits) / _GRID_DB), 2)
    shannon_db = 10 * math.log10((2 ** float(mcs.efficiency * mcs.repetition) - 1) / mcs.repetition)
    start = round(shannon_db / _GRID_DB)
    reach = round(_WIDEST_DB / _GRID_DB)
    top = start
    while top < start + reach:
        if chain.measure((top + 2 * step) * _GRID_DB, chain.awgn, LANES, LANES, rng)[1] < LANES:
            break
        top += 2 * step
    place = top
    while bler(top) < _TOP_BLER and top > start - reach:
        top -= step
    while (previous := bler(place)) > effort.lowest_bler and place < start + 2 * reach:
        place += step
        if previous / 2 < bler(place) < 0.15:  # an error floor: lengthen the stride
            step = math.ceil(1.5 * step)

    places = sorted(counts)
    snr_db = np.round(np.array(places) * _GRID_DB, 2)
    results = error_rates("snr", *np.transpose([counts[place] for place in places]))
    return results.assign_coords(snr=("snr", snr_db, {"units": "dB"})).assign_attrs(
        mcs=mcs.name, block_bytes=chain.block_bytes
    )


def snr_at(curve: xr.Dataset, bler: float) -> float | None:
    """The SNR in dB at which a measured curve falls to `bler`, if its points reach that far."""
    rates = curve.bler.values
    inside = rates[(rates > 0) & (rates < 1)]
    if len(set(inside)) < 2 or not max(rates.min(), 1 / curve.blocks.values.max()) <= bler:
        return None
    fitted = fit_waterfall(curve.snr.values, rates, curve.blocks.values, f"{curve.mcs}'s curve")
    return float(np.interp(-ndtri(bler), fitted.margin, fitted.snr_db))


def curves_csv(curves: Iterable[xr.Dataset]) -> str:
    """The text of a file that `load_curves` reads."""
    lines = ["modulation,code_rate,block_bytes,snr_db,blocks,errors"]
    for curve in curves:
        mcs = parse_mcs(curve.mcs)
        combined_db = curve.snr.values + 10 * math.log10(mcs.repetition)
        lines += [
            f"{mcs.modulation},{mcs.code_rate},{curve.block_bytes},{snr_db:.2f},{blocks},{errors}"
            for snr_db, blocks, errors in zip(
                combined_db, curve.blocks.values, curve.errors.values, strict=True
            )
        ]
    return "\n".join(lines) + "\n"


def settings_json(effort: Effort, iterations: int, seed: int) -> str:
    """The record of how a file of curves was made."""
    settings = {
        "made_by": "emd-phyabs curves",
        "code": "IEEE 802.16e convolutional turbo code, subpacket 0, no bit interleaver",
        "coded_bits": "information bits / code rate, rounded up; random bits fill the last symbol",
        "snr_db": "Es/N0 over AWGN",
        "demapper": "log-MAP",
        "decoder": "max-log-MAP, extrinsic information scaled by 3/4, early stopping",
        "iterations": iterations,
        "seed": seed,
        **asdict(effort),
    }
    return json.dumps(settings, indent=2) + "\n"
