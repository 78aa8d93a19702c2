"""The SINR on each tone after the receiver (EMD 4.4)."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import compress
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from emd16.phyabs import _units
from emd16.phyabs._units import Level, Quantity
from emd16.phyabs.estimation import ChannelEstimation
from emd16.phyabs.mapping import Floats
from emd16.phyabs.ml import ML_MODELS, equivalent_sinr
from emd16.phyabs.precoding import antenna_matrix
from emd16.phyabs.schemes import Mcs

Complex = NDArray[np.complex128]

_ANTENNAS = ("rx", "tx")


@dataclass(frozen=True)
class Interferer:
    """A transmitter on the same tones, or many along the dimension ``interferer``.

    `channel` is like that of `Reception`, with any number of transmit antennas. `inr` is its
    power over noise on each receive antenna at a channel gain of 1. `alamouti` says that it sends
    Matrix A in step with the wanted signal, which only `Reception.alamouti` notices.
    """

    channel: xr.DataArray
    _: KW_ONLY
    inr: Level
    alamouti: bool = False


def with_distortion(sinr: Floats, distortion: float) -> Floats:
    """Equation (87), linear: the transmitter's `distortion`, 1/EVM, takes the signal's path."""
    return sinr / (1 + distortion * sinr)


class Reception:
    """A wanted signal with all that disturbs it; each method is one receiver's SINR in dB.

    Parameters
    ----------
    channel : DataArray
        Complex gains of mean power 1 over ``rx``, ``tx``, the tones and any other dimensions.
        A missing ``rx`` or ``tx`` is one antenna. See also `beamform` and `cyclic_delay`.
    snr : Quantity or DataArray [dB]
        Received power over noise on each antenna, at a channel gain of 1. The transmit
        antennas share it equally, unless it has the dimension ``tx``: then it is each one's own,
        as for two users who send together.
    interferers
        Other transmitters.
    aware
        Whether the receiver knows the interference on each tone and its direction, as in
        equations (68) to (77). If not, as in the baseline, the interference is averaged over
        the tones and taken as white (section 4.4.8).
    evm : Quantity [dB]
        The transmitter's signal over its own error, 30 dB in the baseline (section 4.4.9).
    estimation
        Channel-estimation error, added to the noise (section 4.4.7).
    dim
        The tones, by default ``tone`` or ``frequency``; needed only to average interference.

    Examples
    --------
    >>> from pint import Quantity as Q
    >>> h = xr.DataArray([[1, 1j]], dims=("tone", "rx"))
    >>> print(f"{Reception(h, snr=Q(10, 'dB')).mrc().item():.2f}")
    13.01
    """

    def __init__(
        self,
        channel: xr.DataArray,
        *,
        snr: Level,
        interferers: Interferer | Sequence[Interferer] = (),
        aware: bool = False,
        evm: "Quantity | None" = None,
        estimation: ChannelEstimation | None = None,
        dim: str | list[str] | None = None,
    ) -> None:
        others = [interferers] if isinstance(interferers, Interferer) else list(interferers)
        if not all(isinstance(other, Interferer) for other in others):
            raise TypeError("interferers must each be an Interferer(channel, inr=...)")
        if not isinstance(estimation, ChannelEstimation | None):
            raise TypeError(f"estimation must be a ChannelEstimation or None, got {estimation!r}")
        if aware not in (True, False):  # the scenario's word "unaware" would count as true
            raise TypeError(f"aware must be True or False, got {aware!r}")
        wanted, power = _received(channel, snr, "channel", "snr")
        rivals = [_rival(other, wanted.sizes["rx"]) for other in others]
        present = [rival.sizes["interferer"] > 0 for rival in rivals]
        others, rivals = list(compress(others, present)), list(compress(rivals, present))
        self._grid = _common_grid([wanted, *rivals])
        self._h = self._on_grid(wanted, *_ANTENNAS)
        self._distortion = 0.0 if evm is None else 10 ** (-_units.evm_db(evm) / 10)

        # Each is [..., interferer, rx, tx], with whether it sends Matrix A.
        self._rivals = [
            (self._on_grid(rival, "interferer", *_ANTENNAS), other.alamouti)
            for rival, other in zip(rivals, others, strict=True)
        ]
        mean_interference = np.zeros(self._grid.shape)
        if rivals and (estimation or not aware):
            per_tone = sum((abs(g) ** 2).sum((-3, -1)).mean(-1) for g, _ in self._rivals)
            tones = _units.tone_dims(self._grid, dim, "channel") if self._grid.ndim else []
            mean_interference += np.mean(per_tone, self._grid.get_axis_num(tones), keepdims=True)
        self._noise = np.ones(self._grid.shape)
        if estimation:
            self._noise += estimation.mean_square_error(self._on_grid(power), 1 + mean_interference)
        if not aware:
            self._noise += mean_interference
            self._rivals = []

    def mrc(self) -> xr.DataArray:
        """One stream with maximum-ratio combining: equation (70), or (68) with one antenna."""
        self._need_antennas(1, "mrc", "use alamouti, mmse, beamform or cyclic_delay")
        matched = self._h.conj().mT[..., None, :, :]
        leaked = sum((abs(matched @ g) ** 2).sum((-3, -2, -1)) for g, _ in self._rivals)
        return self._matched_filter(leaked)

    def alamouti(self) -> xr.DataArray:
        """Matrix A, the STBC on two transmit antennas: equations (73) and (75)."""
        self._need_antennas(2, "alamouti", "use mrc for one, or beamform with two streams")
        leaked = np.zeros(self._grid.shape)
        for g, in_step in self._rivals:
            c = self._h.conj().mT[..., None, :, :] @ g
            if in_step:
                c = np.stack(
                    [c[..., 0, :1] + c[..., 1, 1:].conj(), c[..., 1, :1].conj() - c[..., 0, 1:]], -1
                )
            leaked += (abs(c) ** 2).sum((-3, -2, -1))
        return self._matched_filter(leaked)

    def mmse(self) -> xr.DataArray:
        """A stream on each transmit antenna, over the new dimension ``stream``: equation (77).

        With one stream and an aware receiver, this is interference-rejection combining.
        """
        gains, directions = self._modes()
        shares = abs(directions) ** 2
        signal = shares @ (gains / (1 + gains))[..., None]
        error = shares @ (1 / (1 + gains))[..., None]
        return self._labelled((signal / error)[..., 0])

    def ml(
        self, mcs: str | Mcs, *, model: str = ML_MODELS[0], vertical: bool = True
    ) -> xr.DataArray:
        """Two streams with maximum-likelihood detection (sections 4.3.1.3 and 4.3.2.3).

        The result, over ``stream``, is the AWGN SINR with the same information. `model` is
        ``bit-information`` (for MMIB), ``symbol-information`` (for RBIR), or one of the EMD's
        faulty ``printed-mmib`` and ``printed-rbir``. `vertical` says that one codeword spans both
        streams, which matters to the printed models only.
        """
        self._need_antennas(2, "ml", "use mmse for any other number")
        gains, directions = self._modes()
        g = (directions * np.minimum(gains, 1e15)[..., None, :]) @ directions.conj().mT
        entries = [g[..., 0, 0].real, g[..., 1, 1].real, g[..., 0, 1].real, g[..., 0, 1].imag]
        sinr = equivalent_sinr(np.reshape(entries, (1, 4, -1)), mcs, model, vertical=vertical)
        return self._labelled(sinr[0].T.reshape(*self._grid.shape, 2).astype(np.float64))

    def _matched_filter(self, leaked: Floats | float) -> xr.DataArray:
        gain = (abs(self._h) ** 2).sum((-2, -1))
        sinr = gain**2 / np.maximum(gain * self._noise + leaked, np.finfo(float).tiny)
        return self._labelled(with_distortion(sinr, self._distortion))

    def _modes(self) -> tuple[Floats, Complex]:
        """The eigenvalues and eigenvectors of H^H R^-1 H, where R is all that disturbs."""
        h = self._h / np.sqrt(self._noise)[..., None, None]
        if self._rivals:
            interference = sum((g @ g.conj().mT).sum(-3) for g, _ in self._rivals)
            powers, axes = np.linalg.eigh(np.asarray(interference) / self._noise[..., None, None])
            h = axes.conj().mT @ h / np.sqrt(1 + np.maximum(powers, 0))[..., None]
        gains, directions = np.linalg.eigh(h.conj().mT @ h)
        rounding = 1e-15 * gains[..., -1:]
        return with_distortion(np.where(gains > rounding, gains, 0.0), self._distortion), directions

    def _need_antennas(self, count: int, receiver: str, advice: str) -> None:
        if (found := self._h.shape[-1]) != count:
            raise ValueError(f"{receiver} needs 'tx' of size {count}, not {found}; {advice}")

    def _on_grid(self, array: xr.DataArray, *inner: str) -> NDArray[Any]:
        spread = array.reset_coords(drop=True).broadcast_like(self._grid)
        return spread.transpose(*self._grid.dims, *inner).values

    def _labelled(self, sinr: Floats) -> xr.DataArray:
        dims = (*self._grid.dims, "stream")[: np.ndim(sinr)]
        return _units.to_decibels(xr.DataArray(sinr, self._grid.coords, dims, name="sinr"))


def _received(
    channel: xr.DataArray, level: Level, name: str, level_name: str
) -> tuple[xr.DataArray, xr.DataArray]:
    """The channel scaled so that symbols and noise have unit power, and the total mean power."""
    matrix, power = antenna_matrix(channel, name), _units.linear(level, level_name)
    if power.ndim and not isinstance(level, xr.DataArray):
        raise ValueError(
            f"several values of {level_name} need a DataArray, to name their dimension"
        )
    if "rx" in power.dims:
        raise ValueError(f"{level_name} is the same on every 'rx'; scale the channel instead")
    try:
        matrix, power = xr.align(matrix, _units.with_plain_coords(power), join="exact")
    except ValueError as error:
        raise ValueError(f"{level_name} must be on the grid of {name}: {error}") from None
    if "tx" in power.dims:
        return matrix * power**0.5, power.sum("tx")
    return matrix * (power / matrix.sizes["tx"]) ** 0.5, power


def _rival(other: Interferer, antennas: int) -> xr.DataArray:
    matrix, _ = _received(other.channel, other.inr, "an interferer's channel", "inr")
    if matrix.sizes["rx"] != antennas:
        raise ValueError(
            f"an interferer reaches {matrix.sizes['rx']} receive antennas, the signal {antennas}"
        )
    if other.alamouti and matrix.sizes["tx"] != 2:
        raise ValueError(
            f"an Alamouti interferer has 2 transmit antennas, not {matrix.sizes['tx']}"
        )
    if "interferer" in matrix.dims:
        return matrix
    return matrix.drop_vars("interferer", errors="ignore").expand_dims("interferer")


def _common_grid(arrays: list[xr.DataArray]) -> xr.DataArray:
    """An array with every dimension and coordinate of `arrays` but those that a receiver sums."""
    if clash := {"interferer", "stream"} & set(arrays[0].dims):
        raise ValueError(f"the wanted channel and snr cannot have the dimension {clash.pop()!r}")
    corners = [
        array.isel({dim: 0 for dim in (*_ANTENNAS, "interferer") if dim in array.dims}, drop=True)
        for array in arrays
    ]
    try:
        return xr.broadcast(*xr.align(*corners, join="exact"))[0]
    except ValueError as error:
        raise ValueError(f"the interferers must be on the signal's own grid: {error}") from None
