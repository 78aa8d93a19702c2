"""The metrics of EMD section 14.8, on figures worked by hand."""

import numpy as np
import pint
import pytest
import xarray as xr

from emd16 import metrics

Q = pint.get_application_registry().Quantity

TARGET = Q(100, "kbit/s")


def index(rates, **options):
    return metrics.coverage_capacity_index(Q(rates, "Mbit/s"), TARGET, **options)


def test_the_index_adds_each_zones_harmonic_mean():
    assert index([1, 3]) == pytest.approx(15)
    assert index([1, 3, 2, np.nan], zone=[0, 0, 4, 1]) == pytest.approx(15 + 20)


def test_the_index_leaves_out_the_worst_users_and_is_zero_if_others_fall_short():
    assert index([1] * 19 + [0]) == pytest.approx(10)
    assert index([1] * 18 + [0.09] * 2) == 0
    assert index([1] * 18 + [0.09] * 2, coverage=0.9) == pytest.approx(10)


def test_the_relay_zone_limits_what_the_relays_zones_add():
    for link, relayed in ((9, 40), (2.5, 25)):
        rates = Q([np.nan, link, link], "Mbit/s")
        assert index([1, 2, 2], zone=[0, 1, 2], link_rate=rates) == pytest.approx(10 + relayed)
    assert index([1, 2], zone=[0, 1], link_rate=Q([np.nan, 90], "kbit/s")) == 0


def test_the_index_refuses_bad_input():
    with pytest.raises(TypeError, match="no units"):
        metrics.coverage_capacity_index([1, 2], TARGET)
    with pytest.raises(ValueError, match="coverage"):
        index([1], coverage=95)
    with pytest.raises(ValueError, match="negative"):
        index([-1])


def test_the_relay_links_metrics_are_ratios_of_totals():
    def each(values, units="1"):
        return ("direction", "drop_id", "user"), [[values, values]], {"units": units}

    results = xr.Dataset(
        {
            "serving_relay": (("drop_id", "user"), [[-1, 0, 1, 1]] * 2),
            "access_zone": (("drop_id", "user"), [[0, 1, 1, 1]] * 2),
            "throughput": each([4, 1, 2, 3], "Mbit/s"),
            "achievable_rate": each([4, 8, 8, 8], "Mbit/s"),
            "achievable_link_rate": each([np.nan, 5, 5, 5], "Mbit/s"),
            "relay_link_share": each([0, 0.1, 0.2, 0.3]),
            "relay_link_throughput": each([0, 1, 2, 3], "Mbit/s"),
            "relay_link_bandwidth": each([0, 1, 1, 1], "MHz"),
            "relay_first_tries": each([0, 100, 100, 200]),
            "relay_first_try_errors": each([0, 10, 0, 10]),
        },
        {
            "direction": ["dl"],
            "sectors": 2,
            "target_rate": ((), 500, {"units": "kbit/s"}),
            "target_coverage": 0.95,
        },
    )
    summary = metrics.summarize(results)
    expected = {
        "relay.user_share": 0.75,
        "dl.relay.overhead": 0.3,
        "dl.relay.spectral_efficiency": 2,
        "dl.relay.error_rate": 0.05,
        "dl.relay.user_throughput": 2e6,
        "dl.relay.direct_user_throughput": 4e6,
        "dl.coverage_capacity_index": 8 + 10,
    }
    assert {name: summary[name]["value"] for name in expected} == pytest.approx(expected)
    assert all(None not in summary[name]["ci95"] for name in expected)


def test_a_relay_zone_that_full_buffers_leave_mostly_empty_gets_a_note():
    results = xr.Dataset(
        {
            "serving_relay": (("drop_id", "user"), [[-1, 0]] * 2),
            "relay_zone_load": (("direction", "drop_id"), [[0.2, 0.4], [0.9, 1]]),
        },
        {"direction": ["dl", "ul"]},
    )
    (note,) = (each for each in metrics.notes(results) if "relay zone" in each)
    assert "70 % empty" in note
    assert "relay.dl.symbols" in note
