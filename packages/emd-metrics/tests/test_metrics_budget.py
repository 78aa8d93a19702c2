"""The link budget against a calculation by hand and Jakes's integral; coverage against areas."""

import io
import math
from dataclasses import replace

import numpy as np
import pint
import pytest
import xarray as xr

from emd16 import metrics

Q = pint.get_application_registry().Quantity


def db(value):
    return Q(value, "dB")


def power_law(exponent):
    return lambda distance: db(130 + 10 * exponent * np.log10(distance.m_as("km")))


PLAIN = metrics.Link(
    direction="ul",
    channel="data",
    tx_power=Q(23, "dBm"),
    noise_figure=db(5),
    bandwidth=Q(1, "MHz"),
    required_snr=db(2),
    shadowing=db(8),
)


def test_link_budget_matches_a_worked_example():
    data = metrics.Link(
        direction="dl",
        channel="data",
        tx_antennas=2,
        tx_power=Q(10, "W"),
        backoff=db(1),
        tx_gain=db(17),
        array_gain=db(2.5),
        data_power_loss=db(0.5),
        tx_loss=db(2),
        rx_antennas=2,
        rx_gain=db(-1),
        rx_loss=db(0.25),
        noise_figure=db(7),
        interference_density=Q(-174, "dBm"),
        bandwidth=Q(10, "MHz"),
        required_snr=db(3),
        implementation_margin=db(2),
        fading_margin=db(4),
        harq_gain=db(1.5),
        handover_gain=db(0.75),
        shadowing=db(8),
        area_coverage=0.9,
        penetration_loss=db(10),
        other_gains=db(1.25),
    )
    control = replace(data, channel="control", data_power_loss=None, control_boost=db(3))
    budget = metrics.link_budget([data, control], power_law(4))
    expected = {
        "total_power": 42.01,  # 40 - 1 + 3.01
        "eirp": 59.01,  # 42.01 + 17 + 2.5 - 0.5 - 2
        "noise_density": -170.99,  # twice the thermal noise
        "noise_power": -93.99,  # -170.99 + 7 + 70
        "sensitivity": -90.0,  # -93.99 + 3 + 0.25 + 2 + 4 - 1.5 - 0.75 - 3.01
        "hardware_budget": 148.01,  # 59.01 - 1 + 90
        "shadow_margin": 5.0,  # Jakes's curve at sigma / n = 2: 73.4 % at the edge
        "path_loss": 134.26,  # 148.01 - 5 - 10 + 1.25
    }
    column = budget.sel(link="dl data")
    assert {name: column[name].item() for name in expected} == pytest.approx(expected, abs=0.02)
    assert column["range"].item() == pytest.approx(1278, rel=2e-3)  # 10 ** (4.26 / 40) km
    assert column["area"].item() == pytest.approx(5.13e6, rel=4e-3)
    assert budget.eirp.sel(link="dl control").item() == pytest.approx(62.51, abs=0.01)
    for row in budget.values():
        Q(row.values, row.attrs["units"])


@pytest.mark.parametrize(
    ("coverage", "spread", "exponent"), [(0.99, 8, 3.76), (0.95, 10, 3), (0.6, 4, 2)]
)
def test_shadow_margin_matches_the_area_coverage_integral(coverage, spread, exponent):
    link = replace(PLAIN, area_coverage=coverage, shadowing=db(spread))
    margin = metrics.link_budget([link], power_law(exponent)).shadow_margin.item()
    a = -margin / (spread * math.sqrt(2))
    b = 10 * exponent * math.log10(math.e) / (spread * math.sqrt(2))
    jakes = (math.erfc(a) + math.exp((1 - 2 * a * b) / b**2) * math.erfc((1 - a * b) / b)) / 2
    assert jakes == pytest.approx(coverage, abs=1e-5)


def test_without_shadowing_the_covered_disc_is_the_wanted_share():
    link = replace(PLAIN, shadowing=db(0), area_coverage=0.81)  # bears 130 dB, so 1 km
    radius = metrics.link_budget([link], power_law(4))["range"].item()
    assert radius == pytest.approx(1000 / 0.9, rel=1e-4)


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"tx_power": 23}, TypeError),
        ({"tx_power": db(23)}, pint.DimensionalityError),
        ({"tx_power": Q(0, "W")}, ValueError),
        ({"tx_power": None}, ValueError),
        ({"tx_gain": Q(17, "dBm")}, pint.DimensionalityError),
        ({"bandwidth": Q(1, "Mbit/s")}, pint.DimensionalityError),
        ({"tx_loss": db(-2)}, ValueError),
        ({"area_coverage": 95}, ValueError),
        ({"rx_antennas": 0}, ValueError),
        ({"control_boost": db(3)}, ValueError),
        ({"channel": "traffic"}, ValueError),
    ],
)
def test_a_bad_link_is_refused_by_name(change, error):
    with pytest.raises(error, match=next(iter(change))):
        replace(PLAIN, **change)


def test_one_link_in_any_case_makes_a_budget():
    table = metrics.link_budget(replace(PLAIN, direction="UL", channel="Data"), power_law(4))
    assert table["hardware_budget"].sel(link="ul data") == pytest.approx(23 + 174 - 60 - 5 - 2)


def test_a_range_outside_the_search_is_refused():
    with pytest.raises(ValueError, match="over 100 m"):
        metrics.link_budget([PLAIN], power_law(4), distances=Q([10, 100], "m"))


def cone(x):
    """Falls by 10 dB a kilometre from 10 dB, within a cell of 1 km."""
    y = np.linspace(-1000, 1000, 301)
    radius = np.hypot(x[:, None], y)
    coords = {"x": ("x", x, {"units": "m"}), "y": ("y", y, {"units": "m"})}
    sinr = np.where(radius <= 1000, 10 - radius / 100, np.nan)
    return xr.DataArray(sinr, coords, ("x", "y"), "SINR", {"units": "dB"})


@pytest.mark.parametrize("x", [np.linspace(-1e3, 1e3, 301), np.linspace(-10, 10, 601) ** 3])
def test_sinr_coverage_is_the_share_of_area_on_any_grid(x):
    shuffled = cone(np.random.default_rng(1).permutation(x))
    coverage = metrics.area_coverage(shuffled, db([-1, 2, 5, 11]))
    assert coverage.values == pytest.approx([1, 0.64, 0.25, 0], abs=0.005)


def test_rate_coverage_converts_units_and_keeps_other_dimensions():
    rates = xr.DataArray(Q([[1, 2, 3, 4], [0, 0, 0, 2]], "Mbit/s"), dims=["direction", "user"])
    assert metrics.area_coverage(rates, Q(2000, "kbit/s")).values.tolist() == [0.75, 0.25]
    with pytest.raises(pint.DimensionalityError, match="target"):
        metrics.area_coverage(rates, db(3))


def test_coverage_map_states_the_covered_share():
    figure = metrics.plot_coverage_map(cone(np.linspace(-1e3, 1e3, 301)), db(5))
    assert figure.axes[0].get_title() == "25.0 % of the area reaches 5 dB"
    figure.savefig(io.BytesIO(), dpi=20)
