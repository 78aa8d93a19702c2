import warnings

import numpy as np
import pint
import pytest
from scipy import stats

from emd16 import channel
from emd16.channel import pathloss

Q = pint.get_application_registry().Quantity
LAYOUT = channel.hexagonal_layout(Q(1.5, "km"))
CLEAR = channel.Propagation(shadowing=Q(0, "dB"))


def ring(radius, points):
    angle = np.linspace(0, 2 * np.pi, points, endpoint=False)
    return radius * np.column_stack([np.cos(angle), np.sin(angle)])


def test_coupling_loss_matches_a_calculation_by_hand():
    network = channel.Network(LAYOUT, CLEAR, seed=1)
    links = network.coupling(Q([0, -0.75], "km")).isel(point=0)
    # 125.49 of path, 10 of penetration, 2 of cable; 17 dBi ahead and -3 dBi behind.
    assert links.coupling_loss.values[:3] == pytest.approx([140.49, 140.49, 120.49], abs=0.01)
    # The site to the south sees the place on the border of two sectors: 17 - 8.82 dBi.
    assert links.coupling_loss.values[15:17] == pytest.approx([129.31, 129.31], abs=0.01)
    assert np.degrees(links.azimuth.values[15:17]) == pytest.approx([60, -60])
    assert Q(links.distance.values[0], links.distance.units).m_as("km") == pytest.approx(0.75)
    gain = network.links(np.array([[0, -750.0]])).gain[0]
    assert gain == pytest.approx(10 ** (-links.coupling_loss.values / 10), rel=1e-12, abs=0)


def test_a_tilted_antenna_is_strongest_where_it_meets_the_ground():
    bs = channel.Antenna(gain=Q(17, "dB"), height=Q(31.5, "m"), tilt=Q(10, "deg"))
    distance = 30 / np.tan(np.radians([10, 2.5]))
    links = channel.Network(LAYOUT, CLEAR, bs=bs, seed=1).coupling(Q(np.c_[distance, [0, 0]], "m"))
    gain = (links.path_loss + links.penetration_loss - links.coupling_loss).sel(sector=0)
    assert gain.values == pytest.approx([17, 14])


def test_a_terminal_at_the_mast_has_the_loss_of_the_least_distance():
    links = channel.Network(LAYOUT, CLEAR, seed=1).coupling(Q([[0, 0], [35, 0]], "m"))
    assert links.path_loss.sel(sector=0).values == pytest.approx(75.45, abs=0.01)


@pytest.mark.parametrize(
    ("model", "radius", "chance", "spreads", "penetration"),
    [
        ("baseline", 500, 0, (8, None), (10, None)),
        ("urban-macro", 500, 0, (8, None), (10, None)),
        ("suburban-macro", 500, 0, (8, None), (10, None)),
        ("urban-micro", 50, 0.163, (4, 3), (10, 0)),
        ("indoor-office", 50, 0, (4, None), (0, None)),
        ("indoor-office-light-walls", 50, 0, (6, None), (0, None)),
        ("indoor-office-heavy-walls", 50, 0, (8, None), (0, None)),
        ("indoor-hotspot", 50, 0.411, (1.1, 1.5), (0, 0)),
        ("outdoor-to-indoor", 100, 0, (7, None), (0, None)),
        ("rural", 500, 0.607, (8, 6), (10, 10)),
    ],
)
def test_each_scenario_has_the_shadowing_of_table_8(model, radius, chance, spreads, penetration):
    layout = channel.hexagonal_layout(Q(2, "km"), sites=1, sectors_per_site=1, wrap_around=False)
    propagation = channel.Propagation(model, shadowing_distance=Q(1, "cm"))
    points = 10_000
    links = channel.Network(layout, propagation, seed=2).coupling(Q(ring(radius, points), "m"))
    los = links.los.values
    assert los.mean() == pytest.approx(chance, abs=4 * np.sqrt(chance * (1 - chance) / points))
    for state in np.unique(los):
        values = links.shadowing.values[los == state]
        assert values.std() == pytest.approx(spreads[int(state)], rel=4 / np.sqrt(2 * values.size))
        assert np.all(links.penetration_loss.values[los == state] == penetration[int(state)])


