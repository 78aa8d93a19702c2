"""From a scenario's fading keys to the channels that the frame loop reads."""

import numpy as np
import pytest
from scipy.special import j0

from emd16.channel import fading
from emd16.sysim.deployment import deploy
from emd16.sysim.fading import assign_channels, build_fading, check_fading, user_speeds
from emd16.sysim.loading import load_scenario
from emd16.sysim.settings.fading import PROFILES
from emd16.sysim.settings.scenario import Scenario

TONES = np.array([0, 1e6])
USERS = np.arange(570, dtype=np.int32)
LINKS = np.arange(570 * 57, dtype=np.int32)


def scenario(**tables):
    made = Scenario.model_validate(tables)
    check_fading(made)
    return made


def only(profile, speed="30 km/h", **keys):
    return [{"profile": profile, "speed": speed, **keys}]


def build(made, direction="dl", drop=0):
    deployment = deploy(made, drop)
    return build_fading(made, drop, direction, deployment, TONES), deployment


def channel(network, frame=0, links=LINKS):
    h, rows = network.response(frame, links)
    return h[rows, :, :, 0] + 1j * h[rows, :, :, 1]


def correlation(a, b):
    return np.vdot(b, a) / np.sqrt(np.vdot(a, a).real * np.vdot(b, b).real)


def across_tones(h):
    return abs(correlation(h[..., 0], h[..., 1]))


def test_the_schema_lists_the_channel_packages_profiles():
    assert list(PROFILES) == fading.profile_names()


def test_users_draw_the_mix_by_its_shares():
    entries = assign_channels(scenario(), 0, 40_000)
    assert np.bincount(entries) / 40_000 == pytest.approx([0.6, 0.3, 0.1], abs=0.01)  # 4 sigma
    assert user_speeds(scenario(), 0, 40_000) == pytest.approx(
        np.array([3, 30, 120])[entries] / 3.6
    )
    assert np.any(assign_channels(scenario(), 1, 40_000) != entries)


@pytest.mark.parametrize("generator", ["auto", "exact"])
@pytest.mark.parametrize(("direction", "shape"), [("dl", (2, 4)), ("ul", (4, 1))])
def test_each_user_fades_at_its_own_speed_in_both_directions(direction, shape, generator):
    made = scenario(bs={"antennas": 4}, channel={"generator": generator})
    network, _ = build(made, direction)
    entry = np.repeat(assign_channels(made, 0, 570), 57)
    now, later = channel(network, 10), channel(network, 12)
    flat = [np.take(*network.flat_power(frame, USERS), axis=0).ravel() for frame in (10, 12)]
    assert network.generator == {"auto": "shared"}.get(generator, generator)
    assert now.shape[1:3] == shape
    for number, doppler in enumerate([6.95, 69.49, 277.97]):
        mine, expected = entry == number, j0(2 * np.pi * doppler * 0.01)
        assert correlation(now[mine], later[mine]) == pytest.approx(expected, abs=0.04)
        measured = np.corrcoef(flat[0][mine], flat[1][mine])[0, 1]
        assert measured == pytest.approx(expected**2, abs=0.07)


def test_a_drop_is_repeatable_and_differs_from_the_next():
    first, again, second = (channel(build(scenario(), drop=drop)[0]) for drop in (0, 0, 1))
    assert np.array_equal(first, again)
    assert abs(correlation(first, second)) < 0.02


@pytest.mark.parametrize(
    ("preset", "expected"), [("baseline", 0), ("baseline-case2", 0.536), ("ngmn", 0.044)]
)
def test_presets_correlate_the_base_stations_antennas(preset, expected):
    network, deployment = build(load_scenario(preset))
    ahead = LINKS[abs(deployment.azimuth.ravel()) < 0.004]
    h = np.concatenate([channel(network, frame, ahead) for frame in range(0, 8000, 40)])
    assert correlation(h[:, :, 1], h[:, :, 0]) == pytest.approx(expected, abs=0.04)


def test_ngmn_low_mobility_has_another_profile_in_the_uplink():
    made = load_scenario("ngmn-low-mobility")
    for direction, name in (("dl", "scm-c"), ("ul", "typical-urban")):
        network, deployment = build(made, direction)
        profile = fading.get_profile(name)
        behind = LINKS[abs(deployment.azimuth.ravel()) > 2.2]  # where the pattern is flat
        expected = abs(profile.power @ np.exp(-2j * np.pi * 1e6 * profile.delay))
        assert across_tones(channel(network, links=behind)) == pytest.approx(expected, abs=0.08)


