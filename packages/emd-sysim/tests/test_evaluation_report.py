"""How an evaluation composes its studies, what it writes, and the pages of other results."""

import csv
import json
import shlex
import sys

import pytest
from typer.testing import CliRunner

from emd16 import metrics, sysim
from emd16.sysim import differences
from emd16.sysim.cli import app
from emd16.sysim.evaluation.plan import Plan
from emd16.sysim.evaluation.studies import STUDIES
from emd16.sysim.studies.campaign import Campaign

TINY = {"layout.sites": 1, "frames": 20, "warmup_frames": 5, "drops": 2}


def plan(changes=(), overrides=(), preset="baseline", quick=False):
    made = Plan(sysim.load_scenario(preset, dict(changes)), dict(overrides), quick=quick)
    return {name: run.scenario for name, run in made.runs.items()}, made.cautions


@pytest.fixture(autouse=True)
def no_figures_of_runs(monkeypatch):
    monkeypatch.setattr(metrics, "plot_results", lambda results: {})


def test_the_default_proposal_is_in_every_study_with_all_its_settings():
    runs, cautions = plan(preset="ieee80216m")
    assert not cautions
    assert len(runs) == 2 * 2 * len(STUDIES)
    own = differences.changes(sysim.load_scenario("ieee80216m"))
    for name, scenario in runs.items():
        assert scenario.frame.duplex == name[:3]
        if name.endswith("proposal"):
            kept = differences.changes(scenario)
            lost = {key for key in own if kept.get(key) != own[key]}
            assert all("voip" in name and key.endswith("control_symbols") for key in lost)
    voip = runs["fdd-voip-proposal"]
    assert (voip.traffic.mix, voip.mac.control.overhead, voip.frames) == ("voip", "dynamic", 6000)


def test_a_proposal_wins_over_a_study_s_preset_and_lends_the_reference_its_environment():
    changes = {"mac.scheduler": "max-rate", "seed": 7, "layout.site_distance": "900 m", "drops": 3}
    runs, _ = plan(changes | {"frame.dl.symbols": 35}, {"bs.power": "40 dBm"})
    assert runs["tdd-voip-proposal"].mac.scheduler == "max-rate"
    assert runs["tdd-voip-reference"].mac.scheduler == sysim.load_scenario("voip").mac.scheduler
    assert {(s.seed, float(s.bs.power.m_as("dBm"))) for s in runs.values()} == {(7, 40)}
    distances = {name: s.layout.site_distance.m_as("m") for name, s in runs.items()}
    assert (distances["tdd-idle-reference"], distances["fdd-mbs-500m-proposal"]) == (900, 500)
    assert [runs[f"tdd-{s}-reference"].drops for s in ("full-buffer", "latency")] == [3, 10]
    assert [runs[f"{d}-voip-proposal"].frame.symbols_of("dl") for d in ("tdd", "fdd")] == [35, 47]


def test_a_setting_goes_to_the_studies_in_which_it_has_an_effect():
    changes = {"handover.kind": "inter-frequency", "handover.retune_time": "20 ms"}
    runs, cautions = plan(changes | {"mac.crc_bytes": 4, "idle.paging_retries": 5}, quick=True)
    assert not cautions
    assert runs["tdd-handover-inter-proposal"].handover.retune_time.m_as("ms") == 20
    assert runs["tdd-handover-intra-proposal"].handover.kind == "intra-frequency"
    assert runs["tdd-idle-proposal"].idle.paging_retries == 5
    assert [runs[f"tdd-latency-{s}"].mac.crc_bytes for s in ("proposal", "reference")] == [4, 2]


def test_what_no_study_can_use_is_named():
    _, cautions = plan({"traffic.mix": "http", "mac.power.step": "2 dB"}, quick=True)
    assert "No study uses mac.power.step = 2 dB, traffic.mix = http" in cautions[0]
    runs, cautions = plan({"mbs.symbols": 7}, quick=True)
    assert "tdd-mbs-500m-proposal" not in runs
    assert "not available for the proposal: mbs.symbols" in cautions[0]


