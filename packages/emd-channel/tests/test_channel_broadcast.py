"""Single-frequency networks: the cyclic prefix, and the sum of faded links."""

import numpy as np
import pint
import pytest

from emd16.channel import broadcast, fading

Q = pint.get_application_registry().Quantity

LIGHT = 299.792458  # metres in a microsecond
OFDM = {"prefix": Q(10, "us"), "subcarrier_spacing": Q(10, "kHz")}  # 100 us without the prefix
BOTH = np.array([True, True])


def two_sites(delay, zone=BOTH, **more):
    """Powers of 100 and 40, the second `delay` microseconds after the first."""
    distance = np.array([[500, 500 + LIGHT * delay]])
    return broadcast.arrivals(np.array([[100.0, 40.0]]), distance, zone, **OFDM, **more)


@pytest.mark.parametrize(
    ("delay", "sinr"),
    [
        (0, 140 / 2),
        (10, 140 / 2),
        (35, (100 + 22.5) / (17.5 + 2)),  # 25 us late: 0.75 ** 2 of 40 is signal
        (60, (100 + 10) / (30 + 2)),
        (110, 100 / (40 + 2)),
        (500, 100 / (40 + 2)),
    ],
)
def test_two_sites_inside_and_outside_the_prefix_match_a_calculation_by_hand(delay, sinr):
    assert two_sites(delay).sinr(2.0) == pytest.approx([sinr])


@pytest.mark.parametrize("delay", [5, 18, 47, 90])
def test_the_prefix_weighting_matches_a_sampled_ofdm_receiver(delay):
    """An echo of 100-point symbols at 1 MHz: its signal is what correlates with the data."""
    symbols = 2000
    data = np.exp(0.5j * np.pi * np.random.default_rng(1).integers(4, size=(symbols, 100)))
    body = np.fft.ifft(data)
    echo = np.roll(np.hstack([body[:, -10:], body]).ravel(), delay).reshape(symbols, 110)
    tones = np.fft.fft(echo[:, 10:]) * np.exp(2j * np.pi * np.arange(100) * delay / 100)
    gain = np.mean(tones * data.conj())
    arrived, tolerance = two_sites(delay), 4 / np.sqrt(data.size)
    assert arrived.useful[0, 1] / 40 == pytest.approx(abs(gain) ** 2, abs=tolerance)
    disturbance = np.mean(abs(tones - gain * data) ** 2)
    assert arrived.late[0, 1] / 40 == pytest.approx(disturbance, abs=tolerance)


def test_each_tap_is_weighted_at_its_own_delay():
    profiles = [
        fading.get_profile("flat"),
        fading.custom_profile(Q([0, 55], "us"), Q([0, 0], "dB")),
    ]
    arrived = two_sites(5, profiles=profiles, profile=np.array([[0, 1]]))
    assert arrived.useful[0] == pytest.approx([100, 20 + 20 * 0.5**2])


def test_a_site_outside_the_zone_interferes_and_does_not_set_the_timing():
    assert two_sites(60, np.array([False, True])).sinr(2.0) == pytest.approx([40 / (100 + 2)])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"zone": np.array([False, False])}, "at least one"),
        ({"zone": np.array([0, 1])}, "boolean"),
        ({"distance": np.ones((2, 2))}, "shapes"),
        ({"power": np.array([[-80.0, -90.0]])}, "linear"),
        ({"profile": 1}, "indices"),
        ({"prefix": Q(-1, "us")}, "prefix"),
    ],
)
def test_arrivals_refuses_bad_input(change, words):
    good = {"power": np.ones((1, 2)), "distance": np.ones((1, 2)), "zone": BOTH, **OFDM}
    with pytest.raises(ValueError, match=words):
        broadcast.arrivals(**good | change)


class Draws:
    """Flat Rayleigh links between 2 and 4 antennas, on 5 tones."""

    def response(self, frame, links):
        draws = np.random.default_rng(frame).normal(0, np.sqrt(0.5), (len(links), 2, 4, 2, 1))
        return draws.repeat(5, axis=-1).astype(np.float32), np.arange(len(links), dtype=np.int32)


@pytest.mark.parametrize(("strong", "shares"), [(3, [0.5, 0.3, 0.2]), (2, [0.5, 0.5, 0])])
def test_links_add_with_their_delays_and_keep_their_power(strong, shares):
    users, delays, frequencies = 3000, np.array([0, 2, 7]), np.arange(5) * 50e3
    power, distance = np.tile([5.0, 3, 2], (users, 1)), np.tile(LIGHT * delays, (users, 1))
    arrived = broadcast.arrivals(power, distance, np.ones(3, bool), **OFDM)
    summed = broadcast.SingleFrequencyChannel(
        Draws(), arrived, np.arange(users), frequencies, strong=strong, seed=1
    ).response(0)
    assert summed.shape == (users, 2, 2, 2, 5)
    h = (summed[..., 0, :] + 1j * summed[..., 1, :]).reshape(-1, 5)
    expected = np.exp(-2j * np.pi * np.outer(frequencies, delays * 1e-6)) @ shares
    assert np.mean(h * h[:, :1].conj(), axis=0) == pytest.approx(expected, abs=4 / np.sqrt(len(h)))
