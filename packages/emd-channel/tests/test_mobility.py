import numpy as np
import pint
import pytest
from scipy import stats

from emd16 import channel

Q = pint.get_application_registry().Quantity
D = 1000.0
R = D / np.sqrt(3)
TEN = channel.hexagonal_layout(Q(D, "m"), sites=10, wrap_around=False)
WRAPPED = channel.hexagonal_layout(Q(D, "m"))


def links_along(route):
    network = channel.Network(TEN, channel.Propagation(shadowing=Q(0, "dB")), seed=1)
    travelled = np.linspace(0, route.length, 1000)
    return travelled, network.links(route.position(travelled))


@pytest.mark.parametrize(
    ("number", "length", "ends"),
    [(1, 2 * np.hypot(D / 2, R / 4), [0, 1]), (2, 1.5 * R + D / 2, [0, 1]), (3, D, [1, 0])],
)
def test_trajectories_run_between_the_two_sites(number, length, ends):
    route = channel.handover_trajectory(TEN, number)
    assert route.length == pytest.approx(length - 2 * 35)
    gaps = route.position(np.array([0, route.length])) - TEN.site_position[ends]
    assert np.hypot(*gaps.T) == pytest.approx([35, 35])
    to_first, to_second = np.hypot(*TEN.offsets(route.position(route.boundary)))[0, :2]
    assert to_first == pytest.approx(to_second)


def test_on_trajectory_1_one_sector_fades_as_one_other_grows():
    _, links = links_along(channel.handover_trajectory(TEN, 1))
    best = links.gain.argmax(axis=1)
    assert np.count_nonzero(np.diff(best)) == 1
    assert (best[0], best[-1] // 3) == (0, 1)
    assert np.all(np.diff(links.gain[:, best[0]]) < 0)
    assert np.all(np.diff(links.gain[:, best[-1]]) > 0)


def test_trajectory_2_follows_the_border_of_the_cells():
    route = channel.handover_trajectory(TEN, 2).around_boundary(Q(R / 2, "m"))
    _, links = links_along(route)
    assert links.distance[:, 0] == pytest.approx(links.distance[:, 3])
    assert links.distance[[0, -1], 0] == pytest.approx([R, D / 2])


def test_trajectory_3_follows_the_border_of_two_sectors():
    _, links = links_along(channel.handover_trajectory(TEN, 3))
    assert links.gain[:, 4] / links.gain[:, 5] == pytest.approx(1)
    assert links.azimuth[:, 0] == pytest.approx(0, abs=1e-9)


def test_the_stretch_around_the_boundary_lies_on_the_route():
    route = channel.handover_trajectory(TEN, 1)
    part = route.around_boundary(Q(200, "m"))
    assert (part.length, part.boundary) == pytest.approx((200, 100))
    steps = np.linspace(0, 200, 9)
    assert part.position(steps) == pytest.approx(route.position(route.boundary - 100 + steps))
    assert route.around_boundary(Q(9, "km")).length == pytest.approx(route.length)


def test_a_route_of_one_s_own_finds_its_boundary():
    assert channel.Trajectory(TEN, Q([[0, 0], [0, 900]], "m")).boundary == pytest.approx(
        500, abs=0.5
    )


def test_trajectories_refuse_bad_input():
    with pytest.raises(ValueError, match="leaves the layout"):
        channel.Trajectory(TEN, Q([[0, 0], [0, -2]], "km"))
    with pytest.raises(ValueError, match="two or more"):
        channel.Trajectory(TEN, Q([[0, 0], [0, 0]], "km"))
    with pytest.raises(ValueError, match="one cell"):
        channel.Trajectory(TEN, Q([[0, 0], [0, 99]], "m")).around_boundary(Q(10, "m"))
    with pytest.raises(ValueError, match="1, 2 or 3"):
        channel.handover_trajectory(TEN, 4)
    with pytest.raises(ValueError, match="second cell"):
        channel.handover_trajectory(channel.hexagonal_layout(Q(1, "km"), sites=1), 1)
    with pytest.raises(ValueError, match="wrap-around"):
        channel.StraightMotion(TEN, Q([[0, 0]], "m"), Q(1, "m/s"), seed=1)


def test_moving_users_keep_speed_and_heading_across_the_wrap_around():
    start = WRAPPED.scatter(3000, np.random.default_rng(1))
    speed = np.resize([0, 36, 108], 3000)
    motion = channel.StraightMotion(WRAPPED, Q(start, "m"), Q(speed, "km/h"), seed=1)
    assert np.hypot(*motion.velocity.T) == pytest.approx(speed / 3.6)
    heading = np.degrees(np.arctan2(*motion.velocity[speed > 0].T))
    assert heading == pytest.approx(np.rint(heading))
    assert stats.chisquare(np.bincount(np.rint(heading).astype(int) % 360 // 30)).pvalue > 0.001

    later = motion.position(600.0)
    assert later[speed == 0] == pytest.approx(start[speed == 0])
    assert channel.hexagonal_layout(Q(D, "m"), wrap_around=False).contains(later).all()
    network = channel.Network(WRAPPED, seed=1)
    unwrapped = network.links(start + 600 * motion.velocity)
    np.testing.assert_allclose(network.links(later).gain, unwrapped.gain, rtol=1e-5)
