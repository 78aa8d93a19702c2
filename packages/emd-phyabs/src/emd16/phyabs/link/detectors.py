"""Sending symbols through per-tone MIMO channels, and detecting them (EMD sections 4.4.1 to 4.4.4).

Symbols are (use, stream, block). The channel is (use, rx, tx, block or 1) and holds the transmit
amplitude, for the noise has unit power. A *use* is one tone for one OFDM symbol, or for the two of
an Alamouti pair. Each function returns the statistics that `qam` demaps.

The detectors work on the received samples and share nothing with the abstraction's SINR formulas,
which they serve to check.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emd16.phyabs.link.qam import Symbols

Statistics = tuple[Symbols, NDArray[Any]]
Detector = Callable[[Symbols, Symbols, np.random.Generator], Statistics]


def _apply(matrix: Symbols, vector: Symbols) -> Symbols:
    product = matrix[:, :, 0] * vector[:, None, 0]
    for column in range(1, vector.shape[1]):
        product += matrix[:, :, column] * vector[:, None, column]
    return product


def _adjoint(matrix: Symbols) -> Symbols:
    return matrix.conj().swapaxes(1, 2)


def _receive(symbols: Symbols, channel: Symbols, rng: np.random.Generator) -> Symbols:
    received = _apply(channel, symbols)
    # Box-Muller, which NumPy vectorises, unlike its own normal generator. The power of complex
    # noise is exponential, and 32 bits carry its tail down to a probability of 1e-10.
    words = rng.bit_generator.random_raw(received.size).view(np.uint32).reshape(2, *received.shape)
    power, turn = (words.astype(np.float32) + np.float32(0.5)) * np.float32(2.0**-32)
    radius, angle = np.sqrt(-np.log(power)), np.float32(2 * np.pi) * turn
    received.real += radius * np.cos(angle)
    received.imag += radius * np.sin(angle)
    return received


def _total_gain(channel: Symbols) -> NDArray[np.float32]:
    gain: NDArray[np.float32] = (channel.real**2 + channel.imag**2).sum(axis=(1, 2))
    return gain[:, None]


def _mrc(symbols: Symbols, channel: Symbols, rng: np.random.Generator) -> Statistics:
    return _apply(_adjoint(channel), _receive(symbols, channel, rng)), _total_gain(channel)


def _alamouti(symbols: Symbols, channel: Symbols, rng: np.random.Generator) -> Statistics:
    mirrored = np.stack([-symbols[:, 1].conj(), symbols[:, 0].conj()], axis=1)
    first, second = (
        _apply(_adjoint(channel), _receive(sent, channel, rng)) for sent in (symbols, mirrored)
    )
    first[:, 0] += second[:, 1].conj()
    first[:, 1] -= second[:, 0].conj()
    return first, _total_gain(channel)


def _mmse(symbols: Symbols, channel: Symbols, rng: np.random.Generator) -> Statistics:
    h = np.moveaxis(channel, -1, 1).astype(np.complex128)
    adjoint = h.conj().swapaxes(-1, -2)
    covariance = np.linalg.inv(adjoint @ h + np.eye(h.shape[-1]))
    error = np.diagonal(covariance, axis1=-2, axis2=-1).real
    # Over its mean square error, the estimate is scaled as a matched filter's output would be.
    weights = np.moveaxis(covariance @ adjoint / error[..., None], 1, -1).astype(np.complex64)
    sinr = np.moveaxis(1 / error - 1, 1, -1).astype(np.float32)
    return _apply(weights, _receive(symbols, channel, rng)), sinr


def _ml(symbols: Symbols, channel: Symbols, rng: np.random.Generator) -> Statistics:
    gram = (channel.conj()[:, :, :, None] * channel[:, :, None]).sum(axis=1)
    return _apply(_adjoint(channel), _receive(symbols, channel, rng)), gram


DETECTORS: dict[str, Detector] = {"mrc": _mrc, "alamouti": _alamouti, "mmse": _mmse, "ml": _ml}

# The transmit antennas that a receiver needs; MMSE takes any number.
TRANSMIT_ANTENNAS = {"mrc": 1, "alamouti": 2, "ml": 2}
