"""The delay lines and the antenna correlation, against figures worked out from the EMD's tables."""

import numpy as np
import pint
import pytest
from scipy.integrate import quad

from emd16.channel import fading

Q = pint.get_application_registry().Quantity


def rms_delay(profile):
    return 1e9 * np.sqrt(np.cov(profile.delay, aweights=profile.power, ddof=0))


@pytest.mark.parametrize(
    ("name", "nanoseconds", "correlation"),
    [
        ("ped-b", 639.6, [0.926, 0.595, 0.197]),
        ("veh-a", 354.2, [0.977, 0.542, 0.228]),
        ("ped-b-6tap", 633.7, [0.928, 0.630, 0.862]),
        ("veh-a-6tap", 370.6, [0.974, 0.476, 0.137]),
    ],
)
def test_itu_profiles_follow_tables_22_and_23(name, nanoseconds, correlation):
    profile = fading.get_profile(name)
    turns = np.outer([0.1e6, 1e6, 5e6], profile.delay)
    assert rms_delay(profile) == pytest.approx(nanoseconds, abs=0.06)
    assert abs(np.exp(-2j * np.pi * turns) @ profile.power) == pytest.approx(correlation, abs=6e-4)


# taps, rms delay in ns, angle spreads at both ends in degrees, XPR and K-factor in dB
CDL = {
    "urban-macro": (24, 235.3, 8.9, 51.7, 5, None),
    "bad-urban-macro": (24, 972.4, 23.4, 60.0, 5, None),
    "suburban-macro": (18, 75.8, 9.5, 48.3, 5.5, None),
    "urban-micro-los": (12, 36.2, 3.5, 31.2, 9.5, 3.3),
    "urban-micro-nlos": (20, 77.3, 19.0, 44.5, 7.5, None),
    "bad-urban-micro": (18, 531.5, 28.8, 35.3, 7.5, None),
    "indoor-office": (20, 25.0, 56.8, 54.1, 10, None),
    "indoor-hotspot-los": (15, 20.9, 12.1, 14.8, 11, 5.47),
    "indoor-hotspot-nlos": (19, 33.4, 6.1, 22.3, 11, None),
    "outdoor-to-indoor": (16, 64.8, 18.4, 65.3, 8, None),
    "rural-los": (17, 16.4, 18.9, 30.6, 7, 13.7),
    "rural-nlos": (14, 35.8, 11.0, 39.0, 7, None),
    "relay-b5a": (10, 40.6, 1.1, 0.8, 30, 10),
}
TABLE_64 = [0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551]


def angle_spread(profile, means, spread):
    """Over all rays, wrapped, at the rotation that makes it least."""
    rays = means[:, None] + spread * np.r_[TABLE_64, np.negative(TABLE_64), 0]
    power = np.c_[np.outer(profile.power - profile.direct, np.full(20, 0.05)), profile.direct]
    turned = (rays.ravel() + np.radians(np.arange(360))[:, None]) % (2 * np.pi)
    return np.degrees(np.sqrt(np.min(turned**2 @ power.ravel() - (turned @ power.ravel()) ** 2)))


@pytest.mark.parametrize("name", CDL)
def test_cdl_profiles_have_their_tables_spreads_and_k_factors(name):
    taps, delay, asd, asa, xpr, k_factor = CDL[name]
    profile = fading.get_profile(name)
    direct = profile.direct.sum()
    assert len(profile.delay) == taps
    assert profile.power.sum() == pytest.approx(1)
    assert rms_delay(profile) == pytest.approx(delay, abs=0.06)
    assert angle_spread(profile, profile.aod, profile.asd) == pytest.approx(asd, abs=0.15)
    assert angle_spread(profile, profile.aoa, profile.asa) == pytest.approx(asa, abs=0.15)
    assert profile.to_dataset()["xpr"].item() == pytest.approx(xpr)
    if k_factor is None:
        assert direct == 0
    else:
        assert 10 * np.log10(direct / (1 - direct)) == pytest.approx(k_factor, abs=0.06)


@pytest.mark.parametrize("name", [name for name in CDL if "hotspot" not in name][:-1])
def test_sub_clusters_follow_table_9(name):
    profile = fading.get_profile(name)
    firsts = np.flatnonzero(profile.sub_cluster == 1)
    assert len(firsts) == 2
    for first in firsts:
        delay, power = profile.delay[first : first + 3], profile.power[first : first + 3]
        assert (delay - delay[0]) * 1e9 == pytest.approx([0, 5, 10])
        assert power / power.sum() == pytest.approx([0.5, 0.3, 0.2], abs=0.006)