def test_m2135_users_are_in_cars_or_indoors():
    def penetration(model):
        network = channel.Network(LAYOUT, channel.Propagation(model), seed=3)
        return network.coupling(Q(ring(200, 4000), "m")).penetration_loss.values[:, ::3]

    car, town, suburb = map(penetration, ["m2135-uma", "m2135-umi", "m2135-sma"])
    assert np.all(car == car[:, :1])
    assert stats.kstest(car[:, 0], stats.norm(9, 5).cdf).pvalue > 0.001
    indoors = town[:, 0] > 0
    assert [indoors.mean(), np.mean(suburb == 20)] == pytest.approx([0.5, 0.5], abs=4 * 0.008)
    assert stats.kstest(town[indoors].ravel(), stats.uniform(20, 12.5).cdf).pvalue > 0.001


def test_a_site_s_sectors_share_their_shadowing_and_line_of_sight():
    network = channel.Network(LAYOUT, channel.Propagation("rural"), seed=4)
    links = network.coupling(Q(ring(900, 50), "m"))
    for name in ("shadowing", "los"):
        by_site = links[name].values.reshape(50, 19, 3)
        assert np.all(by_site == by_site[..., :1])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("model", pathloss.MODELS)
def test_dropped_users_can_be_followed_with_any_model(model):
    layout = channel.hexagonal_layout(Q(300, "m"), sites=7)
    network = channel.Network(layout, channel.Propagation(model), seed=5)
    users = channel.drop_users(network, 4, seed=5)
    assert np.all((users.gain > 0) & (users.gain < 1))
    again = network.links(users.position[::-1], users.terminal[::-1])
    np.testing.assert_allclose(again.gain[::-1], users.gain, rtol=1e-9)


@pytest.mark.parametrize(
    "options",
    [{}, {"sites": 7, "sectors_per_site": 1}, {"sites": 10, "wrap_around": False}, {"sites": 1}],
)
def test_every_sector_serves_its_users_and_none_is_too_near(options):
    layout = channel.hexagonal_layout(Q(200, "m"), **options)
    users = channel.drop_users(channel.Network(layout, seed=6), 25, seed=6)
    assert np.array_equal(users.serving, np.repeat(np.arange(layout.sectors), 25))
    assert np.array_equal(users.serving, users.gain.argmax(axis=1))
    assert 35 <= users.distance.min() < 40
    assert len(np.unique(users.position, axis=0)) == len(users.position)


