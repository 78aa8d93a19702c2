"""Summaries of full-buffer results, against NumPy and SciPy statements of each metric."""

import io
import json
import subprocess
import sys

import numpy as np
import pint
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from emd16 import metrics

Q = pint.get_application_registry().Quantity
USERS = ("direction", "drop_id", "user")


def make_results(drops=6, sectors=21, seed=0):
    """Ten users a sector, with exponential throughput of mean 1 Mbit/s and normal geometry."""
    rng = np.random.default_rng(seed)
    shape = (2, drops, 10 * sectors)
    rate = rng.exponential(1e6, shape)
    tries = rng.poisson(200, shape)
    return xr.Dataset(
        {
            "geometry": (USERS[1:], rng.normal(3, 5, shape[1:]), {"units": "dB"}),
            "serving_sector": (USERS[1:], np.tile(np.arange(shape[2]) // 10, (drops, 1))),
            "throughput": (USERS, rate, {"units": "bit/s"}),
            "phy_throughput": (USERS, 1.25 * rate, {"units": "bit/s"}),
            "sinr": (USERS, rng.normal(5, 4, shape), {"units": "dB"}),
            "first_tries": (USERS, tries),
            "first_try_errors": (USERS, rng.binomial(tries, 0.1)),
            "bursts_ended": (USERS, tries),
            "bursts_lost": (USERS, 0 * tries),
            "mcs_bursts": (
                (*USERS[:2], "mode", "mcs"),
                np.tile([[1, 2], [3, 4]], (2, drops, 1, 1)),
            ),
            "sinr_histogram": ((*USERS[:2], "sinr_bin"), np.tile([10, 30, 60], (2, drops, 1))),
            "interference_over_thermal": (USERS[:2], rng.normal(7, 2, shape[:2]), {"units": "dB"}),
            "layer1_overhead": (USERS[:2], np.full(shape[:2], 25.0), {"units": "percent"}),
        },
        {
            "direction": ["dl", "ul"],
            "drop_id": np.arange(drops),
            "sectors": sectors,
            "bandwidth": ((), 10e6, {"units": "Hz"}),
            "time_ratio": ("direction", [2 / 3, 1 / 3]),
            "mode": ["a", "b"],
            "mcs": ["qpsk-1/2", "16qam-1/2"],
            "sinr_bin": ("sinr_bin", [1.0, 3.0, 5.0], {"units": "dB"}),
        },
    )


def test_sector_throughput_has_the_student_interval_over_drops():
    results = make_results()
    drops = results.throughput.values[1].sum(axis=1) / 21
    entry = metrics.summarize(results)["ul.sector_throughput"]
    assert entry["value"] == pytest.approx(drops.mean())
    assert entry["ci95"] == pytest.approx(stats.t.interval(0.95, 5, drops.mean(), stats.sem(drops)))


def test_summary_values_follow_their_definitions():
    results = make_results()
    dl, ul = results.sel(direction="dl"), results.sel(direction="ul")
    rise = 10 * np.log10(np.mean(10 ** (ul.interference_over_thermal.values / 10)))
    expected = {
        "dl.user_throughput": dl.throughput.values.mean(),
        "dl.edge_throughput": np.percentile(dl.throughput, 5),
        "dl.spectral_efficiency": 10 * dl.throughput.values.mean() / (10e6 * 2 / 3),
        "ul.spectral_efficiency": 10 * ul.throughput.values.mean() / (10e6 / 3),
        "ul.phy_spectral_efficiency": 12.5 * ul.throughput.values.mean() / (10e6 / 3),
        "ul.edge_spectral_efficiency": np.percentile(ul.throughput, 5) / (10e6 / 3),
        "dl.mac_efficiency": 0.8,
        "geometry.p95": np.percentile(results.geometry, 95),
        "ul.sinr.p50": np.median(ul.sinr),
        "dl.first_try_error_rate": dl.first_try_errors.values.sum() / dl.first_tries.values.sum(),
        "ul.interference_over_thermal": rise,
        "dl.layer1_overhead": 0.25,
        "dl.mcs_share.qpsk-1_2": 0.4,
        "dl.mode_share.b": 0.7,
        "dl.effective_sinr.p5": 1.0,  # half way through the bin from 0 to 2 dB
        "dl.effective_sinr.p50": 4 + 2 / 6,
    }
    summary = metrics.summarize(results)
    assert {name: summary[name]["value"] for name in expected} == pytest.approx(expected)


def test_percentile_interval_has_the_width_that_theory_gives():
    results = make_results(drops=400, sectors=57)[["geometry"]]
    density = stats.norm(3, 5).pdf(stats.norm(3, 5).ppf(0.05))
    error = np.sqrt(0.05 * 0.95 / results.geometry.size) / density
    low, high = metrics.summarize(results)["geometry.p5"]["ci95"]
    # The spread of 400 drops is known to 3.5 %, and the slope from 420 values to 5 %.
    assert high - low == pytest.approx(2 * 1.96 * error, rel=3 * np.hypot(0.035, 0.05))


@pytest.mark.parametrize("drops", [1, 8])
def test_intervals_cover_the_true_median(drops):
    hits, runs = 0, 300
    base = make_results(drops, sectors=57)[["geometry", "serving_sector"]]
    rng = np.random.default_rng(5)
    for _ in range(runs):
        base.geometry.values[:] = rng.normal(3, 5, base.geometry.shape)
        low, high = metrics.summarize(base)["geometry.p50"]["ci95"]
        hits += low <= 3 <= high
    assert hits / runs == pytest.approx(0.95, abs=3 * np.sqrt(0.05 * 0.95 / runs))


def test_an_error_that_was_never_seen_has_the_exact_binomial_bound():
    results = make_results()
    trials = results.bursts_ended.values[0].sum()
    entry = metrics.summarize(results)["dl.residual_error_rate"]
    assert entry["ci95"] == pytest.approx([0, 1 - 0.025 ** (1 / trials)])


def test_one_drop_takes_intervals_over_sites_and_says_so():
    results = make_results(drops=1)
    sites = results.throughput.values[0, 0].reshape(7, 30).sum(axis=1) / 3
    summary = metrics.summarize(results.isel(drop_id=0))
    expected = stats.t.interval(0.95, 6, sites.mean(), stats.sem(sites))
    assert summary["dl.sector_throughput"]["ci95"] == pytest.approx(expected)
    assert summary["dl.interference_over_thermal"]["ci95"] == [None, None]
    assert any("7 sites" in line for line in metrics.notes(results))


def test_a_metric_without_data_is_left_out_and_noted():
    results = make_results()
    for name in ("throughput", "phy_throughput", "first_tries", "first_try_errors", "mcs_bursts"):
        results[name].values[:] = 0
    results.sinr.values[:] = np.nan
    summary, notes = metrics.summarize(results), " ".join(metrics.notes(results))
    assert summary["dl.sector_throughput"]["value"] == 0
    for name in ("dl.first_try_error_rate", "ul.sinr.p5", "dl.fairness", "dl.mcs_share"):
        assert not any(key.startswith(name) for key in summary)
        assert name in notes
    metrics.plot_results(results)["cdfs"].savefig(io.BytesIO(), dpi=20)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(1, 4), st.sampled_from([1, 3, 21]), st.floats(0, 1), st.integers(0, 99))
def test_summary_is_finite_json_whose_intervals_hold_the_value(drops, sectors, idle, seed):
    results = make_results(drops, sectors, seed)
    silent = np.random.default_rng(seed).random(results.throughput.shape) < idle
    for name in ("throughput", "first_tries", "first_try_errors", "bursts_ended"):
        results[name].values[silent] = 0
    results.sinr.values[silent] = np.nan
    summary = metrics.summarize(results)
    assert json.loads(json.dumps(summary, allow_nan=False)) == summary
    json.dumps(metrics.compare(results, make_results(drops, sectors)), allow_nan=False)
    for name, entry in summary.items():
        Q(entry["value"], entry["unit"])
        low, high = entry["ci95"]
        if low is not None:
            assert low <= entry["value"] <= high, name
            assert low >= 0 or entry["unit"] == "dB" or name.endswith("margin"), name


def test_units_and_order_of_dimensions_do_not_matter():
    results = make_results()
    other = results.transpose("user", "mcs", ...).assign_coords(
        bandwidth=((), 10, {"units": "MHz"})
    )
    other["throughput"] = (other.throughput.dims, Q(other.throughput.values / 8e3, "kB/s"))
    other["geometry"] = (other.geometry.dims, Q(other.geometry.values, "dB"))
    expected = metrics.summarize(results)
    for name, entry in metrics.summarize(other).items():
        assert entry["ci95"] == pytest.approx(expected[name]["ci95"]), name


@pytest.mark.parametrize(
    ("name", "unit"), [("throughput", "m"), ("throughput", "Hz"), ("geometry", "")]
)
def test_a_wrong_unit_is_refused_by_name(name, unit):
    results = make_results()
    results[name].attrs["units"] = unit
    with pytest.raises(pint.DimensionalityError, match=name):
        metrics.summarize(results)


def test_a_dataset_without_results_is_refused():
    with pytest.raises(ValueError, match="holds no results"):
        metrics.summarize(xr.Dataset({"rate": ("user", [1.0])}))


def test_throughput_without_a_direction_is_not_silently_skipped():
    with pytest.raises(ValueError, match="direction"):
        metrics.summarize(make_results().isel(direction=0, drop=True))


def with_rates(rates):
    values = np.array(rates, float)[None, None]
    return xr.Dataset({"throughput": (USERS, values, {"units": "bit/s"})}, {"direction": ["dl"]})


def test_fairness_test_of_table_45():
    fair = metrics.summarize(with_rates([0.3, 0.45, 1.25, 1, 1, 1, 1, 1, 1, 2]))
    assert [fair[f"dl.fairness.cdf_{x}"]["value"] for x in (10, 20, 50)] == [0, 0, 0.2]
    assert fair["dl.fairness.margin"]["value"] == pytest.approx(0.1)
    # This one meets the three points, but crosses the curve between them: CDF(0.25) = 0.4.
    unfair = with_rates([0.25] * 4 + [1.5] * 6)
    assert metrics.summarize(unfair)["dl.fairness.margin"]["value"] == pytest.approx(-0.15)
    assert any("fails" in line for line in metrics.notes(unfair))


def test_short_term_fairness_follows_equation_110():
    served = np.array([[4, 4, 4], [9, 0, 0], [1, 3, 7], [0, 0, 0]]) * 2**31
    waiting = np.array([[1, 1, 1], [1, 1, 1], [1, 1, 0], [1, 0, 0]], bool)
    expected = [1, 1 / 3, 16 / 20, np.nan]
    np.testing.assert_allclose(metrics.short_term_fairness(served, waiting), expected)
    labelled = (xr.DataArray(x.T, dims=["user", "window"]) for x in (served, waiting))
    np.testing.assert_allclose(metrics.short_term_fairness(*labelled), expected)


def test_compare_gives_the_paired_t_interval():
    a = make_results()
    b = a.copy(deep=True)
    b.throughput.values[:] *= np.random.default_rng(1).normal(1.02, 0.01, b.throughput.shape)
    before, after = (r.throughput.values[0].sum(axis=1) / 21 for r in (a, b))
    found = metrics.compare(a, b.isel(drop_id=slice(None, None, -1)))
    entry = found["dl.sector_throughput"]
    expected = stats.ttest_rel(after, before).confidence_interval()
    assert entry["difference"]["ci95"] == pytest.approx(tuple(expected))
    assert 1.015 < entry["ratio"]["ci95"][0] < 1.02 < entry["ratio"]["ci95"][1] < 1.025
    assert found["geometry.p5"]["difference"]["ci95"] == [0, 0]
    assert "ratio" not in found["geometry.p50"]


def test_compare_refuses_different_drops():
    with pytest.raises(ValueError, match="same drop_id"):
        metrics.compare(make_results(3), make_results(4))


def test_headline_names_only_what_the_summary_has():
    names = dict(metrics.headline(metrics.summarize(make_results().sel(direction=["ul"]))))
    assert "ul.sector_throughput" in names
    assert not any(name.startswith("dl.") for name in names)


def test_figures_have_a_panel_for_each_distribution():
    results = make_results()
    assert len(metrics.plot_results(results)["cdfs"].axes) == 5
    (axes,) = metrics.plot_results(results[["geometry"]])["cdfs"].axes
    median = np.interp(0.5, *axes.lines[0].get_data()[::-1])
    assert median == pytest.approx(np.median(results.geometry), abs=0.05)


def test_coverage_and_capacity_plot_shows_edge_against_sector_throughput():
    runs = {"$a": make_results(seed=1), "b": make_results(seed=2)}
    figure = metrics.plot_coverage_capacity(runs, coverage=0.9)
    rates = [run.throughput.values[0] for run in runs.values()]
    expected = [[10 * r.mean() / 1e6, np.percentile(r, 10) / 1e3] for r in rates]
    np.testing.assert_allclose(figure.axes[0].lines[0].get_xydata(), expected)


def test_importing_loads_no_plotting_or_statistics_library():
    code = "import sys, emd16.metrics; sys.exit(bool({'matplotlib', 'scipy.stats'} & set(sys.modules)))"  # noqa: E501
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_figure_that_is_the_same_in_every_drop_has_an_interval_of_no_width():
    throughput = xr.DataArray(np.full((7, 3), 1e5 / 3), dims=("drop_id", "user"))
    throughput[1::2] = np.nextafter(1e5 / 3, np.inf)
    results = xr.Dataset({"throughput": throughput.assign_attrs(units="bit/s")})
    entry = metrics.summarize(results.expand_dims(direction=["dl"]))["dl.user_throughput"]
    assert entry["ci95"] == [entry["value"]] * 2
