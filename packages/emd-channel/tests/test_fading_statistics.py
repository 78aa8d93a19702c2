"""Generated channels against theory.

A mean of n independent products of unit power is off by 1 / sqrt(n) rms. Its error is complex, or
nearly Gaussian, so `limit` is passed about once in 100,000 comparisons or less.
"""

import numpy as np
import pint
import pytest
from scipy import stats
from scipy.special import j0

from emd16 import channel
from emd16.channel import fading
from emd16.channel.fading import AntennaArray

Q = pint.get_application_registry().Quantity

DOPPLER = 69.49  # Hz, at 30 km/h and 2.5 GHz
PROFILES = [name for name in fading.profile_names() if name != "awgn"]
WITH_ANGLES = [name for name in PROFILES if fading.get_profile(name).aoa is not None]
CASES = [(name, "exact") for name in PROFILES] + [(name, "rays") for name in WITH_ANGLES]
TABLE_64 = np.array(
    [0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551]
)
TABLE_9 = [range(10), [0, 1, 2, 3, 9], [4, 5, 8], [6, 7]]  # pairs of rays


def limit(n):
    return 4.5 / np.sqrt(n)


def taps(profile, links, time=0.0, **options):
    options = {"speed": Q(30, "km/h"), "seed": 7} | options
    return channel.impulse_response(profile, time=Q(time, "s"), links=links, **options).values


def covariance(x):
    return x.T @ x.conj() / len(x)


def array_correlation(profile, tap, mean, spread, spacing, generator):
    """E[h_1 h_0*] of a tap's scattered power: over Laplacian quantiles, or over its rays."""
    if generator == "rays":
        offsets = TABLE_64[list(TABLE_9[profile.sub_cluster[tap]])]
    else:
        offsets = -np.log((np.arange(4000) + 0.5) / 4000) / np.sqrt(2)
    return np.exp(2j * np.pi * spacing * np.sin(mean + spread * np.r_[offsets, -offsets])).mean()


@pytest.mark.parametrize(("name", "generator"), CASES)
def test_taps_have_the_delay_profile_and_are_uncorrelated(name, generator):
    profile, n = fading.get_profile(name), 8000
    h = taps(name, n, generator=generator)[:, 0, 0, 0] / np.sqrt(profile.power)
    assert abs(covariance(h) - np.eye(h.shape[1])).max() < limit(n)
    assert abs(h.mean(0)).max() < limit(n)
    assert abs((h**2).mean(0)).max() < 1.5 * limit(n)  # circular


@pytest.mark.parametrize(("name", "generator"), CASES)
def test_frequency_correlation_is_the_transform_of_the_delay_profile(name, generator):
    profile, n = fading.get_profile(name), 8000
    tones = np.array([0, 0.1, 0.5, 1, 2, 5, 10]) * 1e6
    h = channel.frequency_response(
        name,
        speed=Q(3, "km/h"),
        time=Q(1, "s"),
        frequency=Q(tones - 4e6, "Hz"),
        links=n,
        generator=generator,
        seed=2,
    ).values[:, 0, 0, 0]
    expected = np.exp(-2j * np.pi * np.outer(tones, profile.delay)) @ profile.power
    assert abs(covariance(h)[:, 0] - expected).max() < limit(n)


@pytest.mark.parametrize(("name", "generator"), CASES)
def test_autocorrelation_is_jakes(name, generator):
    profile, n = fading.get_profile(name), 4000
    lags = np.array([0, 0.1, 0.25, 0.383, 0.61, 1, 2.3, 10.1]) / DOPPLER
    h = taps(name, n, 500 + lags, generator=generator)[:, 0, 0]
    measured = (h * h[:, :1].conj()).sum(-1).mean(0)
    # The rays of a link share a heading, so a link is then a single draw.
    draws = n / np.sum(profile.power**2) if generator == "exact" else n
    assert abs(measured - j0(2 * np.pi * DOPPLER * lags)).max() < limit(draws)


@pytest.mark.parametrize("generator", ["exact", "rays"])
@pytest.mark.parametrize("name", WITH_ANGLES)
def test_each_taps_antenna_correlation_follows_its_angles(name, generator):
    profile, n, azimuth, orientation = fading.get_profile(name), 6000, 25, -70
    h = taps(
        name,
        n,
        rx=2,
        tx=2,
        azimuth=Q(azimuth, "deg"),
        orientation=Q(orientation, "deg"),
        generator=generator,
    )[:, :, :, 0] / np.sqrt(profile.power)
    for tap, direct in enumerate(profile.direct / profile.power):
        aod, aoa = (
            profile.aod[tap] + np.radians(azimuth),
            profile.aoa[tap] + np.radians(orientation),
        )
        bs = array_correlation(profile, tap, aod, profile.asd, 4, generator)
        ms = array_correlation(profile, tap, aoa, profile.asa, 0.5, generator)
        bs_ray, ms_ray = np.exp(2j * np.pi * np.array([4 * np.sin(aod), 0.5 * np.sin(aoa)]))
        expected = (1 - direct) * np.array([1, bs, ms, bs * ms])
        expected += direct * np.array([1, bs_ray, ms_ray, bs_ray * ms_ray])
        measured = covariance(h[..., tap].reshape(n, 4))[:, 0]
        # The far corner also averages over the 256 pairings of rays.
        slack = np.array([0, 0, 0, 0.04 * (generator == "rays")])
        assert np.all(abs(measured - expected) < limit(n) + slack)


