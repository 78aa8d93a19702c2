import numpy as np
import pint
import pytest
from scipy import stats

from emd16 import channel
from emd16.channel import pathloss, relays

Q = pint.get_application_registry().Quantity
F = {"frequency": Q(2.5, "GHz")}
HEXAGONS = channel.hexagonal_layout(Q(1.5, "km"))


def cells(kind, shadowing=None, seed=1, blocks=3, model="urban-micro"):
    if kind != "manhattan":
        return channel.Network(HEXAGONS, channel.Propagation(shadowing=shadowing), seed=seed)
    return channel.Network(
        channel.manhattan_layout(blocks),
        channel.Propagation(model, shadowing=shadowing, site_correlation=0),
        bs=channel.Antenna.base_station(height=Q(12.5, "m")),
        min_distance=Q(10, "m"),
        seed=seed,
    )


def clear(kind, **options):
    return relays.deploy(kind, cells(kind, Q(0, "dB")), users_per_sector=2, seed=1, **options)


def decibels(links):
    return -10 * np.log10(links.gain)


def to_parent(drop, values):
    return values[np.arange(len(drop.parent)), drop.parent]


def test_above_rooftop_relays_and_links_match_a_calculation_by_hand():
    drop = clear("above-rooftop")
    assert to_parent(drop, drop.bs_rs.distance) == pytest.approx(562.5)
    assert np.degrees(to_parent(drop, drop.bs_rs.azimuth)) == pytest.approx([-26, 26] * 57)
    # Type D, two cables, the sector 26 degrees off its boresight, and the dish.
    feeder = 100.75 + 4 - (17 - 12 * (26 / 70) ** 2) - 20
    assert to_parent(drop, decibels(drop.bs_rs)) == pytest.approx(feeder, abs=0.01)
    # The site ahead lies behind the dish.
    far = pathloss.type_d(Q(drop.bs_rs.distance[0, 3], "m"), **F).magnitude
    assert decibels(drop.bs_rs)[0, 3] == pytest.approx(far + 4 + 3 + 3)

    path = pathloss.baseline(Q(np.maximum(drop.rs_ms.distance, 35), "m")).magnitude
    np.testing.assert_allclose(decibels(drop.rs_ms), path + 10 + 2 - 7)
    apart = pathloss.type_d(Q(2 * 562.5 * np.sin(np.radians(26)), "m"), **F).magnitude
    assert drop.coupling_loss().rs_rs[0, 1] == pytest.approx(apart + 4 + 3 - 7)


@pytest.mark.parametrize("count", [1, 2, 4, 5, 6, 8, 9, 10, 12])
def test_below_rooftop_relays_and_sites_form_one_hexagonal_grid(count):
    drop = clear("below-rooftop", relays_per_sector=count)
    assert np.array_equal(drop.parent, np.repeat(np.arange(57), count))
    to_all = np.hstack([drop.rs_rs.distance, drop.bs_rs.distance[:, ::3]])
    spacing = 1500 / np.sqrt(3 * count + 1)
    expected = np.tile([0, *[1] * 6, np.sqrt(3)], (57 * count, 1))
    np.testing.assert_allclose(np.sort(to_all, axis=1)[:, :8] / spacing, expected, atol=1e-9)


def test_one_of_six_relays_stands_in_the_next_cell():
    drop = clear("below-rooftop")
    abroad = drop.bs_rs.distance.argmin(axis=1) // 3 != drop.parent // 3
    assert abroad.reshape(57, 6).sum(axis=1).tolist() == [1] * 57


@pytest.mark.filterwarnings("ignore::emd16.channel.pathloss.RangeWarning")
def test_below_rooftop_links_follow_table_62():
    drop = clear("below-rooftop")
    sector = channel.Antenna.base_station().pattern(Q(drop.bs_rs.azimuth, "rad")).magnitude
    path = pathloss.baseline(Q(drop.bs_rs.distance, "m")).magnitude - 7
    np.testing.assert_allclose(decibels(drop.bs_rs), path + 4 - sector - 7)

    distance, los = np.maximum(drop.rs_ms.distance, 20), drop.rs_ms.los
    path = pathloss.walfisch_ikegami(Q(distance, "m"), **F, los=los).magnitude
    np.testing.assert_allclose(decibels(drop.rs_ms), path + np.where(los, 0, 10) + 2 - 7)
    assert 200 < distance[los].max() < 300

    pair = np.triu_indices(342, 1)
    distance, los = drop.rs_rs.distance[pair], drop.rs_rs.los[pair]
    path = pathloss.walfisch_ikegami(Q(distance, "m"), **F, los=los, ms_height=Q(10, "m"))
    np.testing.assert_allclose(drop.coupling_loss().rs_rs.values[pair], path.magnitude + 4 - 14)
    nearest = los[distance < 345]
    assert nearest.mean() == pytest.approx(1 - 344.1 / 700, abs=2 / np.sqrt(nearest.size))


