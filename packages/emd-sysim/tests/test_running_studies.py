"""Comparisons, sweeps and precision."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from emd16 import metrics, sysim
from emd16.sysim.runs import batch, machine, precision
from emd16.sysim.settings.fields import Q

TINY = {"drops": 3, "frames": 12, "warmup_frames": 4, "layout.sites": 1, "directions": "dl"}


def tiny(changes=()):
    return sysim.load_scenario("baseline", TINY | dict(changes))


def sector_throughputs(results):
    return results["throughput"].sel(direction="dl").sum("user").values / 3


def test_compare_gives_the_paired_t_interval_on_the_first_scenario_s_drops(tmp_path):
    weak = {"bs.power": "20 dBm"}
    with pytest.warns(UserWarning, match="seed = 1 of the first"):
        found = sysim.compare(tiny(), tiny(weak | {"seed": 9}), out=tmp_path, workers=1)
    a, b = (sector_throughputs(sysim.run(s, workers=1)) for s in (tiny(), tiny(weak)))
    difference = found["dl.sector_throughput"]["difference"]
    assert difference["value"] == pytest.approx(np.mean(b - a), rel=1e-5)
    assert difference["ci95"] == pytest.approx(stats.ttest_rel(b, a).confidence_interval(), 1e-4)
    assert found["coupling_loss.p50"]["difference"]["ci95"] == [0, 0]
    assert json.loads((tmp_path / "comparison.json").read_text()) == found
    assert sysim.load_scenario(tmp_path / "runs" / "b") == tiny(weak)


def test_a_sweep_has_its_keys_as_dimensions_and_reuses_its_points(tmp_path):
    base = tiny({"drops": 2})
    over = {"layout.site_distance": Q([0.5, 3], "km"), "phy.mapping": ["RBIR", "mmib"]}
    swept = sysim.sweep(base, over, out=tmp_path, workers=1)
    assert swept["dl.sector_throughput"].dims == tuple(over)
    assert swept["layout.site_distance"].values.tolist() == [500, 3000]
    assert swept["layout.site_distance"].units == "m"
    point = swept.sel({"layout.site_distance": 3000, "phy.mapping": "rbir"})
    alone = sysim.run(sysim.load_scenario(base, {"layout.site_distance": "3 km"}), workers=1)
    assert point["dl.sector_throughput"] == pytest.approx(sector_throughputs(alone).mean())
    interval = metrics.summarize(alone)["dl.edge_throughput"]["ci95"]
    assert point["dl.edge_throughput.ci95"].values.tolist() == interval
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "sweep.nc"), swept)
    assert (tmp_path / "sweep.png").exists()

    finished = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.npz")}
    sysim.sweep(
        base, over | {"phy.mapping": ["eesm", "rbir"]}, out=tmp_path, resume=True, workers=1
    )
    assert len(list(tmp_path.rglob("*.npz"))) == len(finished) + 4 == 12
    assert all(path.stat().st_mtime_ns == then for path, then in finished.items())


def test_a_metric_that_a_point_lacks_is_nan():
    swept = sysim.sweep(tiny({"drops": 1}), {"directions": ["dl", "ul"]}, workers=1)
    assert swept["ul.sector_throughput"].isnull().values.tolist() == [True, False]
    with pytest.raises(ValueError, match="one of its keys left"):
        sysim.plot_sweep(swept.isel(directions=0))


@pytest.mark.parametrize(
    ("over", "refusal"),
    [
        ({}, "at least one key"),
        ({"seed": []}, "seed: give a list"),
        ({"phy.mapping": "rbir"}, "phy.mapping: give a list"),
        ({"bs.power": ["40 W", "40000 mW"]}, "bs.power: a value comes twice"),
        ({"bs.power": ["40 W", 46]}, "bs.power: 46 has no unit"),
        ({"bs.powr": ["40 W"]}, "did you mean 'bs.power'"),
        ({"bs.power": [1, 2], "seed": [1, -1]}, "(?s)3 errors.* 1 has no.*seed.* 2 has no"),
        ({"traffic.mix": ["voip", "full-buffer"], "packet_log": [True]}, "at traffic.mix = full"),
        ({"seed": range(10**12)}, "at most 10000 points"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_work(over, refusal, tmp_path):
    with pytest.raises(ValueError, match=refusal):
        sysim.sweep(tiny(), over, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_precision_adds_drops_until_the_intervals_are_tight():
    scenario = tiny({"mac.scheduler": "round-robin", "frames": 24})

    def widest(results):
        summary = metrics.summarize(results)
        entries = [summary[f"dl.{name}_throughput"] for name in ("sector", "user", "edge")]
        return max(np.ptp(entry["ci95"]) / 2 / entry["value"] for entry in entries)

    wanted = 0.8 * min(widest(sysim.run(sysim.load_scenario(scenario, {"drops": 5}), workers=1)), 1)
    results = sysim.run(scenario, precision=f"{100 * wanted}%", workers=1)
    assert widest(results) <= wanted
    assert results.sizes["drop_id"] > 5
    assert f"drops = {results.sizes['drop_id']}\n" in results.attrs["scenario"]


def test_precision_gives_up_with_a_warning_at_its_limit(monkeypatch):
    monkeypatch.setattr(precision, "MAX_DROPS", 6)
    with pytest.warns(UserWarning, match="after 6 drops"):
        assert sysim.run(tiny(), precision=1e-6, workers=1).sizes["drop_id"] == 6


def test_precision_keeps_what_it_has_when_memory_holds_no_more(monkeypatch):
    monkeypatch.setattr(batch.footprint, "results_size", lambda scenario: 10**9)
    monkeypatch.setattr(machine, "memory", lambda: 30 * 10**9)
    with pytest.warns(UserWarning, match="memory holds the results of 5 drops, not 10"):
        assert sysim.run(tiny(), precision=1e-6, workers=1).sizes["drop_id"] == 5


def test_the_precision_of_a_comparison_is_that_of_the_difference(tmp_path):
    sysim.compare(tiny(), tiny(), precision="0.001%", out=tmp_path, workers=1)
    assert sysim.open_results(tmp_path / "runs" / "a").sizes["drop_id"] == precision.MIN_DROPS
