"""The link budget and coverage of a scenario."""

import csv
import json

import numpy as np
import pint
import pytest
from scipy import stats
from typer.testing import CliRunner

from emd16 import metrics, phyabs, sysim
from emd16.sysim.cli import app

Q = pint.get_application_registry().Quantity

COLUMNS = ("dl_control", "dl_data", "ul_control", "ul_data")
GIVEN = {f"budget.{column}.fading_margin": "3 dB" for column in COLUMNS}
AWGN = {"channel.mix": [{"profile": "awgn", "speed": "0 km/h"}], "phy.evm": "none"}


def budget(settings, preset="baseline"):
    return sysim.budget(sysim.load_scenario(preset, settings))


def coverage(settings):
    return sysim.coverage(sysim.load_scenario("baseline", settings))


def test_the_baseline_budget_matches_a_worked_example():
    table = budget(GIVEN)
    # 9.1875 MHz down, and 262.5 and 525 kHz up, at noise figures of 7 and 5 dB.
    noise = np.array([-97.368, -97.368, -114.809, -111.798])
    assert table["noise_power"].values == pytest.approx(noise, abs=0.001)
    assert table["eirp"].values == pytest.approx([61, 61, 23, 23])
    assert table["rate"].values == pytest.approx([792e3, 3168e3, 12e3, 96e3])
    # Two antennas gain 3.01 dB; the margin and penetration take 3 and 10 dB.
    bearable = np.array([61, 61, 38, 38]) - noise - table["required_snr"].values + 3.01 - 13
    loss = bearable - table["shadow_margin"].values
    assert table["range"].values == pytest.approx(1e3 * 10 ** ((loss - 130.19) / 37.6), rel=1e-3)
    # Jakes's closed form of the area-coverage integral.
    a, b = -table["shadow_margin"].values / 8, 8 * np.log(10) / 37.6
    covered = stats.norm.sf(a) + np.exp(2 * b * (b - a)) * stats.norm.cdf(a - 2 * b)
    assert covered == pytest.approx(0.99, abs=1e-4)
    # The uplink's ten slots are one block of 60 bytes.
    required = Q(table["required_snr"].sel(link="ul data").item(), "dB")
    error = phyabs.bler(required, mcs="qpsk-1/2", block_bytes=60)
    assert float(error) == pytest.approx(0.1, abs=0.01)


def test_the_simulated_fading_margin_is_the_gamma_quantile_in_flat_fading():
    flat = {"channel.mix": [{"profile": "flat", "speed": "120 km/h"}], "phy.evm": "none"}
    table = budget(flat | {"budget.time_coverage": 0.9})
    branches = np.array([2, 4, 2, 2])
    expected = -10 * np.log10(stats.gamma.ppf(0.1, branches) / branches)
    # Over 10 000 samples, the quantile's standard error is at most 0.08 dB.
    assert table["fading_margin"].values == pytest.approx(expected, abs=0.3)
    assert budget(AWGN)["fading_margin"].values == pytest.approx(0, abs=0.1)


def test_each_gain_and_loss_of_a_column_moves_its_budget_alone():
    decibels = {"backoff": 1, "array_gain": 2, "implementation_margin": 4, "harq_gain": 8}
    decibels |= {"handover_gain": 0.5, "other_gains": 0.25, "data_power_loss": 0.125}
    changes = {f"budget.ul_data.{key}": f"{value} dB" for key, value in decibels.items()}
    changes |= {"budget.dl_control.control_boost": "2 dB", "budget.ul_control.subchannels": 1}
    changes |= {"budget.dl_data.interference_density": "-174 dBm"}
    gained = budget(GIVEN | changes)["path_loss"] - budget(GIVEN)["path_loss"]
    assert gained.values == pytest.approx([2, -3.01, 0, 5.625], abs=0.01)


def test_fewer_subchannels_gain_range_in_the_uplink_only():
    fewer = {"budget.dl_data.subchannels": 15, "budget.ul_data.subchannels": 1}
    one, other = (
        (table["eirp"] - table["noise_power"]).values
        for table in (budget(GIVEN | fewer), budget(GIVEN))
    )
    assert one - other == pytest.approx([0, 0, 0, 3.01], abs=0.001)


@pytest.mark.filterwarnings("ignore::emd16.channel.pathloss.RangeWarning")
def test_a_model_gives_its_own_shadowing_and_penetration():
    table = budget(GIVEN, "m2135-uma")
    # M.2135: 6 dB of shadowing, and cars of 9 dB with a spread of 5 dB; 4000 of them are drawn.
    assert table["penetration_loss"].values == pytest.approx(9, abs=0.3)
    assert table["shadowing"].values == pytest.approx(np.hypot(6, 5), abs=0.2)