def test_two_relays_share_one_path():
    drop = relays.deploy("below-rooftop", users_per_sector=1, seed=2)
    np.testing.assert_allclose(drop.rs_rs.gain, drop.rs_rs.gain.T)
    assert np.array_equal(drop.rs_rs.los, drop.rs_rs.los.T)
    assert not drop.rs_rs.gain.diagonal().any()


@pytest.mark.parametrize(
    ("kind", "mean", "spread", "between_sites", "between_relays"),
    [("above-rooftop", 0, 3.4, 0, 3.4), ("below-rooftop", -2, 6, 0.5, 4)],
)
def test_relay_shadowing_follows_tables_57_to_60(kind, mean, spread, between_sites, between_relays):
    median = clear(kind)
    drops = [relays.deploy(kind, cells(kind, seed=s), users_per_sector=1, seed=1) for s in range(4)]
    feeder = np.vstack([decibels(d.bs_rs) - decibels(median.bs_rs) for d in drops])[:, ::3]
    error = 4 / np.sqrt(len(feeder))
    assert feeder.mean() == pytest.approx(mean, abs=spread * error)
    assert feeder.std() == pytest.approx(spread, rel=error / np.sqrt(2))
    pairs = np.corrcoef(feeder.T)[np.triu_indices(19, 1)]
    assert pairs.mean() == pytest.approx(between_sites, abs=error / 2)
    far = np.triu(median.rs_rs.distance > 700)
    among = 10 * np.log10(median.rs_rs.gain[far] / drops[0].rs_rs.gain[far])
    assert among.std() == pytest.approx(between_relays, rel=4 / np.sqrt(2 * far.sum()))


@pytest.mark.parametrize(("kind", "expected"), [("above-rooftop", 0.5), ("below-rooftop", 0)])
def test_users_see_relays_and_bases_correlated_only_above_the_roofs(kind, expected):
    drop = relays.deploy(kind, users_per_sector=1, relays_per_sector=2, seed=3)
    places = Q(HEXAGONS.scatter(2500, np.random.default_rng(3)), "m")
    base = drop.cells.coupling(places).shadowing.values[:, 0]
    first, second = drop.access.coupling(places).shadowing.values[:, :2].T
    pairs = np.corrcoef([base, first, second])[np.triu_indices(3, 1)]
    assert pairs == pytest.approx(expected, abs=0.09)  # four standard errors


