"""The public fading functions: their results' form, their grids, signals, and bad input."""

import numpy as np
import pint
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from emd16 import channel

Q = pint.get_application_registry().Quantity

TIME, TONES = Q(np.arange(200) * 0.5, "ms"), Q(np.arange(64) * 140, "kHz")
LINKS = {"speed": Q(30, "km/h"), "carrier": Q(2.5, "GHz"), "links": 3, "rx": 2, "tx": 2, "seed": 1}


def response(profile="veh-a", **changes):
    return channel.frequency_response(
        profile, **{"time": TIME, "frequency": TONES} | LINKS | changes
    )


def test_frequency_response_is_labelled_and_has_unit_power():
    h = response(links=100)
    assert dict(h.sizes) == {"link": 100, "rx": 2, "tx": 2, "time": 200, "frequency": 64}
    assert Q(h.time.values, h.time.units).m_as("ms") == pytest.approx(TIME.magnitude)
    assert Q(h.frequency.values, h.frequency.units).m_as("kHz") == pytest.approx(TONES.magnitude)
    assert Q(1, h.units).dimensionless
    assert float((abs(h) ** 2).mean()) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("tones", [1, 2100])
@pytest.mark.parametrize("instants", [3, 40])
def test_frequency_response_is_the_transform_of_the_taps(instants, tones):
    frequency, time = np.linspace(-5e6, 5e6, tones), TIME[:instants]
    taps = channel.impulse_response("urban-micro-los", time=time, **LINKS)
    expected = taps.values @ np.exp(-2j * np.pi * np.outer(taps.delay, frequency))
    h = response("urban-micro-los", time=time, frequency=Q(frequency, "Hz"))
    assert abs(h.values - expected).max() < 1e-5


@settings(derandomize=True, deadline=None, max_examples=15)
@given(
    st.sampled_from([("ped-b", "exact"), ("rural-los", "exact"), ("urban-macro", "rays")]),
    st.lists(st.integers(0, 899), min_size=1, max_size=50),
    st.integers(1, 3),
    st.sampled_from([-2.0, 0.0, 3000.0]),
)
def test_pieces_join_without_a_seam(model, instants, links, start):
    time = start + np.arange(900) * 1e-3
    options = {"profile": model[0], "generator": model[1]}
    whole = response(time=Q(time, "s"), frequency=TONES[:6], **options)
    piece = response(time=Q(time[instants], "s"), frequency=TONES[2:5], links=links, **options)
    assert abs(piece.values - whole.values[:links, :, :, instants, 2:5]).max() < 1e-4


def test_a_link_does_not_depend_on_the_directions_of_others():
    azimuth = np.linspace(-60, 60, 3001)
    grid = {"profile": "urban-macro", "time": TIME[:1], "frequency": TONES[:1], "links": 3001}
    mixed, same = (
        response(azimuth=Q(azimuth, "deg"), **grid),
        response(azimuth=Q(60, "deg"), **grid),
    )
    assert mixed[-1].values == pytest.approx(same[-1].values, abs=1e-5)


@pytest.mark.parametrize("generator", ["exact", "rays"])
@pytest.mark.parametrize("start", [0, 7200])
def test_the_channel_is_smooth_however_late(start, generator):
    time = Q(start + np.arange(1000) * 3e-5, "s")  # 0.013 radians a step, through two cycles
    h = response("urban-macro", time=time, frequency=TONES[:1], generator=generator).values
    assert abs(np.diff(h, 2, axis=3)).max() < 2e-3
    assert abs(np.diff(h, axis=3)).max() > 0.01


@pytest.mark.parametrize("profile", ["veh-a", "rural-los"])
def test_speed_0_holds_each_link_at_its_own_draw(profile):
    h = response(profile, speed=Q(0, "km/h")).values
    assert abs(h - h[:, :, :, :1]).max() < 1e-6
    assert abs(h[0] - h[1]).max() > 0.1


@pytest.mark.parametrize(("rx", "tx"), [(1, 1), (2, 2), (3, 3), (4, 2)])
def test_awgn_has_unit_entries_and_orthogonal_columns(rx, tx):
    h = response("awgn", rx=rx, tx=tx).values
    assert abs(abs(h) - 1).max() < 1e-6
    assert abs(h - h[:1, :, :, :1, :1]).max() < 1e-6
    matrix = h[0, :, :, 0, 0]
    assert matrix.conj().T @ matrix == pytest.approx(rx * np.eye(tx), abs=1e-6)


def test_units_and_kinds_of_seed_do_not_matter():
    h, seed = response(), np.random.SeedSequence(1)
    for _ in range(2):
        again = response(
            speed=Q(25 / 3, "m/s"),
            carrier=Q(2500, "MHz"),
            time=h.time,
            frequency=h.frequency,
            seed=seed,
        )
        assert abs(again.values - h.values).max() < 1e-4
    assert abs(response(seed=None).values - response(seed=None).values).max() > 0.1


