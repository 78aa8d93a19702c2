"""Delay, loss, outage and capacity, on logs small enough to count by hand and on known queues."""

import io
import json

import numpy as np
import pint
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from emd16 import metrics

Q = pint.get_application_registry().Quantity
NEVER = np.nan


def make_log(user, arrival, departure, size=100, **more):
    columns = dict(user=user, arrival=arrival, departure=departure, size=size, **more)
    units = {"arrival": "s", "departure": "s", "size": "byte"}
    arrays = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
    return xr.Dataset(
        {
            name: ("packet", values, {"units": units.get(name, "")})
            for name, values in zip(columns, arrays, strict=True)
        }
    )


def flat(array):
    return array.values.ravel().tolist()


def test_packets_at_both_ends_of_the_span_are_counted_honestly():
    packets = [
        (0.90, 1.02, False),  # from the warm-up: throughput only
        (1.10, 1.15, False),  # just in time
        (1.20, 1.27, False),  # late
        (1.30, NEVER, True),  # dropped
        (1.90, NEVER, False),  # queued and overdue
        (1.98, 2.01, False),  # queued, and may still be in time
        (2.10, 2.11, False),  # after the end
    ]
    arrival, departure, dropped = zip(*packets, strict=True)
    log = make_log(0, arrival, departure, dropped=dropped)
    tally = metrics.tally_packets(log, start=Q(1, "s"), end=Q(2000, "ms"), traffic_model="VoIP")
    names = ("offered", "delivered", "dropped", "pending", "late", "overdue")
    assert [tally[f"packets_{name}"].item() for name in names] == [5, 2, 1, 2, 1, 1]
    assert tally.throughput.item() == 3 * 800
    assert metrics.mean_delay(tally).item() == pytest.approx(0.06)
    assert metrics.packet_loss(tally).item() == 2 / 4
    assert any("still queued" in line for line in metrics.notes(tally))


@pytest.mark.parametrize(
    ("model", "delay", "allowed"),
    [("voip", 0.051, 2), ("gaming", 0.051, 10), ("video-streaming", 5.1, 2)],
)
def test_each_delay_rule_turns_at_its_share_of_late_packets(model, delay, allowed):
    late = np.arange(100) < np.array([[allowed], [allowed + 1]])
    log = make_log(np.repeat([0, 1], 100), 1.0, 1 + np.where(late, delay, 0.96 * delay).ravel())
    tally = metrics.tally_packets(log, end=Q(10, "s"), traffic_model=model, users=3)
    np.testing.assert_array_equal(flat(metrics.user_outage(tally)), [0, 1, np.nan])
    summary = metrics.summarize(tally)
    assert summary["dl.outage"]["value"] == summary[f"dl.{model}.outage"]["value"] == 0.5
    assert any("1 of 3 users" in line for line in metrics.notes(tally))


def test_a_log_stored_within_results_is_read():
    log = make_log([0, 1, 1], 0.0, 0.5, drop_id=[0, 0, 1])
    stored = log.rename({name: f"packet_{name}" for name in log}).assign_coords(drop_id=[0, 1])
    assert flat(metrics.tally_packets(stored, end=Q(1, "s")).throughput) == [800, 800, 0, 800]


@pytest.mark.filterwarnings("error")
def test_quantified_datasets_give_the_same_summary():
    def quantified(data):
        return xr.Dataset(
            {name: (v.dims, Q(v.values, v.units)) for name, v in data.items()}, data.coords
        )

    log, options = make_log([0, 1], 0.0, [0.01, 0.2]), {"end": Q(1, "s"), "traffic_model": "voip"}
    found = metrics.summarize(quantified(metrics.tally_packets(quantified(log), **options)))
    assert found == metrics.summarize(metrics.tally_packets(log, **options))


def test_a_user_who_is_never_served_is_in_outage():
    log = make_log([0, 1], 0.0, [0.01, NEVER])
    tally = metrics.tally_packets(log, end=Q(1, "s"), traffic_model="voip")
    assert flat(metrics.user_outage(tally)) == [0, 1]
    assert flat(metrics.delay_percentile(tally, 98)) == pytest.approx([0.01, np.inf], abs=1e-3)
    assert "dl.delay.p98" not in metrics.summarize(tally)


