"""The power amplifier: its distortion, and the power that it may send (EMD appendices J and M)."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from emd16.phyabs import _units
from emd16.phyabs._arguments import Seed, count, generator
from emd16.phyabs._units import Level, Q, Quantity
from emd16.phyabs.mapping import Floats
from emd16.phyabs.schemes import BITS_PER_SYMBOL, parse_modulation

_OVERSAMPLING = 8
_BACKOFF_RANGE_DB = (-20.0, 80.0)
_EVM_PERCENTILE = 10


def ofdm_symbols(
    modulation: str = "qpsk",
    *,
    tones: int = 840,
    subcarrier_spacing: "Quantity | str" = "10.9375 kHz",
    symbols: int = 100,
    seed: Seed = 0,
) -> xr.DataArray:
    """Random QAM over (``symbol``, ``frequency``), on `tones` tones around an empty DC tone.

    The defaults are the reference transmission of Table 66: PUSC over the whole 10 MHz.
    """
    tones, symbols = count(tones, "tones", 2), count(symbols, "symbols")
    if (spacing := _units.scalar(subcarrier_spacing, "Hz", "subcarrier_spacing")) <= 0:
        raise ValueError(f"subcarrier_spacing must be positive, got {subcarrier_spacing}")
    size = 2 ** (BITS_PER_SYMBOL[parse_modulation(modulation)] // 2)
    levels = np.arange(1 - size, size, 2) / math.sqrt(2 * (size**2 - 1) / 3)
    real, imaginary = generator(seed).choice(levels, (2, symbols, tones))
    index = np.arange(tones) - tones // 2
    hertz = (index + (index >= 0)) * spacing
    return xr.DataArray(
        real + 1j * imaginary,
        {"frequency": ("frequency", hertz, {"units": "Hz"})},
        ("symbol", "frequency"),
        attrs={"units": "dimensionless"},
    )


@dataclass(frozen=True)
class Amplifier:
    """Rapp's amplifier, equation (111), under the FCC mask of Table 68.

    Parameters
    ----------
    saturation : Quantity [power]
        The most that it can put out, C^2.
    smoothness
        s: 2 by default, 30 for a linearised amplifier.
    bandwidth : Quantity [frequency]
        Of the channel, from whose edges the mask is measured.

    Notes
    -----
    The methods take OFDM `symbols` like those of `ofdm_symbols`, which is their default. Give the
    tones that other users hold as zeros, since the error counts there too; mark tones that only
    lower the peaks with a boolean coordinate ``reserved``. The transmit filter is taken as ideal,
    so all emission outside the channel is the amplifier's.

    Where a mode can be sent in several ways, such as on different subchannels, give them along a
    dimension ``case``. The EVM is then their 10th percentile, as appendix J asks; the power is
    their mean, the mask margin their least, and the spectrum has that dimension too.
    """

    saturation: Quantity
    _: KW_ONLY
    smoothness: float = 2.0
    bandwidth: "Quantity | str" = "10 MHz"

    def __post_init__(self) -> None:
        watts = _units.scalar(self.saturation, "W", "saturation")
        sizes = watts, self.smoothness, _units.scalar(self.bandwidth, "Hz", "bandwidth")
        if not all(0 < size < math.inf for size in sizes):
            raise ValueError(f"saturation, smoothness and bandwidth must be positive, got {self}")

    def amplify(self, amplitude: ArrayLike) -> NDArray[Any]:
        """Equation (111) on complex samples, in units of the saturation amplitude C."""
        x, order = np.asarray(amplitude), 2 * self.smoothness
        larger, smaller = np.maximum(abs(x), 1.0), np.minimum(abs(x), 1.0)  # so as not to overflow
        return np.asarray(x / (larger * (1 + (smaller / larger) ** order) ** (1 / order)))

    def measure(self, backoff: Level, *, symbols: xr.DataArray | None = None) -> xr.Dataset:
        """What comes out at each input `backoff`: saturation over mean input power, in dB.

        Returns
        -------
        Dataset
            ``power`` (dBm), the part that is correlated with the data; ``evm`` (dB), that power
            over the error's on the data tones; ``mask_margin`` (dB), negative where the mask is
            broken; and ``spectrum`` (dBm in each tone's width) over ``frequency``.
        """
        levels = np.atleast_1d(_units.decibels(backoff, "backoff").values).astype(float)
        if levels.ndim > 1 or not levels.size or not np.all(abs(levels) <= _units.LIMIT_DB):
            raise ValueError(f"backoff must be one finite level or a list of them, got {backoff}")
        signal = _Signal(symbols, self.bandwidth)
        points = [self._drive(signal, level) for level in levels]
        sweep = xr.concat(points, "backoff")
        return sweep if np.ndim(backoff) else points[0]

    def highest_power(self, *, evm: Quantity, symbols: xr.DataArray | None = None) -> xr.Dataset:
        """`measure` at the least back-off that meets both `evm` and the mask.

        The attribute ``limited_by`` is ``evm``, ``mask``, or ``saturation`` if neither binds.
        """
        signal, needed = _Signal(symbols, self.bandwidth), _units.evm_db(evm)

        def fault(backoff_db: float) -> str | None:
            point = self._drive(signal, backoff_db)
            return "evm" if point.evm < needed else "mask" if point.mask_margin < 0 else None

        hard, gentle = _BACKOFF_RANGE_DB
        if broken := fault(gentle):
            raise ValueError(f"even {gentle:g} dB of back-off does not meet the {broken} limit")
        if not (limit := fault(hard)):
            gentle = hard
        while gentle - hard > 0.005:
            middle = (hard + gentle) / 2
            if broken := fault(middle):
                hard, limit = middle, broken
            else:
                gentle = middle
        return self._drive(signal, gentle).assign_attrs(limited_by=limit or "saturation")

    def calibrated(
        self, power: Quantity, *, evm: Quantity, symbols: xr.DataArray | None = None
    ) -> "Amplifier":
        """This amplifier with the least saturation at which it can send `power` (appendix J)."""
        wanted, needed = float(Q(power).m_as("dBm")), _units.evm_db(evm)
        if not math.isfinite(wanted):
            raise ValueError(f"power must be positive and finite, got {power}")
        signal = _Signal(symbols, self.bandwidth)
        own = Q(self.saturation).m_as("dBm")
        hard, gentle = _BACKOFF_RANGE_DB
        saturation = None
        while gentle - hard > 0.005:
            middle = (hard + gentle) / 2
            point = self._drive(signal, middle)
            scale = wanted - float(point.power)  # power and emissions scale with the saturation
            if point.evm >= needed and point.mask_margin >= scale:
                gentle, saturation = middle, own + scale
            else:
                hard = middle
        if saturation is None:
            raise ValueError(f"no amplifier sends {power} with an EVM of {evm} within the mask")
        return replace(self, saturation=Q(saturation, "dBm"))

    def _drive(self, signal: "_Signal", backoff_db: float) -> xr.Dataset:
        saturation_mw, bandwidth = Q(self.saturation).m_as("mW"), Q(self.bandwidth).m_as("Hz")
        powers, errors, spectra = [], [], []
        for waveform, data in zip(signal.waveform, signal.data, strict=True):
            output = self.amplify(waveform * 10 ** (-backoff_db / 20))
            tones = np.fft.fft(output, norm="forward") * math.sqrt(saturation_mw)
            received = tones[:, signal.data_bins]
            linear_part = data * np.vdot(data, received) / np.vdot(data, data)
            powers.append(_symbol_power(linear_part))
            errors.append(_symbol_power(received - linear_part))
            spectra.append(np.fft.fftshift(np.mean(abs(tones) ** 2, axis=0)))
        evm = np.percentile(_db(powers) - _db(errors), _EVM_PERCENTILE)
        margin = min(_mask_margin(signal.hertz, each, bandwidth) for each in spectra)
        spectrum = xr.Variable(("case", "frequency"), _db(spectra), {"units": "dBm"})
        return xr.Dataset(
            {
                "power": ((), _db(np.mean(powers)), {"units": "dBm"}),
                "evm": ((), evm, {"units": "dB"}),
                "mask_margin": ((), margin, {"units": "dB"}),
                "spectrum": spectrum if signal.has_cases else spectrum[0],
            },
            {
                "backoff": ((), backoff_db, {"units": "dB"}),
                "frequency": ("frequency", signal.hertz, {"units": "Hz"}),
            },
        )


class _Signal:
    """OFDM symbols as oversampled waveforms of unit power, (case, symbol, sample)."""

    def __init__(self, symbols: xr.DataArray | None, bandwidth: "Quantity | str") -> None:
        symbols = ofdm_symbols() if symbols is None else symbols
        _units.require_dims(symbols, ["symbol", "frequency"], "symbols")
        if others := set(symbols.dims) - {"case", "symbol", "frequency"}:
            raise ValueError(
                f"symbols has the dimension {others.pop()!r}; allowed are case, symbol, frequency"
            )
        self.has_cases = "case" in symbols.dims
        symbols = symbols.transpose(..., "symbol", "frequency")
        hertz, width = _units.frequency_hz(symbols, "symbols"), Q(bandwidth).m_as("Hz")
        spacing = np.diff(np.sort(hertz)).min(initial=np.inf)
        if not width / 1e5 < spacing < width or np.ptp((hertz / spacing + 0.25) % 1) > 1e-3:
            raise ValueError("the symbols' frequencies must be distinct tones of one even grid")
        if abs(hertz).max() > width / 2:
            raise ValueError(f"the symbols reach beyond a channel of {bandwidth}")
        reach = max(_OVERSAMPLING * width, width + 16e6)  # the mask's last band starts 5.5 MHz out
        size = 2 ** math.ceil(math.log2(reach / spacing))
        bins = np.floor(hertz / spacing + 0.25).astype(int)
        is_data = ~np.asarray(symbols.coords.get("reserved", np.zeros(len(bins))), dtype=bool)
        values = np.asarray(getattr(symbols.data, "magnitude", symbols.data), dtype=complex)
        values = values.reshape(-1, *values.shape[-2:])
        self.data, self.data_bins = values[..., is_data], bins[is_data]
        if not (values.size and np.isfinite(values).all() and self.data.any(axis=(1, 2)).all()):
            raise ValueError("symbols must be finite, and not all zero")
        grid = np.zeros((*values.shape[:2], size), dtype=complex)
        grid[..., bins] = values / np.sqrt(_symbol_power(values))[:, None, None]
        self.waveform = np.fft.ifft(grid, norm="forward")
        self.hertz = (np.arange(size) - size // 2 - bins[0]) * spacing + hertz[0]


def _symbol_power(tones: NDArray[Any]) -> Floats:
    """The mean power of a symbol, from tones (..., symbol, tone)."""
    return np.asarray((abs(tones) ** 2).sum(axis=-1).mean(axis=-1))


def _mask_margin(hertz: Floats, spectrum_mw: Floats, bandwidth: float) -> float:
    """The least distance in dB below Table 68, over every window on both sides of the channel."""
    bands = ((0.0, 1e6, bandwidth / 100, -13), (1e6, 5.5e6, 1e6, -13), (5.5e6, np.inf, 1e6, -25))
    spacing, margins = hertz[1] - hertz[0], []
    for side in (1, -1):
        beyond_edge = side * hertz - bandwidth / 2
        for start, stop, resolution, limit_dbm in bands:
            band = spectrum_mw[(beyond_edge >= start) & (beyond_edge < stop)]
            count = min(max(round(resolution / spacing), 1), len(band))
            density = np.convolve(band, np.ones(count) / count, "valid").max() / spacing
            margins.append(limit_dbm - _db(density * resolution))
    return float(min(margins))


def _db(power: ArrayLike) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(power, 1e-300)))
