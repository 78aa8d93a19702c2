import json
import re

import numpy as np
import pytest
from scipy.optimize import brentq

from emd16 import metrics, sysim

FRAME = 0.005
SMALL = {"drops": 1, "warmup_frames": 0, "layout.sites": 7, "layout.users_per_sector": 2}
FAST = [{"profile": "veh-a", "speed": "360 km/h"}]
NO_ERRORS = {"handover.entry.message_error": 0.0}
STILL_AIR = {
    "channel.shadowing": "0 dB",
    "channel.mix": [{"profile": "awgn", "speed": "720 km/h"}],  # a metre in each frame
}


def run(preset, *settings):
    merged = {key: value for each in (SMALL, *settings) for key, value in each.items()}
    return sysim.run(sysim.load_scenario(preset, merged), workers=1)


def moving(*settings):
    return run("handover", {"frames": 300, "channel.mix": FAST}, *settings)


def idle(*settings):
    return run("idle", {"frames": 200, "idle.devices": 40, "idle.idle_time": "0.3 s"}, *settings)


def value(results, name):
    return metrics.summarize(results)[name]["value"]


def predicted_place(hysteresis):
    """On trajectory 1's second leg, from path loss and antenna pattern alone, as east + j north."""
    turn, second = np.exp(1j * np.radians(30)), 1500
    bend = 750 + 1j * 1500 / (4 * np.sqrt(3))

    def level(offset, boresight):
        angle = np.degrees(np.angle(offset)) - boresight
        return -37.6 * np.log10(abs(offset)) - 12 * (angle / 70) ** 2

    def excess(share):
        place = bend + share * (second - bend)
        return level(place - second, 120) - level(place, 0) - hysteresis

    return (bend + brentq(excess, 0, 0.9) * (second - bend)) * turn


