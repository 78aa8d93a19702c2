"""Running, storing and resuming, in this process."""

import errno
import json
import os
import sys
import threading
import types
from pathlib import Path

import numpy as np
import pint
import pytest
import threadpoolctl
import xarray as xr

from emd16 import channel, metrics, sysim
from emd16.sysim import footprint, simulation, stacking
from emd16.sysim.runs import identity, machine
from emd16.sysim.runs.storage import Folder

TINY = {"drops": 3, "frames": 12, "warmup_frames": 4, "layout.sites": 1}
FORMAT_1 = Path(__file__).parent / "data" / "format-1.nc"


def tiny(changes=()):
    return sysim.load_scenario("baseline", TINY | dict(changes))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def unbroken():
    return sysim.run(tiny(), workers=1)


@pytest.fixture
def simulated(monkeypatch):
    """The drops that are simulated in this process; and no time goes into figures."""
    drops, simulate_drop = [], simulation.simulate_drop

    def counting(scenario, drop, progress=None):
        drops.append(drop)
        return simulate_drop(scenario, drop, progress)

    monkeypatch.setattr(simulation, "simulate_drop", counting)
    monkeypatch.setattr(metrics, "plot_results", lambda results: {})
    return drops


def test_the_folder_holds_the_documented_files(unbroken, tmp_path):
    sysim.run(tiny(), out=tmp_path, workers=2)
    stored = xr.load_dataset(tmp_path / "results.nc")
    xr.testing.assert_identical(stored, unbroken)
    assert stored["throughput"].dims == ("direction", "drop_id", "user")
    assert stored["geometry"].dims == ("drop_id", "user")
    for variable in stored.data_vars.values():
        pint.get_application_registry().parse_units(variable.attrs["units"])
    assert stored.attrs["format_version"] == 1
    assert json.loads(stored.attrs["versions"])["numpy"] == np.__version__
    assert sysim.load_scenario(tmp_path) == tiny()
    rate = json.loads((tmp_path / "summary.json").read_text())["dl.sector_throughput"]
    assert rate["value"] == pytest.approx(stored["throughput"].sel(direction="dl").sum() / 3 / 3)
    assert rate["ci95"][0] < rate["value"] < rate["ci95"][1]
    assert (tmp_path / "cdfs.png").read_bytes().startswith(b"\x89PNG")


def test_drops_differ_from_each_other(unbroken):
    assert len(np.unique(unbroken["geometry"].isel(user=0))) == 3


def test_a_drop_runs_with_one_thread(monkeypatch, simulated):
    threads, simulate_drop = [], simulation.simulate_drop

    def looking(*arguments):
        threads.extend(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
        return simulate_drop(*arguments)

    monkeypatch.setattr(simulation, "simulate_drop", looking)
    with threadpoolctl.threadpool_limits(2):
        sysim.run(tiny({"drops": 1}))
    assert set(threads) <= {1}
    assert simulated == [0]


def test_packets_and_events_go_end_to_end_and_survive_storage(tmp_path):
    def drop(times):
        return xr.Dataset(
            {
                "time": ("handover_event", np.array(times, float), {"units": "s"}),
                "bits": (("direction", "user"), np.full((2, 1), 2**40 + len(times))),
                "kind": ("user", np.array(["voip"], object)),
                "late": ((), len(times) > 1),
            },
            {"direction": ["dl", "ul"], "band": ((), 1e7, {"units": "Hz"})},
        )

    drops, folder = [drop([1, 2]), drop([]), drop([3])], Folder(tmp_path)
    for number, result in enumerate(drops):
        folder.write_drop(number, result)
    stacked = stacking.stack([folder.read_drop(number) for number in range(3)])
    xr.testing.assert_identical(stacked, stacking.stack(drops))
    assert stacked["time"].values.tolist() == [1, 2, 3]
    assert stacked["handover_event_drop_id"].values.tolist() == [0, 0, 2]
    assert stacked["bits"].dims == ("direction", "drop_id", "user")
    assert (stacked["bits"][0, :, 0] - 2**40).values.tolist() == [2, 0, 1]
    assert stacked["late"].values.tolist() == [True, False, False]
    assert stacked["band"].dims == ()


def test_raising_drops_reuses_the_finished_ones(unbroken, simulated, tmp_path):
    sysim.run(tiny({"drops": 2}), out=tmp_path, workers=1)
    resumed = sysim.run(tiny(), out=tmp_path, workers=1, resume=True)
    assert simulated == [0, 1, 2]
    xr.testing.assert_identical(resumed, unbroken)


def test_a_damaged_drop_is_simulated_again(unbroken, simulated, tmp_path):
    sysim.run(tiny(), out=tmp_path, workers=1)
    damaged = tmp_path / "drops" / "000001.npz"
    damaged.write_bytes(damaged.read_bytes()[:-100])
    with pytest.warns(UserWarning, match="000001.npz is damaged"):
        resumed = sysim.run(tiny(), out=tmp_path, workers=1, resume=True)
    assert simulated == [0, 1, 2, 1]
    xr.testing.assert_identical(resumed, unbroken)


@pytest.mark.parametrize(("files_that_fit", "again"), [(2, [1, 2]), (4, [])])
def test_a_full_disk_loses_no_finished_drop(files_that_fit, again, unbroken, simulated, tmp_path):
    room = iter(range(files_that_fit))

    def fsync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match="No space left"):
            sysim.run(tiny(), out=tmp_path, workers=1)
    assert not [*tmp_path.rglob("*.partial"), *tmp_path.glob("results.nc")]
    simulated.clear()
    sysim.run(tiny(), out=tmp_path, workers=1, resume=True)
    assert simulated == again
    xr.testing.assert_identical(sysim.open_results(tmp_path), unbroken)


