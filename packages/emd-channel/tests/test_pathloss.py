"""Expected losses are worked from the EMD's formulas, at 2.5 GHz unless stated, to 0.01 dB."""

import warnings

import numpy as np
import pint
import pytest
import xarray as xr
from numpy import log10

from emd16.channel import pathloss as pl

Q = pint.get_application_registry().Quantity
F = {"frequency": Q(2.5, "GHz")}

pytestmark = pytest.mark.filterwarnings("error")


def m(value):
    return Q(value, "m")


def assert_loss(loss, expected):
    assert loss.units == Q(1, "dB").units
    assert loss.magnitude == pytest.approx(expected, abs=0.01)


def test_baseline_follows_equations_22_to_24():
    assert_loss(pl.baseline(m([100, 750, 1000])), [92.59, 125.49, 130.19])
    assert_loss(pl.baseline(Q(1, "km"), frequency=Q(2000, "MHz")), 128.15)
    by_22 = 40 * (1 - 0.004 * 30) * log10(2) - 18 * log10(30) + 21 * log10(3500) + 80
    assert_loss(pl.baseline(Q(2, "km"), frequency=Q(3.5, "GHz"), bs_height=m(47)), by_22)


def test_urban_and_suburban_macro_follow_equations_6_and_7():
    distance, frequency = m([100, 1000, 500]), Q([2.5, 2.5, 3.5], "GHz")
    assert_loss(pl.urban_macro(distance, frequency=frequency), [107.72, 142.72, 135.98])
    assert_loss(pl.suburban_macro(distance, frequency=frequency), [94.71, 129.71, 121.79])


def test_other_heights_follow_appendix_h():
    assert_loss(pl.cost231_hata(m(1000), frequency=Q([2000, 1900], "MHz")), [140.36, 139.60])
    # Appendix H gives 142.88 at 32 m, of which equation (6) is a rounding, and 140.20 at 50 m.
    assert_loss(pl.urban_macro(m(1000), **F, bs_height=m(50)), 142.72 + 140.20 - 142.88)
    one_metre_up = 0.7 - 1.1 * log10(2000)
    assert_loss(pl.urban_macro(m(1000), **F, ms_height=m(2.5)), 142.72 + one_metre_up)


def test_urban_micro_follows_equations_8_to_12():
    assert_loss(pl.urban_micro(m([50, 100, 500]), **F, los=True), [75.25, 82.14, 111.38])
    assert_loss(pl.urban_micro(m([50, 100, 200]), **F, los=False), [107.03, 116.46, 129.41])
    assert_loss(pl.urban_micro(m(50), **F, los=[True, False]), [75.25, 107.03])
    streets = m([[50, 50], [100, 20], [200, 10]])
    assert_loss(pl.urban_micro_streets(streets, **F), [112.09, 110.60, 111.74])


def test_a_straight_street_gives_back_the_line_of_sight():
    assert_loss(pl.urban_micro_streets(m([100]), **F), 82.14)
    rounding = -20 * log10(0.013 * 76.67)  # equation (8) writes 1 / 76.67 as 0.013
    straight = pl.urban_micro_streets(m([300, 200]), **F, turns=Q([0], "deg"))
    assert_loss(straight, 111.38 + rounding)


def test_indoor_models_follow_equations_13_to_17():
    assert_loss(pl.indoor_office(m([10, 50]), **F), [74.58, 100.30])
    assert_loss(pl.indoor_office(m([10, 30]), **F, walls="Light"), [75.38, 119.92])
    assert_loss(pl.indoor_office(Q([0.03, 0.06], "km"), **F, walls="heavy"), [81.92, 99.94])
    assert_loss(pl.indoor_hotspot(m([20, 60]), **F, los=True), [58.63, 64.26])
    assert_loss(pl.indoor_hotspot(m([20, 60]), **F, los=False), [75.81, 96.47])


def test_outdoor_to_indoor_follows_equation_18():
    loss = pl.outdoor_to_indoor(
        m([150, 100, 50]), m([10, 20, 10]), **F, incidence=Q([0, 60, 0], "deg")
    )
    assert_loss(loss, [104.01, 109.93, 94.34])


def test_rural_follows_equations_19_to_21():
    assert_loss(pl.rural(m([500, 3000]), **F, los=True), [96.21, 118.03])
    assert_loss(pl.rural(m([500, 3000]), **F, los=False), [116.10, 134.92])


