import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from emd16 import channel, sysim
from emd16.sysim.deployment import build_network, deploy
from emd16.sysim.relay.stations import place
from emd16.sysim.settings.propagation import PATH_LOSS_MODELS

WINNER_PLUS = tomllib.loads((Path(__file__).parent / "data/winner-plus.toml").read_text("utf-8"))
PERCENTS = WINNER_PLUS.pop("percents")
ONE_CELL = {"layout.sites": 1, "layout.sectors_per_site": 1, "channel.shadowing": "0 dB"}


class Steep(channel.pathloss.Model):
    def loss(self, paths, los):
        return 50 * np.log10(paths.distance)


def drop_of(settings, drop=0):
    return deploy(sysim.load_scenario("baseline", settings), drop)


def sample(preset, drops, users_per_sector):
    """Coupling loss and geometry in dB, each [drop, user]."""
    scenario = sysim.load_scenario(preset, {"layout.users_per_sector": users_per_sector})
    deployments = (deploy(scenario, drop) for drop in range(drops))
    return np.stack([(d.coupling_loss, 10 * np.log10(d.geometry)) for d in deployments], axis=1)


@pytest.fixture(scope="module")
def baseline():
    return sample("baseline", 60, 10)


def test_the_baseline_agrees_with_an_independent_model(baseline):
    # Four standard errors of 34,200 users' percentiles are 0.7 dB and 0.3 dB at most.
    loss, geometry = baseline
    assert np.percentile(loss, [5, 50, 95]) == pytest.approx([95.7, 115.8, 129.4], abs=0.7)
    assert np.percentile(geometry, [5, 50, 95]) == pytest.approx([-3.6, 3.1, 14.9], abs=0.3)


def test_all_57_sectors_are_statistically_alike(baseline):
    for values in baseline:
        means = values.reshape(60, 57, 10).mean(axis=2)
        assert stats.f_oneway(*means.T).pvalue > 0.001


def test_without_wrap_around_the_edge_has_less_interference():
    drop = drop_of({"layout.wrap_around": False, "layout.users_per_sector": 100})
    geometry, outer = 10 * np.log10(drop.geometry), drop.serving >= 21
    assert stats.ttest_ind(geometry[outer], geometry[~outer], alternative="greater").pvalue < 0.001


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("preset", WINNER_PLUS)
def test_m2135_presets_match_the_winner_plus_curves(preset):
    loss, geometry = sample(preset, 18, 50)  # 51,300 users
    published = WINNER_PLUS[preset]
    assert np.percentile(loss, PERCENTS) == pytest.approx(published["coupling_loss"], abs=1)
    assert np.percentile(geometry, PERCENTS) == pytest.approx(published["geometry"], abs=0.5)


def test_one_cell_has_the_geometry_of_its_link_budget():
    drop = drop_of({**ONE_CELL, "ms.gain": "3 dB", "ms.cable_loss": "1 dB"})
    loss = 130.19 + 37.6 * np.log10(drop.distance[:, 0] / 1000) + 10 + 2 + 1 - 17 - 3
    noise = -174 + 10 * np.log10(840 * 10937.5) + 7
    assert drop.coupling_loss == pytest.approx(loss)
    assert 10 * np.log10(drop.geometry) == pytest.approx(46 - loss - noise)


def test_at_reuse_3_a_lone_site_has_only_a_third_of_the_noise():
    drop = drop_of({"layout.sites": 1, "layout.reuse": 3})
    noise = -174 + 10 * np.log10(280 * 10937.5) + 7
    assert np.array_equal(drop.cochannel, np.eye(3))
    assert 10 * np.log10(drop.geometry) == pytest.approx(46 - drop.coupling_loss - noise)


def test_a_drop_depends_only_on_seed_and_number():
    first = drop_of({}, 3)
    assert np.array_equal(first.gain, drop_of({"bs.power": "40 dBm"}, 3).gain)
    assert not np.array_equal(first.position, drop_of({}, 4).position)
    assert not np.array_equal(first.position, drop_of({"seed": 99}, 3).position)
    assert np.array_equal(first.network.links(first.position, first.terminal).gain, first.gain)
    assert (first.gain.dtype, first.serving.dtype, first.los.dtype) == (float, np.int32, bool)


TILTED, INDOORS = {"bs.tilt": "8 deg"}, {"channel.pathloss": "outdoor-to-indoor"}