def test_a_folder_with_results_is_refused_and_left_as_it_is(simulated, tmp_path):
    sysim.run(tiny({"drops": 2}), out=tmp_path, workers=1)
    before = contents(tmp_path)
    for changes, resume, refusal in [
        ({}, False, "already holds results"),
        ({"bs.power": "20 W"}, True, "bs.power is 46 dBm there and 20 W here"),
        ({"drops": 1}, True, "drops: .* have 2"),
    ]:
        with pytest.raises(ValueError, match=refusal):
            sysim.run(tiny(changes), out=tmp_path, resume=resume)
    with pytest.raises(ValueError, match="another scenario"):
        sysim.compare(tiny(), tiny(), out=tmp_path, resume=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["results.nc", "summary.json", "run.json", "cdfs.png"])
def test_a_stranger_s_file_is_not_overwritten(name, tmp_path):
    (tmp_path / name).write_text("mine")
    with pytest.raises(ValueError, match=name):
        sysim.run(tiny(), out=tmp_path, resume=True)
    assert (tmp_path / name).read_text() == "mine"


def test_a_folder_in_use_is_refused(tmp_path):
    with Folder(tmp_path).claimed({}, resume=False), pytest.raises(ValueError, match="in use"):
        sysim.run(tiny(), out=tmp_path, resume=True)