def test_links_to_relays_follow_section_14_3():
    assert_loss(pl.type_d(m([200, 562.5, 1500]), **F), [86.43, 100.75, 118.07])
    assert_loss(pl.free_space(m(200), **F), 86.43)
    assert_loss(pl.below_roof_feeder(m(500), **F), 111.87)
    assert_loss(pl.below_roof_feeder(m(500), **F, model="urban-macro"), 125.18)


def test_walfisch_ikegami_follows_cost_231():
    assert_loss(pl.walfisch_ikegami(m([100, 300]), **F, los=True), [84.56, 96.96])
    assert_loss(pl.walfisch_ikegami(m([100, 500]), **F, los=False), [118.28, 151.54])
    assert_loss(pl.walfisch_ikegami(m(500), **F, los=False, ms_height=m(10)), 142.91)
    # Above the roofs: 100.36 free space + 26.33 roof to street + the rows of houses.
    rows = -18 * log10(18) + 54 + (-4 + 1.5 * (2500 / 925 - 1)) * log10(2500) - 9 * log10(50)
    above = pl.walfisch_ikegami(m(1000), **F, los=False, bs_height=m(32))
    assert_loss(above, 100.36 + 26.33 + rows)


def test_winner_b1_follows_table_51():
    assert_loss(pl.winner_b1(m([100, 500]), **F), [80.38, 103.45])
    assert_loss(pl.winner_b1(m([100, 300]), m([50, 100]), **F), [110.97, 129.28])


def test_m2135_follows_its_formulas():
    at_2_ghz = {"frequency": Q(2, "GHz")}
    # UMa breaks at 320 m: 28 + 44 + 6.02, and 7.8 + 120 - 24.84 + 5.42 + 0.60.
    assert_loss(pl.m2135("uma", m([100, 1000]), **at_2_ghz, los=True), [78.02, 108.98])
    # 161.04 - 9.237 + 9.758 - 30.757 + 6.021 + 0.001, with a slope of 39.09.
    assert_loss(pl.m2135("UMa", m([100, 1000]), **at_2_ghz, los=False), [97.74, 136.82])
    assert_loss(pl.m2135("umi", m(100), **F, los=False), 22.7 + 73.4 + 10.346)
    # 70.504 + 0.956 - 0.701 + 0.140, and 78.462 + 3.149 - 2.309 + 0.2.
    assert_loss(pl.m2135("rma", m(100), frequency=Q(800, "MHz"), los=True), 70.90)
    assert_loss(pl.m2135("sma", m(100), **at_2_ghz, los=True), 79.50)
    beyond = pl.m2135("rma", m([900, 9000]), frequency=Q(800, "MHz"), los=True)
    assert np.diff(beyond.magnitude) == pytest.approx(40)


@pytest.mark.parametrize(
    ("model", "metres", "chance"),
    [
        ("urban-micro", [15, 50, 100, 2000], [1, 0.163, 0.078, 0]),
        ("indoor-hotspot", [5, 50], [1, 0.411]),
        ("rural", [500], [0.607]),
        ("walfisch-ikegami", [75, 400], [0.75, 0]),
        ("m2135-uma", [18, 63], [1, 0.548]),
        ("m2135-umi", [10, 36], [1, 0.684]),
        ("m2135-sma", [10, 210], [1, 0.368]),
        ("m2135-rma", [10, 1010], [1, 0.368]),
        ("baseline", [10, 100], [0, 0]),
    ],
)
def test_los_probability_follows_table_7(model, metres, chance):
    assert pl.los_probability(model, m(metres)) == pytest.approx(chance, abs=0.001)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: pl.urban_macro(m(100), frequency=Q(900, "MHz")), "2 to 6 GHz"),
        (lambda: pl.urban_macro(m([30, 100]), **F), "35 to 5000 m"),
        (lambda: pl.baseline(m(100), bs_height=m(100)), "17 to 67 m"),
        (lambda: pl.outdoor_to_indoor(m(995), m(10), **F), "3 to 1000 m"),
        (lambda: pl.indoor_office(m(10), frequency=Q(60, "GHz")), "2 to 6 GHz"),
        (lambda: pl.rural(m(6000), **F, los=False), "5000 m without line"),
        (lambda: pl.winner_b1(m(100), m(1), **F), "10 to 5000 m .got 1 to 100 m"),
        (lambda: pl.suburban_macro(m(100), **F, bs_height=m(20)), "from 30 m"),
        (lambda: pl.cost231_hata(m(100), **F), "1.5 to 2 GHz"),
        (lambda: pl.indoor_office(m(101), **F), "3 to 100 m"),
        (lambda: pl.indoor_hotspot(m(70), **F, los=True), "20 to 60 m with line"),
        (lambda: pl.indoor_hotspot(m(90), **F, los=False), "20 to 80 m without line"),
        (lambda: pl.rural(m(10), **F, los=True), "20 to 10000 m with line"),
        (lambda: pl.type_d(m(50), **F), "100 to 8000 m"),
        (lambda: pl.below_roof_feeder(m(20), **F, model="urban-macro"), "urban-macro.*35 to"),
        (lambda: pl.m2135("umi", m(3000), **F, los=False), "10 to 2000 m"),
    ],
)
def test_a_model_outside_its_range_warns_once_and_names_it(call, named):
    with pytest.warns(pl.RangeWarning, match=named) as caught:
        call()
    assert [warning.filename for warning in caught] == [__file__]


