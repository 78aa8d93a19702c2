"""The capacity search: on systems whose capacity is known, and once on the simulator."""

import json

import pytest
from typer.testing import CliRunner

from emd16 import sysim
from emd16.sysim.cli import app
from emd16.sysim.studies.campaign import Campaign

TINY = {"layout.sites": 1, "frames": 40, "warmup_frames": 10, "drops": 2}


@pytest.fixture
def system(monkeypatch):
    """Put `outage(direction, scenario)` in the simulator's place, and list what is run."""

    def install(outage):
        ran = []

        def run(self, scenarios):
            ran.extend(scenarios.values())
            return {
                name: {f"{d}.outage": entry(outage(d, s)) for d in s.directions}
                for name, s in scenarios.items()
            }

        monkeypatch.setattr(Campaign, "run", run)
        return ran

    return install


def entry(share):
    return {"value": share, "unit": "", "ci95": [0.8 * share, min(1.2 * share, 1)]}


def crossing_at(users, scenario, steepness=6):
    return min(0.02 * (scenario.layout.users_per_sector / users) ** steepness, 1)


def by_slots(direction, scenario):
    """Half a user for each downlink slot and 0.4 for each uplink slot; short drops look worse."""
    down = scenario.frame.symbols_of("dl")
    slots = 30 * ((down - 1) // 2) if direction == "dl" else 35 * ((47 - down) // 3)
    users = slots * (0.5 if direction == "dl" else 0.4)
    return min(crossing_at(users, scenario, 20) + 0.025 * (scenario.frames < 6000), 1)


def search(changes=()):
    found = sysim.capacity(sysim.load_scenario("voip", dict(changes)))
    json.dumps(found, allow_nan=False)
    return found["summary"], " ".join(found["notes"])


@pytest.mark.parametrize("users", [7, 60, 130, 700])
@pytest.mark.parametrize("steepness", [2, 40])
def test_the_search_finds_the_crossing_from_any_start(system, users, steepness):
    system(lambda _, scenario: crossing_at(users, scenario, steepness))
    summary, _ = search({"directions": "dl"})
    found = summary["dl.users_per_sector"]
    assert found["value"] == pytest.approx(users, rel=0.04, abs=1)
    assert found["ci95"][0] <= users <= found["ci95"][1]
    assert "capacity" not in summary


@pytest.mark.parametrize(("duplex", "megahertz"), [("tdd", 10), ("fdd", 20)])
def test_users_are_divided_by_the_bandwidth_of_section_10_3_1(system, duplex, megahertz):
    system(lambda d, scenario: crossing_at(240 if d == "dl" else 120, scenario))
    summary, _ = search({"frame.duplex": duplex, "frame.ul.symbols": 18})
    assert summary["dl.capacity"]["value"] == pytest.approx(240 / megahertz, rel=0.02)
    assert summary["ul.capacity"]["value"] == pytest.approx(120 / megahertz, rel=0.02)
    assert summary["capacity"] == summary["ul.capacity"]


def test_the_split_balances_the_directions_with_few_long_drops(system):
    ran = system(by_slots)
    summary, notes = search()
    # 19:28 carries 135 and 126 users, 17:30 carries 120 and 140, and 21:26 carries 150 and 112.
    assert summary["dl.symbols"]["value"] in (19, 20)
    assert summary["users_per_sector"]["value"] == pytest.approx(126, rel=0.03)
    assert sum(scenario.frames == 6000 for scenario in ran) <= 6
    assert len(ran) <= 20
    assert "overstate" not in notes


def test_a_fixed_split_is_kept_and_short_drops_are_named(system):
    ran = system(lambda _, scenario: crossing_at(90, scenario))
    summary, notes = search({"frame.dl.symbols": 35, "frames": 1000})
    assert {scenario.frame.symbols_of("ul") for scenario in ran} == {12}
    assert summary["ul.symbols"]["value"] == 12
    assert "drops last 5 s" in notes


def test_drops_last_30_s_unless_frames_are_set(system):
    ran = system(lambda _, scenario: crossing_at(20, scenario))
    sysim.capacity(sysim.load_scenario("baseline", {"traffic.mix": "gaming", "directions": "dl"}))
    assert ran[-1].frames == 6000


def test_a_coverage_limit_gives_no_capacity_and_keeps_the_split(system):
    system(lambda d, scenario: 0.1 if d == "ul" else crossing_at(200, scenario))
    summary, notes = search()
    assert summary["capacity"] == {"value": 0, "unit": "1/MHz", "ci95": [0, 0.1]}
    assert summary["dl.users_per_sector"]["value"] == pytest.approx(200, rel=0.02)
    assert summary["dl.symbols"]["value"] == 23  # the preset's
    assert "uplink is limited by coverage" in notes


def test_a_limit_that_is_never_reached_gives_a_lower_bound(system):
    system(lambda *_: 0.0)
    summary, notes = search({"frame.duplex": "fdd"})
    assert summary["users_per_sector"] == {"value": 1000, "unit": "", "ci95": [1000, None]}
    assert "at least" in notes


def test_full_buffers_are_refused_before_a_folder_is_made(tmp_path):
    with pytest.raises(ValueError, match=r"traffic\.mix: a capacity needs packet traffic"):
        sysim.capacity("baseline", out=tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_the_command_finds_a_simulated_crossing_resumes_and_reports(tmp_path):
    settings = TINY | {"directions": "dl", "frame.dl.symbols": 9, "layout.users_per_sector": 30}
    arguments = ["capacity", "voip", f"--out={tmp_path / 'out'}", "--workers=1"]
    arguments += [f"--set={key}={value}" for key, value in settings.items()]
    first = CliRunner().invoke(app, arguments)
    assert first.exit_code == 0, first.output
    found = json.loads((tmp_path / "out/capacity.json").read_text())
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    users = summary["dl.users_per_sector"]["value"]
    outage = {int(load): each["dl.outage"]["value"] for load, each in found["outage"].items()}
    assert outage[max(load for load in outage if load <= users)] <= 0.02
    assert all(share > 0.02 for load, share in outage.items() if load > users)
    assert (tmp_path / "out/outage.png").exists()

    assert CliRunner().invoke(app, arguments).exit_code == 2
    next((tmp_path / "out").glob("runs/*/drops/000001.npz")).unlink()
    again = CliRunner().invoke(app, [*arguments, "--resume"])
    assert again.output.count("Simulating") == 1
    assert json.loads((tmp_path / "out/capacity.json").read_text()) == found
    assert "The trials, in order" in sysim.report(tmp_path / "out").read_text()


def test_crossings_far_apart_take_two_long_loads_each(system):
    limits = {"dl": 322, "ul": 601}
    ran = system(lambda direction, scenario: crossing_at(limits[direction], scenario, 25))
    summary, _ = search({"frame.duplex": "fdd"})
    assert sum(each.frames == 6000 for each in ran) == 4
    assert summary["ul.users_per_sector"]["value"] == pytest.approx(601, rel=0.02)


@pytest.mark.parametrize(("down", "up"), [(1.5, 2.5), (2.5, 3.5), (2.5, 40), (900, 3.5)])
def test_the_search_ends_for_crossings_at_a_few_users(system, down, up):
    limits = {"dl": down, "ul": up}
    system(lambda direction, scenario: crossing_at(limits[direction], scenario))
    summary, _ = search({"frame.duplex": "fdd"})
    assert summary["users_per_sector"]["value"] == pytest.approx(min(down, up), abs=0.5)