@pytest.mark.parametrize("generator", ["auto", "rays"])
@pytest.mark.filterwarnings("ignore:the urban-macro path loss is extrapolated")
def test_urban_macro_counts_the_sector_gain_once(generator):
    made = load_scenario("urban-macro")
    made = made.model_copy(
        update={"channel": made.channel.model_copy(update={"generator": generator})}
    )
    network, deployment = build(made)
    power, rows = network.power(0, LINKS)
    off = abs(np.degrees(deployment.azimuth.ravel()))
    # Behind the antenna the pattern is flat. On boresight, a spread of 8.9 degrees loses
    # 12 (8.9 / 70)^2 = 0.19 dB.
    assert power[rows[off > 120]].mean() == pytest.approx(1, abs=0.025)
    assert power[rows[off < 10]].mean() == pytest.approx(10**-0.019, abs=0.05)
    assert power[rows[(off > 60) & (off < 75)]].mean() > 1.2


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_line_of_sight_picks_its_profile():
    made = scenario(
        layout={"site_distance": "200 m"},
        channel={"pathloss": "urban-micro", "mix": only("flat", los_profile="awgn")},
    )
    network, deployment = build(made)
    power, rows = network.power(3, LINKS)
    assert 0 < deployment.los.mean() < 1
    assert np.array_equal(power[rows, 0] == 1, deployment.los.ravel())


def test_an_own_profile_survives_the_round_trip_and_shapes_the_channel():
    own = {"delay": ["0 ns", "0.5 us"], "power": ["0 dB", "0 dB"], "k_factor": "0 dB"}
    made = scenario(channel={"mix": only(own, "0 km/h", doppler="2 Hz", spectrum="bell")})
    assert Scenario.model_validate(made.model_dump(mode="json")) == made
    network, _ = build(made)
    h = channel(network)
    assert across_tones(h) == pytest.approx(0.75 - 0.25, abs=0.02)
    assert correlation(channel(network, 50), h) == pytest.approx(0.5 + 0.5 * 0.383, abs=0.02)


def test_polarisation_and_imbalance_keys_take_effect():
    crossed = scenario(bs={"polarisation": "cross"}, channel={"xpr": "5 dB"})
    h = channel(build(crossed, "ul")[0])
    assert correlation(h[:, 0], h[:, 1]) == pytest.approx(0.519, abs=0.06)
    h = channel(build(scenario(channel={"gain_imbalance": "-10 dB"}))[0])
    assert np.mean(abs(h) ** 2, (0, 2, 3)) == pytest.approx([1, 0.1], rel=0.08)
    h = channel(build(scenario(channel={"antenna_coupling": "-10 dB"}))[0])
    assert correlation(h[:, 0], h[:, 1]) == pytest.approx(0.575, abs=0.05)


def test_case_1_takes_the_angles_from_a_cdl_profile():
    network, _ = build(scenario(channel={"mix": only("relay-micro-nlos"), "correlation": "case1"}))
    h = channel(network)
    assert network.generator == "shared"
    assert abs(correlation(h[:, 0], h[:, 1])) < 0.06


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"channel": {"mix": only("veha")}}, "mean 'veh-a'"),
        ({"channel": {"mix": only("flat", share=0.5)}}, "add to 1"),
        ({"channel": {"mix": []}}, "mix"),
        ({"channel": {"mix": only("flat", "-3 km/h")}}, "speed"),
        ({"channel": {"mix": only("flat", doppler="2 Hz")}}, "stationary"),
        ({"channel": {"mix": only("flat", "0 km/h", spectrum="bell")}}, "needs doppler"),
        ({"channel": {"mix": only({"delay": ["0 ns"], "power": []})}}, "power needs 1"),
        ({"channel": {"mix": only("flat", los_profile="awgn")}}, "line of sight"),
        ({"channel": {"angle_spread": "15 deg"}}, "case2"),
        ({"channel": {"xpr": "5 dB"}}, "channel.xpr"),
        ({"channel": {"generator": "rays"}}, "channel.generator.*angles"),
        ({"channel": {"generator": "shared", "mix": only("scm-c")}}, "channel.generator.*scm-c"),
        ({"bs": {"antenna_spacing": 0.5}}, "bs.antenna_spacing has no effect"),
        ({"bs": {"antennas": 3, "polarisation": "cross"}}, "bs.antennas.*even"),
        ({"ms": {"antennas": 1}, "channel": {"gain_imbalance": "3 dB"}}, "gain_imbalance"),
    ],
)
def test_fading_keys_that_cannot_work_are_refused(tables, words):
    with pytest.raises(ValueError, match=words):
        scenario(**tables)