@pytest.mark.parametrize("generator", ["exact", "rays"])
@pytest.mark.parametrize(
    ("name", "decibels"), [("urban-micro-los", 3.3), ("rural-los", 13.7), ("relay-b5a", 10)]
)
def test_stationary_links_have_the_k_factor(name, decibels, generator):
    h = taps(name, 4000, [0, 1e4], speed=None, doppler=Q(2, "Hz"), generator=generator)[:, 0, 0]
    fixed = (h[:, 0] * h[:, 1].conj()).sum(-1).mean().real  # all that lasts for hours
    scattered = (abs(h[:, 0] - h[:, 1]) ** 2).sum(-1).mean() / 2
    assert 10 * np.log10(fixed / scattered) == pytest.approx(decibels, abs=0.25)


def test_a_direct_ray_makes_the_envelope_rician():
    rice = fading.custom_profile(Q(0, "ns"), Q(0, "dB"), k_factor=Q(6.0206, "dB"))
    envelope = abs(taps(rice, 20_000).ravel())
    assert stats.kstest(envelope, stats.rice(np.sqrt(8), scale=np.sqrt(0.1)).cdf).pvalue > 1e-3


@pytest.mark.parametrize("name", ["flat", "ped-b", "veh-a-6tap"])
def test_a_tone_is_rayleigh(name):
    h = channel.frequency_response(
        name, speed=Q(0, "m/s"), time=Q(0, "s"), frequency=Q(1, "MHz"), links=50_000, seed=3
    )
    power = abs(h.values.ravel()) ** 2
    assert stats.kstest(power, "expon").pvalue > 1e-3
    assert np.mean(power < 0.01) == pytest.approx(0.00995, abs=0.1 * limit(50_000))


def test_one_link_over_time_has_unit_power_and_rices_crossing_rate():
    duration = 4000 / DOPPLER
    power = abs(taps("flat", 4, np.linspace(0, duration, 160_000))[:, 0, 0, :, 0]) ** 2
    crossings = np.sum((power[:, :-1] < 1) & (power[:, 1:] >= 1), axis=1)
    assert power.mean(1) == pytest.approx(1, abs=0.06)
    assert crossings == pytest.approx(np.sqrt(2 * np.pi) / np.e * 4000, rel=0.05)


def test_bell_spectrum_follows_equation_26():
    lags = np.array([0, 0.1, 0.25, 0.5]) / 2
    h = taps("ped-b", 20_000, lags, speed=None, doppler=Q(2, "Hz"), spectrum="bell")[:, 0, 0]
    measured = (h * h[:, :1].conj()).sum(-1).mean(0)
    assert measured == pytest.approx([1, 0.966, 0.803, 0.383], abs=limit(200_000))


@pytest.mark.parametrize(("name", "generator"), [("veh-a", "exact"), ("rural-los", "rays")])
def test_links_and_seeds_are_independent(name, generator):
    n = 20_000
    h, other = (taps(name, n, seed=s, generator=generator).sum(-1).ravel() for s in (1, 2))
    for partner in (np.roll(h, 1), np.roll(h, 57), other):
        assert abs(np.mean(h * partner.conj())) < limit(n)
        assert abs(np.corrcoef(abs(h), abs(partner))[0, 1]) < limit(n)


@pytest.mark.parametrize("profile", ["veh-a", fading.get_profile("urban-macro").case1()])
def test_case_1_antennas_are_uncorrelated(profile):
    h = taps(profile, 8000, rx=3, tx=4).sum(-1).reshape(8000, 12)
    assert abs(covariance(h) - np.eye(12)).max() < limit(8000)


@pytest.mark.parametrize("direction", ["dl", "ul"])
def test_case_2_correlates_the_base_station_alone_by_each_links_azimuth(direction):
    profile, n = fading.get_profile("ped-b").case2(Q(3, "deg")), 8000
    azimuth = Q(np.tile([20, 60], n), "deg")
    h = taps(profile, 2 * n, rx=2, tx=2, azimuth=azimuth, direction=direction).sum((-1, -2))
    h = h.swapaxes(1, 2) if direction == "ul" else h
    for some, r in ((h[::2], -0.3851 + 0.4160j), (h[1::2], -0.8012 + 0.1901j)):
        expected = np.kron(np.eye(2), [[1, np.conj(r)], [r, 1]])
        assert abs(covariance(some.reshape(n, 4)) - expected).max() < limit(n)