@pytest.mark.parametrize("hysteresis", [0, 3, 6])
def test_on_trajectory_1_a_user_hands_over_once_where_the_hysteresis_predicts(hysteresis):
    results = run(
        "handover-single",
        STILL_AIR | NO_ERRORS | {"frames": 600, "directions": ["dl"], "layout.sites": 10},
        {
            "handover.trajectories": [1],
            "handover.hysteresis": f"{hysteresis} dB",
            "handover.filter_time": "0 s",
            "handover.time_to_trigger": "0 s",
            "handover.measurement_period": "5 ms",
        },
    )
    assert results.sizes["handover_event"] == 1
    assert (results["handover_source"].item(), results["handover_target"].item() // 3) == (0, 1)
    place = results["handover_x"].item() + 1j * results["handover_y"].item()
    assert abs(place - predicted_place(hysteresis)) <= 1.01


def test_the_drops_take_the_trajectories_in_turn_and_only_one_user_moves():
    results = run("handover-single", STILL_AIR | {"frames": 600, "drops": 3, "layout.sites": 10})
    assert results["handover_trajectory"].values.tolist() == [1, 2, 3]
    assert set(results["handover_user"].values) == {0}
    last = results["handover_event_drop_id"] == 2
    assert results["handover_target"][last].values[-1] == 0  # trajectory 3 ends in the first cell
    assert results["handover_route_share"].values == pytest.approx(1)


def test_the_moving_user_has_the_chosen_speed_and_a_short_run_is_noted():
    results = run("handover-single", {"frames": 10, "handover.speed": "30 km/h"})
    assert results["speed"].values[0, 0] == pytest.approx(30 / 3.6)
    assert any("covered only 0 %" in note for note in metrics.notes(results))


def test_more_hysteresis_gives_fewer_ping_pongs():
    def ping_pongs(hysteresis):
        settings = {"frames": 600, "directions": ["dl"], "handover.hysteresis": hysteresis}
        return int(moving(NO_ERRORS, settings)["handover_ping_pong"].sum())

    assert ping_pongs("0 dB") > ping_pongs("3 dB") > ping_pongs("9 dB")


@pytest.mark.parametrize(
    ("settings", "frames"),
    [
        ({}, 1 + 1 + 4 * 2 + 2),
        ({"handover.kind": "inter-frequency"}, 1 + 1 + 1 + 4 * 2 + 2),
        ({"mac.harq.round_trip": 1, "mac.harq.ack_delay": 0}, 1 + 1 + 4 * 1 + 2),
        ({"frame.duration": "2.5 ms", "frame.symbols": 24}, (1 + 1 + 4 * 2 + 4) / 2),
    ],
)
def test_with_error_free_messages_the_interruption_is_the_sum_of_its_steps(settings, frames):
    quiet = {"handover.entry.first_backoff": 1, "handover.entry.codes": 1024}
    results = moving(NO_ERRORS, quiet, {"handover.entry.mcs": "qpsk-1/2"}, settings)
    waited = results["handover_scheduling_delay"].values  # behind other users' retransmissions
    assert len(waited) >= 5
    assert np.median(waited) == 0
    assert results["handover_interruption_time"].values == pytest.approx(frames * FRAME + waited)


def test_errors_lengthen_the_interruption_and_a_weak_uplink_makes_handovers_fail():
    steps = {"handover.entry.first_backoff": 1}
    assert value(moving(steps), "handover.interruption_time") > 12 * FRAME
    assert value(moving({"ms.power": "-30 dBm"}), "handover.failure_rate") > 0.9


def test_a_preamble_below_its_threshold_is_missed():
    assert value(moving({"handover.sync_threshold": "3 dB"}), "handover.radio_latency") > 2 * FRAME


def test_a_user_is_served_by_its_source_then_by_nobody_then_by_its_target():
    scenario = sysim.load_scenario("handover", SMALL | NO_ERRORS | {"channel.mix": FAST})
    simulation, server = sysim.Simulation(scenario), np.full((2, 300, 42), -1)
    for frame in range(300):
        for row, bursts in zip(server, map(simulation.step().get, ("dl", "ul")), strict=True):
            row[frame, bursts["user"]] = bursts["sector"]
    results = simulation.results()
    left = results["handover_time"] + results["handover_preparation_time"]
    back = left + results["handover_interruption_time"]
    assert len(left) >= 10
    for i, user in enumerate(results["handover_user"].values):
        start, stop = round(left.values[i] / FRAME), round(back.values[i] / FRAME)
        assert set(server[:, start - 9 : start, user].flat) <= {
            -1,
            results["handover_source"].values[i],
        }
        assert (server[:, start:stop, user] == -1).all()
        assert server[0, stop, user] == results["handover_target"].values[i]


def test_scanning_gaps_take_a_user_off_the_air():
    def served(scan_below):
        settings = {"handover.kind": "inter-frequency", "handover.scan_below": scan_below}
        settings |= {"layout.users_per_sector": 1, "handover.hysteresis": "100 dB"}
        simulation = sysim.Simulation(sysim.load_scenario("handover", SMALL | settings))
        return np.mean([len(set(simulation.step()["dl"]["user"])) / 21 for _ in range(120)][20:])

    assert served("40 dB") == pytest.approx(17 / 20, abs=0.02)
    assert served("-40 dB") == pytest.approx(1, abs=0.02)


def test_bytes_are_conserved_across_handovers_and_forwarding_saves_the_queue():
    def lost_bits(forwarding):
        load = {"traffic.mix": "constant-rate", "traffic.rate": "4 Mbit/s"}
        results = moving(load, {"handover.forwarding": forwarding})
        parts = ("delivered", "dropped", "queued", "in_harq")
        assert (results["bytes_offered"] == sum(results[f"bytes_{part}"] for part in parts)).all()
        dropped = 8 * results["bytes_dropped"].sel(direction="dl").sum()
        assert 0 < results["handover_data_loss"].sum() <= dropped
        return value(results, "handover.data_loss")

    assert lost_bits(False) > 5 * lost_bits(True)


def test_voice_packets_expire_in_an_interruption_longer_than_their_bound():
    def loss(path_switch):
        settings = {"traffic.mix": "voip", "handover.path_switch_time": path_switch}
        return value(moving(NO_ERRORS, settings), "handover.data_loss")

    assert loss("200 ms") > 3 * loss("10 ms") > 0


SYSTEMS = {
    "fdd": {"frame.duplex": "fdd"},
    "four antennas": {"bs.antennas": 4},
    "one antenna": {"bs.antennas": 1, "ms.antennas": 1},
    "band amc": {"frame.permutation": "amc"},
    "reuse 3": {"layout.reuse": 3},
    "20 MHz": {"frame.bandwidth": "20 MHz", "frame.subcarriers": 1680},
    "aware": {"phy.interference": "aware", "mac.harq.combining": "ir", "mac.power.loop": "closed"},
    "voice": {"traffic.mix": "voip", "mac.control.overhead": "dynamic"},
}


@pytest.mark.parametrize("system", SYSTEMS)
def test_both_procedures_work_in_other_systems(system):
    handovers, transitions = moving(SYSTEMS[system], {"frames": 200}), idle(SYSTEMS[system])
    assert np.nanmin(handovers["handover_interruption_time"]) == pytest.approx(
        12 * FRAME, abs=0.011
    )
    assert np.nanmin(transitions["idle_transition_latency"]) == pytest.approx(11 * FRAME)
    assert value(handovers, "handover.failure_rate") < 0.5
    assert value(transitions, "idle.failure_rate") < 0.2


def test_idle_devices_lie_in_the_centre_cell_and_take_the_sum_of_their_steps():
    quiet = {"idle.entry.first_backoff": 1, "idle.entry.codes": 1024, "idle.entry.mcs": "qpsk-1/2"}
    results = idle(quiet, {"idle.entry.message_error": 0.0})
    assert results["idle_transition_latency"].values == pytest.approx((1 + 5 * 2) * FRAME)
    place = results["idle_x"].values + 1j * results["idle_y"].values
    towards_sides = (place[:, None] * np.exp(-1j * np.radians([30, 90, 150]))).real
    assert 600 < np.abs(towards_sides).max() <= 750
    assert set(results["idle_paged"].values) == {False, True}
    assert results.sizes["user"] == 42


def test_background_load_delays_the_transition_from_idle():
    def latency(traffic):
        crowded = {"layout.site_distance": "500 m", "idle.entry.mcs": "qpsk-3/4", "frames": 400}
        results = idle(crowded, traffic, {"idle.entry.first_backoff": 1})
        return value(results, "idle.entry_time")

    light = latency({"traffic.mix": "constant-rate", "traffic.rate": "1 kbit/s"})
    assert latency({}) > light + FRAME


def test_messages_take_slots_from_data_and_wait_when_there_are_none():
    rush = {"idle.devices": 400, "idle.network_initiated": 0, "idle.idle_time": "20 ms"}
    quiet, busy = (idle({"idle.entry.message_error": 0.0}, each) for each in ({}, rush))
    assert value(busy, "idle.entry_time") > value(quiet, "idle.entry_time") + FRAME
    centre = quiet["serving_sector"].values[0] < 3
    before, after = (r["throughput"].sel(direction="ul").values[0, centre] for r in (quiet, busy))
    assert after.sum() < before.sum() / 2


@pytest.mark.parametrize(
    ("preset", "words"), [("handover", "No handover ended"), ("idle", "No transition")]
)
def test_a_run_too_short_for_any_event_says_so_without_nan(preset, words, tmp_path):
    scenario = sysim.load_scenario(preset, SMALL | {"frames": 3, "drops": 2})
    sysim.run(scenario, out=tmp_path / "run", workers=1)
    text = (tmp_path / "run" / "summary.json").read_text()
    assert "NaN" not in text
    assert json.loads(text)[f"{preset}.attempts"]["value"] == 0
    assert any(words in note for note in metrics.notes(sysim.open_results(tmp_path / "run")))


@pytest.mark.parametrize(
    ("preset", "settings", "words"),
    [
        (
            "handover-single",
            {"handover.waypoints": [["100 m", "0 m"], ["9 km", "0 m"]]},
            "handover.waypoints: the trajectory leaves the layout",
        ),
        ("handover-single", {"handover.waypoints": [["1 m", "0 m"]]}, "two or more waypoints"),
        ("handover-single", {"layout.sites": 1}, "needs a second cell"),
        ("handover-single", {"handover.speed": "50 km/h"}, "(3, 30, 120 km/h), got 50"),
        ("handover-single", {"handover.trajectories": [4]}, "handover.trajectories"),
        ("handover", {"layout.wrap_around": False}, "would leave the layout"),
        ("handover", {"handover.stretch": "1 km"}, 'without handover.moving = "one"'),
        ("handover", {"handover.scan_period": "1 s"}, "inter-frequency"),
        ("handover", {"handover.forwarding": False}, "packet traffic"),
        ("handover", {"directions": ["dl"]}, "handover.entry.message_error"),
        ("handover", {"handover.entry.mcs": "qpsk-1/2-rep6", "layout.reuse": 3}, "faster MCS"),
        ("handover", {"idle.enabled": True}, "cannot be combined"),
        ("idle", {"idle.paging_cycle": "5 ms"}, "listening_frames"),
        ("idle", {"idle.entry.first_backoff": 100}, "last_backoff"),
        ("baseline", {"idle.entry.codes": 8}, "idle.enabled"),
    ],
)
def test_what_cannot_work_is_refused_by_name(preset, settings, words):
    with pytest.raises(ValueError, match=re.escape(words)):
        sysim.Simulation(sysim.load_scenario(preset, settings))
