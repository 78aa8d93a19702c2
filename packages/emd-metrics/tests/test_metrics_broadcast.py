"""The broadcast metrics, on results whose coverage is known."""

import json

import numpy as np
import pint
import pytest
import xarray as xr
from scipy import stats

from emd16 import metrics
from emd16.metrics.coverage import coverage_over_drops

RATES = np.array([1.0, 2.0, 4.0, 8.0])


def results(best):
    """Users, (drop, user), who can take rates up to `best`; NaN is outside the zone."""
    errors = np.where(best[..., None] >= RATES, 0.01, 0.011) + 0 * best[..., None]
    return xr.Dataset(
        {
            "mbs_error_rate": (("drop_id", "user", "mbs_format"), errors),
            "throughput": (("direction", "drop_id", "user"), np.ones((1, *best.shape)), KBIT),
        },
        {
            "direction": ["dl"],
            "mbs_format": list("abcd"),
            "mbs_rate": ("mbs_format", RATES, {"units": "Mbit/s"}),
            "bandwidth": ((), 10, {"units": "MHz"}),
            "mbs_time_ratio": 0.1,
            "mbs_slot_share": 0.2,
            "sectors": 10,
        },
    )


KBIT = {"units": "kbit/s"}


def drops(*counts, repeat=10):
    """Alike drops, with this many users who can take 0, 1, 2, 4 and 8, and who are outside."""
    return results(np.tile(np.repeat([0, *RATES, np.nan], counts), (repeat, 1)))


def test_the_highest_rate_and_its_cost_follow_their_definitions():
    data = drops(0, 2, 18, 100, 80, 300)
    summary = metrics.summarize(data)
    assert summary["mbs.rate"] == {"value": 2e6, "unit": "bit/s", "ci95": [2e6, 2e6]}
    assert summary["mbs.spectral_efficiency"]["ci95"] == pytest.approx([2, 2])
    assert summary["mbs.coverage"]["value"] == pytest.approx(0.99)
    # The normal quantiles of 99, 95 and 90 % are 2.3263, 1.6449 and 1.2816.
    assert summary["mbs.interpolated_rate"]["value"] == pytest.approx(3.3046e6, rel=1e-4)
    assert summary["mbs.unicast_cost"]["value"] == pytest.approx(50e3 / 4)
    assert any(note.endswith("packet errors is b.") for note in metrics.notes(data))
    assert len(metrics.plot_results(data)["mbs"].axes) == 2


def test_interpolation_keeps_to_formats_with_the_same_streams():
    data = drops(0, 2, 18, 100, 80, 0).assign_coords(mbs_streams=("mbs_format", [1, 2, 1, 2]))
    # From 99 % at 2 Mbit/s to 40 % at 8, whose normal quantile is -0.2533.
    expected = 2e6 + 6e6 * (2.3263 - 1.6449) / (2.3263 + 0.2533)
    assert metrics.summarize(data)["mbs.interpolated_rate"]["value"] == pytest.approx(
        expected, 1e-4
    )


def test_an_entry_in_doubt_widens_the_interval_and_is_not_compared_as_certain():
    doubtful, sure = drops(0, 0, 10, 110, 80, 0), drops(0, 2, 18, 100, 80, 0)
    assert metrics.summarize(doubtful)["mbs.rate"]["ci95"] == [2e6, 4e6]
    assert metrics.compare(sure, doubtful)["mbs.rate"]["difference"]["ci95"] == [None, None]


@pytest.mark.parametrize(
    ("counts", "rate", "words"),
    [((50, 50, 0, 0, 0, 0), 0, "No broadcast format"), ((0, 0, 0, 0, 99, 0), 8e6, "Even the")],
)
@pytest.mark.parametrize("repeat", [1, 3])
def test_the_ends_of_the_table_are_named_and_give_no_nan(counts, rate, words, repeat):
    data = drops(*counts, repeat=repeat)
    summary = json.loads(json.dumps(metrics.summarize(data), allow_nan=False))
    assert summary["mbs.rate"]["value"] == summary["mbs.interpolated_rate"]["value"] == rate
    assert any(note.startswith(words) for note in metrics.notes(data))
    assert "mbs" in metrics.plot_results(data)


@pytest.mark.parametrize("truth", [3.0, 3.95])
def test_the_intervals_hold_the_true_rates(truth):
    """Normal rates, for which the probit interpolation is exact; 3.95 is just under an entry."""
    rng, runs, held = np.random.default_rng(2), 100, np.zeros(2)
    for _ in range(runs):
        best = rng.normal(truth + 3 * stats.norm.ppf(0.95), 3, (8, 200))
        summary = metrics.summarize(results(best))
        for index, (name, true) in enumerate((("rate", 2), ("interpolated_rate", truth))):
            low, high = summary[f"mbs.{name}"]["ci95"]
            held[index] += low <= true * 1e6 <= high
    assert held.min() >= stats.binom.ppf(0.001, runs, 0.95)


def test_error_rates_that_are_not_shares_are_refused():
    data = drops(0, 2, 18, 100, 80, 0)
    with pytest.raises(ValueError, match="from 0 to 1"):
        metrics.summarize(data.assign(mbs_error_rate=data["mbs_error_rate"] * 100))


def test_coverage_over_drops_has_the_student_interval():
    counts = np.array([70, 72, 77])
    sinr = np.where(np.arange(100) < counts[:, None], 1.0, -1.0)
    field = xr.DataArray(sinr, dims=("drop_id", "user"), attrs={"units": "dB"})
    entry = coverage_over_drops(field, pint.get_application_registry().Quantity(0, "dB"))
    assert entry["ci95"] == pytest.approx(stats.t.interval(0.95, 2, 0.73, stats.sem(counts) / 100))