def test_a_bad_proposal_is_refused_before_a_folder_is_made(tmp_path):
    with pytest.raises(ValueError, match=r"the proposal: phy\.modes"):
        sysim.evaluate("ieee80216m", {"bs.antennas": 1}, out=tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_an_evaluation_fills_the_table_from_its_runs_and_resumes(tmp_path, monkeypatch):
    simulate = Campaign.run

    def with_known_voip(self, scenarios):
        """The search has tests of its own; here a cliff at 20 or 40 users saves its time."""
        if not any("voip" in name for name in scenarios):
            return simulate(self, scenarios)
        over = {n: s.layout.users_per_sector > 10 * s.bs.antennas for n, s in scenarios.items()}
        return {
            name: {f"{d}.outage": {"value": 1.0 * v, "ci95": [v, v]} for d in ("dl", "ul")}
            for name, v in over.items()
        }

    monkeypatch.setattr(Campaign, "run", with_known_voip)
    file, out = tmp_path / "a&b_mine.toml", tmp_path / "out"
    file.write_text("[bs]\nantennas = 4\n")
    arguments = ["evaluate", str(file), "--quick", f"--out={out}", "--workers=1"]
    arguments += [f"--set={key}={value}" for key, value in TINY.items()]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    evaluation = json.loads((out / "evaluation.json").read_text())
    assert list(evaluation["rows"]) == ["tdd"]

    rows = {row[0]: row for row in csv.reader((out / "table63-tdd.csv").read_text().splitlines())}
    rates = [
        float(sysim.run(sysim.load_scenario(source, TINY), workers=1)["throughput"][1].sum())
        for source in (file, "baseline")
    ]
    sector = [float(cell) for cell in rows["Sector throughput, UL (bit/s/Hz)"][1::3]]
    efficiencies = [rate / (2 * 3 * 10e6 * 18 / 47) for rate in rates]
    assert sector == pytest.approx([*efficiencies, 100 * (rates[0] / rates[1] - 1)])
    voip = [float(cell) for cell in rows["VoIP capacity, DL (users/MHz/sector)"][1::3]]
    assert voip == pytest.approx([4, 2, 100], rel=0.07)
    assert len(rows) == 1 + 21

    page = (out / "report.html").read_text()
    for words in ("quick evaluation", "a&amp;b_mine", "DFT beams", "<mark>departure</mark>"):
        assert words in page
    assert "Intra-frequency handover in TDD gave no figure for the proposal" in page
    antennas = next(
        r
        for r in csv.reader((out / "table1-downlink.csv").read_text().splitlines())
        if "Multi" in r[0]
    )
    assert antennas[2:] == ["4x2: codebook-1, codebook-2 [departure]", "As the baseline"]

    (out / "runs/tdd-latency-proposal/drops/000001.npz").unlink()
    (out / "report.html").unlink()
    assert CliRunner().invoke(app, arguments).exit_code == 2
    assert CliRunner().invoke(app, [*arguments, "--resume", "--set=seed=2"]).exit_code == 2
    again = CliRunner().invoke(app, [*arguments, "--resume"])
    assert "Simulating 1 more" in again.output
    assert (out / "report.html").read_text() == page

    command = shlex.split(page.partition("<summary>Command</summary><pre>")[2].partition("<")[0])
    assert command[:3] == ["emd-sysim", "evaluate", "evaluated.toml"]
    assert {f"{key}={value}" for key, value in TINY.items()} < set(command)
    assert sysim.load_scenario(out / "evaluated.toml") == sysim.load_scenario(file)


def test_a_run_s_report_imports_no_plug_in(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "reported_plugin.py").write_text("from emd16.mac import MaxRate as Mine")
    changes = TINY | {"mac.scheduler": "reported_plugin:Mine"}
    sysim.run(sysim.load_scenario("baseline", changes), out="out", workers=1)
    del sys.modules["reported_plugin"]
    assert CliRunner().invoke(app, ["report", "out"]).exit_code == 0
    assert "reported_plugin" not in sys.modules
    assert "reported_plugin:Mine" in (tmp_path / "out/report.html").read_text()
    rows = list(csv.reader((tmp_path / "out/table-headline.csv").read_text().splitlines()))
    rate = json.loads((tmp_path / "out/summary.json").read_text())["dl.sector_throughput"]
    assert rows[1][0::4] == ["Downlink sector throughput", "Mbit/s"]
    assert [1e6 * float(x) for x in rows[1][1:4]] == pytest.approx([rate["value"], *rate["ci95"]])


def test_comparisons_and_sweeps_have_pages_too(tmp_path):
    base = sysim.load_scenario("baseline", TINY | {"directions": "dl"})
    weak = sysim.load_scenario(base, {"bs.power": "1 W"})
    sysim.compare(base, weak, out=tmp_path / "pair", workers=1)
    sysim.sweep(base, {"bs.power": ["43 dBm", "46 dBm"]}, out=tmp_path / "grid", workers=1)
    assert "1 W <mark>departure" in sysim.report(tmp_path / "pair").read_text()
    assert "bs.power=43 dBm,46 dBm" in sysim.report(tmp_path / "grid").read_text()


def test_a_folder_without_finished_results_is_refused(tmp_path):
    with pytest.raises(ValueError, match="holds no finished run"):
        sysim.report(tmp_path / "absent")
    (tmp_path / "run.json").write_text('{"format_version": 1}')
    with pytest.raises(ValueError, match="--resume"):
        sysim.report(tmp_path)
    (tmp_path / "evaluation.json").write_text("{}")
    with pytest.raises(ValueError, match="damaged or foreign"):
        sysim.report(tmp_path)
    (tmp_path / "run.json").write_text('{"format_version": 2}')
    with pytest.raises(ValueError, match="format_version 2"):
        sysim.report(tmp_path)