def test_an_edited_plugin_is_another_scenario_and_reading_never_imports_it(
    simulated, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    source = (
        "from emd16 import channel\n"
        "class Flat(channel.pathloss.Model):\n"
        "    def loss(self, paths, los): return 0 * paths.distance + 120\n"
    )
    Path("edited_plugin.py").write_text(source)
    scenario = tiny({"drops": 1, "channel.pathloss": "edited_plugin:Flat"})
    sysim.run(scenario, out="out")
    del sys.modules["edited_plugin"]
    assert "edited_plugin:Flat" in sysim.show("out")
    assert "dl.sector_throughput" in metrics.summarize(sysim.open_results("out"))
    assert "edited_plugin" not in sys.modules
    Path("edited_plugin.py").write_text(source.replace("120", "130.0"))
    with pytest.raises(ValueError, match=r"channel\.pathloss is Flat with code"):
        sysim.run(scenario, out="out", resume=True)


def test_an_input_file_counts_by_its_content(tmp_path):
    def identity_of(name, text):
        (tmp_path / name).write_text(text)
        return identity.identify(
            tiny({"traffic.mix": "video-trace", "traffic.video.traces": [tmp_path / name]})
        )

    assert identity_of("a", "1") == identity_of("b", "1") != identity_of("b", "2")


def test_a_plugin_s_failure_shows_its_traceback_and_leaves_the_folder_free(simulated, tmp_path):
    here = os.getpid()

    class Faulty(channel.pathloss.Model):
        def loss(self, paths, los):
            return 0 * paths.distance + 120 / (os.getpid() == here)

    with pytest.raises(sysim.RunError, match=r"(?s)drop \d failed.*in loss.*ZeroDivisionError"):
        sysim.run(tiny({"channel.pathloss": Faulty}), out=tmp_path, workers=2)
    assert sysim.run(tiny({"drops": 1}), out=tmp_path).sizes["drop_id"] == 1


@pytest.mark.parametrize(
    ("changes", "options", "refusal"),
    [
        ({}, {"workers": 0}, "workers"),
        ({}, {"workers": True}, "workers"),
        ({}, {"workers": 2, "cluster": "unused"}, "workers"),
        ({}, {"precision": "5"}, "precision"),
        ({}, {"precision": "nan%"}, "precision"),
        ({"channel.pathloss": "no_such_module:Model"}, {}, "channel.pathloss: .*no module"),
        ({"channel.pathloss": "json:Model"}, {}, "channel.pathloss: .*classes of 'json'.* in "),
        ({"channel.pathloss": "mine.py:Model"}, {}, "channel.pathloss: .*without .py"),
    ],
)
def test_a_refusal_comes_before_any_folder(changes, options, refusal, tmp_path):
    with pytest.raises(ValueError, match=refusal):
        sysim.run(tiny(changes), out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_the_memory_limits_the_workers(monkeypatch):
    monkeypatch.setattr(machine, "memory", lambda: 3_000_000_000)
    assert machine.count_workers(None, drops=10, bytes_each=2_000_000_000) == 1
    with pytest.raises(ValueError, match=r"workers: .* enough for 1"):
        machine.count_workers(2, drops=10, bytes_each=2_000_000_000)
    monkeypatch.setattr(machine, "memory", lambda: 1000)
    with pytest.raises(ValueError, match="memory"):
        sysim.run(tiny())


@pytest.mark.parametrize(
    "changes",
    [{"frames": 0}, {}, {"traffic.mix": "voip"}, {"traffic.mix": "gaming", "packet_log": True}],
)
def test_the_size_of_a_drop_s_results_is_foreseen(changes):
    few, many = (tiny({"frames": 60, "layout.users_per_sector": n} | changes) for n in (2, 22))
    sizes = [simulation.simulate_drop(each, 0).nbytes for each in (few, many)]
    foreseen = [footprint.results_size(each) for each in (few, many)]
    assert foreseen[0] > sizes[0]
    assert 0.9 < np.diff(foreseen) / np.diff(sizes) < 1.5


@pytest.mark.parametrize(
    ("study", "refusal"),
    [
        (lambda out: sysim.run(tiny({"drops": 10**6}), out=out), "drops: .* 1,000,000 would need"),
        (lambda out: sysim.compare(*[tiny({"drops": 25_000})] * 2, out=out), "50,000 would need"),
        (lambda out: sysim.sweep(tiny(), {"drops": [1, 10**6]}, out=out), "1,000,001 would need"),
        (
            lambda out: sysim.sweep(
                tiny({"drops": 20_000}), {"seed": range(9)}, precision="1%", out=out
            ),
            "180,000 would need",
        ),
        (
            lambda out: sysim.run(
                tiny({"traffic.mix": "voip", "frames": 10**7, "packet_log": True}), out=out
            ),
            "turn packet_log off",
        ),
        (
            lambda out: sysim.run(
                tiny({"traffic.mix": "poisson", "traffic.rate": "5 Gbit/s", "frames": 2000}),
                out=out,
            ),
            "traffic.rate that fills the queues",
        ),
    ],
)
def test_what_memory_cannot_hold_is_refused_before_any_work(study, refusal, tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "memory", lambda: 8_000_000_000)
    monkeypatch.delattr(simulation, "simulate_drop")
    with pytest.raises(ValueError, match=refusal):
        study(tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_idle_devices_count_with_fading_tables_of_their_own():
    idle = sysim.load_scenario("idle")
    without = sysim.load_scenario(idle, {"idle.enabled": False})
    assert footprint.memory_needed(idle) - footprint.memory_needed(without) > 2 * 80e6


def notebook_class(text):
    """A scheduler as typed into a session that keeps no source."""
    names = {"__name__": "__main__"}
    exec(text, names)
    return names["Own"]


CELL = """
POWER, calls = 2, 0
def helper(rate): return rate**POWER
class Own:
    weights = (1, 3)
    def priorities(self, view, floor=4):
        global calls
        calls += 1
        return helper(view.rate) + 5
"""


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("= 2,", "= 9,", False),
        ("rate**", "rate*", False),
        ("(1, 3)", "(1, 9)", False),
        ("floor=4", "floor=9", False),
        ("+ 5", "+ 9", False),
        ("2, 0", "2, 9", True),
        ("class Own:", "drops = 9\nclass Own:  # a remark", True),
    ],
)
def test_a_class_from_a_notebook_counts_with_what_it_reads(old, new, same):
    before, after = (
        identity.identify(tiny({"mac.scheduler": notebook_class(text)}))
        for text in (CELL, CELL.replace(old, new))
    )
    assert (before == after) is same


def test_classes_from_one_factory_are_different_plugins():
    def with_power(power):
        class Own:
            def priorities(self, view):
                return view.rate**power

        return identity.identify(tiny({"mac.scheduler": Own}))

    assert with_power(1) == with_power(1) != with_power(2)


def test_a_plugin_that_cannot_reach_the_workers_is_refused(monkeypatch):
    monkeypatch.setattr(threading, "active_count", lambda: 2)  # as in a notebook
    own = notebook_class(CELL + "    import threading; lock = threading.Lock()")
    monkeypatch.setitem(sys.modules, "__main__", types.SimpleNamespace(Own=own))
    with pytest.raises(ValueError, match=r"cannot be sent to the workers.*workers=1"):
        sysim.run(tiny({"mac.scheduler": "__main__:Own"}), workers=2)


def test_a_plugin_that_exits_has_failed():
    own = notebook_class("class Own:\n  def priorities(self, view): raise SystemExit(0)")
    with pytest.raises(sysim.RunError, match="SystemExit"):
        sysim.run(tiny({"mac.scheduler": own}), workers=1)


def test_all_settings_that_clash_are_reported_at_once():
    clashing = {"bs.antenna_spacing": 2, "packet_log": True, "handover.hysteresis": "1 dB"}
    with pytest.raises(ValueError, match="3 errors") as refusal:
        sysim.run(tiny(clashing))
    assert all(f"\n  {key}" in str(refusal.value) for key in clashing)


def test_a_stored_format_1_result_still_opens():
    """The file stays as it is for good. It was the `results.nc` of

    emd-sysim run voip --set drops=2 --set frames=40 --set warmup_frames=5 \\
        --set layout.sites=1 --set layout.users_per_sector=2 \\
        --set traffic.full_buffer_users=1 --set packet_log=true
    """
    results = sysim.open_results(FORMAT_1)
    summary = metrics.summarize(results)
    by_hand = results["throughput"].sel(direction="ul").sum() / (2 * 3)
    assert summary["ul.sector_throughput"]["value"] == pytest.approx(by_hand)
    assert by_hand > 0
    delays = (results["packet_departure"] - results["packet_arrival"]).values
    delays = delays[(results["packet_direction"].values == "dl") & ~np.isnan(delays)]
    assert len(delays) == results["packets_delivered"].sel(direction="dl").sum() > 20
    assert summary["dl.delay.mean"]["value"] == pytest.approx(delays.mean())


def test_a_newer_format_is_refused_by_name(tmp_path):
    xr.Dataset(attrs={"format_version": 2}).to_netcdf(tmp_path / "results.nc", engine="h5netcdf")
    with pytest.raises(ValueError, match="format_version 2"):
        sysim.open_results(tmp_path)
    (tmp_path / "run.json").write_text('{"format_version": 2}')
    with pytest.raises(ValueError, match="format_version 2"):
        sysim.run(tiny(), out=tmp_path, resume=True)
