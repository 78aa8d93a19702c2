import numpy as np
import pint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from emd16 import channel

Q = pint.get_application_registry().Quantity
D = 900.0
R = D / np.sqrt(3)


def hexagons(**options):
    return channel.hexagonal_layout(Q(D, "m"), **options)


def test_wrap_around_picks_the_nearest_of_the_seven_images_of_appendix_g():
    layout = hexagons()
    shifts = R * np.array([[3, 4 * 3**0.5], [4.5, -3.5 * 3**0.5], [7.5, 0.5 * 3**0.5]])
    images = layout.site_position[:, None] + np.vstack([[0, 0], shifts, -shifts])
    position = layout.scatter(500, np.random.default_rng(1))
    offset = position[:, None, None] - images
    nearest = np.linalg.norm(offset, axis=-1).argmin(axis=-1)
    expected = np.take_along_axis(offset, nearest[..., None, None], axis=2)[:, :, 0]
    assert np.stack(layout.offsets(position), axis=-1) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("sites", "rings"), [(19, [1, 3**0.5, 2]), (7, [1]), (1, [])])
def test_every_site_has_the_same_neighbours(sites, rings):
    layout = hexagons(sites=sites)
    distance = np.sort(np.hypot(*layout.offsets(layout.site_position)), axis=1)
    assert distance / D == pytest.approx(np.tile([0, *np.repeat(rings, 6)], (sites, 1)), abs=1e-9)
    assert layout.reach == pytest.approx(np.sqrt(sites) * R)


def test_each_sector_points_at_a_neighbouring_site():
    layout = hexagons()
    ahead = D * np.column_stack([np.cos(layout.bearing[0]), np.sin(layout.bearing[0])])
    assert ahead == pytest.approx(layout.site_position[[1, 3, 5]], abs=1e-9)
    assert np.degrees(layout.bearing) == pytest.approx(np.tile([30, 150, 270], (19, 1)))


def test_ten_cells_surround_both_handover_cells():
    layout = hexagons(sites=10, wrap_around=False)
    distance = np.hypot(*layout.offsets(layout.site_position[:2]))
    assert layout.sectors == 30
    assert np.isclose(distance, D).sum(axis=1).tolist() == [6, 6]


def test_scattered_points_are_uniform_over_the_cells():
    layout = hexagons(sites=7, wrap_around=False)
    position = layout.scatter(20_000, np.random.default_rng(2))
    assert layout.contains(position).all()
    distance = np.hypot(*layout.offsets(position))
    assert stats.chisquare(np.bincount(distance.argmin(axis=1))).pvalue > 0.001
    inscribed = np.pi / (2 * np.sqrt(3))
    assert np.mean(distance.min(axis=1) < D / 2) == pytest.approx(inscribed, abs=4 * 0.0021)
    assert np.mean(distance.min(axis=1) < D / 4) == pytest.approx(inscribed / 4, abs=4 * 0.003)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.sampled_from([1, 7, 19]), st.floats(-1e5, 1e5), st.floats(-1e5, 1e5))
def test_wrapping_keeps_every_distance_and_lands_in_the_cluster(sites, east, north):
    layout, position = hexagons(sites=sites), np.array([[east, north]])
    wrapped = layout.wrap(position)
    assert hexagons(sites=sites, wrap_around=False).contains(wrapped).all()
    before, after = (np.hypot(*layout.offsets(place)) for place in (position, wrapped))
    assert after == pytest.approx(before, abs=1e-6)


def test_at_reuse_3_only_sectors_that_point_the_same_way_interfere():
    layout = hexagons()
    assert layout.cochannel().all()
    bearing = layout.bearing.ravel()
    assert np.array_equal(layout.cochannel(3), bearing[:, None] == bearing)


def test_the_sector_pattern_follows_equation_1():
    gain = channel.Antenna.base_station().pattern(Q([0, 35, -35, 60, 180, 325], "deg"))
    assert gain.m_as("dB") == pytest.approx([17, 14, 14, 8.184, -3, 14], abs=0.001)
    assert channel.Antenna.base_station().pattern(Q(0, "deg"), Q(80, "deg")) == Q(17, "dB")
    assert channel.Antenna.mobile().pattern(Q(123, "deg")) == Q(0, "dB")


@pytest.mark.parametrize(("joint_limit", "worst"), [(False, -23), (True, -3)])
def test_the_elevation_pattern_follows_equation_2(joint_limit, worst):
    antenna = channel.Antenna(
        gain=Q(17, "dB"),
        height=Q(25, "m"),
        beamwidth=Q(70, "deg"),
        tilt=Q(12, "deg"),
        joint_limit=joint_limit,
    )
    gain = antenna.pattern(Q([0, 0, 35, 180], "deg"), Q([12, 4.5, 19.5, 60], "deg"))
    assert gain.m_as("dB") == pytest.approx([17, 14, 11, worst])


def test_units_are_known_however_the_user_has_pint_print_them(monkeypatch):
    monkeypatch.setattr(pint.get_application_registry().formatter, "default_format", "~P")
    assert channel.Antenna.base_station().pattern(Q(35, "deg")).m_as("dB") == pytest.approx(14)
    assert channel.noise_power(Q(1, "MHz"), Q(7, "dB")).m_as("dBm") == pytest.approx(-107)


@pytest.mark.parametrize(
    ("call", "error", "named"),
    [
        (lambda: channel.hexagonal_layout(1500), TypeError, "site_distance"),
        (lambda: channel.hexagonal_layout(Q(-1, "km")), ValueError, "site_distance"),
        (lambda: hexagons(sites=12), ValueError, "1, 7, 10 or 19"),
        (lambda: hexagons(sites=10), ValueError, "wrap_around"),
        (lambda: hexagons(sectors_per_site=6), ValueError, "1 or 3"),
        (lambda: hexagons(sectors_per_site=1).cochannel(3), ValueError, "three sectors"),
        (lambda: channel.manhattan_layout(sites=19), ValueError, "square"),
        (lambda: channel.Antenna(gain=Q(17, ""), height=Q(1, "m")), TypeError, "gain"),
        (lambda: channel.Antenna.mobile().pattern(30), TypeError, "azimuth"),
    ],
)
def test_layouts_and_antennas_refuse_bad_input(call, error, named):
    with pytest.raises(error, match=named):
        call()
