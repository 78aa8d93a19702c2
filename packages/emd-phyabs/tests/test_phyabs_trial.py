"""Trying every format on the same receptions."""

import numpy as np
import pytest

from emd16 import phyabs
from emd16.phyabs import stepping
from emd16.phyabs.single_user import best_format_bits

CURVES = phyabs.load_curves("ctc")


def trial(formats, slots, **receiver):
    errors = stepping.burst_errors(formats, max(slots), 48, CURVES, False)
    return stepping.FormatTrial(errors, slots, stepping.Receiver(**receiver), "rbir"), errors


def orthogonal(power):
    """Each column reaches one of two antennas, with this power."""
    h = np.zeros((1, 2, 2, 2, 8), np.float32)
    h[0, :, :, 0] = np.eye(2)[..., None]
    power = np.repeat(np.float32(power), 2).reshape(-1, 2)
    return stepping.Signals(h, np.zeros(power.shape, np.int32), power)


def test_each_format_follows_its_awgn_curve_with_its_own_combining_gain():
    mcs, repeated = phyabs.parse_mcs("qpsk-1/2"), phyabs.parse_mcs("qpsk-1/2-rep4")
    formats = stepping.Format(repeated), stepping.Format(mcs), stepping.Format(mcs, 1, 2)
    judge, _ = trial(formats, [80, 20, 10])  # two blocks of 60 bytes in each
    snr = np.arange(-10, 4, 0.25)
    found = judge.error_rates(orthogonal(10 ** (snr / 10)), np.ones((1, 1), np.float32))
    for column, gain in enumerate(10 * np.log10([8, 2, 1])):
        least, most = (
            1 - (1 - CURVES.block_error_rate(snr + gain + slack, "qpsk", mcs.code_rate, 60)) ** 2
            for slack in (0.1, -0.1)  # the tables' resolution
        )
        assert np.all((least - 1e-6 <= found[:, column]) & (found[:, column] <= most + 1e-6))


def test_the_needed_snr_in_flat_fading_is_the_rayleigh_quantile_above_awgn():
    formats = (stepping.Format(phyabs.parse_mcs("16qam-1/2")),)
    judge, errors = trial(formats, [10])
    signals = orthogonal(-np.log((np.arange(4000) + 0.5) / 4000) / 2)
    expected = errors.thresholds(0.1)[0, 10] - 10 * np.log10(-np.log(0.95))
    assert judge.needed_snr(signals, 0.1, 0.95) == pytest.approx(expected, abs=0.1)
    assert trial(formats, [10], evm=2.0)[0].needed_snr(signals, 0.1, 0.95) == np.inf


def test_ideal_adaptation_gives_each_channel_its_fastest_working_format():
    formats = tuple(stepping.Format(phyabs.parse_mcs(name)) for name in ("qpsk-1/2", "64qam-5/6"))
    judge, _ = trial(formats, [10, 10])
    # Half of the channels are 16 dB better. The formats need about 2 and 18 dB.
    choices = [(orthogonal([0.5, 20]), np.array([48.0, 240.0]))]
    found = best_format_bits(judge, choices, np.array([-30.0, -8.0, 8.0, 30.0]))
    assert found == pytest.approx([0, 48 / 2, (48 + 240) / 2, 240], abs=1e-3)