def test_call_throughput_follows_equation_103_and_decides_outage():
    packets = [
        (0, 0, 1.0, 1.2),  # 200 kbit in 0.5 s
        (0, 0, 1.1, 1.5),
        (0, 1, 3.0, 4.0),  # 100 kbit in 1 s
        (0, 2, 9.9, NEVER),  # too young to judge
        (1, 0, 5.0, 6.0),  # unfinished: 100 kbit in 5 s
        (1, 0, 5.0, NEVER),
        (2, -1, 5.0, 5.1),  # an acknowledgement, in no call
    ]
    user, call, arrival, departure = zip(*packets, strict=True)
    log = make_log(user, arrival, departure, 12500, call=call)
    tally = metrics.tally_packets(log, end=Q(10, "s"), traffic_model="http")
    assert flat(tally.calls) == [2, 1, 0]
    assert flat(tally.call_throughput) == pytest.approx([250e3, 20e3, 0])
    np.testing.assert_array_equal(flat(metrics.user_outage(tally)), [0, 1, np.nan])
    summary = metrics.summarize(tally)
    assert summary["dl.call_throughput"]["value"] == pytest.approx(135e3)
    assert summary["dl.edge_throughput"]["value"] == pytest.approx(20e3 + 0.05 * 230e3)
    figures = metrics.plot_results(tally)
    assert set(figures) == {"cdfs", "delays", "calls"}
    figures["delays"].savefig(io.BytesIO(), dpi=20)


def test_full_buffer_outage_is_over_one_percent_of_residual_errors():
    results = xr.Dataset(
        {"bursts_ended": ("user", [200, 200, 0]), "bursts_lost": ("user", [2, 3, 0])}
    )
    assert flat(metrics.user_outage(results)) == [0, 1, 1]


def test_throughput_outage_is_the_share_below_the_rate():
    results = xr.Dataset({"throughput": ("user", [50, 128, 300, 100], {"units": "kbit/s"})})
    assert metrics.throughput_outage(results, Q(16, "kB/s")).item() == 0.5


def test_delay_percentiles_are_not_biased_by_packets_still_queued():
    # Exponential delays of mean 1 s in drops of 6 s: the delivered ones alone have a 95th
    # percentile of 2.4 s, and the truth is ln 20 = 3.0 s.
    rng, count = np.random.default_rng(3), 200_000
    arrival = rng.uniform(0, 6, count)
    departure = arrival + rng.exponential(1, count)
    log = make_log(0, arrival, departure, drop_id=rng.integers(10, size=count))
    summary = metrics.summarize(metrics.tally_packets(log, end=Q(6, "s")))
    for percent in (50, 95):
        error = np.sqrt(percent / (100 - percent) / (count / 2))  # half are watched for 3 s
        expected = -np.log(1 - percent / 100)
        assert summary[f"dl.delay.p{percent}"]["value"] == pytest.approx(expected, abs=4 * error)


def test_users_delay_percentiles_match_numpy_within_a_bin():
    delays = np.random.default_rng(4).gamma(4, np.linspace(1e-3, 8e-3, 50)[:, None], (50, 2000))
    log = make_log(np.repeat(np.arange(50), 2000), 0.0, delays.ravel())
    tally = metrics.tally_packets(log, end=Q(9, "s"))
    expected = np.percentile(delays, 98, axis=1)
    assert flat(metrics.delay_percentile(tally, 98)) == pytest.approx(expected, abs=1e-3)
    found = metrics.summarize(tally)["dl.delay.p98_of_users_p98"]["value"]
    assert found == pytest.approx(np.percentile(expected, 98), abs=1e-3)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(0, 60), st.floats(0, 1), st.integers(1, 3), st.integers(0, 99))
def test_any_log_conserves_packets_and_gives_a_finite_summary(count, stuck, drops, seed):
    rng = np.random.default_rng(seed)
    arrival = rng.uniform(0, 4, count)
    departure = np.where(rng.random(count) < stuck, NEVER, arrival + rng.exponential(0.1, count))
    more = {"dropped": rng.random(count) < 0.1, "call": rng.integers(-1, 3, count)}
    if count:
        more |= {"drop_id": rng.integers(drops, size=count)}
        more |= {"direction": rng.choice(["dl", "UL"], count)}
    log = make_log(rng.integers(3, size=count), arrival, departure, **more)
    tally = metrics.tally_packets(
        log, start=Q(1, "s"), end=Q(3, "s"), users=3, traffic_model=["voip", "ftp", "mine"]
    )
    assert tally.packets_offered.sum() == np.sum((arrival >= 1) & (arrival < 3))
    assert (tally.delay_histogram.sum("delay") == tally.packets_delivered).all()
    assert (tally.pending_histogram.sum("delay") == tally.packets_pending.sum("user")).all()
    summary = metrics.summarize(tally)
    json.dumps(summary, allow_nan=False)
    for name, entry in summary.items():
        low, high = entry["ci95"]
        assert low is None or low <= entry["value"] <= high, name


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        (make_log(0, [1, 2], [1.5, -1]), {}, "packet 1 of the log departs before"),
        (make_log(0, 1, 2, -5), {}, "size"),
        (make_log(7, 1, 2), {"users": 3}, "user 7"),
        (make_log(0, 1, 2, direction="up"), {}, "'dl' or 'ul'"),
        (make_log(0, 1, 2).drop_vars("departure"), {}, "no 'departure'"),
        (make_log(0, 1, 2), {"start": Q(9, "s")}, "after start"),
        (make_log(0, 1, 2), {"traffic_model": ["voip", "ftp"]}, "each of 1 users"),
    ],
)
def test_a_damaged_log_is_refused(log, options, message):
    with pytest.raises(ValueError, match=message):
        metrics.tally_packets(log, end=Q(5, "s"), **options)