def test_the_edge_of_a_range_brings_no_warning_in_any_unit():
    with warnings.catch_warnings(record=True) as caught:
        pl.urban_macro(Q([0.035, 5], "km").to("mile"), frequency=Q([2e6, 6e6], "kHz"))
        pl.indoor_hotspot(m([60, 80]), **F, los=[True, False])
    assert not caught


def test_a_turn_is_the_same_a_whole_circle_on():
    # Streets of 100 m and 20 m at a right angle, where the way round the corner wins.
    assert_loss(pl.urban_micro_streets(m([100, 20]), **F, turns=Q(270, "deg")), 110.60)


def test_a_data_array_with_units_is_accepted():
    assert_loss(pl.baseline(xr.DataArray([0.1, 1], attrs={"units": "km"})), [92.59, 130.19])


@pytest.mark.parametrize(
    ("call", "error", "named"),
    [
        (lambda: pl.baseline(100), TypeError, "distance needs a unit"),
        (lambda: pl.baseline(Q(1, "s")), pint.DimensionalityError, "distance"),
        (lambda: pl.baseline(m(0)), ValueError, "distance"),
        (lambda: pl.baseline(m([1, -1])), ValueError, "distance"),
        (lambda: pl.baseline(m(np.nan)), ValueError, "distance"),
        (lambda: pl.baseline(m(np.inf)), ValueError, "distance"),
        (lambda: pl.baseline(m(1), bs_height=m(15)), ValueError, "above 17 m"),
        (lambda: pl.urban_macro(m(100), frequency=2.5), TypeError, "frequency"),
        (lambda: pl.rural(m(100), **F, los=0.5), TypeError, "los"),
        (lambda: pl.indoor_office(m(10), **F, walls="lite"), ValueError, "mean 'light'"),
        (lambda: pl.los_probability("urban-mikro", m(10)), ValueError, "mean 'urban-micro'"),
        (lambda: pl.outdoor_to_indoor(m(50), m(-1), **F), ValueError, "indoors"),
        (lambda: pl.outdoor_to_indoor(m(50), m(1), **F, incidence=Q(2, "rad")), ValueError, "90"),
        (lambda: pl.outdoor_to_indoor(m(50), m(1), **F, incidence=Q(1, "dB")), TypeError, "incid"),
        (lambda: pl.OutdoorToIndoor(incidence=60), TypeError, "incidence needs a unit"),
        (lambda: pl.baseline(m(1), frequency=Q(1, "rad/ns")), pint.DimensionalityError, "freq"),
        (lambda: pl.urban_micro_streets(m([]), **F), ValueError, "at least one"),
        (lambda: pl.winner_b1(m(50), **F, ms_height=m(1)), ValueError, "above 1 m"),
        (lambda: pl.walfisch_ikegami(m(50), **F, los=True, ms_height=m(15)), ValueError, "roofs"),
        (lambda: pl.urban_micro_streets(m([1, 2]), **F, turns=Q([1, 2], "deg")), ValueError, "1 t"),
    ],
)
def test_path_loss_refuses_bad_input(call, error, named):
    with pytest.raises(error, match=named):
        call()