def test_ngmn_profiles_have_their_known_spreads():
    assert rms_delay(fading.get_profile("typical-urban")) == pytest.approx(1070, abs=15)
    scm = fading.get_profile("scm-c")
    assert rms_delay(scm) == pytest.approx(840, abs=10)
    assert scm.power @ scm.aod == pytest.approx(0, abs=1e-12)
    assert np.degrees(scm.aod[-1] - scm.aod[0]) == pytest.approx(107.1 - 82.0)


@pytest.mark.parametrize("state", ["los", "nlos"])
def test_relay_to_relay_profiles_are_symmetric(state):
    micro, relay = (fading.get_profile(f"{kind}-micro-{state}") for kind in ("urban", "relay"))
    assert np.array_equal(relay.aoa, micro.aod)
    assert np.array_equal(relay.aod, micro.aod)
    assert relay.asa == relay.asd == micro.asd


def test_custom_profile_adds_a_direct_ray_by_appendix_c():
    profile = fading.custom_profile(Q([0, 1], "us"), Q([7, 7], "dB"), k_factor=Q(4.7712, "dB"))
    assert profile.delay == pytest.approx([0, 1e-6])
    assert profile.direct == pytest.approx([0.75, 0], abs=1e-5)
    assert profile.power == pytest.approx([0.875, 0.125], abs=1e-5)


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"delay": [0, 1]}, TypeError, "delay"),
        ({"delay": Q([0, -1], "ns")}, ValueError, "delay"),
        ({"power": Q([0], "dB")}, ValueError, "power needs 2"),
        ({"power": Q([1, 0.5], "")}, pint.DimensionalityError, "power"),
        ({"power": Q([0, np.nan], "dB")}, ValueError, "power"),
        ({"aod": Q([0, 1], "deg")}, ValueError, "both aod and asd"),
    ],
)
def test_custom_profile_refuses_bad_input(change, error, words):
    with pytest.raises(error, match=words):
        fading.custom_profile(**{"delay": Q([0, 1], "us"), "power": Q([0, -3], "dB")} | change)


def test_profile_names_ignore_case_and_suggest_the_nearest():
    assert fading.get_profile("Veh-A") is fading.get_profile("veh-a")
    with pytest.raises(ValueError, match="mean 'veh-a'"):
        fading.get_profile("veha")


@pytest.mark.parametrize(
    ("spread", "angle", "expected"),
    [(3, 0, 0.5360), (3, 20, -0.3851 + 0.4160j), (3, 60, -0.8012 + 0.1901j), (15, 0, 0.0440)],
)
def test_spatial_correlation_of_case_2(spread, angle, expected):
    r = fading.spatial_correlation(
        2, spacing=4, angle=Q(angle, "deg"), angle_spread=Q(spread, "deg")
    )
    assert r.values == pytest.approx(np.array([[1, np.conj(expected)], [expected, 1]]), abs=1e-4)


@pytest.mark.parametrize(("spacing", "angle", "spread"), [(0.5, 2.5, 0.6), (10, -0.7, 0.02)])
def test_spatial_correlation_is_the_integral_of_equation_27(spacing, angle, spread):
    def integrand(offset):
        density = np.exp(-np.sqrt(2) * abs(offset) / spread) / (np.sqrt(2) * spread)
        return density * np.exp(2j * np.pi * spacing * 7 * np.sin(angle + offset))

    expected = quad(integrand, -12 * spread, 12 * spread, points=[0], limit=500, complex_func=True)
    r = fading.spatial_correlation(
        8, spacing=spacing, angle=Q(angle, "rad"), angle_spread=Q(spread, "rad")
    )
    assert r[7, 0].item() == pytest.approx(expected[0], abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((0, 0.5), "antennas"),
        ((2, -1), "spacing"),
        ((3, 0.5, "cross"), "even number"),
        ((2, 0.5, "circular"), "polarisation"),
        ((4, 0.5, "vertical", Q(-3, "dB")), "2 antennas"),
        ((2, 0.5, "vertical", None, Q(10, "dB")), "at most 0 dB"),
    ],
)
def test_antenna_array_refuses_bad_input(arguments, words):
    with pytest.raises(ValueError, match=words):
        fading.AntennaArray(*arguments)