def outage_runs(points):
    return {
        load: {"dl.outage": {"value": share, "unit": "", "ci95": [0.7 * share, 1.3 * share]}}
        for load, share in points.items()
    }


def test_capacity_is_where_outage_crosses_two_percent():
    runs = outage_runs({130: 0.06, 100: 0.01, 110: 0.018, 120: 0.026, 90: 0.002})
    assert metrics.application_capacity(runs) == {
        "value": pytest.approx(112.5),
        "unit": "",
        "ci95": [100, 130],  # the intervals at 110 and 120 both hold 2 %
    }
    per_mhz = metrics.application_capacity(runs, bandwidth=Q(5000, "kHz"))
    assert (per_mhz["value"], per_mhz["unit"]) == (pytest.approx(22.5), "1/MHz")
    assert metrics.application_capacity(outage_runs({1: 0.019, 2: 0.021}))["ci95"] == [0, None]
    line = metrics.plot_outage(runs).axes[0].lines[0]
    assert list(line.get_ydata()) == pytest.approx([0.2, 1, 1.8, 2.6, 6])


@pytest.mark.parametrize(("share", "advice"), [(0.01, "higher"), (0.03, "lower")])
def test_capacity_is_not_extrapolated(share, advice):
    with pytest.raises(ValueError, match=f"add a {advice} load"):
        metrics.application_capacity(outage_runs({10: share, 20: 1.1 * share}))


def test_a_log_may_have_timedeltas_one_call_and_a_padded_name():
    log = make_log(0, [0.0, 0.1], [0.02, NEVER]).assign(call=0)
    for name in ("arrival", "departure"):
        log[name] = "packet", (1e3 * log[name].values).astype("timedelta64[ms]")
    tally = metrics.tally_packets(log, end=Q(2, "s"), traffic_model=" VoIP")
    assert tally.delay_sum.item() == pytest.approx(0.02)
    assert (tally.packets_overdue.item(), tally.call_throughput.item()) == (1, 800 / 2)


def test_a_misspelt_model_is_pointed_out():
    with pytest.warns(UserWarning, match="did you mean 'video-streaming'"):
        metrics.tally_packets(make_log(0, 0.0, 6.0), end=Q(9, "s"), traffic_model="video_streaming")


def test_input_that_would_give_a_wrong_figure_is_refused():
    log, end = make_log([0, 1], 0.0, 0.5), Q(1, "s")
    tally = metrics.tally_packets(log, end=end)
    band = {"sectors": 1, "bandwidth": ((), 10, {"units": "MHz"}), "time_ratio": 62}
    runs = {
        load: {"dl.outage": {"value": value, "unit": "", "ci95": [None, None]}}
        for load, value in ((1, 0.01), (2, np.nan), (3, 0.03))
    }
    for attempt, message in [
        (lambda: metrics.tally_packets(log, end=end, users=[0, 1, 1]), "distinct"),
        (lambda: metrics.tally_packets(make_log([0, np.nan], 0.0, 1.0), end=end), "1 has no user"),
        (lambda: metrics.delay_percentile(tally, Q(98, "%")), "a number"),
        (lambda: metrics.throughput_outage(tally.where(tally.user > 0), Q(1, "bit/s")), "NaN"),
        (lambda: metrics.summarize(tally.assign_coords(band)), "time_ratio"),
        (lambda: metrics.summarize(tally.expand_dims(distance=2)), "select one run"),
        (lambda: metrics.application_capacity(runs), "load of 2"),
        (lambda: metrics.application_capacity({np.nan: runs[1]}), "a load is"),
    ]:
        with pytest.raises(ValueError, match=message):
            attempt()