def test_another_numerology_and_one_direction():
    table = budget({"directions": ["ul"]}, "ieee80216m")
    assert table["link"].values.tolist() == ["ul control", "ul data"]
    assert table["bandwidth"].values == pytest.approx([18 * 10937.5, 36 * 10937.5])
    assert table["diversity_gain"].values == pytest.approx(6.02, abs=0.01)


def test_a_lone_cell_covers_the_disc_that_its_path_loss_allows():
    lone = {"layout.sites": 1, "layout.sectors_per_site": 1, "layout.wrap_around": False}
    lone |= {"layout.site_distance": "8 km", "channel.shadowing": "0 dB", "drops": 1}
    fields = coverage(AWGN | lone | {"budget.map_points": 300})
    radius = 10 ** ((61 - 10 + 97.368 - 5 - 130.19) / 37.6)  # km, for 5 dB
    share = metrics.area_coverage(fields["sinr"], Q(5, "dB"))
    assert share == pytest.approx(np.pi * radius**2 / (np.sqrt(3) / 2 * 8**2), rel=0.01)
    assert fields["rate"].max() == pytest.approx(330 * 480 / 0.005)
    # At 5 dB on each of two antennas, 2 bits a symbol get through, and 3 do not.
    assert metrics.area_coverage(fields["rate"], Q(330 * 48 * 1.9 / 5, "kbit/s")) > share
    assert metrics.area_coverage(fields["rate"], Q(330 * 48 * 3 / 5, "kbit/s")) < share
    assert (fields["rate"].isnull() == fields["sinr"].isnull()).all()


def test_sinr_coverage_agrees_with_the_geometry_of_dropped_users():
    settings = {"drops": 4, "frames": 0, "layout.sites": 7, "layout.users_per_sector": 100}
    users = sysim.run(sysim.load_scenario("baseline", settings), workers=1)["geometry"]
    targets = Q([0, 5, 10], "dB")
    on_grid = metrics.area_coverage(coverage(settings)["sinr"], targets).values
    expected = metrics.area_coverage(users, targets).values
    assert on_grid == pytest.approx(expected, abs=4 * 0.5 / np.sqrt(users.size))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"budget.ul_data.subchannels": 36}, r"budget\.ul_data\.subchannels: .* 35"),
        ({"budget.dl_data.mcs": "qpsk"}, r"budget\.dl_data\.mcs: unknown MCS"),
        ({"budget.dl_data.mcs": "64qam-5/6", "phy.evm": "10 dB"}, r"no SNR .*phy\.evm"),
        ({"budget.dl_data.control_boost": "3 dB"}, "control_boost"),
        ({"budget.area_coverage": 99}, r"budget\.area_coverage"),
        (GIVEN | {"budget.time_coverage": 0.5}, "no effect"),
        (GIVEN | {"ms.power": "-40 dBm"}, "ul control"),
    ],
)
def test_a_budget_that_cannot_be_worked_out_is_refused(settings, words):
    with pytest.raises(ValueError, match=words):
        budget(settings)


def test_too_many_maps_are_refused():
    with pytest.raises(ValueError, match="at most 888 maps"):
        coverage({"drops": 1000})


def test_the_command_prints_and_stores_the_budget_and_overwrites_no_other(tmp_path):
    settings = GIVEN | {"drops": 2, "budget.map_points": 20, "budget.target_sinr": "3 dB"}
    arguments = ["budget", "baseline", f"--out={tmp_path}"]
    arguments += [f"--set={key}={value}" for key, value in settings.items()]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    assert "set by ul data" in result.output
    assert "SINR of 3 dB" in result.output
    stored = (tmp_path / "budget.csv").read_text()
    rows = {row["name"]: row for row in csv.DictReader(stored.splitlines())}
    assert float(rows["eirp"]["dl data"]) == pytest.approx(61)
    shares = json.loads((tmp_path / "coverage.json").read_text())
    assert 0.4 < shares["sinr_coverage"]["value"] < 0.6  # the median geometry is near 3 dB
    assert {file.name for file in tmp_path.glob("*.png")} == {"sinr_map.png", "rate_map.png"}

    other = CliRunner().invoke(app, [*arguments, "--set=bs.power=40 dBm"])
    assert other.exit_code == 2
    assert "another scenario" in other.output
    assert (tmp_path / "budget.csv").read_text() == stored