def test_manhattan_users_are_uniform_over_the_streets():
    position = channel.manhattan_layout().scatter(20_000, np.random.default_rng(4))
    in_street = np.abs((position + 115) % 230 - 115) <= 15
    assert in_street.any(axis=1).all()
    crossing = 30**2 / (2 * 230 * 30 - 30**2)
    assert in_street.all(axis=1).mean() == pytest.approx(crossing, abs=4 * 0.0018)
    assert stats.chisquare(np.bincount(((position[:, 0] + 1035) // 230).astype(int))).pvalue > 0.001


def test_manhattan_paths_follow_the_streets():
    # In the site's own street; then round a corner into a street to the north, and to the east.
    places = Q([[500, 5], [230, 20], [20, -230], [230, 100]], "m")
    links = cells("manhattan", Q(0, "dB")).coupling(places).sel(sector=0)
    assert links.los.values.tolist() == [True, False, False, False]
    assert links.penetration_loss.values.tolist() == [0, 10, 10, 10]
    corner = pathloss.urban_micro_streets(Q([[230, 20], [230, 20], [230, 100]], "m"), **F)
    assert links.path_loss.values == pytest.approx([111.38, *corner.magnitude], abs=0.01)
    links = cells("manhattan", model="winner-b1").coupling(places).sel(sector=0)
    assert links.path_loss[3] == pathloss.winner_b1(Q(230, "m"), Q(100, "m"), **F).magnitude


def test_manhattan_relays_stand_on_the_axes_and_light_the_crossing_street():
    network = cells("manhattan", Q(0, "dB"), blocks=7)
    drop = relays.deploy("manhattan", network, users_per_sector=1, relays_per_sector=3, seed=1)
    assert drop.position[:4] == pytest.approx(np.array([[230, 0], [460, 0], [690, 0], [0, 230]]))
    assert to_parent(drop, drop.bs_rs.los).all()
    path = pathloss.urban_micro(Q([230, 460, 690], "m"), **F, los=True).magnitude
    assert to_parent(drop, decibels(drop.bs_rs)) == pytest.approx(np.tile(path + 4 - 37, 36))
    around = drop.access.links(np.array([[230, 100.0], [230, -100], [330, 0]]))
    assert decibels(around)[:, 0] == pytest.approx(84.14 - np.array([10, 10, -9.837]), abs=0.01)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["above-rooftop", "below-rooftop", "manhattan"])
def test_relays_leave_the_users_and_their_base_links_as_they_were(kind):
    alone = channel.drop_users(cells(kind), 3, seed=5)
    for count in (0, None):
        drop = relays.deploy(kind, cells(kind), users_per_sector=3, relays_per_sector=count, seed=5)
        drop.warn_outside_range()
        assert np.array_equal(drop.bs_ms.gain, alone.gain)
        assert drop.coupling_loss().rs_ms.shape == (len(alone.gain), len(drop.parent))


@pytest.mark.parametrize(
    ("kind", "option", "model", "changes"),
    [
        ("above-rooftop", "access_model", "suburban-macro", "rs_ms"),
        ("below-rooftop", "access_model", "outdoor-to-indoor", "rs_ms"),
        ("below-rooftop", "relay_model", "urban-micro", "rs_rs"),
        ("manhattan", "access_model", "winner-b1", "rs_ms"),
        ("manhattan", "relay_model", "winner-b1", "bs_rs rs_rs"),
    ],
)
def test_an_optional_model_changes_only_its_links(kind, option, model, changes):
    usual, other = clear(kind).coupling_loss(), clear(kind, **{option: model}).coupling_loss()
    assert [name for name in usual if not usual[name].equals(other[name])] == changes.split()


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("above-rooftop", {}),
        ("above-rooftop", {"access_model": "urban-macro"}),
        ("below-rooftop", {}),
        ("manhattan", {}),
    ],
)
def test_users_keep_their_penetration_loss_and_shadowing_towards_relays(kind, options):
    def deployed(**values):
        usual = cells(kind)
        own = channel.Propagation(usual.propagation.model, site_correlation=0, **values)
        network = channel.Network(usual.layout, own, bs=usual.bs, seed=1)
        return relays.deploy(kind, network, users_per_sector=1, seed=1, **options)

    outside, inside = (deployed(penetration_loss=Q(n, "dB")).coupling_loss() for n in (0, 20))
    for name, more in (("bs_ms", 20), ("rs_ms", 20), ("bs_rs", 0)):
        assert np.allclose(inside[name] - outside[name], more)
    to_relays = deployed(shadowing=Q(5, "dB"), shadowing_distance=Q(70, "m")).access.propagation
    expected = (None, [12, 14]) if kind == "below-rooftop" else (5, [70, 70])
    assert (to_relays.shadowing, sorted(to_relays.shadowing_distance)) == expected


def test_relays_too_near_their_base_bring_a_warning():
    with pytest.warns(pathloss.RangeWarning, match="type-d.*100 to 8000 m"):
        clear("above-rooftop", distance=Q(60, "m")).warn_outside_range()


@pytest.mark.parametrize(
    ("kind", "options", "named"),
    [
        ("above-roof", {}, "mean 'above-rooftop'"),
        ("above-rooftop", {"relays_per_sector": -1}, "relays_per_sector"),
        ("above-rooftop", {"distance": Q(5, "km")}, "in their sector"),
        ("above-rooftop", {"access_model": "rural"}, "access_model"),
        ("above-rooftop", {"cells": cells("manhattan")}, "three sectors"),
        ("below-rooftop", {"relays_per_sector": 7}, "0, 1, 2, 4, 5, 6, 8, 9, 10, 12"),
        ("below-rooftop", {"angle": Q(30, "deg")}, "above-rooftop"),
        ("manhattan", {"cells": cells("above-rooftop")}, "manhattan_layout"),
        ("manhattan", {"cells": cells("manhattan"), "relays_per_sector": 2}, "5 blocks"),
    ],
)
def test_relay_deployments_refuse_bad_input(kind, options, named):
    with pytest.raises(ValueError, match=named):
        relays.deploy(kind, users_per_sector=1, seed=1, **options)
