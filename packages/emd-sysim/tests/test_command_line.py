"""What the `emd-sysim` command prints, writes and returns."""

import html
import json
import re
import shlex
import tomllib
from pathlib import Path

import pytest
import xarray as xr
from matplotlib.figure import Figure
from typer.testing import CliRunner

from emd16 import metrics
from emd16.sysim.cli import app
from emd16.sysim.reporting import pages, sections
from emd16.sysim.runs.storage import Folder

SETTINGS = ("drops=2", "frames=12", "warmup_frames=4", "layout.sites=1")
TINY = ("--workers=1", *(f"--set={setting}" for setting in SETTINGS))


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(metrics, "plot_results", lambda results: {})


def call(*arguments, code=0):
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def test_run_prints_units_and_intervals_and_never_reuses_a_default_folder():
    output = call("run", "Baseline", *TINY)
    rate = json.loads(Path("results/baseline/summary.json").read_text())["dl.sector_throughput"]
    row = re.search(r"Downlink sector throughput +(\S+) +Mbit/s +(\S+) to (\S+)", output)
    expected = [rate["value"] / 1e6, *(end / 1e6 for end in rate["ci95"])]
    assert list(map(float, row.groups())) == pytest.approx(expected, abs=0.051)
    assert call("run", "baseline", *TINY, "--set=seed=2").endswith("baseline-2\n")
    resumed = call("run", "baseline", *TINY, "--set=drops=3", "--resume")
    assert "1 more of 3 drops" in resumed
    assert resumed.endswith("baseline\n")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "basline"], "did you mean 'baseline'"),
        (["run", "missing.toml"], "neither a file nor a preset"),
        (["run", "."], "there is no results.nc"),
        (["run", "baseline", "--set", "drops"], "KEY=VALUE"),
        (["run", "baseline", "--set", "drops=0"], "drops: must be"),
        (["run", "baseline", "--set", "drops="], "drops: must be a whole number"),
        (["run", "baseline", "--set", "layout.site_distance=900"], "layout.site_distance: 900"),
        (["run", "baseline", "--workers", "-1"], "workers: must be"),
        (["run", "baseline", "--cluster", " "], "cluster: "),
        (["run", "baseline", "--out", f"{__file__}/out"], "cannot write to the folder"),
        (["compare", "baseline", "baseline", "--set-b", "sed=1"], "did you mean 'seed'"),
        (["compare", "baseline", "baseline", "--set-b", "packet_log=true"], "(in B)"),
        (["sweep", "baseline", "--over", "seed=1", "--over", "seed=2"], "twice"),
        (["sweep", "baseline", "--over", "layout.site_distance=1,5 km"], "1 has no unit"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_writes_nothing(arguments, words):
    output = call(*arguments, code=2)
    assert output.startswith("Error: ")
    assert words in output
    assert not list(Path().iterdir())


def test_show_applies_set_with_or_without_toml_s_quotes():
    settings = ("layout.site_distance=900 m", 'bs.power="20W"', "directions=[ul]", "seed=4")
    shown = tomllib.loads(call("show", "baseline", *(f"--set={item}" for item in settings)))
    assert (shown["layout"]["site_distance"], shown["bs"]["power"]) == ("900 m", "20 W")
    assert (shown["directions"], shown["seed"]) == (["ul"], 4)


def test_presets_lists_the_baseline():
    assert re.search(r"^baseline +The EMD's mandatory baseline", call("presets"), re.MULTILINE)


def test_compare_marks_a_sure_difference():
    output = call("compare", "baseline", "baseline", "--set-b=bs.cable_loss=5 dB", *TINY)
    assert re.search(r"Coupling loss \(median\).* \+3(\.0*)? +dB .*\*", output)
    assert Path("results/baseline-vs-baseline/comparison.json").exists()


def test_sweep_prints_a_row_for_each_point():
    output = call("sweep", "baseline", "--over=layout.site_distance=500 m, 1km", *TINY, "--out=s")
    assert re.search(r"^500 m +\d.*±.*\n1 km +\d.*±", output, re.MULTILINE)
    assert Path("s/sweep.nc").exists()


def test_the_command_in_a_sweep_s_report_repeats_it(monkeypatch):
    monkeypatch.setattr(Folder, "write_figures", lambda self, figures: None)
    monkeypatch.setattr(sections, "assumptions", lambda texts: [])
    monkeypatch.setattr(pages, "plot_sweep", lambda swept: Figure(figsize=(1, 1)))
    over = ("--over=bs.tilt=off,5deg", '--over=channel.mix=[{profile="veh-a", speed="9 km/h"}]')
    call("sweep", "baseline", *over, *TINY, "--set=frames=0", "--out=first")
    call("report", "first")
    listed = re.search(r"emd-sysim (sweep[^<]*)", Path("first/report.html").read_text("utf-8"))
    Path("scenario.toml").write_text(call("show", "first/sweep.nc"), "utf-8")
    call(*shlex.split(html.unescape(listed[1])), "--workers=1", "--out=second")
    first, second = (xr.load_dataset(f"{name}/sweep.nc") for name in ("first", "second"))
    xr.testing.assert_identical(first, second)
    assert first["bs.tilt"].values.tolist() == ["unset", "5 deg"]
    assert "such as first/runs/" in call("show", "first", code=2).replace("\\", "/")