def test_sectors_that_tie_are_all_filled():
    bs = channel.Antenna.base_station(front_to_back=Q(0, "dB"))
    users = channel.drop_users(channel.Network(LAYOUT, CLEAR, bs=bs, seed=7), 10, seed=7)
    assert np.array_equal(users.serving // 3, users.distance.argmin(axis=1) // 3)


def test_a_margin_lets_a_slightly_weaker_sector_serve():
    users = channel.drop_users(
        channel.Network(LAYOUT, seed=8), 10, selection_margin=Q(3, "dB"), seed=8
    )
    behind = 10 * np.log10(users.gain.max(axis=1) / users.gain[np.arange(570), users.serving])
    assert 2.5 < behind.max() <= 3


def test_a_sector_that_is_never_the_strongest_is_refused():
    layout = channel.hexagonal_layout(Q(100, "m"), sites=7, wrap_around=False)
    wild = channel.Propagation(shadowing=Q(100, "dB"), shadowing_distance=Q(1000, "km"))
    with pytest.raises(ValueError, match="cannot be filled"):
        channel.drop_users(channel.Network(layout, wild, seed=9), 1, seed=9)


def test_geometry_and_noise_match_a_calculation_by_hand():
    assert channel.noise_power(Q(10, "MHz"), Q(7, "dB")).m_as("dBm") == pytest.approx(-97)
    gain, serving = np.array([[4e-12, 1e-12, 2e-12]]), np.array([0])
    levels = {"power": Q(30, "dBm"), "noise": Q(-90, "dBm")}
    assert channel.geometry(gain, serving, **levels) == pytest.approx(4 / (1 + 2 + 1))
    apart = np.eye(3, dtype=bool)
    assert channel.geometry(gain, serving, **levels, cochannel=apart) == pytest.approx(4)


def test_a_model_of_one_s_own_needs_only_its_loss():
    class Square(pathloss.Model):
        def loss(self, paths, los):
            return 40 + 20 * np.log10(paths.distance)

    class Broken(pathloss.Model):
        def loss(self, paths, los):
            return paths.distance * np.nan

    place = Q([100, 0], "m")
    links = channel.Network(LAYOUT, channel.Propagation(Square), seed=1).coupling(place)
    assert links.path_loss[0, 0] == pytest.approx(80)
    with pytest.raises(ValueError, match=r"Broken\.loss"):
        channel.Network(LAYOUT, channel.Propagation(Broken()), seed=1).coupling(place)


def test_a_network_warns_only_when_its_links_can_leave_the_range():
    with warnings.catch_warnings(action="error"):
        channel.Network(LAYOUT, seed=1).warn_outside_range()
    network = channel.Network(LAYOUT, channel.Propagation("outdoor-to-indoor"), seed=1)
    with pytest.warns(pathloss.RangeWarning, match="3 to 1000 m .got 35 to 3774.9 m"):
        network.warn_outside_range()


def test_networks_refuse_bad_input():
    network = channel.Network(LAYOUT, seed=1)
    for users in (0, 2.5, 10**9):
        with pytest.raises(ValueError, match="users_per_sector"):
            channel.drop_users(network, users, seed=1)
    with pytest.raises(ValueError, match="min_distance"):
        channel.drop_users(channel.Network(LAYOUT, min_distance=Q(1, "km"), seed=1), 1, seed=1)
    with pytest.raises(ValueError, match="shape"):
        network.coupling(Q([1, 2, 3], "m"))
    with pytest.raises(ValueError, match="at most"):
        network.coupling(Q(np.broadcast_to(0.0, (10**7, 2)), "m"))
    with pytest.raises(ValueError, match="mean 'urban-macro'"):
        channel.Propagation("urban-makro")
    with pytest.raises(ValueError, match="ms must"):
        channel.Network(LAYOUT, ms=channel.Antenna.base_station(), seed=1)


@pytest.mark.parametrize(
    ("call", "error", "named"),
    [
        (lambda: channel.Network(LAYOUT, "rural", seed=1), TypeError, "Propagation, got 'rural'"),
        (lambda: channel.Network(LAYOUT, first_site=-1, seed=1), ValueError, "first_site"),
        (lambda: channel.Propagation(site_correlation=7), ValueError, "site_correlation"),
        (lambda: channel.drop_users(LAYOUT, 10, seed=1), TypeError, "network must"),
        (lambda: channel.Network(LAYOUT, seed=1).links([np.nan, 0]), ValueError, "position"),
        (lambda: channel.Network(LAYOUT, seed=1).links(ring(9, 3), [1]), ValueError, "terminal"),
        (lambda: channel.ShadowingField(LAYOUT, seed=1).sample([0, np.inf]), ValueError, "finite"),
        (lambda: channel.hexagonal_layout(Q(1, "km"), wrap_around="no"), ValueError, "wrap_around"),
        (lambda: channel.handover_trajectory(channel.manhattan_layout(), 1), ValueError, "hexag"),
    ],
)
def test_a_wrong_argument_is_named(call, error, named):
    with pytest.raises(error, match=named):
        call()


@pytest.mark.parametrize(
    ("wrong", "named"),
    [
        ({"gain": [[-100, -110]]}, "not in dB"),
        ({"gain": [[np.nan, 1]]}, "finite"),
        ({"gain": Q([[1, 1]], "dB")}, "linear"),
        ({"serving": [-1]}, "from 0 to 1"),
        ({"serving": [0, 1]}, "each of 1 users"),
        ({"power": Q([1, 2, 3], "W")}, "one power or 2"),
        ({"cochannel": 3}, "2 by 2"),
    ],
)
def test_geometry_names_what_is_wrong(wrong, named):
    good = {"gain": [[1, 0.5]], "serving": [0], "power": Q(1, "W"), "noise": Q(1, "W")}
    with pytest.raises(ValueError, match=named):
        channel.geometry(**good | wrong)


def test_methods_on_plain_arrays_convert_a_quantity():
    place = Q([0.3, 0.4], "km")
    assert channel.Network(LAYOUT, seed=1).links(place).distance[0, 0] == pytest.approx(500)
    assert LAYOUT.wrap(place)[0] == pytest.approx([300, 400])
    route = channel.Trajectory(LAYOUT, Q([[0, 0], [900, 0]], "m"))
    assert route.position(Q(0.1, "km"))[0] == pytest.approx([100, 0])
    motion = channel.StraightMotion(LAYOUT, Q(np.zeros((2, 2)), "m"), Q(1, "m/s"), seed=1)
    assert np.hypot(*motion.position(Q([1, 2], "min")).T) == pytest.approx([60, 120])