def test_the_doppler_shift_goes_with_the_carrier():
    doubled = response(speed=Q(15, "km/h"), carrier=Q(5, "GHz"))
    assert abs(doubled.values - response().values).max() < 1e-4


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"speed": 30}, TypeError, "speed"),
        ({"time": np.arange(3)}, TypeError, "time"),
        ({"speed": Q(30, "km")}, pint.DimensionalityError, "speed"),
        ({"frequency": Q(1, "s")}, pint.DimensionalityError, "frequency"),
        ({"azimuth": Q(1, "")}, pint.DimensionalityError, "azimuth"),
        ({"speed": Q(-1, "km/h")}, ValueError, "speed"),
        ({"speed": Q([1, 2], "km/h")}, ValueError, "single"),
        ({"speed": None}, ValueError, "give speed"),
        ({"doppler": Q(2, "Hz")}, ValueError, "stationary"),
        ({"carrier": Q(0, "Hz")}, ValueError, "carrier"),
        ({"time": Q([0, np.nan], "s")}, ValueError, "time"),
        ({"time": Q([], "s")}, ValueError, "time"),
        ({"time": Q(np.zeros((2, 2)), "s")}, ValueError, "time"),
        ({"links": 0}, ValueError, "links"),
        ({"rx": 1.5}, ValueError, "rx"),
        ({"seed": -1}, ValueError, "seed"),
        ({"azimuth": Q([1, 2], "deg")}, ValueError, "each of 3 links"),
        ({"profile": "pedb"}, ValueError, "mean 'ped-b'"),
        ({"spectrum": "flat"}, ValueError, "jakes, bell"),
        ({"generator": "shared"}, ValueError, "exact, rays"),
        ({"generator": "rays"}, ValueError, "needs angles"),
        ({"profile": "scm-c", "generator": "rays", "spectrum": "bell"}, ValueError, "bell"),
        ({"links": 10**12}, ValueError, "GB of memory"),
    ],
)
def test_frequency_response_refuses_bad_input(change, error, words):
    with pytest.raises(error, match=words):
        response(**change)


RATE = 11.2e6


def test_apply_channel_multiplies_each_tone_by_the_frequency_response():
    time = 0.25 + np.arange(3000) / RATE
    tones = np.array([0.45, -0.2]) * RATE  # one from each antenna
    signal = np.exp(2j * np.pi * np.outer(tones, time))
    options = LINKS | {"speed": Q(350, "km/h")}
    taps = channel.impulse_response("ped-b", time=Q(0.2499 + np.arange(50) * 1e-5, "s"), **options)
    y = channel.apply_channel(signal, taps, sample_rate=Q(RATE, "Hz"), start=Q(0.25, "s"))
    h = channel.frequency_response("ped-b", time=y.time, frequency=Q(tones, "Hz"), **options)
    expected = np.einsum("lrata,at->lrt", h.values, signal)
    assert y.dims == ("link", "rx", "time")
    assert abs(y.values - expected)[..., 100:-100].max() < 3e-3


def test_apply_channel_delays_by_whole_samples_exactly():
    profile = channel.fading.custom_profile(Q([0, 3, 70, 900], "us"), Q([0, 0, 0, 0], "dB"))
    taps = channel.impulse_response(profile, time=Q(0, "s"), speed=Q(0, "m/s"), links=2, seed=4)
    signal = np.random.default_rng(0).normal(size=(2, 200))
    labelled = xr.DataArray(signal.T, dims=("time", "link"), attrs={"units": "V"})
    y = channel.apply_channel(labelled, taps, sample_rate=Q(1, "MHz"))
    for link in range(2):
        impulse = np.zeros(901, complex)
        impulse[[0, 3, 70, 900]] = taps.values[link].ravel()
        assert y.values[link, 0] == pytest.approx(
            np.convolve(signal[link], impulse)[:200], abs=1e-6
        )
    assert y.units == "V"


def test_apply_channel_refuses_what_does_not_fit():
    taps = channel.impulse_response("veh-a", time=Q([0, 5], "ms"), **LINKS)
    rate = Q(1, "MHz")
    with pytest.raises(ValueError, match=r"shape \(2, samples\)"):
        channel.apply_channel(np.ones(10), taps, sample_rate=rate)
    with pytest.raises(ValueError, match="taps span only"):
        channel.apply_channel(np.ones((2, 6000)), taps, sample_rate=rate)
    with pytest.raises(ValueError, match="finite"):
        channel.apply_channel(np.full((2, 9), np.nan), taps, sample_rate=rate)
    with pytest.raises(ValueError, match="impulse_response"):
        channel.apply_channel(np.ones((2, 9)), response(), sample_rate=rate)
    with pytest.warns(UserWarning, match="too coarse"):
        channel.apply_channel(np.ones((2, 100)), taps, sample_rate=rate)
