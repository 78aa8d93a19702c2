import json
from dataclasses import asdict
from itertools import product

import numpy as np
import pint
import pytest
import xarray as xr
from scipy import stats

from emd16 import phyabs
from emd16.phyabs.csvfile import DATA, read_table
from emd16.phyabs.link import detectors, reference
from emd16.phyabs.schemes import BLOCK_BYTES

Q = pint.get_application_registry().Quantity
simulate = phyabs.link.simulate

# Es/N0 in dB at 10 % BLER, from the tables of the WiMAX Forum's ns-2 module
# (github.com/vvillacres/ns2-wimax-awg at 8d1beda3), whose decoder is not stated.
PUBLISHED = {
    "qpsk-1/2": {6: 1.98, 60: 1.12},
    "qpsk-3/4": {9: 4.92, 54: 4.57},
    "16qam-1/2": {12: 7.00, 60: 6.41},
    "16qam-3/4": {18: 10.91, 54: 10.73},
    "64qam-1/2": {18: 11.32, 54: 10.84},
    "64qam-2/3": {24: 14.51, 48: 14.38},
    "64qam-3/4": {27: 16.16, 54: 16.04},
    "64qam-5/6": {30: 17.90, 60: 17.81},
}
POINTS = [(mcs, size, snr) for mcs, sizes in PUBLISHED.items() for size, snr in sizes.items()]


def either_side(mcs, snr_db):
    """Those tables seem to assume a bit interleaver, which matters most to 64QAM."""
    tolerance = 0.2 if mcs == "qpsk-1/2" else 0.6 if mcs.startswith("64") else 0.4
    return Q([snr_db - tolerance, snr_db + tolerance], "dB")


def agree(first, second):
    """Whether two measured error rates are within four standard deviations of each other."""
    first, second = first.squeeze(drop=True), second.squeeze(drop=True)
    p = (first.errors + second.errors).item() / (first.blocks + second.blocks).item()
    spread = np.sqrt(p * (1 - p) * (1 / first.blocks.item() + 1 / second.blocks.item()))
    return 0.02 < p < 0.9 and abs(first.bler.item() - second.bler.item()) < 4 * spread


def run(snr_db, mcs="16qam-1/2", seed=1, **options):
    return simulate(mcs, block_bytes=24, snr=Q(snr_db, "dB"), blocks=2000, seed=seed, **options)


@pytest.mark.parametrize(("mcs", "size", "snr_db"), POINTS)
def test_link_meets_the_published_awgn_points(mcs, size, snr_db):
    bler = simulate(mcs, block_bytes=size, snr=either_side(mcs, snr_db), blocks=8000, seed=5).bler
    assert bler[0] > 0.1 > bler[1]


@pytest.mark.parametrize(("mcs", "size", "snr_db"), POINTS)
def test_shipped_curves_meet_the_published_awgn_points(mcs, size, snr_db):
    bler = phyabs.bler(either_side(mcs, snr_db), mcs=mcs, block_bytes=size)
    assert bler[0] > 0.1 > bler[1]


def test_no_shipped_curve_beats_the_capacity_of_its_modulation():
    snr_db = np.arange(-10, 25, 0.01)
    for mcs in reference.SCHEMES:
        information = phyabs.mutual_information(Q(snr_db, "dB"), modulation=mcs.modulation)
        limit_db = snr_db[np.argmax(information >= mcs.code_rate)]
        assert limit_db >= 10 * np.log10(2 ** float(mcs.efficiency) - 1)
        for size in BLOCK_BYTES:
            assert phyabs.bler(Q(limit_db, "dB"), mcs=mcs, block_bytes=size) > 0.1


def test_shipped_curves_are_complete_and_come_from_the_default_settings():
    table = read_table(DATA / "awgn_curves.csv", ["snr_db"])
    keys = zip(*map(table.text, ("modulation", "code_rate", "block_bytes")), strict=True)
    curves = {}
    for key, bler in zip(keys, table.numbers("errors") / table.numbers("blocks"), strict=True):
        curves.setdefault("{}-{} {}".format(*key), []).append(bler)
    assert set(curves) == {f"{m} {size}" for m, size in product(reference.SCHEMES, BLOCK_BYTES)}
    assert all(max(rates) >= 0.98 and min(rates) <= 0.002 for rates in curves.values())
    settings = json.loads((DATA / "awgn_curves.json").read_text())
    assert settings.items() >= asdict(reference.Effort()).items()