@pytest.mark.filterwarnings("ignore::emd16.channel.pathloss.RangeWarning")
@pytest.mark.parametrize(
    ("key", "value", "given"),
    [
        ("layout.site_distance", "900 m", {}),
        ("layout.min_distance", "200 m", {}),
        ("layout.selection_margin", "2 dB", {}),
        ("bs.power", "30 dBm", {}),
        ("bs.gain", "14 dBi", {}),
        ("bs.beamwidth", "65 deg", {}),
        ("bs.front_to_back", "0 dB", {"channel.shadowing": "0 dB"}),
        ("bs.height", "40 m", {}),
        ("bs.tilt", "0 deg", {}),
        ("bs.elevation_beamwidth", "6 deg", TILTED),
        ("bs.joint_limit", True, TILTED),
        ("bs.cable_loss", "0 dB", {}),
        ("ms.height", "2 m", {"channel.pathloss": "urban-macro"}),
        ("ms.noise_figure", "9 dB", {}),
        ("channel.carrier", "2 GHz", {}),
        ("channel.penetration_loss", "20 dB", {}),
        ("channel.penetration_loss", "9 dB", {"channel.pathloss": "m2135-uma"}),
        ("channel.shadowing", "4 dB", {}),
        ("channel.shadowing_distance", "20 m", {}),
        ("channel.site_correlation", 0, {}),
        ("channel.indoor_depth", "2 m", INDOORS),
        ("channel.wall_incidence", "60 deg", INDOORS),
    ],
)
def test_each_large_scale_setting_has_an_effect(key, value, given):
    given = {"layout.sites": 7, **given}
    assert not np.allclose(drop_of(given).geometry, drop_of({**given, key: value}).geometry)


def test_unset_means_the_model_s_own():
    own = {"channel.shadowing": "8 dB", "channel.penetration_loss": "10 dB"}
    words = {"channel.shadowing": "Model", "bs.tilt": "off"}
    for settings in (own, words, {"channel.shadowing_distance": "50 m"}):
        assert np.array_equal(drop_of(settings).gain, drop_of({}).gain)


def test_scenarios_offer_every_model_and_one_s_own():
    assert PATH_LOSS_MODELS == channel.pathloss.MODELS
    drop = drop_of({**ONE_CELL, "channel.pathloss": Steep})
    assert drop.coupling_loss == pytest.approx(50 * np.log10(drop.distance[:, 0]) + 10 + 2 - 17)


def test_a_model_outside_its_range_warns_once_in_a_run():
    scenario = sysim.load_scenario("baseline", INDOORS)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for drop in range(3):
            deploy(scenario, drop)
    assert len(caught) == 1
    assert "3 to 1000 m" in str(caught[0].message)


@pytest.mark.filterwarnings("error")
def test_no_preset_leaves_the_range_of_its_path_loss():
    for preset in sysim.presets():
        scenario = sysim.load_scenario(preset)
        if not scenario.relay.enabled:
            build_network(scenario, 0).warn_outside_range()
        else:
            links = place(scenario, 0, users_per_sector=10)
            links.cells.warn_outside_range()
            links.warn_outside_range()


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"layout.sites": 12}, "layout.sites.*1, 7, 10, 19"),
        ({"layout.sites": 10}, "layout.wrap_around"),
        ({"layout.users_per_sector": 1001}, "layout.users_per_sector"),
        ({"layout.site_distance": "60 m"}, "layout.min_distance"),
        ({"layout.reuse": 3, "layout.sectors_per_site": 1}, "layout.reuse"),
        ({"layout.sectors_per_site": 1, "bs.beamwidth": "90 deg"}, "bs.beamwidth"),
        ({"bs.height": "10 m"}, "bs.height must be above 17 m"),
        ({"bs.joint_limit": True}, "bs.tilt"),
        ({"bs.tilt": 12}, "bs.tilt"),
        ({"channel.pathloss": "urban-makro"}, "urban-macro"),
        ({"channel.pathloss": "decimal:Decimal"}, "channel.pathloss.*subclass"),
        ({"channel.pathloss": channel.pathloss.Model}, "channel.pathloss.*loss"),
        ({"channel.shadowing": "-1 dB"}, "channel.shadowing"),
        ({"channel.shadowing_distance": "5 km"}, "channel.shadowing_distance"),
        ({"channel.indoor_depth": "5 m"}, "outdoor-to-indoor"),
    ],
)
def test_impossible_large_scale_settings_are_refused_by_name(settings, named):
    with pytest.raises(ValueError, match=named):
        drop_of(settings)