@pytest.mark.parametrize("generator", ["exact", "rays"])
@pytest.mark.parametrize(
    ("bs", "ms", "expected"),
    [  # urban-macro has an XPR of 5 dB; pairs go by mobile, then by base station
        (2, 2, np.eye(4) + 0.519 * np.kron(np.diag([1, -1]), [[0, 1], [1, 0]])),
        (2, 1, [[1, 0.519], [0.519, 1]]),
        (1, 2, np.diag([1, 0.316])),
    ],
)
def test_polarisation_follows_appendix_b(bs, ms, expected, generator):
    tx, rx = (AntennaArray(n, 0.5, "cross" if n == 2 else "vertical") for n in (bs, ms))
    h = taps("urban-macro", 8000, rx=rx, tx=tx, generator=generator).sum(-1).reshape(8000, -1)
    assert abs(covariance(h) - expected).max() < limit(8000)


@pytest.mark.parametrize("generator", ["exact", "rays"])
def test_large_cross_polarised_arrays_follow_equation_30(generator):
    one, n = Q(0, "deg"), 8000
    profile = fading.custom_profile(
        Q(0, "ns"), Q(0, "dB"), aod=Q(10, "deg"), asd=one, aoa=Q(40, "deg"), asa=one
    )
    h = taps(
        profile,
        n,
        rx=AntennaArray(4, 0.5, "cross"),
        tx=AntennaArray(6, 4, "cross"),
        generator=generator,
    )
    bs = np.exp(2j * np.pi * 4 * np.sin(np.radians(10)) * np.arange(3))
    ms = np.exp(2j * np.pi * 0.5 * np.sin(np.radians(40)) * np.arange(2))
    g = 0.726  # 8 dB
    gamma = [[1, 0, g, 0], [0, 1, 0, -g], [g, 0, 1, 0], [0, -g, 0, 1]]
    expected = np.kron(np.outer(bs, bs.conj()), np.kron(gamma, np.outer(ms, ms.conj())))
    assert abs(covariance(h.swapaxes(1, 2).reshape(n, 24)) - expected).max() < limit(n)


def test_gain_imbalance_and_coupling_follow_appendix_d():
    ideal = taps("urban-micro-los", 5, rx=2, tx=3)
    real = taps(
        "urban-micro-los", 5, rx=AntennaArray(2, 0.5, "vertical", Q(-3, "dB"), Q(-10, "dB")), tx=3
    )
    matrix = np.sqrt(np.array([[1, 0.1], [0.1, 1]]) / 1.1) @ np.diag([1, 10**-0.15])
    assert real == pytest.approx(np.einsum("ab,lb...->la...", matrix, ideal), abs=1e-6)


@pytest.mark.parametrize("generator", ["exact", "rays"])
@pytest.mark.parametrize("azimuth", [0, 50, -170])
def test_clusters_are_weighted_by_the_pattern_over_the_line_of_sight(azimuth, generator):
    def gain(degrees):
        return 10 ** (-np.minimum(12 * (((degrees + 180) % 360 - 180) / 70) ** 2, 20) / 10)

    profile, n = fading.get_profile("rural-los"), 8000
    pattern = channel.Antenna.base_station().pattern
    h = taps(profile, n, azimuth=Q(azimuth, "deg"), pattern=pattern, generator=generator)
    aod = np.degrees(profile.aod) + azimuth
    scattered = gain(aod)
    if generator == "rays":  # each ray has its own gain
        for tap, row in enumerate(profile.sub_cluster):
            offsets = 2 * TABLE_64[list(TABLE_9[row])]
            scattered[tap] = gain(aod[tap] + np.r_[offsets, -offsets]).mean()
    expected = (profile.power - profile.direct) * scattered + profile.direct * gain(aod)
    measured = np.mean(abs(h[:, 0, 0, 0]) ** 2, 0)
    assert measured == pytest.approx(expected / gain(azimuth), rel=limit(n))


def test_rays_have_the_spectrum_of_equation_32_about_the_direct_rays_heading():
    # The first tap is the direct ray alone, whose Doppler shift gives each link's heading away.
    ahead, spread = Q([0, 0], "deg"), Q(10, "deg")
    angles = {"aod": ahead, "asd": spread, "aoa": ahead, "asa": spread}
    profile = fading.custom_profile(
        Q([0, 1], "us"), Q([-150, 0], "dB"), k_factor=Q(0, "dB"), **angles
    )
    starts = np.random.default_rng(1).uniform(0, 1000, 3000)
    time = (starts + np.array([[0], [0.25], [1]]) / DOPPLER).ravel()
    h = taps(profile, 8, time, generator="rays").reshape(8, 3, -1, 2)
    cosine = np.angle(np.mean(h[:, 1, :, 0] * h[:, 0, :, 0].conj(), axis=1)) / (np.pi / 2)
    heading = np.arccos(np.clip(cosine, -1, 1))
    offsets = np.outer([0.1015, 0.3392, 0.6456, 1.0775, 1.8157], [1, -1]).ravel() * np.radians(10)
    expected = np.exp(2j * np.pi * np.cos(heading[:, None] + offsets)).mean(axis=1)
    first, last = h[:, 0, :, 1], h[:, 2, :, 1]
    measured = np.mean(last * first.conj(), axis=1) / np.mean(abs(first) ** 2, axis=1)
    assert np.ptp(cosine) > 1
    assert np.abs(measured - expected).max() < limit(3000)  # 10 and 20 rays differ by 0.02