@pytest.mark.parametrize(
    ("mcs", "size"), [("qpsk-1/3", 120), ("16qam-5/12", 45), ("64qam-15/16", 27), ("qpsk-5/8", 60)]
)
def test_a_fresh_run_lands_on_the_shipped_curve(mcs, size):
    snr = Q(np.arange(-5, 30, 0.01), "dB")
    at_10 = snr[np.argmax(phyabs.bler(snr, mcs=mcs, block_bytes=size) < 0.1)].m
    around = Q([at_10 - 0.12, at_10 + 0.12], "dB")
    bler = simulate(mcs, block_bytes=size, snr=around, blocks=8000, seed=9).bler
    assert bler[0] > 0.1 > bler[1]


def test_noise_is_circular_gaussian_of_unit_power():
    silence, channel = np.zeros((200, 1, 500), "c8"), np.ones((1, 1, 1, 1), "c8")
    noise = detectors.DETECTORS["mrc"](silence, channel, np.random.default_rng(1))[0].ravel()
    for part in (noise.real * 2**0.5, noise.imag * 2**0.5, noise.real + noise.imag):
        assert stats.kstest(part, "norm").pvalue > 1e-3


def test_a_point_stops_at_its_errors_and_has_the_binomial_interval():
    result = simulate(
        "qpsk-1/2", block_bytes=6, snr=Q([-9, 2, 12], "dB"), blocks=5001, target_errors=50, seed=1
    )
    assert result.blocks[1] < 1500
    assert result.errors[1] >= 50
    assert result.blocks[2] == 5001
    for snr_db in result.snr:
        point = result.sel(snr=snr_db)
        expected = stats.binomtest(point.errors.item(), point.blocks.item()).proportion_ci()
        assert (point.bler_low.item(), point.bler_high.item()) == pytest.approx(tuple(expected))
    assert result.snr.units == "dB"


def test_seeds_repeat_and_differ():
    sequence = np.random.SeedSequence(4)
    first, *again = (run([5.5, 6, 6.5], seed=seed) for seed in (4, sequence, sequence))
    assert all(first.identical(other) for other in again)
    assert not first.identical(run([5.5, 6, 6.5], seed=5))


@pytest.mark.parametrize(
    ("receiver", "matrix", "gain"),
    [
        ("mrc", [[1j], [2]], 5),
        ("alamouti", [[1, 1j], [-1j, 0.6 + 0.8j]], 2),
        ("mmse", [[1, 1j], [1j, 1]], 1),
        ("mmse", np.fft.fft(np.eye(4))[:, :3], 4 / 3),
        ("ml", [[1, 1j], [1j, 1]], 1),
    ],
)
def test_receivers_turn_orthogonal_channels_into_awgn(receiver, matrix, gain):
    channel = xr.DataArray(np.array(matrix), dims=("rx", "tx"))
    faded = run(6.5 - 10 * np.log10(gain), channel=channel, receiver=receiver)
    assert agree(faded, run(6.5, seed=2))


def test_ml_beats_mmse_on_a_coupled_channel():
    channel = xr.DataArray([[1, 0.7], [0.7, 1]], dims=("rx", "tx"))
    ml, mmse = (run(12, "qpsk-3/4", channel=channel, receiver=name) for name in ("ml", "mmse"))
    assert ml.bler_high < mmse.bler_low


def test_chase_and_repetition_gain_their_energy():
    plain = run(6.5, seed=2)
    assert agree(run(6.5 - 10 * np.log10(3), transmissions=3), plain)
    assert agree(run(6.5 - 10 * np.log10(4), "16qam-1/2-rep2", transmissions=2), plain)


def test_incremental_redundancy_lowers_the_code_rate():
    lowered = run(4.6, "16qam-3/8", seed=2)
    assert agree(run(4.6, "16qam-3/4", transmissions=2, harq="ir"), lowered)


