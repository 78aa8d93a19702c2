"""What a link delivers under ideal adaptation, for data-rate coverage (EMD 13.1.1.3)."""

from collections.abc import Sequence

import numpy as np

from emd16.phyabs.mapping import Floats
from emd16.phyabs.stepping import FormatTrial, Signals


def best_format_bits(
    trial: FormatTrial, choices: Sequence[tuple[Signals, Floats]], snr_db: Floats
) -> Floats:
    """The mean bits delivered at each mean SNR, if each channel gets the format that delivers most.

    Parameters
    ----------
    trial
        Gives each format's first-try error rate; a burst that fails delivers nothing.
    choices
        For each set of transmit weights: the same channels through them, with a power of 1, and
        the bits that each of the trial's formats carries, or 0 if it cannot be sent that way.
    snr_db
        Over white noise and interference, on one antenna.
    """
    means = []
    for noise in 10 ** (-snr_db / 10):
        white = np.full((1, 1), noise, np.float32)
        delivered = [(1 - trial.error_rates(signals, white)) * bits for signals, bits in choices]
        means.append(np.max(delivered, axis=(0, 2)).mean())
    return np.array(means)