def test_flat_rayleigh_fading_gives_the_mean_of_the_awgn_curve():
    channel = phyabs.link.multipath("flat", frequency=Q(0, "Hz"), links=100_000, seed=1)
    gain = stats.expon.ppf((np.arange(4000) + 0.5) / 4000)
    awgn = phyabs.bler(Q(12 + 10 * np.log10(gain), "dB"), mcs="16qam-1/2", block_bytes=24)
    result = run(12, channel=channel.to_dataset())
    assert result.bler.item() == pytest.approx(awgn.mean(), abs=4 * np.sqrt(0.2 * 0.8 / 2000))


def test_a_retransmission_takes_the_next_time_step_and_a_block_all_tones():
    blinking = xr.DataArray([1, 0], dims="time")
    assert agree(run(6.5, channel=blinking, transmissions=2), run(6.5, seed=2))
    quarter = xr.DataArray(np.arange(600) < 150, dims="frequency")
    assert run(40, channel=~quarter).bler < 0.01
    assert run(40, channel=quarter).bler == 1


@pytest.mark.parametrize("receiver", ["alamouti", "mmse", "ml"])
@pytest.mark.parametrize("entry", [0, 1])
def test_extreme_snr_and_singular_channels_give_finite_results(receiver, entry):
    channel = xr.DataArray(np.full((2, 2), entry), dims=("rx", "tx"))
    snr = Q([-100, -40, 80, 100], "dB")
    with np.errstate(all="raise", under="ignore"):
        result = simulate(
            "64qam-3/4", block_bytes=27, snr=snr, blocks=32, channel=channel, receiver=receiver
        )
    works = entry and receiver == "alamouti"
    assert result.bler.values.tolist() == ([1, 1, 0, 0] if works else [1, 1, 1, 1])


@pytest.mark.parametrize(("profile", "spread_ns"), [("ped-a", 46), ("ped-b", 633), ("veh-a", 370)])
def test_multipath_has_unit_power_and_the_itu_delay_spread(profile, spread_ns):
    step_hz = 2e6 / spread_ns
    h = phyabs.link.multipath(profile, frequency=Q([0, step_hz], "Hz"), links=40_000, seed=1)
    first, second = h.values.reshape(-1, 2).T.astype(complex)
    # Over a short step the correlation falls as 1 - (2 pi step spread)^2.
    lost = 1 - abs(np.vdot(first, second)) ** 2 / (np.vdot(first, first) * np.vdot(second, second))
    assert 1e9 * np.sqrt(lost.real) / (2 * np.pi * step_hz) == pytest.approx(spread_ns, rel=0.03)
    assert np.mean(abs(first) ** 2) == pytest.approx(1, abs=4 / 200)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"mcs": "qspk-1/2"}, ValueError, "qpsk-1/2"),
        ({"block_bytes": 50}, ValueError, "nearest is 48"),
        ({"snr": [1.0]}, TypeError, "quantity"),
        ({"snr": Q(1, "dBm")}, pint.DimensionalityError, "snr"),
        ({"snr": Q([1, np.nan], "dB")}, ValueError, "NaN"),
        ({"blocks": 0}, ValueError, "blocks"),
        ({"seed": -1}, ValueError, "seed"),
        ({"receiver": "mmsee"}, ValueError, "did you mean 'mmse'"),
        ({"receiver": "ml"}, ValueError, "2 transmit"),
        ({"harq": "arq"}, ValueError, "chase, ir"),
        ({"channel": np.ones(4)}, TypeError, "xarray"),
        ({"channel": xr.DataArray([np.nan], dims="frequency")}, ValueError, "NaN"),
        ({"channel": xr.DataArray([1j], dims="user")}, ValueError, "'user'"),
        ({"channel": xr.DataArray([3], dims="tone", attrs={"units": "dB"})}, ValueError, "not dB"),
    ],
)
def test_simulate_refuses_bad_input(change, error, message):
    with pytest.raises(error, match=message):
        simulate(**{"mcs": "qpsk-1/2", "block_bytes": 6, "snr": Q(1, "dB")} | change)
